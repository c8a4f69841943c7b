"""Fay-Herriot estimates: direct estimates shrunk towards a regression on area covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from sae_core.area_level.model import SPARE_AREAS, AreaFits, AreaModel, VarianceMethod
from sae_core.area_level.scales import SCALES, Scale, ScaleName
from sae_core.area_level.smoothing import Smoothing, VarianceFunction, pool_rates, smooth_amounts, smooth_rates
from sae_core.area_level.validation import brown_test, hidiroglou_r2, lahiri_r2
from sae_core.arrays import Flags, Floats
from sae_core.language import msg
from sae_core.modelling.bootstrap import NORMAL_95, Batch, Progress, Replicates, bootstrap, no_progress
from sae_core.modelling.design_matrix import orthonormaliser
from sae_core.modelling.draws import Draws, IntervalRule, quantile_interval, wald_interval
from sae_core.modelling.summary import ModelSummary, coefficient_table, information_criteria
from sae_core.problems import InputError
from sae_core.survey.indicators import Indicator

MseMethod = Literal["analytical", "bootstrap", "jackknife", "none"]
IntervalKind = Literal["model_scale", "wald", "bootstrap"]


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelInputs:
    """Direct estimates and sampling variances on the model's scale; missing where an area cannot be used."""

    y: Floats
    psi: Floats
    # By area with a sample: n, and the variance and the effective size before and after smoothing.
    smoothing: pd.DataFrame | None
    function: VarianceFunction | None

    @property
    def usable(self) -> Flags:
        return np.isfinite(self.y) & np.isfinite(self.psi) & (self.psi > 0)


@dataclass(frozen=True, kw_only=True, eq=False)
class FayHerriotFit:
    """One fitted model. `sampled` marks the areas whose direct estimate it used."""

    codes: pd.Index
    names: Sequence[str]
    indicator: Indicator
    scale: Scale
    inputs: ModelInputs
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
    jackknife_failed: pd.Index  # where it gave no positive MSE, and the analytical one stands


def model_inputs(
    direct: pd.DataFrame, x: Floats, indicator: Indicator, transformation: ScaleName, smoothing: Smoothing
) -> ModelInputs:
    """`direct` has a row for each row of `x`, with `estimate`, `variance`, `n` and, for the arcsine, `n_eff`."""
    scale = SCALES[transformation]
    estimate, variance, n, n_eff = (
        direct[column].to_numpy(float, copy=True) for column in ("estimate", "variance", "n", "n_eff")
    )
    variance[~(variance > 0)] = np.nan
    x = x / np.abs(x).max(axis=0).clip(1e-300)
    before, smoothed = {"n": n, "raw_variance": variance.copy(), "raw_n_eff": n_eff.copy()}, None
    if smoothing != "none" and indicator.is_rate:
        rows = np.isfinite(estimate) & (n > 0)
        sampled = estimate[rows], variance[rows], n[rows]
        smoothed = smooth_rates(*sampled) if smoothing == "gvf" else pool_rates(*sampled, x[rows])
        variance[rows], n_eff[rows] = smoothed.variance, smoothed.n_eff
    y, psi = scale.forward(estimate, variance, n_eff)
    if smoothing != "none" and not indicator.is_rate:
        rows = np.isfinite(y) & (n > 0)
        before = {"n": n, "raw_variance": psi.copy()}
        smoothed = smooth_amounts(y[rows], psi[rows], n[rows], x[rows], pooled=smoothing == "pooled")
        psi[rows] = smoothed.variance
    if smoothed is None:
        return ModelInputs(y=y, psi=psi, smoothing=None, function=None)
    table = pd.DataFrame(before, index=direct.index)[rows].assign(variance=smoothed.variance, n_eff=smoothed.n_eff)
    return ModelInputs(y=y, psi=psi, smoothing=table, function=smoothed.function)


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
    inputs = model_inputs(direct, x, indicator, transformation, smoothing)
    y, psi, sampled = inputs.y, inputs.psi, inputs.usable
    require_areas(int(sampled.sum()), x.shape[1])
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
        inputs=inputs,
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
    mse: MseMethod = "analytical",
    interval: IntervalKind = "model_scale",
    replicates: int = 500,
    with_direct: bool = False,
    progress: Progress = no_progress,
) -> FayHerriotEstimates:
    """Estimates for every area, synthetic where there is no sample.

    `with_direct` keeps each replicate's own direct estimates, which benchmarking needs.
    """
    scale, bounds = fit.scale, fit.indicator.bounds
    mean, variance = (part[0] for part in fit.model.predict(fit.fits, fit.y[None], fit.x_all, fit.sampled))
    unbounded = scale.expected(mean, variance) if bias_corrected else scale.inverse(mean)
    estimate = np.clip(unbounded, *bounds)

    errors, failed = None, np.zeros(len(mean), dtype=bool)
    final_mse = model_mse = np.full(len(mean), np.nan)
    if mse in ("analytical", "jackknife"):
        model_mse = fit.model.analytical_mse(fit.fits, fit.x_all, fit.sampled)
        final_mse = scale.carried_mse(mean, model_mse)
    if mse == "jackknife":
        jackknife = fit.model.jackknife_mse(fit.fits, fit.y, fit.x_all, fit.sampled, progress)
        carried = scale.slope(mean) ** 2 * jackknife
        failed = carried <= 0
        final_mse, model_mse = np.where(failed, final_mse, carried), np.where(failed, model_mse, jackknife)
    if mse == "bootstrap":
        errors = bootstrap_fay_herriot(fit, bias_corrected, replicates, rng, progress, with_direct=with_direct)
        final_mse, model_mse = errors.mse
    if interval == "model_scale":
        lower, upper = (scale.inverse(mean + side * NORMAL_95 * np.sqrt(model_mse)) for side in (-1, 1))
    elif interval == "bootstrap" and errors:
        lower, upper = quantile_interval(estimate, Draws.of(errors))
    else:
        lower, upper = (estimate + side * NORMAL_95 * np.sqrt(final_mse) for side in (-1, 1))
    columns = {
        "estimate": estimate,
        # An estimate pinned to the edge of its range has no error in the model, which is no claim to make.
        "mse": np.where(final_mse > 0, final_mse, np.nan),
        "lower": np.minimum(np.clip(lower, *bounds), estimate),
        "upper": np.maximum(np.clip(upper, *bounds), estimate),
        "in_sample": fit.sampled,
        "out_of_range": estimate != unbounded,
    }
    return FayHerriotEstimates(pd.DataFrame(columns, index=fit.codes), errors, fit.codes[failed])


