"""The report says what was done, and sets the result beside the survey's own figure."""

import html
import re

import numpy as np
import pytest

from sae_core.language import msg
from sae_core.problems import Notice
from sae_core.reporting.atlas import report
from sae_core.study.checks.for_readers import for_readers
from sae_core.study.inputs.covariates import suggest_area_covariates
from tests.reporting.published import layer_of, published, ready_made


@pytest.fixture
def words(monkeypatch):
    monkeypatch.setattr(report, "printed_chart", lambda chart: b"")

    def of(small):
        return html.unescape(re.sub(r"<[^>]+>", " ", report.report_html(published(small)).decode()))

    return of


def test_the_summary_has_the_surveys_own_figure(small, words):
    text = words(small.only("fh"))
    rate = np.average(small.survey["income"] < 700, weights=small.survey["weight"])
    assert f"The survey alone gives {rate:.1%} (95% interval" in text.split("Data")[0]
    assert "within the survey's margin of error" in text
    benchmarked = words(small.only("fh", benchmark="national"))
    assert "does not test the model" in benchmarked
    assert "within the survey's margin of error" not in benchmarked


@pytest.mark.parametrize(("name", "is_weighted"), [("fh", True), ("eb", False)])
def test_the_weights_are_said_to_be_used_where_they_are(small, words, name, is_weighted):
    text = words(small.only(name))
    assert "Weights (not used)" not in text
    assert "“weight”, are used as they are" in text
    assert ("fitted without the survey's weights" not in text) == is_weighted


def test_no_design_is_described_that_the_study_lacks(small, words):
    assert "Primary sampling units: " in words(small.only("direct"))
    small.values["survey"] = {"file": "survey.csv", "area": "code"}
    text = words(small)
    assert "Weights (not used)" in text
    assert "names no primary sampling units" in text
    assert not re.search("stand for|Strata:|Primary sampling units:|survey alone gives", text)


def test_suggested_covariates_are_told_from_listed_ones(small, words):
    small.areas["noise"] = np.random.default_rng(1).normal(size=len(small.areas))
    suggested = suggest_area_covariates(small.only("fh").run().data)
    assert "those that SAE Atlas suggests" in words(small.only("fh", covariates=suggested))
    assert "those listed in the study (1)" in words(small.only("fh", covariates=["noise"]))
    small.values["estimator"] = [{"method": "combined"}]
    assert "every column that passes the checks" in words(small)


def test_ready_made_estimates_have_no_model_of_people(small, words):
    direct = np.random.default_rng(1).uniform(0.2, 0.4, len(small.areas))
    ready_made(small, direct, 0.03).values["estimator"] = [{"method": "combined", "covariates": ["wealth"]}]
    text = words(small)
    assert f"those estimates give {np.average(direct, weights=small.areas['people']):.1%}" in text
    assert "No sample sizes were given" in text
    assert not re.search("people like its own|average of the two models|Each region has|have a sample", text)


def test_the_rule_of_five_households_is_claimed_only_where_it_can_be_applied(small, words):
    assert "fewer than 5 households" in words(small.only("direct"))
    ready_made(small, 0.3, 0.03)
    assert "fewer than 5 households" not in words(small) + published(small).atlas.content.quality.rule["en"]
    small.areas["size"] = 40
    small.values["areas"]["n"] = "size"
    assert "fewer than 5 households" in words(small)


def test_readers_get_the_facts_of_the_datas_warnings_without_rows_or_remedies(small, words):
    small.survey.loc[7, "weight"] *= 100
    small.survey.loc[[50, 51], "income"] = np.nan
    small.survey.loc[60, "weight"] = 0
    small.areas["people"] *= 10
    text = words(small.only("fh"))
    assert f"A few rows with very large weights (1) may decide the estimates of {small.areas['name'][0]}." in text
    assert re.search(r"Rows with no value \(2, or [\d.]+% of the weight\) are left out of the estimates\.", text)
    assert "raised other warnings (1)" in text
    assert not re.search(r"rows \d|Check (them|the|that)|Fill them in", text)
    (remark,) = layer_of(published(small).atlas).remarks
    people = small.areas.loc[small.areas["code"].isin(small.survey["code"]), "people"].sum()
    assert remark["en"].endswith(f"but the population is {people:,}.")


def test_a_reworded_warning_keeps_its_period():
    notice = Notice("sparse_areas", msg("{count} of {total}, {limit}. Pool them.", count=8, total=9, limit=3))
    assert str(for_readers(notice.within("2020"))) == "2020: Most sampled areas (8 of 9) have fewer than 3 rows."
