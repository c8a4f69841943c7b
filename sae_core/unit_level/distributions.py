"""Indicators of many simulated areas at once. Each row is an area, and a weight of 0 pads it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from sae_core.arrays import Flags, Floats
from sae_core.survey.indicators import Indicator


class Distributions:
    """The sorted incomes of many areas, (areas, units), from which any indicator of a distribution follows.

    Rows that are `whole` populations take R's usual quantiles; the others stand for a continuous distribution.
    """

    def __init__(self, values: Floats, shares: Floats, whole: Flags, *, equal_shares: bool) -> None:
        padded = np.where(shares > 0, values, np.inf)
        if equal_shares:  # the padding is already last
            padded.sort(axis=1)
        else:
            order = np.argsort(padded, axis=1)
            padded, shares = np.take_along_axis(padded, order, 1), np.take_along_axis(shares, order, 1)
        self._values, self._shares, self._whole = np.where(shares > 0, padded, 0.0), shares, whole
        self._rows, self._last = np.arange(len(values)), np.count_nonzero(shares, axis=1) - 1

    def of(self, indicator: Indicator) -> Floats:
        """Return each row's indicator, missing where undefined. Sen's and the median gap need relative incomes.

        An indicator with no form for all rows at once is computed row by row, from its own `statistic`.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            if (order := indicator.quantile_order) is not None:
                first, last = self._middles[:, 0], self._middles[self._rows, self._last]
                return self._at(np.where(self._whole, first + order * (last - first), order))
            if all_rows := ALL_ROWS_AT_ONCE.get(indicator.kind):
                return all_rows(self)
            assert indicator.statistic
            rows = zip(self._values, self._shares, self._last + 1, strict=True)
            return np.array([indicator.statistic(values[:end], shares[:end])[0] for values, shares, end in rows])

    @cached_property
    def _middles(self) -> Floats:
        return np.cumsum(self._shares, axis=1) - self._shares / 2

    @cached_property
    def _amounts(self) -> Floats:
        return self._shares * self._values

    @cached_property
    def _mean(self) -> Floats:
        mean = self._amounts.sum(axis=1)
        return np.where(mean > 0, mean, np.nan)

    def _at(self, share: Floats, last: np.ndarray | None = None) -> Floats:
        last = self._last if last is None else last
        below = np.clip(np.count_nonzero(self._middles <= share[:, None], axis=1) - 1, 0, last)
        ends = (self._rows, below), (self._rows, np.minimum(below + 1, last))
        (start, end), (low, high) = ([part[at] for at in ends] for part in (self._middles, self._values))
        return low + (high - low) * np.clip((share - start) / np.maximum(end - start, 1e-300), 0, 1)

    def _gini(self) -> Floats:
        return 2 * np.einsum("ij,ij->i", self._amounts, self._middles) / self._mean - 1

    def _theil(self) -> Floats:
        """A model can predict a negative income, which counts as 0."""
        values = np.maximum(self._values, 0)
        relative = values / np.einsum("ij,ij->i", self._shares, values)[:, None]
        return np.einsum("ij,ij->i", self._shares, special.xlogy(relative, relative))

    def _quintile_share(self) -> Floats:
        starts, means = self._middles - self._shares / 2, []
        # In a continuous distribution, the unit that straddles a quintile is divided.
        below = [np.clip((share - starts) / np.maximum(self._shares, 1e-300), 0, 1) for share in (0.8, 0.2)]
        for whole, divided in ((starts > 0.8 - 1e-12, 1 - below[0]), (starts < 0.2 - 1e-12, below[1])):
            inside = np.where(self._whole[:, None], whole, divided)
            means.append(np.einsum("ij,ij->i", self._amounts, inside) / np.einsum("ij,ij->i", self._shares, inside))
        return np.where(means[1] > 0, means[0] / means[1], np.nan)

    def _sen(self) -> Floats:
        poor = self._shares * (self._values < 1)
        rate, gaps = poor.sum(axis=1), poor * (1 - self._values)
        return 2 * gaps.sum(axis=1) - 2 * np.einsum("ij,ij->i", gaps, self._middles) / np.maximum(rate, 1e-300)

    def _relative_median_gap(self) -> Floats:
        poor = self._shares * (self._values < 1)
        rate, last = poor.sum(axis=1), np.maximum(np.count_nonzero(poor, axis=1) - 1, 0)
        return np.where(rate > 0, 1 - self._at(rate / 2, last), np.nan)


ALL_ROWS_AT_ONCE: dict[str, Callable[[Distributions], Floats]] = {
    "gini": Distributions._gini,
    "theil": Distributions._theil,
    "quintile_share": Distributions._quintile_share,
    "sen": Distributions._sen,
    "relative_median_gap": Distributions._relative_median_gap,
}
