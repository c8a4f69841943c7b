"""Census EB, as a study runs it. Its relatives go through the same stages with other options.

    T(y_di) = x_di'β + u_d + e_di,   u_d ~ N(0, σu²),  e_di ~ N(0, σe²)      person or household i of area d
    EB_d = Σ_i E[h(y_di) | sample] / N_d                                      over the area's census units

T is a transformation of income y, h is the indicator's value for one person, and x is (units, coefficients).
Given the sample, u_d is normal with mean γ_d (mean residual of d), where γ_d = σu² / (σu² + σe² / n_d).

References
----------
Molina and Rao (2010), Canadian Journal of Statistics 38, 369-385; Molina (2019), V.D.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd

from sae_core.diagnostics.dependence import clustering_notices
from sae_core.diagnostics.informative import informative_design, informative_notices
from sae_core.language import msg
from sae_core.modelling.bootstrap import no_progress
from sae_core.modelling.summary import ModelSummary
from sae_core.problems import Notice, without_repeats
from sae_core.study.inputs.covariates import variance_columns
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.suggestions import suggest_unit_covariates
from sae_core.study.methods.base import MOLINA, Family, Method, MethodOutput, ModelReport, RunContext, UnitSteps
from sae_core.study.methods.leave_out import leave_out_choices
from sae_core.study.methods.output_tables import fit_notices, model_table
from sae_core.study.methods.unit.census import can_keep_sample, completed, coverage_notices, linked, reduced, with_kept
from sae_core.study.methods.unit.checks import check, needs_income
from sae_core.study.methods.unit.inputs import UnitInputs
from sae_core.study.methods.unit.options import CensusEbOptions, IncomeOptions
from sae_core.study.methods.unit.preparation import EbInputs, ModelPlan, prepare
from sae_core.study.methods.unit.results import add_prediction, predicted_areas
from sae_core.study.methods.unit.selection import fit_cache, of_units
from sae_core.study.methods.unit.territories import merged, naming
from sae_core.survey.indicators import Indicator
from sae_core.unit_level.census_predictor import CensusPredictor
from sae_core.unit_level.empirical_best import CELLS_PER_SD, EbProblem, Prediction
from sae_core.unit_level.mixed_predictor import predictor_of
from sae_core.unit_level.random_effects import Conditional


def run(data: StudyData, options: IncomeOptions, context: RunContext) -> MethodOutput:
    """Estimate every indicator by EB, in five stages: inputs, fit, prediction, errors and tables."""
    inputs = prepare(data, options, context)
    if not inputs.territories:
        return _settled(inputs, _estimate(inputs.whole, inputs.options, inputs.plans, context))
    outputs = {}
    for position, (name, territory) in enumerate(inputs.territories.items()):
        progress = context.part(position, len(inputs.territories))
        with naming(name):
            within = replace(context, name=f"{context.name} {name}", progress=progress)
            outputs[name] = _estimate(territory, inputs.options, inputs.plans, within)
    return _settled(inputs, merged(outputs))


def _estimate(
    inputs: UnitInputs, options: IncomeOptions, plans: Sequence[ModelPlan], context: RunContext
) -> MethodOutput:
    """Take each planned model through its fit, its prediction with bootstrap errors, and its tables."""
    output = MethodOutput(tables={}, settled=options)
    larger: dict[str, Callable[[str], dict[str, pd.DataFrame]]] = {}
    replicates = 0 if context.point_only else options.replicates
    for position, plan in enumerate(plans):
        fitted = _fit(inputs, plan, influence=context.checked)
        prediction = options.predict(fitted.problem, context.rng(), replicates, context.part(position, len(plans)))
        _add_tables(output, fitted, prediction)
        if position == 0:
            output.notices[:0] = fitted.notices
        at_level = cache(partial(_at_level, inputs.larger_areas, options, fitted.problem, context, replicates))
        larger |= {quantity.name: at_level for quantity in fitted.problem.population.others}
    return replace(output, unsummable_at_level=partial(_picked, larger))


@dataclass(frozen=True, kw_only=True, eq=False)
class _FittedModel:
    """A nested-error model fitted to the sample, with the census reduced to cells under its coefficients."""

    inputs: UnitInputs
    plan: ModelPlan
    problem: EbProblem
    people: pd.Series  # in each area's cells
    summary: ModelSummary
    notices: list[Notice]  # on the sample and the census, and so alike for every plan


def _fit(inputs: UnitInputs, plan: ModelPlan, *, influence: bool) -> _FittedModel:
    options, income = plan.options, of_units(inputs, plan.response.values)
    fit = fit_cache(inputs, options.scale_column).fit(income, plan.transformation, options.shift)
    effects, model = options.random_effects(inputs, fit), fit.model
    keeps = options.keeps_sample and can_keep_sample(inputs.survey.spec, inputs.census.spec)
    conditional = effects.conditional(inputs.area_frame.index)
    lines = {label: line[inputs.first_rows] for label, line in plan.response.lines.items()}
    link = linked(inputs) if keeps else None

    def predictor(group: Conditional) -> CensusPredictor:
        width = float(np.sqrt(group.sigma2_e[0] * np.median(model.scale))) / CELLS_PER_SD
        coefficients, census_lines = model.basis @ group.beta[0], plan.response.census_lines
        cells = reduced(inputs, coefficients, width, census_lines, scale=options.scale_column, without=link)
        if not keeps:
            return CensusPredictor(completed(inputs, cells, lines, model.scale), model.basis, plan.quantities)
        cells, kept = with_kept(inputs, cells, link, lines, model.scale)
        return CensusPredictor(cells, model.basis, plan.quantities, kept)

    census = predictor_of([predictor(group) for group in conditional.groups])
    weights = None if options.benchmark == "none" else inputs.weights
    problem = EbProblem(
        fit=fit,
        structure=effects,
        population=census,
        income=income,
        weights=weights,
        lines=lines,
        nesting=inputs.nesting,
    )
    people = pd.Series(census.people, index=census.cells.codes)
    summary, of_design = _diagnosed(inputs, options, problem, influence=influence)
    notices = (link.notices if link else []) + coverage_notices(inputs, float(people.sum())) + of_design
    return _FittedModel(inputs=inputs, plan=plan, problem=problem, people=people, summary=summary, notices=notices)


def _diagnosed(
    inputs: UnitInputs, options: IncomeOptions, problem: EbProblem, *, influence: bool
) -> tuple[ModelSummary, list[Notice]]:
    """Summarise the fit, and test its residuals for the weights and clusters that the fit ignores."""
    fit, summary = problem.fit, problem.structure.summary(influence=influence)
    residuals = fit.model.residuals(fit.fits, fit.y)
    shift, p_value = informative_design(fit.model.x, residuals, inputs.area, inputs.weights / inputs.sizes)
    notices = [] if options.uses_weights else informative_notices(shift, p_value)
    if influence and options.learns_effects and problem.clustering:
        notices += clustering_notices(problem.clustering.design_effect)
    p_value = summary.measures.get("informative_p_value", p_value)  # a model of the weights has its own test
    return replace(summary, measures={**summary.measures, "informative_p_value": p_value}), notices


def _add_tables(output: MethodOutput, fitted: _FittedModel, prediction: Prediction) -> None:
    """Add the tables, joint errors and report of the indicators that one fit serves."""
    plan, problem, people = fitted.plan, fitted.problem, fitted.people
    indicators = [quantity.indicator for quantity in problem.population.quantities]
    in_sample = people.index.isin(problem.structure.sampled) & plan.options.learns_effects
    notices = fit_notices(fitted.summary)
    notices += add_prediction(output, fitted.inputs.named, prediction, indicators, people.index, in_sample)
    if plan.transformation == "ordered_quantile" and any(each.kind == "mean" for each in indicators):
        text = msg(
            "Under the ordered quantile, means and totals rest on the sample's few highest incomes, and their "
            "MSE leaves out what lies beyond those. Compare them with another transformation."
        )
        notices.append(Notice("ordered_quantile_mean", text))
    names = [quantity.name for quantity in plan.quantities]
    output.models.append(
        ModelReport(
            indicators=names,
            summary=fitted.summary,
            choices={"transformation": plan.transformation, **problem.structure.choices},
            details={**problem.fit.transformation.parameters, **problem.structure.details},
            trials={name: plan.trials[name] for name in names if name in plan.trials},
            notices=notices,
        )
    )


def _settled(inputs: EbInputs, output: MethodOutput) -> MethodOutput:
    """Record how the models were chosen, and what `auto` chose, so that a saved study gives the same numbers."""
    options = inputs.options

    def steps(plan: ModelPlan) -> UnitSteps:
        fits, income = fit_cache(inputs.whole, options.scale_column), of_units(inputs.whole, plan.response.values)
        quantiles = cache(partial(fits.residual_quantiles, income, options.shift))
        return UnitSteps(selection=inputs.selection_path, residual_quantiles=quantiles)

    models = [replace(model, unit_steps=steps(plan)) for model, plan in zip(output.models, inputs.plans, strict=True)]
    settled = options.settled({name: model.choices for model in models for name in model.indicators})
    if not any(plan.transformation == "log" for plan in inputs.plans) and options.shift:
        settled = settled.model_copy(update={"shift": 0.0})
    notices = without_repeats(inputs.notices + output.notices)
    return replace(output, models=models, notices=notices, settled=settled, own_levels=options.own_levels)


def _at_level(
    larger_areas: Callable[[str], pd.Series],
    options: IncomeOptions,
    problem: EbProblem,
    context: RunContext,
    replicates: int,
    level: str,
) -> dict[str, pd.DataFrame]:
    """Simulate the indicators that do not add up anew for the larger areas, under the same replicates."""
    codes = problem.population.cells.codes
    owner, units = pd.factorize(larger_areas(level).reindex(codes), sort=True)
    gathered = problem.population.gathered(owner)
    prediction = options.predict(
        replace(problem, population=gathered, weights=None), context.rng(), replicates, no_progress
    )
    in_sample = np.isin(np.arange(len(units)), owner[codes.isin(problem.structure.sampled)]) & options.learns_effects
    return {
        quantity.name: model_table(predicted_areas(prediction, column, quantity.indicator, pd.Index(units), in_sample))
        for column, quantity in enumerate(gathered.quantities)
    }


def _picked(
    tables: dict[str, Callable[[str], dict[str, pd.DataFrame]]], indicator: Indicator, level: str
) -> pd.DataFrame:
    return tables[indicator.name](level)[indicator.name]


_MOLINA_RAO = "Molina, I. and Rao, J. N. K. (2010). Canadian Journal of Statistics 38, 369-385."


# The entry that Census EB and its relatives share.
member = partial(
    Method,
    family=Family.CENSUS,
    in_plain_words=msg(
        "The survey shows how income goes with things that the census also records. That is applied to everyone in the "
        "census, and corrected by what the survey found in each area."
    ),
    references=(MOLINA, _MOLINA_RAO),
    run=run,
    obstacle=needs_income,
    check=check,
    columns=lambda data: variance_columns(data) | leave_out_choices(data),
    suggest=suggest_unit_covariates,
    has_first_look=True,
    predicts_across_census=True,
    data_options=("heteroscedasticity", "leave_out", "shift"),
)


CENSUS_EB = member(
    name="census_eb",
    short_name="eb",
    title=msg("Census EB"),
    summary=msg("Models each person's income and predicts it across the census. It is precise if the model holds."),
    options=CensusEbOptions,
    is_main=True,
    census_rank=1,
    suits_mixture=True,
)
