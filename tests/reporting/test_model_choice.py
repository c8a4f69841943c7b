"""A model's sums against the survey, its transformation against the others, and the path of its selection."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sae_core.diagnostics.verdicts import sums_agree
from sae_core.post_estimation.coherence import against_survey
from sae_core.reporting.diagnostic_charts import diagnostic_charts
from sae_core.reporting.model_choice import transformation_charts
from sae_core.reporting.printing import printed_chart
from sae_core.reporting.steps.model import unit_selection
from sae_core.study.methods.base import UnitSteps
from sae_core.study.models_json import models_document
from sae_core.survey.quality import QualityRule
from tests.small_study import SmallStudy


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    study = SmallStudy(tmp_path_factory.mktemp("sums")).only("fh", replicates=5)
    study.areas = study.areas.assign(province=[f"p{k // 2}" for k in range(32)], region=["north", "south"] * 16)
    study.values["areas"].update(province="province", region="region")
    return study.run()


@pytest.mark.parametrize(("caution_cv", "level"), [(2.0, "province"), (0.15, "region"), (0.01, "national")])
def test_sums_are_compared_at_the_lowest_reliable_level(finished, caution_cv, level):
    rule = QualityRule(caution_cv=caution_cv, suppress_cv=2.0)
    assert against_survey(finished.estimators[0], finished.indicator("poverty_rate"), rule).level == level


def test_the_sums_are_those_computed_by_hand(finished):
    result, survey = finished.estimators[0], finished.data.survey
    north = against_survey(result, finished.indicator("poverty_rate"), QualityRule(caution_cv=0.15)).units.loc["north"]
    rows = survey.area.astype(int) % 2 == 1
    assert north["model"] == pytest.approx(result.tables["poverty_rate"]["estimate"][::2].mean())
    assert north["estimate"] == pytest.approx(
        np.average(survey.target[rows] < 700, weights=survey.design.weights[rows])
    )
    chart = next(each for each in diagnostic_charts(finished, result, "poverty_rate") if "Added up" in each.title)
    assert chart.verdict.status == "good"
    assert printed_chart(chart.figure)


@pytest.mark.parametrize(("outside", "status"), [(1, "good"), (5, "check")])
def test_one_miss_among_many_is_chance(outside, status):
    model = np.where(np.arange(16) < outside, 3.0, np.resize([-0.5, 0.5], 16))
    assert sums_agree(pd.DataFrame({"model": model, "estimate": 0, "lower": -2, "upper": 2})).status == status


@pytest.mark.parametrize(("used", "status"), [("log", "good"), ("none", "check")])
def test_the_transformation_in_use_is_marked_and_judged(finished, used, status):
    scores = np.linspace(-2.5, 2.5, 41)
    quantiles = pd.DataFrame({"none": np.expm1(scores) / 2, "log": scores + 0.01}, index=scores)
    steps = UnitSteps(residual_quantiles=lambda: quantiles)
    model = replace(finished.estimators[0].output.models[0], unit_steps=steps, choices={"transformation": used})
    (chart,) = transformation_charts(model)
    assert (chart.figure.data[-1].name.lower(), chart.verdict.status) == (f"{used} (in use)", status)
    assert printed_chart(chart.figure)


def test_the_path_of_a_selection_is_shown_and_recorded(finished):
    path = pd.DataFrame({"action": ["start", "add"], "column": [None, "age"], "criterion": [9.0, 5.0]})
    result = finished.estimators[0]
    model = replace(result.output.models[0], unit_steps=UnitSteps(selection=path))
    listing, chart = unit_selection(model)
    assert list(listing.table["Change"]) == ["Start", "+ age"]
    assert str(chart.verdict.message) == "The selection added age."
    document = models_document(
        replace(finished, estimators=[replace(result, output=replace(result.output, models=[model]))])
    )
    assert document["models"][0]["selection_path"][0] == {"action": "start", "column": None, "criterion": 9.0}
