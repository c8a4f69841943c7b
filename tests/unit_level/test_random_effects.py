"""Each way of fitting, against the dense textbook form."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from sae_core.diagnostics.informative import informative_design
from sae_core.unit_level.eblup import minimum_sample_size
from sae_core.unit_level.fitting import fit_unit_model
from sae_core.unit_level.random_effects import OneFold, Weighted, WithClusters, WithinLarger
from tests.unit_level.census import nested_model, population


def dense_reml(x, y, parts):
    """The variances of the covariance's `parts`, β, V⁻¹ and the restricted log-likelihood."""

    def solved(variances):
        v = sum(variance * part for variance, part in zip(variances, parts, strict=True))
        inverse = np.linalg.inv(v)
        information = x.T @ inverse @ x
        beta = np.linalg.solve(information, x.T @ inverse @ y)
        squares = (y - x @ beta) @ inverse @ (y - x @ beta)
        return np.linalg.slogdet(v)[1] + np.linalg.slogdet(information)[1] + squares, beta, inverse

    options = {"xatol": 1e-7, "fatol": 1e-12}
    best = optimize.minimize(
        lambda logs: solved(np.exp(logs))[0], [-2] * len(parts), method="Nelder-Mead", options=options
    )
    return np.exp(best.x), *solved(np.exp(best.x))[1:], -0.5 * (best.fun + (len(y) - x.shape[1]) * np.log(2 * np.pi))


