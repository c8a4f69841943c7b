"""The nested-error model on transformed income, with the transformation estimated from the sample."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import optimize

from sae_core.arrays import Floats
from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.unit_level.nested_error import NestedErrorModel, NestedFits
from sae_core.unit_level.transformations import BoxCox, OrderedQuantile, ShiftedLog, Transformation, Untransformed

TransformationName = Literal["none", "log", "log_shift", "zero_skewness", "box_cox", "ordered_quantile"]

_CEILING = 10  # times the sample's range
_MOST_STEPS = 8


@dataclass(frozen=True, eq=False)
class UnitFit:
    """The nested-error model fitted to transformed income `y`."""

    name: TransformationName
    transformation: Transformation
    model: NestedErrorModel
    y: Floats
    fits: NestedFits

    @property
    def is_estimated(self) -> bool:
        """Whether the transformation was estimated from the sample, so that each replicate estimates it again."""
        return self.name not in ("none", "log")

    def estimated_again(self, y: Floats) -> tuple[Transformation, Floats]:
        """The transformation that a sample simulated as `y` would have led to, and that sample under it."""
        if isinstance(self.transformation, OrderedQuantile):
            return self.transformation.estimated_again(y)
        income = self.transformation.inverse(y)
        family = _FAMILIES[self.name](income, self.model)
        transformation = family.member(family.near(self.transformation, self.fits.sigma2_u / self.fits.sigma2_e))
        return transformation, transformation.forward(income)


def fit_unit_model(model: NestedErrorModel, income: Floats, name: TransformationName, *, shift: float = 0.0) -> UnitFit:
    """Fit T(income) = x'β + u + e by REML, with the transformation T that `name` gives. `income` is (rows,)."""
    transformation = make_transformation(name, income, model, shift=shift)
    y = transformation.forward(income)
    return UnitFit(name, transformation, model, y, model.fit(y[None]))


def make_transformation(
    name: TransformationName, income: Floats, model: NestedErrorModel, *, shift: float = 0.0
) -> Transformation:
    """Build the named transformation for these incomes.

    `shift` is for the plain log; the others estimate their own.
    """
    if name == "none":
        return Untransformed(*_placed(income))
    if name == "ordered_quantile":
        return OrderedQuantile(np.sort(income))
    if name in _FAMILIES:
        family = _FAMILIES[name](income, model)
        return family.member(family.best())
    not_positive = int(np.sum(income + shift <= 0))
    if not_positive:
        raise InputError(
            msg(
                "The log needs positive values, but the target plus the shift is zero or negative in some "
                "rows ({count}). Choose the automatic transformation, or a shift above {least}.",
                count=not_positive,
                least=float(-income.min()),
            )
        )
    return ShiftedLog(shift, *_placed(np.log(income + shift)))


def _placed(y: Floats) -> tuple[float, float]:
    return float(y.mean()), 2 * float(y.std())


