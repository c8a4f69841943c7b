"""Transformations of income, and each indicator's moments when transformed income is normal."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import cached_property

import numpy as np
from scipy import special

from sae_core.arrays import Floats, Integers
from sae_core.unit_level.quadrature import SCORES, NormalSmoothing
from sae_core.unit_level.quantities import Quantity

# Beyond it the log's closed forms lose their digits to cancellation.
_HIGHEST_CLOSED_ORDER = 4


class Transformation(ABC):
    """A transformation T of income, with the moments of a unit's values when T(income) is normal.

    In the methods below T(income) ~ N(mean, variance), and `line` runs along the last axis.

    Any moment can be had by quadrature. A subclass replaces that with the closed forms that it has.
    """

    def __init__(self, centre: float = 0.0, unit: float = 1.0) -> None:
        """Transformed incomes lie well within ten times `unit` of `centre`."""
        self._centre, self._unit = centre, unit
        self._tables: dict[Hashable, NormalSmoothing] = {}

    @abstractmethod
    def forward(self, income: Floats) -> Floats:
        """T(income)."""

    @abstractmethod
    def inverse(self, value: Floats) -> Floats:
        """The income whose transformation is `value`."""

    @property
    def parameters(self) -> dict[str, float]:
        return {}

    def income_moment(self, power: int, mean: Floats, variance: Floats) -> Floats:
        """E income^power, for a power of 1 or 2."""
        return self.expected(("income", power), lambda income: income**power, mean, variance)

    def fgt(self, order: float, mean: Floats, variance: Floats, line: Floats) -> Floats:
        """E[((line - income) / line)^order; income < line]."""
        if order == 0:
            return special.ndtr((self._threshold(line) - mean) / np.sqrt(variance))
        mean, variance = np.broadcast_arrays(mean, variance)
        result = np.empty(mean.shape)
        for value in np.unique(line).tolist():
            at = line == value

            def term(income: Floats, value: float = value) -> Floats:
                return np.maximum(1 - income / value, 0) ** order

            result[..., at] = self.expected((order, value), term, mean[..., at], variance[..., at])
        return np.maximum(result, 0)

    def moment(self, quantity: Quantity, power: int, mean: Floats, variance: Floats, line: Floats) -> Floats:
        """The first or second moment of a unit's value: its FGT term, its degree of poverty or its income."""
        if of_income := quantity.of_income:
            return self.expected((of_income, power), lambda income: of_income(income) ** power, mean, variance)
        if quantity.indicator.fgt_order is None:
            return self.income_moment(power, mean, variance)
        return self.fgt(quantity.indicator.fgt_order * power, mean, variance, line)

    def expected(self, key: Hashable, function: Callable[[Floats], Floats], mean: Floats, variance: Floats) -> Floats:
        """E function(income). `key` names the function, whose table is kept."""
        if key not in self._tables:
            self._tables[key] = NormalSmoothing(self._at_scores(function))
        return self._tables[key]((mean - self._centre) / self._unit, variance / self._unit**2)

    def _at_scores(self, function: Callable[[Floats], Floats]) -> Floats:
        return function(self.inverse(self._centre + self._unit * SCORES))

    def _threshold(self, line: Floats) -> Floats:
        return self.forward(line)


class Untransformed(Transformation):
    """Income as it is, with the normal distribution's closed forms."""

    def forward(self, income: Floats) -> Floats:
        return income

    def inverse(self, value: Floats) -> Floats:
        return value

    def income_moment(self, power: int, mean: Floats, variance: Floats) -> Floats:
        return mean if power == 1 else mean**2 + variance

    def fgt(self, order: float, mean: Floats, variance: Floats, line: Floats) -> Floats:
        if order != int(order):
            return super().fgt(order, mean, variance, line)
        shortfall, sd = 1 - mean / line, np.sqrt(variance) / line
        z = shortfall / sd
        previous = special.ndtr(z)
        if order == 0:
            return previous
        current = shortfall * previous + sd * np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        for k in range(2, int(order) + 1):
            previous, current = current, shortfall * current + (k - 1) * sd**2 * previous
        return np.maximum(current, 0)


