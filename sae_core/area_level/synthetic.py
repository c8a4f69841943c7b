"""Synthetic estimators' errors, and composites of a direct and a synthetic estimate.

A synthetic estimator's bias cannot be estimated area by area, so one average squared bias serves all areas.

References
----------
Molina (2019), IV; Rao and Molina (2015), Small Area Estimation, 3.2.5 and 3.3.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sae_core.area_level.model import AreaModel
from sae_core.arrays import Floats
from sae_core.modelling.draws import Draws


@dataclass(frozen=True, eq=False)
class Synthetic:
    estimate: Floats
    # From the direct estimates' simulated distances to `estimate` (replicates, areas; 0 without a sample),
    # how far each replicate's synthetic estimates move.
    moved: Callable[[Floats, np.random.Generator], Floats]


def area_regression(x: Floats, direct: Floats, psi: Floats) -> Synthetic:
    """Weighted least squares with no area effect. `direct` and `psi` are missing where there is no sample."""
    used = np.isfinite(direct) & np.isfinite(psi)
    root = 1 / np.sqrt(psi[used])
    solver = np.linalg.pinv(x[used] * root[:, None]) * root
    return Synthetic(x @ (solver @ direct[used]), lambda distances, _: distances[:, used] @ solver.T @ x.T)


def from_unit_slopes(means: Floats, slopes: Floats, covariance: Floats, shares: Floats) -> Synthetic:
    """The level moves with the whole sample, in which the areas have `shares`; the slopes move by `covariance`."""
    values, vectors = np.linalg.eigh(covariance)
    spread = (means - shares @ means) @ (vectors * np.sqrt(values.clip(0)))

    def moved(distances: Floats, rng: np.random.Generator) -> Floats:
        return (distances @ shares)[:, None] + rng.standard_normal((len(distances), len(values))) @ spread.T

    return Synthetic(means @ slopes, moved)


def average_squared_bias(synthetic: Floats, direct: Floats, psi: Floats) -> float:
    """By adjusted REML: the plain average of (direct - synthetic)² - ψ is often negative."""
    used = np.isfinite(direct) & np.isfinite(psi)
    level = np.full((int(used.sum()), 1), used.sum() ** -0.5)
    fits = AreaModel(level, psi[used], "adjusted_reml").fit((direct - synthetic)[used][None])
    offset = (fits.beta[0, 0] ** 2 - fits.covariance[0, 0, 0]) / used.sum()
    return float(fits.variance[0] + max(offset, 0.0))


def sample_size_weights(expanded: Floats, population: Floats, delta: float) -> Floats:
    """Drew, Singh and Choudhry (1982): 1 where the weights reach `delta` times the population."""
    return np.minimum(expanded / (delta * population), 1.0)


def common_weight(synthetic: Floats, direct: Floats, variance: Floats) -> float:
    """Purcell and Kish (1979): the one weight that is best over all areas together."""
    used = np.isfinite(direct) & np.isfinite(variance)
    return float(np.clip(1 - variance[used].sum() / max(np.sum((synthetic - direct)[used] ** 2), 1e-300), 0, 1))


def composite_draws(
    synthetic: Synthetic, weights: Floats, psi: Floats, squared_bias: float, replicates: int, rng: np.random.Generator
) -> Draws:
    """`weights` is the direct estimate's part: 0 throughout for a synthetic estimator."""
    shape, sampled = (replicates, len(psi)), np.isfinite(psi)
    bias = np.sqrt(squared_bias) * rng.standard_normal(shape)
    distances = np.where(sampled, bias + np.sqrt(psi) * rng.standard_normal(shape), 0.0)
    estimates = synthetic.estimate + weights * distances + (1 - weights) * synthetic.moved(distances, rng)
    return Draws(estimates, synthetic.estimate + bias, np.where(sampled, synthetic.estimate + distances, np.nan))