def two_levels(rng):
    lower = np.repeat(np.arange(24), rng.integers(1, 6, 24))
    x = rng.normal(size=(len(lower), 1))
    y = x[:, 0] + rng.normal(size=8)[lower // 3] + 0.7 * rng.normal(size=24)[lower] + 0.5 * rng.normal(size=len(x))
    return x, y, lower // 3, lower


def test_known_heteroscedasticity(rng):
    x, y, area, _ = two_levels(rng)
    scale, design = rng.uniform(0.3, 4, len(y)), np.column_stack([np.ones(len(y)), x])
    model, codes = nested_model(x, area, scale)
    variances, beta, inverse, likelihood = dense_reml(design, y, [area[:, None] == area, np.diag(scale)])
    ours = OneFold(model, y, codes).summary()
    assert [ours.sigma2_u, ours.sigma2_e] == pytest.approx(variances, rel=1e-5)
    assert ours.measures["log_likelihood"] == pytest.approx(likelihood)
    effects = variances[0] * np.bincount(area, inverse @ (y - design @ beta))
    np.testing.assert_allclose(ours.areas["area_effect"], effects, rtol=1e-4)


@pytest.mark.parametrize("areas_are", ["upper", "lower"])
def test_two_fold(areas_are, rng):
    x, y, upper, lower = two_levels(rng)
    design, parts = (
        np.column_stack([np.ones(len(y)), x]),
        [upper[:, None] == upper, lower[:, None] == lower, np.eye(len(y))],
    )
    (between, within, error), beta, inverse, likelihood = dense_reml(design, y, parts)
    if areas_are == "upper":
        (model, codes), wanted = nested_model(x, upper), pd.RangeIndex(9)
        structure, area = WithClusters(model, y, codes, lower), upper
        covariance, prior = between * (wanted.to_numpy()[:, None] == upper), between
    else:
        # One unsampled area in a sampled larger one, and one in an unsampled larger one.
        (model, codes), larger = nested_model(x, lower), pd.Series([*np.arange(24) // 3, 0, 99])
        structure, area, wanted = WithinLarger(model, y, codes, larger), lower, larger.index
        covariance = between * (larger.to_numpy()[:, None] == upper) + within * (wanted.to_numpy()[:, None] == lower)
        prior = between + within
    ours, given = structure.summary(), structure.conditional(wanted)
    assert [ours.sigma2_u, ours.measures["sigma2_v"], ours.sigma2_e] == pytest.approx(
        [between, within, error], rel=1e-4
    )
    assert (ours.measures["log_likelihood"], ours.converged) == (pytest.approx(likelihood), True)
    np.testing.assert_allclose(given.mean[0], covariance @ inverse @ (y - design @ beta), atol=1e-5)
    np.testing.assert_allclose(given.variance[0], prior - np.diag(covariance @ inverse @ covariance.T), rtol=1e-4)
    rest = area > 0
    weights = design[rest].T @ np.linalg.inv(np.linalg.inv(inverse)[np.ix_(rest, rest)])
    change = np.linalg.solve(weights @ design[rest], weights @ y[rest]) - beta
    assert ours.areas["cooks_distance"][0] == pytest.approx(change @ design.T @ inverse @ design @ change, rel=1e-3)
    again = structure.conditional(wanted, np.stack([y + rng.normal(size=len(y)), y]))
    np.testing.assert_allclose(again.mean[1], given.mean[0], atol=1e-5)


def test_weighted_fit_solves_you_and_raos_equation_and_takes_an_area_of_one(rng):
    x, y, _, area = two_levels(rng)
    weights, (model, codes) = rng.uniform(1, 9, len(y)), nested_model(x, area)
    assert (np.bincount(area) == 1).any()
    ours, design = Weighted(model, y, codes, weights).summary(), np.column_stack([np.ones(len(y)), x])
    residuals = y - design @ ours.coefficients["estimate"].to_numpy()
    gamma = ours.sigma2_u / (
        ours.sigma2_u + ours.sigma2_e * np.bincount(area, weights**2) / np.bincount(area, weights) ** 2
    )
    effects = gamma * np.bincount(area, weights * residuals) / np.bincount(area, weights)
    np.testing.assert_allclose(ours.areas["area_effect"], effects)
    np.testing.assert_allclose(design.T @ (weights * (residuals - effects[area])), 0, atol=1e-9)
    equal, plain = Weighted(model, y, codes, np.full(len(y), 3.0)).summary(), OneFold(model, y, codes).summary()
    pd.testing.assert_frame_equal(equal.coefficients, plain.coefficients)


def test_the_test_of_an_informative_design_keeps_its_level_and_has_power(rng):
    area, x = np.repeat(np.arange(40), 20), np.column_stack([np.ones(800), rng.normal(size=800)])
    errors, by_x = rng.normal(size=(400, 800)), np.exp(0.5 * x[:, 1] + 0.3 * rng.normal(size=800))
    assert np.mean([informative_design(x, e, area, by_x)[1] < 0.05 for e in errors]) == pytest.approx(0.05, abs=0.03)
    assert informative_design(x, errors[0], area, by_x * np.exp(0.2 * errors[0]))[1] < 1e-4
    assert informative_design(x, errors[0], area, 1.0 + area) == (0, 1)


def test_the_minimum_sample_size_brings_the_worst_bias_to_its_limit():
    least = minimum_sample_size(np.array([10.0, 20.0]), np.array([15.0, 19.0]), 1.0, 8.0, 0.1)
    assert (least, 0.5 * (1 - 1 / (1 + 8 / least))) == (32, pytest.approx(0.1))
    assert minimum_sample_size(np.array([10.0]), np.array([10.5]), 1.0, 8.0, 0.1) == 0


def test_the_shift_of_zero_skewness_and_the_box_cox_exponent(rng):
    (x, area, income), _ = population(rng, areas=30, size=200, take=200)
    model = nested_model(x, area)[0]
    fit = fit_unit_model(model, income - 500, "zero_skewness")
    assert stats.skew(model.residuals(fit.fits, fit.y)) == pytest.approx(0, abs=1e-5)
    assert fit.transformation.shift == pytest.approx(500, rel=0.2)
    assert fit_unit_model(model, np.log(income) ** 2, "box_cox").transformation.exponent == pytest.approx(0.5, abs=0.2)
    with_debts = fit_unit_model(model, np.where(income < 300, 0, income - 400), "box_cox")
    np.testing.assert_allclose(with_debts.transformation.inverse(with_debts.y).max(), income.max() - 400)


@pytest.mark.parametrize("name", ["log_shift", "zero_skewness", "box_cox", "ordered_quantile"])
def test_a_replicate_finds_the_transformation_that_a_full_search_would(name, rng):
    (x, area, income), _ = population(rng, areas=30)
    fit = fit_unit_model(nested_model(x, area)[0], income - 200, name)
    y = fit.y - fit.model.residuals(fit.fits, fit.y) * np.sqrt(fit.fits.sigma2_e)
    y += np.sqrt(fit.fits.sigma2_e) * rng.normal(size=len(y))
    quick, full = fit.estimated_again(y)[1], fit_unit_model(fit.model, fit.transformation.inverse(y), name).y
    assert np.std(stats.zscore(quick) - stats.zscore(full)) < 0.2 * np.std(stats.zscore(y) - stats.zscore(full))
