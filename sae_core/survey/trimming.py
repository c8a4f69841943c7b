"""Trimming extreme weights.

References
----------
Potter (1993), Proceedings of the Survey Research Methods Section, 758-763; MDSF and CEPAL (2021), 3.1 and 3.2.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_core.arrays import Flags, Floats, Integers
from sae_core.survey.design import SampleDesign
from sae_core.survey.variance import AreaVariances

POTTER_CONSTANTS = np.arange(1.0, 41.0)


@dataclass(frozen=True, eq=False)
class PotterTrimming:
    factors: Floats  # of the rows that were trimmed over
    groups: pd.DataFrame  # constant, limit, trimmed, and the estimate and its MSE before and after


def potter_trimming(
    design: SampleDesign, rows: Flags, group: Integers, values: Floats, sizes: Floats
) -> PotterTrimming:
    """In each group, cut the weights at the limit that gives the mean of `values` the least MSE, and restore their sum.

    `group`, `values` and `sizes` are those of the rows that `rows` selects. Limits apply to a row's own weight,
    which is the design's over its size. A group in which no limit lowers the MSE is left alone.
    """
    people = design.weights[rows]
    own, groups = people / sizes, int(group.max()) + 1
    variances = AreaVariances(replace(design, calibration=None), rows, group, groups)
    totals, counts = np.bincount(group, people), np.bincount(group)
    typical = np.sqrt(np.bincount(group, own**2) / counts)

    def shares_under(limits: Floats) -> Floats:
        cut = np.minimum(own, limits[group]) * sizes
        return cut / np.bincount(group, cut)[group]

    # The widest limit comes first, so that a tie trims least.
    constants = np.append(np.inf, POTTER_CONSTANTS[::-1])
    estimates, errors = np.empty((2, len(constants), groups))
    for position, constant in enumerate(constants):
        shares = shares_under(np.sqrt(constant) * typical)
        estimates[position] = np.bincount(group, shares * values)
        variance = variances.of_total(shares * (values - estimates[position, group]))
        errors[position] = variance + (estimates[position] - estimates[0]) ** 2
    best = np.argmax(errors <= errors.min(axis=0) * (1 + 1e-9) + (1e-12 * estimates[0]) ** 2, axis=0)
    limits, each = np.sqrt(constants[best]) * typical, np.arange(groups)
    table = {
        "n": counts,
        "constant": np.where(best > 0, constants[best], np.nan),
        "limit": np.where(best > 0, limits, np.nan),
        "trimmed": np.bincount(group, own > limits[group]).astype(int),
        "estimate_before": estimates[0],
        "estimate_after": estimates[best, each],
        "mse_before": errors[0],
        "mse_after": errors[best, each],
    }
    factors = np.where(best[group] > 0, shares_under(limits) * totals[group] / people, 1.0)
    return PotterTrimming(factors, pd.DataFrame(table))


def trimmed_to_limits(weights: Floats, sizes: Floats, lower: float, upper: float) -> Floats | None:
    """What is cut off is shared equally among the other rows, until all fit. None if they cannot."""
    if not lower <= np.average(weights, weights=sizes) <= upper:
        return None
    for _ in range(10_000):
        inside = np.clip(weights, lower, upper)
        excess = float(sizes @ (weights - inside))
        if abs(excess) <= 1e-13 * (sizes @ weights):
            return inside
        # A row at the limit would only hand its part back, round after round.
        has_room = inside < upper if excess > 0 else inside > lower
        free = has_room & (inside == weights)
        if not free.any():
            free = has_room
        weights = inside + free * excess / sizes[free].sum()
    return None
