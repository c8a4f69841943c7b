"""What the survey measures: the target, its poverty lines, and each indicator's value in every row."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from sae_core.arrays import Flags, Floats
from sae_core.language import Message, Percent, format_number, msg
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.deprivations import read_deprivations
from sae_core.study.inputs.prepared import PreparedTable
from sae_core.study.spec.categories import category_rows
from sae_core.study.spec.sections import MedianShare, TargetSpec
from sae_core.survey.fuzzy import living_standard, membership
from sae_core.survey.indicators import (
    INDEX_INDICATORS,
    INDICATORS,
    Indicator,
    indicator_named,
    is_yes_no,
    weighted_median,
)
from sae_core.survey.multidimensional import HEADCOUNT


@dataclass(frozen=True)
class _Amount:
    """A message would round it to three digits, and two lines could then look the same."""

    value: float

    def __str__(self) -> str:
        return format_number(self.value, 10)


@dataclass(frozen=True, kw_only=True, eq=False)
class Target:
    """The target variable in each survey row, with what its indicators need."""

    values: Floats  # with an index and no column, the score of deprivations
    lines: dict[str, Floats]  # by label
    denominator: Floats | None
    indicators: list[Indicator]
    memberships: dict[str, Floats] = field(default_factory=dict)
    of_index: dict[str, Floats] = field(default_factory=dict)  # by indicator of a multidimensional index
    categories: dict[str, Floats] = field(default_factory=dict)  # 1 in each one's rows
    notices: list[Notice]

    @property
    def line(self) -> Floats | None:
        return self.line_named(None)

    def line_named(self, label: str | None) -> Floats | None:
        """Each row's poverty line of this label; without a label, the first."""
        return next(iter(self.lines.values()), None) if label is None else self.lines[label]

    def denominator_of(self, indicator: Indicator) -> Floats | None:
        """Each row's denominator of a ratio; None for any other indicator."""
        if indicator.divided_by:
            return self.of_index[indicator.divided_by]
        if indicator.among:
            return np.sum([self.categories[name] for name in indicator.among], axis=0)
        return self.denominator if indicator.basis == "ratio" else None

    def of(self, indicator: Indicator) -> Floats:
        """The indicator's value in each row; for a ratio, its numerator."""
        if indicator.categories:
            return np.sum([self.categories[name] for name in indicator.categories], axis=0)
        if indicator.basis == "joint":
            return self.of_index[HEADCOUNT] * self.below_line(indicator.line)
        if indicator.is_multidimensional:
            return self.of_index[indicator.name]
        if indicator.name in self.memberships:
            return self.memberships[indicator.name]
        line = self.line_named(indicator.line)
        line = None if line is None else np.where(line > 0, line, np.nan)
        if indicator.basis == "relative" and line is not None:
            return self.values / line
        return indicator.unit_values(self.values, line)

    def below_line(self, label: str | None) -> Floats:
        """1 in the rows whose income is below the poverty line of this label."""
        return self.of(replace(INDICATORS["poverty_rate"], line=label))

    @property
    def protected(self) -> Floats:
        """What trimming must not distort: being poor by the first line, or without a line the target itself."""
        return self.of(INDICATORS["poverty_rate"])


def needed_columns(table: PreparedTable, goal: TargetSpec, rows: Flags) -> dict[str, Flags]:
    """For each column that every row needs, the rows that lack it."""
    for line in goal.line_columns:
        problem = msg("the poverty line is zero or negative. Correct it.")
        table.table.refuse(line, rows & (table.numbers(line) <= 0), problem)
    amount, classes = (None, goal.column) if goal.categories else (goal.column, None)
    numeric = filter(None, (amount, *goal.line_columns, goal.denominator, *goal.deprivations))
    missing = {column: np.isnan(table.numbers(column)) for column in numeric}
    return missing | {
        column: table.table.categories(column).isna().to_numpy() for column in (classes, *goal.group_columns) if column
    }


def load_target(table: PreparedTable, goal: TargetSpec, weights: Floats, everyone: Floats) -> Target:
    """Read the target, and work out its poverty lines and indicators.

    A filter moves no relative line: children are poor against the median of `everyone`.
    """
    if goal.categories:
        return _categorical(table, goal, weights > 0)
    rows, index = weights > 0, goal.index
    deprived, notices = read_deprivations(table, index, rows) if index else (np.empty(0), [])
    values = index.score(deprived) if index and not goal.column else table.numbers(goal.column)
    lines, rates = {}, []
    for label, given in goal.lines.items():
        lines[label], line_notices = _line(table, given, values, everyone)
        rates.append(float(np.average((values < lines[label])[rows], weights=weights[rows])))
        line_notices += _line_notices(rates[-1])
        notices += (
            [notice.within(_line_title(given)) for notice in line_notices] if len(goal.lines) > 1 else line_notices
        )
    denominator = table.numbers(goal.denominator) if goal.denominator else None
    if goal.denominator and denominator is not None:
        problem = msg("the value is negative. Correct it, or choose another column.")
        table.table.refuse(goal.denominator, rows & (denominator < 0), problem)
    indicators = _indicators(
        goal, values[rows], None if denominator is None else denominator[rows], table.table.variable_labels
    )
    target = Target(values=values, lines=lines, denominator=denominator, indicators=indicators, notices=notices)
    target.of_index.update(index.row_values(deprived) if index else {})
    for indicator in indicators:
        if indicator.basis in ("monetary", "supplementary"):
            _add_membership(target, indicator, table, goal, weights, next(iter(rates), None))
    return target


