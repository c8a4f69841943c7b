"""Inequality in censuses with a few very rich people, against a simulation of every row."""

from dataclasses import replace

import numpy as np
import pytest

from sae_core.unit_level.income_tail import placed_by_income
from tests.unit_level.census import estimate, problem

NAMES = ["gini", "theil", "quintile_share"]


@pytest.fixture(autouse=True)
def few_simulated_units(monkeypatch):
    monkeypatch.setattr("sae_core.unit_level.census_predictor.CensusPredictor._most_units", 512)


def sample(rng):
    area, x = np.repeat(np.arange(6), 100), rng.normal(size=(600, 1))
    return x, area, np.exp(x[:, 0] + 0.2 * rng.normal(size=6)[area] + 0.5 * rng.normal(size=600))


def row_by_row(fit, x, rng, size=None, draws=300):
    """The three indicators of each simulated census, in which the area's effect cancels."""
    slope, sd = (fit.model.basis @ fit.fits.beta[0])[1], np.sqrt(fit.fits.sigma2_e[0])
    incomes = np.exp(slope * x + sd * rng.normal(size=(draws, len(x))))
    incomes = np.sort(incomes if size is None else incomes.repeat(size, axis=1), axis=1)
    n, relative = incomes.shape[1], incomes / incomes.mean(axis=1, keepdims=True)
    gini = relative @ (2 * np.arange(n) + 1 - n) / n**2
    fifths = relative[:, -(n // 5) :].mean(axis=1) / relative[:, : n // 5].mean(axis=1)
    return np.array([gini, np.mean(relative * np.log(relative), axis=1), fifths])


def of_first_area(found, column="estimate"):
    return np.array([found.areas[name][column].iloc[0] for name in NAMES])


@pytest.mark.parametrize("rich", [1, 9, 10, 25])
@pytest.mark.parametrize("as_cells", [False, True])
def test_a_handful_of_the_rich_in_a_city(rich, as_cells, rng):
    values, counts = np.array([-0.4, 0.0, 0.5, 4.0]), np.array([3000, 4000, 3000 - rich, rich])
    x = values.repeat(counts)
    census, units = (values, counts * 1.0) if as_cells else (x, 1.0)
    census = census[:, None], np.zeros(len(census), int)
    fit, found = estimate(sample(rng), census, 1.0, "log", rng=rng, indicators=NAMES, units=units, replicates=300)
    plain = row_by_row(fit, x, rng)
    np.testing.assert_allclose(of_first_area(found), plain.mean(axis=1), rtol=0.012)
    assert (of_first_area(found, "mse") / plain.var(axis=1)).min() > 0.8


@pytest.mark.parametrize("seed", range(3))
def test_a_pareto_tail(seed):
    rng = np.random.default_rng(seed)
    x = rng.exponential(0.55, 20_000)
    fit, found = estimate(sample(rng), (x[:, None], np.zeros(len(x), int)), 1.0, "log", rng=rng, indicators=NAMES)
    np.testing.assert_allclose(of_first_area(found), row_by_row(fit, x, rng).mean(axis=1), rtol=0.015)


@pytest.mark.parametrize("households", [200, 201, 202])
def test_one_rich_person_among_large_households_in_a_village(households, rng):
    x, size = np.append(rng.normal(0, 0.3, households), 5.0), np.append(np.full(households, 5), 1)
    census = x[:, None], np.zeros(len(x), int)
    fit, found = estimate(sample(rng), census, 1.0, "log", rng=rng, indicators=NAMES[:2], size=size)
    found = [found.areas[name]["estimate"].iloc[0] for name in NAMES[:2]]
    np.testing.assert_allclose(found, row_by_row(fit, x, rng, size, 3000).mean(axis=1)[:2], rtol=0.04)


def test_a_larger_area_of_many_alike_is_as_unequal_as_its_rows(rng):
    x = rng.exponential(0.55, 20_000)
    posed = problem(sample(rng), (x[:, None], 10 + np.arange(len(x)) // 200), 1.0, "log", NAMES)
    whole = posed.population.gathered(np.zeros(100, int))
    given = posed.scenario.conditional
    found = whole.expected_others(replace(posed.scenario, conditional=given.given(given.mean)), rng)[:, 0]
    np.testing.assert_allclose(found, row_by_row(posed.fit, x, rng).mean(axis=1), rtol=0.015)


def test_units_stand_for_everyone_and_none_splits_a_real_one(rng):
    for _ in range(50):
        people, income = rng.integers(1, 300, 60) * 1.0, rng.lognormal(0, 2, 60)
        cell, stands_for, noise = placed_by_income(people, people, income, 512)
        assert stands_for.sum() == pytest.approx(people.sum(), rel=0.02)
        assert stands_for @ income[cell] == pytest.approx(people @ income, rel=0.01)
        assert stands_for.min() >= 1
        assert all(0 < ratio <= 1 for ratio in noise.values())
