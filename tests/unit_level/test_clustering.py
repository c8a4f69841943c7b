"""Errors in samples of PSUs and households, against known truth."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

from sae_core.unit_level.clustering import Nesting, fit_clustering
from sae_core.unit_level.empirical_best import empirical_best
from sae_core.unit_level.informative import Informative
from sae_core.unit_level.logistic import LogisticModel
from sae_core.unit_level.logistic_prediction import logistic_estimates
from sae_core.unit_level.mixture import Mixture
from sae_core.unit_level.posterior import hierarchical_bayes
from sae_core.unit_level.random_effects import OneFold, Weighted, WithClusters, WithinLarger
from tests.unit_level.census import nested_model, problem

AREAS, LINE = 120, 17.0
BLOCK = np.repeat(np.arange(60 * AREAS), 10)
AREA = BLOCK // 60


def country(rng, sd_block=0.3):
    """A sample of people from 3 blocks of 6 households an area, the census of households, and the true rates."""
    x, size = rng.normal(size=(len(BLOCK), 1)), rng.integers(1, 6, len(BLOCK))
    effects = 0.2 * rng.normal(size=AREAS)[AREA] + sd_block * rng.normal(size=60 * AREAS)[BLOCK]
    income = np.exp(3 + 0.3 * x[:, 0] + effects + 0.5 * rng.normal(size=len(AREA)))
    homes = np.flatnonzero((BLOCK % 60 < 3) & (np.arange(len(BLOCK)) % 10 < 6))
    own = homes.repeat(size[homes])
    truth = np.bincount(AREA, size * (income < LINE)) / np.bincount(AREA, size)
    return (x[own], AREA[own], income[own]), Nesting(BLOCK[own], own), x, size, truth


def test_the_variances_of_a_known_model(rng):
    household = np.repeat(np.arange(12_000), rng.integers(1, 6, 12_000))
    psu, area, x = household // 8, household // 40, rng.normal(size=(len(household), 2))
    x[:, 0] = x[np.searchsorted(household, household), 0]
    parts = ((0.3, area), (0.4, psu), (0.7, household), (0.5, np.arange(len(psu))))
    y = x @ [1, -1] + sum(sd * rng.normal(size=group.max() + 1)[group] for sd, group in parts)
    found = fit_clustering(nested_model(x, area)[0], y, Nesting(psu, household))
    assert found.psu_correlation == pytest.approx(0.16 / 0.9, abs=0.025)
    assert found.household_correlation == pytest.approx(0.65 / 0.9, abs=0.015)
    assert found.sigma2_u == pytest.approx(0.09, abs=0.025)
    scores = found.scores(rng, 40)
    assert scores.var() == pytest.approx(1, abs=0.02)
    sums = np.array([np.bincount(psu, row) for row in scores])
    assert np.mean(np.sum(sums**2, axis=1)) / len(psu) == pytest.approx(found.design_effect, rel=0.03)


@pytest.mark.parametrize("psu", ["rows", "areas", "meaningless"])
def test_independent_rows_need_no_clustering(psu, rng):
    rows = np.arange(20_000)
    x, area = rng.normal(size=len(rows)), rows // 100
    nesting = Nesting({"rows": rows, "areas": area, "meaningless": rows // 3}[psu], rows)
    assert fit_clustering(nested_model(x, area)[0], x + rng.normal(size=len(rows)), nesting) is None


def structure_of(name, nesting):
    weights = np.random.default_rng(0).uniform(1, 2, 60 * AREAS)[nesting.psu]
    return {
        "pseudo_eb": partial(Weighted, weights=weights),
        "informative_eb": partial(Informative, weights=weights),
        "mixture_eb": partial(Mixture, groups=2),
        "two_fold": partial(WithClusters, clusters=nesting.psu),
        "regions": partial(WithinLarger, larger=pd.Series(np.arange(AREAS) // 10)),
    }.get(name, OneFold)


@pytest.mark.parametrize(
    "name", ["census_eb", "pseudo_eb", "informative_eb", "mixture_eb", "two_fold", "regions", "hb", "logistic"]
)
def test_the_mse_of_a_clustered_file_of_people_is_the_true_one(name, rng):
    squares, mse = [], []
    for _ in range(4):
        sample, nesting, x, size, truth = country(rng)
        plain = problem(
            sample, (x, AREA), LINE, "log", ["poverty_rate"], size=size, structure=structure_of(name, nesting)
        )
        posed = replace(plain, nesting=nesting)
        if name == "logistic":
            y, linear = 1.0 * (sample[2] < LINE), posed.fit.model
            model = LogisticModel(np.column_stack([np.ones(len(y)), sample[0]]), sample[1], linear.names, 5)
            run = partial(logistic_estimates, model, model.fit(y), y, pd.RangeIndex(AREAS), posed.population.cells)
            estimates, found = run(
                predictor="eb", rng=rng, replicates=10, clustering=fit_clustering(linear, y, nesting)
            )
        elif name == "hb":
            found = hierarchical_bayes(posed, rng=np.random.default_rng(1), draws=60)
            estimates = hierarchical_bayes(plain, rng=np.random.default_rng(1), draws=60).estimates
            np.testing.assert_array_equal(found.estimates, estimates)
        else:
            found, estimates = (
                empirical_best(posed, rng=rng, replicates=10),
                empirical_best(plain, rng=rng, replicates=0).estimates,
            )
            np.testing.assert_array_equal(found.estimates, estimates)
        squares.append((estimates - truth) ** 2)
        mse.append(found.mse)
    assert np.mean(mse) / np.mean(squares) == pytest.approx(1, abs=0.2)
