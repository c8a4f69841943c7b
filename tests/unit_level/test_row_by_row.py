"""Each fast path against a plain simulation of every census row."""

from functools import partial

import numpy as np
import pytest

from sae_core.survey.indicators import INDICATORS
from sae_core.unit_level.empirical_best import empirical_best, fast_empirical_best
from sae_core.unit_level.posterior import ClustersOnly, ell, hierarchical_bayes
from sae_core.unit_level.random_effects import WithClusters
from tests.unit_level.census import estimate, population, problem, tables

LINE = 900.0
SHAPES = ["median", "quantile_10", "gini", "quintile_share", "theil", "sen", "relative_median_gap"]
NAMES = ["poverty_rate", "mean", *SHAPES]


def indicator_of(name, incomes):
    """By the direct estimators' own formulas, but for the quantiles, which are interpolated."""
    indicator, incomes = INDICATORS[name], np.sort(incomes)
    if name in ("median", "quantile_10"):
        return np.quantile(incomes, 0.5 if name == "median" else 0.1)
    if indicator.is_additive:
        return indicator.unit_values(incomes, LINE).mean()
    return indicator.statistic(incomes / LINE, np.full(len(incomes), 1 / len(incomes)))[0]


def by_rows(incomes, area, names):
    """(draws, names, areas)"""
    return np.array(
        [[[indicator_of(name, row[area == d]) for d in np.unique(area)] for name in names] for row in incomes]
    )


def linear(fit, x):
    return np.column_stack([np.ones(len(x)), x]) @ fit.model.basis @ fit.fits.beta[0]


def agree(found, plain, names, column="estimate"):
    ours = np.array([found.areas[name][column] for name in names])
    noise = np.nanstd(plain, axis=0) / np.sqrt(len(plain))
    assert np.abs((ours - np.nanmean(plain, axis=0)) / noise).max() < 4.5


@pytest.mark.parametrize(("size", "keep"), [(40, False), (40, True), (3000, False), (3000, True)])
def test_indicators_of_the_whole_distribution(size, keep, rng, monkeypatch):
    monkeypatch.setattr("sae_core.unit_level.census_predictor.CensusPredictor._most_units", 512)
    take = size // 4 if keep else 10
    sample, (x, area) = population(rng, areas=4, size=size, take=take)
    rest = ~((np.arange(len(area)) % size < take) & (area < 3) & keep)
    fit, found = estimate(sample, (x[rest], area[rest]), LINE, "log", rng=rng, indicators=NAMES, keep=keep)
    fits, draws = fit.fits, 200
    sd = np.sqrt(fits.sigma2_u[0] * (1 - np.append(fits.gamma[0], 0)))
    effects = np.append(fits.effects[0], 0) + sd * rng.normal(size=(draws, 4))
    incomes = np.exp(linear(fit, x) + effects[:, area] + np.sqrt(fits.sigma2_e) * rng.normal(size=(draws, len(x))))
    if keep:
        incomes[:, ~rest] = sample[2]
    agree(found, by_rows(incomes, area, NAMES), NAMES)


@pytest.mark.parametrize("size", [60, 2000])
@pytest.mark.thorough
def test_their_mse_against_a_bootstrap_that_draws_whole_censuses(size, rng, monkeypatch):
    """The plain estimator is this one, which the test above checks."""
    monkeypatch.setattr("sae_core.unit_level.census_predictor.CensusPredictor._most_units", 512)
    monkeypatch.setattr("sae_core.unit_level.census_predictor._SIMULATED_UNITS", 1)
    monkeypatch.setattr("sae_core.unit_level.census_predictor._LATTICE_UNITS", 1)
    names, (sample, (x, area)) = ["median", "gini"], population(rng, areas=12, size=size, take=30)
    fit, found = estimate(sample, (x, area), LINE, "log", rng=rng, indicators=names, replicates=400)
    sd_u, sd_e, squares = np.sqrt(fit.fits.sigma2_u), np.sqrt(fit.fits.sigma2_e), []
    for _ in range(60):
        u = sd_u * rng.normal(size=12)
        census, incomes = (
            np.exp(linear(fit, own) + u[at] + sd_e * rng.normal(size=len(at))) for own, at in ((x, area), sample[:2])
        )
        again = estimate((*sample[:2], incomes), (x, area), LINE, "log", rng=rng, indicators=names)[1]
        errors = np.array([again.areas[name]["estimate"] for name in names]) - by_rows([census], area, names)[0]
        squares.append(np.mean(errors**2 / [found.areas[name]["mse"] for name in names], axis=1))
    assert np.all(np.abs(np.mean(squares, axis=0) - 1) < 3.5 * np.std(squares, axis=0) / np.sqrt(60) + 0.05)


