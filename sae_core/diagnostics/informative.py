"""Whether the survey's weights still tell something about the target, given the covariates.

References
----------
DuMouchel and Duncan (1983), JASA 78, 535-543; Pfeffermann and Sverchkov (2007), JASA 102, 1427-1439.
"""

import numpy as np
from scipy import special

from sae_core.arrays import Floats, Integers
from sae_core.language import msg
from sae_core.problems import Notice

_WORRYING_SHIFT = 0.02  # in standard deviations of the unit errors


def informative_design(x: Floats, residuals: Floats, area: Integers, weights: Floats) -> tuple[float, float]:
    """How far weighting moves the mean residual within areas, and the p-value, with areas as independent units."""
    counts = np.bincount(area)

    def within(values: Floats) -> Floats:
        return values - (np.bincount(area, values) / counts)[area]

    relative = within(weights / (np.bincount(area, weights) / counts)[area])
    centred = np.column_stack([within(column) for column in x.T])
    relative -= centred @ np.linalg.lstsq(centred.T @ centred, centred.T @ relative, rcond=1e-10)[0]
    scores = np.bincount(area, relative * residuals)
    if np.abs(relative).max() < 1e-8 or scores.std() == 0:
        return 0.0, 1.0
    t = scores.mean() / scores.std(ddof=1) * np.sqrt(len(scores))
    return float(scores.sum() / len(area)), float(2 * special.stdtr(len(scores) - 1, -abs(t)))


def informative_notices(shift: float, p_value: float) -> list[Notice]:
    if p_value >= 0.01 or abs(shift) < _WORRYING_SHIFT:
        return []
    text = msg(
        "The design is informative: among similar units of an area, the weights still go with the target. A model "
        "that ignores them is biased."
    )
    return [Notice("informative_design", text)]
