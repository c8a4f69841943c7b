"""Benchmarking all of a target's categories at once, so that each area's shares still sum to 1."""

from collections.abc import Callable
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
from sae_core.survey.indicators import Indicator

_SMALLEST_SHARE = 1e-6
_SAME_POPULATION = 0.005


def benchmark_shares(data: StudyData, options: EstimatorOptions, output: MethodOutput) -> MethodOutput:
    """Rake the areas' category shares, and their replicates, to the shares of the larger areas."""
    before: Shares = output.shares
    first = share_of(before.categories[0])
    problem = benchmark_problem(data, options, before.people.index, before.people, first)
    given = given_shares(data, options, before.categories, problem)
    targets = share_targets(problem, given, before.estimate, before.direct)
    wanted = targets(before.estimate[None], before.direct[None])
    after = replace(before, estimate=raked(before.estimate[None], problem.shares, problem.unit, wanted)[0])
    if (draws := before.draws) and draws.direct is not None:
        replicate_targets = targets(draws.estimates, draws.direct, draws.truth)
        moved = raked(draws.estimates, problem.shares, problem.unit, replicate_targets, tolerance=1e-6)
        after = replace(after, draws=Draws(moved.astype(np.float32), draws.truth))
    return record_shares(data, options, output, after, problem, wanted[0], given)


def share_targets(
    problem: BenchmarkTargets, given: Floats, estimate: Floats, surveyed: Floats
) -> Callable[..., Floats]:
    """Return what gives the (batch, categories, units) targets of estimates, their direct ones and any true values."""

    def of_survey(direct: Floats) -> Floats:
        return np.stack([problem.survey_targets(of_category) for of_category in direct.swapaxes(0, 1)], axis=1)

    by_model = np.isfinite(given).any(axis=0) & (np.isnan(given) & ~(of_survey(surveyed[None])[0] > 0)).any(axis=0)

    def targets(estimates: Floats, direct: Floats, truth: Floats | None) -> Floats:
        """Those not given share the rest as in the survey, or else the model."""
        surveyed = np.where(by_model, _added_up(problem, estimates), of_survey(direct))
        fixed = given if truth is None else np.where(np.isnan(given), np.nan, _added_up(problem, truth))
        rest = np.where(np.isnan(given), surveyed if truth is None else surveyed.clip(_SMALLEST_SHARE), 0)
        room = (1 - np.nansum(fixed, axis=-2, keepdims=True)) / rest.sum(axis=-2, keepdims=True).clip(1e-300)
        return np.where(np.isnan(given), rest * room, fixed)

    # A category that a unit's sample lacks would have to be 0 in all its areas.
    met = np.where((targets(estimate[None], surveyed[None], None) > 0).all(axis=1, keepdims=True), 1.0, np.nan)
    return lambda estimates, direct, truth=None: targets(estimates, direct, truth) * met


def record_shares(
    data: StudyData,
    options: EstimatorOptions,
    output: MethodOutput,
    after: Shares,
    problem: BenchmarkTargets,
    met: Floats,
    given: Floats,
) -> MethodOutput:
    """The output with the benchmarked shares, and with the report on the (categories, units) targets that they met."""
    before: Shares = output.shares
    result = after.output(data, replace(output, benchmarks={}, remarks=dict(output.remarks)))
    for indicator in data.as_per_person.indicators:
        table = result.tables[indicator.name]
        table["benchmark_factor"] = table["estimate"] / output.tables[indicator.name]["estimate"]
        table["mse_stage"] = pd.Series("after_benchmarking", table.index).where(table["mse"].notna())
        result.benchmarks[indicator.name] = report = share_report(
            before, indicator, problem, before.estimate, met, given
        )
        remarks = factor_remarks(data, indicator, report, before.people.index[problem.unit < 0])
        remarks += problem.covers_more(data, options, indicator, report)
        result.remarks[indicator.name] = result.remarks.get(indicator.name, []) + remarks
    return replace(result, notices=result.notices + _population_notices(data, before.people))


def share_report(
    shares: Shares, indicator: Indicator, problem: BenchmarkTargets, before: Floats, met: Floats, given: Floats
) -> pd.DataFrame:
    """One indicator's report, from the areas' shares `before` and the units' afterwards."""
    parts = np.isin(shares.categories, [*indicator.categories, *indicator.among])
    is_given = np.isfinite((given + met)[parts].sum(axis=0))
    return problem.report(shares.of(indicator, problem.added_up(before)), shares.of(indicator, met), is_given)


def _added_up(problem: BenchmarkTargets, shares: Floats) -> Floats:
    return np.stack([problem.added_up(of_category) for of_category in shares.swapaxes(0, 1)], axis=1)


def given_shares(
    data: StudyData, options: EstimatorOptions, categories: list[str], problem: BenchmarkTargets
) -> Floats:
    """(categories, units), missing where the survey's figure stands."""
    for each in data.indicators:
        if each.among and (options.benchmark_values.get(each.name) or options.benchmark_totals.get(each.name)):
            raise InputError(
                msg("This model benchmarks categories, not ratios. Give the categories' shares or numbers.")
            )
    given = np.array([given_per_person(data, options, share_of(name), problem) for name in categories])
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
