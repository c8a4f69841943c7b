"""Plausible true values, their correlations, and whole shares."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sae_core.modelling.decisions import apportion, correlated_pairs, plausible_values


@pytest.fixture
def errors(rng):
    first, second, third = rng.standard_normal((3, 1000))
    return np.column_stack([first, -0.8 * first + 0.6 * second, 0.1 * third, np.zeros(1000)])


def test_worlds_keep_the_intervals_and_the_correlations(errors, rng):
    estimate, lower, upper = np.array([[0.2, 0.5, 0.4, 0.3], [0.12, 0.4, np.nan, 0.3], [0.32, 0.6, np.nan, 0.3]])
    worlds = plausible_values(estimate, lower, upper, errors, rng)
    assert worlds.mean(axis=0) == pytest.approx(estimate, abs=0.002)
    ends = np.array([[0.12, 0.4, 0.204, 0.3], [0.32, 0.6, 0.596, 0.3]])
    assert np.quantile(worlds, [0.025, 0.975], axis=0) == pytest.approx(ends, abs=0.02)
    assert np.corrcoef(worlds[:, :2].T)[0, 1] == pytest.approx(-0.8, abs=0.05)


def test_only_real_correlations_are_listed(errors):
    assert correlated_pairs(errors) == [(0, 1, round(np.corrcoef(errors[:, :2].T)[0, 1], 2))]


@given(st.integers(1, 9 * 10**15), st.lists(st.floats(0, 1e9), min_size=1, max_size=30).filter(any))
def test_shares_add_up_and_keep_the_order_of_the_claims(units, claims):
    shares = apportion(units, np.array(claims))
    assert sum(shares) == units
    in_order = [share for _, share in sorted(zip(claims, shares, strict=True))]
    assert in_order == sorted(shares)
    assert all(claim or not share for claim, share in zip(claims, shares, strict=True))
