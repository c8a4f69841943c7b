"""A model passes no household on: to other areas, to the report, or back to its own area."""

import numpy as np
import pandas as pd
import pytest

from sae_core.reporting.atlas import report
from tests.reporting.published import layer_of, published
from tests.small_study import rows

INCOME = 9345.0


def thinned(small, households, region="North", **estimator):
    """The first area has these few households, and is all the sample of a region with two more areas."""
    first = small.survey[:households].assign(income=INCOME + 500 * np.arange(households), psu=-np.arange(households))
    small.survey = pd.concat([first.assign(stratum=-1), small.survey[40:]])
    small.areas["region"] = [region] + ["Middle"] * 14 + ["South"] * 15 + [region] * 2
    for table in (small.survey, small.census):
        table["part"] = table["code"].map(small.areas.set_index("code")["region"])
    small.values["areas"]["region"] = "region"
    small.values["target"]["indicators"] = ["mean"]
    small.values |= {"levels": ["region"], "quality": {"caution_cv": 10.0, "suppress_cv": 10.0}}
    small.values["estimator"] = [{"name": "it", **estimator}]
    return small


@pytest.mark.parametrize(
    ("households", "estimator"),
    [
        (1, {"method": "synthetic", "model": "post_stratified", "factors": ["part"]}),
        (1, {"method": "fay_herriot", "factors": ["region"], "replicates": 20}),
        (7, {"method": "bhf", "covariates": ["age"], "factors": ["part"], "replicates": 20}),
    ],
)
def test_a_thin_category_is_flagged_in_all_its_areas(small, households, estimator):
    finished = thinned(small, households, **estimator).run()
    table = rows(finished, "it", "mean")
    assert set(table.index[table["quality"] == "suppress"]) == {"01", "31", "32", "North"}
    assert finished.estimators[0].tables["mean"]["confidential"]["31"] == (households == 1)


@pytest.mark.parametrize(
    ("region", "shown"), [("North", ["(Intercept)", "region=South"]), ("A baseline", [])], ids=["other", "baseline"]
)
def test_the_report_has_no_coefficient_of_one_household(small, region, shown):
    publication = published(thinned(small, 1, region, method="fay_herriot", factors=["region"], replicates=20))
    assert coefficients_shown(publication) == shown
    assert all(value is None or value < INCOME / 2 for value in layer_of(publication.atlas).estimate)


@pytest.mark.parametrize(("covariate", "confidential"), [("wealth", True), ("age", False)])
def test_a_model_of_people_hides_a_household_only_behind_its_own_covariates(small, covariate, confidential):
    thinned(small, 1, method="bhf", covariates=[covariate], replicates=20).survey.loc[0, "income"] = 2345.0
    finished = small.run()
    assert finished.estimators[0].tables["mean"]["confidential"]["01"] == confidential


def test_the_report_draws_no_direct_quantile_with_too_few_households_beyond_it(small):
    small.only("fh").values["target"]["indicators"] = ["quantile_90"]  # 4 of an area's 40 households lie above it
    publication = published(small)
    sections = report._estimator(publication.run, publication.run.estimators[0], ["quantile_90"], with_weights=False)
    drawn = {x for section in sections for chart in section.charts for trace in chart.figure.data for x in trace.x}
    assert drawn
    assert not drawn & set(small.survey["income"])


def coefficients_shown(publication):
    sections = report._estimator(publication.run, publication.run.estimators[0], ["mean"], with_weights=False)
    (table,) = (each.table for section in sections for each in section.tables if each.title == "Coefficients")
    return list(table["Term"][table.drop(columns="Term").notna().any(axis=1)])


def test_the_report_has_no_coefficient_of_a_number_that_singles_out_one_household(small):
    small.areas["island"] = 1 * (small.areas.index == 0)
    thinned(small, 1, method="fay_herriot", covariates=["wealth", "island"], replicates=20)
    assert coefficients_shown(published(small)) == ["wealth"]


def test_the_report_has_no_effect_of_a_region_with_one_household(small):
    thinned(small, 1, method="combined", covariates=["wealth"])
    assert coefficients_shown(published(small)) == ["(Intercept)", "wealth", "region=Middle", "region=South"]


@pytest.mark.parametrize(
    ("weight", "suppressed", "confidential"),
    [(50, set(), set()), (200, {"01"}, set()), (30_000, {"01", "North", "national"}, {"01", "North", "national"})],
)
def test_a_household_with_most_of_the_weight_is_no_sample_of_forty(small, weight, suppressed, confidential):
    small.survey["weight"] = np.where(small.survey.index == 0, weight, 5.0)
    small.areas["region"] = ["North"] * 16 + ["South"] * 16
    small.values["areas"]["region"] = "region"
    small.values["target"]["indicators"] = ["mean"]
    small.values["levels"] = ["region", "national"]
    (result,) = small.only("direct").run().estimators
    table = pd.concat(tables["mean"] for tables in result.levels.values())
    assert set(table.index[table["quality"] == "suppress"]) == suppressed
    assert set(table.index[table["confidential"]]) == confidential
