import numpy as np
import pytest

from sae_core.area_level.smoothing import pool_rates, smooth_amounts, smooth_rates
from sae_core.problems import InputError


@pytest.fixture
def rates(rng):
    p, n = rng.uniform(0.05, 0.5, 50), rng.integers(20, 400, 50).astype(float)
    variance = 2 * p * (1 - p) / n * rng.lognormal(0, 0.4, 50)
    p[0], variance[:2] = 0, np.nan
    return p, variance, n


def regression(z, y):
    return z @ np.linalg.lstsq(z, y, rcond=None)[0]


def test_delta_residuals_and_cook_distances_are_those_of_the_log_regression(rates):
    ours, (p, variance, n) = smooth_rates(*rates).function, (part[2:] for part in rates)
    z, y = np.column_stack([np.ones(48), p, n, p * n, np.sqrt(p), np.sqrt(n), np.sqrt(p * n)]), np.log(variance)
    fitted, leverage = regression(z, y), np.diag(regression(z, np.eye(48)))
    s2 = np.sum((y - fitted) ** 2) / (48 - 7)
    refits = [z @ np.linalg.lstsq(np.delete(z, k, 0), np.delete(y, k), rcond=None)[0] for k in range(48)]
    assert ours.delta == pytest.approx(variance.sum() / np.exp(fitted).sum())
    assert ours.r2 == pytest.approx(np.corrcoef(y, fitted)[0, 1] ** 2)
    np.testing.assert_allclose(ours.fitted[2:], fitted)
    np.testing.assert_allclose(ours.residual[2:], (y - fitted) / np.sqrt(s2 * (1 - leverage)), rtol=1e-6)
    np.testing.assert_allclose(ours.cooks_distance[2:], np.sum((refits - fitted) ** 2, axis=1) / (7 * s2), rtol=1e-6)
    assert np.isnan([ours.fitted[:2], ours.residual[:2], ours.cooks_distance[:2]]).all()


def test_equal_sample_sizes_leave_fewer_terms(rates):
    p, variance, _ = (part[2:] for part in rates)
    ours = smooth_rates(p, variance, np.full(48, 100.0)).function
    z, y = np.column_stack([np.ones(48), p, np.sqrt(p)]), np.log(variance)
    residual, leverage = y - regression(z, y), np.diag(regression(z, np.eye(48)))
    np.testing.assert_allclose(ours.residual, residual / np.sqrt(residual @ residual / 45 * (1 - leverage)), rtol=1e-6)


def test_amounts_are_smoothed_on_the_sample_size_and_the_predicted_level(rates, rng):
    estimate, variance, n = (part[2:] for part in rates)
    x = np.column_stack([np.ones(48), estimate + rng.normal(0, 0.1, 48)])
    fitted = np.exp(regression(np.column_stack([x, np.log(n)]), np.log(variance)))
    np.testing.assert_allclose(
        smooth_amounts(estimate, variance, n, x).variance, fitted * variance.sum() / fitted.sum()
    )
    np.testing.assert_allclose(smooth_amounts(estimate, variance, n, x, pooled=True).variance, variance @ n / 48 / n)


@pytest.mark.parametrize(("deff", "used"), [(2.5, 2.5), (0.5, 1.0)])
def test_pooled_rates_share_one_design_effect_of_at_least_one(deff, used, rates):
    p, _, n = rates
    ours, overall = pool_rates(p, deff * p * (1 - p) / n, n, np.ones((50, 1))), np.average(p, weights=n)
    np.testing.assert_allclose(ours.n_eff, n / used)
    np.testing.assert_allclose(ours.variance, used * overall * (1 - overall) / n)


def test_three_variances_are_too_few(rates):
    with pytest.raises(InputError, match="too few"):
        smooth_rates(*(part[:5] for part in rates))
