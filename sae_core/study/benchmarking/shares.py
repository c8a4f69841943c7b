"""Benchmarking all of a target's categories at once, so that each area's shares still sum to 1."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.arrays import Floats
from sae_core.language import Percent, msg
from sae_core.modelling.benchmarking import raked
from sae_core.modelling.draws import Draws
from sae_core.problems import InputError, Notice
from sae_core.study.benchmarking.targets import BenchmarkTargets, benchmark_problem, factor_remarks, given_per_person
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.area.shares import Shares
from sae_core.study.methods.base import EstimatorOptions, MethodOutput
from sae_core.study.spec.categories import share_of

_SMALLEST_SHARE = 1e-6
_SAME_POPULATION = 0.005


def benchmark_shares(data: StudyData, options: EstimatorOptions, output: MethodOutput) -> MethodOutput:
    """Rake the areas' category shares, and their replicates, to the shares of the larger areas."""
    before: Shares = output.shares
    first = share_of(before.categories[0])
    problem = benchmark_problem(data, options, before.people.index, before.people, first)
    given = _given(data, options, before, problem)

    def of_survey(direct: Floats) -> Floats:
        return np.stack([problem.survey_targets(of_category) for of_category in direct.swapaxes(0, 1)], axis=1)

    by_model = np.isfinite(given).any(axis=0) & (np.isnan(given) & ~(of_survey(before.direct[None])[0] > 0)).any(axis=0)

    def targets(estimates: Floats, direct: Floats, truth: Floats | None) -> Floats:
        """(batch, categories, units). Those not given share the rest as in the survey, or else the model."""
        surveyed = np.where(by_model, _added_up(problem, estimates), of_survey(direct))
        fixed = given if truth is None else np.where(np.isnan(given), np.nan, _added_up(problem, truth))
        rest = np.where(np.isnan(given), surveyed if truth is None else surveyed.clip(_SMALLEST_SHARE), 0)
        room = (1 - np.nansum(fixed, axis=-2, keepdims=True)) / rest.sum(axis=-2, keepdims=True).clip(1e-300)
        return np.where(np.isnan(given), rest * room, fixed)

    wanted = targets(before.estimate[None], before.direct[None], None)
    # A category that a unit's sample lacks would have to be 0 in all its areas.
    met = np.where((wanted > 0).all(axis=1, keepdims=True), 1.0, np.nan)
    after = replace(before, estimate=raked(before.estimate[None], problem.shares, problem.unit, wanted * met)[0])
    if (draws := before.draws) and draws.direct is not None:
        replicate_targets = targets(draws.estimates, draws.direct, draws.truth) * met
        moved = raked(draws.estimates, problem.shares, problem.unit, replicate_targets, tolerance=1e-6)
        after = replace(after, draws=Draws(moved.astype(np.float32), draws.truth))

    result = after.output(data, replace(output, benchmarks={}, remarks=dict(output.remarks)))
    for indicator in data.as_per_person.indicators:
        table = result.tables[indicator.name]
        table["benchmark_factor"] = table["estimate"] / output.tables[indicator.name]["estimate"]
        table["mse_stage"] = pd.Series("after_benchmarking", table.index).where(table["mse"].notna())
        parts = np.isin(before.categories, [*indicator.categories, *indicator.among])
        result.benchmarks[indicator.name] = report = problem.report(
            before.of(indicator, _added_up(problem, before.estimate[None]))[0],
            before.of(indicator, wanted * met)[0],
            np.isfinite((given * met[0])[parts].sum(axis=0)),
        )
        remarks = factor_remarks(data, indicator, report, before.people.index[problem.unit < 0])
        remarks += problem.covers_more(data, options, indicator, report)
        result.remarks[indicator.name] = result.remarks.get(indicator.name, []) + remarks
    return replace(result, notices=result.notices + _population_notices(data, before.people))


def _added_up(problem: BenchmarkTargets, shares: Floats) -> Floats:
    return np.stack([problem.added_up(of_category) for of_category in shares.swapaxes(0, 1)], axis=1)


def _given(data: StudyData, options: EstimatorOptions, shares: Shares, problem: BenchmarkTargets) -> Floats:
    """(categories, units), missing where the survey's figure stands."""
    for each in data.indicators:
        if each.among and (options.benchmark_values.get(each.name) or options.benchmark_totals.get(each.name)):
            raise InputError(
                msg("This model benchmarks categories, not ratios. Give the categories' shares or numbers.")
            )
    given = np.array([given_per_person(data, options, share_of(name), problem) for name in shares.categories])
    whole, complete = np.nansum(given, axis=0), np.isfinite(given).all(axis=0)
    faulty = np.where(complete, np.abs(whole - 1) > 1e-3, whole >= 1)
    if faulty.any():
        text = msg(
            "The given benchmarks of {names} do not fit the population: together they must make it up, or leave some "
            "of it for the other categories. Correct them, or the population.",
            names=list(problem.units[faulty]),
        )
        raise InputError(text)
    return given / np.where(complete, whole, 1)


def _population_notices(data: StudyData, people: pd.Series) -> list[Notice]:
    ratio = people.sum() / data.sample["weight"].sum()
    text = msg(
        "The population is {share} of what the survey's weights add up to. The benchmarks keep the survey's shares and "
        "that population, so the numbers differ as much from the survey's own totals.",
        share=Percent(float(ratio)),
    )
    return (
        [Notice("benchmark_population", text, "info")]
        if data.weights_count_people and abs(ratio - 1) > _SAME_POPULATION
        else []
    )
