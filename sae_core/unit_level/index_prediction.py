"""Each area's multidimensional index, from census cells and a chain of models of what the census lacks.

All indicators follow from an area's "shares": that of its people who are poor, and then, for each known deprivation
and each outcome of the chain, that of those who are poor and have it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from sae_core.arrays import Flags, Floats, Integers
from sae_core.modelling.bootstrap import Progress, no_progress
from sae_core.survey.multidimensional import PovertyIndex
from sae_core.unit_level.logistic_chain import ChainParameters, LogisticChain, matrix_root, normal_noise
from sae_core.unit_level.reduction import CensusCells

# A group with less than this share of its area draws its next outcome, and a larger one is split exactly.
_SMALLEST_SPLIT = 2e-5
_EFFECT_PAIRS = 256  # at least so many antithetic draws of each area's effects
# The people simulated for the errors: in all, and the fewest and the most in an area.
_PEOPLE, _FEWEST, _MOST = 500_000, 300, 2000


@dataclass(frozen=True, kw_only=True, eq=False)
class IndexCensus:
    """A census under an index. `weights` are of the `known` deprivations and then of the chain's outcomes."""

    index: PovertyIndex
    cells: CensusCells
    known: Integers  # columns of the cells' x
    weights: Floats
    position: Integers  # of each area among the sampled ones, or -1

    @cached_property
    def by_area(self) -> list[Integers]:
        return np.split(np.arange(len(self.cells.area)), np.cumsum(np.bincount(self.cells.area))[:-1])

    @cached_property
    def people(self) -> Floats:
        return np.bincount(self.cells.area, self.cells.people).astype(float)

    @cached_property
    def has(self) -> Flags:
        """(cells, known deprivations)."""
        return self.cells.x[:, self.known] > 0.5

    def counted_shares(self) -> Floats:
        """The (areas, shares) of a census that has every deprivation."""
        poor = self.cells.people * self.index.is_poor(self.has @ self.weights)
        totals = [np.bincount(self.cells.area, poor * has) for has in (1, *self.has.T)]
        return np.column_stack(totals) / self.people[:, None]


def expected_shares(census: IndexCensus, chain: LogisticChain, progress: Progress = no_progress) -> Floats:
    """Return the (areas, shares) expected given the sample, by following every cell down the tree of outcomes."""
    # A stream of its own, so that the estimates depend on neither the seed nor the number of replicates.
    rng, cells, fitted = np.random.default_rng(0), census.cells, chain.parameters
    p, known = cells.x.shape[1], len(census.known)
    gamma, shares = fitted.coefficients[:, p:], []
    for area, (own, position) in enumerate(zip(census.by_area, census.position, strict=True)):
        progress(area / len(census.position))
        mass = cells.people[own] / census.people[area]
        pairs = np.ceil(mass * _EFFECT_PAIRS).astype(np.int64)
        root = matrix_root(chain.level_covariance[position] if position >= 0 else fitted.sigma)
        noise = rng.standard_normal((pairs.sum(), len(root))) @ root
        logits = cells.x[own] @ fitted.coefficients[:, :p].T + (fitted.effects[position] if position >= 0 else 0)
        cell = np.tile(np.repeat(np.arange(len(own)), pairs), 2)
        logits = logits[cell] + np.vstack([noise, -noise])
        start, outcomes, mass = _leaves(logits, gamma, (mass / (2 * pairs))[cell], rng)
        has = census.has[own]
        score = (has @ census.weights[:known])[cell[start]] + census.weights[known:] @ outcomes
        poor = mass * census.index.is_poor(score)
        shares.append([poor.sum(), *np.bincount(cell[start], poor, len(own)) @ has, *outcomes @ poor])
    return np.array(shares)


def _leaves(logits: Floats, gamma: Floats, mass: Floats, rng: np.random.Generator) -> tuple[Integers, Floats, Floats]:
    """Divide groups of people by each outcome in turn.

    Returns each final group's row of `logits`, its (outcomes, groups) of 0 and 1, and its mass.
    """
    start, outcomes = np.arange(len(mass)), np.empty((0, len(mass)))
    for k in range(len(gamma)):
        chance = special.expit(logits[start, k] + gamma[k, :k] @ outcomes)
        yes = mass * np.where(mass > _SMALLEST_SPLIT, chance, rng.random(len(mass)) < chance)
        parts = np.append(mass - yes, yes)
        kept = np.flatnonzero(parts > 0)
        parent = kept % len(mass)
        start, outcomes, mass = start[parent], np.vstack([outcomes[:, parent], kept >= len(mass)]), parts[kept]
    return start, outcomes, mass


