"""Each area's indicators, given the distribution of its units' transformed incomes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse, special

from sae_core.arrays import Floats, Integers
from sae_core.modelling.bootstrap import Progress, no_progress
from sae_core.unit_level.quantities import Quantity
from sae_core.unit_level.random_effects import Conditional
from sae_core.unit_level.reduction import CensusCells
from sae_core.unit_level.sample_complement import HIGHEST_CHANCE, UnsampledErrors
from sae_core.unit_level.simulated_units import USUAL_UNITS, KeptUnits, Reshaping, SimulatedCensus, SimulatedUnits
from sae_core.unit_level.transformations import Transformation

_MANY_CELLS = 30_000
_SIMULATED_UNITS = 10_000_000
_LATTICE_UNITS = 4_000_000
_REACH = 5.5  # standard deviations of the effects, over which the truth is interpolated
_LEAST = np.array([-np.inf, 0.0])[:, None, None, None]  # of a mean and of a variance


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario:
    """A batch of distributions under one transformation, with the incomes of the fit's rows where units are kept."""

    conditional: Conditional
    transformation: Transformation
    income: Floats | None = None
    scores: Reshaping | None = None


class CensusPredictor:
    """Predict each area's indicators from the census cells, and from the sampled units if they are kept.

    An additive indicator is Σ people × E[h(income) given the sample] / Σ people over an area's cells; the others are
    simulated. Results have shape (batch, quantities, owners).

    Each area is its own owner, unless `owner` gathers them into larger ones; then no quantity may be a mean.
    """

    def __init__(
        self,
        cells: CensusCells,
        basis: Floats,
        quantities: Sequence[Quantity],
        kept: KeptUnits | None = None,
        owner: Integers | None = None,
    ) -> None:
        self.cells, self.kept, self.basis = cells, kept, basis
        self.means = [each for each in quantities if each.indicator.is_additive]
        self.others = [each for each in quantities if not each.indicator.is_additive]
        self.owner = np.arange(len(cells.codes)) if owner is None else owner
        self.owners = int(self.owner.max()) + 1
        self._x = np.ascontiguousarray((cells.x @ basis).T)
        self._starts = np.searchsorted(cells.area, np.arange(len(cells.codes)))
        self.people = np.add.reduceat(cells.people, self._starts)
        if kept:
            self.people += np.bincount(kept.area, kept.sizes, len(cells.codes))
            places = (np.arange(len(kept.area)), kept.area)
            self._kept_shares = sparse.csr_array(
                (kept.sizes / self.people[kept.area], places), shape=(len(kept.area), len(cells.codes))
            )
        self._shares = cells.people / self.people[cells.area]
        self._squared_shares = cells.squared_sizes / self.people[cells.area] ** 2

    @property
    def quantities(self) -> list[Quantity]:
        return self.means + self.others

    def gathered(self, owner: Integers) -> "CensusPredictor":
        """The predictor of larger areas, for the quantities that do not add up."""
        return CensusPredictor(self.cells, self.basis, self.others, self.kept, owner)

    def for_replicates(self, fitted: Conditional) -> "CensusPredictor":
        """The predictor for bootstrap replicates, with wider cells if the census is large.

        Their small error is in a replicate's estimate and its truth alike.
        """
        if len(self.cells.area) <= _MANY_CELLS:
            return self
        width = float(np.sqrt(fitted.sigma2_e[0] * np.median(self.cells.scale))) / 3
        cells = self.cells.coarsened(self.basis @ fitted.beta[0], width)
        return CensusPredictor(cells, self.basis, self.quantities, self.kept, self.owner)

    def expected_means(self, scenario: Scenario) -> Floats:
        """The best predictor of each additive quantity: its expectation under the scenario."""
        moment = self._moments(scenario)
        means = np.empty((len(scenario.conditional.mean), len(self.means), self.owners))
        for position, quantity in enumerate(self.means):
            means[:, position] = self._by_area(moment(quantity, 1) * self._shares)
        return means + self.of_kept(scenario.income)

    def true_means(self, scenario: Scenario) -> tuple[Floats, Floats]:
        """Mean and variance of the census units' part, given each area's effect. No census is drawn."""
        moment = self._moments(scenario)
        moments = np.empty((2, len(scenario.conditional.mean), len(self.means), self.owners))
        for position, quantity in enumerate(self.means):
            first = moment(quantity, 1)
            second = first if quantity.indicator.fgt_order == 0 else moment(quantity, 2)
            moments[0, :, position] = self._by_area(first * self._shares)
            moments[1, :, position] = self._by_area(np.maximum(second - first**2, 0) * self._squared_shares)
        return moments[0], moments[1]

    def truth_by_effect(self, real: Scenario, replicates: int) -> Callable[[Conditional], Floats]:
        """Make a quick `true_means` for the replicates, by interpolation over the area effect.

        `true_means` depends on one effect an area, and smoothly, so a few values stand for all the replicates.
        """
        fitted = real.conditional

        def exact(effects: Floats) -> Floats:
            parts = np.array_split(effects, min(len(effects), 1 + effects.size * 40 // 200_000))
            moments = [self.true_means(replace(real, conditional=fitted.given(part))) for part in parts]
            return np.concatenate(moments, axis=1)

        reach = _REACH * float(np.sqrt(np.max(fitted.variance + fitted.mean**2)))
        nodes = 12 + int(6 * reach / np.sqrt(fitted.sigma2_e[0] * self.cells.scale.min()))
        if reach == 0 or replicates < 2 * nodes or not self.means:
            return lambda given: exact(given.mean)
        points = chebyshev.chebpts1(nodes)
        values = np.moveaxis(exact(np.outer(reach * points, np.ones(len(self.people)))), 1, 0)
        series = np.linalg.solve(chebyshev.chebvander(points, nodes - 1), values.reshape(nodes, -1))

        def interpolated(given: Conditional) -> Floats:
            if np.abs(given.mean).max() > reach:
                return exact(given.mean)
            terms = chebyshev.chebvander(given.mean / reach, nodes - 1)
            return np.einsum("bak,kmqa->mbqa", terms, series.reshape(values.shape)).clip(_LEAST)

        return interpolated

    def of_kept(self, income: Floats | None) -> Floats | float:
        """The kept units' part of each additive quantity, or 0 if none is kept."""
        if not (self.kept and self.means) or income is None:
            return 0.0
        own, lines = income[:, self.kept.rows], self.kept.lines
        return np.stack([each.unit_values(own, lines[each.line]) @ self._kept_shares for each in self.means], axis=1)

    def expected_others(self, scenario: Scenario, rng: np.random.Generator, progress: Progress = no_progress) -> Floats:
        """The best predictor of each non-additive quantity under one distribution, by simulation.

        A small area needs many draws, and a large one only covers its effect.
        """
        units, expected = self._simulated_units, np.empty((len(self.others), self.owners))
        whole = int(np.clip(_SIMULATED_UNITS // max(units.whole_units, 1), 64, 1024))
        large = int(np.clip(_LATTICE_UNITS // (self._most_units * self.owners), 32, 128))
        for is_whole, draws in ((True, whole), (False, large)):
            if (owners := units.whole == is_whole).any():
                expected[:, owners] = self.simulated(units, scenario, rng, draws, is_whole, progress)[:, owners]
        return expected

    def simulated(
        self,
        units: SimulatedUnits,
        scenario: Scenario,
        rng: np.random.Generator,
        draws: int,
        only_whole: bool | None = None,
        progress: Progress = no_progress,
    ) -> Floats:
        """Average the quantities over draws of the effects and the units.

        With no `only_whole`, all errors are random.
        """
        scores = special.ndtri((np.arange(draws) + 0.5) / draws)
        scores = rng.permuted(np.tile(scores / scores.std(), (len(self.people), 1)), axis=1).T
        totals, counts = np.zeros(1), np.zeros(1)
        for census in self._worlds(scenario, scores):
            progress(0.0)
            values = units.evaluate(census, "random" if only_whole is None else "shifted", rng, only_whole=only_whole)
            totals, counts = totals + np.nan_to_num(values), counts + np.isfinite(values)
        return totals / np.where(counts > draws / 2, counts, np.nan)

    def smooth_others(self, scenario: Scenario, rng: np.random.Generator) -> Floats:
        """A quick value that moves with the expected one: on the lattice, with each effect at its mean."""
        centred = replace(scenario, conditional=scenario.conditional.given(scenario.conditional.mean))
        censuses = (self.world(centred, row) for row in range(len(scenario.conditional.mean)))
        return np.stack([self._simulated_units.evaluate(census, "fixed", rng) for census in censuses])

    def true_others(self, scenario: Scenario, rng: np.random.Generator, inflation: float = 1.0) -> Floats:
        """Draw the true non-additive quantities.

        In a large area, the simulated units' noise is scaled down to that of its real size. Its variance is multiplied
        by `inflation`, for units that share their incomes.
        """
        units, truths = self._simulated_units, []
        for row in range(len(scenario.conditional.mean)):
            census = self.world(scenario, row)
            drawn = units.evaluate(census, "random", rng)
            smooth = units.evaluate(census, "fixed", rng, only_whole=False if inflation == 1 else None)
            scaled = smooth + np.sqrt(inflation) * units.noise * (drawn - smooth)
            truths.append(np.where(units.whole & np.isnan(smooth), drawn, scaled))
        return np.stack(truths)

    def lattice_error(self, scenario: Scenario, rng: np.random.Generator) -> Floats:
        """What the fixed lattice misses in a large area, and 0 in a small one, whose truth does not use it."""
        if self._simulated_units.whole.all():
            return np.zeros((len(self.others), self.owners))
        centred = replace(scenario, conditional=scenario.conditional.given(scenario.conditional.mean))
        exact = self.simulated(self._simulated_units, centred, rng, 32, only_whole=False)
        return np.nan_to_num(exact - self.smooth_others(scenario, rng)[0])

    def world(self, scenario: Scenario, row: int) -> SimulatedCensus:
        """The census to simulate from, under one row of the scenario's batch."""
        given, kept, scores = scenario.conditional.row(row), None, scenario.scores
        mean, variance = self._by_cell(given)
        if self.kept and scenario.income is not None:
            kept = scenario.income[min(row, len(scenario.income) - 1), self.kept.rows]
        if given.tilt and (chances := self._sampling_chances(given)) is not None:
            scores = UnsampledErrors(float(given.tilt.shift[0] / np.sqrt(given.sigma2_e[0])), chances[0])
        inverse = scenario.transformation.inverse
        return SimulatedCensus(mean=mean[0], sd=np.sqrt(variance[0]), inverse=inverse, kept=kept, scores=scores)

    @property
    def _most_units(self) -> int:
        return int(np.clip(50_000 // self.owners, USUAL_UNITS, 16 * USUAL_UNITS))

    @cached_property
    def _simulated_units(self) -> SimulatedUnits:
        return SimulatedUnits(self.cells, self.kept, self.owner, self.others, self._most_units)

    def _worlds(self, scenario: Scenario, scores: Floats) -> Iterator[SimulatedCensus]:
        """One for each row of the effects' normal scores."""
        conditional = scenario.conditional
        centre = self.world(replace(scenario, conditional=conditional.given(conditional.mean)), 0)
        for effects in scores * np.sqrt(conditional.variance):
            yield replace(centre, mean=centre.mean + effects[self.cells.area])

    def _moments(self, scenario: Scenario) -> Callable[[Quantity, int], Floats]:
        """Of a unit's value, by cell."""
        (mean, variance), sampling_shift = self._by_cell(scenario.conditional), scenario.conditional.tilt
        chances = self._sampling_chances(scenario.conditional)

        def moment(quantity: Quantity, power: int) -> Floats:
            line = self.cells.lines[quantity.line]
            whole = scenario.transformation.moment(quantity, power, mean, variance, line)
            if sampling_shift is None or chances is None:
                return whole
            sampled = scenario.transformation.moment(
                quantity, power, mean - sampling_shift.shift[:, None], variance, line
            )
            return (whole - chances * sampled) / (1 - chances)

        return moment

    def _sampling_chances(self, given: Conditional) -> Floats | None:
        """Where the cells are what an informative sample left. In each area the chances add up to its sample."""
        kept, sampling_shift = self.kept, given.tilt
        if kept is None or sampling_shift is None or not sampling_shift.shift.any():
            return None
        likings = sampling_shift.likings(self._x)
        means = (
            self._by_area(likings * self._shares)
            + sampling_shift.likings(sampling_shift.sample_x.T)[:, kept.rows] @ self._kept_shares
        )
        return np.minimum(
            likings * (self._kept_shares.sum(axis=0) / means).take(self.cells.area, axis=1), HIGHEST_CHANCE
        )

    def _by_cell(self, given: Conditional) -> tuple[Floats, Floats]:
        cells, unplaced = self.cells, given.variance + given.sigma2_cluster[:, None]
        variance = given.sigma2_e[:, None] * cells.scale + cells.spread + unplaced.take(cells.area, axis=1)
        effects = given.mean + given.tilt.shift[:, None] if given.tilt else given.mean
        return given.beta @ self._x + effects.take(cells.area, axis=1), variance

    def _by_area(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._starts, axis=1)
