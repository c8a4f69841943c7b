"""Counts and totals, each of which is a published rate or mean times the population.

Methods and benchmarking work on values per person. This step follows them, for areas and for larger areas alike.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import special

from sae_core.language import msg
from sae_core.modelling.draws import Draws
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import AREA
from sae_core.study.inputs.larger_survey import total_variances
from sae_core.study.methods import METHODS
from sae_core.study.methods.base import EstimatorOptions, JointErrors, MethodOutput, RunContext
from sae_core.survey.direct import direct_estimates
from sae_core.survey.indicators import Indicator

_Value = TypeVar("_Value")


def derives_totals(data: StudyData, options: EstimatorOptions) -> bool:
    """Whether the study has totals that must follow from this estimator's values per person."""
    sums_weights = METHODS[options.method].sums_weights and options.benchmark == "none"
    return any(data.per_person(each) != each for each in data.indicators) and not (
        sums_weights and data.weights_count_people
    )


def posed(data: StudyData, options: EstimatorOptions) -> tuple[StudyData, EstimatorOptions]:
    """The data and the options as the method gets them: with each total's mean in its place."""
    if not derives_totals(data, options):
        return data, options
    # A choice that is made for a total goes to its mean, unless that has its own.
    update = {
        key: {mean.name: chosen[name] for name, mean in _means(data).items() if name in chosen} | chosen
        for key, chosen in _by_indicator(options).items()
    }
    return data.as_per_person, options.model_copy(update=update)


def total_notices(data: StudyData, options: EstimatorOptions) -> list[Notice]:
    """Say which totals cannot be given, and what to supply. It is a fault if the study has nothing else."""
    if not derives_totals(data, options) or (obstacle := data.headcount.obstacle) is None:
        return []
    totals = [each.title for each in data.indicators if each.is_total]
    text = msg("{indicators} cannot be estimated. {reason} {remedy}", indicators=totals, **obstacle._asdict())
    if len(totals) == len(data.indicators):
        raise InputError(text)
    return [Notice("totals_withheld", text)]


def with_totals(data: StudyData, options: EstimatorOptions, means: MethodOutput, context: RunContext) -> MethodOutput:
    """Turn what a method and its benchmarking gave for `posed` data into the study's own indicators."""
    if not derives_totals(data, options):
        return means
    notices = total_notices(data, options)
    sources = {
        each.name: mean
        for each in data.indicators
        if (mean := data.per_person(each).name) in means.tables and not (each.is_total and notices)
    }

    def renamed(by_mean: Mapping[str, _Value]) -> dict[str, _Value]:
        return {name: by_mean[mean] for name, mean in sources.items() if mean in by_mean}

    output = replace(
        means,
        tables=renamed(means.tables),
        joint=renamed(means.joint),
        remarks=renamed(means.remarks),
        benchmarks=renamed(means.benchmarks),
        second=renamed(means.second),
        models=[
            replace(model, indicators=names, trials=renamed(model.trials))
            for model in means.models
            if (names := [name for name, mean in sources.items() if mean in model.indicators])
        ],
        notices=means.notices + notices,
        settled=_settled(data, means.settled),
        per_person=means,
    )
    for total in (each for each in data.indicators if each.is_total and each.name in sources):
        _scale(data, options, output, total, context)
    return output


def total_table(
    data: StudyData, options: EstimatorOptions, means: MethodOutput, total: Indicator, table: pd.DataFrame, level: str
) -> pd.DataFrame:
    """Multiply a level's `table` of values per person by its populations, and add any error of those."""
    mean = data.per_person(total)
    people = counted_people(data, means, mean, level).reindex(table.index).dropna()
    table = table.loc[people.index]
    estimate, lower, upper = (table[column] * people for column in ("estimate", "lower", "upper"))
    mse = table["mse"] * people**2
    if _is_estimated(data):
        error = _population_error(data, means.tables[mean.name]["estimate"], level).reindex(table.index)
        variance = error["variance"].mask(table.index.isin(_given_totals(data, options, total, mean, level)), 0.0)
        spread = special.stdtrit(error["df"].clip(lower=1), 0.975) * np.sqrt(variance)
        lower = (estimate - np.hypot(estimate - lower, spread)).clip(*total.bounds)
        upper, mse = estimate + np.hypot(upper - estimate, spread), mse + variance
    table = table.drop(columns="log_cv", errors="ignore")  # it judges rates only
    return table.assign(estimate=estimate, mse=mse, lower=lower, upper=upper)


