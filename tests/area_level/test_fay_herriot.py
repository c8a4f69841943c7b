import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from sae_core.area_level import model as model_module
from sae_core.area_level.fay_herriot import fit_fay_herriot, predict_fay_herriot, summarise_fay_herriot
from sae_core.area_level.smoothing import smooth_amounts, smooth_rates
from sae_core.area_level.transformations import SCALES
from sae_core.problems import InputError
from sae_core.survey.indicators import INDICATORS

METHODS = ["reml", "ml", "moments", "adjusted_reml"]


def areas(seed, m=30, area_sd=1.0):
    rng = np.random.default_rng(seed)
    x, psi = np.column_stack([np.ones(m), rng.normal(size=(m, 2))]), rng.uniform(0.3, 3, m)
    return x @ [10, 1, -2] + area_sd * rng.normal(size=m) + np.sqrt(psi) * rng.normal(size=m), psi, x


def fit(y, psi, x, **options):
    direct = pd.DataFrame({"estimate": y, "variance": psi, "n": 50, "n_eff": 50})
    return fit_fay_herriot(direct, x, [f"x{k}" for k in range(x.shape[1])], INDICATORS["mean"], **options)


def dense_criterion(a, y, psi, x, method):
    inverse = np.linalg.inv(np.diag(a + psi))
    information = x.T @ inverse @ x
    misfit = y @ (inverse - inverse @ x @ np.linalg.solve(information, x.T @ inverse)) @ y
    if method == "moments":
        return (misfit - len(y) + x.shape[1]) ** 2
    restricted = 0 if method == "ml" else np.linalg.slogdet(information)[1]
    return np.log(a + psi).sum() + misfit + restricted - (2 * np.log(a) if method == "adjusted_reml" else 0)


@pytest.mark.parametrize("method", METHODS)
def test_agrees_with_the_dense_textbook_form(method, rng):
    y, psi, x = areas(1)
    a = optimize.minimize_scalar(
        dense_criterion, bounds=(1e-6, 20), args=(y, psi, x, method), options={"xatol": 1e-10}
    ).x
    inverse = np.linalg.inv(np.diag(a + psi))
    beta = np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ y)
    ours = fit(y, psi, x, variance_method=method)
    assert ours.fits.variance[0] == pytest.approx(a, rel=1e-5)
    np.testing.assert_allclose(
        predict_fay_herriot(ours, rng=rng).areas["estimate"], x @ beta + a * inverse @ (y - x @ beta), rtol=1e-5
    )


@given(st.integers(0, 10_000))
def test_the_highest_peak_is_found_when_variances_differ_hugely(seed):
    rng = np.random.default_rng(seed)
    psi, x = 10.0 ** rng.uniform(-6, 3, 20), np.ones((20, 1))
    y = rng.normal(size=20) * np.sqrt(psi + rng.choice([1e-4, 4], 20))
    ours = dense_criterion(fit(y, psi, x, variance_method="reml").fits.variance[0], y, psi, x, "reml")
    assert ours <= min(dense_criterion(a, y, psi, x, "reml") for a in np.geomspace(1e-8, 1e4, 120)) + 1e-6


@given(st.integers(0, 10_000), st.floats(1e-6, 1e6), st.sampled_from(METHODS))
def test_units_and_order_change_nothing(seed, factor, method):
    y, psi, x = areas(seed)
    order = np.random.default_rng(seed).permutation(len(y))
    before = predict_fay_herriot(fit(y, psi, x, variance_method=method), rng=None).areas.iloc[order]
    after = fit(y[order] * factor, psi[order] * factor**2, x[order] * [1, 1e7, 1e-5], variance_method=method)
    after = predict_fay_herriot(after, rng=None).areas
    np.testing.assert_allclose(after["estimate"] / factor, before["estimate"], rtol=1e-7)
    np.testing.assert_allclose(after["mse"] / factor**2, before["mse"], rtol=1e-7)
    assert (after["mse"] > 0).all()


def test_auto_falls_back_to_adjusted_reml_at_zero():
    y, psi, x = areas(2, area_sd=0)
    assert fit(y, 3 * psi, x, variance_method="reml").fits.variance[0] == 0
    automatic = fit(y, 3 * psi, x)
    assert automatic.model.method == "adjusted_reml"
    assert automatic.fits.variance[0] > 0


