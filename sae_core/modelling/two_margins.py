"""Benchmarking to two margins at once: two levels of larger areas, or larger areas and groups.

References
----------
Datta, Ghosh, Steorts and Maples (2011), TEST 20, 574-588; Deming and Stephan (1940), Ann. Math. Stat. 11, 427-444.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sae_core.arrays import Flags, Floats, Integers
from sae_core.modelling.benchmarking import added_up, benchmarked, raked

_MOST_ROUNDS = 1000


@dataclass(frozen=True, eq=False)
class Margin:
    """A division of the areas into units."""

    unit: Integers  # of each area; -1 for none
    is_given: Flags  # of each unit: whether its target must stand as it is


@dataclass(frozen=True, eq=False)
class _Sums:
    """A margin in which the areas that lack a unit form further ones, so that both margins cover the same people."""

    unit: Integers
    shares: Floats
    people: Floats  # of each unit
    is_given: Flags

    def of(self, values: Floats) -> Floats:
        """Add (..., areas) up to (..., units)."""
        sums = added_up(values.reshape(-1, len(self.unit)), self.shares, self.unit, len(self.people))
        return sums.reshape(*values.shape[:-1], -1)


@dataclass(frozen=True, eq=False)
class TwoMargins:
    """Moves estimates until they add up to the targets of both margins.

    Where the units of both cover the same people, their targets must imply the same figure for those. One margin
    leads there: the one that is all given, else the one with all its targets, else the one with fewer units, else the
    first. The other's targets give way to it, unless they are given. A missing target starts from the estimates' sum.
    """

    people: Floats  # of each area
    margins: Sequence[Margin]

    def benchmarked(
        self,
        estimates: Floats,
        targets: Sequence[Floats],
        *,
        moves: Floats | None,
        bounds: tuple[float, float],
        tolerance: float = 1e-13,
    ) -> Floats:
        """Return θ + Ω W'(W Ω W')⁻ (t - W θ), where W adds the areas up and Ω is diag(moves / people).

        `estimates` is (batch, areas) and each of `targets` (batch, units). Without `moves`, they are the estimates.
        The margins are met in turn, which converges to that formula and keeps every estimate within `bounds`.
        """
        agreed = []
        for own, free, wanted in self._disagreements(estimates, [np.clip(each, *bounds) for each in targets]):
            alike = None if moves is None else np.ones(own.shape[1])
            agreed.append(benchmarked(own, free.shares, free.unit, wanted, moves=alike, bounds=bounds))
        fixed = np.abs(estimates) if moves is None else moves

        def step(values: Floats, sums: _Sums, wanted: Floats) -> Floats:
            return benchmarked(values, sums.shares, sums.unit, wanted, moves=fixed, bounds=bounds)

        return self._in_turn(estimates, agreed, step, tolerance)

    def raked(self, estimates: Floats, targets: Sequence[Floats], tolerance: float = 1e-13) -> Floats:
        """Proportional fitting of (batch, categories, areas) compositions to (batch, categories, units) ones."""
        with np.errstate(invalid="ignore"):  # a unit with no people has no shares
            agreed = [
                raked(own, free.shares, free.unit, np.where((wanted > 0).all(axis=1, keepdims=True), wanted, np.nan))
                for own, free, wanted in self._disagreements(estimates, targets)
            ]

        def step(values: Floats, sums: _Sums, wanted: Floats) -> Floats:
            with np.errstate(invalid="ignore"):
                factors = np.nan_to_num(wanted / sums.of(values), nan=1.0)
            moved = values * np.where(sums.unit >= 0, factors[:, :, sums.unit], 1.0)
            return moved / moved.sum(axis=1, keepdims=True)

        return self._in_turn(estimates, agreed, step, tolerance)

    def _in_turn(
        self,
        estimates: Floats,
        targets: Sequence[Floats],
        step: Callable[[Floats, _Sums, Floats], Floats],
        tolerance: float,
    ) -> Floats:
        result = estimates.astype(float)
        for _ in range(_MOST_ROUNDS):
            last = result
            for sums, wanted in zip(self._sums, targets, strict=True):
                result = step(result, sums, wanted)
            if not np.abs(result - last).max() > tolerance * np.abs(last).max():
                break
        return result

    @cached_property
    def _sums(self) -> list[_Sums]:
        found = []
        for own, other in (self.margins, self.margins[::-1]):
            further = np.where(other.unit >= 0, len(own.is_given) + other.unit, -1)
            unit, count = np.where(own.unit >= 0, own.unit, further), len(own.is_given) + len(other.is_given)
            found.append(_sums(unit, self.people, np.append(own.is_given, np.zeros_like(other.is_given)), count))
        return found

    @cached_property
    def _blocks(self) -> tuple[int, list[Integers]]:
        """The smallest sets of people that whole units of both margins make up, and each unit's set."""
        first, second = self._sums
        linked, count = (first.unit >= 0) & (self.people > 0), len(first.people)
        pairs = (first.unit[linked], count + second.unit[linked])
        blocks, block = csgraph.connected_components(sparse.coo_array((self.people[linked], pairs), (2 * count,) * 2))
        return blocks, [block[:count], block[count:]]

    def _disagreements(self, estimates: Floats, targets: Sequence[Floats]) -> Iterator[tuple[Floats, _Sums, Floats]]:
        """For each margin: its targets, how those that may give way add up in each block, and to what they must."""
        (blocks, block), complete, figures, ranks = self._blocks, [], [], []
        for sums, own, wanted in zip(self._sums, block, targets, strict=True):
            full = sums.of(estimates)
            known = np.zeros(full.shape, dtype=bool)
            known[..., : wanted.shape[-1]] = np.isfinite(wanted)
            full[known] = wanted[np.isfinite(wanted)]
            complete.append(full)
            figures.append(_sums(own, sums.people, sums.is_given, blocks).of(full))
            lacking = ~known.reshape(-1, len(own)).all(axis=0)
            free, missing, units = (
                np.bincount(own, flags & (sums.people > 0), blocks) for flags in (~sums.is_given, lacking, True)
            )
            ranks.append((2 * (free > 0) + (missing > 0)) * (len(own) + 1) + units)
        leading = np.where(ranks[0] <= ranks[1], *figures)
        for sums, own, full, figure in zip(self._sums, block, complete, figures, strict=True):
            free_units = _sums(np.where(sums.is_given, -1, own), sums.people, sums.is_given, blocks)
            share = free_units.people / np.bincount(own, sums.people, blocks).clip(1e-300)
            yield full, free_units, free_units.of(full) + (leading - figure) / np.where(share > 0, share, np.nan)


def _sums(unit: Integers, people: Floats, is_given: Flags, count: int) -> _Sums:
    whole = np.bincount(unit[unit >= 0], people[unit >= 0], count).astype(float)
    unit = np.where(whole[unit] > 0, unit, -1)
    return _Sums(unit, np.where(unit >= 0, people / whole[unit].clip(1e-300), 0.0), whole, is_given)
