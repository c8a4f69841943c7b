"""Direct estimators: Hájek means, Horvitz-Thompson totals, ratios and indicators of the distribution."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from sae_core.arrays import Floats
from sae_core.survey.design import SampleDesign
from sae_core.survey.distribution import Statistic
from sae_core.survey.indicators import Indicator
from sae_core.survey.variance import AreaVariances

# A standard error this small beside the values themselves is rounding error around 0.
_ROUNDING = 1e-10
_MOST_PER_EFFECTIVE = 2


class _Areas:
    """A row with no area, no value or no weight lies outside every area, but its PSU stays in the design."""

    def __init__(self, design: SampleDesign, values: Floats, areas: ArrayLike) -> None:
        labels = pd.Series(areas)
        self.rows = labels.notna().to_numpy() & np.isfinite(values) & (design.weights > 0)
        self.area, self.codes = pd.factorize(labels[self.rows])
        self.y, self.w = values[self.rows], design.weights[self.rows]
        self.weight = np.bincount(self.area, self.w)
        self.share = self.w / self.weight[self.area]
        count = len(self.codes)
        home, keys = pd.factorize(design.households[self.rows] * count + self.area)
        area_of_home = keys % max(count, 1)
        self.kish = 1 / np.bincount(area_of_home, np.bincount(home, self.share) ** 2)
        self.households = counted_households(np.bincount(area_of_home), self.kish).astype(np.int64)
        self.variances = AreaVariances(design, self.rows, self.area, len(self.codes))

    def mean(self, values: Floats) -> Floats:
        return np.bincount(self.area, self.share * values).astype(float)

    def table(self, estimate: Floats, variance: Floats, influence: Floats, magnitude: Floats) -> pd.DataFrame:
        n, rounding = np.bincount(self.area), (_ROUNDING * magnitude) ** 2
        variance = np.where(variance > rounding, variance, np.nan)
        srs_variance = self.mean((influence - self.mean(influence)[self.area]) ** 2) / np.maximum(n - 1, 1)
        deff = variance / np.where(srs_variance > rounding, srs_variance, np.nan)
        columns = {
            "estimate": estimate,
            "variance": variance,
            "n": n,
            "households": self.households,
            "kish": self.kish,
            "psus": self.variances.psus,
            "df": self.variances.degrees_of_freedom,
            "deff": deff,
            "n_eff": n / deff,
            "weight": self.weight,
            "cases": np.bincount(self.area, self.y != 0),
        }
        return pd.DataFrame(columns, index=pd.Index(np.asarray(self.codes), name="area"))


def counted_households(households: ArrayLike, kish: ArrayLike) -> Floats:
    """Count a sample's households, up to twice Kish's effective number of them, (Σw)² / Σw².

    A figure whose weight lies on one or two households is theirs, however many others were interviewed.
    """
    return np.fmin(households, np.floor(_MOST_PER_EFFECTIVE * np.asarray(kish, float) + 1e-9))


def direct_estimates(
    design: SampleDesign, values: Floats, areas: ArrayLike, *, total: bool = False, denominator: Floats | None = None
) -> pd.DataFrame:
    """Estimate each area's mean of `values`, their total, or their total over that of `denominator`.

    Returns `estimate`, `variance`, `n`, `psus`, `df`, `deff`, `n_eff`, `weight` and `cases` by area, and the
    `households` and `kish` of `counted_households`.
    A variance of 0 (one PSU, or one value throughout) says nothing about precision, so it is returned as missing.
    `deff` is against simple random sampling with replacement, so it ignores the scale of the weights.
    """
    if denominator is not None:
        values = np.where((denominator != 0) | (values != 0), values, np.nan)
    found = _Areas(design, values, areas)
    area, y, magnitude = found.area, found.y, found.mean(np.abs(found.y))
    # Not from the shares: a rate of exactly 1 must stay so.
    amount = np.bincount(area, found.w * y).astype(float)
    if total:
        variance = found.variances.of_total(found.w * y)
        return found.table(amount, variance, y * found.weight[area], magnitude * found.weight)
    x = np.ones(len(y)) if denominator is None else denominator[found.rows]
    base = np.bincount(area, found.w * x)
    ratio = amount / np.where(base > 0, base, np.nan)
    size = np.where(base > 0, base / found.weight, 1.0)
    influence = np.nan_to_num(y - ratio[area] * x) / size[area]
    variance = found.variances.of_ratio(found.share * influence, found.share * x / size[area])
    return found.table(ratio, variance, influence, magnitude / size).assign(weight=base).dropna(subset="estimate")


def direct_covariances(
    design: SampleDesign, columns: Sequence[Floats], areas: ArrayLike, *, total: bool = False
) -> tuple[pd.Index, Floats]:
    """The areas, and the (areas, k, k) design covariances of their means or totals of k columns.

    Every kind of variance is a quadratic form, so a covariance follows from the variance of a sum.
    """
    found = _Areas(design, np.sum(columns, axis=0), areas)
    values = np.array([column[found.rows] for column in columns])
    size = np.abs(values).mean(axis=1).clip(1e-300)
    values /= size[:, None]

    def variance(y: Floats) -> Floats:
        if total:
            return found.variances.of_total(found.w * y)
        return found.variances.of_ratio(found.share * (y - found.mean(y)[found.area]), found.share)

    own = np.array([variance(y) for y in values])
    result = own.T[:, :, None] * np.eye(len(own))
    for j, k in combinations(range(len(own)), 2):
        result[:, j, k] = result[:, k, j] = (variance(values[j] + values[k]) - own[j] - own[k]) / 2
    varies = (own > (_ROUNDING * (found.weight if total else 1)) ** 2).T
    result = np.where(varies[:, :, None] & varies[:, None], result, 0.0)
    return pd.Index(np.asarray(found.codes), name="area"), result * np.outer(size, size)


def distribution_estimates(
    design: SampleDesign, values: Floats, areas: ArrayLike, statistic: Statistic
) -> pd.DataFrame:
    """Like `direct_estimates`. An area in which the indicator has no value is left out."""
    found = _Areas(design, values, areas)
    estimate, influence = np.empty(len(found.codes)), np.empty(len(found.y))
    order = np.lexsort((found.y, found.area))
    for area, own in enumerate(np.split(order, np.cumsum(np.bincount(found.area)))[:-1]):
        estimate[area], influence[own] = statistic(found.y[own], found.share[own])
    variance = found.variances.of_total(found.share * influence)
    magnitude = np.abs(estimate) + found.mean(np.abs(influence))
    return found.table(estimate, variance, influence, magnitude).dropna(subset="estimate")


def log_cv(estimate: pd.Series, variance: pd.Series) -> pd.Series:
    """The CV of -log p, taken for whichever of p and 1 - p is smaller, so that both are judged alike."""
    smaller = np.minimum(estimate, 1 - estimate).where((estimate > 0) & (estimate < 1))
    return np.sqrt(variance) / smaller / -np.log(smaller)


def direct_intervals(direct: pd.DataFrame, indicator: Indicator) -> tuple[Floats, Floats]:
    """95% intervals: Student's t on the area's degrees of freedom, and Korn-Graubard for rates.

    References
    ----------
    Korn and Graubard (1998), Survey Methodology 24, 193-201.
    """
    estimate, variance = direct["estimate"].to_numpy(float), direct["variance"].to_numpy(float)
    n = direct["n"].to_numpy(float)
    quantile = _t_quantile(direct["df"].to_numpy(float))
    margin = quantile * np.sqrt(variance)
    lower, upper = estimate - margin, estimate + margin
    if indicator.is_rate:
        inside = (estimate > 0) & (estimate < 1)
        size = np.where(inside, estimate * (1 - estimate) / variance, np.nan)
        size = np.minimum(size * (_t_quantile(n - 1) / quantile) ** 2, np.nan_to_num(n, nan=np.inf))
        cases = size * estimate
        lower = np.where(inside, special.betaincinv(cases, size - cases + 1, 0.025), lower)
        upper = np.where(inside, special.betaincinv(cases + 1, size - cases, 0.975), upper)
    return np.clip(lower, *indicator.bounds), np.clip(upper, *indicator.bounds)


def _t_quantile(df: Floats) -> Floats:
    """Unknown degrees of freedom give the normal quantile; none at all count as one."""
    return special.stdtrit(np.maximum(np.nan_to_num(df, nan=1e12), 1), 0.975)
