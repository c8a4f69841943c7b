"""How the population, and the units left out of the sample, differ from an informative sample.

The population is the sampled units and the others together. So where a unit's chance of being sampled is π, the
others' density is (population - π sample) / (1 - π).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from sae_core.arrays import Floats, Integers

# Near 1, the weight model would have some incomes sampled more than surely.
HIGHEST_CHANCE = 0.5
_CHANCES = np.linspace(0, HIGHEST_CHANCE, 21)
_SCORES = np.linspace(-6, 6, 241)
_EDGES = np.linspace(-9, 9, 721)


@dataclass(frozen=True, eq=False)
class SamplingShift:
    """How far the population lies from an informative sample, and which units the sample favours."""

    shift: Floats  # (batch,), the population's transformed incomes less the sample's
    slopes: Floats  # (batch, p), of the log of a unit's expected weight given its covariates alone
    sample_x: Floats  # the fit's rows, on the same basis

    def row(self, position: int) -> "SamplingShift":
        """One member of the batch, as a batch of one."""
        if len(self.shift) == 1:
            return self
        return replace(self, shift=self.shift[position, None], slopes=self.slopes[position, None])

    def likings(self, x: Floats) -> Floats:
        """Each unit's relative chance of being sampled, within an area. `x` is (p, units)."""
        centre = self.slopes @ self.sample_x[0]
        return np.exp(np.clip(centre[:, None] - self.slopes @ x, -300, 300))


class UnsampledErrors:
    """Turns normal scores into the errors of units outside the sample. `shift` is in standard deviations."""

    def __init__(self, shift: float, chances: Floats) -> None:
        self._rows = chances / _CHANCES[1]
        # To be drawn from, the density is held at 0 in the far tail where it would be negative.
        mass = np.diff(special.ndtr(_EDGES) - _CHANCES[:, None] * special.ndtr(_EDGES + shift)).clip(0)
        below = np.cumsum(mass, axis=1) / mass.sum(axis=1, keepdims=True)
        self._table = np.array(
            [np.interp(_SCORES, special.ndtri(row.clip(1e-15, 1 - 1e-15)), _EDGES[1:]) for row in below]
        )

    def __call__(self, scores: Floats, cell: Integers) -> Floats:
        from scipy import ndimage

        columns = (scores - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
        return ndimage.map_coordinates(
            self._table, np.broadcast_arrays(self._rows[cell], columns), order=1, mode="nearest"
        )
