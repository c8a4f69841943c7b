"""The logistic model with a random intercept, fitted by maximum likelihood with adaptive quadrature.

Written by hand: rows with the same area and covariates are one binomial count, and the quadrature
has an exact gradient, so a bootstrap replicate costs a few passes over those counts.

References
----------
Pinheiro and Chao (2006), Journal of Computational and Graphical Statistics 15, 58-81; Molina (2019), V.F.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from sae_core.arrays import Floats, Integers
from sae_core.language import msg
from sae_core.modelling.design_matrix import orthonormaliser
from sae_core.modelling.summary import ModelSummary, coefficient_table, cooks_distances, information_criteria
from sae_core.problems import InputError
from sae_core.unit_level.nested_error import require_enough_rows

# The smallest stands for zero, where the slope in σ²u could not be had from the slope in σu.
_SMALLEST_VARIANCE, _LARGEST_VARIANCE = 1e-10, 100.0
_LARGEST_LOGIT = 200.0
_LONGEST_STEP = 4.0  # in logits
# Squared distances from the maximum, in standard errors.
_TOLERANCE, _REPLICATE_TOLERANCE = 1e-12, 1e-3
_LATENT_VARIANCE = np.pi**2 / 3


@dataclass(frozen=True, kw_only=True, eq=False)
class LogisticFit:
    """A fitted logistic mixed model.

    `beta` is on the model's orthonormal basis and `coefficients` on the user's columns.
    """

    beta: Floats
    coefficients: Floats
    sigma2_u: float
    effects: Floats  # conditional modes
    nodes: Floats  # (points, areas): with `shares`, each effect's distribution given the sample
    shares: Floats
    log_likelihood: float
    information: Floats  # approximate, of β and σ²u; replicates start from it
    converged: bool


@dataclass(frozen=True, eq=False)
class _Point:
    """The likelihood at `theta`, which is β and then σ²u."""

    theta: Floats
    value: float
    gradient: Floats
    modes: Floats  # of u / σu
    nodes: Floats
    shares: Floats
    residuals: Floats  # by group; β's gradient is x' times them
    weights: Floats  # by group, n p (1 - p) at the modes


@cache
def normal_quadrature(points: int) -> tuple[Floats, Floats]:
    """Nodes and probabilities that stand for N(0, 1), as columns."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    return nodes[:, None], weights[:, None] / weights.sum()


def odds(logit: Floats) -> Floats:
    """exp(logit), bounded so that the product of two stays finite."""
    return np.exp(np.clip(logit, -_LARGEST_LOGIT, _LARGEST_LOGIT))


def probability(given_odds: Floats) -> Floats:
    """The probability that has these odds."""
    return given_odds / (1 + given_odds)


