"""The combined estimator, as a study runs it: the average of a unit-level model and a model-assisted area model.

The mathematics is in `sae_core/combination`. The estimator was derived for this product from the two models that it
averages, and has no paper of its own.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from sae_core.combination.average import UNIT_WEIGHT, Average
from sae_core.combination.shrinkage import FEWEST_AREAS, require_areas
from sae_core.language import Message, msg
from sae_core.modelling.summary import ModelSummary, coefficient_table
from sae_core.problems import Notice, without_repeats
from sae_core.study.inputs.covariates import area_columns, unit_columns
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.base import (
    MOLINA,
    Family,
    JointErrors,
    Method,
    MethodOutput,
    ModelParts,
    ModelReport,
    RunContext,
    served_indicators,
)
from sae_core.study.methods.combined.fitting import (
    FittedParts,
    UnitModel,
    fit_among_the_poor,
    fit_area_model,
    fit_both,
    fit_ready_made,
    fit_unit_model,
    response_of,
)
from sae_core.study.methods.combined.inputs import CombinedInputs, CombinedOptions, prepare, with_covariates
from sae_core.study.methods.leave_out import leave_out_choices
from sae_core.study.methods.output_tables import fit_notices, model_table, psu_notices, too_few_poor
from sae_core.study.methods.unit.checks import needs_census
from sae_core.study.methods.unit.results import varying
from sae_core.survey.indicators import Indicator


def run(data: StudyData, options: CombinedOptions, context: RunContext) -> MethodOutput:
    """Estimate every indicator that is a mean, in four stages: inputs, the parts' fits, their average, and tables."""
    indicators, notices = _served(data)
    inputs = prepare(data, options, checked=context.checked)
    output = MethodOutput(tables={}, settled=inputs.options, notices=notices + inputs.notices)
    values = data.survey.values if data.survey else lambda each: data.direct(each)["estimate"].to_numpy()
    unit_models: dict[bytes, UnitModel] = {}
    for position, indicator in enumerate(varying(indicators, values, output)):
        context.progress(position / len(indicators))
        direct = data.direct(indicator)
        output.notices.extend(psu_notices(direct) if inputs.survey else [])
        if inputs.survey and indicator.divided_by:
            if (among_poor := fit_among_the_poor(inputs, indicator)) is None:
                output.notices.append(too_few_poor(indicator))
                continue
            parts = among_poor
        elif inputs.units:
            response = response_of(inputs, indicator)
            if (key := response.tobytes()) not in unit_models:
                unit_models[key] = fit_unit_model(inputs, response)
                output.notices.extend(unit_models[key].notices)
            parts = fit_both(unit_models[key], indicator)
        else:
            parts = fit_area_model(inputs, indicator) if inputs.survey else fit_ready_made(inputs, indicator, direct)
        _add_tables(output, inputs, parts, indicator, direct["estimate"], context)
    return replace(output, notices=without_repeats(output.notices))


def _add_tables(
    output: MethodOutput,
    inputs: CombinedInputs,
    parts: FittedParts,
    indicator: Indicator,
    direct: pd.Series,
    context: RunContext,
) -> None:
    """Average the parts, and add the indicator's table, joint errors and report."""
    average, codes = Average(parts.area, parts.unit), parts.codes
    lower, upper = average.interval(indicator.bounds)
    estimate = np.clip(average.estimate, *indicator.bounds)
    columns = {"estimate": estimate, "mse": average.mse, "lower": lower, "upper": upper, "in_sample": parts.sampled}
    output.tables[indicator.name] = model_table(pd.DataFrame(columns, index=codes))
    observed = direct.reindex(codes).to_numpy(float)
    draws = cache(lambda: average.draws(observed, context.rng()))
    output.joint[indicator.name] = JointErrors(draws, gives_mse=True, interval=parts.link.interval)

    summary, of_parts = parts.area.posterior.summary(codes), None
    notices = fit_notices(summary)
    if parts.unit and parts.unit_model:
        estimates = pd.DataFrame({"unit": parts.unit.estimate, "area": parts.area.estimate}, index=codes)
        estimates["margin"] = sum(part.upper - part.lower for part in (parts.unit, parts.area)) / 4
        of_parts = ModelParts(unit=_unit_summary(parts), estimates=estimates)
    if len(parts.unused):
        text = msg(
            "{indicator}: the direct estimates of some areas ({count}) have no usable variance, so those areas get "
            "synthetic estimates: {areas}. Give each area's sample size to keep them.",
            indicator=indicator.title,
            count=len(parts.unused),
            areas=inputs.named(parts.unused),
        )
        notices.append(Notice("ready_made_not_used", text))
    details = {"link": parts.link.name, "unit_weight": UNIT_WEIGHT if parts.unit else 0.0}
    output.models.append(
        ModelReport(
            indicators=[indicator.name], summary=summary, choices={}, details=details, notices=notices, parts=of_parts
        )
    )


