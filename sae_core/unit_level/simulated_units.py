"""A few hundred simulated units in place of each area's census, for indicators that are no mean.

A small area gets one unit for each of its own, with random errors, since its finite size matters. A large
area's incomes are a mixture over its cells, which a lattice of cells and errors integrates. Indicators of inequality
have units of their own, more of which are rich and stand for fewer people.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import special

from sae_core.arrays import Flags, Floats, Integers
from sae_core.unit_level.distributions import Distributions
from sae_core.unit_level.income_tail import OF_INEQUALITY, placed_by_income
from sae_core.unit_level.quantities import Quantity
from sae_core.unit_level.reduction import CensusCells, Lines

# "fixed" puts every area on one lattice, "shifted" moves the large areas' at random, "random" has none.
Errors = Literal["fixed", "shifted", "random"]
# Turns normal errors into others, given each one's cell.
Reshaping = Callable[[Floats, Integers], Floats]

NOBODY = 1e-6  # fewer people than this only hold an area's place
USUAL_UNITS = 512
_GOLDEN = (5**0.5 - 1) / 2
_VALUES_AT_ONCE = 60_000


@dataclass(frozen=True, kw_only=True, eq=False)
class KeptUnits:
    """Rows of the sample whose own incomes count. `rows` are their places in the fit."""

    rows: Integers
    area: Integers
    sizes: Floats
    lines: Lines


@dataclass(frozen=True, kw_only=True, eq=False)
class SimulatedCensus:
    """Transformed incomes by cell, and the kept units' incomes."""

    mean: Floats
    sd: Floats
    inverse: Callable[[Floats], Floats]
    kept: Floats | None = None
    scores: Reshaping | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class _Block:
    """Owners of similar size, one a row. `cell` and `kept` index the cells and the kept units."""

    owners: Integers
    units: Integers
    cell: Integers
    kept: Integers
    shares: Floats
    ranks: Integers
    lattice: Floats
    whole: Flags
    equal_shares: bool


