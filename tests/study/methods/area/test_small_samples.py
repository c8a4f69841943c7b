"""Fay-Herriot where samples are small and clustered: its smoothing, the Gini's bias, and its two remedies."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import special

from sae_core.advice.registry import findings
from sae_core.problems import InputError
from tests.small_study import notices, rows, run_values
from tests.study.cases import case

AREAS, PSU_SD, OWN_SD = 1200, 0.2, 0.5


def clustered(folder, psus, indicators, *, area_sd=0.0, members=1, **options):
    """Lognormal incomes in PSUs of 12 households, of which each area has `psus`."""
    rng, area = np.random.default_rng(7), np.repeat(np.arange(AREAS), psus)
    psu = np.repeat(np.arange(len(area)), 12)
    logs = area_sd * rng.standard_normal(AREAS)[area] + PSU_SD * rng.standard_normal(len(area))
    income = 100 * np.exp(logs[psu] + OWN_SD * rng.standard_normal(len(psu)))
    survey = pd.DataFrame({"area": area[psu], "psu": psu, "w": 100, "income": income})
    survey.loc[survey.index.repeat(members)].to_csv(folder / "survey.csv", index=False)
    pd.DataFrame({"area": range(AREAS), "z": rng.random(AREAS)}).to_csv(folder / "areas.csv", index=False)
    values = {
        "format": 1,
        "survey": {"file": "survey.csv", "area": "area", "weight": "w", "psu": "psu"},
        "areas": {"file": "areas.csv", "area": "area"},
        "target": {"column": "income", "poverty_line": 100, "indicators": indicators},
        "estimator": [{"name": "fh", "method": "fay_herriot", "covariates": ["z"], "replicates": 0, **options}],
    }
    return run_values(values, folder)


@pytest.mark.parametrize("members", [1, 3])
def test_smoothed_variances_are_the_true_ones_for_households_and_for_people(tmp_path, members):
    psus = np.resize([1, 2, 4, 12], AREAS)
    finished = clustered(tmp_path, psus, ["poverty_rate", "mean"], members=members, transformation="none")
    total = PSU_SD**2 + OWN_SD**2
    shared = {"poverty_rate": np.arcsin(PSU_SD**2 / total) / (2 * np.pi), "mean": 1e4 * np.exp(total) * np.expm1(0.04)}
    whole = {"poverty_rate": 0.25, "mean": 1e4 * np.exp(total) * np.expm1(total)}
    assert finished.settled_study.estimators[0].smoothing == "clustered"
    for name in whole:
        truth = (shared[name] + (whole[name] - shared[name]) / 12) / psus
        ratio = pd.Series(finished.estimators[0].model_for(name).steps.inputs.psi / truth)
        assert ratio.groupby(psus).mean().to_numpy() == pytest.approx(1, abs=0.12)


def test_an_areas_own_weight_grows_with_its_sample(tmp_path):
    psus = np.resize([1, 2, 4, 12], AREAS)
    gamma = (
        clustered(tmp_path, psus, ["poverty_rate"], area_sd=0.2).estimators[0].output.models[0].summary.areas["gamma"]
    )
    assert (np.diff(gamma.groupby(psus).mean()) > 0.1).all()


@pytest.mark.parametrize(("psus", "members"), [(2, 1), (2, 3), (np.resize([1, 2, 6], AREAS), 1)])
def test_inequality_loses_its_small_sample_bias(tmp_path, psus, members):
    finished = clustered(tmp_path, psus, ["gini", "theil"], members=members)
    sd = np.hypot(PSU_SD, OWN_SD)
    for name, truth, within in (("gini", 2 * special.ndtr(sd / np.sqrt(2)) - 1, 0.02), ("theil", sd**2 / 2, 0.04)):
        found = rows(finished, "fh", name)
        assert finished.data.direct(finished.indicator(name))["estimate"].mean() < truth * (1 - 2 * within)
        assert found["estimate"].mean() == pytest.approx(truth, rel=within)
    assert "bias_corrected" in notices(finished)


def test_the_case_of_ginis_from_two_psus():
    found = rows(case("fh-gini-bias")[0], "fh", "gini")
    assert found["estimate"].mean() == pytest.approx(0.2966, abs=0.009)  # two standard errors of this one sample
    assert ((found["lower"] < 0.2966) & (found["upper"] > 0.2966)).mean() >= 0.9


def test_one_household_is_no_evidence_of_equality(small):
    small.survey = small.survey.drop(range(1, 40))
    small.values["target"]["indicators"] = ["gini"]
    assert rows(small.only("fh").run(), "fh", "gini").loc["01", "source"] == "synthetic"


def in_regions(small, regions=8):
    small.areas["region"] = [f"R{k * regions // 32}" for k in range(32)]
    small.values["areas"]["region"] = "region"
    small.values["levels"] = ["region"]
    return small


@pytest.mark.parametrize(
    "options",
    [
        {"transformation": "binomial"},
        {"larger_areas": "region"},
        {"transformation": "binomial", "larger_areas": "region"},
    ],
)
def test_both_remedies_are_benchmarked_and_saved(small, options):
    small.values["target"] |= {"poverty_line": 400, "indicators": ["poverty_rate", "number_of_poor"]}
    finished = in_regions(small).only("fh", benchmark="region", **options).run()
    table = rows(finished, "fh")
    assert (table["mse"] > 0).all() and table["estimate"].between(table["lower"], table["upper"]).all()
    first = small.survey[small.survey["code"] < "05"]
    assert table.loc["R0", "estimate"] == pytest.approx(np.average(first["income"] < 400, weights=first["weight"]))
    again = run_values(tomllib.loads(finished.settled_study.to_toml()), small.folder)
    assert rows(again, "fh")["estimate"].to_numpy() == pytest.approx(table["estimate"].to_numpy())


def test_effects_of_larger_areas_are_advised_only_where_they_help(small):
    def remedies():
        return [each.remedy.options for each in findings(small.run(), "fh") if each.remedy]

    in_regions(small).only("fh").values["target"]["indicators"] = ["mean"]
    assert {"larger_areas": "region"} not in remedies()
    small.survey["income"] += 600 * ((small.survey["code"].astype(int) - 1) // 4 % 2)
    assert {"larger_areas": "region"} in remedies()


@pytest.mark.parametrize(
    ("regions", "options", "fault"),
    [
        (2, {"larger_areas": "region"}, "at least 3"),
        (8, {"larger_areas": "province"}, "not assigned to larger ones"),
        (8, {"larger_areas": "region", "factors": ["region"]}, "its own coefficient"),
        (8, {"larger_areas": "region", "mse": "analytical"}, "Choose the bootstrap"),
        (8, {"larger_areas": "region", "spatial": "sar"}, "Keep one kind"),
        (8, {"transformation": "binomial"}, "is for rates"),
    ],
)
def test_what_the_remedies_cannot_do_is_refused(small, regions, options, fault):
    small.values["target"]["indicators"] = ["mean"]
    with pytest.raises(InputError, match=fault):
        in_regions(small, regions).only("fh", **options).run()
