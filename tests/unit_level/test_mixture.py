"""The mixture of nested-error models, against dense textbook forms and a known truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special, stats

from sae_core.problems import InputError
from sae_core.unit_level.empirical_best import empirical_best
from sae_core.unit_level.mixture import Mixture
from tests.unit_level.census import nested_model
from tests.unit_level.failing_assumptions import GROUPS, INDICATORS, LINE, country


def parameters(structure):
    fits = structure.mixed
    return fits.shares[0], fits.beta[0] @ structure.model.basis.T, fits.sigma2_u[0], fits.sigma2_e[0]


def by_dense_matrices(structure, x, y, scale=1.0):
    """For one area and each group: the log of its share times its density, and its effect's mean and variance."""
    found = []
    for share, beta, sigma2_u, sigma2_e in zip(*parameters(structure), strict=True):
        v, residual = sigma2_u + sigma2_e * scale * np.eye(len(y)), y - beta[0] - x @ beta[1:]
        density = stats.multivariate_normal.logpdf(residual, cov=v) if len(y) else 0.0
        pull = sigma2_u * np.linalg.solve(v, np.ones(len(y)))
        found.append((np.log(share) + density, pull @ residual, sigma2_u * (1 - pull.sum())))
    return np.array(found).T


def test_it_recovers_the_groups(rng):
    drawn = country(rng, 400, 60, 25, outlying_share=0.2)
    structure = drawn.posed("mixture_eb").structure
    shares, beta, sigma2_u, sigma2_e = parameters(structure)
    assert shares[1] == approx(drawn.outlying[structure.sampled].mean(), abs=0.02)
    assert np.column_stack([beta, sigma2_u**0.5, sigma2_e**0.5]) == approx(GROUPS, abs=0.06)
    assert np.mean(structure.mixed.chances[0].argmax(axis=0) == drawn.outlying[structure.sampled]) > 0.97


def test_the_likelihood_and_the_chances_with_unequal_error_variances(rng):
    drawn = country(rng, 40, 30, 12, outlying_share=0.4)
    x, area, y = drawn.x[drawn.sampled], drawn.area[drawn.sampled], np.log(drawn.income[drawn.sampled])
    model, codes = nested_model(x, area, scale := rng.uniform(0.7, 1.4, len(y)))
    structure = Mixture(model, y, codes, 2)
    logs = np.array(
        [by_dense_matrices(structure, x[at], y[at], scale[at])[0] for at in area == codes.to_numpy()[:, None]]
    )
    assert structure.summary().measures["log_likelihood"] == approx(special.logsumexp(logs, axis=1).sum())
    assert approx(special.softmax(logs, axis=1)) == structure.mixed.chances[0].T


def test_groups_far_apart_get_their_own_reml_fits(rng):
    area, x = np.arange(1200) // 20, rng.normal(size=(1200, 2))
    y = x @ [0.3, 0.1] + 0.3 * rng.normal(size=60)[area] + np.where(area < 40, 0.5, 2.0) * rng.normal(size=1200)
    model, codes = nested_model(x, area)
    _, beta, sigma2_u, sigma2_e = parameters(Mixture(model, y, codes))
    for group, rows in enumerate((area < 40, area >= 40)):
        own = nested_model(x[rows], area[rows])[0]
        alone = own.fit(y[None, rows])
        assert beta[group] == approx(own.basis @ alone.beta[0], abs=0.002)
        assert (sigma2_u[group], sigma2_e[group]) == approx((alone.sigma2_u[0], alone.sigma2_e[0]), rel=0.02)


def test_without_outlying_areas_it_is_ordinary_eb(rng):
    drawn = country(rng, 60, 100, 20)
    posed = [drawn.posed(method) for method in ("mixture_eb", "eb")]
    ours, plain = (empirical_best(each, rng=np.random.default_rng(1), replicates=40) for each in posed)
    assert posed[0].structure.choices == {"groups": "1"}
    assert (ours.estimates == plain.estimates).all()
    assert (ours.interval == plain.interval).all()


