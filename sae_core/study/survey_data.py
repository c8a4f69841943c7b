"""The survey, checked and ready to estimate from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import Flags, Floats
from sae_core.language import Percent, msg
from sae_core.problems import InputError, Notice
from sae_core.study.prepared import PreparedTable
from sae_core.study.sections import MedianShare, SurveySpec, TargetSpec
from sae_core.survey.design import SampleDesign
from sae_core.survey.indicators import INDICATORS, Indicator, is_yes_no, weighted_median


@dataclass(frozen=True, kw_only=True, eq=False)
class SurveyData:
    """Rows outside `in_scope` give no estimate anything, but their PSUs stay in the design."""

    table: PreparedTable
    design: SampleDesign
    area: pd.Series  # categorical; missing outside the scope
    target: Floats
    line: Floats | None
    in_scope: Flags
    share_without_target: float
    indicators: list[Indicator]
    notices: list[Notice]

    def values(self, indicator: Indicator) -> Floats:
        return np.where(self.in_scope, indicator.unit_values(self.target, self.line), np.nan)


def load_survey(table: PreparedTable, area: pd.Series, spec: SurveySpec, goal: TargetSpec) -> SurveyData:
    notices: list[Notice] = []
    target = table.numbers(goal.column)
    line = table.numbers(goal.poverty_line) if isinstance(goal.poverty_line, str) else None
    in_scope = table.kept.copy()
    needed = {spec.area_title: area.isna().to_numpy(), goal.column: np.isnan(target)}
    if line is not None:
        needed[str(goal.poverty_line)] = np.isnan(line)
        table.table.refuse(
            str(goal.poverty_line), in_scope & (line <= 0), msg("the poverty line is zero or negative. Correct it.")
        )
    # Only to say what gaps cost; the weights in use are checked below.
    people = np.nan_to_num(np.abs(table.numbers(spec.weight))) * in_scope if spec.weight else in_scope * 1.0
    shares = {column: float(people[missing].sum() / max(people.sum(), 1e-300)) for column, missing in needed.items()}
    for column, missing in needed.items():
        notices += _left_out(table, column, missing & in_scope, shares[column])
        in_scope &= ~missing

    weights = _expansion(table, spec.weight, in_scope) * _expansion(table, spec.size, in_scope)
    if (weightless := in_scope & (weights == 0)).any():
        text = msg(
            "{file}: rows with a weight or size of zero ({count}) count for nothing: {rows}. Check that this is "
            "intended.",
            file=table.name,
            count=int(weightless.sum()),
            rows=table.table.rows_where(weightless),
        )
        notices.append(Notice("zero_weights", text))
    in_scope &= weights > 0
    if len(lost := area.cat.categories.difference(area[in_scope].unique())) and in_scope.any():
        text = msg(
            "Areas that lose their whole sample to missing values ({count}): {areas}.",
            count=len(lost),
            areas=list(lost),
        )
        notices.append(Notice("areas_lost", text))
    if not in_scope.any():
        raise InputError(
            msg("{file}: no row has an area, a target and a weight. Check those columns.", file=table.name)
        )

    design = _design(table, spec, weights, in_scope)
    if isinstance(goal.poverty_line, MedianShare):
        value = goal.poverty_line.median_share * _median_of_everyone(table, spec, target)
        if value <= 0:
            raise InputError(
                msg("The median is not positive, so no poverty line follows from it. Give the line as a number.")
            )
        line = np.full(len(target), value)
        notices.append(
            Notice(
                "poverty_line",
                msg(
                    "The poverty line is {line}, from the median of the whole survey before any filter. It is "
                    "treated as fixed.",
                    line=value,
                ),
                "info",
            )
        )
    elif isinstance(goal.poverty_line, int | float):
        line = np.full(len(target), float(goal.poverty_line))
    indicators = _indicators(goal, target[in_scope], has_line=line is not None)
    if line is not None:
        notices += _line_notices(float(np.average((target < line)[in_scope], weights=weights[in_scope])))
    return SurveyData(
        table=table,
        design=design,
        area=area.where(in_scope).cat.remove_unused_categories(),
        target=target,
        line=line,
        in_scope=in_scope,
        share_without_target=shares[goal.column],
        indicators=indicators,
        notices=notices + _design_notices(design, spec),
    )


def _median_of_everyone(table: PreparedTable, spec: SurveySpec, target: Floats) -> float:
    """A filter does not move a relative line: children are poor against the whole population's median."""
    people = np.ones(len(target))
    for column in filter(None, (spec.weight, spec.size)):
        people = people * table.numbers(column)
    counted = np.isfinite(target) & (people > 0)
    return weighted_median(target[counted], people[counted])


