"""What an area's few households cannot tell about its direct estimate, and all the areas together can."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, stats

from sae_core.arrays import Floats, Integers
from sae_core.survey.distribution import Statistic
from sae_core.survey.intracluster import pooled_variance

_DF_FOR_HALF = 20
_LARGEST_RATIO = 3.0  # beyond which one area's heavy tail would decide a pooled figure


@dataclass(frozen=True, kw_only=True, eq=False)
class AreaSample:
    """The rows that enter the estimates, each with its area, numbered from 0. Every area has some."""

    values: Floats
    weight: Floats
    area: Integers
    psu: Integers
    household: Integers

    def mean(self, values: Floats) -> Floats:
        """Each area's weighted mean."""
        return np.bincount(self.area, self.weight * values) / np.bincount(self.area, self.weight)

    def distinct(self, label: Integers) -> Integers:
        """How many different labels each area has."""
        areas = int(self.area.max()) + 1
        return np.bincount(pd.unique(label.astype(np.int64) * areas + self.area) % areas)

    def by_area(self, statistic: Statistic) -> tuple[Floats, Floats]:
        """Each area's statistic, and each row's influence on it."""
        share = self.weight / np.bincount(self.area, self.weight)[self.area]
        order, ends = np.lexsort((self.values, self.area)), np.cumsum(np.bincount(self.area))
        estimate, influence = np.empty(len(ends)), np.empty(len(order))
        for area, own in enumerate(np.split(order, ends[:-1])):
            estimate[area], influence[own] = statistic(self.values[own], share[own])
        return estimate, influence


def own_weight(df: Floats) -> Floats:
    """How much an area's own design effects or correlations count beside the pooled ones."""
    return df.clip(0) / (df.clip(0) + _DF_FOR_HALF)


def effective_sizes(sample: AreaSample, design_variance: Floats, df: Floats) -> tuple[Floats, Floats]:
    """Each area's effective sample size for a mean of `values`, and its estimate of the variance of one row.

    The sizes follow from the weights, the PSUs and one pooled correlation. They are scaled alike to agree with the
    design variances, which also know of strata, calibration and replicate weights. Then each moves towards the area's
    own as far as its degrees of freedom bear.
    """
    spread = sample.mean((sample.values - sample.mean(sample.values)[sample.area]) ** 2)
    rows = sample.weight, sample.area, sample.psu, sample.household
    pooled = pooled_variance(sample.values - np.average(sample.values), *rows, np.ones(len(spread))).variance
    households = sample.distinct(sample.household)
    # The rows' spread about their own mean lacks the variance of that mean.
    factor = (pooled / max(np.average(spread + pooled, weights=households), 1e-300)).clip(1e-12, 1)
    unit = spread / np.where((households > 1) & (factor < 0.99), 1 - factor, np.nan)
    known = np.isfinite(design_variance) & (unit > 0)
    if not known.any():
        return 1 / factor, unit
    own, trust = np.where(known, design_variance / (factor * unit), 0), known * own_weight(np.maximum(df, 1))
    level = np.average(own[known], weights=trust[known] * _capped(unit[known]))
    return 1 / (factor * (level + trust * (own - level))), unit


def bias_factors(sample: AreaSample, statistic: Statistic) -> Floats:
    """What each area's estimate of an inequality index is multiplied by, to undo its bias in small samples.

    The estimate's expectation is taken as θ exp(-c f), with f the inverse of the effective sample size. One c serves
    all areas. It makes the corrected estimates from half of each area's PSUs agree with those from all of them.
    An area of one household, which shows no inequality whatever there is, has no factor.

    References
    ----------
    Quenouille (1956), Biometrika 43, 353-360; Deltas (2003), Review of Economics and Statistics 85, 226-234.
    """
    households = sample.distinct(sample.household)
    ranks, rows = stats.rankdata(sample.values), (sample.weight, sample.area, sample.psu, sample.household)
    correlation = pooled_variance(ranks - ranks.mean(), *rows, np.ones(len(households))).correlation
    whole, inverse_size = sample.by_area(statistic)[0], _inverse_sizes(sample, correlation)

    # An area within one PSU is split by households.
    unit = np.where(sample.distinct(sample.psu)[sample.area] > 1, sample.psu, sample.household)
    side = pd.Series(unit).groupby(sample.area).rank(method="dense").to_numpy(np.int64) % 2
    half, keys = pd.factorize(2 * sample.area + side)
    halves = AreaSample(
        values=sample.values, weight=sample.weight, area=half, psu=sample.psu, household=sample.household
    )
    parent, estimate = keys // 2, halves.by_area(statistic)[0]
    loss = _inverse_sizes(halves, correlation) - inverse_size[parent]
    used = (halves.distinct(sample.household) > 1) & (loss > 0) & (whole[parent] > 0) & np.isfinite(estimate)
    ratio, loss = np.minimum(estimate[used] / whole[parent][used], _LARGEST_RATIO), loss[used]

    c = 1.0  # the Gini's, to first order, for where no area can be split
    if used.any():
        weight, limit = _capped(whole[parent][used]) * np.sqrt(loss), np.log(_LARGEST_RATIO) / np.median(loss)

        def disagreement(c: float) -> float:
            return float(weight @ (ratio * np.exp(np.minimum(c * loss, 50)) - 1))

        ends = disagreement(-limit), disagreement(limit)
        c = -limit if ends[0] > 0 else limit if ends[1] < 0 else optimize.brentq(disagreement, -limit, limit)
    bound = np.log(_LARGEST_RATIO)
    return np.where(households > 1, np.exp(np.clip(c * inverse_size, -bound, bound)), np.nan)


def _inverse_sizes(sample: AreaSample, correlation: float) -> Floats:
    """(1 - ρ) Σ w² + ρ Σ W², with w and W the households' and the PSUs' shares of the area's weight."""
    share = pd.Series(sample.weight / np.bincount(sample.area, sample.weight)[sample.area])
    households, psus = (
        (share.groupby([sample.area, label]).sum() ** 2).groupby(level=0).sum().to_numpy()
        for label in (sample.household, sample.psu)
    )
    return (1 - correlation) * households + correlation * psus


def _capped(values: Floats) -> Floats:
    return np.minimum(values, _LARGEST_RATIO * np.median(values))
