"""The binomial area model, against statsmodels, exact quadrature and known truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

from sae_core.area_level.binomial import limit_among
from sae_core.area_level.fay_herriot import fit_fay_herriot, predict_fay_herriot
from sae_core.survey.indicators import INDICATORS

RATE = INDICATORS["poverty_rate"]


def rare_rates(rng, m, sd=0.6, sizes=(8, 80)):
    x, n = np.column_stack([np.ones(m), rng.standard_normal(m)]), rng.integers(*sizes, m)
    truth = special.expit(x @ [-3.0, 0.6] + sd * rng.standard_normal(m))
    rate = rng.binomial(n, truth) / n
    return pd.DataFrame({"estimate": rate, "variance": rate * (1 - rate) / n, "n": n, "n_eff": n}), x, truth


def fitted(direct, x, **options):
    return fit_fay_herriot(direct, x, list("abc")[: x.shape[1]], RATE, transformation="binomial", **options)


def test_it_agrees_with_the_likelihood_integrated_by_brute_force(rng):
    direct, x, _ = rare_rates(rng, 1000)
    grid, n = np.linspace(-6, 6, 121), direct[["n"]].to_numpy()
    cases = np.rint(direct[["estimate"]].to_numpy() * n)

    def joint(point):
        p = special.expit((x @ point[:2])[:, None] + point[2] * grid)
        return p, p**cases * (1 - p) ** (n - cases) * stats.norm.pdf(grid)

    best = optimize.minimize(lambda point: -np.log(joint(point)[1].sum(axis=1)).sum(), [-3, 0.6, 0.6]).x
    p, posterior = joint(best)
    posterior /= posterior.sum(axis=1, keepdims=True)
    mean = (posterior * p).sum(axis=1)
    fit = fitted(direct, x, variance_method="ml")
    found = predict_fay_herriot(fit, rng=rng).areas
    assert (direct["estimate"] == 0).mean() > 0.2 and found["in_sample"].all()
    assert fit.basis @ fit.fits.beta[0] == pytest.approx(best[:2], abs=0.01)
    assert np.sqrt(fit.fits.variance[0]) == pytest.approx(best[2], rel=0.02)
    assert found["estimate"].to_numpy() == pytest.approx(mean, rel=0.02)
    assert np.sqrt(found["mse"].to_numpy()) == pytest.approx(
        np.sqrt((posterior * p**2).sum(axis=1) - mean**2), rel=0.12
    )


def test_without_area_effects_it_is_a_logistic_regression(rng):
    direct, x, truth = rare_rates(rng, 200, sd=0, sizes=(200, 900))
    direct["estimate"] = np.rint(truth * direct["n"]) / direct["n"]  # less scattered than chance, so A is 0
    expected = sm.GLM(direct["estimate"], x, sm.families.Binomial(), var_weights=direct["n"]).fit()
    fit = fitted(direct, x, variance_method="reml")
    assert fit.fits.variance[0] == 0
    assert fit.basis @ fit.fits.beta[0] == pytest.approx(expected.params.to_numpy(), abs=1e-3)
    assert fit.basis @ fit.fits.covariance[0] @ fit.basis.T == pytest.approx(expected.cov_params().to_numpy(), rel=2e-3)


@pytest.mark.parametrize("mse", ["analytical", "bootstrap"])
def test_rare_rates_are_unbiased_and_their_intervals_cover(rng, mse):
    errors, stated, covered = [], [], []
    for _ in range(25):
        direct, x, truth = rare_rates(rng, 250)
        found = predict_fay_herriot(fitted(direct, x), rng=rng, mse=mse, replicates=50).areas
        errors.append(found["estimate"] - truth)
        stated.append(found["mse"])
        covered.append((found["lower"] < truth) & (truth < found["upper"]))
    assert abs(np.mean(errors)) < 0.003
    assert np.mean(covered) == pytest.approx(0.95, abs=0.025)
    assert np.mean(stated) == pytest.approx(np.mean(np.square(errors)), rel=0.25)


def test_a_category_with_no_case_gets_firths_half_case(rng):
    direct, x, _ = rare_rates(rng, 60, sd=0.2)
    empty = np.arange(60) < 8
    direct.loc[empty, "estimate"] = 0.0
    fit = fitted(direct, np.column_stack([x, empty]))
    found = predict_fay_herriot(fit, rng=rng).areas
    assert fit.inputs.converged
    assert found["estimate"][empty] @ direct["n"][empty] == pytest.approx(0.5, abs=0.05)


def test_the_limits_of_an_actual_rate_allow_for_its_few_units():
    units, chance = np.array([5, 400, np.inf]), np.full(3, 0.2)
    lower, upper = (limit_among(units, chance + side * 1e-9, chance) for side in (-1, 1))
    assert lower[1:] == pytest.approx([stats.binom.ppf(0.025, 400, 0.2) / 400, 0.2], abs=0.002)
    assert upper == pytest.approx([0.6, stats.binom.ppf(0.975, 400, 0.2) / 400, 0.2], abs=0.02)
    assert limit_among(units, chance / 4, chance)[0] == 0
