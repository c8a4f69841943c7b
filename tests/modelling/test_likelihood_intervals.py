"""Intervals of the variance parameters, against likelihoods written with dense matrices."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from sae_core.area_level.model import AreaModel
from sae_core.combination.shrinkage import ShrinkageModel
from sae_core.unit_level.nested_error import NestedErrorModel

CUTOFF = stats.chi2.ppf(0.95, 1)


def deviance(v, x, y, restricted=True):
    inverse = np.linalg.inv(v)
    residual = y - x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ y)
    return (
        np.linalg.slogdet(v)[1] + restricted * np.linalg.slogdet(x.T @ inverse @ x)[1] + residual @ inverse @ residual
    )


def least(function, most):
    return optimize.minimize_scalar(function, bounds=(1e-12, most), options={"xatol": 1e-9}).fun


@pytest.mark.parametrize("method", ["reml", "ml", "moments", "adjusted_reml"])
def test_fay_herriots_deviance_rises_by_the_cutoff_at_both_ends(rng, method):
    x, psi = np.column_stack([np.ones(40), rng.normal(size=40)]), rng.uniform(0.2, 1, 40)
    y = x @ [1, 2] + rng.normal(0, np.sqrt(2 + psi))

    def of(a):
        return deviance(np.diag(a + psi), x, y, method != "ml") - (method == "adjusted_reml") * 2 * np.log(a)

    low, high = AreaModel(np.linalg.qr(x)[0], psi, method).variance_interval(y)
    assert low < high
    assert [of(low) - least(of, 20), of(high) - least(of, 20)] == pytest.approx([CUTOFF] * 2, abs=1e-6)


def test_areas_that_agree_give_an_interval_from_zero(rng):
    x, psi, y = np.ones((30, 1)), np.ones(30), rng.normal(0, 0.5, 30)
    low, high = AreaModel(x / np.sqrt(30), psi, "reml").variance_interval(y)
    assert low == 0
    assert deviance(np.diag(high + psi), x, y) - deviance(np.diag(psi), x, y) == pytest.approx(CUTOFF)


@pytest.mark.parametrize("effect_sd", [0.0, 2.0])
def test_the_nested_error_models_intervals_are_those_of_its_profiles(rng, effect_sd):
    area = np.repeat(np.arange(12), rng.integers(2, 9, 12))
    x, scale = np.column_stack([np.ones(len(area)), rng.normal(size=len(area))]), rng.uniform(0.5, 2, len(area))
    y = x @ [1, 2] + effect_sd * rng.normal(size=12)[area] + rng.normal(0, np.sqrt(scale))

    def of(between, within):
        return deviance(between * (area[:, None] == area) + within * np.diag(scale), x, y)

    profiles = {
        "sigma2_u": lambda u: least(lambda e: of(u, e), 30),
        "sigma2_e": lambda e: least(lambda u: of(u, e), 30),
    }
    lowest = least(profiles["sigma2_e"], 9)
    found = NestedErrorModel(x, area, ["1", "x"], scale).variance_intervals(y)
    assert (found["sigma2_u"][0] == 0) == (effect_sd == 0)
    for name, profile in profiles.items():
        for end in filter(None, found[name]):
            assert profile(end) - lowest == pytest.approx(CUTOFF, abs=1e-3)


def test_the_shrinkage_models_interval_holds_95_percent_of_its_posterior(rng):
    psi = rng.uniform(0.2, 1, 60)
    y = rng.normal(3, np.sqrt(0.15 + psi))
    model = ShrinkageModel(pd.DataFrame(index=range(60)), pd.Series(["all"] * 60), np.ones(60, bool))
    ends = model.fit(y, psi).summary(pd.RangeIndex(60)).intervals["sigma2_u"]
    sds = np.linspace(0.002, 2.5, 600)
    density = np.sqrt(sds) * np.exp([-deviance(np.diag(sd**2 + psi), np.ones((60, 1)), y) / 2 for sd in sds])
    assert np.interp(np.sqrt(ends), sds, density.cumsum() / density.sum()) == pytest.approx([0.025, 0.975], abs=0.005)
    assert model.fit(y, psi / 100).intervals == {}  # the variance between areas is then at the end of its grid
