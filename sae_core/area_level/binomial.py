"""The binomial area model: n p̂ ~ Binomial(n, p), with n the effective size and logit p = x'β + u.

It is fitted as a Fay-Herriot model of working values on the logit scale. These linearise the link over each area's
conditional distribution, which is the Gaussian variational fit. A rate of 0 or 1 needs no repair.

References
----------
You and Rao (2002), Canadian Journal of Statistics 30, 3-15; Ormerod and Wand (2012), Journal of Computational and
Graphical Statistics 21, 2-17; Firth (1993), Biometrika 80, 27-38.
"""

import numpy as np
from scipy import special

from sae_core.area_level.model import AreaModel, VarianceMethod
from sae_core.arrays import Floats
from sae_core.modelling.bootstrap import NORMAL_95

_NODES, _WEIGHTS = special.roots_hermitenorm(20)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_MOST_STEPS = 1000
_TOLERANCE = 1e-6
_LONGEST_STEP = 1.0
_ENDLESS = 1e15
_LARGEST_VARIANCE = 25.0  # on the logit scale; where every rate is 0 or 1, the likelihood rises without end


def working_values(rate: Floats, size: Floats, x: Floats, method: VarianceMethod) -> tuple[Floats, Floats, bool]:
    """Return y and ψ whose Fay-Herriot fit is the binomial model's, and whether they settled.

    `x` is (areas, p), with orthonormal columns.
    """
    every = np.ones(len(rate), dtype=bool)
    mean = np.full(len(rate), special.logit((size @ rate + 0.5) / (size.sum() + 1)))
    variance, leverage = np.zeros(len(rate)), np.zeros(len(rate))
    between, pace, last = np.array([0.25]), 1.0, np.zeros(len(rate))
    for _ in range(_MOST_STEPS):
        p = special.expit(mean[:, None] + np.sqrt(variance)[:, None] * _NODES)
        level, slope = p @ _WEIGHTS, (p * (1 - p) @ _WEIGHTS).clip(1e-12)
        # Firth's half case for each coefficient keeps that of a category with no case finite.
        y, psi = mean + (rate - level + leverage * (0.5 - level) / size) / slope, 1 / (size * slope)
        model = AreaModel(x, psi, method)
        fits = model.stepped(y[None], between)
        fitted, remaining = (part[0] for part in model.predict(fits, y[None], x, every))
        step, total = fitted - mean, fits.variance[0] + psi
        if max(np.abs(step).max(), abs(fits.variance[0] - between[0])) < _TOLERANCE:
            return y, psi, True
        between = between + pace * (np.minimum(fits.variance, _LARGEST_VARIANCE) - between)
        pace, last = (pace / 2 if step @ last < -0.5 * (last @ last) else min(1.0, pace * 1.2)), step
        mean = mean + pace * step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        variance += pace * (remaining - variance)
        leverage += pace * (np.sum(x @ fits.covariance[0] * x, axis=1) * psi / total**2 - leverage)
    return y, psi, False


def rate_among(units: Floats, chance: Floats, rng: np.random.Generator) -> Floats:
    """Draw each area's actual rate, given the chance that each of its `units` has. Those may be infinitely many."""
    count = np.rint(np.minimum(units, _ENDLESS)).astype(np.int64)
    return rng.binomial(count, chance) / count


def limit_among(units: Floats, limit: Floats, centre: Floats) -> Floats:
    """Move a 95% limit of the chance outwards, to one of the actual rate among `units`, which can be exactly 0.

    The two errors add up on the arcsine scale, where the binomial variance is 1 / (4 units).
    """
    end, middle = np.arcsin(np.sqrt(limit)), np.arcsin(np.sqrt(centre))
    reach = np.sign(end - middle) * np.sqrt((end - middle) ** 2 + NORMAL_95**2 / (4 * units))
    return np.sin(np.clip(middle + reach, 0, np.pi / 2)) ** 2