class SimulatedUnits:
    """The units that are simulated in place of each owner's census: at most `most`, beside the kept ones.

    `owner` numbers what each area belongs to, or is -1. Results have shape (quantities, owners).
    """

    def __init__(
        self, cells: CensusCells, kept: KeptUnits | None, owner: Integers, quantities: Sequence[Quantity], most: int
    ) -> None:
        self._cells, self._kept, self._quantities = cells, kept, quantities
        count, of_cell = int(owner.max()) + 1, owner[cells.area]
        self._order = np.flatnonzero(of_cell >= 0)
        self._order = self._order[np.argsort(of_cell[self._order], kind="stable")]
        self._first_cells = np.searchsorted(of_cell[self._order], np.arange(count + 1))
        self._people, squares = (
            np.bincount(of_cell + 1, part, count + 1)[1:] for part in (cells.people, cells.squared_sizes)
        )
        # So many units of equal size vary as much as the real ones.
        effective = np.maximum(np.rint(self._people**2 / np.maximum(squares, 1e-300)), 1)
        self._units = np.minimum(effective, most).astype(int)
        self.whole = effective <= most
        self.noise = np.tile(np.sqrt(self._units / effective), (len(quantities), 1))  # of real over simulated units
        self._of_inequality = np.array([each.indicator.kind in OF_INEQUALITY for each in quantities], dtype=bool)
        self._by_income: dict[_Block, _Block] = {}
        self.whole_units = int(self._units[self.whole].sum())
        self._kept_owner = owner[kept.area] if kept else np.zeros(0, dtype=int)
        self._kept_order = np.argsort(self._kept_owner, kind="stable")
        self._kept_counts = np.bincount(self._kept_owner + 1, minlength=count + 1)
        self._blocks = [self._block(owners) for owners in self._alike()]

    def evaluate(
        self, census: SimulatedCensus, errors: Errors, rng: np.random.Generator, *, only_whole: bool | None = None
    ) -> Floats:
        """Simulate the units' incomes once, and compute each owner's quantities.

        With `only_whole`, the owners of the other kind are left missing.
        """
        values = np.full((len(self._quantities), len(self.whole)), np.nan)
        for block in (each for each in self._blocks if only_whole in (None, each.whole[0])):
            if errors == "fixed":
                scores = block.lattice
            elif errors == "random" or block.whole[0]:
                scores = rng.standard_normal(block.cell.shape)
            else:
                turned = (block.ranks[0] + rng.integers(block.units[0])) % block.units[0]
                scores = special.ndtri((turned + rng.uniform(1e-9, 1)) / block.units[0])[None]
            for by_income in np.unique(self._of_inequality):
                placed = self._placed_by_income(block, census) if by_income else block
                own = census.scores(scores, placed.cell) if census.scores else scores
                income = census.inverse(census.mean[placed.cell] + census.sd[placed.cell] * own)
                if census.kept is not None:
                    income = np.hstack([income, census.kept[block.kept]])
                wanted = np.flatnonzero(self._of_inequality == by_income)
                values[np.ix_(wanted, block.owners)] = list(self._indicators(placed, income, wanted))
        return values

    def _placed_by_income(self, block: _Block, census: SimulatedCensus) -> _Block:
        """The block with its units placed by the first census's incomes. Any placing is valid for later ones."""
        if block in self._by_income:
            return self._by_income[block]
        cells, cell, shares = self._cells, block.cell.copy(), block.shares.copy()
        for row, (owner, units) in enumerate(zip(block.owners, block.units, strict=True)):
            own = self._order[self._first_cells[owner] : self._first_cells[owner + 1]]
            own = own[cells.people[own] > NOBODY**1.5]
            if self._people[owner] <= NOBODY or not len(own):
                continue
            income = np.maximum(census.inverse(census.mean[own] + census.sd[own] / 2), 0)
            people = cells.people[own]
            chosen, stands_for, noise = placed_by_income(people, people**2 / cells.squared_sizes[own], income, units)
            cell[row, :units] = own[chosen]
            shares[row, :units] = stands_for * (shares[row, :units].sum() / stands_for.sum())
            self.noise[self._of_inequality, owner] = [
                noise[each.indicator.kind] for each in self._quantities if each.indicator.kind in noise
            ]
        self._by_income[block] = replace(block, cell=cell, shares=shares, equal_shares=False)
        return self._by_income[block]

    def _indicators(self, block: _Block, income: Floats, wanted: Integers) -> Iterator[Floats]:
        ordered: dict[tuple[bool, str | None], Distributions] = {}
        for quantity in (self._quantities[position] for position in wanted):
            indicator = quantity.indicator
            line = self._line(block, quantity.line) if indicator.needs_line else np.ones(1)
            if indicator.is_additive:
                yield np.einsum("ij,ij->i", quantity.unit_values(income, line), block.shares)
                continue
            if (key := (indicator.needs_line, quantity.line)) not in ordered:
                ordered[key] = Distributions(income / line, block.shares, block.whole, equal_shares=block.equal_shares)
            yield ordered[key].of(indicator)

    def _line(self, block: _Block, label: str | None) -> Floats:
        line = self._cells.lines[label][block.cell]
        return np.hstack([line, self._kept.lines[label][block.kept]]) if self._kept else line

    def _alike(self) -> Iterator[Integers]:
        widths = self._units + self._kept_counts[1:]
        classes = 2 * np.floor(2 * np.log2(widths)) + self.whole
        for each in np.unique(classes):
            owners = np.flatnonzero(classes == each)
            yield from np.array_split(owners, min(len(owners), 1 + int(widths[owners].sum()) // _VALUES_AT_ONCE))

    def _block(self, owners: Integers) -> _Block:
        units, people = self._units[owners, None], self._people[owners, None]
        places = np.arange(units.max())
        starts = np.append(0, np.cumsum(self._people))[owners, None]
        along = starts + people * (np.minimum(places, units - 1) + 0.5) / units
        cell = self._order.take(np.searchsorted(np.cumsum(self._cells.people[self._order]), along), mode="clip")
        shares = np.where((places < units) & (people > NOBODY), people / units, 0.0)
        ranks = np.argsort(np.argsort(np.where(places < units, (places * _GOLDEN + 0.3) % 1, 2), axis=1), axis=1)
        counts = self._kept_counts[1:][owners, None]
        kept = np.cumsum(self._kept_counts)[owners, None] + np.arange(counts.max())
        if self._kept:
            kept = self._kept_order.take(kept, mode="clip")
            shares = np.hstack([shares, np.where(np.arange(counts.max()) < counts, self._kept.sizes[kept], 0.0)])
        return _Block(
            owners=owners,
            units=units[:, 0],
            cell=cell,
            kept=kept,
            shares=shares / shares.sum(axis=1, keepdims=True),
            ranks=ranks[:1],
            lattice=special.ndtri((np.minimum(ranks, units - 1) + 0.5) / units),
            whole=self.whole[owners],
            equal_shares=not self._kept,
        )
