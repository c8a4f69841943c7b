"""Choices that are switched off, or replaced for a while, neither get lost nor get in the way."""

import copy
import io

import numpy as np
import pytest
from streamlit.testing.v1 import AppTest

from pages.session.workspace import Workspace
from sae_core.reporting.atlas.archive import atlas_bytes, read_atlas
from sae_core.reporting.atlas.publishing import publish
from sae_core.study.runner import run
from sae_core.study.schema import parse_study

OPEN = ("weights-section", "advanced-estimator2", "fund")
RESPONSE = {"outcome": "outcome", "respondent": [1], "nonrespondent": [2], "propensity_covariates": ["age"]}


@pytest.fixture
def work(small):
    small.areas["region"] = np.repeat(list("ABCD"), 8)
    small.areas["province"] = np.repeat(list("AEFGHIJK"), 4)
    small.survey["outcome"] = np.where(small.survey.index % 7, 1, 2)
    small.values["areas"] |= {"region": "region", "province": "province"}
    small.write()
    work = Workspace()
    for name in ("survey.csv", "areas.csv", "census.csv"):
        work.store(name, io.BytesIO((small.folder / name).read_bytes()))
    work.adopt(parse_study(small.values))
    return work


class Page:
    def __init__(self, name, work, **state):
        script = f"from pages import {name}\nfrom pages.widgets.shared import frame\nframe.set_up()\n{name}.render()"
        self.app = AppTest.from_string(script, default_timeout=300)
        for key, value in {"workspace": work, **state}.items():
            self.app.session_state[key] = value
        self.run()

    def run(self):
        for key in OPEN:
            self.app.session_state[key] = True
        assert not self.app.run().exception

    def widget(self, kind, label):
        return next(each for each in getattr(self.app, kind) if each.label == label)

    def choose(self, label, value, kind="selectbox"):
        self.widget(kind, label).set_value(value)
        self.run()


def weight_warnings(work):
    return [notice for notice in work.data().survey.notices if notice.code == "weight_keys_unused"]


def test_the_analysts_own_settings_come_back_after_the_preset(work):
    work.draft["weights"] = {
        "calibration": "linear",
        "population": "region",
        "trimming": "limits",
        "trim_limits": [0, 6],
    }
    work.draft["quality"] = {"rare_se": 0.01}
    work.estimators[1].values |= {"benchmark": "national", "benchmark_values": {"poverty_rate": {"national": 0.2}}}
    before = copy.deepcopy(work.study().to_dict())
    work.use_preset("chile")
    assert (work.draft["weights"]["trimming"], work.estimators[1].values["benchmark"]) == ("potter", "national")
    assert not weight_warnings(work)
    work.draft["weights"]["trim_by"] = ["region"]
    work.use_preset(None)
    assert work.study().to_dict() == before


def test_the_preset_serves_an_indicator_that_is_added_later(work):
    work.use_preset("chile")
    work.estimators[1].values |= {"inclusion": "all", "replicates": 20}
    work.draft["target"]["indicators"] = ["poverty_rate", "mean"]
    models = run(work.study(), work.data()).estimators[1].output.models
    assert [model.choices["transformation"] for model in models] == ["arcsine", "none"]


def test_a_survey_with_one_more_column_keeps_its_weight_steps(work, small):
    work.draft["weights"] = dict(RESPONSE)
    work.add_file("survey", "survey.csv", io.BytesIO(small.survey.assign(extra=1).to_csv(index=False).encode()))
    assert (work.draft["weights"], work.draft["target"]["poverty_line"]) == (RESPONSE, 700)
    assert "extra" in work.table("survey").columns


def test_weight_steps_are_shown_as_they_run_and_can_be_turned_off_and_on(work):
    work.draft["weights"] = dict(RESPONSE)
    work.unfolded.add("survey")
    page = Page("data", work)
    assert page.widget("selectbox", "Adjustment for non-response").value == "propensity"
    assert page.widget("multiselect", "Answered").options == ["1", "2"]
    work.draft["weights"]["nonresponse"] = "propensity"
    page.choose("Outcome in the field", "")
    page.choose("Kind of calibration", "bounded")
    page.choose("Lowest factor", 1.0, "number_input")
    page.choose("Kind of calibration", "none")
    page.choose("Kind of trimming", "limits")
    page.choose("Kind of trimming", "none")
    assert not weight_warnings(work)
    assert not work.data().survey.weighting.steps
    page.choose("Outcome in the field", "outcome")
    assert RESPONSE.items() <= work.draft["weights"].items()


def test_typed_benchmarks_stay_with_their_level(work):
    figures, values = {"poverty_rate": {"A": 400.0, "B": 300.0}}, work.estimators[1].values
    values |= {"benchmark": "region", "benchmark_totals": copy.deepcopy(figures)}
    page = Page("estimate", work)
    assert page.widget("multiselect", "Always in the model").value == []
    page.choose("Make the areas add up to", "province")
    assert "benchmark_totals" not in values
    page.choose("Make the areas add up to", "region")
    work.draft["target"]["by"] = "zone"
    page.run()
    assert values["benchmark_totals"] == figures


def test_leaving_out_an_area_that_is_gone_can_be_undone(work):
    work.estimators.pop()
    work.draft["publish"] = {"fund": {"amount": 1000.0, "leave_out": ["99"]}}
    work.run = run(work.study(), work.data())
    page = Page("publish", work)
    page.widget("button", "Undo").click()
    page.run()
    assert work.draft["publish"]["fund"] == {"amount": 1000.0}


def test_an_opened_file_does_not_hide_a_new_atlas_of_its_name(work):
    work.estimators.pop()
    work.run = run(work.study(), work.data())
    old = read_atlas(io.BytesIO(atlas_bytes(publish(work.run, work.sources).atlas)), "atlas.atlas")
    work.draft["publish"] = {"source": "The newer source"}
    page = Page("publish", work)
    page.widget("button", "Publish the atlas").click()
    page.run()
    state = {key: page.app.session_state[key] for key in ("own_store", "view")}
    page = Page("atlas", work, opened_atlases={"atlas": old}, **state)
    assert "The newer source" in page.app.get("iframe")[0].proto.srcdoc
    assert len(page.widget("selectbox", "Atlas").options) == 2
