"""Raking a census's cells, against alternate scaling."""

import numpy as np

from sae_core.survey.spree import rake

POPULATIONS = np.array([100.0, 250, 80, 400, 170])
WANTED = [np.array([0.3, 0.7]), np.array([0.2, 0.5, 0.3])]


def raked(table, wanted):
    area, *categories = np.indices(table.shape).reshape(3, -1)
    z = np.hstack([np.eye(len(shares))[own] - shares for own, shares in zip(categories, wanted, strict=True)])
    return rake(area, table.ravel(), z, POPULATIONS)


def test_the_factors_are_those_of_iterative_proportional_fitting():
    table = np.random.default_rng(1).uniform(1, 30, (5, 2, 3))
    scaled = table.copy()
    for _ in range(200):
        scaled *= (POPULATIONS / scaled.sum(axis=(1, 2)))[:, None, None]
        scaled *= (1000 * WANTED[0] / scaled.sum(axis=(0, 2)))[:, None]
        scaled *= 1000 * WANTED[1] / scaled.sum(axis=(0, 1))
    np.testing.assert_allclose(table.ravel() * raked(table, WANTED).factors, scaled.ravel(), rtol=1e-8)


def test_the_response_is_the_derivative_of_the_areas_shares():
    table, step = np.random.default_rng(2).uniform(1, 30, (5, 2, 3)), 1e-5 * np.array([1, -1, 2, -3, 1])

    def shares(wanted):
        people = table * raked(table, wanted).factors.reshape(table.shape)
        return np.hstack([people.sum(axis=2), people.sum(axis=1)]) / POPULATIONS[:, None]

    moved = shares([WANTED[0] + step[:2], WANTED[1] + step[2:]]) - shares(WANTED)
    np.testing.assert_allclose(raked(table, WANTED).response @ step, moved, atol=2e-9)


def test_margins_that_contradict_the_populations_have_no_factors():
    wholly_urban_or_rural = np.array([[1.0], [0], [1], [0], [0]]) - 0.5
    assert rake(np.arange(5), np.ones(5), wholly_urban_or_rural, POPULATIONS) is None