def share_deviations(
    census: IndexCensus,
    chain: LogisticChain,
    *,
    rng: np.random.Generator,
    replicates: int,
    census_inflation: float = 1.0,
    progress: Progress = no_progress,
) -> Floats:
    """Draw how far the true shares lie from the expected ones, as (replicates, areas, shares).

    One set of simulated people is scored under each posterior draw of the parameters. To that is added the chance
    variation of the area's own people, whose variance `census_inflation` multiplies where census units share outcomes.
    """
    people, sampled = _SimulatedPeople(census, rng), census.position >= 0
    luck = people.luck(rng)

    def with_every_area(drawn: ChainParameters, unsampled: Floats) -> ChainParameters:
        effects = np.where(sampled[:, None], drawn.effects[census.position], unsampled)
        return ChainParameters(drawn.coefficients, effects, drawn.sigma)

    shares = []
    for done, drawn in enumerate(chain.draws(rng, max(replicates, 2))):
        progress(done / max(replicates, 2))
        unsampled = normal_noise(np.broadcast_to(drawn.sigma, (len(sampled), *drawn.sigma.shape)), rng)
        shares.append(np.count_nonzero(people.flags(with_every_area(drawn, unsampled), luck), axis=2).T / people.count)
    deviations = (shares - np.mean(shares, axis=0)) * np.sqrt(len(shares) / (len(shares) - 1))

    fitted = with_every_area(chain.parameters, np.zeros(1))
    apart = (people.flags(fitted, luck).astype(np.float32) - people.flags(fitted, people.luck(rng))).swapaxes(0, 1)
    sizes = np.bincount(census.cells.area, census.cells.squared_sizes) / census.people**2
    covariance = apart @ apart.swapaxes(1, 2) * (census_inflation * sizes / (2 * people.count))[:, None, None]
    return deviations + np.einsum("dst,rdt->rds", matrix_root(covariance), rng.standard_normal(deviations.shape))


class _SimulatedPeople:
    """As many people in each area, drawn systematically from its cells. Arrays end in (areas, people)."""

    def __init__(self, census: IndexCensus, rng: np.random.Generator) -> None:
        cells, self._census = census.cells, census
        self.count = int(np.clip(_PEOPLE // len(cells.codes), _FEWEST, _MOST))
        chosen = []
        for own in census.by_area:
            ends = np.cumsum(cells.people[own])
            chosen.append(own[np.searchsorted(ends, (np.arange(self.count) + rng.random()) / self.count * ends[-1])])
        self._shape = len(chosen), self.count
        distinct, self._cell = np.unique(np.concatenate(chosen), return_inverse=True)
        self._x, self._area = np.ascontiguousarray(cells.x[distinct].T), cells.area[distinct]
        self._has = np.ascontiguousarray(census.has[distinct][self._cell].T)
        self._score = census.weights[: len(self._has)] @ self._has

    def luck(self, rng: np.random.Generator) -> Floats:
        """Each person has an outcome where its logit exceeds their luck."""
        return rng.logistic(size=(len(self._census.weights) - len(self._has), len(self._cell)))

    def flags(self, parameters: ChainParameters, luck: Floats) -> Flags:
        """Who counts in each share."""
        p, score, outcomes = len(self._x), self._score.copy(), np.empty(luck.shape)
        logits = parameters.coefficients[:, :p] @ self._x + parameters.effects.T[:, self._area]
        for k, gamma in enumerate(parameters.coefficients[:, p:]):
            outcomes[k] = logits[k].take(self._cell) + gamma[:k] @ outcomes[:k] > luck[k]
        score += self._census.weights[len(self._has) :] @ outcomes
        poor = self._census.index.is_poor(score)
        return np.vstack([poor, self._has & poor, (outcomes > 0) & poor]).reshape(-1, *self._shape)
