"""The census under a mixture. Each group has the reduction of its own x'β, so each is as exact as Census EB's."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from sae_core.arrays import Floats, Integers
from sae_core.unit_level.census_predictor import CensusPredictor, Scenario
from sae_core.unit_level.random_effects import Conditional, Mixed
from sae_core.unit_level.reduction import CensusCells
from sae_core.unit_level.simulated_units import SimulatedCensus

_ASSIGNMENTS = 8  # of areas to groups, over which a larger area's quick value is averaged
_GOLDEN = (5**0.5 - 1) / 2


def predictor_of(parts: Sequence[CensusPredictor]) -> CensusPredictor:
    """Combine the latent groups' predictors into one; a single group's stays as it is."""
    return parts[0] if len(parts) == 1 else MixedPredictor(parts)


def _overlaid(reductions: Sequence[CensusCells]) -> tuple[CensusCells, Integers]:
    """Cells that each lie within one cell of every reduction, and which cell that is.

    They need not be the same people in each, because an area is in one group at a time.
    """
    first, ends = reductions[0], []
    for cells in reductions:
        parts = np.split(cells.people, np.flatnonzero(np.diff(cells.area)) + 1)
        ends.append(cells.area + np.concatenate([(running := np.cumsum(own)) / running[-1] for own in parts]))
    edges = np.unique(np.concatenate(ends))
    places = np.array([np.searchsorted(own, edges) for own in ends])
    cells = first.rows(places[0])
    people = np.diff(edges, prepend=0) * np.bincount(first.area, first.people).astype(float)[cells.area]
    return replace(cells, people=people, squared_sizes=cells.squared_sizes * people / cells.people), places


def _mixed(conditional: Conditional) -> Mixed:
    assert isinstance(conditional, Mixed)
    return conditional


class MixedPredictor(CensusPredictor):
    """The census predictor under a mixture, from one predictor for each group in `parts`.

    Means are their weighted sums; the rest is simulated across them.
    """

    def __init__(self, parts: Sequence[CensusPredictor]) -> None:
        first, (cells, self._places) = parts[0], _overlaid([part.cells for part in parts])
        super().__init__(cells, first.basis, first.quantities, first.kept, first.owner)
        self._parts = parts

    def gathered(self, owner: Integers) -> CensusPredictor:
        return MixedPredictor([part.gathered(owner) for part in self._parts])

    def for_replicates(self, fitted: Conditional) -> CensusPredictor:
        return MixedPredictor([part.for_replicates(own) for part, own in zip(self._parts, fitted.groups, strict=True)])

    def expected_means(self, scenario: Scenario) -> Floats:
        means = [part.expected_means(own) for part, own in self._by_group(scenario)]
        return self._weighted(means, scenario.conditional)

    def truth_by_effect(self, real: Scenario, replicates: int) -> Callable[[Conditional], Floats]:
        of_groups = [part.truth_by_effect(own, replicates) for part, own in self._by_group(real)]

        def truth(given: Conditional) -> Floats:
            moments = [of_group(own) for of_group, own in zip(of_groups, given.groups, strict=True)]
            return self._weighted(moments, given)

        return truth

    def smooth_others(self, scenario: Scenario, rng: np.random.Generator) -> Floats:
        given, averages = _mixed(scenario.conditional), []
        centred = replace(scenario, conditional=given.given(given.mean))
        for row, chances in enumerate(given.chances):
            census_of, totals, counts = self._world_by_member(centred, row), np.zeros(1), np.zeros(1)
            for member, weight in self._assignments(chances):
                value = self._simulated_units.evaluate(census_of(member), "fixed", rng)
                totals, counts = totals + weight * np.nan_to_num(value), counts + weight * np.isfinite(value)
            averages.append(totals / np.where(counts > 0.5, counts, np.nan))
        return np.stack(averages)

    def lattice_error(self, scenario: Scenario, rng: np.random.Generator) -> Floats:
        given = _mixed(scenario.conditional)
        return super().lattice_error(replace(scenario, conditional=given.among(given.chances.argmax(axis=1))), rng)

    def _weighted(self, means: Sequence[Floats], given: Conditional) -> Floats:
        if not self.means:  # as in larger areas, which have no chances of their own
            return means[0]
        return np.einsum("k...bqa,bka->...bqa", means, _mixed(given).chances)

    def _assignments(self, chances: Floats) -> Iterator[tuple[Integers, Floats | float]]:
        groups, areas = chances.shape
        if self.owners == areas:
            yield from ((np.full(areas, k), chances[k, np.argsort(self.owner)]) for k in range(groups))
            return
        for turn in range(_ASSIGNMENTS):
            uniform = (np.arange(areas) * _GOLDEN + (turn + 0.5) / _ASSIGNMENTS) % 1
            yield np.sum(uniform > np.cumsum(chances, axis=0)[:-1], axis=0), 1 / _ASSIGNMENTS

    def _worlds(self, scenario: Scenario, scores: Floats) -> Iterator[SimulatedCensus]:
        """One stratified number picks an area's group, and what is left of it the area's effect."""
        given, areas = _mixed(scenario.conditional), np.arange(scores.shape[1])
        census_of = self._world_by_member(replace(scenario, conditional=given.given(given.mean)), 0)
        chances, limits = given.chances[0], np.cumsum(given.chances[0], axis=0)
        for score, rank in zip(scores, scores.argsort(axis=0).argsort(axis=0), strict=True):
            uniform = (rank + 0.5) / len(scores)
            member = np.sum(uniform > limits[:-1], axis=0)
            chance = chances[member, areas]
            inside = np.clip(1 - (limits[member, areas] - uniform) / chance, 0.005, 0.995)
            is_sure = chance > 1 - 0.5 / len(scores)
            effects = np.where(is_sure, score, special.ndtri(inside)) * np.sqrt(given.variance[0][member, areas])
            centre = census_of(member)
            yield replace(centre, mean=centre.mean + effects[self.cells.area])

    def world(self, scenario: Scenario, row: int) -> SimulatedCensus:
        """The census with each area in its likeliest group, which in a replicate's truth is certain."""
        return self._world_by_member(scenario, row)(_mixed(scenario.conditional).chances[row].argmax(axis=0))

    def _world_by_member(self, scenario: Scenario, row: int) -> Callable[[Integers], SimulatedCensus]:
        censuses = [part.world(own, row) for part, own in self._by_group(scenario)]
        starts = np.cumsum([0, *(len(census.mean) for census in censuses[:-1])])
        mean, sd = (
            np.concatenate([census.mean for census in censuses]),
            np.concatenate([census.sd for census in censuses]),
        )

        def chosen(member: Integers) -> SimulatedCensus:
            own = member[self.cells.area]
            places = starts[own] + self._places[own, np.arange(len(own))]
            return replace(censuses[0], mean=mean[places], sd=sd[places])

        return chosen

    def _by_group(self, scenario: Scenario) -> Iterator[tuple[CensusPredictor, Scenario]]:
        for part, own in zip(self._parts, scenario.conditional.groups, strict=True):
            yield part, replace(scenario, conditional=own)
