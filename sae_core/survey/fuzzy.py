"""Fuzzy poverty: each person's degree of membership of the poor, from their place in the whole population.

References
----------
Betti, Cheli, Lemmi and Verma (2006), in Fuzzy Set Approach to Multidimensional Poverty Measurement, 115-137.
"""

import numpy as np
from scipy import optimize

from sae_core.arrays import Floats

USUAL_EXPONENT = 2.0


def membership(score: Floats, weights: Floats, rate: float | None) -> tuple[Floats, float]:
    """(1 - F)^(α - 1) (1 - L), and α, which makes the mean equal `rate` where that can be done.

    1 - F and 1 - L are the shares of the people and of the score that belong to those better off.
    """
    levels, level = np.unique(np.maximum(score, 0), return_inverse=True)
    people = np.bincount(level, weights)
    if len(levels) == 1:
        return np.zeros(len(score)), USUAL_EXPONENT
    above, owned = (np.append(np.cumsum(part[:0:-1])[::-1], 0.0) for part in (people, people * levels))

    def degrees(exponent: float) -> Floats:
        return (above / above[0]) ** (exponent - 1) * owned / owned[0]

    def excess(exponent: float) -> float:
        return float(np.average(degrees(exponent), weights=people)) - (rate or 0.0)

    solvable = rate is not None and excess(1.0) > 0 > excess(1e4)
    exponent = float(optimize.brentq(excess, 1.0, 1e4)) if solvable else USUAL_EXPONENT
    return degrees(exponent)[level], exponent


def living_standard(deprivations: Floats, weights: Floats) -> Floats:
    """1 less the mean of the items (rows, items), each from 0 to 1 and weighted by its coefficient of variation."""
    means = np.average(deprivations, axis=0, weights=weights)
    spread = np.sqrt(np.average((deprivations - means) ** 2, axis=0, weights=weights))
    importance = spread / np.where(means > 0, means, 1)
    return np.round(1 - deprivations @ importance / max(importance.sum(), 1e-300), 12)
