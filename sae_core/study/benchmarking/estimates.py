"""The benchmarking step, which follows any estimator."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from sae_core.arrays import Floats
from sae_core.language import msg
from sae_core.modelling.benchmarking import benchmarked
from sae_core.modelling.draws import Draws
from sae_core.problems import InputError, Notice
from sae_core.study.benchmarking.shares import benchmark_shares
from sae_core.study.benchmarking.targets import (
    NO_POPULATION,
    BenchmarkTargets,
    benchmark_problem,
    by_level,
    factor_remarks,
    given_figures,
    given_per_person,
)
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import unknown_level
from sae_core.study.inputs.population import UNKNOWN_GROUPS
from sae_core.study.methods.base import EstimatorOptions, JointErrors, MethodOutput, RunContext
from sae_core.study.methods.deferred import Deferred
from sae_core.study.spec.presets import skipped
from sae_core.survey.indicators import Indicator
from sae_core.survey.multidimensional import HEADCOUNT, MPI

TITLE = msg("Benchmarking")
BEFORE_BENCHMARKING = msg("The MSE is from before benchmarking, so it is not quite that of the published number.")


def benchmark_notices(data: StudyData, options: EstimatorOptions) -> list[Notice]:
    """Check the benchmarking options before any estimate exists, and say what will be skipped."""
    if options.benchmark == "none":
        return []
    for level in (options.benchmark, options.benchmark_also):
        if level != "none" and data.units(level).isna().all():
            return [skipped(data.spec.preset, "benchmark", TITLE, unknown_level(level))]
    if data.population.isna().all():
        return [skipped(data.spec.preset, "benchmark", TITLE, NO_POPULATION)]
    given = {
        name for figures in (options.benchmark_values, options.benchmark_totals) for name in figures if figures[name]
    }
    if unused := sorted(given - {indicator.name for indicator in data.indicators if _is_benchmarked(indicator)}):
        raise InputError(
            msg(
                "Benchmarks are given for {names}, which the study does not estimate or which cannot be added up. "
                "Remove them, or correct the indicator.",
                names=unused,
            )
        )
    _require_headcount_with_index(data, options)
    levels = [(data, options)]
    if options.benchmark_also != "none":
        if data.headcount.source == "survey_share":
            text = msg(
                "The groups cannot be added up for a second level. {reason} {remedy}", **UNKNOWN_GROUPS._asdict()
            )
            raise InputError(text)
        levels = list(zip((data, replace(data, group=None)), by_level(data, options), strict=True))
    for (part, own), indicator in product(levels, data.indicators):
        given_figures(part, own, indicator, pd.Index(data.units(own.benchmark).dropna().unique()))
    if left := [indicator.title for indicator in data.indicators if not indicator.is_additive]:
        text = msg("Not benchmarked, because the areas' values do not add up to a region's: {names}.", names=left)
        return [Notice("not_benchmarked", text)]
    if any(indicator.deprivation for indicator in data.indicators):
        text = msg("The deprivations' contributions are not benchmarked, so that they still add up to 100%.")
        return [Notice("not_benchmarked", text, "info")]
    return []


def _require_headcount_with_index(data: StudyData, options: EstimatorOptions) -> None:
    """If one of H and M0 were given and the other followed the survey, M0 could exceed H."""
    if not {HEADCOUNT, MPI} <= {indicator.name for indicator in data.indicators}:
        return
    headcount, index = (
        {*options.benchmark_values.get(name, {}), *options.benchmark_totals.get(name, {})} for name in (HEADCOUNT, MPI)
    )
    if headcount != index:
        text = msg(
            "Only one of mpi_headcount and mpi has a given benchmark for {places}, so the two would contradict each "
            "other. Give both, or estimate only that one.",
            places=sorted(headcount ^ index),
        )
        raise InputError(text)


def _is_benchmarked(indicator: Indicator) -> bool:
    return indicator.is_additive and not indicator.deprivation


def benchmark(data: StudyData, options: EstimatorOptions, output: MethodOutput, context: RunContext) -> MethodOutput:
    """Adjust an estimator's additive indicators so that the areas add up to their larger areas' figures.

    `output` has a survey's totals as their means, so a given total is met through its mean.
    """
    notices = benchmark_notices(data, options)
    output = replace(output, notices=output.notices + notices)
    if options.benchmark == "none" or any(notice.code == "skipped_benchmark" for notice in notices):
        return output
    if output.shares:
        return benchmark_shares(data, options, output)
    output = replace(
        output, tables=dict(output.tables), joint=dict(output.joint), benchmarks={}, remarks=dict(output.remarks)
    )
    for indicator in benchmarked_indicators(data, [output]):
        _benchmark_indicator(data, options, output, indicator, context)
    return output


def benchmarked_indicators(data: StudyData, outputs: Sequence[MethodOutput]) -> list[Indicator]:
    """The indicators to adjust, in order: an intensity is weighed by the benchmarked rate, so it comes after it."""
    served = [each for each in data.as_per_person.indicators if all(each.name in output.tables for output in outputs)]
    return sorted(filter(_is_benchmarked, served), key=lambda each: each.divided_by is not None)


def _benchmark_indicator(
    data: StudyData, options: EstimatorOptions, output: MethodOutput, indicator: Indicator, context: RunContext
) -> None:
    table, joint = output.tables[indicator.name], output.joint.get(indicator.name)
    problem = benchmark_problem(data, options, table.index, output.people(data, indicator), indicator)
    given = given_per_person(data, options, indicator, problem)
    targets = problem.targets(given, problem.direct)
    moves, before = moves_of(options, table, problem), table["estimate"].to_numpy(float)

    def moved(estimates: Floats, wanted: Floats) -> Floats:
        per_person = np.atleast_2d(estimates) / problem.scale
        adjusted = benchmarked(per_person, problem.shares, problem.unit, wanted, moves=moves, bounds=indicator.bounds)
        return adjusted * problem.scale

    @Deferred
    def draws() -> Draws:
        # Each replicate rebuilds its target: holding the real one fixed would give a wrong MSE.
        assert joint
        replicates = simulated_survey(joint, problem, context, indicator)
        assert replicates.direct is not None
        wanted = problem.targets(given, replicates.direct, replicates.truth / problem.scale)
        return Draws(moved(replicates.estimates, wanted), replicates.truth)

    size = problem.people if indicator.is_total else 1.0
    report = problem.report(problem.added_up(before / problem.scale)[0] * size, targets[0] * size, np.isfinite(given))
    record(data, options, output, indicator, problem, moved(before, targets)[0], report, draws if joint else None)


def simulated_survey(joint: JointErrors, problem: BenchmarkTargets, context: RunContext, indicator: Indicator) -> Draws:
    """The estimator's replicates, with a direct estimate per person for every area."""
    replicates = joint.draw().within(indicator.bounds)
    truth = replicates.truth / problem.scale
    direct = truth + np.sqrt(problem.direct_variance) * context.rng("benchmark").standard_normal(truth.shape)
    if replicates.direct is not None:
        direct = np.where(np.isnan(replicates.direct), direct, replicates.direct / problem.scale)
    return replace(replicates, direct=direct)