def counted_people(data: StudyData, output: MethodOutput, indicator: Indicator, level: str) -> pd.Series:
    """The people whom each of the level's estimates stands for.

    One that is computed anew stands for its whole unit, and one that is added up for the areas that have an estimate.
    """
    people = data.population
    if level != AREA and (output.at_level is None or indicator.name in output.benchmarks):
        people = people.reindex(output.tables[indicator.name].index)
    return people.groupby(data.units(level)).sum(min_count=1)


def _means(data: StudyData) -> dict[str, Indicator]:
    return {each.name: data.per_person(each) for each in data.indicators if each.is_total}


def _by_indicator(options: EstimatorOptions) -> dict[str, dict[str, object]]:
    """The options that are written as a table, with one choice for each indicator."""
    return {
        key: value
        for key, value in options
        if isinstance(value, dict) and value and all(isinstance(each, str | int) for each in value.values())
    }


def _settled(data: StudyData, options: EstimatorOptions) -> EstimatorOptions:
    """Write the choices under the names of the study's own indicators."""
    means = {each.name: data.per_person(each).name for each in data.indicators}
    update = {
        key: {name: chosen[mean] for name, mean in means.items() if mean in chosen}
        for key, chosen in _by_indicator(options).items()
    }
    return options.model_copy(update=update)


def _scale(
    data: StudyData, options: EstimatorOptions, output: MethodOutput, total: Indicator, context: RunContext
) -> None:
    """Replace the table, errors and benchmarks that a total took from its mean by its own."""
    means, mean, name = output.per_person, data.per_person(total), total.name
    assert means
    table = output.tables[name]
    output.tables[name] = total_table(data, options, means, total, table, AREA)
    if joint := output.joint.get(name):
        output.joint[name] = JointErrors(cache(partial(_draws, data, joint, table["estimate"], context)))
    if (report := output.benchmarks.get(name)) is not None:
        people = counted_people(data, means, mean, options.benchmark).reindex(report.index)
        output.benchmarks[name] = report.assign(before=report["before"] * people, target=report["target"] * people)
    if len(lacking := table.index.difference(output.tables[name].index, sort=False)):
        text = msg(
            "{indicator}: some areas ({count}) have no population, and so no total: {areas}. Give it in a population "
            "column.",
            indicator=total.title,
            count=len(lacking),
            areas=data.named(lacking),
        )
        output.remarks[name] = [*output.remarks.get(name, []), Notice("no_total", text)]


def _draws(data: StudyData, joint: JointErrors, means: pd.Series, context: RunContext) -> Draws:
    people = data.population.reindex(means.index)
    draws = joint.draw().scaled(people.to_numpy(float))
    if not _is_estimated(data):
        return draws
    variance = _population_error(data, means, AREA)["variance"].reindex(people.dropna().index).fillna(0).to_numpy()
    noise = np.sqrt(variance) * context.rng("population").standard_normal(draws.truth.shape)
    return Draws(draws.estimates + noise, draws.truth)


def _is_estimated(data: StudyData) -> bool:
    """Whether the populations have the sampling error of the survey, or of a larger one in the census's place."""
    source = data.headcount.source
    is_sample = data.census is not None and data.census.spec.weight is not None
    return source == "weights" or (is_sample and source in ("census_weights", "census_share"))


def _population_error(data: StudyData, means: pd.Series, level: str) -> pd.DataFrame:
    """The design `variance` and `df` of Σ mean × sum of weights over each unit's areas, with the means held fixed."""
    survey, census = data.survey, data.census
    assert survey
    if census and data.headcount.source != "weights":
        # A group's share of a given population is taken to vary as much as its sum of weights, which is cautious.
        means = (means * data.population / census.people).dropna()
        position, places = pd.factorize(data.units(level).reindex(means.index))
        place, value = (
            census.of_areas(pd.Series(each, means.index)[position >= 0]) for each in (position, means.to_numpy(float))
        )
        found = total_variances(census.census, census.spec, place, value)
        return found.set_axis(places[found.index])
    values = survey.area.map(means.to_dict()).to_numpy(float, na_value=np.nan)
    units = survey.area if level == AREA else data.geography.of_rows(level, survey.area)
    found = direct_estimates(survey.design, values, units, total=True)
    # Several PSUs with no variance mean that the design fixes the sum. A single one says nothing.
    return found.assign(variance=found["variance"].mask(found["variance"].isna() & (found["psus"] > 1), 0.0))


def _given_totals(
    data: StudyData, options: EstimatorOptions, total: Indicator, mean: Indicator, level: str
) -> list[str]:
    """The level's units whose total is given, and so has no error whatever their population."""
    if data.group is not None or level not in (options.benchmark, options.benchmark_also):
        return []
    values, totals = options.benchmark_values, options.benchmark_totals
    return [*values.get(total.name, {}), *totals.get(total.name, {}), *totals.get(mean.name, {})]
