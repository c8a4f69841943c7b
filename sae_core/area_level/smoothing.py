"""Generalised variance functions: sampling variances made stable by a regression across areas.

References
----------
MDSF and CEPAL (2021), Estimaciones comunales de pobreza, 5.3.
"""

from typing import Literal

import numpy as np

from sae_core.arrays import Floats
from sae_core.language import msg
from sae_core.problems import InputError

Smoothing = Literal["gvf", "pooled", "none"]

_AREAS_PER_TERM = 4
_FEWEST_AREAS = 4


def smooth_rates(estimate: Floats, variance: Floats, n: Floats) -> tuple[Floats, Floats]:
    """Chile's smoothed variances of rates, and the effective sizes that follow, which never exceed n."""
    p = np.clip(estimate, 0, 1)
    regressors = np.column_stack([p, n, p * n, np.sqrt(p), np.sqrt(n), np.sqrt(p * n)])
    spread = p * (1 - p)
    inside = spread > 0
    known = np.isfinite(variance) & inside
    _require_areas(int(known.sum()))
    if known.sum() >= _AREAS_PER_TERM * (regressors.shape[1] + 1):
        smoothed = _log_linear(np.where(known, variance, np.nan), regressors)
    else:
        smoothed = spread / n * np.mean(variance[known] * n[known] / spread[known])

    # At 0 or 1, p(1 - p)/variance is no sample size: such an area takes the typical design effect.
    n_eff = n * np.median(spread[inside] / smoothed[inside] / n[inside])
    n_eff[inside] = spread[inside] / smoothed[inside]
    n_eff = np.minimum(n_eff, n)
    pooled = np.average(p, weights=n)
    return np.where(inside, spread, pooled * (1 - pooled)) / n_eff, n_eff


def pool_rates(estimate: Floats, variance: Floats, n: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Variances and effective sizes from one design effect and the rate that the covariates predict.

    Chile's function gives a low rate a low variance, which pulls an untransformed model downwards.
    """
    known = np.isfinite(variance) & (estimate > 0) & (estimate < 1)
    _require_areas(int(known.sum()))
    n_eff = n / max(1.0, np.sum((variance * n)[known]) / np.sum((estimate * (1 - estimate))[known]))
    overall, root = np.average(estimate, weights=n), np.sqrt(n)
    level = x @ np.linalg.lstsq(x * root[:, None], estimate * root, rcond=None)[0]
    return np.maximum(level * (1 - level), overall * (1 - overall) / 3) / n_eff, n_eff


def smooth_amounts(estimate: Floats, variance: Floats, n: Floats, x: Floats, *, pooled: bool = False) -> Floats:
    """Smoothed variances of means and gaps, from the sample size and the level that the covariates predict.

    The estimate itself is no regressor: areas that came out low by chance would gain weight.
    """
    known = int(np.isfinite(variance).sum())
    _require_areas(known)
    if pooled or known < _AREAS_PER_TERM * 3:
        return np.nanmean(variance * n) / n
    level = x @ np.linalg.lstsq(x, estimate, rcond=None)[0]
    return _log_linear(variance, np.column_stack([np.log(n), level]))


def _log_linear(variance: Floats, regressors: Floats) -> Floats:
    """exp(z'α) Δ, where Δ makes the smoothed and the raw variances add up to the same."""
    known = np.isfinite(variance)
    centred = regressors - regressors[known].mean(axis=0)
    varies = centred[known].std(axis=0) > 1e-9 * np.abs(regressors).max(axis=0)
    z = np.column_stack([np.ones(len(variance)), centred[:, varies] / centred[known][:, varies].std(axis=0)])
    log_fitted = z @ np.linalg.lstsq(z[known], np.log(variance[known]), rcond=1e-9)[0]
    # An area outside the fit may lie far from the others, where the regression cannot be trusted.
    fitted = np.exp(np.clip(log_fitted, log_fitted[known].min(), log_fitted[known].max() + np.log(10)))
    return fitted * variance[known].sum() / fitted[known].sum()


def _require_areas(known: int) -> None:
    if known < _FEWEST_AREAS:
        raise InputError(
            msg(
                "Areas with a usable sampling variance: {count}. That is too few to smooth the variances. "
                "Check the PSU column and the poverty line, or use larger areas.",
                count=known,
            )
        )
