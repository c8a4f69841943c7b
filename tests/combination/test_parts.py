"""The combined estimator's parts against dense textbook formulas, statsmodels and closed forms."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

from sae_core.combination import scores, shrinkage
from sae_core.combination.area_part import LOGIT, fit_to_direct
from sae_core.combination.average import Average
from sae_core.combination.sample import Part, Sample
from sae_core.combination.scores import Staircase, fit_within_areas, normal_scores
from sae_core.combination.shrinkage import ShrinkageModel


@pytest.fixture
def areas(rng):
    covariates = pd.DataFrame(rng.uniform(size=(30, 3)) * [1, 1e6, 1e-3], columns=list("abc"))
    regions, noise = pd.Series(np.arange(30) % 4), rng.uniform(0.02, 0.3, 30)
    y = covariates["a"] + 0.3 * regions + rng.normal(size=30) * np.sqrt(0.05 + noise)
    return covariates, regions, np.arange(30) < 26, y.to_numpy(), noise


def test_the_posterior_is_that_of_the_dense_normal_model(areas):
    covariates, regions, sampled, y, noise = areas
    fitted = ShrinkageModel(covariates, regions, sampled).fit(y, noise)

    z = ((covariates - covariates[sampled].mean()) / covariates[sampled].std(ddof=0)).to_numpy()
    rough = 1 / (noise + np.median(noise[sampled]))[sampled]
    level = np.average(y[sampled], weights=rough)
    spread, seen = np.sqrt(np.average((y[sampled] - level) ** 2, weights=rough)), y[sampled] - level
    same_region, weights, means, squares = np.equal.outer(regions.to_numpy(), regions.to_numpy()), [], [], []
    for area_sd, of_x, of_region in product(shrinkage._AREA_SDS, shrinkage._PRIOR_SDS, shrinkage._PRIOR_SDS):
        prior = spread**2 * (1e6 + of_x**2 * z @ z.T / 3 + of_region**2 * same_region + area_sd**2 * np.eye(30))
        total = prior[sampled][:, sampled] + np.diag(noise[sampled])
        gain = np.linalg.solve(total, prior[sampled]).T
        weights.append(np.exp(-(np.linalg.slogdet(total)[1] + seen @ np.linalg.solve(total, seen)) / 2) * area_sd**0.5)
        means.append(gain @ seen)
        squares.append(means[-1] ** 2 + np.diag(prior - gain @ prior[sampled]))
    mean, square = (np.average(each, axis=0, weights=weights) for each in (means, squares))
    assert fitted.mean == pytest.approx(level + mean, abs=1e-4)
    assert fitted.variance == pytest.approx(square - mean**2, rel=1e-3)

    coefficients = fitted.summary(covariates.index).coefficients.set_index("term")["estimate"]
    given = np.column_stack([np.ones(30), covariates, pd.get_dummies(regions)])
    assert given @ coefficients == pytest.approx(fitted.synthetic)


def test_a_far_covariate_widens_the_interval_and_hardly_moves_the_estimate(areas):
    covariates, regions, sampled, y, noise = areas
    fits = []
    for value in (1.5, 50.0):
        covariates.loc[29, "a"] = value
        fits.append(ShrinkageModel(covariates, regions, sampled).fit(y, noise))
    assert fits[1].mean == pytest.approx(fits[0].mean)
    assert fits[1].extrapolation[29] > 100 * fits[1].variance[29]
    assert not fits[1].extrapolation[:29].any()


def test_the_regression_within_areas_is_statsmodels_reml(rng, monkeypatch):
    monkeypatch.setattr(scores, "_RIDGE", 1e-9)
    psu, rows = np.repeat(np.arange(120), 6), np.arange(720)
    area, x, ones = psu // 10, rng.normal(size=(720, 2)), np.ones(720)
    y = x @ [0.5, -0.2] + rng.normal(size=12)[area] + 0.4 * rng.normal(size=120)[psu] + rng.normal(size=720)
    ours = fit_within_areas(Sample(areas=12, area=area, psu=psu, household=rows, weight=ones, size=ones), y, x)
    theirs = sm.MixedLM(y, np.column_stack([x, np.eye(12)[area]]), psu).fit(reml=True)
    assert ours.beta == pytest.approx(theirs.fe_params[:2], rel=1e-3)
    # The two coefficients' degrees of freedom are not taken from the 708.
    assert (ours.psu_variance, ours.error_variance) == pytest.approx((theirs.cov_re[0, 0], theirs.scale), rel=1e-2)


def test_repeating_every_household_changes_no_variance(rng):
    psu, rows, ones = np.repeat(np.arange(60), 5), np.arange(300), np.ones(300)
    x = rng.normal(size=(300, 1))
    y = x[:, 0] + 0.5 * rng.normal(size=60)[psu] + rng.normal(size=300)
    fits = []
    for own in (rows, rows.repeat(4)):
        sample = Sample(areas=6, area=psu[own] // 10, psu=psu[own], household=own, weight=ones[own], size=ones[own])
        fits.append(fit_within_areas(sample, y[own], x[own]))
    assert fits[1].psu_precision == pytest.approx(fits[0].psu_precision, rel=1e-5)
    assert fits[1].covariance == pytest.approx(fits[0].covariance, rel=1e-5)


def test_the_staircase_gives_the_lognormals_closed_forms():
    income = np.exp(stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000))
    ranked, centres, line = normal_scores(income), np.array([-1.0, 0.0, 0.7]), 0.5
    rate = Staircase(ranked, 1.0 * (income < line)).expectation(0.8)(centres)
    assert rate == pytest.approx(special.ndtr((np.log(line) - centres) / 0.8), abs=1e-4)
    assert Staircase(ranked, income).expectation(0.8)(centres) == pytest.approx(np.exp(centres + 0.32), rel=5e-3)


def test_the_binomial_model_covers_rare_rates_with_many_zeros(rng):
    covered, errors = [], []
    for _ in range(8):
        x, n = pd.DataFrame({"x": rng.normal(size=120)}), rng.integers(15, 120, 120)
        truth = special.expit(-3.3 + 0.5 * x["x"].to_numpy() + 0.4 * rng.normal(size=120))
        direct = rng.binomial(n, truth) / n
        part = fit_to_direct(ShrinkageModel(x, pd.Series(0, x.index), n > 0), LOGIT, direct, 1 / n)
        covered.append((part.lower < truth) & (truth < part.upper))
        errors.append([part.estimate - truth, direct - truth])
    model, direct = np.concatenate(errors, axis=1)
    assert 0.92 < np.mean(covered) < 0.98
    assert abs(model.mean()) < 0.002
    assert model.std() < 0.7 * direct.std()


def test_disagreement_widens_the_interval_and_the_draws_have_its_mse(areas, rng):
    covariates, regions, sampled, y, noise = areas
    fitted = ShrinkageModel(covariates, regions, sampled).fit(y, noise)

    def part(estimate):
        return Part(
            estimate=np.full(30, estimate),
            lower=np.full(30, estimate - 4),
            upper=np.full(30, estimate + 4),
            posterior=fitted,
        )

    apart = Average(part(24.0), part(14.0))
    assert apart.estimate == pytest.approx(21)
    assert apart.mse - Average(part(24.0), part(24.0)).mse == pytest.approx(0.21 * 100)
    draws = apart.draws(y, rng)
    assert draws.mse == pytest.approx(apart.mse)
    correlations = np.corrcoef(Average(part(24.0)).draws(y, rng).errors.T)
    assert correlations[26, 2] > correlations[26, 1] + 0.05  # areas 2 and 26 share a region


@pytest.mark.parametrize("seed", range(4))
def test_rare_rates_from_thin_samples_add_up_to_their_direct_estimates(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=800)
    direct = rng.binomial(8, special.expit(-4.7 + 0.4 * x + 1.2 * rng.normal(size=800))) / 8
    model = ShrinkageModel(pd.DataFrame({"x": x}), pd.Series(np.zeros(800)), np.ones(800, dtype=bool))
    fitted = fit_to_direct(model, LOGIT, direct, np.full(800, 1 / 8))
    assert fitted.estimate.mean() == pytest.approx(direct.mean(), rel=0.05)
