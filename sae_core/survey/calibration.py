"""Calibration: the weights nearest to the design's that reproduce known totals.

References
----------
Deville and Särndal (1992), JASA 87, 376-382.
"""

from typing import Literal

import numpy as np
from scipy import sparse, special

from sae_core.arrays import Floats

Distance = Literal["linear", "raking", "bounded"]

_TOLERANCE = 1e-11


def calibration_factors(
    x: Floats | sparse.csr_array,
    weights: Floats,
    totals: Floats,
    distance: Distance,
    bounds: tuple[float, float] = (0.5, 2.0),
) -> Floats | None:
    """What each weight is multiplied by; None where no weights of this kind give the totals.

    Columns that follow from others are harmless, provided that their totals follow too.
    """
    size = np.maximum(abs(x).T @ weights, np.abs(totals)).clip(1e-300)

    def attempt(multipliers: Floats) -> tuple[Floats, Floats, Floats]:
        factors, slopes = _factors(x @ multipliers, distance, bounds)
        return factors, slopes, (totals - x.T @ (weights * factors)) / size

    multipliers = np.zeros(x.shape[1])
    factors, slopes, gap = attempt(multipliers)
    for _ in range(100):
        if np.abs(gap).max() < _TOLERANCE:
            return factors
        gram = x.T @ (x * (weights * slopes)[:, None])
        gram = gram if isinstance(gram, np.ndarray) else gram.toarray()
        scale = np.sqrt(np.diag(gram)).clip(1e-150)
        step = np.linalg.lstsq(gram / scale / scale[:, None], gap * size / scale, rcond=1e-12)[0] / scale
        for halvings in range(25):
            tried = attempt(multipliers + step / 2**halvings)
            if np.linalg.norm(tried[2]) < (1 - 1e-4 / 2**halvings) * np.linalg.norm(gap):
                break
        else:
            break
        multipliers, (factors, slopes, gap) = multipliers + step / 2**halvings, tried
    return factors if np.abs(gap).max() < 1e-8 else None


def _factors(score: Floats, distance: Distance, bounds: tuple[float, float]) -> tuple[Floats, Floats]:
    """The factor for each score, and its derivative."""
    if distance == "linear":
        return 1 + score, np.ones(len(score))
    if distance == "raking":
        factors = np.exp(np.minimum(score, 50))
        return factors, factors
    low, high = bounds
    steepness = (high - low) / ((high - 1) * (1 - low))
    position = special.expit(steepness * score + np.log((1 - low) / (high - 1)))
    return low + (high - low) * position, steepness * (high - low) * position * (1 - position)
