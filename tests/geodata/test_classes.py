"""Class limits."""

from itertools import combinations

import numpy as np
import pytest

from geodata.classes import CLASS_LIMITS, equal_limits, natural_limits, quantile_limits


@pytest.mark.parametrize("seed", range(8))
def test_natural_breaks_are_the_best_of_all_partitions(seed):
    values = np.sort(np.random.default_rng(seed).lognormal(size=14))

    def spread(cuts):
        return sum(len(part) * part.var() for part in np.split(values, cuts))

    best = min(combinations(range(1, 14), 3), key=spread)
    assert tuple(np.searchsorted(values, natural_limits(values, 4))) == best


@pytest.mark.parametrize("seed", range(8))
def test_quantile_classes_hold_about_equally_many(seed):
    rng = np.random.default_rng(seed)
    values = rng.lognormal(rng.normal(), 0.5, 360)
    below = np.searchsorted(np.sort(values), quantile_limits(values, 6))
    assert below == pytest.approx([60, 120, 180, 240, 300], abs=9)


def test_areas_that_share_the_lowest_value_are_set_apart():
    values = [0] * 95 + [0.4] * 5
    assert np.bincount(np.digitize(values, quantile_limits(values, 6))).tolist() == [95, 5]


@pytest.mark.parametrize(
    ("values", "limits"),
    [([0.02, 0.29], [0.05, 0.1, 0.15, 0.2, 0.25]), ([-25, 29], [-20, -10, 0, 10, 20]), ([1e6, 1e6 + 3], None)],
)
def test_equal_steps_are_round(values, limits):
    found = equal_limits(values, 6)
    assert found == (limits or found)
    assert np.diff(found) == pytest.approx(found[1] - found[0])


@pytest.mark.parametrize("limits", CLASS_LIMITS.values())
def test_degenerate_values(limits, rng):
    for values in ([], [np.nan], [3], [3, 3, np.inf], [0.3, 0.1 + 0.2]):
        assert limits(values, 6) == []
    for values in ([0, 1], [-1e-9, 1e-9], [1e12, 1e12 + 1e4], [0.1] * 50 + [7], rng.lognormal(0, 3, 3000)):
        found = limits(values, 6)
        assert 0 < len(found) < 6
        assert found == sorted(set(found))
        assert min(values) < found[0] <= found[-1] <= max(values)
