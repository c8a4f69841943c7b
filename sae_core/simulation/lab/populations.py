"""The lab's populations: a census that has the target, one generated from the user's model, or a built-in one."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sae_core.language import Message, msg
from sae_core.modelling.design_matrix import design_matrix
from sae_core.problems import InputError, Notice
from sae_core.simulation.countries import COUNTRIES
from sae_core.simulation.examples import write_example
from sae_core.simulation.lab.census_units import census_units, columns_of, named_columns, with_clusters
from sae_core.simulation.lab.world import AREA, CLUSTER, LINE, World
from sae_core.simulation.poverty_examples import write_census_with_incomes
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.inputs.suggestions import suggest_unit_covariates
from sae_core.study.methods import METHODS
from sae_core.study.methods.base import EstimatorOptions
from sae_core.study.methods.unit.checks import needs_income
from sae_core.study.methods.unit.inputs import unit_inputs
from sae_core.study.methods.unit.options import CensusEbOptions, IncomeOptions
from sae_core.study.methods.unit.poverty_lines import CensusLine, census_line
from sae_core.study.methods.unit.preparation import selection_scores
from sae_core.study.methods.unit.response import responses
from sae_core.study.methods.unit.selection import chosen_transformations, fit_cache, of_units, selected
from sae_core.study.methods.unit.variants import has_clusters
from sae_core.study.schema import Study
from sae_core.study.spec.sections import TargetSpec
from sae_core.tables.census import Expression
from sae_core.tables.labels import category
from sae_core.tables.steps import Preparation
from sae_core.unit_level.random_effects import OneFold, WithClusters

FAVOURS_ITS_MODEL = msg(
    "This population was generated from a model, so it favours the estimators that assume that model. It shows what "
    "they can do at best, not that the model is true."
)


def population_obstacles(study: Study, data: StudyData) -> dict[str, Message | None]:
    """For each kind of population, why this study cannot have it. The best comes first among those that it can."""
    target, own = data.spec.target, _own_example(study, data)
    has_target = data.survey and data.census and target and target.column and data.census.census.has(target.column)
    kinds = {
        "census": None if has_target else msg("It needs a census that has the target."),
        "model": needs_income(data),
    }
    return dict.fromkeys([own] if own else []) | kinds | dict.fromkeys(COUNTRIES)


def chosen_population(study: Study, data: StudyData, wanted: str) -> str:
    obstacles = population_obstacles(study, data)
    kind = next(kind for kind, obstacle in obstacles.items() if obstacle is None) if wanted == "auto" else wanted
    if obstacle := obstacles[kind]:
        raise InputError(msg("The lab cannot use that population. {reason} Choose another.", reason=obstacle))
    return kind


def make_world(study: Study, data: StudyData, kind: str, folder: Path, rng: np.random.Generator) -> World:
    if kind in COUNTRIES:
        world = _built_in(study, data, kind, folder, rng)
    else:
        world = (_from_census if kind == "census" else _from_model)(study, data, rng)
    source, named = (
        world.source,
        {text.casefold() for each in world.estimators for text in columns_of(each.model_dump())},
    )
    if by_group := sorted(named & {column for part in source.groups.values() for column in part.group_columns}):
        text = msg(
            "The lab estimates for everyone, and these covariates describe each group: {columns}. Filter the study to "
            "one group, or use covariates of the whole area.",
            columns=by_group,
        )
        raise InputError(text)
    filters = [
        notice for notice in (source.census.notices if source.census else []) if notice.code == "census_not_filtered"
    ]
    return replace(world, notices=[*world.notices, *filters, *_left_out(study, world)])


def _own_example(study: Study, data: StudyData) -> str | None:
    if not (study.settings.simulated and data.spec.map and data.census and data.census.census.has("head_schooling")):
        return None
    return next((name for name, country in COUNTRIES.items() if country.boundaries == data.spec.map.boundaries), None)


def _left_out(study: Study, world: World) -> Iterator[Notice]:
    spec, weights = study.data, study.data.weights
    parts = [
        (msg("groups"), spec.target and spec.target.by),
        (msg("periods"), spec.periods),
        (msg("further poverty lines"), spec.target and len(spec.target.lines) > 1),
        (msg("the multidimensional index"), spec.target and spec.target.index and not world.target.index),
        (msg("adjustments of the weights"), weights.outcome or {weights.calibration, weights.trimming} != {"none"}),
        (msg("given benchmarks"), any(each.benchmark_values or each.benchmark_totals for each in study.estimators)),
    ]
    if names := [title for title, present in parts if present]:
        yield Notice("not_simulated", msg("The lab leaves these parts of the study out: {parts}.", parts=names))


def _built_in(study: Study, data: StudyData, name: str, folder: Path, rng: np.random.Generator) -> World:
    example, notices = write_example(name, folder), [Notice("generated", FAVOURS_ITS_MODEL)]
    write_census_with_incomes(COUNTRIES[name], folder)
    if _own_example(study, data) == name:
        steps = {
            role: {key: getattr(own, key) for key in Preparation.model_fields}
            for role, own in study.data.tables.items()
        }
        tables = {role: own.model_copy(update=steps.get(role)) for role, own in example.data.tables.items()}
        example = replace(study, data=example.data.model_copy(update={**tables, "target": study.data.target}))
    else:
        example = replace(example, estimators=tuple(_transplanted(each, example) for each in study.estimators))
        text = msg("Your estimators run with the built-in population's own target and covariates, not with your data.")
        notices.append(Notice("not_your_data", text))
    world = _from_census(example, load_data(example.data, Sources(folder)), rng)
    return replace(world, notices=notices + world.notices)


def _transplanted(options: EstimatorOptions, example: Study) -> EstimatorOptions:
    """Its own options, with the covariates that the example gives its family."""
    method, fields = METHODS[options.method], type(options).model_fields
    like = example.estimators[2 if method.predicts_across_census else 1]
    reset = ("benchmark_values", "benchmark_totals", *method.data_options)
    update: dict[str, Any] = {key: getattr(like, key) for key in ("covariates", "factors") if key in fields}
    by_indicator = [key for key, value in options if isinstance(value, dict)]
    return options.model_copy(
        update=update | {key: fields[key].default for key in (*reset, *by_indicator) if key in fields}
    )


def _from_census(study: Study, data: StudyData, rng: np.random.Generator) -> World:
    survey, census, goal = data.survey, data.census, data.spec.target
    assert survey and census and goal
    own, first = census.census, goal.line_named(None)
    line = (
        CensusLine(own.number(first))
        if isinstance(first, str) and own.has(first)
        else census_line(data, survey, census, None)
    )
    if line.relative:
        raise InputError(msg("The census needs the poverty line as well as the target. Add that column to it."))
    values = {column: own.number(column) for column in filter(None, (goal.denominator, *goal.deprivations))}
    values[goal.column] = own.text(goal.column) if goal.categories else own.number(goal.column)
    if survey.spec.psu and own.has(survey.spec.psu):
        values[CLUSTER] = own.text(survey.spec.psu)
    columns = named_columns(data, study.estimators)
    units, notices = census_units(data, columns, values | _line_column(line.value), census.people.index, rng)
    if survey.spec.psu and CLUSTER not in units:
        text = msg(
            "The census has no column “{column}”, so rows that follow one another form its clusters.",
            column=survey.spec.psu,
        )
        notices.append(Notice("clusters_by_order", text, "info"))
    units = with_clusters(units, data)
    amount = None if first is None else LINE if isinstance(line.value, Expression) else line.value
    target = goal.model_copy(update={"poverty_line": amount, "by": None})
    return World(
        source=data,
        estimators=study.estimators,
        codes=census.people.index,
        units=units,
        covariates=list(columns),
        target=target,
        notices=notices,
    )


def _line_column(line: Expression | float) -> dict[str, Expression]:
    return {LINE: line} if isinstance(line, Expression) else {}


def _from_model(study: Study, data: StudyData, rng: np.random.Generator) -> World:
    """The first unit-level estimator's covariates and transformation, with clusters where the survey has them."""
    goal = data.spec.target
    assert goal
    options = next((each for each in study.estimators if isinstance(each, IncomeOptions)), None)
    options = options or CensusEbOptions.model_validate(
        {"name": "eb", "method": "census_eb", **suggest_unit_covariates(data)}
    )
    response = responses(data, options.shift)[0][0]
    options = selected(data, options, selection_scores(response, options), binary=False)[0]
    inputs = unit_inputs(data, options, context=options.context)
    name = next(iter(chosen_transformations(inputs, replace(response, quantities=response.quantities[:1]), options)[0]))
    fit = fit_cache(inputs, None).fit(of_units(inputs, response.values), name, options.shift)
    sampled = inputs.sampled.categories
    structure = (
        WithClusters(fit.model, fit.y, sampled, inputs.psu)
        if has_clusters(data)
        else OneFold(fit.model, fit.y, sampled)
    )
    summary, codes, line = structure.summary(), inputs.area_frame.index, response.census_lines[None]

    columns = named_columns(data, [*study.estimators, options])
    units, notices = census_units(data, columns, _line_column(line), codes, rng)
    units = with_clusters(units, data)
    frame = inputs.area_frame.iloc[units[AREA]].reset_index(drop=True)
    for column in {term.column for term in inputs.terms} - set(frame):
        frame[column] = (
            units[column].map({text: category(text) for text in units[column].unique()})
            if column in options.factors
            else units[column].astype(float)
        )
    variances = (summary.sigma2_u, summary.measures.get("sigma2_v", 0.0), summary.sigma2_e)
    y = design_matrix(frame, inputs.terms) @ summary.coefficients["estimate"].to_numpy()
    for variance, member in zip(variances, (units[AREA], units[CLUSTER], units.index), strict=True):
        y += np.sqrt(variance or 0.0) * rng.standard_normal(member.max() + 1)[member]
    kinds = dict.fromkeys(each.indicator.kind for each in response.quantities if each.indicator.line is None)
    target = TargetSpec(
        column=goal.column,
        poverty_line=None if goal.poverty_line is None else LINE if isinstance(line, Expression) else line,
        indicators=list(kinds),
    )
    return World(
        source=data,
        estimators=study.estimators,
        codes=codes,
        units=units.assign(**{goal.column: fit.transformation.inverse(y)}),
        covariates=list(columns),
        target=target,
        notices=[Notice("generated", FAVOURS_ITS_MODEL), *notices],
    )
