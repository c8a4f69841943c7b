"""The indicators: each is the mean, or the total, of one value per person."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sae_core.arrays import Floats
from sae_core.language import Message, Percent, format_number, msg


@dataclass(frozen=True, kw_only=True)
class Indicator:
    name: str
    title: Message
    fgt_order: int | None = None  # Foster-Greer-Thorbecke order; None for the target itself
    is_fraction: bool = False  # lies in [0, 1]
    is_rate: bool = False  # the mean of a 0/1 value
    is_total: bool = False
    never_negative: bool = False

    @property
    def needs_line(self) -> bool:
        return self.fgt_order is not None

    @property
    def bounds(self) -> tuple[float, float]:
        if self.is_fraction:
            return 0.0, 1.0
        return (0.0 if self.never_negative else -math.inf), math.inf

    def unit_values(self, target: Floats, line: Floats | None) -> Floats:
        """Each row's contribution. Poor means strictly below the line."""
        if self.fgt_order is None or line is None:
            return target
        return np.where(target < line, ((line - target) / line) ** self.fgt_order, 0.0)

    def suited_to(self, target: Floats) -> "Indicator":
        """Narrow the range of a mean or a total to what the target allows."""
        if self.needs_line:
            return self
        if not self.is_total and is_yes_no(target):
            return replace(self, title=msg("Rate"), is_fraction=True, is_rate=True)
        return replace(self, never_negative=bool((target >= 0).all()))

    def shown(self, value: float) -> Percent | str:
        return Percent(value, 1 if self.is_rate else 2) if self.is_fraction else format_number(value)


def is_yes_no(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1)).all())


INDICATORS = {
    indicator.name: indicator
    for indicator in (
        Indicator(name="poverty_rate", title=msg("Poverty rate"), fgt_order=0, is_fraction=True, is_rate=True),
        Indicator(name="poverty_gap", title=msg("Poverty gap"), fgt_order=1, is_fraction=True),
        Indicator(name="poverty_severity", title=msg("Poverty severity"), fgt_order=2, is_fraction=True),
        Indicator(name="mean", title=msg("Mean")),
        Indicator(name="total", title=msg("Total"), is_total=True),
    )
}


def weighted_median(values: Floats, weights: Floats) -> float:
    """The first value whose cumulative weight reaches one half; on a tie, its mean with the next."""
    order = np.argsort(values, kind="stable")
    ordered, share = values[order], np.cumsum(weights[order]) / weights.sum()
    reaches, passes = np.searchsorted(share, [0.5 - 1e-12, 0.5 + 1e-12])
    return float((ordered[reaches] + ordered[passes]) / 2)
