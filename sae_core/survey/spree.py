"""Structure-preserving estimation (SPREE): a census's cells, raked to the areas' populations and to given margins.

    factor_c = a_d exp(z_c'λ)        for cell c of area d

z is the cell's distance from the margins: for a category, 0 or 1 less its wanted share, and for a number, the cell's
mean less the wanted one. a_d gives the area its population, and λ makes the mean of z zero. Every odds ratio between
areas and categories stays as in the census. This is where alternate scaling ends, found by Newton's method.

References
----------
Purcell and Kish (1980), International Statistical Review 48, 3-18.
"""

from dataclasses import dataclass

import numpy as np

from sae_core.arrays import Floats, Integers

_TOLERANCE = 1e-10
_MOST_STEPS, _MOST_HALVINGS = 60, 30
# Factors so uneven leave less than this share of the census's effective size, and nothing of its structure.
_LEAST_EFFECTIVE = 0.1


@dataclass(frozen=True, eq=False)
class Raked:
    """The cells' factors, and how the areas follow the margins."""

    factors: Floats  # (cells,)
    response: Floats  # (areas, k, k): the change in an area's means of z, for a unit change in each margin


def rake(area: Integers, people: Floats, z: Floats, populations: Floats) -> Raked | None:
    """Rake cells, which come in the order of their areas. None if no sound factors give the margins.

    `area` and `people` are (cells,), `z` is (cells, k), and `populations` is (areas,). Every area has a cell.
    """
    starts, weight = np.flatnonzero(np.diff(area, prepend=-1)), populations / populations.sum()
    old = people / np.bincount(area, people)[area]
    scale = np.sqrt((weight[area] * old) @ z**2)
    scale[scale == 0] = 1
    z = z / scale

    def attempt(multipliers: Floats) -> tuple[Floats, Floats]:
        score = z @ multipliers
        tilted = old * np.exp(score - np.maximum.reduceat(score, starts)[area])
        shares = tilted / np.bincount(area, tilted)[area]
        return shares, np.add.reduceat(z * shares[:, None], starts)

    multipliers = np.zeros(z.shape[1])
    shares, means = attempt(multipliers)
    for _ in range(_MOST_STEPS):
        gap, centred = weight @ means, z - means[area]
        inverse = _inverse(centred.T @ (centred * (weight[area] * shares)[:, None]))
        if np.abs(gap).max() < _TOLERANCE:
            break
        for halvings in range(_MOST_HALVINGS):
            step = inverse @ gap / 2**halvings
            tried = attempt(multipliers - step)
            if np.linalg.norm(weight @ tried[1]) < (1 - 1e-4 / 2**halvings) * np.linalg.norm(gap):
                break
        else:
            return None
        multipliers, (shares, means) = multipliers - step, tried
    else:
        return None
    if weight[area] @ (shares**2 / old) > 1 / _LEAST_EFFECTIVE:
        return None
    parts = zip(np.split(centred, starts[1:]), np.split(shares, starts[1:]), strict=True)
    within = np.stack([own.T @ (own * share[:, None]) for own, share in parts])
    return Raked(populations[area] * shares / people, scale[:, None] * (within @ inverse) / scale)


def _inverse(covariance: Floats) -> Floats:
    """Invert in the directions in which cells vary within areas. A column's shares add up to 1, so some never do."""
    values, vectors = np.linalg.eigh(covariance)
    varies = values > 1e-10
    return (vectors[:, varies] / values[varies]) @ vectors[:, varies].T
