"""Transformations of income, and each indicator's moments when transformed income is normal."""

import math
from abc import ABC, abstractmethod
from typing import Literal

import numpy as np
from scipy import optimize, special

from sae_core.arrays import Floats
from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.unit_level.nested_error import NestedErrorModel

TransformationName = Literal["none", "log", "log_shift", "ordered_quantile"]


class Transformation(ABC):
    """In the methods below T(income) ~ N(mean, variance), and `line` runs along the last axis."""

    shift: float | None = None

    @abstractmethod
    def forward(self, income: Floats) -> Floats: ...

    @abstractmethod
    def inverse(self, value: Floats) -> Floats: ...

    @abstractmethod
    def income_moment(self, power: int, mean: Floats, variance: Floats) -> Floats:
        """E income^power, for a power of 1 or 2."""

    @abstractmethod
    def fgt(self, order: int, mean: Floats, variance: Floats, line: Floats) -> Floats:
        """E[((line - income) / line)^order; income < line]."""

    def moment(self, order: int | None, power: int, mean: Floats, variance: Floats, line: Floats) -> Floats:
        """The first or second moment of a unit's value: its FGT term or, with no order, its income."""
        if order is None:
            return self.income_moment(power, mean, variance)
        return self.fgt(order * power, mean, variance, line)


class Untransformed(Transformation):
    def forward(self, income: Floats) -> Floats:
        return income

    def inverse(self, value: Floats) -> Floats:
        return value

    def income_moment(self, power: int, mean: Floats, variance: Floats) -> Floats:
        return mean if power == 1 else mean**2 + variance

    def fgt(self, order: int, mean: Floats, variance: Floats, line: Floats) -> Floats:
        shortfall, sd = 1 - mean / line, np.sqrt(variance) / line
        z = shortfall / sd
        previous = special.ndtr(z)
        if order == 0:
            return previous
        current = shortfall * previous + sd * np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        for k in range(2, order + 1):
            previous, current = current, shortfall * current + (k - 1) * sd**2 * previous
        return np.maximum(current, 0)


class ShiftedLog(Transformation):
    """log(income + shift), with the closed forms of Molina (2019), V.D."""

    shift: float

    def __init__(self, shift: float) -> None:
        self.shift = shift

    def forward(self, income: Floats) -> Floats:
        return np.log(income + self.shift)

    def inverse(self, value: Floats) -> Floats:
        return np.exp(value) - self.shift

    def income_moment(self, power: int, mean: Floats, variance: Floats) -> Floats:
        shifted = np.exp(mean + variance / 2)
        if power == 1:
            return shifted - self.shift
        return (shifted - self.shift) ** 2 + shifted**2 * np.expm1(variance)

    def fgt(self, order: int, mean: Floats, variance: Floats, line: Floats) -> Floats:
        top = np.maximum(line + self.shift, 1e-300)
        sd, distance = np.sqrt(variance), np.log(top) - mean
        z = distance / sd
        total = special.ndtr(z)
        for k in range(1, order + 1):
            # On the log scale, because the two factors overflow and underflow together.
            partial = np.exp(k * k * variance / 2 - k * distance + special.log_ndtr(z - k * sd))
            total = total + math.comb(order, k) * (-1) ** k * partial
        return total if order == 0 else np.maximum(total, 0) * (top / line) ** order


