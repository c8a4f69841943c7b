"""Indicators of a whole distribution, each with the influence of every person on it.

Each function takes one area's incomes in rising order and its people's shares, which add up to 1.
It returns the indicator and the influence values, whose weighted sum has the indicator's variance.

References
----------
Deville (1999), Survey Methodology 25, 193-203; Osier (2009), Survey Research Methods 3, 167-195.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from sae_core.arrays import Floats

Statistic = Callable[[Floats, Floats], tuple[float, Floats]]


def sorted_quantile(income: Floats, share: Floats, order: float) -> float:
    """The first value whose cumulative share reaches the order; on a tie, its mean with the next."""
    places = np.searchsorted(np.cumsum(share), [order - 1e-12, order + 1e-12]).clip(0, len(income) - 1)
    return float(income[places].mean())


def quantile(income: Floats, share: Floats, order: float) -> tuple[float, Floats]:
    """The density comes from the spacing of two nearby quantiles, as in Woodruff's interval."""
    value = sorted_quantile(income, share, order)
    # People who share one income, as a household does, tell no more about the spacing than one of them.
    distinct = np.add.reduceat(share, np.flatnonzero(np.diff(income, prepend=-np.inf)))
    reach = 1.96 * np.sqrt(order * (1 - order) * np.sum(distinct**2))
    low, high = max(order - reach, 0.0), min(order + reach, 1.0)
    sparsity = (sorted_quantile(income, share, high) - sorted_quantile(income, share, low)) / (high - low)
    below = np.where(income == value, 0.5, income < value)
    return value, -sparsity * (below - share @ below)


def gini(income: Floats, share: Floats) -> tuple[float, Floats]:
    mean = share @ income
    if mean <= 0:
        return _undefined(income)
    distance = _mean_distances(income, share)
    value = float(share @ distance / (2 * mean))
    return value, distance / mean - value * (1 + income / mean)


def quintile_share(income: Floats, share: Floats) -> tuple[float, Floats]:
    """The mean income above the fourth quintile over the mean up to the first."""
    means, influences = [], []
    for order in (0.8, 0.2):
        limit = sorted_quantile(income, share, order)
        inside = income > limit if order > 0.5 else income <= limit
        if not inside.any():
            return _undefined(income)
        excess = inside * (income - limit) / share[inside].sum()
        means.append(limit + share @ excess)
        influences.append(excess - share @ excess)
    top, bottom = means
    if bottom <= 0:
        return _undefined(income)
    return top / bottom, (influences[0] - top / bottom * influences[1]) / bottom


def theil(income: Floats, share: Floats) -> tuple[float, Floats]:
    if income[0] < 0 or income[-1] == 0:
        return _undefined(income)
    if income[0] == income[-1]:  # or rounding error would pass for inequality
        return 0.0, np.zeros(len(income))
    relative = income / (share @ income)
    terms = special.xlogy(relative, relative)
    value = share @ terms
    return value, terms - (value + 1) * relative + 1


def sen(relative: Floats, share: Floats) -> tuple[float, Floats]:
    """H (I + (1 - I) G) on income over the line, with I the mean gap and G the Gini of the poor."""
    poor = relative < 1
    if not poor.any():
        return 0.0, np.zeros(len(relative))
    rate, gap = share @ poor, poor * (1 - relative)
    distance = poor * _mean_distances(relative, share * poor) / rate
    inequality = share @ distance / 2
    return float(share @ gap + inequality), gap - share @ gap + distance - inequality * (1 + poor / rate)


def relative_median_gap(relative: Floats, share: Floats) -> tuple[float, Floats]:
    """How far the median poor person is below the line, as a share of it."""
    poor, influence = relative < 1, np.zeros(len(relative))
    if not poor.any():
        return _undefined(relative)
    rate = share @ poor
    median, among_poor = quantile(relative[poor], share[poor] / rate, 0.5)
    influence[poor] = -among_poor / rate
    return 1 - median, influence


def _mean_distances(income: Floats, share: Floats) -> Floats:
    """Σ_j share_j |income_i - income_j| for each i."""
    income = income - income[0]  # equal incomes then give exactly 0
    people, amounts = np.cumsum(share), np.cumsum(share * income)
    return income * (2 * people - people[-1]) - 2 * amounts + amounts[-1]


def _undefined(income: Floats) -> tuple[float, Floats]:
    return np.nan, np.zeros(len(income))
