"""What the survey measures: the target, its poverty line, and each indicator's value in every row."""

from dataclasses import dataclass, field, replace

import numpy as np

from sae_core.arrays import Flags, Floats
from sae_core.language import Percent, msg
from sae_core.problems import InputError, Notice
from sae_core.study.prepared import PreparedTable
from sae_core.study.sections import MedianShare, TargetSpec
from sae_core.survey.fuzzy import living_standard, membership
from sae_core.survey.indicators import INDICATORS, Indicator, is_yes_no, weighted_median


@dataclass(frozen=True, kw_only=True, eq=False)
class Target:
    values: Floats
    line: Floats | None
    denominator: Floats | None
    indicators: list[Indicator]
    memberships: dict[str, Floats] = field(default_factory=dict)
    notices: list[Notice]

    def of(self, indicator: Indicator) -> Floats:
        if indicator.basis == "relative" and self.line is not None:
            return self.values / np.where(self.line > 0, self.line, np.nan)
        if indicator.name in self.memberships:
            return self.memberships[indicator.name]
        return indicator.unit_values(
            self.values, np.where(self.line > 0, self.line, np.nan) if self.line is not None else None
        )

    @property
    def protected(self) -> Floats:
        """What trimming must not distort: being poor, or without a line the target itself."""
        return self.of(INDICATORS["poverty_rate"])


def needed_columns(table: PreparedTable, goal: TargetSpec, rows: Flags) -> dict[str, Flags]:
    """For each column that every row needs, the rows that lack it."""
    line = goal.poverty_line if isinstance(goal.poverty_line, str) else None
    if line:
        problem = msg("the poverty line is zero or negative. Correct it.")
        table.table.refuse(line, rows & (table.numbers(line) <= 0), problem)
    numeric = filter(None, (goal.column, line, goal.denominator, *goal.deprivations))
    missing = {column: np.isnan(table.numbers(column)) for column in numeric}
    return missing | ({goal.by: table.table.categories(goal.by).isna().to_numpy()} if goal.by else {})


def load_target(table: PreparedTable, goal: TargetSpec, weights: Floats, everyone: Floats) -> Target:
    """A filter moves no relative line: children are poor against the median of `everyone`."""
    values, rows, notices = table.numbers(goal.column), weights > 0, []
    line = table.numbers(goal.poverty_line) if isinstance(goal.poverty_line, str) else None
    if isinstance(goal.poverty_line, MedianShare):
        counted = np.isfinite(values) & (everyone > 0)
        amount = goal.poverty_line.median_share * weighted_median(values[counted], everyone[counted])
        if amount <= 0:
            raise InputError(
                msg("The median is not positive, so no poverty line follows from it. Give the line as a number.")
            )
        line = np.full(len(values), amount)
        text = msg(
            "The poverty line is {line}, from the median of the whole survey before any filter. It is treated as "
            "fixed.",
            line=amount,
        )
        notices.append(Notice("poverty_line", text, "info"))
    elif isinstance(goal.poverty_line, int | float):
        line = np.full(len(values), float(goal.poverty_line))
    denominator = table.numbers(goal.denominator) if goal.denominator else None
    if goal.denominator and denominator is not None:
        problem = msg("the value is negative. Correct it, or choose another column.")
        table.table.refuse(goal.denominator, rows & (denominator < 0), problem)
    indicators = _indicators(goal, values[rows], None if denominator is None else denominator[rows])
    rate = None if line is None else float(np.average((values < line)[rows], weights=weights[rows]))
    target = Target(
        values=values, line=line, denominator=denominator, indicators=indicators, notices=notices + _line_notices(rate)
    )
    for indicator in indicators:
        if indicator.basis in ("monetary", "supplementary"):
            _add_membership(target, indicator, table, goal, weights, rate)
    return target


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


def _indicators(goal: TargetSpec, target: Floats, denominator: Floats | None) -> list[Indicator]:
    yes_no, has_line = is_yes_no(target), goal.poverty_line is not None
    if has_line and yes_no:
        raise InputError(
            msg(
                "“{column}” holds only 0 and 1, so its mean is already the rate. Remove the poverty line.",
                column=goal.column,
            )
        )
    chosen = [INDICATORS[name].suited_to(target) for name in goal.indicator_names]
    for indicator in chosen:
        if indicator.needs_line and not has_line and not (yes_no and indicator.is_rate):
            raise InputError(
                msg(
                    "“{indicator}” needs an income and a poverty line. Give the line, or choose the mean.",
                    indicator=indicator.title,
                )
            )
    if denominator is None or not ((target >= 0) & (target <= denominator)).all():
        return chosen
    is_rate = yes_no and is_yes_no(denominator)
    return [replace(each, is_fraction=True, is_rate=is_rate) if each.basis == "ratio" else each for each in chosen]


def _line_notices(rate: float | None) -> list[Notice]:
    if rate is None or 0.001 < rate < 0.95:
        return []
    text = msg(
        "{share} of people are below the poverty line. Check that the line and the income have the same "
        "currency and period, and that both are per person.",
        share=Percent(rate),
    )
    return [Notice("implausible_line", text, "serious")]
