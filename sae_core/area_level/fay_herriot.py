"""Fay-Herriot estimates: direct estimates shrunk towards a regression on area covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from sae_core.area_level.model import SPARE_AREAS, AreaFits, AreaModel, VarianceMethod
from sae_core.area_level.scales import SCALES, Scale, ScaleName
from sae_core.area_level.smoothing import Smoothing, pool_rates, smooth_amounts, smooth_rates
from sae_core.arrays import Flags, Floats
from sae_core.language import msg
from sae_core.modelling.bootstrap import NORMAL_95, Progress, Replicates, bootstrap, no_progress
from sae_core.modelling.design_matrix import orthonormaliser
from sae_core.modelling.summary import ModelSummary, coefficient_table, information_criteria
from sae_core.problems import InputError
from sae_core.survey.indicators import Indicator


@dataclass(frozen=True, kw_only=True, eq=False)
class FayHerriotFit:
    """One fitted model. `sampled` marks the areas whose direct estimate it used."""

    codes: pd.Index
    names: Sequence[str]
    indicator: Indicator
    scale: Scale
    basis: Floats
    x_all: Floats
    sampled: Flags
    y: Floats
    model: AreaModel
    fits: AreaFits


@dataclass(frozen=True, eq=False)
class FayHerriotEstimates:
    areas: pd.DataFrame  # estimate, mse, lower, upper, in_sample, out_of_range
    replicates: Replicates | None


def model_inputs(
    direct: pd.DataFrame, x: Floats, indicator: Indicator, transformation: ScaleName, smoothing: Smoothing
) -> tuple[Floats, Floats]:
    """Direct estimates and sampling variances on the model's scale; missing where an area cannot be used.

    `direct` has a row for each row of `x`, with `estimate`, `variance`, `n` and, for the arcsine, `n_eff`.
    """
    scale = SCALES[transformation]
    estimate, variance, n, n_eff = (
        direct[column].to_numpy(float, copy=True) for column in ("estimate", "variance", "n", "n_eff")
    )
    variance[~(variance > 0)] = np.nan
    x = x / np.abs(x).max(axis=0).clip(1e-300)
    if smoothing != "none" and indicator.is_rate:
        rows = np.isfinite(estimate) & (n > 0)
        sampled = estimate[rows], variance[rows], n[rows]
        variance[rows], n_eff[rows] = smooth_rates(*sampled) if smoothing == "gvf" else pool_rates(*sampled, x[rows])
    y, psi = scale.forward(estimate, variance, n_eff)
    if smoothing != "none" and not indicator.is_rate:
        rows = np.isfinite(y) & (n > 0)
        psi[rows] = smooth_amounts(y[rows], psi[rows], n[rows], x[rows], pooled=smoothing == "pooled")
    return y, psi


def fit_fay_herriot(
    direct: pd.DataFrame,
    x: Floats,
    names: Sequence[str],
    indicator: Indicator,
    *,
    transformation: ScaleName = "none",
    variance_method: VarianceMethod | Literal["auto"] = "auto",
    smoothing: Smoothing = "none",
) -> FayHerriotFit:
    """Fit the model to the areas that have a usable direct estimate.

    `auto` is REML, and adjusted REML where that gives an area variance of 0.

    References
    ----------
    Fay and Herriot (1979), JASA 74, 269-277.
    """
    y, psi = model_inputs(direct, x, indicator, transformation, smoothing)
    sampled = np.isfinite(y) & np.isfinite(psi) & (psi > 0)
    if sampled.sum() < x.shape[1] + SPARE_AREAS:
        raise InputError(
            msg(
                "The model needs at least {needed} areas with a usable direct estimate, and has {count}. "
                "Use fewer covariates or more areas.",
                needed=x.shape[1] + SPARE_AREAS,
                count=int(sampled.sum()),
            )
        )
    basis = orthonormaliser(x[sampled], names)
    x_all, y = x @ basis, y[sampled]
    model = AreaModel(x_all[sampled], psi[sampled], "reml" if variance_method == "auto" else variance_method)
    fits = model.fit(y[None])
    if variance_method == "auto" and fits.variance[0] == 0:
        model = AreaModel(model.x, model.psi, "adjusted_reml")
        fits = model.fit(y[None])
    return FayHerriotFit(
        codes=direct.index,
        names=names,
        indicator=indicator,
        scale=SCALES[transformation],
        basis=basis,
        x_all=x_all,
        sampled=sampled,
        y=y,
        model=model,
        fits=fits,
    )


def predict_fay_herriot(
    fit: FayHerriotFit,
    *,
    rng: np.random.Generator,
    bias_corrected: bool = True,
    mse: Literal["analytical", "bootstrap", "none"] = "analytical",
    replicates: int = 500,
    progress: Progress = no_progress,
) -> FayHerriotEstimates:
    """Estimates for every area, synthetic where there is no sample. Intervals come from the model's scale."""
    scale, bounds = fit.scale, fit.indicator.bounds
    mean, variance = (part[0] for part in fit.model.predict(fit.fits, fit.y[None], fit.x_all, fit.sampled))
    unbounded = scale.expected(mean, variance) if bias_corrected else scale.inverse(mean)
    estimate = np.clip(unbounded, *bounds)

    errors = None
    final_mse = model_mse = np.full(len(mean), np.nan)
    if mse == "analytical":
        model_mse = fit.model.analytical_mse(fit.fits, fit.x_all, fit.sampled)
        final_mse = scale.carried_mse(mean, model_mse)
    elif mse == "bootstrap":
        both = _bootstrap(fit, bias_corrected, replicates, rng, progress)
        final_mse, model_mse = both.mse
        errors = Replicates(both.errors[:, :1], both.mse[:1])

    margin = NORMAL_95 * np.sqrt(model_mse)
    columns = {
        "estimate": estimate,
        # An estimate pinned to the edge of its range has no error in the model, which is no claim to make.
        "mse": np.where(final_mse > 0, final_mse, np.nan),
        "lower": np.minimum(np.clip(scale.inverse(mean - margin), *bounds), estimate),
        "upper": np.maximum(np.clip(scale.inverse(mean + margin), *bounds), estimate),
        "in_sample": fit.sampled,
        "out_of_range": estimate != unbounded,
    }
    return FayHerriotEstimates(pd.DataFrame(columns, index=fit.codes), errors)


