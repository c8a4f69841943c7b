"""What a unit-level model needs of the data, and what can be said before it is fitted."""

from sae_core.language import Message, msg
from sae_core.problems import Notice
from sae_core.study.inputs.comparability import compare_covariates, comparison_notices
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.unit.inputs import unit_inputs
from sae_core.study.methods.unit.options import IncomeOptions, UnitOptions
from sae_core.study.methods.unit.response import responses, serves
from sae_core.study.methods.unit.selection import fit_cache, of_units, with_candidates
from sae_core.study.methods.unit.territories import naming, territories_of
from sae_core.survey.indicators import is_yes_no
from sae_core.unit_level.fitting import make_transformation


def needs_census(data: StudyData) -> Message | None:
    """Say why no model of people can run on these data, if so."""
    if data.spec.target and data.spec.target.categories:
        return msg("It needs a number or a yes or no as its target, not categories.")
    if data.group is not None and data.spec.census and data.spec.target and data.census is None:
        if len(columns := data.spec.target.group_columns) > 1:
            return msg("The groups need all of these columns in the census: {columns}. Add them.", columns=columns)
        return msg("The census has no column “{column}”, which the groups need. Add it.", column=columns[0])
    if data.survey is None or data.census is None:
        return msg("It needs a survey and a census that share some covariates.")
    return None


def needs_income(data: StudyData) -> Message | None:
    """Say why no model of income can run on these data, if so."""
    if obstacle := needs_census(data):
        return obstacle
    if all(indicator.is_multidimensional for indicator in data.indicators):
        return msg("It estimates indicators of income, and the study has only a multidimensional index.")
    if data.survey and is_yes_no(data.survey.target[data.survey.in_scope]):
        return msg("It needs an amount such as income as its target, not a yes or no.")
    if not any(map(serves, data.indicators)):
        return msg("It estimates indicators of income, and the study has only a ratio.")
    return None


def census_notices(data: StudyData, options: UnitOptions) -> list[Notice]:
    """Compare the survey with the census, in their covariates and in what a row is."""
    survey, census = data.spec.survey, data.spec.census
    assert survey and census
    notices = comparison_notices(compare_covariates(data, options.covariates, options.factors))
    if survey.size and not census.size:
        text = msg(
            "The survey's rows are households with a size, and the census has no size. If its rows are households "
            "too, choose its size column: otherwise the estimates count households, not people."
        )
        notices.insert(0, Notice("census_without_size", text))
    return notices


def check(data: StudyData, options: IncomeOptions) -> list[Notice]:
    """Find, without fitting, what would stop an income model or be left out of it."""
    modelled, notices = responses(data, options.shift)
    notices += options.notices(data)
    options = with_candidates(data, options)
    for name, only in {"": None, **territories_of(data, options)}.items():
        with naming(name):
            inputs = unit_inputs(data, options, context=options.context, only=only)
            notices += [] if name else inputs.notices
            if options.selection != "none":  # it passes over candidates that would stop a fit
                break
            model = fit_cache(inputs, options.scale_column).model
            for response in (each for each in modelled if not each.is_linear):
                income = of_units(inputs, response.values)
                if any(options.choice("transformation", each.indicator) == "log" for each in response.quantities):
                    make_transformation("log", income, model, shift=options.shift)
    return notices + census_notices(data, options)
