"""The survey, checked and ready to estimate from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sae_core.arrays import Flags, Floats, Integers
from sae_core.language import Percent, msg
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.design import declared_design, design_notices, expansion
from sae_core.study.inputs.households import survey_households
from sae_core.study.inputs.prepared import PreparedTable
from sae_core.study.inputs.target import Target, load_target, needed_columns
from sae_core.study.inputs.weighting.rows import SurveyRows, Weighting
from sae_core.study.inputs.weighting.steps import adjusted_weights, trimmed
from sae_core.study.spec.sections import DataSpec, SurveySpec, TargetSpec
from sae_core.survey.design import SampleDesign
from sae_core.survey.direct import direct_estimates, distribution_estimates, log_cv
from sae_core.survey.indicators import Indicator


@dataclass(frozen=True, kw_only=True, eq=False)
class SurveyData:
    """The survey's rows, with their design, areas and target.

    Rows outside `in_scope` give no estimate anything, but their PSUs stay in the design.
    """

    table: PreparedTable
    spec: SurveySpec
    design: SampleDesign
    sizes: Floats
    area: pd.Series  # categorical; missing outside the scope
    measured: Target
    in_scope: Flags
    without_area: Flags  # the rows that the study is about, but whose area is missing
    share_without_target: float
    weighting: Weighting
    notices: list[Notice]

    @property
    def households(self) -> Integers:
        """The household of every row, in scope or not, numbered from 0."""
        return self.design.households

    @property
    def target(self) -> Floats:
        return self.measured.values

    @property
    def line(self) -> Floats | None:
        return self.measured.line

    def line_named(self, label: str | None) -> Floats | None:
        """Each row's poverty line of this label; without a label, the first."""
        return self.measured.line_named(label)

    def values(self, indicator: Indicator) -> Floats:
        """The indicator's value in each row; NaN outside the scope."""
        return np.where(self.in_scope, self.measured.of(indicator), np.nan)

    def estimate(self, indicator: Indicator, areas: ArrayLike) -> pd.DataFrame:
        """The direct estimates of any areas, with every measure of their quality."""
        if indicator.statistic:
            direct = distribution_estimates(self.design, self.values(indicator), areas, indicator.statistic)
        else:
            denominator = self.measured.denominator_of(indicator)
            direct = direct_estimates(
                self.design, self.values(indicator), areas, total=indicator.is_total, denominator=denominator
            )
        return direct.assign(
            cases=direct["cases"]
            if indicator.is_rate or indicator.categories or indicator.fgt_order is not None
            else np.nan,
            log_cv=log_cv(direct["estimate"], direct["variance"]) if indicator.is_rate else np.nan,
        )

    @cached_property
    def design_of_totals(self) -> SampleDesign:
        """The design for estimators that divide by a known population; Molina's if none is declared."""
        spec, unit_weights = self.spec, self.design.weights / np.where(self.in_scope, self.sizes, 1)
        declared = spec.variance != "auto" or spec.stratum or spec.psu or spec.fpc or spec.replicate_weights
        if declared or unit_weights[self.in_scope].min() < 1 or unit_weights.max() == 1:
            return self.design
        return self.design.as_poisson(1 / np.maximum(unit_weights, 1), self.households if spec.household else None)

    def only(self, rows: Flags) -> "SurveyData":
        """A subpopulation, with the whole survey's design and poverty line."""
        return replace(
            self,
            design=replace(self.design, weights=self.design.weights * rows),
            area=self.area.where(rows).cat.remove_unused_categories(),
            in_scope=self.in_scope & rows,
            without_area=self.without_area & rows,
        )


