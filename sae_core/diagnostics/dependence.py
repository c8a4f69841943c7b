"""Signs that a survey's rows are not independent within areas, as the nested-error model assumes."""

import numpy as np
import pandas as pd
from scipy import special

from sae_core.arrays import Floats, Integers
from sae_core.language import msg
from sae_core.problems import Notice

MSE_TOO_SMALL = ("clustered_sample", "repeated_incomes")

_WORRYING_INFLATION = 1.3
_WORRYING_REPEATS = 0.3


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


def repeated_incomes(income: Floats, group: Integers) -> float:
    """How many other rows of its group share a row's income, beyond what round figures would explain."""
    income, group = income[income != 0], group[income != 0]
    n = len(income)
    value = pd.factorize(income)[0]

    def pairs(labels: Integers) -> float:
        counts = np.bincount(pd.factorize(labels)[0]).astype(float)
        return float(np.sum(counts * (counts - 1)))

    tied_within, within = pairs(group * n + value), pairs(group)
    if within in (0, n * (n - 1)):
        return 0.0
    chance = (pairs(value) - tied_within) / (n * (n - 1) - within)
    return (tied_within - chance * within) / n


def dependence_notices(income: Floats, residuals: Floats, area: Integers, psu: Integers) -> list[Notice]:
    notices = []
    inflation, p_value = cluster_inflation(residuals, area, psu)
    if inflation > _WORRYING_INFLATION and p_value < 0.01:
        text = msg(
            "The MSE is too small: people in the same PSU are alike, which this model ignores. In a typical "
            "area the sample's variance is about {times} times what the model assumes. For intervals that "
            "respect the design, use the two-fold model or Fay-Herriot.",
            times=round(inflation, 1),
        )
        notices.append(Notice("clustered_sample", text))
    has_clusters = len(np.unique(psu)) < len(psu)
    repeats = repeated_incomes(income, psu if has_clusters else area)
    if repeats > _WORRYING_REPEATS:
        text = msg(
            "The MSE is too small: the rows look like people who share a household's income (each has about "
            "{others} others with the same value), and the model counts them as independent. Name the "
            "household column on the Data page, or use the two-fold model with the survey's PSUs.",
            others=round(repeats, 1),
        )
        notices.append(Notice("repeated_incomes", text))
    return notices
