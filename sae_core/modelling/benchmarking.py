"""Benchmarking: moving estimates so that they add up to figures for larger areas.

References
----------
Datta, Ghosh, Steorts and Maples (2011), TEST 20, 574-588; MDSF and CEPAL (2021), 6.4.
"""

import numpy as np
from scipy import sparse

from sae_core.arrays import Floats, Integers

_MOST_RAKING_STEPS = 500


def added_up(values: Floats, shares: Floats, unit: Integers, units: int) -> Floats:
    """(batch, areas) values give (batch, units) sums. An area whose `unit` is -1 belongs to none."""
    counted = np.flatnonzero((unit >= 0) & (shares != 0))
    return values @ sparse.csr_array((shares[counted], (counted, unit[counted])), shape=(len(unit), units))


def benchmarked(
    estimates: Floats,
    shares: Floats,
    unit: Integers,
    targets: Floats,
    *,
    moves: Floats | None,
    bounds: tuple[float, float],
) -> Floats:
    """Each area takes a part of its unit's shortfall in proportion to `moves` or, without them, to its estimate.

    `estimates` is (batch, areas) and `targets` (batch, units); a missing target moves nothing. An estimate that
    reaches a bound stays there, and the others take over what it cannot.
    """
    result, units = estimates.astype(float), targets.shape[1]
    wanted: Floats = np.abs(result) if moves is None else np.broadcast_to(moves, result.shape)
    for _ in range(len(unit) + 1):
        shortfall = np.nan_to_num(targets - added_up(result, shares, unit, units))
        free = (unit >= 0) & np.where(shortfall[:, unit] > 0, result < bounds[1], result > bounds[0])
        # Estimates of 0 cannot be scaled, so where only those are left they move alike.
        can_move = added_up(np.where(free, wanted, 0.0), shares, unit, units)[:, unit] > 0
        part = np.where(free, np.where(can_move, wanted, 1.0), 0.0)
        room = added_up(part, shares, unit, units)
        moved = result + part * (shortfall / np.where(room > 0, room, np.inf))[:, unit]
        result = np.clip(moved, *bounds)
        if np.array_equal(result, moved, equal_nan=True):
            break
    return result


def raked(estimates: Floats, shares: Floats, unit: Integers, targets: Floats, tolerance: float = 1e-14) -> Floats:
    """Proportional fitting of (batch, categories, areas) compositions to (batch, categories, units) ones.

    Each area's categories still sum to 1. A missing target moves nothing.
    """
    result, (batch, categories, units) = estimates.astype(float), targets.shape
    for _ in range(_MOST_RAKING_STEPS):
        sums = added_up(result.reshape(batch * categories, -1), shares, unit, units).reshape(targets.shape)
        factors = np.nan_to_num(targets / sums, nan=1.0)
        if np.abs(factors - 1).max() < tolerance:
            break
        result *= np.where(unit >= 0, factors[:, :, unit], 1.0)
        result /= result.sum(axis=1, keepdims=True)
    return result
