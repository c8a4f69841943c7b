import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

from sae_core.problems import InputError
from sae_core.survey.indicators import INDICATORS, indicator_named
from sae_core.unit_level import nested_error
from sae_core.unit_level.fitting import fit_unit_model
from sae_core.unit_level.quantities import Quantity
from sae_core.unit_level.transformation_choice import CANDIDATES, best_trial, try_transformation
from sae_core.unit_level.transformations import BoxCox, OrderedQuantile, ShiftedLog, Untransformed
from tests.unit_level.census import ALL, estimate, nested_model, population, problem


def test_reml_agrees_with_the_dense_textbook_form(rng):
    (x, area, income), _ = population(rng, take=6)
    keep = rng.random(len(area)) < 0.8
    x, area, y = x[keep], area[keep], np.log(income[keep])
    design, same = np.column_stack([np.ones(len(y)), x]), area[:, None] == area

    def deviance(log_variances):
        v = np.exp(log_variances[0]) * same + np.exp(log_variances[1]) * np.eye(len(y))
        inverse = np.linalg.inv(v)
        information = design.T @ inverse @ design
        residual = y - design @ np.linalg.solve(information, design.T @ inverse @ y)
        return np.linalg.slogdet(v)[1] + np.linalg.slogdet(information)[1] + residual @ inverse @ residual

    best = optimize.minimize(deviance, [-2, -1], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})
    fits = nested_model(x, area)[0].fit(y[None])
    np.testing.assert_allclose([fits.sigma2_u[0], fits.sigma2_e[0]], np.exp(best.x), rtol=1e-5)
    assert fits.log_likelihood[0] == pytest.approx(-0.5 * (best.fun + (len(y) - 3) * np.log(2 * np.pi)))


def test_cooks_distance_is_the_refit_without_the_area(rng, monkeypatch):
    (x, area, income), _ = population(rng, areas=80, size=10, take=8)
    y, (model, codes) = np.log(income), nested_model(x, area)
    fits, rest = model.fit(y[None]), nested_model(x[area > 0], area[area > 0])[0]
    change = rest.basis @ rest.fit(y[None, area > 0]).beta[0] - model.basis @ fits.beta[0]
    exact = model.summary(fits, y, codes).areas["cooks_distance"]
    assert exact[0] == pytest.approx(change @ np.linalg.inv(model.basis @ fits.covariance[0] @ model.basis.T) @ change)
    monkeypatch.setattr(nested_error, "MAX_EXACT_LEAVE_OUT", 0)
    np.testing.assert_allclose(model.summary(fits, y, codes).areas["cooks_distance"], exact, rtol=0.15, atol=0.005)


SAMPLE = np.round(np.random.default_rng(0).lognormal(7, 0.8, 500) - 200).clip(0)
SCALES = {
    "none": (Untransformed(1000, 1200), lambda t: t, 1100.0, 600.0),
    "log": (ShiftedLog(150.0, 7, 1.4), lambda t: np.exp(t) - 150, 7.0, 0.6),
    "box_cox": (BoxCox(0.4, 1.0, 1e6, 40, 24), lambda t: np.maximum(1 + 0.4 * t, 0) ** 2.5 - 1, 38.0, 11.0),
    "ordered_quantile": (
        OrderedQuantile(np.sort(SAMPLE)),
        lambda t: np.quantile(SAMPLE, special.ndtr(t), method="inverted_cdf"),
        -0.3,
        0.8,
    ),
}


@pytest.mark.parametrize("name", SCALES)
@pytest.mark.parametrize("indicator", [*ALL, "fgt_0.5", "fgt_3"])
@pytest.mark.parametrize("power", [1, 2])
def test_moments_are_the_integrals(name, indicator, power):
    transformation, inverse, mean, sd = SCALES[name]
    z = np.linspace(-9, 9, 400_001)
    values = indicator_named(indicator).unit_values(inverse(mean + sd * z), np.array([700.0]))
    ours = transformation.moment(
        Quantity(indicator_named(indicator)), power, np.array([mean]), np.array([sd**2]), np.array([700.0])
    )
    assert ours[0] == pytest.approx(np.average(values**power, weights=stats.norm.pdf(z)), rel=5e-4)


@pytest.mark.parametrize("transformation", [*CANDIDATES, "box_cox"])
def test_cells_agree_with_every_row_predicted_alone(transformation, rng):
    sample, (x, area) = population(rng)
    size, line = rng.integers(1, 7, len(area)), rng.choice([700.0, 900.0], len(area))
    fit, found = estimate(sample, (x, area), line, transformation, rng=rng, size=size)
    fits = fit.fits
    mean = (
        np.column_stack([np.ones(len(x)), x]) @ fit.model.basis @ fit.fits.beta[0] + np.append(fits.effects[0], 0)[area]
    )
    variance = fits.sigma2_e[0] + fits.sigma2_u[0] * (1 - np.append(fits.gamma[0], 0))[area]
    for name in ALL:
        by_row = fit.transformation.moment(Quantity(INDICATORS[name]), 1, mean, variance, line)
        expected = np.bincount(area, size * by_row) / np.bincount(area, size)
        np.testing.assert_allclose(found.areas[name]["estimate"], expected, rtol=1e-4)