def test_unsampled_areas_get_the_regression_and_a_larger_error(rng):
    y, psi, x = areas(3)
    y[:2], psi[2] = np.nan, 0
    ours = fit(y, psi, x)
    table, beta = predict_fay_herriot(ours, rng=rng).areas, summarise_fay_herriot(ours).coefficients["estimate"]
    assert table["in_sample"].tolist() == [False] * 3 + [True] * 27
    np.testing.assert_allclose(table["estimate"][:3], x[:3] @ beta)
    assert (table["mse"][:3] > ours.fits.variance[0]).all()


def test_cooks_distance_is_the_refit_without_the_area(monkeypatch):
    y, psi, x = areas(4, m=200)
    whole = fit(y, psi, x, variance_method="reml")
    beta, exact = (
        summarise_fay_herriot(whole).coefficients["estimate"],
        summarise_fay_herriot(whole).areas["cooks_distance"],
    )
    change = summarise_fay_herriot(fit(y[1:], psi[1:], x[1:], variance_method="reml")).coefficients["estimate"] - beta
    assert exact[0] == pytest.approx(change @ (x.T / (whole.fits.variance[0] + psi) @ x) @ change, rel=1e-6)
    monkeypatch.setattr(model_module, "MAX_EXACT_LEAVE_OUT", 0)
    weighted = x.T / (whole.fits.variance[0] + psi)
    change = np.linalg.solve(weighted[:, 1:] @ x[1:], weighted[:, 1:] @ y[1:]) - beta
    with_fixed_variance = summarise_fay_herriot(whole).areas["cooks_distance"][0]
    assert with_fixed_variance == pytest.approx(change @ weighted @ x @ change, rel=1e-6)


@pytest.mark.parametrize("name", ["log", "logit", "arcsine"])
@pytest.mark.parametrize(
    ("mean", "sd"), [(0.4, 0.1), (0.02, 0.08), (-0.1, 0.2), (1.55, 0.05), (1.8, 0.02), (0.3, 0.001), (0.7, 1.0)]
)
def test_bias_correction_is_the_integral(name, mean, sd):
    scale, kinks = SCALES[name], [z for z in (-mean / sd, (np.pi / 2 - mean) / sd) if abs(z) < 10]
    expected = integrate.quad(
        lambda z: scale.inverse(mean + sd * z) * stats.norm.pdf(z), -10, 10, points=kinks or None
    )[0]
    assert scale.expected(np.array([mean]), np.array([sd**2]))[0] == pytest.approx(expected, abs=1e-9)


def test_too_few_areas_and_collinear_covariates_are_refused():
    y, psi, x = areas(5)
    with pytest.raises(InputError, match="at least 7 areas"):
        fit(y[:6], psi[:6], x[:6])
    with pytest.raises(InputError, match="“x3” can be worked out from x2"):
        fit(y, psi, np.column_stack([x, 1 - x[:, 2]]))
    with pytest.raises(InputError, match="“x3” has the same value"):
        fit(y, psi, np.column_stack([x, np.full(30, 0.1)]))


def test_smoothing_of_rates_is_chiles_regression_with_its_delta(rng):
    n, p = rng.integers(40, 900, 120).astype(float), rng.uniform(0.05, 0.4, 120)
    variance = 6 * p * (1 - p) / n * rng.chisquare(8, 120) / 8
    z = np.column_stack([np.ones(120), p, n, p * n, np.sqrt(p), np.sqrt(n), np.sqrt(p * n)])
    expected = np.exp(z @ np.linalg.lstsq(z, np.log(variance), rcond=None)[0])
    found = smooth_rates(np.append(p, 0), np.append(variance, np.nan), np.append(n, 120))
    smoothed, n_eff = found.variance, found.n_eff
    np.testing.assert_allclose(smoothed[:-1], expected * variance.sum() / expected.sum(), rtol=1e-8)
    assert n_eff[-1] == pytest.approx(120 / 6, rel=0.15)
    assert smoothed[-1] > 0


@pytest.mark.parametrize("m", [8, 200])
def test_smoothing_brings_variances_nearer_the_truth(m, rng):
    n = rng.integers(20, 500, m).astype(float)
    truth = 900 / n
    raw = truth * rng.chisquare(3, m) / 3
    smoothed = smooth_amounts(rng.normal(size=m), raw, n, np.column_stack([np.ones(m), rng.normal(size=m)])).variance
    assert np.abs(np.log(smoothed / truth)).mean() < np.abs(np.log(raw / truth)).mean() / 2
