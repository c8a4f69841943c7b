"""Moran's I: whether neighbours' values are more alike than chance would make them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special

from sae_core.area_level.neighbourhood import row_standardised
from sae_core.arrays import Floats

_FEWEST_AREAS = 10


@dataclass(frozen=True)
class Moran:
    statistic: float
    expectation: float
    variance: float  # over all the ways to deal the values out among the areas

    @property
    def p_value(self) -> float:
        """One-sided."""
        return float(special.ndtr((self.expectation - self.statistic) / np.sqrt(self.variance)))


def moran(values: Floats, weights: sparse.csr_array) -> Moran:
    """Written by hand, as the library for it would bring several large dependencies.

    References
    ----------
    Cliff and Ord (1981), Spatial Processes, chapter 2.
    """
    z, n, s0 = values - values.mean(), len(values), weights.sum()
    s1, s2 = ((weights + weights.T) ** 2).sum() / 2, np.sum((weights.sum(axis=0) + weights.sum(axis=1)) ** 2)
    kurtosis, expectation = n * np.sum(z**4) / (z @ z) ** 2, -1 / (n - 1)
    top = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * s0**2) - kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6 * s0**2)
    variance = top / ((n - 1) * (n - 2) * (n - 3) * s0**2) - expectation**2
    return Moran(float(n / s0 * (z @ (weights @ z)) / (z @ z)), expectation, float(variance))


def among_neighbours(values: pd.Series, weights: sparse.csr_array) -> tuple[Moran, pd.Series] | None:
    """The test over the areas that have a value and a neighbour with one, and those neighbours' mean value."""
    kept = np.flatnonzero(values.notna())
    kept = kept[weights[kept][:, kept].sum(axis=1) > 0]
    own = values.to_numpy(float)[kept]
    if len(kept) < _FEWEST_AREAS or np.ptp(own) == 0:
        return None
    linked = row_standardised(weights[kept][:, kept])
    found = moran(own, linked)
    return (found, pd.Series(linked @ own, values.index[kept])) if found.variance > 1e-12 else None
