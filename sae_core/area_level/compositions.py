"""Shares that sum to 1, to and from additive log-ratios. The reference category is always the last.

References
----------
Esteban, Lombardía, López-Vizcaíno, Morales and Pérez (2020), TEST 29, 793-818; Aneiros Batista (2025), chapter 4.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
from scipy import special

from sae_core.area_level.components import ComponentsFit, Simulated
from sae_core.area_level.smoothing import require_variances
from sae_core.arrays import Floats
from sae_core.modelling.bootstrap import Batch, Progress, Replicates
from sae_core.survey.small_samples import own_weight

Zeros = Literal["add_half", "replace"]
Predictor = Literal["eb", "plug_in"]

# With this many cases in its rarest category, an area's own shares count for half in the point of linearisation.
_CASES_FOR_HALF = 30


@dataclass(frozen=True, kw_only=True, eq=False)
class LogRatios:
    y: Floats  # (q, m)
    psi: Floats  # (q, q, m)
    covariance: Floats  # of the shares after smoothing, (m, q + 1, q + 1)
    own_weight: Floats  # of the area's own design effects


def shares_of(log_ratios: Floats) -> Floats:
    """(q, ...) to (q + 1, ...)."""
    parts = np.concatenate([np.exp(log_ratios.clip(-300, 300)), np.ones_like(log_ratios[:1])])
    return parts / parts.sum(axis=0)


def _multinomial_root(shares: Floats) -> Floats:
    """The Cholesky factor of one person's covariance, without the reference. Its square's inverse is the Jacobian."""
    p = shares[:, :-1]
    return np.linalg.cholesky(p[:, :, None] * (np.eye(p.shape[1]) - p[:, None]))


def log_ratios(
    shares: Floats, covariance: Floats, n: Floats, df: Floats, x: Sequence[Floats], *, smooth: bool, zeros: Zeros
) -> LogRatios:
    """`shares` is (m, q + 1) and `covariance` their design covariance. `x` has each log-ratio's covariates.

    Each area's matrix of design effects is shrunk to the pooled one, and linearised at smoothed shares: at its own, an
    area that came out high by chance would gain weight.
    """
    q, own = shares.shape[1] - 1, covariance[:, :-1, :-1]
    known = (df > 0) & (shares > 0).all(axis=1)
    require_variances(int(known.sum()))
    effects, inverse = np.zeros_like(own), np.linalg.inv(_multinomial_root(shares[known]))
    effects[known] = n[known, None, None] * inverse @ own[known] @ inverse.transpose(0, 2, 1)
    pooled = np.average(effects[known], axis=0, weights=df[known])
    require_variances(int(known.sum()) * bool(np.linalg.eigvalsh(pooled)[0] > 1e-6))
    weight = known * (own_weight(df) if smooth else 1.0 * (np.linalg.eigvalsh(effects)[:, 0] > 1e-6))
    effects = pooled + weight[:, None, None] * (effects - pooled)

    n_eff = n * q / np.trace(effects, axis1=1, axis2=2)
    counts = n_eff[:, None] * shares
    # Half a case everywhere removes the log's leading bias, as in Haldane's empirical logit.
    counts = counts + 0.5 if zeros == "add_half" else np.where(shares > 0, counts, 0.5)
    y = np.log(counts[:, :-1] / counts[:, -1:]).T
    root = np.sqrt(n_eff / (n_eff + np.median(n_eff)))
    trend = [z @ np.linalg.lstsq(z * root[:, None], row * root, rcond=None)[0] for z, row in zip(x, y, strict=True)]
    cases = n_eff * shares_of(np.array(trend)).min(axis=0)
    centre = shares_of(trend + cases / (cases + _CASES_FOR_HALF) * (y - trend)).T

    roots = _multinomial_root(centre)
    smoothed = roots @ effects @ roots.transpose(0, 2, 1) / n[:, None, None]
    if not smooth:
        smoothed[weight == 1] = own[weight == 1]
    jacobian, to_all = np.linalg.inv(roots @ roots.transpose(0, 2, 1)), np.vstack([np.eye(q), -np.ones(q)])
    psi = (jacobian @ smoothed @ jacobian).transpose(1, 2, 0)
    return LogRatios(y=y, psi=psi, covariance=to_all @ smoothed @ to_all.T, own_weight=weight)


def expected_shares(mean: Floats, covariance: Floats, nodes: int) -> Floats:
    """E shares(T) for T ~ N(mean, covariance), by Gauss-Hermite quadrature with `nodes` in each direction."""
    q, root = len(mean), np.zeros_like(covariance)
    for k in range(q):  # Cholesky's factor, which may be singular
        left = covariance[k:, k] - np.sum(root[k:, :k] * root[k, :k], axis=1)
        root[k:, k] = np.where(left[0] > 1e-12 * covariance[k, k], left / np.sqrt(left[0].clip(1e-300)), 0)
    result = np.zeros((q + 1, *mean.shape[1:]))
    for point, weight in _rule(q, nodes):
        result += weight * shares_of(mean + np.einsum("jk...,k->j...", root, point))
    return result


def _rule(q: int, nodes: int) -> list[tuple[Floats, float]]:
    """Where a product of nodes would be too many, points on the axes, which are exact to the third moments."""
    if nodes**q > 400:
        return [(side * np.sqrt(q) * axis, 1 / (2 * q)) for axis in np.eye(q) for side in (-1, 1)]
    points, weights = special.roots_hermitenorm(nodes)
    return [
        (points[list(at)], float(np.prod(weights[list(at)] / weights.sum()))) for at in product(range(nodes), repeat=q)
    ]


def predicted_shares(fit: ComponentsFit, predictor: Predictor) -> Floats:
    """(q + 1, areas)."""
    mean, covariance = fit.prediction()
    return (expected_shares(mean, covariance, 7 if len(mean) < 4 else 3) if predictor == "eb" else shares_of(mean))[
        :, 0
    ]


def bootstrap_shares(
    fit: ComponentsFit, predictor: Predictor, replicates: int, rng: np.random.Generator, progress: Progress
) -> Replicates:
    """Each replicate's direct shares are linear in its sampling errors, so they are unbiased as a survey's are."""

    def read(found: Simulated) -> Batch:
        truth, nodes = shares_of(found.truth), 3 if len(found.mean) < 4 else 400
        estimate = expected_shares(found.mean, found.covariance, nodes) if predictor == "eb" else shares_of(found.mean)
        noise = np.concatenate([found.noise, 0 * found.noise[:1]])
        direct = truth * (1 + noise - np.sum(truth * noise, axis=0))
        errors = (estimate - truth).swapaxes(0, 1)
        return Batch(errors, errors**2, truth.swapaxes(0, 1), direct.swapaxes(0, 1))

    return fit.bootstrap(read, replicates, rng, progress)