def _categorical(table: PreparedTable, goal: TargetSpec, rows: Flags) -> Target:
    """Where one value a row is needed, as in trimming, it is that of the first indicator."""
    members, indicators = category_rows(table.table, goal.column, goal.category_codes, rows), goal.category_indicators
    values = np.sum([members[name] for name in indicators[0].categories], axis=0)
    return Target(values=values, lines={}, denominator=None, indicators=indicators, categories=members, notices=[])


def _line(
    table: PreparedTable, given: float | str | MedianShare, values: Floats, everyone: Floats
) -> tuple[Floats, list[Notice]]:
    if isinstance(given, str):
        return table.numbers(given), []
    if not isinstance(given, MedianShare):
        return np.full(len(values), float(given)), []
    counted = np.isfinite(values) & (everyone > 0)
    amount = given.median_share * weighted_median(values[counted], everyone[counted])
    if amount <= 0:
        raise InputError(
            msg("The median is not positive, so no poverty line follows from it. Give the line as a number.")
        )
    text = msg(
        "The poverty line is {line}, from the median of the whole survey before any filter. It is treated as fixed.",
        line=amount,
    )
    return np.full(len(values), amount), [Notice("poverty_line", text, "info")]


def _line_title(given: float | str | MedianShare) -> Message:
    if isinstance(given, MedianShare):
        share = round(100 * given.median_share, 6)
        return msg("{share} of the median", share=Percent(given.median_share, 0 if share.is_integer() else 1))
    if isinstance(given, str):
        return Message("{column}", {"column": given})
    return Message("{amount}", {"amount": _Amount(given)})


def _for_each_line(indicator: Indicator, goal: TargetSpec) -> list[Indicator]:
    if len(goal.lines) < 2 or not indicator.needs_line:
        return [indicator]
    return [
        indicator.on_line(label if position else None, _line_title(given))
        for position, (label, given) in enumerate(goal.lines.items())
    ]


def _add_membership(
    target: Target, indicator: Indicator, table: PreparedTable, goal: TargetSpec, weights: Floats, rate: float | None
) -> None:
    rows = weights > 0
    score = target.values[rows]
    if indicator.basis == "supplementary":
        items = {column: table.numbers(column) for column in goal.deprivations}
        for column, item in items.items():
            problem = msg("a deprivation runs from 0 (none) to 1 (full). Recode the column.")
            table.table.refuse(column, rows & ((item < 0) | (item > 1)), problem)
        score = living_standard(np.column_stack(list(items.values()))[rows], weights[rows])
    degrees = target.memberships[indicator.name] = np.full(len(rows), np.nan)
    degrees[rows], exponent = membership(score, weights[rows], rate)
    text = msg(
        "{indicator}: each person's degree of poverty follows from their rank among all the people of the study, "
        "with α = {exponent}. The variances treat those ranks as fixed.",
        indicator=indicator.title,
        exponent=exponent,
    )
    target.notices.append(Notice("fuzzy_membership", text, "info"))


def _indicators(
    goal: TargetSpec, target: Floats, denominator: Floats | None, labels: Mapping[str, str]
) -> list[Indicator]:
    yes_no, has_line = is_yes_no(target), goal.poverty_line is not None
    if has_line and yes_no:
        raise InputError(
            msg(
                "“{column}” holds only 0 and 1, so its mean is already the rate. Remove the poverty line.",
                column=goal.column,
            )
        )
    index, chosen = goal.index, list[Indicator]()
    for name in goal.indicator_names:
        is_of_index = name in INDEX_INDICATORS
        chosen += index.indicators(name, labels) if index and is_of_index else [indicator_named(name).suited_to(target)]
    for indicator in chosen:
        if indicator.needs_line and not has_line and not (yes_no and indicator.fgt_order == 0):
            raise InputError(
                msg(
                    "“{indicator}” needs an income and a poverty line. Give the line, or choose the mean.",
                    indicator=indicator.title,
                )
            )
    chosen = [each for indicator in chosen for each in _for_each_line(indicator, goal)]
    if denominator is None or not ((target >= 0) & (target <= denominator)).all():
        return chosen
    is_rate = yes_no and is_yes_no(denominator)
    return [replace(each, is_fraction=True, is_rate=is_rate) if each.name == "ratio" else each for each in chosen]


def _line_notices(rate: float) -> list[Notice]:
    if 0.001 < rate < 0.95:
        return []
    text = msg(
        "{share} of people are below the poverty line. Check that the line and the income have the same "
        "currency and period, and that both are per person.",
        share=Percent(rate),
    )
    return [Notice("implausible_line", text, "serious")]
