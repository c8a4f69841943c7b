"""The average of the two parts, with an interval that their disagreement widens, and the areas' joint errors.

    estimate = (U + A) / 2,    half-width² = (U's half-width² + A's half-width²) / 2 + (1.96 (U − A) / 2)²

Each side of the interval has its own half-width.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sae_core.arrays import Floats
from sae_core.combined.sample import Part
from sae_core.modelling.bootstrap import NORMAL_95
from sae_core.modelling.draws import Draws

DRAWS = 1000


@dataclass(frozen=True, eq=False)
class Average:
    """Of one part or two. Every result is (areas,)."""

    parts: Sequence[Part]

    @property
    def estimate(self) -> Floats:
        return np.mean([part.estimate for part in self.parts], axis=0)

    @property
    def disagreement(self) -> Floats:
        """Half of the first part less the last."""
        return (self.parts[0].estimate - self.parts[-1].estimate) / 2

    def interval(self, bounds: tuple[float, float]) -> tuple[Floats, Floats]:
        below, above = (self._half_width(side) for side in ("lower", "upper"))
        return np.clip(self.estimate - below, *bounds), np.clip(self.estimate + above, *bounds)

    @property
    def mse(self) -> Floats:
        return ((self._half_width("lower") + self._half_width("upper")) / (2 * NORMAL_95)) ** 2

    def draws(self, direct: Floats, rng: np.random.Generator) -> Draws:
        """Draw true values that the data leave plausible. The estimates and the `direct` ones stay as they are.

        Areas share the errors of the coefficients and of their region's effect, and the doubt over which part is right.
        """
        terms, estimate = max(len(part.posterior.beta) for part in self.parts), self.estimate
        of_terms, of_areas, of_parts = (_standard_normal(rng, count) for count in (terms, len(estimate), 1))
        within = np.mean([part.posterior.standard_errors(of_terms, of_areas) for part in self.parts], axis=0)
        errors = _scaled(within, (self.mse - self.disagreement**2).clip(0)) + of_parts * self.disagreement
        truth = (estimate - _scaled(errors, self.mse)).astype(float)
        return Draws(np.broadcast_to(estimate, truth.shape), truth, np.broadcast_to(direct, truth.shape))

    def _half_width(self, side: str) -> Floats:
        squares = np.mean([(getattr(part, side) - part.estimate) ** 2 for part in self.parts], axis=0)
        return np.sqrt(squares + (NORMAL_95 * self.disagreement) ** 2)


def _standard_normal(rng: np.random.Generator, columns: int) -> Floats:
    """Draws come in opposite pairs, so that every area's errors average exactly 0."""
    half = rng.standard_normal((DRAWS // 2, columns))
    return np.concatenate([half, -half])


def _scaled(errors: Floats, mse: Floats) -> Floats:
    return errors * np.sqrt(mse / np.mean(errors**2, axis=0).clip(1e-300))
