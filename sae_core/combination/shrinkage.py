"""A Bayesian Fay-Herriot model whose covariates and region effects are shrunk, so that none needs selecting.

    y_d = θ_d + e_d,                      e_d ~ N(0, ψ_d), with ψ known
    θ_d = f_d'α + x_d'β + r_(d) + u_d,    β ~ N(0, τx²/p),  r ~ N(0, τr²),  u_d ~ N(0, σu²)

f holds the intercept and any index, whose coefficients α are not shrunk. The p covariates x are standardised.
σu, τx and τr are integrated out on a grid.

References
----------
Rao and Molina (2015), Small Area Estimation, chapter 10, for the hierarchical Bayes form of the model.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import cho_solve

from sae_core.arrays import Flags, Floats
from sae_core.language import msg
from sae_core.modelling.design_matrix import INTERCEPT
from sae_core.modelling.extrapolation import overshoot
from sae_core.modelling.summary import ModelSummary, coefficient_table
from sae_core.problems import InputError

FEWEST_AREAS = 5
# These three are multiples of the spread of y.
_AREA_SDS = (np.arange(24) + 0.5) / 22
_PRIOR_SDS = (0.05, 0.15, 0.35, 0.8)
_FREE_SD = 1e3
# σu has the prior σu^0.5. Few areas often look alike by chance, and a flat prior then gives narrow intervals.
_AREA_SD_PRIOR_POWER = 0.5
_NEGLIGIBLE = 1e-6  # of the likeliest grid point's weight
_CUT_OFF = 0.01  # of the posterior, at the grid's last point
_LEAST_NOISE = 0.2  # the share of ψ that stays sampling error, however much of an area was sampled


@dataclass(frozen=True, kw_only=True, eq=False)
class Posterior:
    """A fit's posterior moments. Arrays are (areas,) unless their comment says otherwise."""

    mean: Floats
    variance: Floats
    extrapolation: Floats  # the expected square of the effect that holding covariates to their range took away
    own_weight: Floats
    y: Floats
    total_variance: Floats  # of y about the regression; infinite without a sample
    area_variance: float
    intervals: dict[str, tuple[float, float]]  # of σu², with 2.5% of the posterior on each side
    x: Floats  # (areas, terms), standardised
    beta: Floats  # (terms,)
    covariance: Floats  # (terms, terms)
    terms: list[str]
    basis: Floats  # (terms, terms): turns `beta` into coefficients of the covariates as they were given
    converged: bool = True  # whether the linearisation that gave `y` settled

    @property
    def synthetic(self) -> Floats:
        return self.x @ self.beta

    def standard_errors(self, of_terms: Floats, of_areas: Floats) -> Floats:
        """Turn independent normal draws, (draws, terms) and (draws, areas), into the areas' joint errors of SD 1."""
        values, vectors = np.linalg.eigh(self.covariance)
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T  # symmetric, so that two fits' draws stay alike
        loadings = (1 - self.own_weight)[:, None] * (self.x @ root)
        shared = np.sum(loadings**2, axis=1)
        own = (self.variance - shared).clip(0) + self.extrapolation
        return (of_terms[:, : len(root)] @ loadings.T + np.sqrt(own) * of_areas) / np.sqrt(shared + own)

    def summary(self, codes: pd.Index) -> ModelSummary:
        """Report the fit. Cook's distances hold the variances fixed, and count the coefficients that shrinkage left."""
        used = np.isfinite(self.total_variance)
        x, total, gamma = self.x[used], self.total_variance[used], self.own_weight[used]
        fitted = x @ self.beta
        leverage = (np.sum(x @ self.covariance * x, axis=1) / total).clip(0, 0.99)
        residual = (self.y[used] - fitted) / np.sqrt(total)
        areas = {
            "fitted": fitted,
            "residual": residual / np.sqrt(1 - leverage),
            "gamma": gamma,
            "area_effect": self.mean[used] - fitted,
            "effect_sd": gamma * np.sqrt(total * (1 - leverage)),
            "cooks_distance": leverage * (residual / (1 - leverage)) ** 2,
        }
        return ModelSummary(
            coefficients=coefficient_table(self.terms, self.beta, self.covariance, self.basis),
            sigma2_u=self.area_variance,
            converged=self.converged,
            measures={"areas": int(used.sum()), "effective_coefficients": float(leverage.sum())},
            areas=pd.DataFrame(areas, index=codes[used]),
            intervals=self.intervals,
        )


