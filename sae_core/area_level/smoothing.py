"""Generalised variance functions: sampling variances made stable by a regression across areas.

References
----------
MDSF and CEPAL (2021), Estimaciones comunales de pobreza, 5.3.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import optimize

from sae_core.arrays import Floats
from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.survey.small_samples import own_weight

Smoothing = Literal["clustered", "gvf", "pooled", "none"]

_AREAS_PER_TERM = 4
_FEWEST_AREAS = 4
_SIZE_FOR_HALF = 200


@dataclass(frozen=True, kw_only=True, eq=False)
class VarianceFunction:
    """The regression of the log variance. Its arrays are missing for the areas outside its fit."""

    delta: float
    r2: float
    fitted: Floats
    residual: Floats  # standardised
    cooks_distance: Floats


@dataclass(frozen=True, eq=False)
class Smoothed:
    variance: Floats
    n_eff: Floats | None = None  # for rates
    function: VarianceFunction | None = None  # None where one pooled figure served


def smooth_rates(estimate: Floats, variance: Floats, n: Floats) -> Smoothed:
    """Chile's smoothed variances of rates, and the effective sizes that follow, which never exceed n."""
    p = np.clip(estimate, 0, 1)
    regressors = np.column_stack([p, n, p * n, np.sqrt(p), np.sqrt(n), np.sqrt(p * n)])
    spread = p * (1 - p)
    inside = spread > 0
    known = np.isfinite(variance) & inside
    require_variances(int(known.sum()))
    if known.sum() >= _AREAS_PER_TERM * (regressors.shape[1] + 1):
        smoothed, function = _log_linear(np.where(known, variance, np.nan), regressors)
    else:
        smoothed, function = spread / n * np.mean(variance[known] * n[known] / spread[known]), None

    # At 0 or 1, p(1 - p)/variance is no sample size: such an area takes the typical design effect.
    n_eff = n * np.median(spread[inside] / smoothed[inside] / n[inside])
    n_eff[inside] = spread[inside] / smoothed[inside]
    n_eff = np.minimum(n_eff, n)
    pooled = np.average(p, weights=n)
    return Smoothed(np.where(inside, spread, pooled * (1 - pooled)) / n_eff, n_eff, function)


def pool_rates(estimate: Floats, variance: Floats, n: Floats, x: Floats) -> Smoothed:
    """Variances and effective sizes from one design effect and the rate that the covariates predict.

    Chile's function gives a low rate a low variance, which pulls an untransformed model downwards.
    """
    known = np.isfinite(variance) & (estimate > 0) & (estimate < 1)
    require_variances(int(known.sum()))
    n_eff = n / max(1.0, np.sum((variance * n)[known]) / np.sum((estimate * (1 - estimate))[known]))
    return rates_of_size(estimate, n, n_eff, x)


def rates_of_size(estimate: Floats, n: Floats, n_eff: Floats, x: Floats) -> Smoothed:
    """The variances that go with given effective sizes, at the rate that the covariates predict."""
    overall, root = np.average(estimate, weights=n), np.sqrt(n)
    level = x @ np.linalg.lstsq(x * root[:, None], estimate * root, rcond=None)[0]
    return Smoothed(np.maximum(level * (1 - level), overall * (1 - overall) / 3) / n_eff, n_eff)


def smooth_amounts(estimate: Floats, variance: Floats, n: Floats, x: Floats, *, pooled: bool = False) -> Smoothed:
    """Smoothed variances of means and gaps, from the sample size and the level that the covariates predict.

    The estimate itself is no regressor: areas that came out low by chance would gain weight.
    """
    known = int(np.isfinite(variance).sum())
    require_variances(known)
    if pooled or known < _AREAS_PER_TERM * 3:
        return Smoothed(np.nanmean(variance * n) / n)
    level = x @ np.linalg.lstsq(x, estimate, rcond=None)[0]
    smoothed, function = _log_linear(variance, np.column_stack([np.log(n), level]))
    return Smoothed(smoothed, function=function)