class LogisticModel:
    """The model logit P(y = 1) = x'β + u with u ~ N(0, σ²u), for given covariates.

    `x` is (rows, p), and `area` numbers each row's sampled area from 0.

    One quadrature point is Laplace's approximation.
    """

    def __init__(self, x: Floats, area: Integers, names: Sequence[str], points: int = 9) -> None:
        self.names, self.area, self.points = names, area, points
        self.counts = np.bincount(area).astype(float)
        p, areas = x.shape[1], len(self.counts)
        require_enough_rows(x, areas)
        self.basis = orthonormaliser(x, names)
        self.x = x @ self.basis
        self._spread = x.std(axis=0)

        self._group = pd.DataFrame(x).assign(area=area).groupby(["area", *range(1, p)]).ngroup().to_numpy()
        _, first, trials = np.unique(self._group, return_index=True, return_counts=True)
        self._x, self._trials = np.asfortranarray(self.x[first]), trials.astype(float)
        self._sizes = np.bincount(area[first])
        self._starts = np.cumsum(self._sizes) - self._sizes

        totals = self._sum(self._x.T * self._trials)
        area_terms = int(np.sum(np.linalg.eigvalsh((totals / self.counts) @ totals.T) > 1 - 1e-9))
        if areas < area_terms + 2:
            raise InputError(
                msg(
                    "The covariates that are constant within areas use up all {areas} sampled areas, so "
                    "the area effects cannot be estimated. Remove some of them.",
                    areas=areas,
                )
            )

    def fit(self, y: Floats) -> LogisticFit:
        """Estimate β and σ²u by maximum likelihood. `y` is 0 or 1 in each row."""
        if np.all(y == y[0]):
            raise InputError(
                msg(
                    "The outcome is the same for everyone in the sample, so there is nothing to model. "
                    "Check the outcome's column or the poverty line."
                )
            )
        successes = self._successes(y)
        start = self._evaluate(np.append(self._without_effects(successes), 0.1), successes, np.zeros(len(self.counts)))
        return self._maximise(start, self._information(start), successes, _TOLERANCE)

    def refit(self, y: Floats, parent: LogisticFit) -> LogisticFit:
        """Fit a replicate drawn from `parent`. Under separation it stops once the likelihood is flat."""
        successes = self._successes(y)
        start = self._evaluate(_theta(parent), successes, np.zeros(len(self.counts)))
        return self._maximise(start, parent.information, successes, _REPLICATE_TOLERANCE)

    def effect_distribution(self, fit: LogisticFit, y: Floats, points: int) -> tuple[Floats, Floats]:
        """The fit's `nodes` and `shares`, with at least so many points."""
        if points <= self.points:
            return fit.nodes, fit.shares
        point = self._revisit(fit, y, points)
        return np.sqrt(fit.sigma2_u) * point.nodes, point.shares

    def summary(self, fit: LogisticFit, y: Floats, codes: pd.Index) -> ModelSummary:
        """Describe the fit: coefficients, measures of fit and each area's diagnostics.

        `codes` names the sampled areas. `fitted` is in logits, like the effects.
        """
        point, synthetic = self._revisit(fit, y), self.x @ fit.beta
        covariance = self._covariance(point, self._successes(y))
        precision = fit.sigma2_u * self._sum(point.weights)
        gamma = precision / (1 + precision)
        areas = {
            "fitted": np.bincount(self.area, synthetic) / self.counts,
            "residual": self._area_residuals(fit, y),
            "gamma": gamma,
            "area_effect": fit.effects,
            "effect_sd": np.sqrt(gamma * fit.sigma2_u),
            "cooks_distance": self._cooks_distance(point, covariance),
        }
        explained = float(np.var(synthetic))
        total = explained + fit.sigma2_u + _LATENT_VARIANCE
        measures = {
            "rows": len(y),
            "areas": len(codes),
            "marginal_r2": explained / total,
            "conditional_r2": (explained + fit.sigma2_u) / total,
            "intraclass_correlation": fit.sigma2_u / (fit.sigma2_u + _LATENT_VARIANCE),
            **information_criteria(fit.log_likelihood, len(fit.beta) + 1, len(y)),
        }
        return ModelSummary(
            coefficients=coefficient_table(self.names, fit.beta, covariance, self.basis),
            sigma2_u=fit.sigma2_u,
            converged=fit.converged,
            measures=measures,
            areas=pd.DataFrame(areas, index=codes),
        )

    def _successes(self, y: Floats) -> Floats:
        return np.bincount(self._group, y).astype(float)

    def _sum(self, by_group: Floats) -> Floats:
        return np.add.reduceat(by_group, self._starts, axis=-1)

    def _each(self, by_area: Floats) -> Floats:
        return np.repeat(by_area, self._sizes)

    def _revisit(self, fit: LogisticFit, y: Floats, points: int | None = None) -> _Point:
        theta = _theta(fit)
        return self._evaluate(theta, self._successes(y), fit.effects / np.sqrt(theta[-1]), points)

    def _without_effects(self, successes: Floats) -> Floats:
        """Ordinary logistic regression, whose steps stay long on a flat likelihood only under separation."""
        beta = np.zeros(self._x.shape[1])
        for _ in range(100):
            fitted = odds(self._x @ beta)
            gradient = (successes - self._trials * probability(fitted)) @ self._x
            information = (self._x.T * (self._trials * fitted / (1 + fitted) ** 2)) @ self._x
            step = np.linalg.solve(information + 1e-15 * np.eye(len(beta)), gradient)
            beta += step
            if gradient @ step < 1e-9:
                break
        if np.abs(self._x @ step).max() > 0.1:
            movement = np.abs(self.basis @ step) * self._spread
            raise InputError(
                msg(
                    "“{term}” predicts the outcome perfectly for part of the sample, so its coefficient has no "
                    "finite estimate. Remove it from the model, or merge its rare categories with others.",
                    term=self.names[int(np.argmax(movement))],
                )
            )
        return beta

    def _modes(self, base: Floats, sd: float, totals: Floats, modes: Floats) -> tuple[Floats, Floats, Floats]:
        """The modes of u / σu by Newton's method inside a bracket, with each group's p and weight there."""
        low, high = sd * (totals - self.counts) - 1, sd * totals + 1
        for _ in range(100):
            p = probability(base * self._each(odds(sd * modes)))
            expected = self._trials * p
            weights = expected * (1 - p)
            slope = sd * (totals - self._sum(expected)) - modes
            step = slope / (1 + sd**2 * self._sum(weights))
            if np.abs(step).max() < 1e-10:
                break
            low, high = np.where(slope > 0, modes, low), np.where(slope < 0, modes, high)
            step = np.clip(step, -1 / sd, 1 / sd)
            inside = (modes + step > low) & (modes + step < high) | (np.abs(step) < 1e-10)
            modes = np.where(inside, modes + step, (low + high) / 2)
        return modes + step, p, weights

    def _evaluate(self, theta: Floats, successes: Floats, modes: Floats, points: int | None = None) -> _Point:
        sd, logit, totals = float(np.sqrt(theta[-1])), self._x @ theta[:-1], self._sum(successes)
        logit = np.clip(logit, -_LARGEST_LOGIT, _LARGEST_LOGIT)
        base = np.exp(logit)
        modes, p, weights = self._modes(base, sd, totals, modes)
        skews = weights * (1 - 2 * p)
        weight, skew = self._sum(weights), self._sum(skews)
        curvature = 1 + sd**2 * weight

        standard, masses = normal_quadrature(points or self.points)
        offsets = standard / np.sqrt(curvature)
        nodes = modes + offsets
        logs = np.log(masses) + (standard**2 - nodes**2) / 2 + sd * nodes * totals
        failures = np.empty((len(nodes), len(base)))
        # One node at a time keeps the work in the processor's cache.
        for k, factor in enumerate(odds(sd * nodes)):
            inverse = 1 + base * self._each(factor)
            np.divide(self._trials, inverse, out=failures[k])
            logs[k] -= self._sum(self._trials * np.log(inverse))
        peak = logs.max(axis=0)
        shares = np.exp(logs - peak)
        value = successes @ logit + np.sum(peak + np.log(shares.sum(axis=0) / np.sqrt(curvature)))
        shares /= shares.sum(axis=0)

        # The nodes move with the parameters, through the mode and the curvature.
        excess = totals - self.counts + self._sum(failures)
        slopes = shares * (sd * excess - nodes)
        by_curvature = -(1 + np.sum(slopes * offsets, axis=0)) / (2 * curvature)
        by_mode = (slopes.sum(axis=0) + by_curvature * sd**3 * skew) / curvature
        residuals = successes - self._trials + self._each(by_curvature * sd**2) * skews
        residuals -= self._each(sd * by_mode) * weights
        for share, failure in zip(shares, failures, strict=True):
            residuals += self._each(share) * failure
        by_sd = np.sum(shares * nodes * excess) + by_mode @ (modes / sd - sd * modes * weight)
        by_sd += by_curvature @ (2 * sd * weight + sd**2 * skew * modes)
        gradient = np.append(residuals @ self._x, by_sd / (2 * sd))
        return _Point(theta, float(value), gradient, modes, nodes, shares, residuals, weights)

    def _information(self, point: _Point) -> Floats:
        """That of the linear mixed model which matches the likelihood at the modes."""
        weighted, weight = self._x.T * point.weights, self._sum(point.weights)
        totals, curvature = self._sum(weighted), 1 + point.theta[-1] * weight
        information = 1e-14 * np.eye(len(point.theta))
        information[:-1, :-1] += weighted @ self._x - (totals * point.theta[-1] / curvature) @ totals.T
        information[-1, -1] += np.sum((weight / curvature) ** 2) / 2
        return information

    def _maximise(self, point: _Point, information: Floats, successes: Floats, tolerance: float) -> LogisticFit:
        """BFGS, with σ²u held at a bound while the step points beyond it."""
        converged = False
        for _ in range(200):
            step = _bounded_step(information, point.gradient, point.theta[-1])
            gain = point.gradient @ step
            if converged := bool(gain < tolerance):
                break
            step /= max(1.0, np.abs(self._x @ step[:-1]).max() / _LONGEST_STEP, step[-1] / (1 + point.theta[-1]))
            for _ in range(30):
                theta = point.theta + step
                theta[-1] = np.clip(theta[-1], _SMALLEST_VARIANCE, _LARGEST_VARIANCE)
                candidate = self._evaluate(theta, successes, point.modes)
                if candidate.value >= point.value - 1e-12 * (1 + abs(point.value)):
                    break
                step /= 2
            else:
                converged = bool(gain < _REPLICATE_TOLERANCE)
                break
            change, expected = point.gradient - candidate.gradient, information @ step
            if change @ step > 0.01 * (expected @ step):
                information = information + np.outer(change, change) / (change @ step)
                information -= np.outer(expected, expected) / (expected @ step)
            else:
                information = self._information(candidate)
            point = candidate

        beta, variance = point.theta[:-1], float(point.theta[-1])
        sigma2_u = variance if variance > 2 * _SMALLEST_VARIANCE else 0.0
        return LogisticFit(
            beta=beta,
            coefficients=self.basis @ beta,
            sigma2_u=sigma2_u,
            effects=np.sqrt(sigma2_u) * point.modes,
            nodes=np.sqrt(sigma2_u) * point.nodes,
            shares=point.shares,
            log_likelihood=point.value,
            information=information,
            converged=converged and variance < 0.999 * _LARGEST_VARIANCE,
        )

    def _covariance(self, point: _Point, successes: Floats) -> Floats:
        """Of β, from the observed information, which allows for σ²u's being estimated unless it is zero."""
        approximate = self._information(point)
        if point.theta[-1] > _SMALLEST_VARIANCE:
            steps = np.diag(1e-5 / np.sqrt(np.diag(approximate)))
            moved = [self._evaluate(point.theta + step, successes, point.modes).gradient for step in steps]
            observed = (point.gradient - np.array(moved)) / np.diag(steps)[:, None]
            observed = (observed + observed.T) / 2
            if np.linalg.eigvalsh(observed)[0] > 0:
                return np.linalg.inv(observed)[:-1, :-1]
        return np.linalg.inv(approximate[:-1, :-1])

    def _area_residuals(self, fit: LogisticFit, y: Floats) -> Floats:
        """Each area's effect were it not shrunk, over its standard deviation; Pearson's residual at σ²u = 0."""
        p = probability(odds(self._x @ fit.beta + self._each(fit.effects)))
        excess, weight = self._sum(self._successes(y) - self._trials * p), self._sum(self._trials * p * (1 - p))
        return excess * np.sqrt((1 + fit.sigma2_u * weight) / np.maximum(weight, 1e-300))

    def _cooks_distance(self, point: _Point, covariance: Floats) -> Floats:
        """One Newton step without each area; missing where that area alone fixes a coefficient."""
        whole, variance = self._information(point)[:-1, :-1], point.theta[-1]
        scores, root = self._sum(self._x.T * point.residuals).T, np.linalg.inv(np.linalg.cholesky(whole))
        change = np.full(scores.shape, np.nan)
        for area, (start, size) in enumerate(zip(self._starts, self._sizes, strict=True)):
            x, weights = self._x[start : start + size] @ root.T, point.weights[start : start + size]
            total = weights @ x
            own = (x.T * weights) @ x - np.outer(total, total) * variance / (1 + variance * weights.sum())
            if np.linalg.eigvalsh(own)[-1] < 1 - 1e-7:
                change[area] = root.T @ np.linalg.solve(np.eye(len(own)) - own, root @ scores[area])
        return cooks_distances(change, covariance)


def _theta(fit: LogisticFit) -> Floats:
    return np.append(fit.beta, max(fit.sigma2_u, _SMALLEST_VARIANCE))


def _bounded_step(information: Floats, gradient: Floats, variance: float) -> Floats:
    """The best step under the quadratic approximation that keeps σ²u within its bounds."""
    last = np.linalg.solve(information, gradient)[-1]
    last = np.clip(last, _SMALLEST_VARIANCE - variance, _LARGEST_VARIANCE - variance)
    return np.append(np.linalg.solve(information[:-1, :-1], gradient[:-1] - information[:-1, -1] * last), last)
