"""Profile-likelihood intervals of variance parameters. Unlike Wald's, they respect the bound at 0."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from sae_core.arrays import Floats

Interval = tuple[float, float]
CUTOFF = float(special.chdtri(1, 0.05))  # twice the log-likelihood falls by this at the ends of a 95% interval
_MOST_STEPS = 40


def profile_interval(deviance: Callable[[float], float], best: float, step: float) -> Interval:
    """Find where a deviance, which is least at `best`, has risen by `CUTOFF`. `step` is a typical size above 0."""
    limit = deviance(best) + CUTOFF

    def excess(value: float) -> float:
        return deviance(value) - limit

    lower = 0.0 if excess(0.0) <= 0 else optimize.brentq(excess, 0.0, best, xtol=1e-12 * step)
    far = next((end for power in range(_MOST_STEPS) if excess(end := best + step * 4**power) > 0), None)
    return lower, np.inf if far is None else optimize.brentq(excess, best, far, xtol=1e-12 * step)


def scale_limits(slack: Floats, df: float) -> tuple[Floats, Floats]:
    """Solve df (log k + 1/k - 1) = slack: the factors by which a residual variance may shrink and grow."""
    argument = -np.exp(-1 - np.maximum(slack / df, 1e-14))
    return -1 / special.lambertw(argument, -1).real, -1 / special.lambertw(argument, 0).real
