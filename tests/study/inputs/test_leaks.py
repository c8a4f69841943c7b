"""Columns that give the survey's answer away stay out of a model that nobody chose covariates for."""

import numpy as np
import pandas as pd
import pytest

from tests.small_study import notices, rows

SPREAD = ["estimate", "lower", "upper"]


@pytest.fixture
def study(small):
    small.values["estimator"] = [{"method": "combined"}]
    return small


def with_survey_figures(study):
    study.values["estimator"] = [{"method": "direct"}]
    study.values["target"]["indicators"] = ["poverty_rate", "mean"]
    finished = study.run()
    rate, mean = (rows(finished, "direct", name).reindex(study.areas["code"]) for name in ("poverty_rate", "mean"))
    figures = {
        "pobreza": (100 * rate["estimate"]).round(1),
        "pobres": rate["estimate"] * study.areas["people"].to_numpy(),
        "ingreso": np.log(mean["estimate"]),
        "varianza": rate["mse"],
        "sin_pesos": (study.survey["income"] < 700).groupby(study.survey["code"]).mean(),
    }
    study.areas = study.areas.join(pd.DataFrame(figures), on="code").fillna(0.4)
    study.values["estimator"], study.values["target"]["indicators"] = [{"method": "combined"}], ["poverty_rate"]
    return list(figures)


def test_the_surveys_own_figures_in_the_areas_table_change_no_estimate_and_are_named(study):
    study.areas["people"] = np.arange(32) * 40 + 200
    before = rows(study.run(), "combined")
    columns = with_survey_figures(study)
    finished = study.run()
    pd.testing.assert_frame_equal(rows(finished, "combined")[SPREAD], before[SPREAD])
    assert all(column in notices(finished)["column_from_survey"] for column in columns)


@pytest.mark.parametrize("method", ["combined", "fay_herriot"])
def test_a_study_that_lists_such_a_figure_is_warned(study, method):
    with_survey_figures(study)
    study.values["estimator"] = [{"method": method, "covariates": ["wealth", "pobreza"]}]
    warning = notices(study.run())["covariate_from_survey"]
    assert "pobreza" in warning
    assert "wealth" not in warning


def test_the_true_rate_from_a_register_is_kept(study):
    study.areas["register"] = (study.income < 700).groupby(study.census["code"]).mean().to_numpy()
    assert "register" in study.run().settled_study.estimators[0].covariates


@pytest.mark.parametrize("kind", ["amount", "category"])
@pytest.mark.parametrize("is_imputed", [True, False])
def test_a_shared_copy_of_the_target_is_taken_only_if_the_census_really_has_it(study, rng, kind, is_imputed):
    of_census = rng.permutation(study.income) if is_imputed else study.income
    for table, income in ((study.survey, study.survey["income"]), (study.census, of_census)):
        table["welfare"] = np.log(income).round(2) if kind == "amount" else np.where(income < 700, "low", "high")
    settled = study.run().settled_study.estimators[0]
    assert ("welfare" in settled.covariates + settled.factors) != is_imputed
