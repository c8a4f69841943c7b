"""What the design-based estimators do alike."""

from collections.abc import Callable
from functools import cache
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from sae_core.arrays import Floats
from sae_core.language import N_, msg
from sae_core.modelling.draws import independent_draws
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import AREA
from sae_core.study.inputs.population import NORMALISED
from sae_core.study.methods.base import EstimatorOptions, JointErrors, MethodOutput, RunContext, advanced
from sae_core.study.methods.output_tables import range_notices
from sae_core.survey.direct import direct_estimates, direct_intervals, log_cv
from sae_core.survey.indicators import Indicator

DRAWS = 1000
_ROWS_FOR_A_DISTRIBUTION = 50

Form = Annotated[
    Literal["hajek", "horvitz_thompson"],
    Field(
        title=N_("Form of the mean"),
        description=N_("Hájek divides by the sum of the weights, and Horvitz-Thompson by the known population."),
        json_schema_extra=advanced(),
    ),
]


def stand_in_variances(variance: pd.Series, n: pd.Series) -> Floats:
    """Fill in missing variances from the other areas' variance per row, for simulating errors only."""
    rows = n.where(n > 0).fillna(1)
    return variance.fillna((variance * rows).mean() / rows).fillna(0).to_numpy(float)


def known_people(data: StudyData, level: str = AREA) -> pd.Series:
    """The population of each unit of the level, where it is above zero."""
    if data.known_population is None:
        raise InputError(msg("It needs each area's population. Choose a population column, or add a census."))
    people = data.population.groupby(data.units(level)).sum()
    return people[people > 0]


def require_expanding_weights(data: StudyData) -> None:
    """Refuse to divide a sum over the weights by a population that counts other people."""
    if obstacle := data.headcount.obstacle or (None if data.weights_count_people else NORMALISED):
        text = msg("{reason} The Horvitz-Thompson form cannot be used then. Choose Hájek.", reason=obstacle.reason)
        raise InputError(text)


def survey_estimates(data: StudyData, indicator: Indicator, form: str, level: str = AREA) -> pd.DataFrame:
    """Direct estimates in the shape of `StudyData.direct`, at any level and in either form.

    The form changes means only: Hájek's is Σ w y / Σ w, and Horvitz-Thompson's Σ w y / N with N known.
    """
    survey = data.survey
    if survey is None or (level == AREA and form == "hajek"):
        return data.direct(indicator)
    units = survey.area if level == AREA else data.geography.of_rows(level, survey.area)
    if indicator.is_total:
        # Areas that the weights do not stand for are taken to be like the rest of their unit.
        totals = survey.estimate(indicator, units)
        share = data.represented(level).reindex(totals.index, fill_value=1.0)
        return totals.assign(estimate=totals["estimate"] / share, variance=totals["variance"] / share**2)
    if form == "hajek" or not indicator.is_mean_of_rows:
        return survey.estimate(indicator, units)
    require_expanding_weights(data)
    # An area that adds nothing to the population must add nothing to the total.
    units = units.where(survey.area.isin(known_people(data).index))
    totals = direct_estimates(survey.design_of_totals, survey.values(indicator), units, total=True)
    people = (known_people(data, level) * data.represented(level)).reindex(totals.index)
    means = totals.assign(estimate=totals["estimate"] / people, variance=totals["variance"] / people**2)
    return means.assign(cases=means["cases"] if indicator.is_rate else np.nan).dropna(subset="estimate")


def design_based_output(
    data: StudyData,
    options: EstimatorOptions,
    context: RunContext,
    indicators: list[Indicator],
    estimate: Callable[[Indicator, str], pd.DataFrame],
    notices: list[Notice],
) -> MethodOutput:
    """Assemble a design-based estimator's tables, simulated errors and notices.

    `estimate` gives an indicator's table at a level, in the shape of `StudyData.direct`.
    """
    tables, joint, remarks = {}, {}, {}
    for indicator in indicators:
        estimates = estimate(indicator, AREA).dropna(subset="estimate")
        tables[indicator.name] = table = _table(estimates, indicator)
        joint[indicator.name] = _joint_errors(table, estimates["n"], context)
        outside = table.assign(out_of_range=table["estimate"] != estimates["estimate"])
        remarks[indicator.name] = _gaps(data, estimates, indicator) + range_notices(data.named, outside, indicator)
    if tables and all(table.empty for table in tables.values()):
        raise InputError(msg("No area has enough rows for this estimator. Use fewer covariates, or larger areas."))
    return MethodOutput(
        tables=tables,
        joint=joint,
        remarks=remarks,
        settled=options,
        notices=notices,
        at_level=(lambda indicator, level: _table(estimate(indicator, level), indicator)) if data.survey else None,
    )


def _table(estimates: pd.DataFrame, indicator: Indicator) -> pd.DataFrame:
    # Incomes below zero can take a gap past 1; that is the sample's own value, so only a rate is held to its range.
    estimates = (
        estimates.assign(estimate=estimates["estimate"].clip(*indicator.bounds)) if indicator.is_rate else estimates
    )
    lower, upper = direct_intervals(estimates, indicator)
    table = estimates.reindex(columns=["estimate", "df", "deff", "n_eff", "cases"])
    relative = log_cv(estimates["estimate"], estimates["variance"]) if indicator.is_rate else np.nan
    return table.assign(mse=estimates["variance"], lower=lower, upper=upper, source="direct", log_cv=relative)


def _joint_errors(table: pd.DataFrame, n: pd.Series, context: RunContext) -> JointErrors:
    variance = stand_in_variances(table["mse"], n)
    return JointErrors(cache(lambda: independent_draws(table["estimate"].to_numpy(), variance, DRAWS, context.rng())))


def _gaps(data: StudyData, estimates: pd.DataFrame, indicator: Indicator) -> list[Notice]:
    notices = []
    # The ratios of an index all lack the areas with few poor people or none, so the first speaks for them.
    if indicator.divided_by and indicator != next(each for each in data.indicators if each.divided_by):
        return []
    if len(unknown := estimates.index[estimates["variance"].isna()]):
        text = msg(
            "{indicator}: some areas ({count}) have no usable variance, as with a single PSU or no poor "
            "person in the sample: {areas}. Their direct estimates are suppressed.",
            indicator=indicator.title,
            count=len(unknown),
            areas=data.named(unknown),
        )
        notices.append(Notice("no_variance", text, "info"))
    if indicator.statistic and len(thin := estimates.index[estimates["n"] < _ROWS_FOR_A_DISTRIBUTION]):
        text = msg(
            "{indicator}: with fewer than {limit} rows, its interval tends to be too narrow. That is so in these areas "
            "({count}): {areas}.",
            indicator=indicator.title,
            limit=_ROWS_FOR_A_DISTRIBUTION,
            count=len(thin),
            areas=data.named(thin),
        )
        notices.append(Notice("few_rows_for_distribution", text))
    if len(lacking := data.sampled.difference(estimates.index)):
        text = msg(
            "{indicator}: some sampled areas ({count}) get no estimate: {areas}. They lack what it needs, such as "
            "poor people, incomes above zero, a population, or enough rows of every kind.",
            indicator=indicator.title,
            count=len(lacking),
            areas=data.named(lacking),
        )
        notices.append(Notice("undefined_estimates", text))
    return notices