def _unit_summary(parts: FittedParts) -> ModelSummary:
    """Report the unit-level model: its regression within areas, and the smoothing of the areas' mean residuals."""
    assert parts.unit and parts.unit_model and parts.unit_model.inputs.units
    fit, sample, names = parts.unit_model.fit, parts.unit_model.sample, parts.unit_model.inputs.units.names[1:]
    of_areas = parts.unit.posterior.summary(parts.codes)
    slopes = coefficient_table(names, fit.beta, fit.covariance + 1e-300 * np.eye(len(names)), np.eye(len(names)))
    units = None
    if effects := parts.unit_model.effects:
        first = np.unique(sample.household, return_index=True)[1]
        fitted = (fit.fitted + effects.mean[sample.area])[first]
        area = pd.Categorical.from_codes(sample.area[first], parts.codes)
        units = pd.DataFrame({"area": area, "fitted": fitted, "residual": (fit.scores[first] - fitted) / fit.sd})
    return replace(
        of_areas,
        coefficients=pd.concat([slopes, of_areas.coefficients], ignore_index=True),
        sigma2_e=fit.error_variance,
        measures={**of_areas.measures, "rows": len(fit.scores), "sigma2_v": fit.psu_variance},
        units=units,
    )


def serves(data: StudyData, indicator: Indicator) -> bool:
    """Whether the estimator gives this indicator: any mean of the survey's rows or of its poor, or a ready-made one."""
    return data.survey is None or indicator.is_mean_of_rows or indicator.is_multidimensional


def _served(data: StudyData) -> tuple[list[Indicator], list[Notice]]:
    return served_indicators(data, lambda indicator: serves(data, indicator))


def _obstacle(data: StudyData) -> Message | None:
    if not (data.areas or data.census):
        return msg("It needs an areas table or a census with covariates.")
    if len(data.sample) < FEWEST_AREAS:
        return msg("It needs at least {count} sampled areas.", count=FEWEST_AREAS)
    if not any(serves(data, indicator) for indicator in data.indicators):
        return msg("It estimates rates, gaps, means and counts, and the study has none of those.")
    return None


def _check(data: StudyData, options: CombinedOptions) -> list[Notice]:
    inputs = prepare(data, options)
    require_areas(int(inputs.codes.difference(inputs.left_out).isin(data.sample.index).sum()))
    return _served(data)[1] + inputs.notices


def _columns(data: StudyData) -> dict[str, list[str]]:
    return (area_columns(data) if needs_census(data) else unit_columns(data)) | leave_out_choices(data)


def _covariates_used(data: StudyData, options: CombinedOptions) -> list[str]:
    listed = with_covariates(data, options)
    return listed.covariates + listed.factors


COMBINED = Method(
    name="combined",
    short_name="combined",
    family=Family.CENSUS,
    title=msg("Combined"),
    summary=msg(
        "Averages a model of people and a model of areas, and needs no choice of covariates. On real populations it is "
        "the most accurate, and its intervals hold best."
    ),
    in_plain_words=msg(
        "Each figure blends what the survey found in the area with what is usual for areas and people like its own. "
        "The fewer people were interviewed there, the more it leans on that."
    ),
    references=(
        MOLINA,
        "You, Y. and Rao, J. N. K. (2002). Canadian Journal of Statistics 30, 3-15.",
        "The average of the two models was derived for SAE Atlas, and has no paper of its own.",
    ),
    options=CombinedOptions,
    run=run,
    obstacle=_obstacle,
    check=_check,
    columns=_columns,
    covariates_used=_covariates_used,
    is_main=True,
    predicts_across_census=True,
    data_options=("leave_out",),
)
