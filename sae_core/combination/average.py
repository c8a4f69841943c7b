"""The average of the two parts, with an interval that their disagreement widens, and the areas' joint errors.

    estimate = k U + (1 − k) A
    half-width² = (k u)² + ((1 − k) a)² + 2 ρ k (1 − k) u a + k (1 − k) (1.96 (U − A))²

u and a are the parts' own half-widths, on one side of the interval at a time.
"""

from dataclasses import dataclass

import numpy as np

from sae_core.arrays import Floats
from sae_core.combination.sample import Part
from sae_core.modelling.bootstrap import NORMAL_95
from sae_core.modelling.draws import Draws

DRAWS = 1000
# On real populations any k from 0.3 to 0.5 is about as accurate. A is the part that a large sample can correct.
UNIT_WEIGHT = 0.3
# ρ: the parts' errors correlate at about 0.8 on real populations, since both rest on one sample.
_CORRELATION = 0.85


@dataclass(frozen=True, eq=False)
class Average:
    """The area model's estimates, averaged with the unit-level model's if there are any. Every result is (areas,)."""

    area: Part
    unit: Part | None = None

    @property
    def estimate(self) -> Floats:
        return self.area.estimate + UNIT_WEIGHT * self._difference

    @property
    def mse(self) -> Floats:
        return ((self._half_width("lower") + self._half_width("upper")) / (2 * NORMAL_95)) ** 2

    def interval(self, bounds: tuple[float, float]) -> tuple[Floats, Floats]:
        below, above = (self._half_width(side) for side in ("lower", "upper"))
        # A small area may have no case at all, which the area model allows for.
        lower = np.where(self.area.lower == bounds[0], bounds[0], self.estimate - below)
        upper = np.where(self.area.upper == bounds[1], bounds[1], self.estimate + above)
        return np.clip(lower, *bounds), np.clip(upper, *bounds)

    def draws(self, direct: Floats, rng: np.random.Generator) -> Draws:
        """Draw true values that the data leave plausible. The estimates and the `direct` ones stay as they are.

        Areas share the errors of the coefficients and of their region's effect, and the doubt over which part is right.
        """
        fits, estimate = [part.posterior for part in (self.area, self.unit) if part], self.estimate
        counts = (max(len(fit.beta) for fit in fits), len(estimate), 1)
        of_terms, of_areas, of_parts = (_standard_normal(rng, count) for count in counts)
        within = np.mean([fit.standard_errors(of_terms, of_areas) for fit in fits], axis=0)
        errors = _scaled(within, (self.mse - self._doubt**2).clip(0)) + of_parts * self._doubt
        truth = estimate - _scaled(errors, self.mse)
        return Draws(np.broadcast_to(estimate, truth.shape), truth, np.broadcast_to(direct, truth.shape))

    @property
    def _difference(self) -> Floats:
        return (self.unit or self.area).estimate - self.area.estimate

    @property
    def _doubt(self) -> Floats:
        return np.sqrt(UNIT_WEIGHT * (1 - UNIT_WEIGHT)) * self._difference

    def _half_width(self, side: str) -> Floats:
        area = np.abs(getattr(self.area, side) - self.area.estimate)
        if self.unit is None:
            return area
        unit, area = UNIT_WEIGHT * np.abs(getattr(self.unit, side) - self.unit.estimate), (1 - UNIT_WEIGHT) * area
        return np.sqrt(unit**2 + area**2 + 2 * _CORRELATION * unit * area + (NORMAL_95 * self._doubt) ** 2)


def _standard_normal(rng: np.random.Generator, columns: int) -> Floats:
    """Draws come in opposite pairs, so that every area's errors average exactly 0."""
    half = rng.standard_normal((DRAWS // 2, columns))
    return np.concatenate([half, -half])


def _scaled(errors: Floats, mse: Floats) -> Floats:
    return errors * np.sqrt(mse / np.mean(errors**2, axis=0).clip(1e-300))
