"""Each check fires on data built to trigger it, and none on clean data."""

import io

import numpy as np
import pytest
from python_calamine import CalamineWorkbook

from pages.session.guess import guess_survey
from sae_core import InputError, check_study
from sae_core.reporting.templates import template
from sae_core.study.inputs.comparability import compare_covariates
from sae_core.tables.table import Table
from tests.small_study import notices


def warnings(small):
    return "\n".join(check_study(small.write()))


def ready_made(small, rng, **keys):
    rate = np.clip(0.3 - 0.08 * small.areas["wealth"] + rng.normal(0, 0.04, 32), 0.02, 1)
    small.areas = small.areas.assign(
        rate=rate, percent=100 * rate, var=0.0016, se=0.04, money=1e6 * rate, money_se=4e4, money_var=1.6e9
    )
    small.only("fh").values["areas"] |= {"direct": "rate", "indicator": "poverty_rate", **keys}
    del small.values["survey"], small.values["target"], small.values["census"]
    return small


def test_clean_data_raises_no_warning(small):
    assert warnings(small) == ""


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"variance": "var"}, None),
        ({"direct": "money", "indicator": "mean", "se": "money_se"}, None),
        ({"variance": "se"}, "column “se”: the 32 values are too large"),
        ({"se": "var"}, "column “var”: the 32 values are too small"),
        ({"direct": "money", "indicator": "mean", "variance": "money_se"}, "too small"),
        ({"direct": "money", "indicator": "mean", "se": "money_var"}, "too large"),
        ({"direct": "percent", "unit": "percent", "se": "se"}, "too small"),
        ({"unit": "percent", "se": "se"}, "none of the 32 values is above 1"),
    ],
)
def test_units_and_measures_of_precision(small, rng, keys, message):
    found = warnings(ready_made(small, rng, **keys))
    assert message in found if message else found == ""


def test_percentages_given_as_fractions_stop_the_run(small, rng):
    with pytest.raises(InputError, match=r"column “percent”, rows 2, 3.*set the unit to percent"):
        ready_made(small, rng, direct="percent", se="se").run()


def test_percent_signs_are_not_divided_twice(small, rng):
    expected = ready_made(small, rng, se="se").run().estimates["estimate"]
    small.areas = small.areas.assign(rate=small.areas["percent"].map("{}%".format), se=4)
    small.values["areas"]["unit"] = "percent"
    np.testing.assert_allclose(small.run().estimates["estimate"], expected)


def test_weights(small):
    small.survey.loc[[4, 9], "weight"] = [0, 500]
    assert "weight or size of zero (1) count for nothing: 6" in warnings(small)
    assert "some weights (1) are over 20 times the median of their stratum" in warnings(small)


def test_what_missing_values_cost(small):
    small.survey.loc[:79, "income"] = np.nan
    assert "rows with no value (80, or 6." in warnings(small)
    assert "whole sample to missing values (2): 01, 02" in warnings(small)
    assert "while the census counts everyone" in warnings(small)


def test_sparse_areas_and_too_few_areas(small, rng):
    small.survey = small.survey.groupby("code").head(8)
    small.areas[list("abcdef")] = rng.normal(size=(32, 6))
    small.only("fh", covariates=list("abcdef"))
    assert "Most sampled areas (30 of 30) have fewer than 10 rows" in warnings(small)
    assert "only 30 usable areas for 7 coefficients" in warnings(small)


def test_a_census_smaller_than_the_sample(small):
    small.census = small.census.groupby("code").head(30)
    del small.values["areas"]["population"]
    assert "smaller than the sample in some areas (30): Área 01" in warnings(small)
    assert "but the population is 900" in warnings(small)


def test_a_line_in_the_wrong_currency(small):
    small.only("direct").values["target"]["poverty_line"] = 2.15
    assert "0.0% of people are below the poverty line" in warnings(small)


def test_useless_columns_and_subtotals_are_named(small):
    small.areas["poverty"] = 1 - small.areas["wealth"]
    found = notices(small.run())
    assert "wealth ~ poverty" in found["collinear_columns"]
    assert "people" in found["constant_columns"]
    for position, (code, people) in enumerate([("1000", 30), ("1001", 10), ("1003", 20)], start=32):
        small.areas.loc[position] = [code, code, people, 0.0, 1.0]
    assert "look like totals of the rows below them: 1000." in warnings(small)


def test_covariates_are_compared_between_the_weighted_survey_and_the_census(small):
    small.census["age"] += 10
    table = compare_covariates(small.run().data, ["age"], ["zone"]).set_index(["column", "category"])
    assert table.loc[("age", "")].tolist()[:2] == pytest.approx(
        [np.average(small.survey["age"], weights=small.survey["weight"]), small.census["age"].mean()]
    )
    assert table.loc[("zone", "urban"), "census"] == pytest.approx((small.census["zone"] == "urban").mean())
    assert table["differs"].tolist() == [True, False, False]
    assert "differ between the weighted survey and the census: age (" in warnings(small)


def test_a_filled_template_needs_no_choices(small):
    (header,) = CalamineWorkbook.from_filelike(io.BytesIO(template("survey"))).get_sheet_by_index(0).to_python()
    filled = small.survey.assign(size=1 + small.survey["age"] % 5, line=700)[
        ["code", "weight", "stratum", "psu", "size", "income", "line", "zone"]
    ]
    survey, target = guess_survey(Table(name="t", frame=filled.set_axis(header, axis="columns")), [])
    assert [*survey.values(), *target.values()] == header[:-1]
