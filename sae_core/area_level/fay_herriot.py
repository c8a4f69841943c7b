"""Fay-Herriot estimates: direct estimates shrunk towards a regression on area covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from sae_core.area_level.binomial import limit_among, rate_among
from sae_core.area_level.goodness_of_fit import brown_test, hidiroglou_r2, lahiri_r2
from sae_core.area_level.inputs import ModelInputs, model_inputs, require_areas
from sae_core.area_level.model import AreaFits, AreaModel, VarianceMethod
from sae_core.area_level.smoothing import Smoothing
from sae_core.area_level.transformations import SCALES, Binomial, Scale, Transformation
from sae_core.arrays import Flags, Floats
from sae_core.modelling.bootstrap import NORMAL_95, Batch, Progress, Replicates, bootstrap, no_progress
from sae_core.modelling.design_matrix import orthonormaliser
from sae_core.modelling.draws import Draws, IntervalRule, quantile_interval, wald_interval
from sae_core.modelling.summary import ModelSummary, coefficient_table, information_criteria
from sae_core.survey.indicators import Indicator

MseMethod = Literal["analytical", "bootstrap", "jackknife", "none"]
IntervalKind = Literal["model_scale", "wald", "bootstrap"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """A fit's parameters, and its diagnostics for each area in it."""

    beta: Floats
    covariance: Floats
    parameters: dict[str, float]
    converged: bool
    log_likelihood: float
    mse: Floats
    areas: dict[str, Floats]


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
    units: Floats | None = None  # for the binomial model: how many make up each area, where that is known

    @property
    def method(self) -> VarianceMethod:
        return self.model.method

    @property
    def values_per_replicate(self) -> int:
        return 4 * len(self.x_all)

    def prediction(self) -> tuple[Floats, Floats]:
        """Every area's mean and variance on the model's scale, with the parameters taken as known."""
        mean, variance = self.model.predict(self.fits, self.y[None], self.x_all, self.sampled)
        return mean[0], variance[0]

    def analytical_mse(self, progress: Progress) -> Floats:
        return self.model.analytical_mse(self.fits, self.x_all, self.sampled)

    def simulated(self, count: int, rng: np.random.Generator) -> Floats:
        """True values, (count, areas)."""
        effects = np.sqrt(self.fits.variance[0]) * rng.standard_normal((count, len(self.x_all)))
        return self.x_all @ self.fits.beta[0] + effects

    def refitted(self, y: Floats, progress: Progress) -> tuple[Floats, Floats]:
        return self.model.predict(self.model.fit(y), y, self.x_all, self.sampled)

    def solution(self, *, influence: bool = True) -> Solution:
        """Without `influence`, Cook's distances are left empty: they take a fit for each area."""
        model, y, variance = self.model, self.y, float(self.fits.variance[0])
        total, fitted = variance + model.psi, model.x @ self.fits.beta[0]
        gamma = variance / total
        return Solution(
            beta=self.fits.beta[0],
            covariance=self.fits.covariance[0],
            parameters={"sigma2_u": variance},
            converged=bool(self.fits.converged[0]),
            log_likelihood=float(-0.5 * np.sum(np.log(2 * np.pi * total) + (y - fitted) ** 2 / total)),
            mse=self.analytical_mse(no_progress)[self.sampled],
            areas={
                "fitted": fitted,
                "residual": (y - fitted) / np.sqrt(total),
                "gamma": gamma,
                "area_effect": gamma * (y - fitted),
                "effect_sd": np.sqrt(gamma * variance),
                "cooks_distance": model.cooks_distance(self.fits, y) if influence else np.full(len(y), np.nan),
            },
        )


@dataclass(frozen=True, eq=False)
class FayHerriotEstimates:
    areas: pd.DataFrame  # estimate, mse, lower, upper, in_sample, out_of_range
    replicates: Replicates | None
    jackknife_failed: pd.Index  # where it gave no positive MSE, and the analytical one stands


