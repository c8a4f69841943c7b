"""The precision of SAR effects, (I - ρW)'(I - ρW), and quick solves with it.

Areas are put in an order in which each meets only those near it, so the matrix is block tridiagonal. Written by hand
because SciPy's sparse solvers take one right-hand side at a time, and give no diagonal of the inverse.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import sparse

from sae_core.arrays import Floats
from sae_core.language import msg
from sae_core.problems import InputError

_SMALLEST_BLOCK = 32
_MOST_BLOCK_VALUES = 25_000_000


def row_standardised(weights: sparse.csr_array) -> sparse.csr_array:
    """An area with no neighbour keeps a row of zeros."""
    sums = np.asarray(weights.sum(axis=1))
    return sparse.csr_array(sparse.diags_array(1 / np.where(sums > 0, sums, 1)) @ weights)


class Neighbourhood:
    def __init__(self, weights: sparse.csr_array) -> None:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        self.weights = w = row_standardised(weights)
        self.size = w.shape[0]
        self.both_ways, self.squared = sparse.csr_array(w + w.T), sparse.csr_array(w.T @ w)
        pattern = sparse.csr_array(self.both_ways + self.squared + sparse.eye_array(self.size))
        self.order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
        self.blocks = _blocks(pattern[self.order][:, self.order])
        if sum((block.stop - block.start) ** 2 for block in self.blocks) > _MOST_BLOCK_VALUES:
            raise InputError(
                msg("There are too many areas or neighbours for the spatial model. Fit one region at a time.")
            )
        ordered = [matrix[self.order][:, self.order] for matrix in (self.both_ways, self.squared)]
        self._own = [[matrix[block, block].toarray() for matrix in ordered] for block in self.blocks]
        self._below = [[matrix[b, a].toarray() for matrix in ordered] for a, b in pairwise(self.blocks)]
        self.log_determinant = lru_cache(maxsize=16)(self._log_determinant)

    def factor(self, rho: float, added: Floats | float = 0.0) -> "Factor":
        """Of the precision with `added` on its diagonal."""
        diagonal = (1 + np.broadcast_to(added, self.size))[self.order]
        own, below = ([rho**2 * two - rho * one for one, two in blocks] for blocks in (self._own, self._below))
        for block, matrix in zip(self.blocks, own, strict=True):
            matrix.flat[:: len(matrix) + 1] += diagonal[block]
        return Factor(self, own, below)

    def slope(self, rho: float) -> sparse.csr_array:
        """The precision's derivative in ρ."""
        return 2 * rho * self.squared - self.both_ways

    def spread(self, rho: float, shocks: Floats) -> Floats:
        """(I - ρW)⁻¹ times each column."""
        return self.factor(rho).solve(shocks - rho * (self.weights.T @ shocks))

    def _log_determinant(self, rho: float) -> float:
        from scipy.sparse.linalg import splu

        found = splu(sparse.csc_array(sparse.eye_array(self.size) - rho * self.weights), permc_spec="MMD_AT_PLUS_A")
        return 2 * float(np.log(np.abs(found.U.diagonal())).sum())


class Factor:
    """Block elimination: the inverse of each pivot block, and the multipliers below it."""

    def __init__(self, neighbourhood: Neighbourhood, own: list[Floats], below: list[Floats]) -> None:
        self._order, self._blocks = neighbourhood.order, neighbourhood.blocks
        self._inverses: list[Floats] = []
        self._multipliers: list[Floats] = []
        self.log_determinant = 0.0
        for position, pivot in enumerate(own):
            if position:
                self._multipliers.append(below[position - 1] @ self._inverses[-1])
                pivot -= self._multipliers[-1] @ below[position - 1].T
            self.log_determinant += 2 * float(np.log(np.linalg.cholesky(pivot).diagonal()).sum())
            self._inverses.append(np.linalg.inv(pivot))

    def solve(self, columns: Floats) -> Floats:
        values, blocks = columns[self._order], self._blocks
        for (earlier, later), multiplier in zip(pairwise(blocks), self._multipliers, strict=True):
            values[later] -= multiplier @ values[earlier]
        for position in reversed(range(len(blocks))):
            values[blocks[position]] = self._inverses[position] @ values[blocks[position]]
            if position < len(self._multipliers):
                values[blocks[position]] -= self._multipliers[position].T @ values[blocks[position + 1]]
        result = np.empty_like(values)
        result[self._order] = values
        return result

    def inverse_diagonal(self) -> Floats:
        block = self._inverses[-1]
        found = [block.diagonal()]
        for inverse, multiplier in zip(self._inverses[-2::-1], self._multipliers[::-1], strict=True):
            block = inverse + multiplier.T @ block @ multiplier
            found.append(block.diagonal())
        result = np.empty(len(self._order))
        result[self._order] = np.concatenate(found[::-1])
        return result


class Diagonal:
    """What `Factor` comes to where the areas are independent."""

    def __init__(self, added: Floats) -> None:
        self._values = 1 + added
        self.log_determinant = float(np.log1p(added).sum())

    def solve(self, columns: Floats) -> Floats:
        return columns / self._values[:, None]

    def inverse_diagonal(self) -> Floats:
        return 1 / self._values


def _blocks(pattern: sparse.csr_array) -> list[slice]:
    """Each block ends where the one before it stops reaching."""
    size = pattern.shape[0]
    reach = np.maximum.accumulate(np.maximum.reduceat(pattern.indices, pattern.indptr[:-1])) + 1
    edges = [0, min(_SMALLEST_BLOCK, size)]
    while edges[-1] < size:
        edges.append(min(max(int(reach[edges[-1] - 1]), edges[-1] + _SMALLEST_BLOCK), size))
    return [slice(start, stop) for start, stop in pairwise(edges)]