class ShiftedLog(Transformation):
    """log(income + shift), with the closed forms of Molina (2019), V.D."""

    def __init__(self, shift: float, centre: float = 0.0, unit: float = 1.0) -> None:
        super().__init__(centre, unit)
        self.shift = shift

    @property
    def parameters(self) -> dict[str, float]:
        return {"shift": self.shift}

    def forward(self, income: Floats) -> Floats:
        return np.log(income + self.shift)

    def inverse(self, value: Floats) -> Floats:
        return np.exp(value) - self.shift

    def income_moment(self, power: int, mean: Floats, variance: Floats) -> Floats:
        shifted = np.exp(mean + variance / 2)
        if power == 1:
            return shifted - self.shift
        return (shifted - self.shift) ** 2 + shifted**2 * np.expm1(variance)

    def fgt(self, order: float, mean: Floats, variance: Floats, line: Floats) -> Floats:
        if order != int(order) or order > _HIGHEST_CLOSED_ORDER:
            return super().fgt(order, mean, variance, line)
        top = np.maximum(line + self.shift, 1e-300)
        sd, distance = np.sqrt(variance), np.log(top) - mean
        z = distance / sd
        total = special.ndtr(z)
        for k in range(1, int(order) + 1):
            # Where the first factor would overflow, the second is 0.
            partial = np.exp(np.minimum(k * k / 2 * variance - k * distance, 700)) * special.ndtr(z - k * sd)
            total += math.comb(int(order), k) * (-1) ** k * partial
        return total if order == 0 else np.maximum(total, 0) * (top / line) ** order


class BoxCox(Transformation):
    """((income + shift)^λ - 1) / λ. The way back is held between -shift and `ceiling`, or a mean could be infinite."""

    def __init__(self, exponent: float, shift: float, ceiling: float, centre: float = 0.0, unit: float = 1.0) -> None:
        super().__init__(centre, unit)
        self.exponent, self.shift, self._ceiling = exponent, shift, ceiling

    @property
    def parameters(self) -> dict[str, float]:
        return {"lambda": self.exponent, "shift": self.shift}

    def forward(self, income: Floats) -> Floats:
        return special.boxcox(np.maximum(income + self.shift, 0), self.exponent)

    def inverse(self, value: Floats) -> Floats:
        lowest, highest = self.forward(np.array([-self.shift, self._ceiling]))
        return np.nan_to_num(special.inv_boxcox(np.clip(value, lowest, highest), self.exponent)) - self.shift


class OrderedQuantile(Transformation):
    """Normal scores of the sample's ranks. The way back is the sample's own quantile function.

    References
    ----------
    Peterson and Cavanaugh (2020), Journal of Applied Statistics 47, 2312-2327.
    """

    def __init__(self, ascending: Floats) -> None:
        super().__init__()
        self._sorted = ascending

    def forward(self, income: Floats) -> Floats:
        below = np.searchsorted(self._sorted, income, side="left")
        through = np.searchsorted(self._sorted, income, side="right")
        return special.ndtri((below + through) / (2 * len(self._sorted)))

    def inverse(self, value: Floats) -> Floats:
        return self._sorted.take(self._places(value), mode="clip")

    def estimated_again(self, y: Floats) -> tuple["OrderedQuantile", Floats]:
        """The transformation of the incomes that `y` stands for, and their own scores.

        Counting takes the place of sorting.
        """
        values, value = self._distinct
        drawn = value.take(self._places(y), mode="clip")
        counts = np.bincount(drawn, minlength=len(values))
        scores = special.ndtri((np.cumsum(counts) - counts / 2) / len(y))
        return OrderedQuantile(np.repeat(values, counts)), scores[drawn]

    @cached_property
    def _distinct(self) -> tuple[Floats, Integers]:
        values, value = np.unique(self._sorted, return_inverse=True)
        return values, value

    def _places(self, value: Floats) -> Integers:
        return (special.ndtr(value) * len(self._sorted)).astype(int)

    def _threshold(self, line: Floats) -> Floats:
        return special.ndtri(np.searchsorted(self._sorted, line) / len(self._sorted))

    def _at_scores(self, function: Callable[[Floats], Floats]) -> Floats:
        """The step function's value in each bin of scores is its average over the ranks there."""
        values, n, step = function(self._sorted), len(self._sorted), SCORES[1] - SCORES[0]
        ranks = n * special.ndtr(np.append(SCORES - step / 2, SCORES[-1] + step / 2))
        sums = np.interp(ranks, np.arange(n + 1), np.append(0, np.cumsum(values)))
        first, last = (np.clip(end.astype(int), 0, n - 1) for end in (ranks[:-1], ranks[1:]))
        return np.where(first == last, values[first], np.diff(sums) / np.maximum(np.diff(ranks), 1e-300))