def test_counted_cells_are_the_same_as_their_rows(rng):
    sample, (x, area) = population(rng)
    count, size = rng.integers(0, 4, len(area)), rng.integers(1, 5, len(area))
    cells = problem(sample, (x, area), 700.0, "log", size=size, units=count).population.cells
    rows = problem(
        sample, (x.repeat(count, axis=0), area.repeat(count)), 700.0, "log", size=size.repeat(count)
    ).population.cells
    for field in ("people", "squared_sizes", "x", "spread"):
        np.testing.assert_allclose(getattr(cells, field), getattr(rows, field), atol=1e-12)


def test_mse_agrees_with_a_bootstrap_that_draws_whole_censuses(rng):
    sample, (x, area) = population(rng, size=40, take=15)
    size = rng.integers(1, 7, len(area))
    fit, found = estimate(sample, (x, area), 700.0, "log", rng=rng, replicates=3000, size=size)
    model, design, draws = fit.model, np.column_stack([np.ones(len(x)), x]), 3000
    u, sd = np.sqrt(fit.fits.sigma2_u[0]) * rng.normal(size=(draws, 12)), np.sqrt(fit.fits.sigma2_e[0])
    income = np.exp(design @ fit.model.basis @ fit.fits.beta[0] + u[:, area] + sd * rng.normal(size=(draws, len(x))))
    again = model.fit(model.x @ fit.fits.beta[0] + u[:, model.area] + sd * rng.normal(size=(draws, len(model.area))))
    padded = [np.pad(part, [(0, 0), (0, 1)])[:, area] for part in (again.effects, again.gamma)]
    mean = again.beta @ model.basis.T @ design.T + padded[0]
    variance = again.sigma2_e[:, None] + again.sigma2_u[:, None] * (1 - padded[1])
    averaging = (area[:, None] == np.arange(12)) * size[:, None] / np.bincount(area, size)
    for position, name in enumerate(ALL):
        indicator, line = INDICATORS[name], np.full(len(x), 700.0)
        errors = (
            fit.transformation.moment(Quantity(indicator), 1, mean, variance, line)
            - indicator.unit_values(income, line)
        ) @ averaging
        assert np.mean(found.areas[name]["mse"] / np.mean(errors**2, axis=0)) == pytest.approx(1, abs=0.05)
        kept = np.mean(found.replicates.errors[:, position] ** 2, axis=0)
        assert np.mean(kept / found.areas[name]["mse"]) == pytest.approx(1, abs=0.05)


@settings(max_examples=12)
@given(st.integers(0, 10_000), st.floats(1e-3, 1e4), st.sampled_from(CANDIDATES))
@pytest.mark.thorough
def test_the_currency_changes_no_rate(seed, factor, transformation):
    (x, area, income), census = population(np.random.default_rng(seed))
    rates = [
        estimate((x, area, income * k), census, 700.0 * k, transformation, rng=np.random.default_rng(1), replicates=5)[
            1
        ].areas["poverty_rate"]
        for k in (1.0, factor)
    ]
    pd.testing.assert_frame_equal(*rates, rtol=1e-4)
    assert rates[0]["estimate"].between(0, 1).all()


@pytest.mark.parametrize(
    ("to_income", "expected"),
    [
        (lambda t, rng: np.exp(7 + 0.6 * t), "log"),
        (lambda t, rng: np.exp(7 + 0.6 * t) - 600, "log_shift"),
        (lambda t, rng: np.exp(7 + 0.5 * np.sinh(t / 1.2)) * (t > -2.4), "ordered_quantile"),
    ],
)
def test_auto_finds_the_transformation_behind_the_data(to_income, expected, rng):
    (x, area, income), _ = population(rng, areas=41, size=500, take=500)
    income = to_income(stats.zscore(np.log(income)), rng)
    model, rate, line = (
        nested_model(x, area)[0],
        INDICATORS["poverty_rate"],
        np.full(len(income), np.quantile(income, 0.15)),
    )
    names = [name for name in CANDIDATES if name != "log" or income.min() > 0]
    trials = [try_transformation(fit_unit_model(model, income, name), Quantity(rate), income, line) for name in names]
    assert best_trial(trials, rate).transformation == expected


def test_the_log_refuses_zero_incomes(rng):
    (x, area, income), _ = population(rng)
    income[:3] = 0
    with pytest.raises(InputError, match=r"zero or negative in some rows \(3\)"):
        fit_unit_model(nested_model(x, area)[0], income, "log")
