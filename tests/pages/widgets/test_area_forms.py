"""Categories, periods and neighbours, as the Data and Estimate pages set them up."""

import copy
import io

import numpy as np
import pandas as pd
import pytest
from streamlit.testing.v1 import AppTest

from pages.session.category_draft import CategoryDraft, follow_column, one_per_value
from pages.session.duplicate_areas import find_repeats
from pages.session.guess import guess_survey
from pages.session.workspace import Workspace
from sae_core import InputError
from sae_core.study.checks.notices import data_notices
from sae_core.study.schema import parse_study
from sae_core.tables.table import Table
from tests.shared import real_file
from tests.study.labour import COMPOSITIONAL, DIRECT, RATE, LabourStudy


def upload(work, role, content):
    text = content if isinstance(content, str) else content.to_csv(index=False)
    work.add_file(role, f"{role}.csv", io.BytesIO(text.encode()))
    return work


@pytest.fixture(scope="module")
def labour():
    return LabourStudy(None, areas=20, periods=3)


@pytest.mark.parametrize("roles", [("survey", "areas"), ("areas", "survey")])
def test_words_and_years_are_guessed_as_categories_and_periods(labour, roles):
    work = Workspace()
    for role in roles:
        upload(work, role, getattr(labour, role))
    assert list(work.draft["target"]["categories"]) == ["unemployed", "inactive", "employed"]
    assert list(work.data().periods) == work.periods("survey") == ["2001", "2002", "2003"]
    work.offer_estimators()
    assert "compositional" in [each.method for each in work.study().estimators]


@pytest.mark.parametrize(
    ("column", "values", "shares"),
    [
        ("month", ["2021-01", "2021-02"], None),
        ("quarter", [1, 2, 3, 4], None),
        ("birth_year", [1990, 1991], None),
        ("year", range(1940, 2000), None),
        ("year", [2017, 2018], [0.8, 0.2]),
    ],
)
def test_dates_of_interview_and_birth_are_no_periods(labour, rng, column, values, shares):
    frame = labour.survey.drop(columns="year").assign(**{column: rng.choice(values, len(labour.survey), p=shares)})
    assert "period" not in guess_survey(Table(name="t", frame=frame), [])[0]


def test_emilias_estimates_are_guessed_by_year():
    work = upload(Workspace(), "areas", real_file("italy_emilia/emilia.csv").read_text("utf-8"))
    assert {period: len(own.sampled) for period, own in work.data().periods.items()} == {
        str(year): 38 for year in range(2014, 2019)
    }
    del work.draft["areas"]["period"]
    find_repeats(work).use_as_period(work)
    assert len(work.data().periods) == 5


def test_repeated_areas_beside_one_survey_can_be_filtered(labour):
    work = upload(Workspace(), "areas", labour.areas)
    upload(work, "survey", labour.survey.query("year == 2002").drop(columns="year"))
    with pytest.raises(InputError, match="appears more than once"):
        work.data()
    found = find_repeats(work)
    assert (found.column, found.values, found.can_be_period) == ("year", ["2001", "2002", "2003"], False)
    found.keep_only(work, "2002")
    assert list(work.data().area_covariate("noise")) == pytest.approx(list(labour.areas.query("year == 2002")["noise"]))
    assert find_repeats(work) is None


def test_a_changed_target_drops_the_keys_of_the_other_kind():
    frame = pd.DataFrame({"income": np.arange(90.0), "job": ["paid", "home", "home"] * 30, "code": [1, 2, 3] * 30})
    table = Table(name="t", frame=frame, value_labels={"code": {"1": "Works", "2": "Works"}})
    target = {"column": "job", "poverty_line": 5, "indicators": ["gini"], "by": "code"}
    follow_column(target, table)
    assert target == {"column": "job", "by": "code", "categories": {"paid": ["paid"], "home": ["home"]}}
    target["column"] = "income"
    follow_column(target, table)
    assert target == {"column": "income", "by": "code"}
    assert one_per_value(table, "code") == {"Works": ["1", "2"], "3": ["3"]}


