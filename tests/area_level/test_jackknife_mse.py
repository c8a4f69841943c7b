import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from sae_core.area_level import model
from sae_core.area_level.fay_herriot import fit_fay_herriot, predict_fay_herriot
from sae_core.survey.indicators import INDICATORS


def reml(y, x, psi):
    def gls(a):
        w = 1 / (a + psi)
        covariance = np.linalg.inv(x.T * w @ x)
        return covariance @ (x.T * w @ y), np.diag(w) - (x.T * w).T @ covariance @ (x.T * w)

    def score(a):
        projection = gls(a)[1]
        return np.sum((projection @ y) ** 2) - np.trace(projection)

    a = optimize.brentq(score, 0, 100, xtol=1e-14) if score(0) > 0 else 0.0
    return a, gls(a)[0]


def fitted(y, x, psi):
    direct = pd.DataFrame({"estimate": y, "variance": psi, "n": 30, "n_eff": 30})
    return fit_fay_herriot(direct, x, list("abc")[: x.shape[1]], INDICATORS["mean"], variance_method="reml")


def by_loops(y, x, psi, removable):
    sampled = np.isfinite(y)

    def predicted(keep):
        a, beta = reml(y[keep], x[keep], psi[keep])
        gamma = np.where(sampled, a / (a + psi), 0)
        return x @ beta + gamma * np.nan_to_num(y - x @ beta), a * (1 - gamma)

    (mean, g1), m = predicted(sampled), sampled.sum()
    others = [predicted(sampled & (np.arange(len(y)) != area)) for area in removable]
    return g1 + (m - 1) / m * sum((moved - mean) ** 2 - (variance - g1) for moved, variance in others)


def areas(rng, variance):
    x, psi = np.column_stack([np.ones(24), rng.normal(size=24)]), rng.uniform(0.5, 2, 24)
    y = x @ [1, 2] + rng.normal(0, np.sqrt(psi + variance))
    y[20:] = np.nan
    return y, x, psi


@pytest.mark.parametrize("at_once", [250, 7])
def test_each_area_is_left_out_of_the_variance_and_the_coefficients(at_once, rng, monkeypatch):
    monkeypatch.setattr(model, "_LEFT_OUT_AT_ONCE", at_once)
    data = areas(rng, 3)
    ours = predict_fay_herriot(fitted(*data), rng=rng, mse="jackknife")
    np.testing.assert_allclose(ours.areas["mse"], by_loops(*data, range(20)), rtol=1e-6)


def test_an_area_that_alone_fixes_a_coefficient_stays_in(rng):
    y, x, psi = areas(rng, 3)
    x = np.column_stack([x, np.arange(24) == 0])
    ours = predict_fay_herriot(fitted(y, x, psi), rng=rng, mse="jackknife")
    np.testing.assert_allclose(ours.areas["mse"], by_loops(y, x, psi, range(1, 20)), rtol=1e-6)


def test_the_analytical_mse_stands_where_the_jackknife_is_negative():
    failures = 0
    for rng in map(np.random.default_rng, range(6)):
        data = areas(rng, 0)
        fit, expected = fitted(*data), by_loops(*data, range(20))
        ours, analytical = (predict_fay_herriot(fit, rng=rng, mse=mse) for mse in ("jackknife", "analytical"))
        np.testing.assert_allclose(ours.areas["mse"], np.where(expected > 0, expected, analytical.areas["mse"]), 1e-5)
        assert ours.jackknife_failed.tolist() == np.flatnonzero(expected <= 0).tolist()
        failures += len(ours.jackknife_failed)
    assert failures > 0