class _Family(ABC):
    """Transformations with one parameter, which by default maximises the REML likelihood scaled by the Jacobian.

    References
    ----------
    Rojas-Perilla, Pannier, Schmid and Tzavidis (2020), JRSS A 183, 121-148.
    """

    bounds: tuple[float, float]
    stride: float  # over which the loss is nearly a parabola

    def __init__(self, income: Floats, model: NestedErrorModel) -> None:
        self.income, self.model, self.lowest = income, model, float(income.min())

    @abstractmethod
    def scaled(self, parameter: float) -> Floats: ...

    @abstractmethod
    def member(self, parameter: float) -> Transformation: ...

    @abstractmethod
    def parameter_of(self, transformation: Transformation) -> float: ...

    def loss(self, fits: NestedFits, y: Floats) -> Floats:
        return -fits.log_likelihood

    def best(self) -> float:
        def loss(parameter: float) -> float:
            y = self.scaled(parameter)[None]
            return float(self.loss(self.model.fit(y), y)[0])

        grid = np.linspace(*self.bounds, 9)
        best = int(np.argmin([loss(point) for point in grid]))
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        return float(optimize.minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-6}).x)

    def near(self, start: Transformation, ratio: Floats) -> float:
        """Newton's steps from a good start. The variance ratio barely moves the optimum, so it is held meanwhile."""
        parameter, spacing = float(np.clip(self.parameter_of(start), *self.bounds)), self.stride / 20
        for _ in range(_MOST_STEPS):
            y = np.stack([self.scaled(parameter + offset) for offset in (-spacing, 0, spacing)])
            before, here, after = self.loss(self.model.at_ratio(ratio, self.model.sums(y)), y)
            step = spacing * (before - after) / (2 * max(before - 2 * here + after, 1e-300))
            moved = float(np.clip(parameter + np.clip(step, -self.stride, self.stride), *self.bounds))
            parameter, step = moved, moved - parameter
            if abs(step) < self.stride / 8:
                break
        return parameter

    def _typical_distance(self) -> float:
        above = self.income[self.income > self.lowest]
        return float(np.median(above)) - self.lowest if len(above) else 1.0


class _LogShift(_Family):
    """The parameter is the log of the lowest shifted income."""

    stride = 1.0

    def __init__(self, income: Floats, model: NestedErrorModel) -> None:
        super().__init__(income, model)
        # The likelihood has a false peak as the lowest incomes approach log 0, so the search stays clear of it.
        nearest = self.lowest if self.lowest > 0 else self._typical_distance() / 100
        self.bounds = math.log(nearest), math.log(max(self.lowest + float(np.ptp(income)) / 2, 2 * nearest))

    def scaled(self, parameter: float) -> Floats:
        logs = np.log(self.income + (math.exp(parameter) - self.lowest))
        return logs * np.exp(logs.mean())

    def member(self, parameter: float) -> Transformation:
        shift = math.exp(parameter) - self.lowest
        return ShiftedLog(shift, *_placed(np.log(self.income + shift)))

    def parameter_of(self, transformation: Transformation) -> float:
        return math.log(max(self.lowest + transformation.parameters["shift"], 1e-300))


class _ZeroSkewness(_LogShift):
    def __init__(self, income: Floats, model: NestedErrorModel) -> None:
        super().__init__(income, model)
        # Skewness has no false peak, and can call for a shift below 0.
        self.bounds = math.log(self._typical_distance() / 1e4), max(self.bounds[1], math.log(10 * np.ptp(income)))

    def loss(self, fits: NestedFits, y: Floats) -> Floats:
        residuals = (y - fits.beta @ self.model.x.T - fits.effects[:, self.model.area]) / np.sqrt(self.model.scale)
        residuals -= residuals.mean(axis=1, keepdims=True)
        squares = residuals * residuals
        return np.mean(squares * residuals, axis=1) ** 2 / np.mean(squares, axis=1) ** 3


class _BoxCox(_Family):
    bounds, stride = (-1.0, 2.0), 0.4

    def __init__(self, income: Floats, model: NestedErrorModel) -> None:
        super().__init__(income, model)
        self.shift = 0.0 if self.lowest > 0 else 1 - self.lowest
        logs = np.log(income + self.shift)
        self._logs = logs - logs.mean()

    def scaled(self, parameter: float) -> Floats:
        return np.expm1(parameter * self._logs) / parameter if parameter else self._logs

    def member(self, parameter: float) -> Transformation:
        ceiling = self.lowest + _CEILING * float(np.ptp(self.income))
        y = BoxCox(parameter, self.shift, ceiling).forward(self.income)
        return BoxCox(parameter, self.shift, ceiling, *_placed(y))

    def parameter_of(self, transformation: Transformation) -> float:
        return transformation.parameters["lambda"]


_FAMILIES: dict[str, type[_Family]] = {"log_shift": _LogShift, "zero_skewness": _ZeroSkewness, "box_cox": _BoxCox}
