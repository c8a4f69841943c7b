"""Each area's rate under the logistic mixed model, from census cells, with its bootstrap.

References
----------
Molina (2019), V.F; González-Manteiga et al. (2007), Computational Statistics and Data Analysis 51, 2720-2733.
"""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from sae_core.arrays import Floats
from sae_core.modelling.bootstrap import Batch, Progress, Replicates, bootstrap, no_progress
from sae_core.unit_level.clustering import Clustering
from sae_core.unit_level.logistic import LogisticFit, LogisticModel, normal_quadrature, odds, probability
from sae_core.unit_level.reduction import CensusCells

# In logits. Cells this narrow change an area's rate by about 1e-6.
CELL_WIDTH = 0.2
# A replicate's quadrature error is lost in the bootstrap's noise, so it needs fewer points.
_POINTS, _REPLICATE_POINTS = 41, 9
# Normal noise of variance σ² divides a logit by √(1 + this × σ²): Zeger, Liang and Albert (1988).
_ATTENUATION = 0.346


def logistic_estimates(
    model: LogisticModel,
    fit: LogisticFit,
    y: Floats,
    sampled_codes: pd.Index,
    cells: CensusCells,
    *,
    predictor: Literal["eb", "plug_in"],
    rng: np.random.Generator,
    replicates: int,
    weights: Floats | None = None,
    clustering: Clustering | None = None,
    census_inflation: float = 1.0,
    progress: Progress = no_progress,
) -> tuple[Floats, Replicates | None]:
    """Predict the rate of each of `cells.codes`, with a parametric bootstrap.

    The rate is the mean of expit(x'β + u) over the area's people: averaged over u given the sample for "eb", and at u's
    mode for "plug_in". `y` is (rows,), and `sampled_codes` names the model's areas.

    With the rows' survey `weights`, each replicate also gives its own direct estimates. With the `clustering` of `y`,
    the replicates are as alike within PSUs and households as the sample is. `census_inflation` multiplies the
    variance of a true rate, for census units that share their outcome.
    """
    census, position = _Census(cells), sampled_codes.get_indexer(cells.codes)
    in_sample = position >= 0

    def predict(fitted: LogisticFit, outcome: Floats, points: int) -> Floats:
        base = odds(cells.x @ fitted.coefficients)
        if predictor == "plug_in":
            return census.rates(base, np.where(in_sample, fitted.effects[position], 0.0))
        nodes, shares = model.effect_distribution(fitted, outcome, points)
        standard, masses = normal_quadrature(len(nodes))
        nodes = np.where(in_sample, nodes[:, position], np.sqrt(fitted.sigma2_u) * standard)
        rates = np.array([census.rates(base, effects) for effects in nodes])
        return np.minimum(np.sum(np.where(in_sample, shares[:, position], masses) * rates, axis=0), 1.0)

    estimates = predict(fit, y, _POINTS)
    if not replicates:
        return estimates, None

    moved = fit.sigma2_u * clustering.misplaced if clustering else 0.0
    flatter = (1 + _ATTENUATION * moved) ** -0.5
    sample_odds, census_odds = odds(flatter * (model.x @ fit.beta)), odds(flatter * (cells.x @ fit.coefficients))
    sd = flatter * np.sqrt(fit.sigma2_u - moved)
    latent = _of_normal_scores(clustering, probability(sample_odds)) if clustering else None
    row_shares = None if weights is None else weights / np.bincount(model.area, weights)[model.area]

    def replicate() -> list[Floats]:
        sampled = sd * rng.standard_normal(len(model.counts))
        effects = np.where(in_sample, sampled[position], sd * rng.standard_normal(len(position)))
        uniform = special.ndtr(latent.scores(rng, 1)[0]) if latent else rng.random(len(y))
        outcome = (uniform < probability(sample_odds * odds(sampled)[model.area])).astype(float)
        mean, variance = census.rates(census_odds, effects), census_inflation * census.variances(census_odds, effects)
        error = predict(model.refit(outcome, fit), outcome, _REPLICATE_POINTS) - mean
        finite = np.sqrt(variance) * rng.standard_normal(len(position))
        parts: list[Floats] = [error - finite, error**2 + variance, mean + finite]
        if row_shares is not None:
            parts.append(np.where(in_sample, np.bincount(model.area, row_shares * outcome)[position], np.nan))
        return parts

    def draw(count: int) -> Batch:
        return Batch(*np.stack([replicate() for _ in range(count)], axis=1)[:, :, None])

    return estimates, bootstrap(draw, replicates, values_per_replicate=max(len(y), len(cells.area)), progress=progress)


def _of_normal_scores(clustering: Clustering, chances: Floats) -> Clustering:
    """The correlations that normal scores need, for the yes and no that they decide to have those of `clustering`."""
    chances = np.quantile(chances, (np.arange(50) + 0.5) / 50).clip(1e-9, 1 - 1e-9)
    latent = np.linspace(0, 1, 101)
    # Two such outcomes differ with a chance of four times Owen's T.
    differ = special.owens_t(special.ndtri(chances)[:, None], np.sqrt((1 - latent) / (1 + latent))).mean(axis=0)
    of_psu, of_household = np.interp(
        [clustering.psu_correlation, clustering.household_correlation], 1 - differ / differ[0], latent
    )
    return replace(clustering, psu_correlation=float(of_psu), household_correlation=float(of_household))


class _Census:
    """The mean and variance of each area's rate given its effect. `base` is each cell's odds without it."""

    def __init__(self, cells: CensusCells) -> None:
        self._cells, self._sizes = cells, np.bincount(cells.area)
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._people = np.add.reduceat(cells.people, self._starts)

    def rates(self, base: Floats, effects: Floats) -> Floats:
        return np.add.reduceat(self._chances(base, effects) * self._cells.people, self._starts) / self._people

    def variances(self, base: Floats, effects: Floats) -> Floats:
        p = self._chances(base, effects)
        return np.add.reduceat(p * (1 - p) * self._cells.squared_sizes, self._starts) / self._people**2

    def _chances(self, base: Floats, effects: Floats) -> Floats:
        p = probability(base * np.repeat(odds(effects), self._sizes))
        # The second-order term for the spread of x'β within the cell.
        return p + self._cells.spread * p * (1 - p) * (0.5 - p)
