"""The combined estimator's errors follow the design, even where the survey's columns hardly show it."""

import numpy as np
import pandas as pd
import pytest

from sae_core.problems import InputError
from tests.small_study import notices, rows
from tests.study.official import close

BOTH_WAYS = pytest.mark.parametrize("covariate", ["age", "wealth"], ids=["both parts", "area part"])


def national_errors(small, covariate):
    """Run it on large areas, and return its standard error of the national rate over the survey's own."""
    small.areas["people"], small.survey["weight"] = 100_000, 2500.0
    small.values["target"]["indicators"], small.values["levels"] = ["poverty_rate"], ["national"]
    small.values["estimator"] = [{"method": "direct"}, {"method": "combined", "covariates": [covariate]}]
    finished = small.run()
    return np.sqrt(rows(finished, "combined")["mse"] / rows(finished, "direct")["mse"])["national"], finished


def clustered(small, households):
    """Incomes differ between PSUs of this size, and not between areas."""
    rng, psu = np.random.default_rng(1), small.survey.index // households
    logs = 6.8 + 0.5 * rng.normal(size=1200)[psu] + 0.5 * rng.normal(size=1200)
    small.survey = small.survey.assign(psu=psu, stratum=psu // 2, income=np.exp(logs))
    return small


@BOTH_WAYS
def test_replicate_weights_stand_for_the_psus_that_a_file_hides(small, covariate):
    survey, rng = clustered(small, 10).survey, np.random.default_rng(2)
    halves = {f"half{k}": rng.integers(0, 2, 60)[survey["stratum"]] == survey["psu"] % 2 for k in range(80)}
    small.survey = survey.join(pd.DataFrame(halves) * 2500.0 + 1250)
    del small.values["survey"]["psu"], small.values["survey"]["stratum"]
    small.values["survey"] |= {"replicate_weights": list(halves), "replicate_scale": 4 / 80}
    assert national_errors(small, covariate)[0] == pytest.approx(1, abs=0.2)


@BOTH_WAYS
def test_one_psu_in_each_area_is_not_taken_for_the_area(small, covariate):
    clustered(small, 40).survey["stratum"] = 0
    ratio, finished = national_errors(small, covariate)
    combined, direct = (rows(finished, name).drop("national") for name in ("combined", "direct"))
    assert ratio > 0.6  # √½, as PSUs get half of the variance
    assert combined["estimate"].std() < 0.7 * direct["estimate"].std()
    assert "publish" not in set(combined["quality"])
    assert "one primary sampling unit" in notices(finished)["rough_mse"]


@BOTH_WAYS
def test_one_household_in_each_area_is_not_taken_for_the_area(small, covariate):
    small.survey = clustered(small, 1).survey[::40].assign(stratum=0)
    ratio, finished = national_errors(small, covariate)
    combined, direct = (rows(finished, name).drop("national") for name in ("combined", "direct"))
    assert ratio == pytest.approx(1, abs=0.25)
    assert combined["estimate"].std() < 0.3 * direct["estimate"].std()


def test_a_census_that_is_a_sample_gives_what_the_whole_would(small):
    whole = rows(national_errors(small, "age")[1], "combined")
    small.census["people"], small.values["census"]["count"] = 500, "people"
    scaled = rows(small.run(), "combined")
    for column in ("estimate", "lower", "upper"):
        close(scaled[column], whole[column], 1e-6)


def test_categories_are_named_as_the_reason_why_the_census_is_of_no_use(small):
    small.values["target"] = {"column": "zone", "categories": ["rural", "urban"]}
    small.values["estimator"] = [{"method": "combined", "covariates": ["age"]}]
    with pytest.raises(InputError, match=r"“age” is in the census.*not categories"):
        small.run()