class OrderedQuantile(Transformation):
    """Normal scores of the sample's ranks. The way back is the sample's own quantile function.

    The poverty rate has a closed form. Other moments are a normal smoothing of a step function,
    tabulated once over (mean, log sd) and interpolated.

    References
    ----------
    Peterson and Cavanaugh (2020), Journal of Applied Statistics 47, 2312-2327.
    """

    _MEANS = np.linspace(-10, 10, 4001)
    _LOG_SDS = np.linspace(math.log(0.01), math.log(3), 256)

    def __init__(self, sample: Floats) -> None:
        self._sorted = np.sort(sample)
        self._tables: dict[tuple[int, float | None], Floats] = {}

    def forward(self, income: Floats) -> Floats:
        below = np.searchsorted(self._sorted, income, side="left")
        through = np.searchsorted(self._sorted, income, side="right")
        return special.ndtri((below + through) / (2 * len(self._sorted)))

    def inverse(self, value: Floats) -> Floats:
        return self._sorted.take((special.ndtr(value) * len(self._sorted)).astype(int), mode="clip")

    def income_moment(self, power: int, mean: Floats, variance: Floats) -> Floats:
        return self._smoothed(power, None, mean, variance)

    def fgt(self, order: int, mean: Floats, variance: Floats, line: Floats) -> Floats:
        if order == 0:
            threshold = special.ndtri(np.searchsorted(self._sorted, line) / len(self._sorted))
            return special.ndtr((threshold - mean) / np.sqrt(variance))
        mean, variance = np.broadcast_arrays(mean, variance)
        result = np.empty(mean.shape)
        for value in np.unique(line):
            at = line == value
            result[..., at] = self._smoothed(order, float(value), mean[..., at], variance[..., at])
        return np.maximum(result, 0)

    def _smoothed(self, power: int, line: float | None, mean: Floats, variance: Floats) -> Floats:
        from scipy import ndimage

        if (power, line) not in self._tables:
            base = self._sorted if line is None else np.maximum(1 - self._sorted / line, 0)
            self._tables[power, line] = self._tabulate(base**power)
        position = np.broadcast_arrays(
            (np.log(variance) / 2 - self._LOG_SDS[0]) / (self._LOG_SDS[1] - self._LOG_SDS[0]),
            (mean - self._MEANS[0]) / (self._MEANS[1] - self._MEANS[0]),
        )
        return ndimage.map_coordinates(self._tables[power, line], position, order=1, mode="nearest")

    def _tabulate(self, values: Floats) -> Floats:
        from scipy import fft

        # The value of the step function in each bin of scores is its average over the ranks there.
        n, points, step = len(values), len(self._MEANS), self._MEANS[1] - self._MEANS[0]
        edges = np.append(self._MEANS - step / 2, self._MEANS[-1] + step / 2)
        ranks = n * special.ndtr(edges)
        sums = np.interp(ranks, np.arange(n + 1), np.append(0, np.cumsum(values)))
        widths = np.diff(ranks)
        first, last = (np.clip(end.astype(int), 0, n - 1) for end in (ranks[:-1], ranks[1:]))
        binned = np.where(first == last, values[first], np.diff(sums) / np.maximum(widths, 1e-300))
        # A cosine transform smooths with reflecting ends, and both ends are flat.
        frequency = np.pi * np.arange(points) / (points * step)
        damping = np.exp(-0.5 * (np.exp(self._LOG_SDS)[:, None] * frequency) ** 2)
        return fft.idct(fft.dct(binned) * damping, axis=1)


def make_transformation(
    name: TransformationName, income: Floats, model: NestedErrorModel, *, shift: float = 0.0
) -> Transformation:
    """`shift` is for the plain log; `log_shift` estimates its own."""
    if name == "none":
        return Untransformed()
    if name == "ordered_quantile":
        return OrderedQuantile(income)
    if name == "log_shift":
        return ShiftedLog(_reml_shift(income, model))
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
    return ShiftedLog(shift)


def _reml_shift(income: Floats, model: NestedErrorModel) -> float:
    """The shift that maximises the REML likelihood of the log, scaled by its Jacobian.

    References
    ----------
    Rojas-Perilla, Pannier, Schmid and Tzavidis (2020), JRSS A 183, 121-148.
    """
    lowest, spread = float(income.min()), float(np.ptp(income))

    def deviance(log_distance: float) -> float:
        logs = np.log(income - lowest + math.exp(log_distance))
        return -float(model.fit((logs * np.exp(logs.mean()))[None]).log_likelihood[0])

    # The likelihood has a false peak as the lowest incomes approach log 0, so the search stays clear of it.
    typical = float(np.median(income[income > lowest])) - lowest
    nearest = lowest if lowest > 0 else typical / 100
    grid = np.linspace(math.log(nearest), math.log(max(lowest + spread / 2, 2 * nearest)), 9)
    best = int(np.argmin([deviance(point) for point in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = optimize.minimize_scalar(deviance, bounds=bounds, method="bounded", options={"xatol": 1e-6})
    return math.exp(found.x) - lowest
