"""How far values are from the normal shape."""

import numpy as np

from sae_core.arrays import Floats


def skewness_and_kurtosis(values: Floats) -> tuple[float, float]:
    """Skewness and excess kurtosis; both are 0 for a normal distribution, and for a constant."""
    sd = np.std(values)
    if sd == 0:
        return 0.0, 0.0
    z = (values - np.mean(values)) / sd
    squares = z * z
    return float(np.mean(squares * z)), float(np.mean(squares * squares) - 3)