@pytest.mark.parametrize("keep", [False, True])
def test_the_predictor_against_every_census_row(rng, keep):
    drawn = country(rng, 30, 60, 6, outlying_share=0.4)
    posed = drawn.posed("mixture_eb", INDICATORS, keep=keep, groups=2)
    found, structure = empirical_best(posed, rng=rng, replicates=0).estimates, posed.structure
    _, beta, _, sigma2_e = parameters(structure)
    in_doubt = structure.sampled[np.abs(structure.mixed.chances[0, 0] - 0.5).argmin()]
    for area in (0, in_doubt):
        x, income, sampled = (part[drawn.area == area] for part in (drawn.x, drawn.income, drawn.sampled))
        logs, effect, unknown = by_dense_matrices(structure, x[sampled], np.log(income[sampled]))
        chances, mean = special.softmax(logs), beta[:, :1] + beta[:, 1:] @ x.T + effect[:, None]
        assert chances.min() > 0.2
        variance, kept = (sigma2_e + unknown)[:, None], sampled & keep
        rate = np.where(kept, income < LINE, chances @ stats.norm.cdf(np.log(LINE), mean, variance**0.5)).mean()
        assert found[:2, area] == approx(
            [rate, np.where(kept, income, chances @ np.exp(mean + variance / 2)).mean()], rel=1e-4
        )
        group = rng.choice(2, 20_000, p=chances)
        noise = [
            np.sqrt(own[group, None]) * rng.normal(size=(len(group), n)) for own, n in ((unknown, 1), (sigma2_e, 60))
        ]
        simulated = np.where(kept, income, np.exp(mean[group] + sum(noise)))
        slow = replace(drawn, area=np.arange(len(group)), income=simulated).truth(INDICATORS[2:])
        assert found[2:, area] == approx(slow.mean(axis=1), rel=0.012)


def test_a_larger_areas_gini_against_every_census_row(rng):
    drawn = country(rng, 30, 300, 10, outlying_share=0.4)
    posed = drawn.posed("mixture_eb", ["gini"], groups=2)
    given, (_, beta, _, sigma2_e) = posed.scenario.conditional, parameters(posed.structure)
    regions = replace(posed, population=posed.population.gathered(np.arange(30) // 10))
    found, slow = empirical_best(regions, rng=rng, replicates=40), []
    for _ in range(200):
        group = 1 * (rng.random(30) < given.chances[0, 1])
        effect = rng.normal(given.mean[0, group, range(30)], given.variance[0, group, range(30)] ** 0.5)
        own = group[drawn.area]
        logs = rng.normal(
            beta[own, 0] + np.sum(beta[own, 1:] * drawn.x, axis=1) + effect[drawn.area], sigma2_e[own] ** 0.5
        )
        slow.append(replace(drawn, area=drawn.area // 10, income=np.exp(logs)).truth(["gini"]))
    assert found.estimates == approx(np.mean(slow, axis=0), abs=0.004)
    assert np.all(found.mse > np.var(slow, axis=0))  # it also holds the parameters' error
    assert np.abs(found.replicates.errors.mean(axis=0)).max() < 0.015


def test_it_beats_eb_and_its_intervals_cover(rng):
    errors, held, names = {"eb": [], "mixture_eb": []}, [], INDICATORS[:2]
    for drawn in (country(rng, 100, 600, 20, outlying_share=0.2) for _ in range(6)):
        truth = drawn.truth(names)
        for method, own in errors.items():
            found = empirical_best(drawn.posed(method, names), rng=rng, replicates=80 * (method != "eb"))
            own.append((found.estimates - truth)[0, np.arange(100) % 10 > 0])
        held.append((found.interval[0] <= truth) & (truth <= found.interval[1]))
    assert np.mean(np.square(errors["mixture_eb"])) < 0.75 * np.mean(np.square(errors["eb"]))
    assert 0.92 <= np.mean(held) <= 0.97


def test_one_wild_area_and_areas_of_repeated_values_are_no_groups(rng):
    area, x = np.arange(600) // 20, rng.normal(size=(600, 1))
    y, (model, codes) = 0.2 * rng.normal(size=30)[area] + rng.normal(size=600), nested_model(x, area)
    for odd in (np.where(area == 3, 30 * y, y), np.where(area < 8, 0.0, y)):
        structure = Mixture(model, odd, codes)
        assert structure.mixed.chances.sum(axis=2).min() >= 4.5
        assert structure.mixed.sigma2_e.min() > 0.1
    with pytest.raises(InputError, match="does not support 2 groups"):
        Mixture(nested_model(x[:160], area[:160])[0], y[:160], pd.RangeIndex(8), 2)


def test_a_category_that_one_group_lacks_takes_the_pooled_coefficient(rng):
    area = np.arange(1200) // 20
    x = np.column_stack([rng.normal(size=1200), (rng.random(1200) < 0.3) & (area < 45)])
    y = x @ [0.3, 1.0] + 0.1 * rng.normal(size=60)[area] + np.where(area < 45, 0.3, 1.5) * rng.normal(size=1200)
    model, codes = nested_model(x, area)
    assert parameters(Mixture(model, y, codes))[1][:, 2] == approx([1, 1], abs=0.15)
