import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from sae_core.modelling.benchmarking import added_up, benchmarked


def one_unit(estimates, target, moves=None, bounds=(0, 1)):
    count = len(estimates)
    shares, unit = np.full(count, 1 / count), np.zeros(count, int)
    return benchmarked(np.array([estimates]), shares, unit, np.array([[target]]), moves=moves, bounds=bounds)[0]


def by_root_finding(estimates, shares, target, moves):
    def moved(step):
        return np.clip(estimates + step * moves, 0, 1)

    return moved(optimize.brentq(lambda step: shares @ moved(step) - target, -1e9, 1e9, xtol=1e-14, maxiter=500))


@given(st.integers(0, 10_000), st.sampled_from(["ratio", "difference", "mse"]))
def test_rates_add_up_within_their_bounds(seed, rule):
    rng, unit = np.random.default_rng(seed), np.arange(18) % 3
    estimates, targets, people = rng.uniform(0.001, 1, (4, 18)), rng.uniform(0.01, 0.99, (4, 3)), rng.lognormal(size=18)
    shares = people / np.bincount(unit, people)[unit]
    moves = {"ratio": None, "difference": np.ones(18), "mse": rng.lognormal(size=18)}[rule]
    ours = benchmarked(estimates, shares, unit, targets, moves=moves, bounds=(0, 1))
    assert 0 <= ours.min() <= ours.max() <= 1
    np.testing.assert_allclose(added_up(ours, shares, unit, 3), targets, rtol=0, atol=1e-10)
    for row, number in np.ndindex(4, 3):
        own, parts = unit == number, estimates[row] if moves is None else moves
        expected = by_root_finding(estimates[row, own], shares[own], targets[row, number], parts[own])
        np.testing.assert_allclose(ours[row, own], expected, atol=1e-10)


@pytest.mark.parametrize(
    ("estimates", "target", "expected"),
    [
        ([0, 0.1, 0.2], 0.2, [0, 0.2, 0.4]),
        ([0, 0, 0], 0.2, [0.2, 0.2, 0.2]),
        ([0, 0, 0.5], 0.6, [0.4, 0.4, 1]),
        ([0.2, 0.4, 0.9], 0.8, [1.4 / 3, 2.8 / 3, 1]),
        ([0.2, 0.4, 0.9], 0, [0, 0, 0]),
        ([0.2, 0.4, 0.9], 1.5, [1, 1, 1]),
        ([0.2], 0.7, [0.7]),
    ],
)
def test_zeros_and_bounds_under_the_ratio_rule(estimates, target, expected):
    np.testing.assert_allclose(one_unit(estimates, target), expected, atol=1e-12)


def test_negative_amounts_move_the_same_way_as_the_others():
    np.testing.assert_allclose(one_unit([-1.0, 3], 2, bounds=(-np.inf, np.inf)), [-0.5, 4.5])


def test_areas_without_a_target_or_a_unit_stay():
    estimates, unit = np.array([[0.1, 0.3, 0.2, 0.4, 0.5]]), np.array([1, 1, 0, 0, -1])
    ours = benchmarked(estimates, np.full(5, 0.5), unit, np.array([[np.nan, 0.4]]), moves=None, bounds=(0, 1))
    np.testing.assert_allclose(ours, [[0.2, 0.6, 0.2, 0.4, 0.5]])
    assert estimates[0, 0] == 0.1


def test_an_area_without_a_share_or_a_unit_may_be_missing():
    values, shares = np.array([[1.0, 3, np.nan, np.nan]]), np.array([0.25, 0.75, 0, 1])
    np.testing.assert_array_equal(added_up(values, shares, np.array([0, 0, 0, -1]), 2), [[2.5, 0]])
