import numpy as np
import pytest
from scipy import stats

from sae_core.area_level.goodness_of_fit import brown_test, hidiroglou_r2, lahiri_r2
from sae_core.area_level.model import AreaModel


def areas(rng, m):
    """The covariate explains three quarters of the true values' variance."""
    x, psi = np.column_stack([np.ones(m), rng.normal(size=m)]), rng.uniform(0.5, 1.5, m)
    return x @ [1, np.sqrt(3)] + rng.normal(0, np.sqrt(1 + psi)), x, psi


def test_hidiroglous_r2_by_hand():
    assert hidiroglou_r2(np.arange(5.0), 2.0, 2) == pytest.approx(1 - 2 / (3 / 4 * 2 + 2.5))
    assert hidiroglou_r2(np.arange(5.0), 0.0, 2) == 1
    assert hidiroglou_r2(np.ones(5), 2.0, 1) == 0
    assert np.isnan(hidiroglou_r2(np.ones(5), 0.0, 1))


def test_hidiroglous_r2_is_that_of_the_true_values(rng):
    y, x, psi = areas(rng, 5000)
    basis = np.linalg.qr(x)[0]
    fits = AreaModel(basis, psi, "reml").fit(y[None])
    assert hidiroglou_r2(basis @ fits.beta[0], fits.variance[0], 2) == pytest.approx(0.75, abs=0.03)


def test_lahiris_r2_follows_its_definition(rng):
    y, x, psi = areas(rng, 30)
    residual_maker = np.eye(30) - x @ np.linalg.pinv(x)

    def less_noise(squares, noise):
        return 2 * squares / (1 + np.exp(2 * noise / squares))

    unexplained = less_noise(y @ residual_maker @ y / 28, np.diag(residual_maker) @ psi / 28)
    expected = 1 - unexplained / less_noise(y.var(ddof=1), psi.mean())
    assert lahiri_r2(y, np.linalg.qr(x)[0], psi) == pytest.approx(expected)


def test_lahiris_r2_with_overwhelming_noise_or_no_variation(rng):
    y, x, psi = areas(rng, 30)
    assert lahiri_r2(y, np.linalg.qr(x)[0], 1e6 * psi) == 1
    assert np.isnan(lahiri_r2(np.ones(30), np.linalg.qr(x)[0], psi))


def test_browns_statistic_is_chi_squared_on_all_areas():
    ours = brown_test(np.array([1.0, 2, 6]), np.array([0.0, 4, 3]), np.array([1.0, 2, 3]))
    assert ours == pytest.approx((6, stats.chi2.sf(6, 3)))
