"""Running any estimator that models income and predicts it across the census."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd

from sae_core.diagnostics.dependence import dependence_notices
from sae_core.diagnostics.informative import informative_design, informative_notices
from sae_core.language import Message, msg
from sae_core.modelling.bootstrap import no_progress
from sae_core.modelling.summary import ModelSummary
from sae_core.problems import InputError, Notice, without_repeats
from sae_core.study.inputs.comparability import compare_covariates, comparison_notices
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import unknown_level
from sae_core.study.methods.base import MethodOutput, ModelReport, RunContext, UnitSteps
from sae_core.study.methods.output_tables import fit_notices, model_table
from sae_core.study.methods.unit.census import can_keep_sample, completed, coverage_notices, linked, reduced, with_kept
from sae_core.study.methods.unit.inputs import UnitInputs, unit_inputs
from sae_core.study.methods.unit.options import IncomeOptions, UnitOptions
from sae_core.study.methods.unit.response import Response, responses, serves
from sae_core.study.methods.unit.results import add_prediction, merged, predicted_areas
from sae_core.study.methods.unit.selection import chosen_transformations, fit_cache, of_units, selected, with_candidates
from sae_core.survey.indicators import Indicator, is_yes_no
from sae_core.unit_level.census_predictor import CensusPredictor
from sae_core.unit_level.empirical_best import CELLS_PER_SD, EbProblem
from sae_core.unit_level.fitting import TransformationName, make_transformation
from sae_core.unit_level.mixed_predictor import predictor_of
from sae_core.unit_level.quantities import Quantity
from sae_core.unit_level.random_effects import Conditional
from sae_core.unit_level.transformation_choice import Trial
from sae_core.unit_level.transformations import OrderedQuantile


@dataclass(frozen=True, eq=False)
class _Plan:
    """One fit, and what it serves."""

    response: Response
    options: IncomeOptions
    transformation: TransformationName
    quantities: list[Quantity]
    trials: dict[str, list[Trial]]


def needs_census(data: StudyData) -> Message | None:
    if data.spec.target and data.spec.target.categories:
        return msg("It needs a number or a yes or no as its target, not categories.")
    if data.group is not None and data.spec.census and data.spec.target and data.census is None:
        return msg("The census has no column “{column}”, which the groups need. Add it.", column=data.spec.target.by)
    if data.survey is None or data.census is None:
        return msg("It needs a survey and a census that share some covariates.")
    return None


def needs_income(data: StudyData) -> Message | None:
    if obstacle := needs_census(data):
        return obstacle
    if data.survey and is_yes_no(data.survey.target[data.survey.in_scope]):
        return msg("It needs an amount such as income as its target, not a yes or no.")
    if not any(map(serves, data.indicators)):
        return msg("It estimates indicators of income, and the study has only a ratio.")
    return None


def census_notices(data: StudyData, options: UnitOptions) -> list[Notice]:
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
    found, notices = responses(data, options.shift)
    notices += options.notices(data)
    options = with_candidates(data, options)
    for name, only in {"": None, **_territories(data, options)}.items():
        with _naming(name):
            inputs = unit_inputs(data, options, context=options.context, only=only)
            notices += [] if name else inputs.notices
            if options.selection != "none":  # it passes over candidates that would stop a fit
                break
            model = fit_cache(inputs, options.scale_column).model
            for response in (each for each in found if not each.is_linear):
                income = of_units(inputs, response.values)
                if any(options.choice("transformation", each.indicator) == "log" for each in response.quantities):
                    make_transformation("log", income, model, shift=options.shift)
    return notices + census_notices(data, options)


def run(data: StudyData, options: IncomeOptions, context: RunContext) -> MethodOutput:
    found, notices = responses(data, options.shift)
    options, path = selected(data, options, selection_scores(found[0], options), binary=False)
    inputs = unit_inputs(data, options, context=options.context)
    notices += inputs.notices + options.notices(data) + (census_notices(data, options) if context.checked else [])
    plans = []
    for response in found:
        served, trials = chosen_transformations(inputs, response, options, context.progress)
        for transformation, quantities in served.items():
            plans += [
                _Plan(response, own, transformation, part, trials) for own, part in _by_options(options, quantities)
            ]

    if territories := _territories(data, options):
        parts = {}
        for position, (name, only) in enumerate(territories.items()):
            own = replace(context, name=f"{context.name} {name}", progress=context.part(position, len(territories)))
            with _naming(name):
                parts[name] = _territory(
                    data, unit_inputs(data, options, context=options.context, only=only), options, plans, own
                )
        output = merged(parts)
    else:
        output = _territory(data, inputs, options, plans, context)

    def steps(plan: _Plan) -> UnitSteps:
        models, income = fit_cache(inputs, options.scale_column), of_units(inputs, plan.response.values)
        return UnitSteps(
            selection=path, residual_quantiles=cache(partial(models.residual_quantiles, income, options.shift))
        )

    models = [replace(model, unit_steps=steps(plan)) for model, plan in zip(output.models, plans, strict=True)]
    settled = options.settled({name: model.choices for model in models for name in model.indicators})
    if not any(plan.transformation == "log" for plan in plans) and options.shift:
        settled = settled.model_copy(update={"shift": 0.0})
    notices = without_repeats(notices + output.notices)
    return replace(output, models=models, notices=notices, settled=settled, own_levels=options.own_levels)


def _by_options(options: IncomeOptions, quantities: list[Quantity]) -> Iterator[tuple[IncomeOptions, list[Quantity]]]:
    wanted = [options.for_indicator(quantity.indicator) for quantity in quantities]
    for own in (each for position, each in enumerate(wanted) if each not in wanted[:position]):
        yield own, [quantity for quantity, theirs in zip(quantities, wanted, strict=True) if theirs == own]


def selection_scores(response: Response, options: IncomeOptions) -> np.ndarray:
    """What covariates are selected on. Normal scores stand in for a transformation that depends on them."""
    values = response.values
    if options.selection == "none" or options.transformation == "none":
        return values
    if options.transformation == "log" and np.nanmin(values) + options.shift > 0:
        return np.log(values + options.shift)
    return OrderedQuantile(np.sort(values[np.isfinite(values)])).forward(values)


def _territories(data: StudyData, options: IncomeOptions) -> dict[str, pd.Index]:
    if options.separate_fits == "none":
        return {}
    units = data.units(options.separate_fits)
    if units.isna().all():
        raise InputError(unknown_level(options.separate_fits))
    assert data.census
    wanted = units[units.index.isin(data.census.people.index) & units.index.isin(data.sampled)].dropna().unique()
    return {str(name): units.index[units == name] for name in wanted}


@contextmanager
def _naming(territory: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise error.within(territory) if territory else error from None


def _territory(
    data: StudyData, inputs: UnitInputs, options: IncomeOptions, plans: Sequence[_Plan], context: RunContext
) -> MethodOutput:
    output, people = MethodOutput(tables={}, settled=options), pd.Series()
    larger: dict[str, Callable[[str], dict[str, pd.DataFrame]]] = {}
    replicates = 0 if context.point_only else options.replicates
    for position, plan in enumerate(plans):
        problem, notices = _problem(data, inputs, plan)
        population, structure = problem.population, problem.structure
        people = pd.Series(population.people, index=population.cells.codes)
        summary, remarks = _described(inputs, options, problem, influence=context.checked)
        if position == 0:
            output.notices.extend(notices + coverage_notices(inputs, float(people.sum())) + remarks)
        found = options.predict(problem, context.rng(), replicates, context.part(position, len(plans)))
        indicators = [quantity.indicator for quantity in population.quantities]
        in_sample = people.index.isin(structure.sampled) & options.learns_effects
        remarks = fit_notices(summary) + add_prediction(output, data, found, indicators, people, in_sample)
        if plan.transformation == "ordered_quantile" and any(each.kind in ("mean", "total") for each in indicators):
            text = msg(
                "Under the ordered quantile, means and totals rest on the sample's few highest incomes, and their "
                "MSE leaves out what lies beyond those. Compare them with another transformation."
            )
            remarks.append(Notice("ordered_quantile_mean", text))
        names = [quantity.name for quantity in plan.quantities]
        output.models.append(
            ModelReport(
                indicators=names,
                summary=summary,
                choices={"transformation": plan.transformation, **structure.choices},
                details={**problem.fit.transformation.parameters, **structure.details},
                trials={name: plan.trials[name] for name in names if name in plan.trials},
                notices=remarks,
            )
        )
        at_level = cache(partial(_at_level, data, options, problem, context, replicates))
        larger |= {quantity.name: at_level for quantity in population.others}
    return replace(output, population=people, unsummable_at_level=partial(_picked, larger))


def _problem(data: StudyData, inputs: UnitInputs, plan: _Plan) -> tuple[EbProblem, list[Notice]]:
    options, income = plan.options, of_units(inputs, plan.response.values)
    fit = fit_cache(inputs, options.scale_column).fit(income, plan.transformation, options.shift)
    structure, model = options.structure(data, inputs, fit), fit.model
    fitted, keeps = structure.conditional(inputs.area_frame.index), options.keeps_sample and can_keep_sample(data)
    lines = {label: line[inputs.first_rows] for label, line in plan.response.lines.items()}
    link = linked(inputs) if keeps else None

    def population(group: Conditional) -> CensusPredictor:
        width = float(np.sqrt(group.sigma2_e[0] * np.median(model.scale))) / CELLS_PER_SD
        coefficients, census_lines = model.basis @ group.beta[0], plan.response.census_lines
        cells = reduced(inputs, coefficients, width, census_lines, scale=options.scale_column, without=link)
        if not keeps:
            return CensusPredictor(completed(inputs, cells, lines, model.scale), model.basis, plan.quantities)
        cells, kept = with_kept(inputs, cells, link, lines, model.scale)
        return CensusPredictor(cells, model.basis, plan.quantities, kept)

    problem = EbProblem(
        fit=fit,
        structure=structure,
        population=predictor_of([population(group) for group in fitted.groups]),
        income=income,
        weights=None if options.benchmark == "none" else inputs.weights,
        lines=lines,
    )
    return problem, link.notices if link else []


def _described(
    inputs: UnitInputs, options: IncomeOptions, problem: EbProblem, *, influence: bool
) -> tuple[ModelSummary, list[Notice]]:
    fit, summary = problem.fit, problem.structure.summary(influence=influence)
    residuals = fit.model.residuals(fit.fits, fit.y)
    shift, p_value = informative_design(fit.model.x, residuals, inputs.area, inputs.weights / inputs.sizes)
    notices = [] if options.uses_weights else informative_notices(shift, p_value)
    if not options.allows_for_clusters:
        notices += dependence_notices(problem.income, residuals, inputs.area, inputs.psu)
    p_value = summary.measures.get("informative_p_value", p_value)  # a model of the weights has its own test
    return replace(summary, measures={**summary.measures, "informative_p_value": p_value}), notices


def _at_level(
    data: StudyData, options: IncomeOptions, problem: EbProblem, context: RunContext, replicates: int, level: str
) -> dict[str, pd.DataFrame]:
    """Indicators that do not add up are simulated anew for the larger areas, under the same replicates."""
    areas = problem.population
    owner, units = pd.factorize(data.units(level).reindex(areas.cells.codes), sort=True)
    population = areas.gathered(owner)
    found = options.predict(
        replace(problem, population=population, weights=None), context.rng(), replicates, no_progress
    )
    in_sample = (
        np.isin(np.arange(len(units)), owner[areas.cells.codes.isin(problem.structure.sampled)])
        & options.learns_effects
    )
    return {
        quantity.name: model_table(predicted_areas(found, column, quantity.indicator, pd.Index(units), in_sample))
        for column, quantity in enumerate(population.quantities)
    }


def _picked(
    tables: dict[str, Callable[[str], dict[str, pd.DataFrame]]], indicator: Indicator, level: str
) -> pd.DataFrame:
    return tables[indicator.name](level)[indicator.name]