def _bootstrap(
    fit: FayHerriotFit, bias_corrected: bool, replicates: int, rng: np.random.Generator, progress: Progress
) -> Replicates:
    """Parametric bootstrap errors, on the indicator's scale and on the model's."""
    model, scale = fit.model, fit.scale
    synthetic, sd = fit.x_all @ fit.fits.beta[0], np.sqrt(fit.fits.variance[0])
    effects, noise = rng.spawn(2)

    def draw(count: int) -> tuple[Floats, Floats]:
        truth = synthetic + sd * effects.standard_normal((count, len(synthetic)))
        y = truth[:, fit.sampled] + np.sqrt(model.psi) * noise.standard_normal((count, len(model.psi)))
        mean, variance = model.predict(model.fit(y), y, fit.x_all, fit.sampled)
        estimate = scale.expected(mean, variance) if bias_corrected else scale.inverse(mean)
        errors = np.stack([estimate - scale.inverse(truth), mean - truth], axis=1)
        return errors, errors**2

    return bootstrap(draw, replicates, values_per_replicate=4 * len(synthetic), progress=progress)


def summarise_fay_herriot(fit: FayHerriotFit) -> ModelSummary:
    model, y = fit.model, fit.y
    m, p = model.x.shape
    variance, beta = float(fit.fits.variance[0]), fit.fits.beta[0]
    total, fitted = variance + model.psi, model.x @ beta
    gamma = variance / total
    areas = {
        "fitted": fitted,
        "residual": (y - fitted) / np.sqrt(total),
        "gamma": gamma,
        "area_effect": gamma * (y - fitted),
        "effect_sd": np.sqrt(gamma * variance),
        "cooks_distance": model.cooks_distance(fit.fits, y),
    }
    log_likelihood = float(-0.5 * np.sum(np.log(2 * np.pi * total) + (y - fitted) ** 2 / total))
    unexplained = np.sum((y - model.x @ (model.x.T @ y)) ** 2) / (m - p)
    adjusted_r2 = float(1 - unexplained / np.var(y, ddof=1)) if np.ptp(y) > 0 else np.nan
    return ModelSummary(
        coefficients=coefficient_table(fit.names, beta, fit.fits.covariance[0], fit.basis),
        sigma2_u=variance,
        converged=bool(fit.fits.converged[0]),
        measures={"areas": m, "adjusted_r2": adjusted_r2, **information_criteria(log_likelihood, p + 1, m)},
        areas=pd.DataFrame(areas, index=fit.codes[fit.sampled]),
    )
