import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sae_core.survey.design import SampleDesign
from sae_core.survey.trimming import potter_trimming, trimmed_to_limits


def test_potter_agrees_with_a_plain_loop(rng):
    own, sizes, psu = rng.lognormal(3, 1, 240), rng.integers(1, 6, 240).astype(float), np.arange(240) % 30
    group, y, rows = rng.integers(0, 4, 240), rng.normal(size=240), rng.random(240) < 0.9
    ours = potter_trimming(SampleDesign.declare(own * sizes, psus=psu), rows, group[rows], y[rows], sizes[rows])
    for number, found in ours.groups.iterrows():
        inside, tried = rows & (group == number), []
        w, size, values = own[inside], sizes[inside], y[inside]
        for constant in [np.inf, *range(40, 0, -1)]:
            limit = np.sqrt(constant * np.mean(w**2))
            cut = np.minimum(w, limit) * (w @ size) / (np.minimum(w, limit) @ size)
            mean = np.average(values, weights=cut * size)
            totals = np.bincount(psu[inside], cut * size * (values - mean) / (cut @ size), 30)
            mse = 30 * totals.var(ddof=1) + (mean - np.average(values, weights=w * size)) ** 2
            tried.append((mse, mean, (w > limit).sum(), cut / w))
        *best, factors = min(tried, key=lambda row: row[0])
        np.testing.assert_allclose(found[["mse_after", "estimate_after", "trimmed"]], best)
        np.testing.assert_allclose(found[["mse_before", "estimate_before"]], tried[0][:2])
        np.testing.assert_allclose(ours.factors[group[rows] == number], factors)
    assert ours.groups["trimmed"].sum() > 0


def test_potter_leaves_alone_one_row_one_value_and_equal_weights(rng):
    group = np.repeat([0, 1, 2], [1, 30, 30])
    weights, y = np.where(group == 2, 7.3, rng.lognormal(3, 1, 61)), np.where(group == 1, 0.3, rng.random(61))
    ours = potter_trimming(SampleDesign.declare(weights), np.ones(61, bool), group, y, np.ones(61))
    assert (ours.factors == 1).all()
    assert ours.groups["limit"].isna().all()


@given(st.integers(0, 10_000), st.floats(0, 0.999), st.floats(1.001, 5))
def test_limits_hold_and_the_people_add_up_as_before(seed, low, high):
    rng = np.random.default_rng(seed)
    weights, sizes = rng.lognormal(3, 1, 60), rng.integers(1, 6, 60).astype(float)
    lower, upper = np.average(weights, weights=sizes) * np.array([low, high])
    ours = trimmed_to_limits(weights, sizes, lower, upper)
    assert lower <= ours.min() <= ours.max() <= upper
    assert ours @ sizes == pytest.approx(weights @ sizes, rel=1e-12)


def test_a_limit_just_above_the_mean_weight_is_met(rng):
    weights = rng.normal(100, 10, 5000)
    ours = trimmed_to_limits(weights, np.ones(5000), 0, weights.mean() + 1e-4)
    assert ours.max() <= weights.mean() + 1e-4
    assert ours.sum() == pytest.approx(weights.sum(), rel=1e-12)


@pytest.mark.parametrize(
    ("weights", "expected"), [([3, 4, 5], [3, 4, 5]), ([3, 4, 10], [4, 5, 8]), ([1, 1, 13], [3.5, 3.5, 8])]
)
def test_what_is_cut_off_is_shared_equally(weights, expected):
    np.testing.assert_allclose(trimmed_to_limits(np.array(weights, float), np.ones(3), 2, 8), expected)


@pytest.mark.parametrize("limits", [(0, 1.9), (2.1, 9)])
def test_limits_that_exclude_the_mean_weight_have_no_answer(limits):
    assert trimmed_to_limits(np.array([1.0, 2, 3]), np.ones(3), *limits) is None