class ShrinkageModel:
    """The covariates and regions of every area, ready to be fitted to any response."""

    def __init__(self, covariates: pd.DataFrame, regions: pd.Series, sampled: Flags) -> None:
        require_areas(int(sampled.sum()))
        self.sampled, self.covariates = sampled, _varying(covariates, sampled)
        self.regions = pd.get_dummies(regions, prefix="region", prefix_sep="=", dtype=float)
        if not 1 < regions[sampled].nunique() < sampled.sum():
            self.regions = self.regions.iloc[:, :0]

    def fit(self, y: Floats, noise: Floats, finite: Floats | float = 0.0, index: pd.Series | None = None) -> Posterior:
        """Return the posterior of every area's θ, given the sampled areas' `y` and its sampling variance `noise`.

        The part `finite` of that variance is real variation of the area's own few households, so it counts as
        variance between areas. A covariate far beyond the sampled areas' range is held to it.
        """
        sampled, free = self.sampled, _varying(pd.DataFrame(index), self.sampled) if index is not None else None
        given = pd.concat([free, self.covariates], axis=1) if free is not None else self.covariates
        counts = [1 + given.shape[1] - self.covariates.shape[1], self.covariates.shape[1], self.regions.shape[1]]
        columns = given.to_numpy(float)
        centres, scales = columns[sampled].mean(axis=0), columns[sampled].std(axis=0)
        scales[counts[0] - 1 :] *= np.sqrt(counts[1])
        columns = (columns - centres) / scales
        beyond = overshoot(columns, sampled)
        x = np.column_stack([np.ones(len(y)), columns - beyond, self.regions])
        basis = np.diag(np.concatenate([[1.0], 1 / scales, np.ones(counts[2])]))
        basis[0, 1 : 1 + len(scales)] = -centres / scales

        y = np.where(sampled, y, 0.0)
        noise = np.where(sampled, np.maximum(noise - finite, _LEAST_NOISE * noise), np.inf)
        rough = 1 / (noise + np.median(noise[sampled]))
        level = np.average(y, weights=rough)
        # Areas that agree better than their samples allow still leave room for a variance between them.
        spread = np.sqrt(max(np.average((y - level) ** 2, weights=rough), 0.1 * np.median(noise[sampled])))
        prior_sds = product(*(_PRIOR_SDS if count else (1.0,) for count in counts[1:]))
        precisions = np.array([np.repeat([_FREE_SD, *sds], counts) * spread for sds in prior_sds]) ** -2.0

        sums: list[Any] = [0.0] * 7
        weights = {}
        for weight, area_variance, beta, covariance in _conditionals(x, y - level, noise, finite, spread, precisions):
            weights[area_variance] = weight
            between, beta[0] = area_variance + finite, beta[0] + level
            gamma = between / (between + noise)
            mean = gamma * y + (1 - gamma) * (x @ beta) - level
            variance = (1 - gamma) * between + (1 - gamma) ** 2 * np.sum(x @ covariance * x, axis=1)
            moments: list[Any] = [
                1.0,
                mean,
                mean**2 + variance,
                gamma,
                area_variance,
                beta,
                covariance + np.outer(beta, beta),
            ]
            sums = [weight * new + old for new, old in zip(moments, sums, strict=True)]
        _, mean, square, gamma, sigma2_u, beta, products = (each / sums[0] for each in sums)
        slopes = slice(1, 1 + len(scales))
        return Posterior(
            mean=mean + level,
            variance=(square - mean**2).clip(0),
            extrapolation=np.sum(beyond @ products[slopes, slopes] * beyond, axis=1),
            own_weight=gamma,
            y=y,
            total_variance=sigma2_u + finite + noise,
            area_variance=float(sigma2_u),
            intervals=_credible_intervals(weights, spread * _AREA_SDS),
            x=x,
            beta=beta,
            covariance=products - np.outer(beta, beta),
            terms=[INTERCEPT, *given.columns, *self.regions.columns],
            basis=basis,
        )


def require_areas(usable: int) -> None:
    """Refuse a model of too few areas."""
    if usable < FEWEST_AREAS:
        text = msg(
            "The model needs at least {needed} sampled areas, and has {count}. Use smaller areas, or direct estimates.",
            needed=FEWEST_AREAS,
            count=usable,
        )
        raise InputError(text)


def _conditionals(
    x: Floats, y: Floats, noise: Floats, finite: Floats | float, spread: float, precisions: Floats
) -> Iterator[tuple[float, float, Floats, Floats]]:
    """Yield, for each plausible σu², its posterior weight and the coefficients' mean and covariance over the priors."""
    sampled, fits = np.isfinite(noise), []
    x, y = x[sampled], y[sampled]
    for area_sd in spread * _AREA_SDS:
        w = 1 / (area_sd**2 + finite + noise)[sampled]
        gram, moment = (x.T * w) @ x, (w * y) @ x
        roots = (np.linalg.cholesky(gram + np.diag(prior)) for prior in precisions)
        solved = [(cho_solve((root, True), moment, check_finite=False), root.diagonal().copy()) for root in roots]
        betas, diagonals = (np.array(each) for each in zip(*solved, strict=True))
        fit = np.log(w).sum() - w @ y**2 + np.log(precisions).sum(axis=1) + betas @ moment
        log_posterior = fit / 2 - np.log(diagonals).sum(axis=1) + _AREA_SD_PRIOR_POWER * np.log(area_sd)
        fits.append((area_sd**2, gram, betas, log_posterior))
    highest = max(log_posterior.max() for *_, log_posterior in fits)
    for area_variance, gram, betas, log_posterior in fits:
        weights = np.exp(log_posterior - highest)
        if not (kept := np.flatnonzero(weights > _NEGLIGIBLE)).size:
            continue
        shares = weights[kept] / weights[kept].sum()
        beta = shares @ betas[kept]
        covariance = ((betas[kept] - beta).T * shares) @ (betas[kept] - beta)
        for share, prior in zip(shares, precisions[kept], strict=True):
            covariance += share * np.linalg.inv(gram + np.diag(prior))
        yield float(weights[kept].sum()), area_variance, beta, covariance


def _credible_intervals(weights: dict[float, float], grid: Floats) -> dict[str, tuple[float, float]]:
    """Find σu²'s 95% interval from the weights of its values, unless the `grid` of σu cuts its posterior short."""
    shares, half = np.array([weights.get(sd**2, 0.0) for sd in grid]) / sum(weights.values()), (grid[1] - grid[0]) / 2
    if shares[-1] > _CUT_OFF:
        return {}
    lower, upper = np.interp([0.025, 0.975], np.cumsum([0, *shares]), [0, *(grid + half)]) ** 2
    return {"sigma2_u": (float(lower), float(upper))}


def _varying(columns: pd.DataFrame, sampled: Flags) -> pd.DataFrame:
    seen = columns.to_numpy(float)[sampled]
    return columns.loc[:, np.ptp(seen, axis=0) > 1e-9 * np.abs(seen).max(axis=0)].reset_index(drop=True)
