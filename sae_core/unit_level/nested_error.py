"""The nested-error model y = x'β + u + e, fitted by REML to many y at once.

Written by hand: the fit needs only sums within areas and a search over the one ratio σ²u/σ²e,
which is thousands of times faster than a general mixed-model routine.

References
----------
Battese, Harter and Fuller (1988), JASA 83, 28-36.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.arrays import Flags, Floats, Integers
from sae_core.language import msg
from sae_core.modelling.design_matrix import WeightedGram, orthonormaliser
from sae_core.modelling.likelihood_intervals import CUTOFF, Interval, profile_interval, scale_limits
from sae_core.modelling.search import maximise, variance_grid
from sae_core.modelling.summary import (
    MAX_EXACT_LEAVE_OUT,
    ModelSummary,
    coefficient_table,
    cooks_distances,
    information_criteria,
)
from sae_core.problems import InputError

_LARGEST_RATIO = 1e5
_PROFILE_POINTS = 201


@dataclass(frozen=True, eq=False)
class NestedFits:
    """A batch of fitted nested-error models.

    Each field has the batch as its first axis. β is on the model's orthonormal basis.
    """

    sigma2_u: Floats
    sigma2_e: Floats
    beta: Floats
    covariance: Floats
    gamma: Floats  # (batch, areas)
    effects: Floats  # (batch, areas)
    log_likelihood: Floats  # restricted
    converged: Flags


@dataclass(frozen=True, eq=False)
class Sums:
    """The sums within areas that REML needs. A field whose first axis has length 1 is shared by the batch."""

    size: Floats  # the number of rows
    counts: Floats  # (batch, areas), of precisions
    means: Floats  # (batch, areas)
    xx: Floats  # (batch, p, p), like the next two centred within areas
    xy: Floats
    yy: Floats

    def rows(self, which: Any) -> "Sums":
        """Select members of the batch."""
        return Sums(*(part if len(part) == 1 else part[which] for part in vars(self).values()))


def variance_shares(explained: float, between: float, within: float) -> dict[str, float]:
    """The marginal and conditional R² of Nakagawa and Schielzeth (2013), and the intraclass correlation."""
    whole = explained + between + within
    return {
        "marginal_r2": explained / whole,
        "conditional_r2": (explained + between) / whole,
        "intraclass_correlation": between / (between + within),
    }


def require_enough_rows(x: Floats, areas: int) -> None:
    """Refuse a sample with too few areas or rows for a model with area effects."""
    if areas < 3 or len(x) < areas + x.shape[1] + 1:
        raise InputError(
            msg(
                "The model cannot be fitted to {rows} rows in {areas} areas. It needs at least three "
                "areas and more rows than areas and covariates together. Use fewer covariates or more data.",
                rows=len(x),
                areas=areas,
            )
        )


class NestedErrorModel:
    """The model y = x'β + u + e with u ~ N(0, σ²u) and e ~ N(0, σ²e), for given covariates.

    `x` is (rows, p), and `area` numbers each row's sampled area from 0.

    With `scale`, each row's error variance is σ²e times its scale.
    """

    def __init__(self, x: Floats, area: Integers, names: Sequence[str], scale: Floats | None = None) -> None:
        self.names, self.area, self._given_x = names, area, x
        self.scale = np.ones(len(area)) if scale is None else scale
        self._root_precision = None if scale is None else scale**-0.5
        self.counts = np.bincount(area, 1 / self.scale).astype(float)
        rows, areas = len(x), len(self.counts)
        require_enough_rows(x, areas)
        self.basis = orthonormaliser(self._whitened(x.T).T, names)
        self.x = x @ self.basis
        # Undoes the change of basis and the scaling, so that the likelihood is the one other software prints.
        self.likelihood_offset = float(np.log(np.abs(np.diag(self.basis))).sum() - np.log(self.scale).sum() / 2)
        self._summing = sparse.csr_array((1 / self.scale, (area, np.arange(rows))))
        self.x_means = self._summing @ self.x / self.counts[:, None]
        self._centred = self._whitened((self.x - self.x_means[area]).T).T
        self._xx = self._centred.T @ self._centred
        self._gram = WeightedGram(self.x_means)
        area_terms = int(np.sum(np.linalg.eigvalsh(self._xx) < 1e-10))
        if areas < area_terms + 2:
            raise InputError(
                msg(
                    "The covariates that are constant within areas use up all {areas} sampled areas, so "
                    "the area effects cannot be estimated. Remove some of them.",
                    areas=areas,
                )
            )

    def regrouped(self, area: Integers) -> "NestedErrorModel":
        """The same rows, on the same basis, in other groups."""
        scale = None if self._root_precision is None else self.scale
        return NestedErrorModel(self._given_x, area, self.names, scale)

    def fit(self, y: Floats) -> NestedFits:
        """Estimate the variances by REML, β by GLS, and each effect as γ (ȳ - x̄'β). `y` is (batch, rows)."""
        return self._fit_sums(self.sums(y))

    def at_ratio(self, ratio: Floats, sums: Sums) -> NestedFits:
        """The fit with σ²u/σ²e given: one for the batch, or one each."""
        weights, beta, inverse, residual, squares = self._gls(ratio, sums)
        sigma2_e = squares / (sums.size - self.x.shape[1])
        gamma = ratio[:, None] * weights
        return NestedFits(
            sigma2_u=ratio * sigma2_e,
            sigma2_e=sigma2_e,
            beta=beta,
            covariance=inverse * sigma2_e[:, None, None],
            gamma=gamma,
            effects=gamma * residual,
            log_likelihood=self._log_likelihood(ratio, sums, inverse, squares),
            converged=np.ones(len(beta), dtype=bool),
        )

    def summary(self, fits: NestedFits, y: Floats, codes: pd.Index, *, influence: bool = True) -> ModelSummary:
        """Describe the first fit, whose response was `y`. `codes` names the sampled areas."""
        sigma2_u, sigma2_e, beta = float(fits.sigma2_u[0]), float(fits.sigma2_e[0]), fits.beta[0]
        synthetic, area_fitted = self.x @ beta, self.x_means @ beta
        area_residual = self._summing @ y / self.counts - area_fitted
        areas = {
            "fitted": area_fitted,
            "residual": area_residual / np.sqrt(sigma2_u + sigma2_e / self.counts),
            "gamma": fits.gamma[0],
            "area_effect": fits.effects[0],
            "effect_sd": np.sqrt(fits.gamma[0] * sigma2_u),
            "cooks_distance": self._cooks_distance(fits, y) if influence else np.nan,
        }
        units = {
            "area": pd.Categorical.from_codes(self.area, codes),
            "fitted": synthetic + fits.effects[0][self.area],
            "residual": self.residuals(fits, y),
        }
        measures = {
            "rows": len(y),
            "areas": len(codes),
            **variance_shares(float(np.var(synthetic)), sigma2_u, sigma2_e * float(self.scale.mean())),
            **information_criteria(float(fits.log_likelihood[0]), len(beta) + 2, len(y)),
        }
        return ModelSummary(
            coefficients=coefficient_table(self.names, beta, fits.covariance[0], self.basis),
            sigma2_u=sigma2_u,
            sigma2_e=sigma2_e,
            converged=bool(fits.converged[0]),
            measures=measures,
            areas=pd.DataFrame(areas, index=codes),
            units=pd.DataFrame(units),
            intervals=self.variance_intervals(y) if influence else {},
        )

    def variance_intervals(self, y: Floats) -> dict[str, Interval]:
        """Give the 95% profile intervals of σ²u and σ²e under REML.

        They are the extremes of the region where the deviance is within its cutoff. For each ratio σ²u/σ²e, that
        region's range of σ²e has a closed form.
        """
        sums = self.sums(y[None])
        best = self._fit_sums(sums)

        def deviance(ratio: float) -> float:
            return -2 * float(self.at_ratio(np.array([ratio]), sums).log_likelihood[0])

        low, high = profile_interval(deviance, float(best.sigma2_u[0] / best.sigma2_e[0]), 1 / self.counts.mean())
        if not (best.converged[0] and np.isfinite(high)):
            return {}
        ratios = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, _PROFILE_POINTS)) ** 2
        fits = self.at_ratio(ratios, sums)
        slack = CUTOFF - 2 * (best.log_likelihood[0] - fits.log_likelihood)
        least, most = (fits.sigma2_e * factor for factor in scale_limits(slack, len(y) - self.x.shape[1]))
        return {
            "sigma2_u": (float((ratios * least).min()), float((ratios * most).max())),
            "sigma2_e": (float(least.min()), float(most.max())),
        }

    def residuals(self, fits: NestedFits, y: Floats) -> Floats:
        """The first fit's unit residuals, with the area effect taken out, over σe."""
        return self._whitened(y - self.x @ fits.beta[0] - fits.effects[0][self.area]) / np.sqrt(fits.sigma2_e[0])

    def sums(self, y: Floats) -> Sums:
        """Reduce `y`, which is (batch, rows), to the sums that REML needs."""
        means = np.stack([np.bincount(self.area, row) for row in self._whitened(self._whitened(y))]) / self.counts
        centred = self._whitened(y - means.take(self.area, axis=1))
        squares = np.einsum("bn,bn->b", centred, centred)
        size = np.array([float(len(self.area))])
        return Sums(size, self.counts[None], means, self._xx[None], centred @ self._centred, squares)

    def own_products(self, y: Floats) -> Floats:
        """Each area's cross-products of x and y within itself: (areas, p + 1, p + 1)."""
        centred = np.column_stack([self._centred, self._whitened(y - self.sums(y[None]).means[0][self.area])])
        members = np.split(self._summing.indices, self._summing.indptr[1:-1])
        return np.stack([centred[rows].T @ centred[rows] for rows in members])

    def _whitened(self, values: Floats) -> Floats:
        return values if self._root_precision is None else values * self._root_precision

    def _fit_sums(self, sums: Sums) -> NestedFits:
        def profile(ratio: Floats, rows: Any) -> tuple[Floats, Floats]:
            part = sums.rows(rows)
            weights, _, inverse, residual, squares = self._gls(ratio, part)
            spare = part.size - self.x.shape[1]
            slope = spare * np.sum((weights * residual) ** 2, axis=1) / squares - weights.sum(axis=1)
            slope += np.einsum("bij,bij->b", inverse, self._gram(weights**2))
            return self._log_likelihood(ratio, part, inverse, squares), slope

        ratio, converged = maximise(profile, variance_grid(0.1 / self.counts.max(), _LARGEST_RATIO))
        return replace(self.at_ratio(ratio, sums), converged=converged)

    def _gls(self, ratio: Floats, sums: Sums) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Weights of the area means, β, (X'V⁻¹X)⁻¹ / σ²e, mean residuals and the residual sum of squares."""
        weights = sums.counts / (1 + ratio[:, None] * sums.counts)
        inverse = np.linalg.inv(sums.xx + self._gram(weights))
        beta = (inverse @ (sums.xy + (weights * sums.means) @ self.x_means)[:, :, None])[:, :, 0]
        residual = sums.means - beta @ self.x_means.T
        within = sums.yy + np.sum(beta * ((sums.xx @ beta[:, :, None])[:, :, 0] - 2 * sums.xy), axis=1)
        squares = np.maximum(within + np.sum(weights * residual**2, axis=1), 1e-14 * sums.yy + 1e-300)
        return weights, beta, inverse, residual, squares

    def _log_likelihood(self, ratio: Floats, sums: Sums, inverse: Floats, squares: Floats) -> Floats:
        spare = sums.size - self.x.shape[1]
        return self.likelihood_offset - 0.5 * (
            spare * (1 + np.log(2 * np.pi * squares / spare))
            + np.log1p(ratio[:, None] * sums.counts).sum(axis=1)
            - np.linalg.slogdet(inverse)[1]
        )

    def _cooks_distance(self, fits: NestedFits, y: Floats) -> Floats:
        """How far β moves when each area is left out; missing where that area alone fixes a coefficient."""
        whole, areas, own = self.sums(y[None]), len(self.counts), self.own_products(y)
        own_xx, own_xy = own[:, :-1, :-1], own[:, :-1, -1]
        between = self.x_means[:, :, None] * self.x_means[:, None, :]
        leverage = np.linalg.eigvalsh(own_xx + self.counts[:, None, None] * between)[:, -1]
        out = np.flatnonzero(leverage < 1 - 1e-8)
        beta, covariance = fits.beta[0], fits.covariance[0]

        distance = np.full(areas, np.nan)
        if out.size == 0:
            return distance
        if areas <= MAX_EXACT_LEAVE_OUT:
            counts = self.counts * (np.arange(areas) != out[:, None])
            within = whole.xx - own_xx[out], whole.xy - own_xy[out], whole.yy - own[out, -1, -1]
            rest = Sums(whole.size - np.bincount(self.area)[out], counts, whole.means, *within)
            change = self._fit_sums(rest).beta - beta
        else:
            weights = self.counts * (1 - fits.gamma[0])
            residual = whole.means[0] - self.x_means @ beta
            score = own_xy - own_xx @ beta + (weights * residual)[:, None] * self.x_means
            remaining = fits.sigma2_e[0] * np.linalg.inv(covariance) - own_xx - weights[:, None, None] * between
            change = np.linalg.solve(remaining[out], score[out, :, None])[:, :, 0]
        distance[out] = cooks_distances(change, covariance)
        return distance
