import numpy as np
import pytest
from scipy import stats

from sae_core.modelling.draws import Draws, independent_draws, quantile_interval, wald_interval


def test_independent_draws_have_the_given_variances_and_no_correlation(rng):
    draws = independent_draws(np.array([5.0, -1]), np.array([4.0, 1]), 40_000, rng)
    np.testing.assert_allclose(np.cov(draws.errors.T), np.diag([4, 1]), rtol=0.03, atol=0.04)


def test_the_wald_interval_counts_bias_as_error():
    draws = Draws(np.array([[4.0], [8]]), np.array([[3.0], [1]]))
    np.testing.assert_allclose(np.ravel(wald_interval(np.array([10.0]), draws)), stats.norm.interval(0.95, 10, 5))


def test_the_quantile_interval_covers_with_few_skewed_draws(rng):
    errors = rng.exponential(size=(80, 10_000))
    lower, upper = quantile_interval(errors[0], Draws(errors[1:], np.zeros((79, 10_000))))
    assert [np.mean(lower > 0), np.mean(upper < 0)] == pytest.approx([0.025, 0.025], abs=0.006)


def test_scaling_leaves_out_areas_without_a_scale(rng):
    draws = Draws(*rng.random((3, 20, 3)))
    ours = draws.scaled(np.array([10, np.nan, 200]))
    np.testing.assert_allclose(ours.mse, draws.mse[[0, 2]] * [10**2, 200**2])
    np.testing.assert_allclose(ours.direct, draws.direct[:, [0, 2]] * [10, 200])


def test_bounds_keep_the_sampling_errors(rng):
    draws = Draws(*rng.normal(size=(3, 20, 3)))
    ours = draws.within((0, 1))
    np.testing.assert_array_equal([ours.estimates, ours.truth], np.clip([draws.estimates, draws.truth], 0, 1))
    np.testing.assert_allclose(ours.direct - ours.truth, draws.direct - draws.truth)
