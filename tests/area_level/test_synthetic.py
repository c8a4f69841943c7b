import numpy as np
import pytest
from scipy import optimize

from sae_core.area_level.synthetic import (
    area_regression,
    average_squared_bias,
    common_weight,
    composite_draws,
    from_unit_slopes,
    sample_size_weights,
)

M, SAMPLED = 60, 50


@pytest.fixture
def areas(rng):
    psi = np.where(np.arange(M) < SAMPLED, rng.uniform(0.5, 2, M), np.nan)
    return np.column_stack([np.ones(M), rng.normal(size=M)]), psi


def surveyed(x, psi, squared_bias, rng):
    truth = x @ [1, 2] + rng.normal(0, np.sqrt(squared_bias), M)
    return truth, truth + np.sqrt(psi) * rng.normal(size=M)


def mse_ratios(x, psi, squared_bias, part, rng, surveys=150):
    """The claimed MSE over the true one, in the areas with and without a sample."""
    weights, (claimed, actual) = np.where(np.isfinite(psi), part, 0), np.zeros((2, M))
    for _ in range(surveys):
        truth, direct = surveyed(x, psi, squared_bias, rng)
        found = area_regression(x, direct, psi)
        actual += (weights * np.nan_to_num(direct) + (1 - weights) * found.estimate - truth) ** 2
        claimed += composite_draws(found, weights, psi, average_squared_bias(found.estimate, direct, psi), 40, rng).mse
    return [claimed[some].sum() / actual[some].sum() for some in (np.isfinite(psi), np.isnan(psi))]


def test_area_regression_is_weighted_least_squares(areas, rng):
    x, psi = areas
    direct = surveyed(x, psi, 1, rng)[1]
    line = np.polyfit(x[:SAMPLED, 1], direct[:SAMPLED], 1, w=psi[:SAMPLED] ** -0.5)
    np.testing.assert_allclose(area_regression(x, direct, psi).estimate, np.polyval(line, x[:, 1]))


@pytest.mark.parametrize("part", [0, 0.5])
def test_claimed_errors_match_repeated_surveys(part, areas, rng):
    np.testing.assert_allclose(mse_ratios(*areas, 2.0, part, rng), 1, atol=0.15)


def test_a_synthetic_estimator_without_bias_is_never_called_better_than_it_is(areas, rng):
    assert min(mse_ratios(*areas, 0.0, 0, rng, surveys=40)) > 1


@pytest.mark.parametrize("part", [0, 0.4, 1])
def test_draws_have_the_exact_mse_of_the_linear_estimator(part, areas, rng):
    x, psi = areas
    weights, noise = np.where(np.isfinite(psi), part, 0), np.nan_to_num(psi)
    weighted = x.T * np.nan_to_num(1 / psi)
    estimator = np.diag(weights) + (1 - weights)[:, None] * x @ np.linalg.solve(weighted @ x, weighted)
    expected = 0.7 * np.sum((estimator - np.eye(M)) ** 2, axis=1) + estimator**2 @ noise
    draws = composite_draws(area_regression(x, surveyed(x, psi, 1, rng)[1], psi), weights, psi, 0.7, 10_000, rng)
    np.testing.assert_allclose(draws.mse, expected, rtol=0.06)
    np.testing.assert_allclose(np.var(draws.direct - draws.truth, axis=0), psi, rtol=0.06)


def test_unit_slopes_move_with_the_level_and_their_covariance(rng):
    means, shares = np.array([[1.0, 0], [1, 1], [1, 4]]), np.array([0.5, 0.5, 0])
    found = from_unit_slopes(means, np.array([1.0, 2]), np.array([[0.3, -0.1], [-0.1, 0.2]]), shares)
    moved = found.moved(np.tile([1.0, 3, 0], (20_000, 1)), rng)
    np.testing.assert_allclose(found.estimate, [1, 3, 9])
    np.testing.assert_allclose(moved @ shares, 2)
    np.testing.assert_allclose(moved.var(axis=0), 0.2 * np.array([0.5, 0.5, 3.5]) ** 2, rtol=0.04)


def test_a_bias_common_to_all_areas_counts(rng):
    psi = rng.uniform(0.5, 2, 4000)
    direct = 2 + rng.normal(0, np.sqrt(1 + psi))
    assert average_squared_bias(np.zeros(4000), direct, psi) == pytest.approx(2**2 + 1, rel=0.06)


def test_the_common_weight_is_the_best_one_for_the_known_truth(rng):
    truth, psi = rng.normal(size=20_000), rng.uniform(1, 3, 20_000)
    direct = truth + rng.normal(0, np.sqrt(psi))
    best = optimize.minimize_scalar(lambda weight: np.sum((weight * direct - truth) ** 2)).x
    assert common_weight(np.zeros(20_000), direct, psi) == pytest.approx(best, abs=0.02)
    assert common_weight(direct, direct, psi) == 0


def test_sample_size_weights_stop_at_one():
    np.testing.assert_allclose(
        sample_size_weights(np.array([0.0, 75, 150, 200]), np.full(4, 100.0), 1.5), [0, 0.5, 1, 1]
    )