def amounts_of_size(estimate: Floats, unit_variance: Floats, n_eff: Floats, x: Floats) -> Smoothed:
    """The variances of means and gaps that go with given effective sizes.

    The variance of one row is log-linear in the level that the covariates predict. An area's own counts beside that
    only as far as its sample bears.
    """
    known = np.isfinite(unit_variance)
    require_variances(int((unit_variance > 0).sum()))
    trust = known * n_eff / (n_eff + _SIZE_FOR_HALF)
    unit = np.where(known, unit_variance, 0)
    typical = np.average(unit, weights=trust)
    level = x @ np.linalg.lstsq(x * np.sqrt(trust)[:, None], estimate * np.sqrt(trust), rcond=None)[0]
    level = level.clip(*np.quantile(level[known], [0.02, 0.98]))
    if known.sum() < _AREAS_PER_TERM * 3 or np.ptp(level) <= 1e-9 * np.abs(level).max():
        fitted = np.full(len(unit), typical)
    else:
        z = (level - np.average(level, weights=trust)) / level.std()
        # The gamma likelihood, unlike a regression of logs, takes zeros and keeps the mean.
        slope = optimize.minimize_scalar(lambda b: trust * unit / typical @ np.exp(-b * z), bounds=(-2, 2)).x
        fitted = np.exp(slope * z) * np.average(unit * np.exp(-slope * z), weights=trust)
    return Smoothed((fitted + trust * (unit - fitted)) / n_eff)


def smooth_correlations(covariances: Floats, df: Floats, *, smooth: bool) -> tuple[Floats, Floats]:
    """The correlations of (areas, q, q) covariances, and the weight of each area's own in them.

    Without smoothing, only a singular matrix is replaced by the pooled one.
    """
    sd = np.sqrt(covariances.diagonal(axis1=1, axis2=2).clip(0))
    known, own = (sd > 0).all(axis=1) & (df > 0) & np.isfinite(covariances).all(axis=(1, 2)), np.zeros_like(covariances)
    require_variances(int(known.sum()))
    own[known] = covariances[known] / sd[known, :, None] / sd[known, None, :]
    pooled = np.average(own[known], axis=0, weights=df[known])
    smallest = np.linalg.eigvalsh(own)[:, 0]
    telling = smallest[known & (df >= len(pooled))]  # with fewer degrees of freedom, any matrix is singular
    if np.linalg.eigvalsh(pooled)[0] < 1e-4 or (len(telling) and np.median(telling) < 1e-8):
        raise InputError(
            msg("One of the components follows from the others, or their covariances are impossible. Leave one out.")
        )
    weight = known * (own_weight(df) * (smallest > -1e-6) if smooth else 1.0 * (smallest > 1e-6))
    return pooled + weight[:, None, None] * (own - pooled), weight


def _log_linear(variance: Floats, regressors: Floats) -> tuple[Floats, VarianceFunction]:
    """exp(z'α) Δ, where Δ makes the smoothed and the raw variances add up to the same."""
    known = np.isfinite(variance)
    centred = regressors - regressors[known].mean(axis=0)
    varies = centred[known].std(axis=0) > 1e-9 * np.abs(regressors).max(axis=0)
    z = np.column_stack([np.ones(len(variance)), centred[:, varies] / centred[known][:, varies].std(axis=0)])
    log_fitted = z @ np.linalg.lstsq(z[known], np.log(variance[known]), rcond=1e-9)[0]
    # An area outside the fit may lie far from the others, where the regression cannot be trusted.
    fitted = np.exp(np.clip(log_fitted, log_fitted[known].min(), log_fitted[known].max() + np.log(10)))
    delta = float(variance[known].sum() / fitted[known].sum())
    return fitted * delta, _regression_checks(np.log(variance), log_fitted, z, delta)


def _regression_checks(y: Floats, fitted: Floats, z: Floats, delta: float) -> VarianceFunction:
    known, leverage = np.isfinite(y), np.full(len(y), np.nan)
    leverage[known] = np.sum(z[known] * np.linalg.pinv(z[known], 1e-9).T, axis=1).clip(0, 1 - 1e-9)
    terms, squares = np.nansum(leverage), max(float(np.nansum((y - fitted) ** 2)), 1e-300)
    residual = (y - fitted) / np.sqrt(squares / (known.sum() - terms) * (1 - leverage))
    return VarianceFunction(
        delta=delta,
        r2=1 - squares / max(float(np.nanvar(y) * known.sum()), squares),
        fitted=np.where(known, fitted, np.nan),
        residual=residual,
        cooks_distance=residual**2 * leverage / (1 - leverage) / terms,
    )


def require_variances(known: int) -> None:
    if known < _FEWEST_AREAS:
        raise InputError(
            msg(
                "Areas with a usable sampling variance: {count}. That is too few to smooth the variances. "
                "Check the PSU column and the poverty line, or use larger areas.",
                count=known,
            )
        )
