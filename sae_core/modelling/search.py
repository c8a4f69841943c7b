"""Maximising many one-parameter likelihoods at once."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import elementwise

from sae_core.arrays import Flags, Floats

# (parameter, rows) -> (objective, slope). The parameter has one value for all the rows, or one each.
Profile = Callable[[Floats, Any], tuple[Floats, Floats]]


def variance_grid(smallest: float, largest: float) -> Floats:
    """0, then steps of a factor of about 4."""
    steps = max(2, int(np.log(largest / smallest) / np.log(4)) + 2)
    return np.concatenate([[0.0], np.geomspace(smallest, largest, steps)])


def maximise(profile: Profile, grid: Floats) -> tuple[Floats, Flags]:
    """Each row's highest maximum over [0, grid[-1]], and whether it was found.

    The grid brackets every local maximum, which Newton steps from one start would miss when
    sampling variances differ widely. The slope's root in the best bracket is then found exactly.
    """
    evaluated = [profile(np.array([point]), slice(None)) for point in grid]
    objective, slope = (np.array(part) for part in zip(*evaluated, strict=True))
    crossing = (slope[:-1] > 0) & (slope[1:] <= 0)
    at_zero = np.where(slope[0] <= 0, objective[0], -np.inf)
    inside = np.where(crossing, np.maximum(objective[:-1], objective[1:]), -np.inf)
    best = np.argmax(np.vstack([at_zero, inside]), axis=0)

    converged = (slope[0] <= 0) | crossing.any(axis=0)
    optimum = np.where(converged, 0.0, grid[-1])
    rows = np.flatnonzero(best > 0)
    if rows.size:
        root = elementwise.find_root(
            lambda value, which: profile(value, which.astype(int))[1],
            (grid[best[rows] - 1], grid[best[rows]]),
            args=(rows,),
            tolerances={"xrtol": 1e-11},
        )
        # A root that sits on a grid point can lose its bracket to rounding; that point is the answer.
        nearer = np.where(np.abs(root.f_bracket[0]) < np.abs(root.f_bracket[1]), *root.bracket)
        optimum[rows] = np.where(root.success, root.x, nearer)
        converged[rows] = root.success | (root.status == -1)
    return optimum, converged