def test_whatever_names_a_category_follows_it():
    target = {"categories": [3, 4, 5, 6, 7], "indicators": ["total_5", "share_6"]}
    options = {"reference": "3", "own_covariates": {"share_5": ["x"]}, "benchmark_values": {"total_5": {"A": 9}}}
    draft = CategoryDraft(target, [options])
    draft.add_ratio("r", {"of": ["5"], "among": ["5", "6", "7"]})
    draft.assign("5", ["5", "6"])
    for old, new in (("3", "Ocupados"), ("4", "Ocupados"), ("5", "Parados")):
        draft.rename(old, new)
    assert target == {
        "categories": {"Ocupados": ["3", "4"], "Parados": ["5", "6"], "7": ["7"]},
        "indicators": ["total_Parados"],
        "ratios": {"r": {"of": ["Parados"], "among": ["Parados", "7"]}},
    }
    assert options == {
        "reference": "Ocupados",
        "own_covariates": {"share_Parados": ["x"]},
        "benchmark_values": {"total_Parados": {"A": 9}},
    }
    assert draft.unemployment_rate() == {"of": ["Parados"], "among": ["Ocupados", "Parados"]}
    with pytest.raises(InputError, match="cannot name"):
        draft.rename("7", "")


def test_neighbours_outlast_the_boundaries(labour):
    work = upload(upload(Workspace(), "survey", labour.survey), "neighbours", labour.neighbours)
    work.use_boundaries({"boundaries": "spain-provinces"})
    work.remove_file("map")
    assert len(work.data().neighbours.file.pairs) == len(labour.neighbours)
    work.remove_file("neighbours")
    assert work.data().neighbours is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Lugo,León\nLeón,Ávila\nÁvila,Cádiz\n", "starts with a pair of areas"),
        ("1,2\n2,3\n3,4\n", "Add a row of names"),
        ("to,weight\nLugo,0.5\nLeón,2\n", "no column “from”"),
    ],
)
def test_a_file_that_could_be_misread_leaves_the_earlier_neighbours(text, message):
    work = upload(upload(Workspace(), "neighbours", "from,to,remarks\nA,B,bridge\n"), "neighbours", text)
    assert message in str(work.refused["neighbours"].error)
    assert work.draft["map"] == {"neighbours": "neighbours.csv"}


def test_pairs_that_count_one_way_are_reported(labour):
    work = upload(upload(Workspace(), "survey", labour.survey), "neighbours", labour.neighbours.iloc[1:])
    [found] = [str(notice) for notice in data_notices(work.data()) if notice.code == "one_way_neighbours"]
    assert "the others (1) count one way" in found


def _page(name):
    import importlib

    import streamlit as st

    st.session_state["language"] = "en"
    importlib.import_module(f"pages.{name}").render()


def show(name, work, *unfolded):
    work.unfolded |= {*work.tables, "map"}
    app = AppTest.from_function(_page, args=(name,), default_timeout=300)
    for key, value in {"workspace": work, **dict.fromkeys(unfolded, True)}.items():
        app.session_state[key] = value
    assert not app.run().exception
    return app


def test_an_opened_study_keeps_its_keys_on_both_pages():
    work = Workspace()
    model = {**COMPOSITIONAL, "reference": "inactive", "own_covariates": {"share_employed": ["noise"]}}
    model |= {"benchmark": "region", "benchmark_totals": {"total_unemployed": {"V": 5000.0}}}
    target = {"indicators": ["share_inactive", *RATE]}
    study = LabourStudy(work.sources.folder, areas=30).using(DIRECT, model, target=target)
    study.write()
    work.adopt(parse_study(copy.deepcopy(study.values)))
    before = work.study().to_dict()
    show("data", work)
    app = show("estimate", work, "advanced-estimator2", "advanced-estimator3")
    assert work.study().to_dict() == before
    own = [box.label.replace("\\", "") for box in app.multiselect if "-own-" in box.key]
    assert own == ["Unemployed (share)", "Employed (share)"]


def test_periods_in_words_are_put_in_order(labour):
    seasons = labour.survey.assign(year=labour.survey["year"].map({2001: "spring", 2002: "summer", 2003: "autumn"}))
    work = upload(Workspace(), "survey", seasons)
    work.draft["survey"]["period"] = "year"
    show("data", work).button("file-order-survey").click().run()
    assert list(work.data().periods) == ["spring", "summer", "autumn"]


def test_further_estimates_keep_their_covariances_when_one_is_removed(rng):
    columns = ["direct", "variance", "b", "vb", "c", "vc", "ab", "ac", "bc"]
    frame = pd.DataFrame(rng.uniform(0.1, 0.2, (12, 9)), columns=columns).rename_axis("code").reset_index()
    work = upload(Workspace(), "areas", frame)
    work.draft["areas"]["further"] = [
        {"direct": "b", "variance": "vb", "covariances": ["ab"]},
        {"direct": "c", "variance": "vc", "covariances": ["ac", "bc"]},
    ]
    show("data", work).button("remove-further0").click().run()
    assert work.draft["areas"]["further"] == [{"direct": "c", "variance": "vc", "covariances": ["ac"]}]