def interval_rule(fit: FayHerriotFit, interval: IntervalKind) -> IntervalRule:
    """The same kind of interval, for estimates that were changed afterwards."""
    rules: dict[str, IntervalRule] = {
        "model_scale": fit.scale.interval,
        "wald": wald_interval,
        "bootstrap": quantile_interval,
    }
    return rules[interval]


def bootstrap_fay_herriot(
    fit: FayHerriotFit,
    bias_corrected: bool,
    replicates: int,
    rng: np.random.Generator,
    progress: Progress,
    *,
    with_direct: bool,
) -> Replicates:
    """Parametric bootstrap errors, on the indicator's scale and on the model's."""
    model, scale = fit.model, fit.scale
    synthetic, sd = fit.x_all @ fit.fits.beta[0], np.sqrt(fit.fits.variance[0])
    effects, noise = rng.spawn(2)

    def draw(count: int) -> Batch:
        truth = synthetic + sd * effects.standard_normal((count, len(synthetic)))
        y = truth[:, fit.sampled] + np.sqrt(model.psi) * noise.standard_normal((count, len(model.psi)))
        mean, variance = model.predict(model.fit(y), y, fit.x_all, fit.sampled)
        estimate = scale.expected(mean, variance) if bias_corrected else scale.inverse(mean)
        actual = scale.inverse(truth)
        errors = np.stack([estimate - actual, mean - truth], axis=1)
        if not with_direct:
            return Batch(errors, errors**2, actual[:, None])
        # A real direct estimate is unbiased on the indicator's scale, so the simulated one is centred there.
        direct, own = np.full(truth.shape, np.nan), truth[:, fit.sampled]
        centre = scale.expected(own, np.broadcast_to(model.psi, own.shape))
        direct[:, fit.sampled] = actual[:, fit.sampled] + scale.inverse(y) - centre
        return Batch(errors, errors**2, actual[:, None], direct[:, None])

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
    mse = model.analytical_mse(fit.fits, fit.x_all, fit.sampled)[fit.sampled]
    brown, brown_p_value = brown_test(y, fitted + areas["area_effect"], model.psi + mse)
    measures = {
        "areas": m,
        "adjusted_r2": adjusted_r2,
        "hidiroglou_r2": hidiroglou_r2(fitted, variance, p),
        "lahiri_r2": lahiri_r2(y, model.x, model.psi),
        "brown": brown,
        "brown_p_value": brown_p_value,
    }
    return ModelSummary(
        coefficients=coefficient_table(fit.names, beta, fit.fits.covariance[0], fit.basis, m - p),
        sigma2_u=variance,
        converged=bool(fit.fits.converged[0]),
        measures=measures | information_criteria(log_likelihood, p + 1, m),
        areas=pd.DataFrame(areas, index=fit.codes[fit.sampled]),
    )
