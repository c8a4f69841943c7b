"""The unit-level regression of the combined estimator, and the way back from its normal scores.

    T(y_dci) = a_d + x_dci'β + v_dc + e_dci,    v ~ N(0, σv²),  e ~ N(0, σe²)      row i of PSU c in area d

T gives each income's normal score. The areas' levels a are fixed, so β is learnt within areas alone.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special

from sae_core.arrays import Floats
from sae_core.combination.sample import ENOUGH_DF, PSUS_SHARE, Sample

# A ridge worth this many households steadies β and lets covariates repeat one another. It hardly moves a sound fit.
_RIDGE = 5.0
_LARGEST_VARIANCE_RATIO = 4.0
_KNOTS = special.ndtr(np.linspace(-4, 4, 41))
_CENTRES = np.linspace(-9, 9, 1801)


@dataclass(frozen=True, kw_only=True, eq=False)
class ScoreFit:
    """A fit of the scores. `beta` has no intercept, and `fitted` is xβ for each row."""

    scores: Floats
    fitted: Floats
    beta: Floats
    covariance: Floats
    psu_variance: float
    error_variance: float
    psu_precision: Floats  # (PSUs,), of each one's mean residual

    @property
    def sd(self) -> float:
        return float(np.sqrt(self.psu_variance + self.error_variance))


def normal_scores(values: Floats) -> Floats:
    """Return the normal quantile of each value's mid-rank."""
    return special.ndtri((pd.Series(values).rank().to_numpy() - 0.5) / len(values))


def fit_within_areas(sample: Sample, scores: Floats, x: Floats) -> ScoreFit:
    """Fit the scores by unweighted REML. `x` is (rows, covariates).

    Members of a household repeat one income, so a PSU whose households have k rows counts as (Σk)²/Σk² rows.
    """
    scales, rows, terms = x.std(axis=0), np.bincount(sample.psu), x.shape[1]
    scales[scales <= 1e-12 * np.abs(x).max(axis=0)] = np.inf
    both = np.column_stack([(x - x.mean(axis=0)) / scales, scores])
    repeats = np.bincount(sample.psu, np.bincount(sample.household)[sample.household]) / rows
    n = rows / repeats
    means = np.column_stack([np.bincount(sample.psu, column) for column in both.T]) / rows[:, None]
    both -= means[sample.psu]
    within, df = (both.T / repeats[sample.psu]) @ both, max(n.sum() - sample.sampled.sum(), 1.0)

    def solved(ratio: float) -> tuple[float, Floats, Floats, float]:
        w = 1 / (ratio + 1 / n)
        totals = np.bincount(sample.psu_area, w, sample.areas)[sample.sampled]
        sums = np.column_stack([np.bincount(sample.psu_area, w * each, sample.areas) for each in means.T])
        cross = within + (means.T * w) @ means - (sums[sample.sampled].T / totals) @ sums[sample.sampled]
        gram = cross[:terms, :terms] + _RIDGE * np.eye(terms)
        beta = np.linalg.solve(gram, cross[:terms, terms])
        variance = max((cross[terms, terms] - beta @ cross[:terms, terms]) / df, 1e-4 * scores.var())
        deviance = df * np.log(variance) + np.log1p(ratio * n).sum() + np.log(totals).sum() + np.linalg.slogdet(gram)[1]
        return deviance, beta, gram, float(variance)

    # Without PSUs of several households, the two variances cannot be told apart and need not be.
    ratio, bounds = 0.0, (0, _LARGEST_VARIANCE_RATIO)
    if (n > 1).any():
        ratio = optimize.minimize_scalar(lambda each: solved(each)[0], bounds=bounds, options={"xatol": 1e-6}).x
    _, beta, gram, variance = solved(ratio)
    # What the few households or PSUs within areas cannot show is taken from the differences between areas.
    variance += max(0.0, 1 - (n.sum() - sample.sampled.sum()) / ENOUGH_DF) * (scores.var() - variance)
    if sample.is_clustered and sample.lack_of_psus:
        between = np.var(means[:, terms] - means[:, :terms] @ beta) / variance - np.mean(1 / n)
        ratio += sample.lack_of_psus * (np.clip(PSUS_SHARE * between, *bounds) - ratio)
    return ScoreFit(
        scores=scores,
        fitted=x @ (beta / scales),
        beta=beta / scales,
        covariance=variance * np.linalg.inv(gram) / np.outer(scales, scales),
        psu_variance=ratio * variance,
        error_variance=variance,
        psu_precision=1 / (variance * (ratio + 1 / n)),
    )


class Staircase:
    """An indicator's value as a function of the normal score, through the survey's own quantiles."""

    def __init__(self, scores: Floats, values: Floats) -> None:
        self._values, rows = values[np.argsort(scores, kind="stable")], len(values)
        # A poverty line falls exactly on a step.
        lines = np.flatnonzero(np.diff(self._values == 0))[:2] + 1
        self._starts = np.unique(np.concatenate([[0], (rows * _KNOTS).astype(int), lines]).clip(0, rows - 1))
        self._knots = special.ndtri(self._starts[1:] / rows)

    def expectation(self, sd: float, power: int = 1) -> Callable[[Floats], Floats]:
        """Return μ ↦ E[value^power] for a score that is N(μ, sd²)."""
        steps = np.add.reduceat(self._values**power, self._starts) / np.diff(self._starts, append=len(self._values))
        table = steps[0] + special.ndtr((_CENTRES[:, None] - self._knots) / sd) @ np.diff(steps)
        return lambda centre: np.interp(centre, _CENTRES, table)
