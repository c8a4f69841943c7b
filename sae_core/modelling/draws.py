"""An estimator's joint errors across areas, from which follow the errors of sums, differences and ranks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sae_core.arrays import Flags, Floats
from sae_core.modelling.bootstrap import NORMAL_95, Replicates


@dataclass(frozen=True, eq=False)
class Draws:
    """Simulated surveys, each (replicates, areas) on the indicator's scale."""

    estimates: Floats
    truth: Floats
    direct: Floats | None = None  # missing for the areas whose sample was not simulated

    @classmethod
    def of(cls, replicates: Replicates, quantity: int | slice = 0) -> "Draws":
        truth, direct = replicates.truth[:, quantity], replicates.direct
        return cls(truth + replicates.errors[:, quantity], truth, None if direct is None else direct[:, quantity])

    @property
    def errors(self) -> Floats:
        return self.estimates.astype(float) - self.truth

    @property
    def mse(self) -> Floats:
        return np.mean(self.errors**2, axis=0)

    def scaled(self, scale: Floats) -> "Draws":
        """Means turned into totals, or back. Areas with no scale are left out."""
        known = np.isfinite(scale)
        factor = scale[known].astype(np.float32)
        direct = None if self.direct is None else self.direct[:, known] * factor
        return Draws(self.estimates[:, known] * factor, self.truth[:, known] * factor, direct)

    def only(self, areas: Flags | slice) -> "Draws":
        """The draws of these areas alone."""
        direct = None if self.direct is None else self.direct[..., areas]
        return Draws(self.estimates[..., areas], self.truth[..., areas], direct)

    def within(self, bounds: tuple[float, float]) -> "Draws":
        """A linear model can simulate a rate below 0. The direct estimates keep their sampling errors."""
        truth = np.clip(self.truth, *bounds)
        direct = None if self.direct is None else self.direct + (truth - self.truth)
        return Draws(np.clip(self.estimates, *bounds), truth, direct)


IntervalRule = Callable[[Floats, Draws], tuple[Floats, Floats]]


def wald_interval(estimate: Floats, draws: Draws) -> tuple[Floats, Floats]:
    margin = NORMAL_95 * np.sqrt(draws.mse)
    return estimate - margin, estimate + margin


def quantile_interval(estimate: Floats, draws: Draws) -> tuple[Floats, Floats]:
    """The estimate less the errors' outer quantiles: the truth is the estimate less its error."""
    low, high = np.quantile(draws.errors, [0.025, 0.975], axis=0, method="weibull")
    return estimate - high, estimate - low


def independent_draws(estimate: Floats, variance: Floats, replicates: int, rng: np.random.Generator) -> Draws:
    """For design-based estimators, whose areas share no model."""
    errors = np.sqrt(variance) * rng.standard_normal((replicates, len(estimate)))
    return Draws(estimate + errors, np.broadcast_to(estimate, errors.shape))
