"""Direct estimates and their smoothed variances, put on a Fay-Herriot model's scale."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy import linalg

from sae_core.area_level.binomial import working_values
from sae_core.area_level.model import SPARE_AREAS, VarianceMethod
from sae_core.area_level.smoothing import (
    Smoothing,
    VarianceFunction,
    amounts_of_size,
    pool_rates,
    rates_of_size,
    require_variances,
    smooth_amounts,
    smooth_rates,
)
from sae_core.area_level.transformations import SCALES, Transformation
from sae_core.arrays import Flags, Floats
from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.survey.indicators import Indicator


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelInputs:
    """Direct estimates and sampling variances on the model's scale; missing where an area cannot be used."""

    y: Floats
    psi: Floats
    # By area with a sample: n, and the variance and the effective size before and after smoothing.
    smoothing: pd.DataFrame | None
    function: VarianceFunction | None
    converged: bool = True  # whether a binomial model's working values settled

    @property
    def usable(self) -> Flags:
        return np.isfinite(self.y) & np.isfinite(self.psi) & (self.psi > 0)


def model_inputs(
    direct: pd.DataFrame,
    x: Floats,
    indicator: Indicator,
    transformation: Transformation,
    smoothing: Smoothing,
    variance_method: VarianceMethod | Literal["auto"] = "auto",
) -> ModelInputs:
    """Smooth the direct estimates' variances, and put both on the model's scale.

    `direct` has a row for each row of `x`, with `estimate`, `variance`, `n` and, for the arcsine and the binomial,
    `n_eff`. The `clustered` smoothing needs `clustered_n_eff` and `unit_variance` too.
    """
    scale = SCALES[transformation]
    estimate, variance, n, n_eff = (
        direct[column].to_numpy(float, copy=True) for column in ("estimate", "variance", "n", "n_eff")
    )
    variance[~(variance > 0)] = np.nan
    x = x / np.abs(x).max(axis=0).clip(1e-300)
    before, smoothed = {"n": n, "raw_variance": variance.copy(), "raw_n_eff": n_eff.copy()}, None
    if smoothing == "clustered":
        require_variances(int(np.isfinite(variance).sum()))
        size, unit = direct["clustered_n_eff"].to_numpy(float), direct["unit_variance"].to_numpy(float)
    if smoothing != "none" and indicator.is_rate:
        rows = np.isfinite(estimate) & (n > 0)
        sampled = estimate[rows], variance[rows], n[rows]
        if smoothing == "clustered":
            smoothed = rates_of_size(estimate[rows], n[rows], np.minimum(size, n)[rows], x[rows])
        else:
            smoothed = smooth_rates(*sampled) if smoothing == "gvf" else pool_rates(*sampled, x[rows])
        variance[rows], n_eff[rows] = smoothed.variance, smoothed.n_eff
    y, psi = scale.forward(estimate, variance, n_eff)
    if smoothing != "none" and not indicator.is_rate:
        rows = np.isfinite(y) & (n > 0)
        before = {"n": n, "raw_variance": psi.copy()}
        if smoothing == "clustered":
            unit = scale.forward(estimate, unit, estimate * (1 - estimate) / np.where(unit > 0, unit, np.nan))[1]
            smoothed = amounts_of_size(y[rows], unit[rows], size[rows], x[rows])
        else:
            smoothed = smooth_amounts(y[rows], psi[rows], n[rows], x[rows], pooled=smoothing == "pooled")
        psi[rows] = smoothed.variance
    converged = True
    if transformation == "binomial":
        y, psi, converged = _binomial(estimate, n_eff, x, variance_method)
    if smoothed is None:
        return ModelInputs(y=y, psi=psi, smoothing=None, function=None, converged=converged)
    table = pd.DataFrame(before, index=direct.index)[rows].assign(variance=smoothed.variance, n_eff=smoothed.n_eff)
    return ModelInputs(y=y, psi=psi, smoothing=table, function=smoothed.function, converged=converged)


def _binomial(
    rate: Floats, size: Floats, x: Floats, method: VarianceMethod | Literal["auto"]
) -> tuple[Floats, Floats, bool]:
    rows, (y, psi) = np.isfinite(rate) & (size > 0), np.full((2, len(rate)), np.nan)
    require_areas(int(rows.sum()), x.shape[1])
    by = "adjusted_reml" if method == "auto" else method
    y[rows], psi[rows], converged = working_values(rate[rows], size[rows], linalg.orth(x[rows]), by)
    return y, psi, converged


def require_areas(usable: int, coefficients: int) -> None:
    if usable < coefficients + SPARE_AREAS:
        raise InputError(
            msg(
                "The model needs at least {needed} areas with a usable direct estimate, and has {count}. "
                "Use fewer covariates or more areas.",
                needed=coefficients + SPARE_AREAS,
                count=usable,
            )
        )
