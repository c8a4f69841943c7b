"""The logistic mixed model for rates, as a study runs it."""

from dataclasses import replace
from typing import Literal

import pandas as pd
from pydantic import Field

from sae_core.diagnostics.dependence import clustering_notices
from sae_core.language import N_, Message, msg
from sae_core.problems import Notice, without_repeats
from sae_core.study.inputs.covariates import unit_columns
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.suggestions import suggest_unit_covariates
from sae_core.study.methods.base import (
    Family,
    Method,
    MethodOutput,
    ModelReport,
    RunContext,
    UnitSteps,
    advanced,
    served_indicators,
)
from sae_core.study.methods.leave_out import leave_out_choices
from sae_core.study.methods.output_tables import fit_notices
from sae_core.study.methods.unit.census import completed, coverage_notices, reduced
from sae_core.study.methods.unit.checks import census_notices, needs_census
from sae_core.study.methods.unit.inputs import unit_inputs
from sae_core.study.methods.unit.multidimensional import add_index, index_inputs
from sae_core.study.methods.unit.options import UnitOptions
from sae_core.study.methods.unit.results import add_prediction, varying
from sae_core.study.methods.unit.selection import fit_cache, of_units, selected, with_candidates
from sae_core.survey.indicators import Indicator
from sae_core.survey.multidimensional import HEADCOUNT
from sae_core.unit_level.clustering import fit_clustering
from sae_core.unit_level.empirical_best import Prediction
from sae_core.unit_level.logistic import LogisticModel
from sae_core.unit_level.logistic_prediction import CELL_WIDTH, logistic_estimates


class LogisticOptions(UnitOptions):
    """The options of the logistic mixed model."""

    predictor: Literal["eb", "plug_in"] = Field(
        "eb",
        title=N_("Predictor"),
        description=N_("EB averages over what the area's effect could be. The plug-in takes its likeliest value."),
        json_schema_extra=advanced(),
    )
    quadrature_points: int = Field(
        9,
        ge=1,
        le=50,
        title=N_("Quadrature points"),
        description=N_("For the likelihood's integral. One is the Laplace approximation."),
        json_schema_extra=advanced(),
    )


def _served(data: StudyData) -> tuple[list[Indicator], list[Notice]]:
    return served_indicators(
        data, lambda each: each.is_multidimensional or (each.is_mean_of_rows and data.per_person(each).is_rate)
    )


def _obstacle(data: StudyData) -> Message | None:
    if obstacle := needs_census(data):
        return obstacle
    return None if _served(data)[0] else msg("It needs a yes or no target, or the poverty rate among the indicators.")


def _check(data: StudyData, options: LogisticOptions) -> list[Notice]:
    options = with_candidates(data, options)
    indicators, notices = _served(data)
    if any(each.is_multidimensional for each in indicators):
        notices += index_inputs(data, options).notices
    if all(each.is_multidimensional for each in indicators):
        return notices
    inputs = unit_inputs(data, options, context=options.context)
    if options.selection == "none":
        fit_cache(inputs, None)
    return without_repeats(notices + inputs.notices + census_notices(data, options))


def _run(data: StudyData, options: LogisticOptions, context: RunContext) -> MethodOutput:
    """Fit logit P(y = 1) = x'β + u to each outcome, and average its probabilities over each area's census.

    References
    ----------
    Molina (2019), V.F.
    """
    assert data.survey
    (indicators, notices), survey = _served(data), data.survey
    of_index = [each for each in indicators if each.is_multidimensional]
    rates = [each for each in indicators if not each.is_multidimensional]
    first = survey.measured.of_index[HEADCOUNT] if indicators[0].is_multidimensional else survey.values(rates[0])
    options, path = selected(data, options, first, binary=True)
    output, parts = MethodOutput(tables={}, settled=options, notices=notices), bool(of_index) + bool(rates)
    if of_index:
        add_index(output, data, options, of_index, replace(context, progress=context.part(0, parts)))
    if rates:
        _add_rates(output, data, options, rates, path, replace(context, progress=context.part(parts - 1, parts)))
    return replace(output, notices=without_repeats(output.notices))


def _add_rates(
    output: MethodOutput,
    data: StudyData,
    options: LogisticOptions,
    indicators: list[Indicator],
    path: pd.DataFrame | None,
    context: RunContext,
) -> None:
    """Fit a model to each yes-or-no outcome. `path` is that of the covariates' selection."""
    survey, inputs = data.survey, unit_inputs(data, options, context=options.context)
    assert survey
    output.notices.extend(inputs.notices + census_notices(data, options))
    model, sampled = (
        LogisticModel(inputs.x, inputs.area, inputs.names, options.quadrature_points),
        inputs.sampled.categories,
    )
    indicators = varying(indicators, survey.values, output)
    lines = list(dict.fromkeys(indicator.line for indicator in indicators))
    outcomes = [
        own
        for line in lines
        for with_line in (True, False)
        if (own := [each for each in indicators if (each.line, each.needs_line) == (line, with_line)])
    ]
    for position, served in enumerate(outcomes):
        y = of_units(inputs, survey.values(served[0]))
        fit, clustering = model.fit(y), fit_clustering(fit_cache(inputs, None).model, y, inputs.nesting)
        cells = completed(inputs, reduced(inputs, fit.coefficients, CELL_WIDTH, {}), {})
        estimates, replicates = logistic_estimates(
            model,
            fit,
            y,
            sampled,
            cells,
            predictor=options.predictor,
            rng=context.rng(),
            replicates=0 if context.point_only else options.replicates,
            weights=None if options.benchmark == "none" else inputs.weights,
            clustering=clustering,
            census_inflation=inputs.nesting.census_inflation(clustering),
            progress=context.part(position, len(outcomes)),
        )
        summary, prediction = model.summary(fit, y, sampled), Prediction(estimates.reshape(1, -1), replicates)
        remarks = fit_notices(summary)
        for indicator in served:
            remarks += add_prediction(
                output, data.named, prediction, [indicator], cells.codes, cells.codes.isin(sampled)
            )
        names, steps = [indicator.name for indicator in served], UnitSteps(selection=path)
        output.models.append(
            ModelReport(indicators=names, summary=summary, choices={}, notices=remarks, unit_steps=steps)
        )
        if position == 0:
            output.notices.extend(clustering_notices(clustering.design_effect) if clustering else [])
            output.notices.extend(coverage_notices(inputs, float(cells.people.sum())))


LOGISTIC = Method(
    name="logistic",
    family=Family.OTHER,
    short_name="logistic",
    title=msg("Logistic mixed model"),
    summary=msg("Models each person's chance of a yes, such as being poor, and predicts it across the census."),
    in_plain_words=msg(
        "The survey shows how a person's chance goes with things that the census also records. That is applied to "
        "everyone in the census, and corrected by what the survey found in each area."
    ),
    options=LogisticOptions,
    run=_run,
    obstacle=_obstacle,
    check=_check,
    columns=lambda data: unit_columns(data) | leave_out_choices(data),
    suggest=suggest_unit_covariates,
    has_first_look=True,
    predicts_across_census=True,
    census_rank=2,
    data_options=("leave_out",),
)
