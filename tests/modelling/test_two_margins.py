import numpy as np
import pytest

from sae_core.modelling.two_margins import Margin, TwoMargins

UNBOUNDED = (-np.inf, np.inf)
AREAS = np.arange(60)
REGION = AREAS // 12


def sums(unit, people):
    weights = (unit == np.arange(unit.max() + 1)[:, None]) * people
    return weights / weights.sum(axis=1, keepdims=True)


def margins(people, *units):
    return TwoMargins(people, [Margin(unit, np.zeros(unit.max() + 1, dtype=bool)) for unit in units])


@pytest.mark.parametrize("other", [AREAS % 4, AREAS // 3], ids=["crossed", "nested"])
@pytest.mark.parametrize("by_ratio", [False, True])
def test_two_margins_give_the_constrained_least_squares_estimate(rng, other, by_ratio):
    people, estimates, truth = rng.lognormal(4, 1, 60), *rng.uniform(0.1, 0.5, (2, 3, 60))
    moves, each = None if by_ratio else rng.uniform(1, 9, 60), [sums(unit, people) for unit in (REGION, other)]
    targets = [truth @ own.T for own in each]
    found = margins(people, REGION, other).benchmarked(estimates, targets, moves=moves, bounds=UNBOUNDED)
    w = np.vstack(each)
    for own, estimate, target in zip(found, estimates, np.hstack(targets), strict=True):
        omega = np.diag((estimate if by_ratio else moves) / people)
        expected = estimate + omega @ w.T @ np.linalg.pinv(w @ omega @ w.T, rcond=1e-10) @ (target - w @ estimate)
        np.testing.assert_allclose(own, expected, atol=1e-10)


def test_an_unsampled_unit_does_not_absorb_the_gap_and_a_given_one_stays(rng):
    people, estimates, nation = np.ones(60), np.full((1, 60), 0.2), np.zeros(60, dtype=int)
    regions = Margin(np.where(REGION == 4, -1, REGION), np.array([True, False, False, False]))
    both = TwoMargins(people, [regions, Margin(nation, np.array([False]))])
    targets = [np.array([[0.1, 0.3, 0.3, np.nan]]), np.array([[0.24]])]
    found = both.benchmarked(estimates, targets, moves=None, bounds=(0, 1))
    np.testing.assert_allclose(sums(REGION, people) @ found[0], [0.1, 0.33, 0.33, 0.22, 0.22])


def test_estimates_stay_in_range_while_both_margins_hold(rng):
    people, estimates = rng.uniform(1, 9, 60), rng.uniform(0, 0.6, (1, 60))
    each, truth = [sums(unit, people) for unit in (REGION, AREAS % 4)], rng.uniform(0, 0.1, (1, 60))
    targets = [truth @ own.T for own in each]
    found = margins(people, REGION, AREAS % 4).benchmarked(estimates, targets, moves=np.ones(60), bounds=(0, 1))
    assert found.min() == 0
    np.testing.assert_allclose(found @ np.vstack(each).T, np.hstack(targets), atol=1e-10)


def test_raked_shares_meet_both_margins_and_keep_their_odds_ratios(rng):
    people = rng.uniform(1, 9, 60)
    estimates, truth = rng.dirichlet([3, 5, 9], (2, 1, 60)).swapaxes(2, 3)
    each = [sums(unit, people) for unit in (REGION, AREAS % 4)]
    found = margins(people, REGION, AREAS % 4).raked(estimates, [truth @ own.T for own in each])
    w = np.vstack(each)
    np.testing.assert_allclose(found @ w.T, truth @ w.T, atol=1e-10)
    np.testing.assert_allclose(found.sum(axis=1), 1)
    change = np.diff(np.log(found / estimates)[0], axis=0).T  # a sum of one effect for each margin
    dummies = 1.0 * (w.T > 0)
    np.testing.assert_allclose(dummies @ np.linalg.lstsq(dummies, change)[0], change, atol=1e-10)
