"""EB under an informative design, against plain numerical forms and a known truth."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from sae_core.unit_level.empirical_best import empirical_best
from sae_core.unit_level.informative import Informative
from tests.unit_level.census import problem
from tests.unit_level.failing_assumptions import INDICATORS, LINE, WEIGHT_SLOPE, country


def weight_terms(drawn):
    return {term["term"]: term for term in drawn.posed("informative_eb").structure.details["weight_model"]}


def test_the_weight_model_is_a_poisson_regression_with_a_constant_for_each_area(rng):
    drawn = country(rng, 8, 200, 20, b=0.8)
    area, x, y = drawn.area[drawn.sampled] - 1, drawn.x[drawn.sampled], np.log(drawn.income[drawn.sampled])
    weights = drawn.weights / (np.bincount(area, drawn.weights) / np.bincount(area))[area]
    z = np.column_stack([y - y.mean(), x, np.eye(7)[area]])
    slopes = optimize.root(lambda own: z.T @ (weights - np.exp(z @ own)), np.zeros(10), tol=1e-12).x
    fitted = np.exp(z @ slopes)
    moves = np.linalg.solve((z.T * fitted) @ z, (z.T * (weights - fitted)) @ np.eye(7)[area])
    terms = weight_terms(drawn).values()
    assert [term["estimate"] for term in terms] == approx(slopes[:3], abs=1e-5)
    assert [term["se"] for term in terms] == approx(np.sqrt(np.sum(moves**2, axis=1) * 7 / 6)[:3], rel=1e-3)


def test_it_recovers_the_weight_model(rng):
    terms = weight_terms(country(rng, 100, 400, 30, b=0.8)).values()
    assert [term["estimate"] for term in terms] == approx([0.8, WEIGHT_SLOPE, 0], abs=0.035)


def test_its_test_allows_for_clusters_that_share_a_weight_and_an_income(rng):
    area, cluster, x = np.arange(800) // 20, np.arange(800) // 10, rng.normal(size=(800, 1))
    model = problem((x, area, rng.random(800)), (x, area), LINE, "log").fit.model
    found = []
    for _ in range(150):
        y, weights = rng.normal(size=80)[cluster] + 0.3 * rng.normal(size=800), rng.uniform(1, 3, 80)[cluster]
        found.append(Informative(model, y, range(40), weights).details["weight_model"][0]["p_value"])
    assert np.mean(np.array(found) < 0.05) < 0.13  # rows taken as independent give over a half


@pytest.mark.parametrize("keep", [False, True])
@pytest.mark.parametrize("slope", [0.0, 0.5])
def test_weights_that_do_not_depend_on_income_give_ordinary_eb(rng, keep, slope):
    drawn = country(rng, 12, 600, 20)
    drawn = replace(drawn, weights=((1 + drawn.area) * np.exp(slope * drawn.x[:, 0]))[drawn.sampled])
    posed = [drawn.posed(method, ["poverty_gap", "mean"], keep=keep) for method in ("informative_eb", "eb")]
    ours, plain = (empirical_best(each, rng=np.random.default_rng(1), replicates=10) for each in posed)
    assert ours.estimates == approx(plain.estimates, rel=1e-5)
    assert ours.mse == approx(plain.mse, rel=1e-4)
    assert posed[0].structure.summary().measures["informative_p_value"] > 0.05


@pytest.mark.parametrize("keep", [False, True])
def test_the_predictor_against_bayes_rule_on_a_grid(rng, keep):
    """The population's density is the sample's times E(w | y), and that of the units left out, times E(w | y) - 1."""
    drawn = country(rng, 6, 40, 8, b=0.6)
    posed = drawn.posed("informative_eb", INDICATORS, keep=keep)
    found, fits, terms = (
        empirical_best(posed, rng=rng, replicates=0).estimates,
        posed.structure.fits,
        weight_terms(drawn),
    )
    (b, *a), beta = (term["estimate"] for term in terms.values()), posed.fit.model.basis @ fits.beta[0]
    here, place, sd = drawn.area == 2, posed.structure.sampled.get_loc(2), np.sqrt(fits.sigma2_e[0])
    x, kept = drawn.x[here], drawn.sampled[here] & keep
    errors = np.linspace(-7, 7, 2801) * sd
    of_sample = stats.norm.pdf(errors, scale=sd)
    of_sample /= of_sample.sum()
    weights = np.exp((x @ a + b * x @ beta[1:])[:, None] + b * errors)
    weights *= np.sum(1 / (weights @ of_sample)) / drawn.sampled[here].sum()
    density = np.maximum(weights - keep, 0) * of_sample
    draws = 40_000
    effects = rng.normal(fits.effects[0, place], np.sqrt(fits.sigma2_u[0] * (1 - fits.gamma[0, place])), draws)
    own = np.column_stack([rng.choice(errors, draws, p=row / row.sum()) for row in density])
    income = np.where(kept, drawn.income[here], np.exp(beta[0] + x @ beta[1:] + effects[:, None] + own))
    slow = replace(drawn, area=np.arange(draws), income=income).truth(INDICATORS).mean(axis=1)
    assert found[:2, 2] == approx(slow[:2], rel=0.005)
    assert found[2:, 2] == approx(slow[2:], rel=0.012)  # simulated on our side too


@pytest.mark.parametrize(("keep", "size"), [(False, 600), (True, 100)])
def test_it_removes_the_bias_and_its_intervals_cover(rng, keep, size):
    errors, held = {"eb": [], "pseudo_eb": [], "informative_eb": []}, []
    for drawn in (country(rng, 100, size, 20, b=0.8) for _ in range(6)):
        truth = drawn.truth(["poverty_rate"])
        for method, own in errors.items():
            found = empirical_best(
                drawn.posed(method, keep=keep), rng=rng, replicates=50 * (method == "informative_eb")
            )
            own.append(found.estimates - truth)
        held.append((found.interval[0] <= truth) & (truth <= found.interval[1]))
    assert abs(np.mean(errors["informative_eb"])) < 0.1 * np.mean(errors["eb"])
    assert np.mean(np.square(errors["informative_eb"])) < np.mean(np.square(errors["pseudo_eb"]))
    assert 0.92 <= np.mean(held) <= 0.97


def test_a_replicates_direct_estimates_use_its_own_weights(rng):
    drawn = country(rng, 30, 600, 60, b=0.8)
    posed = partial(replace, weights=drawn.weights, lines={None: np.full(len(drawn.weights), LINE)})
    found = empirical_best(posed(drawn.posed("informative_eb", transformation="box_cox")), rng=rng, replicates=20)
    assert np.nanmean(found.replicates.direct - found.replicates.truth) == approx(0, abs=0.02)  # unweighted: 0.11
    assert np.mean(found.replicates.errors) == approx(0, abs=0.01)
