"""Lines by period, means that are counts, negative replicate weights and redrawn regions."""

import numpy as np
import pandas as pd
import pytest

from sae_core.advice.unit_rules import _sampling_fraction
from sae_core.post_estimation.changes import changes_table
from sae_core.problems import InputError
from tests.small_study import notices, rows
from tests.study.cases import case

LINES = {
    "one line": lambda table: 700.0 + 0 * table["age"],
    "by zone": lambda table: np.where(table["zone"] == "urban", 800.0, 640.0),
    "by area": lambda table: 600.0 + 7 * table["code"].astype(int),
}


def in_two_years(small, later):
    small.survey = pd.concat([small.survey.assign(year=2020), later.assign(year=2022)])
    small.values["survey"]["period"] = "year"


@pytest.mark.parametrize("inflation", [1.05, 1.25])  # the second turns the rural line into the urban one
@pytest.mark.parametrize("kind", LINES)
def test_inflation_of_incomes_and_lines_alike_changes_no_rate(small, kind, inflation):
    for table in (small.survey, small.census):
        table["line"] = LINES[kind](table)
    in_two_years(small, small.survey.assign(**small.survey[["income", "line"]] * inflation))
    small.values["target"]["poverty_line"] = "line"
    finished = small.only("eb", transformation="log", replicates=0).run()
    rates = rows(finished, "eb").pivot(columns="period", values="estimate")
    assert len(rates) == 32
    assert rates["2022"].to_numpy() == pytest.approx(rates["2020"].to_numpy(), rel=1e-4)
    assert "2022" in notices(finished)["census_line_differs"]


def test_lines_that_move_apart_are_carried_over_from_the_survey(small):
    small.survey["line"] = LINES["by zone"](small.survey)
    small.values["target"]["poverty_line"] = "line"
    expected = rows(small.only("eb", transformation="log", replicates=0).run(), "eb")["estimate"]
    small.census["line"] = np.where(small.census["zone"] == "urban", 700.0, 620.0)
    assert rows(small.run(), "eb")["estimate"].to_numpy() == pytest.approx(expected.to_numpy())


@pytest.mark.parametrize("method", ["greg", "calibration", "synthetic", "composite", "bhf"])
@pytest.mark.parametrize(("column", "times"), [("urban", 200), ("urban", 100), ("age", 200)])
def test_counts_totals_and_percentages_are_not_taken_for_means(small, method, column, times):
    for table in (small.survey, small.census):
        table["urban"] = 1 * (table["zone"] == "urban")
    del small.values["census"]
    small.values["target"] = {"column": "income", "indicators": ["mean"]}
    small.values["estimator"] = [{"name": "model", "method": method, "covariates": [column]}]
    small.areas[column] = times * small.census.groupby("code")[column].mean().to_numpy()
    with pytest.raises(InputError, match=f"“{column}” runs from .* divide them by the population"):
        small.run()


def test_negative_replicate_weights_count_as_they_are(small, rng):
    survey = small.survey
    weights = survey[["weight"]].to_numpy() * rng.choice([-0.2, 1, 2.2], (len(survey), 20))
    weights[survey["code"] == "01", 0] = -1 - rng.random(40)  # even a whole area's sum
    small.survey = survey.join(pd.DataFrame(weights).add_prefix("rw"))
    design = {"replicate_weights": "rw", "variance": "successive_difference"}
    small.values["survey"] = {"file": "survey.csv", "area": "code", "weight": "weight", **design}
    small.values["target"] = {"column": "income", "indicators": ["mean"]}
    found = rows(small.only("direct").run(), "direct", "mean")
    for code, own in survey.groupby("code"):
        replicates = own["income"] @ weights[own.index] / weights[own.index].sum(axis=0)
        variance = 4 / 20 * np.sum((replicates - np.average(own["income"], weights=own["weight"])) ** 2)
        assert found.loc[code, "mse"] == pytest.approx(variance)


@pytest.mark.parametrize("estimator", ["direct", "fh"])
def test_a_redrawn_region_has_no_change(small, estimator):
    in_two_years(small, small.survey)
    before = small.areas.assign(year=2020, region=[f"R{k // 8}" for k in range(32)])
    after = before.assign(year=2022, region=before["region"].mask(before.index < 3, "R1"))
    small.areas = pd.concat([before, after])
    small.values["areas"]["region"] = "region"
    small.values["levels"] = ["region", "national"]
    changes = changes_table(small.only(estimator).run())
    assert set(changes.query("level == 'region'")["area"]) == {"R2", "R3"}
    assert (changes["level"] == "national").any()
    assert changes["change"].abs().max() < 1e-9


def test_the_adviser_counts_an_excluded_sample_once(small):
    small.census = small.census[(small.census.groupby("code").cumcount() >= 40) | (small.census["code"] > "30")]
    small.values["census"]["excludes_sample"] = True
    assert _sampling_fraction(small.only("direct").run().data) == pytest.approx(40 / 200)


def test_the_case_of_one_census_line_for_two_years():
    national = rows(case("census-line-all-periods")[0], "eb").query("level == 'national'")
    assert national["estimate"].to_numpy() == pytest.approx([0.4872, 0.4872], abs=1e-4)


def test_the_case_of_spains_counts_by_education():
    with pytest.raises(InputError, match=r"“educ1” runs from 0 to 1 .* divide them by the population"):
        case("counts-taken-as-means")


def test_the_case_of_one_negative_replicate_weight():
    area = rows(case("negative-replicate-weight")[0], "direct", "mean").loc["101"]
    assert (area["estimate"], area["mse"]) == pytest.approx((452.421, 1911.658), abs=1e-3)


def test_the_case_of_a_new_region():
    changes = changes_table(case("region-redrawn-change")[0])
    regions = set(changes.query("level == 'region'")["area"])
    assert regions and "R0" not in regions
    assert changes["change"].abs().max() < 1e-9