def load_survey(rows: SurveyRows, spec: SurveySpec, goal: TargetSpec, study: DataSpec) -> SurveyData:
    """Adjust the weights, leave out the incomplete rows, and build the survey's design and target."""
    table, area, weighting = rows.table, rows.area, adjusted_weights(rows, spec, study)
    in_scope = table.kept.copy() if weighting.responded is None else table.kept & weighting.responded
    without_area = in_scope & area.isna().to_numpy()
    needed = {spec.area_title: area.isna().to_numpy(), **needed_columns(table, goal, in_scope)}
    # Only to say what gaps cost; the weights in use are checked below.
    people = np.nan_to_num(np.abs(table.numbers(spec.weight))) * in_scope if spec.weight else in_scope * 1.0
    people = people / max(people.sum(), 1e-300)
    without_target = np.any([needed[column] for column in (goal.column, *goal.deprivations) if column], axis=0)
    notices = []
    for column, missing in needed.items():
        notices += _left_out(table, column, missing & in_scope, float(people[missing].sum()))
        in_scope &= ~missing
    unit_weights = weighting.latest * in_scope if weighting.steps else expansion(table, spec.weight, in_scope)
    sizes = expansion(table, spec.size, in_scope)
    notices += _weightless(table, in_scope & (unit_weights * sizes == 0))
    in_scope &= unit_weights * sizes > 0
    if not in_scope.any():
        raise InputError(
            msg("{file}: no row has an area, a target and a weight. Check those columns.", file=table.name)
        )
    if len(lost := area.cat.categories.difference(area[in_scope].unique())):
        text = msg(
            "Areas that lose their whole sample to missing values ({count}): {areas}.",
            count=len(lost),
            areas=list(lost),
        )
        notices.append(Notice("areas_lost", text))
    households, of_households = survey_households(table, spec, goal)
    design = declared_design(table, spec, unit_weights, sizes, in_scope, households)
    design = replace(design, calibration=weighting.calibration)
    measured = load_target(table, goal, design.weights, _everyone(table, spec, weighting))
    design = trimmed(rows, study, design, measured.protected, sizes, weighting)
    return SurveyData(
        table=table,
        spec=spec,
        design=design,
        sizes=sizes,
        area=area.where(in_scope).cat.remove_unused_categories(),
        measured=measured,
        in_scope=in_scope,
        without_area=without_area,
        share_without_target=float(people[without_target].sum()),
        weighting=weighting,
        notices=[*notices, *measured.notices, *weighting.notices, *of_households, *design_notices(design, spec)],
    )


def with_incomplete_rows(survey: SurveyData, area: pd.Series) -> SurveyData:
    """The survey with the rows that it left out for a missing value, which still say who lives in the country.

    `area` has every row's area. The result serves for other columns than the target.
    """
    table, spec, weighting = survey.table, survey.spec, survey.weighting
    given = table.numbers(spec.weight) if spec.weight else np.ones(len(area))
    own = weighting.latest if set(weighting.steps) - {"base", "trimming"} else given
    sizes = table.numbers(spec.size) if spec.size else np.ones(len(area))
    added = table.kept & ~survey.in_scope & area.notna().to_numpy() & (own > 0) & (sizes > 0)
    if not added.any():
        return survey
    rows = survey.in_scope | added
    sizes = np.where(rows, sizes, 1.0)
    unit_weights = np.where(added, own, survey.design.weights / sizes)
    design = declared_design(table, spec, unit_weights, sizes, rows, survey.households)
    design = replace(design, calibration=survey.design.calibration)
    return replace(survey, design=design, sizes=sizes * rows, area=area.where(rows), in_scope=rows)


def _everyone(table: PreparedTable, spec: SurveySpec, weighting: Weighting) -> Floats:
    """The people that each row stands for, whether or not the filter keeps it."""
    # Calibrated weights describe the filtered population only.
    steps = [weights for step, weights in weighting.steps.items() if step != "calibration" or table.kept.all()]
    if weighting.responded is None and not table.kept.all():
        steps = []
    people = steps[-1] if steps else table.numbers(spec.weight) if spec.weight else np.ones(len(table.kept))
    return np.nan_to_num(people * table.numbers(spec.size) if spec.size else people)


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


def _weightless(table: PreparedTable, rows: Flags) -> list[Notice]:
    if not rows.any():
        return []
    text = msg(
        "{file}: rows with a weight or size of zero ({count}) count for nothing: {rows}. Check that this is intended.",
        file=table.name,
        count=int(rows.sum()),
        rows=table.table.rows_where(rows),
    )
    return [Notice("zero_weights", text)]
