"""The variance of every area's weighted mean, from one household variance and one intra-PSU correlation for all.

An area's own design variance rests on its few PSUs, and is 0 with only one. These two components rest on the whole
survey, while the weights and the PSUs' sizes remain each area's own.

References
----------
Gabler, Häder and Lahiri (1999), Survey Methodology 25, 105-106.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import Floats, Integers

_ROUNDING = 1e-9  # of the degrees of freedom


@dataclass(frozen=True, kw_only=True, eq=False)
class PooledVariance:
    """A household's residual in area d has the variance shape_d (household + psu), and shares shape_d psu."""

    variance: Floats  # (areas,) of the weighted mean, shape included; missing without a sample
    household: float
    psu: float

    @property
    def correlation(self) -> float:
        return self.psu / (self.household + self.psu) if self.psu else 0.0


def pooled_variance(
    residual: Floats, weight: Floats, area: Integers, psu: Integers, household: Integers, shape: Floats
) -> PooledVariance:
    """Estimate both components by a weighted analysis of variance within areas, and give each area's variance.

    All but `shape` are (rows,). `area` is a position in `shape`, which is (areas,) and says how the households'
    variance differs between areas: p(1 - p) for a rate. The rows of one household count as their weighted mean.
    A row with a negative area, no residual or no weight is ignored.

    What is added to all of an area's residuals changes nothing, unless no area has two PSUs. The PSUs' variance then
    cannot be told from the areas', and it takes all that the residuals leave.
    """
    used = (area >= 0) & np.isfinite(residual) & (weight > 0)
    if not used.any():
        return PooledVariance(variance=np.full(len(shape), np.nan), household=0.0, psu=0.0)
    cluster_of_row, area_of_cluster = _within(area[used], psu[used])
    home, cluster = _within(cluster_of_row, household[used])
    area_of_home, areas = area_of_cluster[cluster], len(shape)

    w = np.bincount(home, weight[used])
    value = np.bincount(home, weight[used] * residual[used]) / w
    # Weights average 1 in each area, so that an area counts by its sample and not by its population.
    n = np.bincount(area_of_home, minlength=areas).astype(float)
    w *= n[area_of_home] / np.bincount(area_of_home, w)[area_of_home]
    size, squares = np.bincount(cluster, w), np.bincount(cluster, w**2)
    mean = np.bincount(cluster, w * value) / size
    area_size, scale = n[area_of_cluster], shape[area_of_cluster]
    area_mean = np.bincount(area_of_cluster, size * mean)[area_of_cluster] / area_size

    within, within_df = w @ (value - mean[cluster]) ** 2, scale @ (size - squares / size)
    between, between_df = size @ (mean - area_mean) ** 2, scale @ (squares / size - squares / area_size)
    psu_df, least = scale @ (size - size**2 / area_size), _ROUNDING * (scale @ size)
    if psu_df <= least:
        between, between_df, psu_df = size @ mean**2, scale @ (squares / size), scale @ size
    of_household = within / within_df if within_df > least else np.inf
    of_psu = (between - of_household * between_df) / psu_df
    if not of_psu > 0:
        of_household, of_psu = (within + between) / (within_df + between_df), 0.0

    total = np.bincount(area_of_cluster, of_household * squares + of_psu * size**2, areas)
    variance = shape * total / np.where(n > 0, n, np.nan) ** 2
    return PooledVariance(variance=variance, household=float(of_household), psu=float(of_psu))


def _within(parent: Integers, label: Integers) -> tuple[Integers, Integers]:
    """Number the labels anew within each parent. Returns each row's unit and each unit's parent."""
    label, distinct = pd.factorize(label)
    unit, keys = pd.factorize(parent.astype(np.int64) * len(distinct) + label)
    return unit, keys // len(distinct)
