"""One very rich household takes no estimate of the combined estimator beyond what the survey saw."""

import pytest

from tests.small_study import rows


def direct_and_combined(small, covariate, households, income):
    small.survey = small.survey.drop(index=range(households, 40))
    small.survey.loc[0, "income"] = income
    small.values["target"]["indicators"] = ["mean"]
    small.values["estimator"] = [{"method": "direct"}, {"method": "combined", "covariates": [covariate]}]
    finished = small.run()
    return (rows(finished, name, "mean") for name in ("direct", "combined"))


@pytest.mark.parametrize("covariate", ["age", "wealth"], ids=["both parts", "area part"])
@pytest.mark.parametrize(("households", "income"), [(1, 8e4), (40, 1e6)])
def test_no_area_gets_more_than_twice_the_highest_direct_mean(small, covariate, households, income):
    direct, combined = direct_and_combined(small, covariate, households, income)
    assert combined["estimate"].between(direct["estimate"].min() / 2, 2 * direct["estimate"].max()).all()
    assert combined["quality"]["01"] == "suppress"


def test_an_income_that_dwarfs_the_whole_survey_leaves_nothing_to_publish(small):
    _direct, combined = direct_and_combined(small, "age", 40, 1e8)
    assert combined["estimate"].between(0, 1e8).all()
    assert set(combined["quality"]) == {"suppress"}
