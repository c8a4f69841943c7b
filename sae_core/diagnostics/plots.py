"""The points of diagnostic plots."""

import numpy as np
import pandas as pd
from scipy import special

from sae_core.arrays import Flags, Floats, Integers

MOST_POINTS = 3000
_TAIL_POINTS = 300
_BAND_DRAWS = 400


def thinned_ranks(count: int) -> Integers:
    """Ranks to draw: every one in both tails, and evenly spaced ones between."""
    if count <= MOST_POINTS:
        return np.arange(count)
    middle = np.linspace(_TAIL_POINTS, count - _TAIL_POINTS - 1, MOST_POINTS - 2 * _TAIL_POINTS)
    return np.concatenate([np.arange(_TAIL_POINTS), middle.round().astype(int), np.arange(count - _TAIL_POINTS, count)])


def is_whole_tail(count: int) -> Flags:
    """Which of the drawn ranks lie in the tails that thinning spares."""
    ranks = thinned_ranks(count)
    return (count > MOST_POINTS) & (np.minimum(ranks, count - 1 - ranks) < _TAIL_POINTS)


def thinned_rows(values: Floats) -> Integers:
    """Positions of the values to draw, from the lowest to the highest."""
    return np.argsort(values, kind="stable")[thinned_ranks(len(values))]


def qq_points(values: Floats, sd: Floats | None = None) -> pd.DataFrame:
    """`row`, `observed`, `expected` and a pointwise 95% band (`lower`, `upper`).

    The values should be standard normal or, with `sd`, normal with those standard deviations. Area
    effects need the second form: shrinkage gives each its own spread, which would look like heavy tails.
    """
    count, rows = len(values), thinned_rows(values)
    ranks = thinned_ranks(count)
    levels = np.array([[0.025], [0.5], [0.975]])
    if sd is None:
        band = special.ndtri(special.betaincinv(ranks + 1, count - ranks, levels))
    else:
        rng = np.random.default_rng(0)  # the band is a fixed property of `sd`
        draws = [np.sort(sd * rng.standard_normal(count))[ranks] for _ in range(_BAND_DRAWS)]
        band = np.quantile(draws, levels[:, 0], axis=0)
    return pd.DataFrame(
        {"row": rows, "observed": values[rows], "lower": band[0], "expected": band[1], "upper": band[2]}
    )