def _left_out(table: PreparedTable, column: str, missing: Flags, share: float) -> list[Notice]:
    if not missing.any():
        return []
    text = msg(
        "{place}: rows with no value ({count}, or {share} of the weight) are left out of the estimates: {rows}. "
        "Fill them in if they belong to the population.",
        place=table.table.place(column),
        count=int(missing.sum()),
        share=Percent(share),
        rows=table.table.rows_where(missing),
    )
    return [Notice("missing_values", text)]


def _expansion(table: PreparedTable, column: str | None, in_scope: Flags) -> Floats:
    if column is None:
        return np.ones(len(in_scope))
    values = table.numbers(column)
    table.table.refuse(column, in_scope & np.isnan(values), msg("the value is missing. Fill it in, or remove the row."))
    table.table.refuse(
        column, in_scope & (values < 0), msg("the value is negative. Correct it, or choose another column.")
    )
    return np.where(in_scope, values, 0.0)


def _design(table: PreparedTable, spec: SurveySpec, weights: Floats, in_scope: Flags) -> SampleDesign:
    labels = []
    for column in (spec.stratum, spec.psu):
        codes = table.table.categories(column).cat.codes.to_numpy() if column else None
        if column and codes is not None:
            table.table.refuse(
                column, in_scope & (codes < 0), msg("the value is missing. Fill it in, or remove the row.")
            )
        labels.append(codes)
    return SampleDesign.declare(weights, strata=labels[0], psus=labels[1], single_psu=spec.single_psu)


def _indicators(goal: TargetSpec, target: Floats, *, has_line: bool) -> list[Indicator]:
    yes_no = is_yes_no(target)
    if has_line and yes_no:
        raise InputError(
            msg(
                "“{column}” holds only 0 and 1, so its mean is already the rate. Remove the poverty line.",
                column=goal.column,
            )
        )
    chosen = [INDICATORS[name] for name in goal.indicators or ["poverty_rate" if has_line else "mean"]]
    for indicator in chosen:
        if indicator.needs_line and not has_line and not (yes_no and indicator.is_rate):
            raise InputError(
                msg(
                    "“{indicator}” needs an income and a poverty line. Give the line, or choose the mean.",
                    indicator=indicator.title,
                )
            )
    return [indicator.suited_to(target) for indicator in chosen]


def _line_notices(rate: float) -> list[Notice]:
    if 0.001 < rate < 0.95:
        return []
    text = msg(
        "{share} of people are below the poverty line. Check that the line and the income have the same "
        "currency and period, and that both are per person.",
        share=Percent(rate),
    )
    return [Notice("implausible_line", text, "serious")]


def _design_notices(design: SampleDesign, spec: SurveySpec) -> list[Notice]:
    notices = []
    if spec.weight is None:
        text = msg("No weight was chosen, so every row counts the same. If the survey has weights, choose them.")
        notices.append(Notice("no_weights", text))
    if spec.psu is None:
        text = msg(
            "No PSU was chosen, so rows count as independent. If the sample is clustered, the variances are too small."
        )
        notices.append(Notice("no_psu", text, "info"))
    if alone := int(np.sum(design.stratum_sizes == 1)):
        text = msg(
            "Strata with a single PSU: {count}. Their variance follows the rule “{rule}”; the estimates do not "
            "depend on it.",
            count=alone,
            rule=spec.single_psu,
        )
        notices.append(Notice("single_psu_strata", text, "info"))
    return notices
