"""No household can be read from a published file."""

import io

import numpy as np
import pandas as pd
import pytest

from sae_core.reporting.atlas import report, tables
from sae_core.reporting.atlas.publishing import publish
from sae_core.study.inputs.sources import Sources
from tests.reporting.published import layer_of, published
from tests.small_study import rows
from tests.study.cases import case

INCOME = 777_123.0


@pytest.fixture
def lone(small):
    """The first area's sample is one household of 11 people, and far richer than any other."""
    first = small.survey.iloc[[0] * 11].assign(income=INCOME, home=-1)
    small.survey = pd.concat([first, small.survey.assign(home=small.survey.index)[40:]])
    small.survey = small.survey[~small.survey.index.isin(range(190, 200))]  # area 05 has the next smallest sample
    small.areas["province"] = ["A"] + ["B"] * 7 + ["C"] * 24
    small.areas["region"] = ["North"] * 8 + ["South"] * 24
    small.values["areas"] |= {"province": "province", "region": "region"}
    small.values["survey"]["household"] = "home"
    small.values["target"]["indicators"] = ["mean"]
    small.values["quality"] = {"caution_cv": 10.0, "suppress_cv": 10.0, "min_n": 0}
    return small


def hidden(atlas, level):
    codes, layer = atlas.content.level(level).codes, layer_of(atlas, level)
    return [code for code, word, n in zip(codes, layer.quality, layer.n, strict=True) if word == "suppress" and n]


def drawn_charts(publication, monkeypatch):
    charts = []
    monkeypatch.setattr(report, "printed_chart", lambda chart: charts.append(chart) or b"")
    report.report_html(publication)
    return charts


@pytest.mark.parametrize(
    "options",
    [
        {"method": "fay_herriot", "covariates": ["wealth"], "replicates": 20},
        {"method": "composite", "covariates": ["wealth"], "weight": "sample_size"},
        {"method": "census_eb", "covariates": ["age"], "replicates": 20, "benchmark": "province"},
    ],
)
def test_one_household_is_neither_published_nor_left_over_by_subtraction(lone, options):
    lone.values["estimator"] = [options]
    publication = published(lone)
    table = rows(publication.run, options["method"], "mean")
    if table["source"]["01"] == "synthetic":
        assert table["estimate"]["01"] < INCOME / 100
    else:
        found = [hidden(publication.atlas, level) for level in ("area", "province", "region")]
        assert found == [["01", "05"], ["A", "B"], []]


def test_the_minimum_can_be_changed(lone):
    lone.only("fh").values["quality"] |= {"min_households": 31}
    assert hidden(published(lone).atlas, "area") == ["01", "02", "05"]  # 02 covers for 05 in their province
    assert "fewer than 31 households" in published(lone).atlas.content.quality.rule["en"]


@pytest.mark.parametrize("name", ["fh", "eb"])
def test_the_report_draws_no_household(lone, name, monkeypatch):
    charts = drawn_charts(published(lone.only(name)), monkeypatch)
    of_values = [chart for chart in charts if chart.layout.xaxis.title.text == "Direct estimate"]
    assert of_values
    for trace in (trace for chart in of_values for trace in chart.data):
        assert max(trace.x) < INCOME / 10
    (residuals,) = (chart for chart in charts if "model's scale" in (chart.layout.xaxis.title.text or ""))
    assert max(len(trace.x) for trace in residuals.data) <= 28


def test_a_suppressed_rate_does_not_follow_from_its_cv(small):
    small.only("direct").values["survey"] = {"file": "survey.csv", "area": "code"}
    small.values["quality"] = {"suppress_cv": 0.3}
    publication = published(small)
    table = pd.read_csv(io.BytesIO(tables.atlas_csv(publication.atlas)))
    suppressed = table["quality"] == "suppress"
    assert 0 < suppressed.sum() < 30
    assert table["cv"][suppressed].isna().all()
    assert table["cv"][table["estimate"].notna()].notna().all()


def test_an_extreme_quantile_needs_households_beyond_it(small):
    small.only("direct").values["target"]["indicators"] = ["median", "quantile_90"]
    small.values["quality"] = {"caution_cv": 10.0, "suppress_cv": 10.0}
    finished = small.run()
    assert "suppress" not in set(rows(finished, "direct", "median")["quality"])
    assert set(rows(finished, "direct", "quantile_90")["quality"]) == {"suppress"}  # 4 of 40 lie above it


def test_a_published_fund_withholds_the_share_that_one_household_decides(lone):
    lone.only("fh").values["target"]["indicators"] = ["poverty_rate"]
    lone.values["publish"] = {"fund": {"amount": 1_000_000, "publish": True}}
    fund = published(lone).atlas.content.fund
    assert list(np.flatnonzero([share is None for share in fund.shares])) == [0, 4]
    assert fund.withheld == ["Área 01", "Área 05"]


def published_case(name):
    finished, folder = case(name)
    publication = publish(finished, Sources(folder))
    return publication, pd.read_csv(
        io.BytesIO(tables.atlas_csv(publication.atlas)), dtype={"area": str}, index_col="area"
    )


def test_the_case_of_cvs_that_gave_rates_away():
    withheld = published_case("cv-reveals-suppressed")[1].query("quality == 'suppress'")
    assert len(withheld) > 0
    assert withheld[["estimate", "cv", "lower", "upper"]].isna().all(axis=None)


def test_the_case_of_one_rich_household(monkeypatch):
    publication, table = published_case("one-household-fh")
    assert table.loc["102", "quality"] == "suppress"
    assert table["estimate"].max() < INCOME / 2
    charts = [
        chart for chart in drawn_charts(publication, monkeypatch) if chart.layout.xaxis.title.text == "Direct estimate"
    ]
    assert max(max(trace.x) for chart in charts for trace in chart.data) < INCOME / 2
