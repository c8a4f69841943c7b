"""No absurd figure gets out, whatever the method."""

import numpy as np
import pytest

from tests.small_study import notices, rows

UNSAMPLED, SAMPLED = "32", "05"
OF_AREAS = ["fay_herriot", "synthetic", "composite", "multivariate", "compositional", "bhf", "census_eb", "greg"]
OF_PEOPLE = ["census_eb", "bhf", "logistic", "synthetic", "composite", "greg"]


def estimated(small, method, covariate, **options):
    indicator = "poverty_rate"
    if method == "multivariate":
        small.values["target"]["indicators"] = ["poverty_rate", "mean"]
    if method == "compositional":
        small.survey["status"] = np.digitize(small.survey["income"], [700, 1200])
        small.values["target"] = {"column": "status", "categories": {"low": [0], "middle": [1], "high": [2]}}
        indicator = "share_low"
    options |= {} if method in ("synthetic", "composite", "greg") else {"replicates": 20}
    small.values["estimator"] = [{"name": "m", "method": method, "covariates": [covariate], **options}]
    finished = small.run()
    return rows(finished, "m", indicator)["quality"], notices(finished).get("extrapolated", "")


def check(quality, notice, covariate):
    assert quality[SAMPLED] != "publish"
    assert "Área 05" in notice
    if UNSAMPLED in quality:
        assert quality[UNSAMPLED] == "suppress"
        assert "Área 32" in notice
    assert notice.count("Área") == 1 + (UNSAMPLED in quality)
    assert notice.endswith(f"The covariates are: {covariate}.")


@pytest.fixture
def lenient(small):
    """No error is too large, so only the evidence lowers a verdict."""
    small.values["quality"] = {"caution_cv": 10.0, "suppress_cv": 10.0, "rare_se": 1.0}
    return small


@pytest.mark.parametrize("method", OF_AREAS)
def test_an_extreme_area_covariate(lenient, method):
    lenient.areas.loc[[4, 31], "wealth"] = [-15, 12]
    check(*estimated(lenient, method, "wealth"), "wealth")


@pytest.mark.parametrize("method", OF_PEOPLE)
def test_an_extreme_census_mean(lenient, method):
    lenient.census.loc[lenient.census["code"].isin([SAMPLED, UNSAMPLED]), "age"] += 30
    check(*estimated(lenient, method, "age"), "age")


def test_an_unusual_area_whose_sample_is_as_unusual_is_no_extrapolation(lenient):
    for table in (lenient.census, lenient.survey):
        table.loc[table["code"] == SAMPLED, "age"] += 30
    quality, notice = estimated(lenient, "census_eb", "age")
    assert (set(quality), notice) == ({"publish"}, "")


def test_a_candidate_that_the_selection_drops_flags_nothing(lenient):
    lenient.areas["noise"] = np.append(np.resize([1.0, 2, 4], 31), 900)
    lenient.only("fh", covariates=["wealth", "noise"], selection="bic")
    assert "extrapolated" not in notices(lenient.run())


def test_the_flag_changes_no_estimate_and_reaches_the_count_and_the_region(lenient):
    lenient.areas["region"] = ["Rest"] * 30 + ["Far"] * 2
    lenient.values["areas"]["region"], lenient.values["levels"] = "region", ["region"]
    lenient.values["target"]["indicators"] = ["poverty_rate", "number_of_poor"]
    before = rows(lenient.only("fh").run(), "fh")
    lenient.areas.loc[31, "wealth"] = -12
    finished = lenient.run()
    after = rows(finished, "fh")
    np.testing.assert_allclose(after["estimate"][:31], before["estimate"][:31], rtol=1e-9)
    assert list(before["quality"][[UNSAMPLED, "Far", "Rest"]]) == ["publish"] * 3
    for table in (after, rows(finished, "fh", "number_of_poor")):
        assert list(table["quality"][[UNSAMPLED, "Far", "Rest"]]) == ["suppress", "caution", "publish"]


@pytest.mark.parametrize("benchmark", ["none", "national"])
def test_an_estimate_held_at_the_edge_is_never_reliable(lenient, benchmark):
    sampled = lenient.survey["code"].map(lenient.areas.set_index("code")["wealth"])
    lenient.survey["income"] = np.where(np.random.default_rng(1).normal(size=1200) * 0.6 > sampled - 1, 100, 1000)
    lenient.areas.loc[31, "wealth"] = sampled.min() - 0.5
    options = {"transformation": "none", "benchmark": benchmark, "benchmark_method": "difference"}
    finished = lenient.only("fh", **options).run()
    assert "Área 32" in notices(finished)["out_of_range"]
    assert "extrapolated" not in notices(finished)
    assert rows(finished, "fh")["quality"][UNSAMPLED] == "caution"


def test_the_codes_of_a_factor_that_the_method_chose_are_not_read_as_numbers(small):
    def verdicts(last_code):
        for table in (small.survey, small.census):
            table["schooling"] = np.where(table["age"] < 25, last_code, 1 + table["age"] % 4)
        small.census.loc[(small.census["code"] == UNSAMPLED) & (small.census["age"] < 50), "schooling"] = last_code
        small.values["estimator"] = [{"name": "m", "method": "combined"}]
        finished = small.run()
        assert "schooling" in finished.estimators[0].output.settled.factors
        return rows(finished, "m")["quality"].to_dict(), notices(finished).keys()

    assert verdicts(98) == verdicts(5)