def test_the_mse_of_eb_with_its_sample_kept(rng):
    sample, (x, area) = population(rng, size=30, take=15)
    rest, draws = (np.arange(len(area)) % 30 >= 15) | (area == 11), 3000
    fit, found = estimate(sample, (x[rest], area[rest]), LINE, "log", rng=rng, replicates=draws, keep=True)
    y = linear(fit, x) + (np.sqrt(fit.fits.sigma2_u) * rng.normal(size=(draws, 12)))[:, area]
    y += np.sqrt(fit.fits.sigma2_e) * rng.normal(size=y.shape)
    again = fit.model.fit(y[:, ~rest])
    effects, gamma = (np.pad(part, [(0, 0), (0, 1)])[:, area] for part in (again.effects, again.gamma))
    mean = again.beta @ fit.model.basis.T @ np.column_stack([np.ones(len(x)), x]).T + effects
    predicted = np.exp(mean + (again.sigma2_e[:, None] + again.sigma2_u[:, None] * (1 - gamma)) / 2)
    errors = ((predicted - np.exp(y)) * rest).reshape(draws, 12, 30).mean(axis=2)
    assert np.mean(found.areas["mean"]["mse"] / np.mean(errors**2, axis=0)) == pytest.approx(1, abs=0.05)


def test_variance_classes_and_clusters_against_each_rows_own_variance(rng):
    sample, (x, area) = population(rng)
    scales = rng.uniform(0.3, 3, len(sample[1])), rng.uniform(0.3, 3, len(area))
    clusters = np.arange(len(sample[1])) // 5
    sample = *sample[:2], sample[2] * np.exp(0.3 * rng.normal(size=clusters.max() + 1))[clusters]
    options = {"scales": scales, "structure": partial(WithClusters, clusters=clusters)}
    found = estimate(sample, (x, area), LINE, "log", rng=rng, **options)[1]
    summary, own = found.structure.summary(), found.structure.summary().areas.reindex(range(12), fill_value=0)
    mean = (
        np.column_stack([np.ones(len(x)), x]) @ summary.coefficients["estimate"] + own["area_effect"].to_numpy()[area]
    )
    variance = (
        summary.sigma2_e * scales[1]
        + summary.measures["sigma2_v"]
        + summary.sigma2_u * (1 - own["gamma"].to_numpy())[area]
    )
    expected = np.exp(mean + variance / 2).reshape(12, -1).mean(axis=1)
    np.testing.assert_allclose(found.areas["mean"]["estimate"], expected, rtol=1e-4)


@pytest.mark.parametrize("resampled", [False, True])
def test_ell(resampled, rng):
    (own, at, income), (x, area) = population(rng, areas=6, size=60, take=40)
    sample = own, at, income * np.exp(0.5 * rng.exponential(size=len(at)))
    names, draws = ["poverty_rate", "mean", "gini"], 600
    posed = problem(sample, (x, area), LINE, "log", names, structure=partial(ClustersOnly, clusters=None))
    found = tables(posed, ell(posed, cluster_people=None, resampled=resampled, rng=rng, draws=6000))
    fit, fits = posed.fit, posed.fit.fits
    marginal = fit.y - linear(fit, own)
    of_areas = np.bincount(at, marginal) / np.bincount(at)

    def drawn(residuals, variance, shape):
        standard = (
            rng.choice((residuals - residuals.mean()) / residuals.std(), shape) if resampled else rng.normal(size=shape)
        )
        return np.sqrt(variance) * standard

    beta = rng.multivariate_normal(fits.beta[0], fits.covariance[0], draws) @ fit.model.basis.T
    y = beta @ np.column_stack([np.ones(len(x)), x]).T + drawn(of_areas, fits.sigma2_u, (draws, 6))[:, area]
    plain = by_rows(np.exp(y + drawn(marginal - of_areas[at], fits.sigma2_e, y.shape)), area, names)
    agree(found, plain, names)
    agree(found, (plain - plain.mean(axis=0)) ** 2, names, "mse")


