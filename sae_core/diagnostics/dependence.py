"""Signs that a survey's rows are not independent within areas, as the nested-error model assumes."""

import numpy as np
import pandas as pd
from scipy import special

from sae_core.arrays import Floats, Integers
from sae_core.language import msg
from sae_core.problems import Notice

CLUSTERED = "clustered_sample"

_NOTABLE_INFLATION = 1.3


def cluster_inflation(residuals: Floats, area: Integers, psu: Integers) -> tuple[float, float]:
    """How much PSUs multiply the variance of an area's mean residual, and the F test's p-value."""
    areas = int(area.max()) + 1
    cluster, keys = pd.factorize(psu * areas + area)
    sizes, owner = np.bincount(cluster), keys % areas
    between_df, within_df = len(sizes) - areas, len(residuals) - len(sizes)
    if between_df < 1 or within_df < 1:
        return 1.0, 1.0
    means, area_sizes = np.bincount(cluster, residuals) / sizes, np.bincount(area)
    area_means = np.bincount(area, residuals) / area_sizes
    between = np.sum(sizes * (means - area_means[owner]) ** 2) / between_df
    within = max(np.sum((residuals - means[cluster]) ** 2) / within_df, 1e-12 * between)
    cluster_size = np.bincount(owner, sizes**2) / area_sizes
    component = max(between - within, 0) * between_df / (len(residuals) - cluster_size.sum())
    correlation = component / (component + within)
    p_value = special.fdtrc(between_df, within_df, between / within)
    return float(1 + (np.median(cluster_size) - 1) * correlation), float(p_value)


def clustering_notices(design_effect: float) -> list[Notice]:
    """Say that the errors allow for PSUs and households, where those multiply a variance by much."""
    if design_effect <= _NOTABLE_INFLATION:
        return []
    text = msg(
        "Rows of one PSU or household are alike, so an area's sample varies about {times} times as much as "
        "independent rows would. The errors and intervals allow for that.",
        times=round(design_effect, 1),
    )
    return [Notice(CLUSTERED, text, "info")]
