"""The indicators. Most are the mean, or the total, of one value per person."""

import math
import re
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from sae_core.arrays import Floats
from sae_core.language import Message, Percent, format_number, msg
from sae_core.problems import InputError, suggestion
from sae_core.survey import distribution

HIGHEST_FGT_ORDER = 10


@dataclass(frozen=True, kw_only=True)
class Indicator:
    """An indicator's entry: all that estimators, tables and maps know of it."""

    name: str
    title: Message
    fgt_order: float | None = None  # Foster-Greer-Thorbecke order; None for the target itself
    line: str | None = None  # which of several poverty lines; None for the first
    line_title: Message | str | None = None  # only where there are several
    is_fraction: bool = False  # lies in [0, 1]
    is_rate: bool = False  # the mean of a 0/1 value
    is_total: bool = False
    counts_cases: bool = False  # the total of a 0/1 target
    never_negative: bool = False
    lowest_comes_first: bool = False  # for a level of welfare, the poorest area is the one with the least
    # What it is computed from: the target, the target over the line, a fuzzy membership, two columns, or the
    # deprivations, alone or jointly with the line.
    basis: Literal["target", "relative", "monetary", "supplementary", "ratio", "deprivations", "joint"] = "target"
    statistic: distribution.Statistic | None = None  # for those that are no mean
    quantile_order: float | None = None
    categories: tuple[str, ...] = ()  # of a categorical target: those that it counts
    among: tuple[str, ...] = ()  # and, for a ratio, those in its denominator
    divided_by: str | None = None  # for a ratio of a multidimensional index: the indicator that is its denominator
    deprivation: str | None = None  # the one whose contribution it is
    least: float = 0.0  # that a fraction can be

    @property
    def kind(self) -> str:
        """Its name without its line."""
        return self.name.partition("@")[0]

    @property
    def needs_line(self) -> bool:
        return self.fgt_order is not None or self.basis in ("relative", "joint")

    @property
    def is_multidimensional(self) -> bool:
        return self.basis in ("deprivations", "joint") or self.divided_by is not None

    @property
    def is_additive(self) -> bool:
        """Whether a region's value follows from those of its areas."""
        return self.statistic is None

    @property
    def is_mean_of_rows(self) -> bool:
        return self.is_additive and self.basis != "ratio"

    @property
    def bounds(self) -> tuple[float, float]:
        if self.is_fraction:
            return self.least, 1.0
        return (0.0 if self.never_negative else -math.inf), math.inf

    def on_line(self, label: str | None, line_title: Message | str) -> "Indicator":
        """For one of several poverty lines. The first, which has no label, keeps the plain name."""
        return replace(
            self,
            name=self.name if label is None else f"{self.name}@{label}",
            title=msg("{indicator} (line: {line})", indicator=self.title, line=line_title),
            line=label,
            line_title=line_title,
        )

    def unit_values(self, target: Floats, line: Floats | None) -> Floats:
        """Each row's contribution. Poor means strictly below the line."""
        if self.fgt_order is None or line is None:
            return target
        return np.where(target < line, np.maximum((line - target) / line, 0) ** self.fgt_order, 0.0)

    def suited_to(self, target: Floats) -> "Indicator":
        """Narrow the range of a mean, a total or a quantile to what the target allows."""
        if self.is_fraction or self.never_negative:
            return self
        if self.is_mean_of_rows and not self.is_total and is_yes_no(target):
            return replace(self, title=msg("Rate"), is_fraction=True, is_rate=True, lowest_comes_first=False)
        cases = self.is_total and is_yes_no(target)
        return replace(self, never_negative=bool((target >= 0).all()), counts_cases=cases)

    def shown(self, value: float) -> Percent | str:
        return Percent(value, 1 if self.is_rate else 2) if self.is_fraction else format_number(value)