def test_hierarchical_bayes_against_a_gibbs_sampler(rng):
    sample, (x, area) = population(rng, areas=9, size=40, take=8)
    posed = problem(sample, (x, area), LINE, "log", ["poverty_rate"])
    found = tables(posed, hierarchical_bayes(posed, rng=rng, draws=20_000)).areas["poverty_rate"]
    design, at, y = np.column_stack([np.ones(64), sample[0]]), sample[1], posed.fit.y
    inverse, census = np.linalg.inv(design.T @ design), np.column_stack([np.ones(len(x)), x])
    grid, root = np.linspace(0.0005, 0.9995, 1000), np.linalg.cholesky(inverse)
    u, sigma2, ratios, rates = np.zeros(9), 0.3, grid / (1 - grid), []
    ratio = 0.3
    for _ in range(12_000):
        beta = inverse @ design.T @ (y - u[at]) + np.sqrt(sigma2) * root @ rng.normal(size=3)
        precision = np.bincount(at, minlength=9) + 1 / ratio
        u = np.bincount(at, y - design @ beta, 9) / precision + np.sqrt(sigma2 / precision) * rng.normal(size=9)
        sigma2 = (np.sum((y - design @ beta - u[at]) ** 2) + u @ u / ratio) / rng.chisquare(64 + 9)
        density = -4.5 * np.log(ratios) - u @ u / (2 * sigma2 * ratios)
        mass = np.cumsum(np.exp(density - density.max()))
        ratio = ratios[np.searchsorted(mass, mass[-1] * rng.random())]
        rates.append(
            (census @ beta + u[area] + np.sqrt(sigma2) * rng.normal(size=len(x)) < np.log(LINE))
            .reshape(9, -1)
            .mean(axis=1)
        )
    np.testing.assert_allclose(found["estimate"], np.mean(rates, axis=0), atol=0.015)
    np.testing.assert_allclose(found["mse"], np.var(rates, axis=0), rtol=0.12)
    np.testing.assert_allclose(found[["lower", "upper"]].T, np.quantile(rates, [0.025, 0.975], axis=0), atol=0.04)


def test_fast_eb_is_eb_with_noise_that_its_mse_owns_up_to(rng):
    sample, census = population(rng, areas=60, size=300)
    posed, quiet = problem(sample, census, LINE, "log", ["poverty_rate"]), lambda share: None
    exact = empirical_best(posed, rng=np.random.default_rng(1), replicates=50)
    few, many = (
        fast_empirical_best(posed, units=20, draws=draws, rng=np.random.default_rng(1), replicates=50, progress=quiet)
        for draws in (2, 1000)
    )
    np.testing.assert_allclose(many.estimates, exact.estimates, atol=0.02)
    assert few.mse.mean() - exact.mse.mean() == pytest.approx(np.mean((few.estimates - exact.estimates) ** 2))


def test_the_wider_cells_of_a_large_census_leave_the_mse_alone(rng, monkeypatch):
    sample, census = population(rng)
    posed = problem(sample, census, rng.choice([700.0, 900.0], len(census[1])), "log", size=rng.integers(1, 5, 1800))
    fine = empirical_best(posed, rng=np.random.default_rng(1), replicates=100)
    monkeypatch.setattr("sae_core.unit_level.census_predictor._MANY_CELLS", 0)
    wide = empirical_best(posed, rng=np.random.default_rng(1), replicates=100)
    assert len(posed.population.for_replicates(posed.scenario.conditional).cells.area) < 250
    np.testing.assert_array_equal(wide.estimates, fine.estimates)
    np.testing.assert_allclose(wide.mse, fine.mse, rtol=0.005)


def test_the_truth_is_the_same_whether_interpolated_or_not(rng):
    posed = problem(*population(rng), LINE, "log")
    few, many = (empirical_best(posed, rng=np.random.default_rng(1), replicates=count).replicates for count in (5, 150))
    np.testing.assert_allclose(many.truth[:5], few.truth, rtol=1e-6)