def record(
    data: StudyData,
    options: EstimatorOptions,
    output: MethodOutput,
    indicator: Indicator,
    problem: BenchmarkTargets,
    after: Floats,
    report: pd.DataFrame,
    draws: Callable[[], Draws] | None,
) -> None:
    """Put an indicator's benchmarked estimates in `output`, with their errors, their report and its warnings."""
    table, joint = output.tables[indicator.name], output.joint.get(indicator.name)
    before = table["estimate"].to_numpy(float)
    least, most = (bound * problem.scale for bound in indicator.bounds)
    table = table.assign(estimate=after, benchmark_factor=after / np.where(before != 0, before, np.nan))
    inside = joint is not None and draws is not None and joint.gives_mse
    if joint and draws and inside:
        lower, upper = joint.interval(after, draws())
        mse = draws().mse
        table = table.assign(mse=np.where(mse > (1e-6 * after) ** 2, mse, np.nan), mse_stage="after_benchmarking")
    else:
        lower, upper = table["lower"] + after - before, table["upper"] + after - before
        table = table.assign(mse_stage=pd.Series("before_benchmarking", table.index).where(table["mse"].notna()))
    output.tables[indicator.name] = table.assign(
        lower=np.minimum(np.clip(lower, least, most), after), upper=np.maximum(np.clip(upper, least, most), after)
    )
    if joint and draws:
        output.joint[indicator.name] = JointErrors(draws, gives_mse=inside, interval=joint.interval)
    output.benchmarks[indicator.name] = report
    remarks = factor_remarks(data, indicator, report, table.index[problem.unit < 0])
    remarks += problem.covers_more(data, options, indicator, report)
    if not inside and table["mse"].notna().any():
        remarks.append(Notice("mse_before_benchmarking", BEFORE_BENCHMARKING))
    output.remarks[indicator.name] = output.remarks.get(indicator.name, []) + remarks


def moves_of(options: EstimatorOptions, table: pd.DataFrame, problem: BenchmarkTargets) -> Floats | None:
    if options.benchmark_method != "mse_weighted":
        return None if options.benchmark_method == "ratio" else np.ones(len(table))
    if table["mse"].isna().all():
        raise InputError(msg("Benchmarking by the MSE needs an MSE. Ask for one, or benchmark by ratio."))
    mse = table["mse"] / problem.scale**2
    return mse.fillna(mse.median()).to_numpy(float)
