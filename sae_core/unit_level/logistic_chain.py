"""Several dependent yes-or-no outcomes, as a chain of logistic mixed models.

    logit P(y_k = 1) = x'β_k + Σ γ_kj y_j + u_dk,   over the earlier outcomes j < k,   u_d ~ N(0, Σ)

The γ carry the outcomes' dependence within a person, and Σ that within an area. The fit is Fisher scoring on a normal
approximation of the posterior, in which the probabilities are averaged over the uncertainty of the area's level.
The areas' scores are as variable, and as correlated, as their totals by cluster show. It was derived for this product.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, sparse, special, stats

from sae_core.arrays import Floats, Integers
from sae_core.modelling.summary import ModelSummary, coefficient_table
from sae_core.survey.households import crossed
from sae_core.unit_level.logistic import normal_quadrature

# A normal prior, in logits, keeps a coefficient finite where one deprivation implies another.
_PRIOR_SD = 4.0
_PRIOR_SCALE = 0.2  # of Σ's inverse Wishart prior, which keeps it off zero
_LONGEST_STEP, _TOLERANCE, _MOST_STEPS = 3.0, 5e-3, 150
_VARIANCE_STEPS, _BURN_IN = 4, 20


@dataclass(frozen=True, eq=False)
class ChainParameters:
    """`coefficients` is (outcomes, p + outcomes): β on the user's columns, then γ. `effects` is (areas, outcomes)."""

    coefficients: Floats
    effects: Floats
    sigma: Floats


@dataclass(frozen=True, eq=False)
class _Posterior:
    """Of the linearised model, given Σ."""

    step: Floats  # of the stacked coefficients
    covariance: Floats
    gain: Floats  # (areas, k, k): how far the effects follow the areas' residuals
    spread: Floats  # (areas, k, k): the effects' covariance given the coefficients


@dataclass(frozen=True, kw_only=True, eq=False)
class _Linearised:
    """The normal model that matches the likelihood at some parameters. Coefficients are stacked by outcome."""

    outcome: Integers  # of each coefficient
    information: Floats  # within areas, with the prior's
    gradient: Floats
    means: Floats  # (areas, coefficients), of their columns
    unshrunk: Floats  # (areas, k): the effects by each area's sample alone
    precision: Floats  # (areas, k, k), of those

    def by_outcome(self, values: Floats) -> Floats:
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.outcome, prepend=-1)), axis=-1)

    def posterior(self, sigma: Floats) -> _Posterior:
        weight = np.linalg.solve(np.eye(len(sigma)) + self.precision @ sigma, self.precision)
        between = [
            self.means[:, self.outcome == k].T @ (weight[:, k, self.outcome] * self.means) for k in range(len(sigma))
        ]
        covariance = np.linalg.inv(self.information + np.vstack(between))
        pulls = np.einsum("dkl,dl->dk", weight, self.unshrunk)[:, self.outcome]
        step, gain = covariance @ (self.gradient + np.sum(pulls * self.means, axis=0)), sigma @ weight
        return _Posterior(step, (covariance + covariance.T) / 2, gain, sigma - gain @ sigma)

    def effects(self, posterior: _Posterior, step: Floats) -> Floats:
        return np.einsum("dkl,dl->dk", posterior.gain, self.unshrunk - self.by_outcome(self.means * step))

    def synthetic_covariance(self, posterior: _Posterior) -> Floats:
        """The (areas, k, k) covariance of the areas' mean logits without their effects."""
        rows = (self.outcome == k for k in range(self.unshrunk.shape[1]))
        return np.stack(
            [self.by_outcome(self.means[:, own] @ posterior.covariance[own] * self.means) for own in rows], axis=1
        )