def fit_fay_herriot(
    direct: pd.DataFrame,
    x: Floats,
    names: Sequence[str],
    indicator: Indicator,
    *,
    transformation: Transformation = "none",
    variance_method: VarianceMethod | Literal["auto"] = "auto",
    smoothing: Smoothing = "none",
) -> FayHerriotFit:
    """Fit y = xβ + u + e, with Var u = σu² and Var e = ψ known, to the areas that have a usable direct estimate.

    `direct` has a row for each row of `x`, which is (areas, coefficients).
    `auto` is REML, and adjusted REML where that gives an area variance of 0 and for the binomial model.

    References
    ----------
    Fay and Herriot (1979), JASA 74, 269-277.
    """
    inputs = model_inputs(direct, x, indicator, transformation, smoothing, variance_method)
    return fit_to_inputs(inputs, direct.index, x, names, indicator, transformation, variance_method)


def fit_to_inputs(
    inputs: ModelInputs,
    codes: pd.Index,
    x: Floats,
    names: Sequence[str],
    indicator: Indicator,
    transformation: Transformation,
    variance_method: VarianceMethod | Literal["auto"],
) -> FayHerriotFit:
    y, psi, sampled = inputs.y, inputs.psi, inputs.usable
    require_areas(int(sampled.sum()), x.shape[1])
    basis = orthonormaliser(x[sampled], names)
    x_all, y = x @ basis, y[sampled]
    usual: VarianceMethod = "adjusted_reml" if transformation == "binomial" else "reml"
    model = AreaModel(x_all[sampled], psi[sampled], usual if variance_method == "auto" else variance_method)
    fits = model.fit(y[None])
    if variance_method == "auto" and fits.variance[0] == 0:
        model = AreaModel(model.x, model.psi, "adjusted_reml")
        fits = model.fit(y[None])
    return FayHerriotFit(
        codes=codes,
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
    mean, variance = fit.prediction()
    unbounded = scale.expected(mean, variance) if bias_corrected else scale.inverse(mean)
    estimate = np.clip(unbounded, *bounds)

    errors, failed = None, np.zeros(len(mean), dtype=bool)
    final_mse = model_mse = np.full(len(mean), np.nan)
    if mse in ("analytical", "jackknife"):
        model_mse = fit.analytical_mse(progress)
        final_mse = scale.carried_mse(mean, model_mse)
    if mse == "jackknife":
        jackknife = fit.model.jackknife_mse(fit.fits, fit.y, fit.x_all, fit.sampled, progress)
        carried = scale.slope(mean) ** 2 * jackknife
        failed = carried <= 0
        final_mse, model_mse = np.where(failed, final_mse, carried), np.where(failed, model_mse, jackknife)
    if fit.units is not None:
        final_mse = final_mse + estimate * (1 - estimate) / fit.units
    if mse == "bootstrap":
        errors = bootstrap_fay_herriot(fit, bias_corrected, replicates, rng, progress, with_direct=with_direct)
        final_mse, model_mse = errors.mse
    if interval == "model_scale":
        lower, upper = (scale.inverse(mean + side * NORMAL_95 * np.sqrt(model_mse)) for side in (-1, 1))
        if fit.units is not None:
            lower, upper = (limit_among(fit.units, limit, scale.inverse(mean)) for limit in (lower, upper))
    elif interval == "bootstrap" and errors:
        lower, upper = quantile_interval(estimate, Draws.of(errors))
    else:
        lower, upper = (estimate + side * NORMAL_95 * np.sqrt(final_mse) for side in (-1, 1))
    areas = estimates_table(fit.codes, fit.indicator, unbounded, final_mse, lower, upper, in_sample=fit.sampled)
    return FayHerriotEstimates(areas, errors, fit.codes[failed])


def estimates_table(
    codes: pd.Index,
    indicator: Indicator,
    unbounded: Floats,
    mse: Floats,
    lower: Floats,
    upper: Floats,
    *,
    in_sample: Flags,
) -> pd.DataFrame:
    bounds = indicator.bounds
    estimate = np.clip(unbounded, *bounds)
    columns = {
        "estimate": estimate,
        # An estimate pinned to the edge of its range has no error in the model, which is no claim to make.
        "mse": np.where(mse > 0, mse, np.nan),
        "lower": np.minimum(np.clip(lower, *bounds), estimate),
        "upper": np.maximum(np.clip(upper, *bounds), estimate),
        "in_sample": in_sample,
        "out_of_range": estimate != unbounded,
    }
    return pd.DataFrame(columns, index=codes)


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
    psi, scale, done = fit.model.psi, fit.scale, 0
    effects, noise = rng.spawn(2)

    def draw(count: int) -> Batch:
        nonlocal done
        truth, own = fit.simulated(count, effects), np.sqrt(psi) * noise.standard_normal((count, len(psi)))
        mean, variance = fit.refitted(
            truth[:, fit.sampled] + own, lambda share: progress((done + share * count) / replicates)
        )
        done += count
        estimate = scale.expected(mean, variance) if bias_corrected else scale.inverse(mean)
        actual = scale.inverse(truth) if fit.units is None else rate_among(fit.units, scale.inverse(truth), rng)
        errors = np.stack([estimate - actual, mean - truth], axis=1)
        if not with_direct:
            return Batch(errors, errors**2, actual[:, None])
        direct = np.full(truth.shape, np.nan)
        direct[:, fit.sampled] = simulated_direct(scale, truth[:, fit.sampled], own, psi)
        return Batch(errors, errors**2, actual[:, None], direct[:, None])

    return bootstrap(draw, replicates, values_per_replicate=fit.values_per_replicate, progress=progress)


def simulated_direct(scale: Scale, truth: Floats, noise: Floats, psi: Floats) -> Floats:
    """A real direct estimate is unbiased on the indicator's scale, so the simulated one is centred there."""
    if isinstance(scale, Binomial):  # its working values are linear in the direct estimates
        return scale.inverse(truth) + scale.slope(truth) * noise
    return (
        scale.inverse(truth) + scale.inverse(truth + noise) - scale.expected(truth, np.broadcast_to(psi, truth.shape))
    )


def summarise_fay_herriot(fit: FayHerriotFit, *, influence: bool = True) -> ModelSummary:
    model, y, found = fit.model, fit.y, fit.solution(influence=influence)
    (m, p), fitted = model.x.shape, found.areas["fitted"]
    unexplained = np.sum((y - model.x @ (model.x.T @ y)) ** 2) / (m - p)
    adjusted_r2 = float(1 - unexplained / np.var(y, ddof=1)) if np.ptp(y) > 0 else np.nan
    brown, brown_p_value = brown_test(y, fitted + found.areas["area_effect"], model.psi + found.mse)
    measures = {
        "areas": fit.codes[fit.sampled].nunique(),
        **({"rows": m} if fit.codes.has_duplicates else {}),
        "adjusted_r2": adjusted_r2,
        # With linked effects, the plain model's variance is still all that the covariates leave.
        "hidiroglou_r2": hidiroglou_r2(fitted, float(fit.fits.variance[0]), p),
        "lahiri_r2": lahiri_r2(y, model.x, model.psi),
        "brown": brown,
        "brown_p_value": brown_p_value,
        **{name: value for name, value in found.parameters.items() if name != "sigma2_u"},
    }
    return ModelSummary(
        coefficients=coefficient_table(fit.names, found.beta, found.covariance, fit.basis, m - p),
        sigma2_u=found.parameters["sigma2_u"],
        converged=found.converged and fit.inputs.converged,
        measures=measures | information_criteria(found.log_likelihood, p + len(found.parameters), m),
        areas=pd.DataFrame(found.areas, index=fit.codes[fit.sampled]),
        intervals={"sigma2_u": model.variance_interval(y)} if influence and len(found.parameters) == 1 else {},
    )
