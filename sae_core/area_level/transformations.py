"""The scales on which direct estimates are modelled, and the way back from each."""

from abc import ABC, abstractmethod
from typing import Literal

import numpy as np
from scipy import special

from sae_core.arrays import Floats
from sae_core.modelling.bootstrap import NORMAL_95
from sae_core.modelling.draws import Draws

ScaleName = Literal["none", "log", "logit", "arcsine"]
# The binomial model is no transformation of each estimate by itself, so not every relative of Fay-Herriot has it.
Transformation = Literal[ScaleName, "binomial"]

_NODES, _WEIGHTS = special.roots_hermitenorm(48)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


class Scale(ABC):
    """A transformation of direct estimates, with its back-transformation."""

    needs_fraction = False

    @abstractmethod
    def forward(self, estimate: Floats, variance: Floats, n_eff: Floats) -> tuple[Floats, Floats]:
        """The estimate and its sampling variance on this scale; missing where they have no value."""

    @abstractmethod
    def inverse(self, value: Floats) -> Floats:
        """Carry values on this scale back to the indicator's own."""

    @abstractmethod
    def slope(self, value: Floats) -> Floats:
        """The derivative of `inverse`, for the delta method."""

    def interval(self, estimate: Floats, draws: Draws) -> tuple[Floats, Floats]:
        """The 95% interval that is symmetric on this scale, carried back."""
        centre, margin = self._link(estimate), NORMAL_95 * np.sqrt(self._own_mse(draws))
        return self.inverse(centre - margin), self.inverse(centre + margin)

    def mse_around(self, estimate: Floats, draws: Draws) -> Floats:
        """The MSE that goes with `interval`. That of the draws is for an area's synthetic value, not its estimate."""
        return self.carried_mse(self._link(estimate), self._own_mse(draws))

    def _own_mse(self, draws: Draws) -> Floats:
        return np.mean((self._link(draws.estimates.astype(float)) - self._link(draws.truth.astype(float))) ** 2, axis=0)

    def _link(self, values: Floats) -> Floats:
        inside = np.clip(values, 1e-9, 1 - 1e-9) if self.needs_fraction else values
        return self.forward(inside, np.ones(1), np.ones(1))[0]

    def expected(self, mean: Floats, variance: Floats) -> Floats:
        """E inverse(T) for T ~ N(mean, variance): the bias-corrected back-transformation."""
        sd, result = np.sqrt(variance), np.zeros_like(mean)
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            result += weight * self.inverse(mean + sd * node)
        return result

    def carried_mse(self, mean: Floats, mse: Floats) -> Floats:
        """Var inverse(T) for T ~ N(mean, mse). Unlike the delta method, it is not 0 at a rate of 0."""
        values = self.inverse(mean[:, None] + np.sqrt(mse)[:, None] * _NODES)
        return (values - (values @ _WEIGHTS)[:, None]) ** 2 @ _WEIGHTS


class Identity(Scale):
    """The indicator's own scale."""

    def forward(self, estimate: Floats, variance: Floats, n_eff: Floats) -> tuple[Floats, Floats]:
        return estimate, variance

    def inverse(self, value: Floats) -> Floats:
        return value

    def slope(self, value: Floats) -> Floats:
        return np.ones(len(value))

    def expected(self, mean: Floats, variance: Floats) -> Floats:
        return mean

    def carried_mse(self, mean: Floats, mse: Floats) -> Floats:
        return mse


class Log(Scale):
    """log(estimate), with the delta method's variance ψ / estimate²."""

    def forward(self, estimate: Floats, variance: Floats, n_eff: Floats) -> tuple[Floats, Floats]:
        positive = np.where(estimate > 0, estimate, np.nan)
        return np.log(positive), variance / positive**2

    def inverse(self, value: Floats) -> Floats:
        return np.exp(value)

    def slope(self, value: Floats) -> Floats:
        return np.exp(value)

    def expected(self, mean: Floats, variance: Floats) -> Floats:
        return np.exp(mean + variance / 2)

    def _link(self, values: Floats) -> Floats:
        # Benchmarking by difference can take a value down to 0.
        return np.log(np.maximum(values, 1e-3 * np.median(np.abs(values))))


class Logit(Scale):
    """logit(p), with the delta method's variance ψ / (p (1 - p))²."""

    needs_fraction = True

    def forward(self, estimate: Floats, variance: Floats, n_eff: Floats) -> tuple[Floats, Floats]:
        inside = np.where((estimate > 0) & (estimate < 1), estimate, np.nan)
        return special.logit(inside), variance / (inside * (1 - inside)) ** 2

    def inverse(self, value: Floats) -> Floats:
        return special.expit(value)

    def slope(self, value: Floats) -> Floats:
        return special.expit(value) * special.expit(-value)


class Binomial(Logit):
    """The logit as the link of a binomial model, whose working values come from `binomial.py`."""

    def interval(self, estimate: Floats, draws: Draws) -> tuple[Floats, Floats]:
        """A small area's simulated rate can be 0, which has no logit."""
        return Arcsine().interval(estimate, draws)


class Arcsine(Scale):
    """arcsin √p, whose variance is 1 / (4 n_eff) whatever p."""

    needs_fraction = True

    def forward(self, estimate: Floats, variance: Floats, n_eff: Floats) -> tuple[Floats, Floats]:
        return np.arcsin(np.sqrt(np.clip(estimate, 0, 1))), 1 / (4 * np.where(n_eff > 0, n_eff, np.nan))

    def inverse(self, value: Floats) -> Floats:
        return np.sin(np.clip(value, 0, np.pi / 2)) ** 2

    def slope(self, value: Floats) -> Floats:
        return np.sin(2 * value) * ((value > 0) & (value < np.pi / 2))

    def expected(self, mean: Floats, variance: Floats) -> Floats:
        """Exact: E sin²T, with the mass below 0 counted as 0 and the mass above π/2 as 1."""
        unclamped = (1 - np.cos(2 * mean) * np.exp(-2 * variance)) / 2
        clamped = unclamped - _below_zero(mean, variance) + _below_zero(np.pi / 2 - mean, variance)
        return np.where(variance > 0, np.clip(clamped, 0, 1), self.inverse(mean))


def _below_zero(mean: Floats, variance: Floats) -> Floats:
    """E[sin²T; T < 0], from the truncated normal's characteristic function."""
    result = np.zeros_like(mean)
    near = (variance > 0) & (mean < 7 * np.sqrt(variance))
    mu, v = mean[near], variance[near]
    cosine = np.exp(2j * mu - 2 * v) * special.ndtr(-(mu + 2j * v) / np.sqrt(v))
    result[near] = (special.ndtr(-mu / np.sqrt(v)) - cosine.real) / 2
    return result


SCALES: dict[str, Scale] = {
    "none": Identity(),
    "log": Log(),
    "logit": Logit(),
    "arcsine": Arcsine(),
    "binomial": Binomial(),
}