class LogisticChain:
    """The chain, fitted. `x` is (rows, p) with the intercept first, and `y` is (rows, outcomes), in the chain's order.

    `area` numbers each row's sampled area from 0, and `cluster` names its PSU or household.
    `level_covariance` is the (areas, k, k) posterior covariance of the areas' mean logits.
    """

    def __init__(self, x: Floats, y: Floats, area: Integers, cluster: Integers) -> None:
        z, (rows, count) = np.column_stack([x, y]), y.shape
        is_dummy = ((z == 0) | (z == 1)).all(axis=0)
        scale = np.where(is_dummy | (np.ptp(z, axis=0) == 0), 1.0, 2 * z.std(axis=0))
        self._basis = np.diag(1 / scale)
        self._basis[0, 1:] = -(z.mean(axis=0) / scale)[1:]
        self._z, self._y, self._area = np.asfortranarray(z @ self._basis), y, area
        self._used = np.arange(z.shape[1]) < x.shape[1] + np.arange(count)[:, None]
        cluster = crossed(area, cluster)
        self._cluster_area = area[np.unique(cluster, return_index=True)[1]]
        self._in_area, self._in_cluster = (
            sparse.csr_array((np.ones(rows), (group, np.arange(rows)))) for group in (area, cluster)
        )
        self._fit()

    def draws(self, rng: np.random.Generator, count: int) -> Iterator[ChainParameters]:
        """Draw the parameters from their posterior, by Gibbs sampling on the linearised model."""
        linear, sigma = self._linear, self.parameters.sigma
        areas, outcomes = linear.unshrunk.shape
        for position in range(-_BURN_IN, count):
            posterior = linear.posterior(sigma)
            step = posterior.step + normal_noise(posterior.covariance, rng)
            effects = linear.effects(posterior, step) + normal_noise(posterior.spread, rng)
            scale = _PRIOR_SCALE * np.eye(outcomes) + effects.T @ effects
            sigma = np.atleast_2d(stats.invwishart.rvs(areas + outcomes + 1, scale, random_state=rng))
            if position >= 0:
                yield ChainParameters(self._moved(self._beta, step) @ self._basis.T, effects, sigma)

    def summary(self, terms: Sequence[str], outcomes: Sequence[str], shares: Floats, codes: pd.Index) -> ModelSummary:
        """Report every coefficient, and the areas by the mean of the outcomes' logits, weighed by `shares`."""
        linear, sigma = self._linear, self.parameters.sigma
        names = [f"{own}: {term}" for k, own in enumerate(outcomes) for term in [*terms, *outcomes[:k]]]
        basis = linalg.block_diag(*(self._basis[np.ix_(used, used)] for used in self._used))
        posterior, variance = linear.posterior(sigma), float(shares @ sigma @ shares)
        explained = np.maximum(shares @ (sigma - posterior.spread) @ shares, 1e-12)
        effect, residuals = self.parameters.effects @ shares, np.linalg.solve(sigma, self.parameters.effects.T).T
        scores = residuals[:, linear.outcome] * linear.means
        areas = {
            "fitted": linear.by_outcome(linear.means * self._beta[self._used]) @ shares,
            "residual": effect / np.sqrt(explained),
            "gamma": explained / variance,
            "area_effect": effect,
            "effect_sd": np.sqrt(explained),
            "cooks_distance": np.sum(scores @ posterior.covariance * scores, axis=1),
        }
        return ModelSummary(
            coefficients=coefficient_table(names, self._beta[self._used], posterior.covariance, basis),
            sigma2_u=variance,
            converged=self.converged,
            measures={"rows": len(self._y), "areas": len(codes)},
            areas=pd.DataFrame(areas, index=codes),
        )

    def _fit(self) -> None:
        (rows, count), areas = self._y.shape, self._in_area.shape[0]
        beta, effects, sigma = np.zeros(self._used.shape), np.zeros((areas, count)), 0.2 * np.eye(count)
        beta[:, 0] = special.logit((self._y.sum(axis=0) + 0.5) / (rows + 1))
        variances, self.converged = np.zeros((areas, count)), False
        for _ in range(_MOST_STEPS):
            linear, earlier = self._linearised(beta, effects, variances), sigma
            for _ in range(_VARIANCE_STEPS):
                posterior = linear.posterior(sigma)
                wanted, synthetic = linear.effects(posterior, posterior.step), linear.synthetic_covariance(posterior)
                unknown = posterior.spread + posterior.gain @ synthetic @ posterior.gain.swapaxes(1, 2)
                sigma = (_PRIOR_SCALE * np.eye(count) + wanted.T @ wanted + unknown.sum(axis=0)) / (areas + 1)
                sigma = (sigma + sigma.T) / 2
            rest = np.eye(count) - posterior.gain
            self.level_covariance = posterior.spread + rest @ synthetic @ rest.swapaxes(1, 2)
            variances = (variances + np.diagonal(self.level_covariance, axis1=1, axis2=2).clip(0)) / 2
            change = max(np.abs(posterior.step).max(), np.abs(wanted - effects).max())
            if max(change, np.abs(sigma - earlier).max()) < _TOLERANCE:
                self.converged = True
                break
            length = min(1.0, _LONGEST_STEP / change)
            beta, effects = self._moved(beta, length * posterior.step), effects + length * (wanted - effects)
        self._beta, self._linear = beta, linear
        self.parameters = ChainParameters(beta @ self._basis.T, effects, sigma)

    def _moved(self, beta: Floats, step: Floats) -> Floats:
        moved = beta.copy()
        moved[self._used] += step
        return moved

    def _linearised(self, beta: Floats, effects: Floats, variances: Floats) -> _Linearised:
        logit, sd = self._z @ beta.T + effects[self._area], np.sqrt(variances)[self._area]
        residuals, weights = self._y.copy(), np.full(self._y.shape, 1e-12)
        for node, mass in zip(*normal_quadrature(3), strict=True):
            p = special.expit(logit + node * sd)
            residuals -= mass * p
            weights += mass * p * (1 - p)
        weight, score = self._in_area @ weights, self._in_area @ residuals
        design_effects = self._design_effects(residuals, weights, score / weight)
        blocks, gradients, means = [], [], []
        for k, size in enumerate(self._used.sum(axis=1)):
            z, prior = self._z[:, :size], np.full(size, _PRIOR_SD**-2)
            weighted = z * weights[:, [k]]
            mean = self._in_area @ weighted / weight[:, [k]]
            within = weighted.T @ z - (mean.T * weight[:, k]) @ mean
            blocks.append(within / design_effects[k, k] + np.diag(prior))
            gradients.append((residuals[:, k] @ z - score[:, k] @ mean) / design_effects[k, k] - prior * beta[k, :size])
            means.append(mean)
        root = np.sqrt(weight)
        return _Linearised(
            outcome=np.nonzero(self._used)[0],
            information=linalg.block_diag(*blocks),
            gradient=np.concatenate(gradients),
            means=np.hstack(means),
            unshrunk=effects + score / weight,
            precision=root[:, :, None] * np.linalg.inv(design_effects) * root[:, None],
        )

    def _design_effects(self, residuals: Floats, weights: Floats, area_means: Floats) -> Floats:
        """The (k, k) covariance of the clusters' scores within areas, over that of independent rows."""
        weight = self._in_cluster @ weights
        scores = self._in_cluster @ residuals - weight * area_means[self._cluster_area]
        expected = 1 + np.sum(weight * (1 - weight / (self._in_area @ weights)[self._cluster_area]), axis=0)
        found = (np.eye(len(expected)) + scores.T @ scores) / np.sqrt(np.outer(expected, expected))
        return found + np.diag(np.maximum(1 - np.diag(found), 0))


def matrix_root(covariance: Floats) -> Floats:
    """The symmetric square root of one covariance matrix, or of each of a stack. They may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(0))[..., None, :]) @ vectors.swapaxes(-1, -2)


def normal_noise(covariance: Floats, rng: np.random.Generator) -> Floats:
    """Draw one normal vector for a positive definite matrix, or for each of a stack."""
    root = np.linalg.cholesky(covariance + 1e-10 * np.eye(covariance.shape[-1]))
    return (root @ rng.standard_normal((*covariance.shape[:-1], 1)))[..., 0]