def is_yes_no(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def _quantile(name: str, title: Message, order: float) -> Indicator:
    statistic = partial(distribution.quantile, order=order)
    return Indicator(name=name, title=title, statistic=statistic, quantile_order=order, lowest_comes_first=True)


def _inequality(name: str, title: Message, statistic: distribution.Statistic) -> Indicator:
    return Indicator(name=name, title=title, statistic=statistic, never_negative=True)


def _of_the_poor(name: str, title: Message, statistic: distribution.Statistic) -> Indicator:
    return Indicator(name=name, title=title, statistic=statistic, basis="relative", is_fraction=True)


INDICATORS = {
    indicator.name: indicator
    for indicator in (
        Indicator(name="poverty_rate", title=msg("Poverty rate"), fgt_order=0, is_fraction=True, is_rate=True),
        Indicator(name="poverty_gap", title=msg("Poverty gap"), fgt_order=1, is_fraction=True),
        Indicator(name="poverty_severity", title=msg("Poverty severity"), fgt_order=2, is_fraction=True),
        Indicator(name="number_of_poor", title=msg("Number of poor"), fgt_order=0, is_total=True, never_negative=True),
        Indicator(name="mean", title=msg("Mean"), lowest_comes_first=True),
        Indicator(name="total", title=msg("Total"), is_total=True),
        Indicator(name="ratio", title=msg("Ratio"), basis="ratio"),
        _quantile("median", msg("Median"), 0.5),
        *(_quantile(f"quantile_{k}", msg("Percentile {order}", order=k), k / 100) for k in (10, 25, 75, 90)),
        _inequality("gini", msg("Gini coefficient"), distribution.gini),
        _inequality("quintile_share", msg("Quintile share ratio"), distribution.quintile_share),
        _inequality("theil", msg("Theil index"), distribution.theil),
        _of_the_poor("sen", msg("Sen index"), distribution.sen),
        _of_the_poor("relative_median_gap", msg("Relative median gap"), distribution.relative_median_gap),
        Indicator(name="fuzzy_monetary", title=msg("Fuzzy monetary poverty"), basis="monetary", is_fraction=True),
        Indicator(
            name="fuzzy_supplementary",
            title=msg("Fuzzy supplementary poverty"),
            basis="supplementary",
            is_fraction=True,
        ),
    )
}


def _of_index(name: str, title: Message, divided_by: str | None = None) -> Indicator:
    return Indicator(
        name=name, title=title, basis="ratio" if divided_by else "deprivations", is_fraction=True, divided_by=divided_by
    )


# Those of a multidimensional index.
INDEX_INDICATORS = {
    indicator.name: indicator
    for indicator in (
        replace(_of_index("mpi_headcount", msg("Multidimensional poverty rate (H)")), is_rate=True),
        _of_index("mpi_intensity", msg("Intensity of poverty (A)"), "mpi_headcount"),
        _of_index("mpi", msg("Multidimensional poverty index (M0)")),
        _of_index("mpi_contribution", msg("Each deprivation's contribution"), "mpi"),
        replace(_of_index("poor_both_ways", msg("Poor by both income and deprivations")), basis="joint", is_rate=True),
    )
}


def fgt_name(order: float) -> str:
    return f"fgt_{order:.6f}".rstrip("0").rstrip(".")


def indicator_named(name: str) -> Indicator:
    """One of the fixed indicators, or FGT of any order, such as `fgt_3` or `fgt_0.5`."""
    fixed = INDICATORS | INDEX_INDICATORS
    if name in fixed:
        return fixed[name]
    if "@" in name:
        raise InputError(
            msg("“{name}”: write the indicator without its line here. It is estimated for every line.", name=name)
        )
    if not name.startswith("fgt_"):
        raise InputError(
            msg("There is no indicator “{name}”. {remedy}", name=name, remedy=suggestion(name, [*fixed, "fgt_3"]))
        )
    written = name.removeprefix("fgt_")
    # One spelling for each order, so that a name means the same in every table of a study.
    if not re.fullmatch(r"(\d|10)(\.\d{0,5}[1-9])?", written, re.ASCII) or float(written) > HIGHEST_FGT_ORDER:
        raise InputError(
            msg(
                "There is no indicator “{name}”. Write an FGT order from 0 to {most}, as in fgt_3 or fgt_0.5.",
                name=name,
                most=HIGHEST_FGT_ORDER,
            )
        )
    order = float(written) if "." in written else int(written)
    title = msg("FGT index of order {order}", order=order)
    return Indicator(name=name, title=title, fgt_order=order, is_fraction=True, is_rate=order == 0)


def weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values, kind="stable")
    return distribution.sorted_quantile(values[order], weights[order] / weights.sum(), 0.5)
