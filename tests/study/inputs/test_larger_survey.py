"""A larger survey in the census's place."""

import numpy as np
import pandas as pd
import pytest

from sae_core.problems import InputError
from sae_core.study.inputs.larger_survey import mean_variances
from sae_core.survey.design import SampleDesign
from sae_core.survey.direct import direct_estimates
from tests.small_study import notices, rows
from tests.study.between_censuses import with_larger_survey
from tests.study.inputs.test_updating import loaded


@pytest.fixture
def larger(small):
    return with_larger_survey(small).only("eb", transformation="log")


def as_counts(study):
    study.values["census"] = {"file": "census.csv", "area": "code", "count": "w"}
    return study


def design_of(census):
    return SampleDesign.declare(census["w"].to_numpy(), strata=census["layer"], psus=census.get("cluster"))


def variances_of_age(study):
    census = loaded(study).census
    area = census.area_position(census.people.index)
    return mean_variances(census.census, census.spec, area, census.census.number("age"))


@pytest.mark.parametrize("has_psus", [True, False])
def test_the_querys_variances_are_those_of_the_direct_estimator(larger, has_psus):
    if not has_psus:
        del larger.values["census"]["psu"], larger.census["cluster"]
    census = larger.census
    expected = direct_estimates(design_of(census), census["age"].to_numpy(float), census["code"])["variance"]
    np.testing.assert_allclose(variances_of_age(larger), expected, rtol=1e-9)


def test_an_area_with_one_psu_has_the_variance_of_a_typical_psu(larger):
    larger.census = larger.census.drop(range(10, 200))
    typical = larger.census["age"].var() / 10
    assert variances_of_age(larger)[0] == pytest.approx(typical, rel=0.2)


def test_the_added_mse_is_the_design_variance_of_the_predictions(larger):
    larger.survey["income"] *= np.where(larger.survey["zone"] == "urban", 1.3, 0.6)
    larger.only("eb", covariates=[], transformation="log")
    weighted = larger.run()
    assert "counts_like_weights" not in notices(weighted)
    counted = as_counts(larger).run()
    assert "choose the column as its weight" in notices(counted)["counts_like_weights"]
    with_design, without = rows(weighted, "eb"), rows(counted, "eb")
    np.testing.assert_allclose(with_design["estimate"], without["estimate"], rtol=1e-9)
    assert (with_design["lower"] < without["lower"]).all()

    # EB's own prediction for each row: the areas' rates in a census that is all urban, or all rural.
    census, predictions = larger.census, {}
    for zone in ("urban", "rural"):
        larger.census = census.assign(zone=zone)
        predictions[zone] = census["code"].map(rows(larger.run(), "eb")["estimate"])
    predicted = np.where(census["zone"] == "urban", predictions["urban"], predictions["rural"])
    expected = direct_estimates(design_of(census), predicted, census["code"])["variance"]
    ratios = (with_design["mse"] - without["mse"]) / expected
    assert ratios.mean() == pytest.approx(1, abs=0.15) and ratios.between(0.7, 1.4).all()


def test_counts_carry_the_error_of_the_sums_of_weights(larger):
    del larger.values["areas"]["population"]
    larger.values["target"]["indicators"] = ["poverty_rate", "number_of_poor"]
    finished, census = larger.run(), larger.census
    people = direct_estimates(design_of(census), np.ones(len(census)), census["code"], total=True)
    rates, counts = rows(finished, "eb"), rows(finished, "eb", "number_of_poor")
    np.testing.assert_allclose(counts["estimate"], rates["estimate"] * people["estimate"])
    expected = rates["mse"] * people["estimate"] ** 2 + rates["estimate"] ** 2 * people["variance"]
    np.testing.assert_allclose(counts["mse"], expected)
    larger.census["w"] /= 40
    assert "normalised" in notices(larger.run())["totals_withheld"]


@pytest.mark.parametrize(("column", "value", "is_doubted"), [("n", 3.0, False), ("n", 2.5, True), ("fep", 30, True)])
def test_counts_that_look_like_weights_are_doubted(small, column, value, is_doubted):
    small.census[column], small.values["census"]["count"] = value, column
    assert ("counts_like_weights" in [notice.code for notice in loaded(small).reading_notices()]) == is_doubted


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"count": "w"}, "both a count and a weight"),
        ({"weight": None}, "no weight"),
        ({"excludes_sample": True}, "neither weighted nor updated"),
        ({"psu": "gaps"}, r"some rows \(2\) have no value"),
        ({"weight": "gaps"}, r"some rows \(2\) have a missing or negative value"),
        ({"psu": "code"}, "one PSU in each area"),
    ],
)
def test_a_faulty_design_is_refused(larger, keys, message):
    larger.census["gaps"] = pd.Series(2.0, larger.census.index[2:])
    larger.values["census"] = {key: value for key, value in (larger.values["census"] | keys).items() if value}
    with pytest.raises(InputError, match=message):
        larger.run()


@pytest.mark.parametrize("keys", [{}, {"update": ["zone"]}])
@pytest.mark.parametrize("by", [{}, {"by": "zone"}])
def test_normalised_weights_give_the_errors_of_expanding_ones(small, keys, by):
    study = with_larger_survey(small).only("eb", transformation="log", factors=[])
    study.values["census"] |= keys
    study.values["target"] |= by
    study.areas["people"] = study.census.groupby("code")["w"].sum().to_numpy()
    expanding = study.run().estimates
    study.census["w"] /= study.census["w"].sum()
    np.testing.assert_allclose(study.run().estimates[["estimate", "mse"]], expanding[["estimate", "mse"]], rtol=1e-5)


def test_normalised_weights_fill_no_gap_in_the_populations(small):
    study = with_larger_survey(small).only("direct")
    study.census["w"] /= study.census["w"].mean()
    study.areas["people"] = [np.nan] + [8000] * 31
    assert study.run().data.population.isna().tolist() == [True] + [False] * 31
