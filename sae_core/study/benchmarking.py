"""The benchmarking step, which follows any estimator."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from sae_core.arrays import Floats, Integers
from sae_core.language import msg
from sae_core.modelling.benchmarking import added_up, benchmarked
from sae_core.modelling.draws import Draws
from sae_core.problems import InputError, Notice, suggestion
from sae_core.study.data import StudyData
from sae_core.study.geography import NATIONAL, unknown_level
from sae_core.study.methods.base import EstimatorOptions, JointErrors, MethodOutput, RunContext
from sae_core.study.methods.design_based import stand_in_variances
from sae_core.study.presets import skipped
from sae_core.survey.indicators import Indicator

TITLE = msg("Benchmarking")
BEFORE_BENCHMARKING = msg("The MSE is from before benchmarking, so it is not quite that of the published number.")
LARGE_FACTOR = 1.25
_NO_POPULATION = msg("Benchmarking needs each area's population. Choose a population column.")


@dataclass(frozen=True, kw_only=True, eq=False)
class _Problem:
    """Everything is per person, so that totals and means are benchmarked alike."""

    units: pd.Index
    unit: Integers
    people: Floats  # of each unit
    uncovered: pd.Series  # the people of the areas that have no estimate
    shares: Floats
    scale: Floats  # turns an area's value per person into the indicator
    sample_shares: Floats  # each area's part in its unit's direct estimate
    direct: Floats
    direct_variance: Floats

    def added_up(self, values: Floats, shares: Floats | None = None) -> Floats:
        return added_up(np.atleast_2d(values), self.shares if shares is None else shares, self.unit, len(self.units))

    def survey_targets(self, direct: Floats) -> Floats:
        sampled = self.added_up(np.ones(len(self.unit)), self.sample_shares) > 0
        return np.where(sampled, self.added_up(np.nan_to_num(direct), self.sample_shares), np.nan)


def benchmark_notices(data: StudyData, options: EstimatorOptions) -> list[Notice]:
    """What can be said before any estimate exists."""
    if options.benchmark == "none":
        return []
    if data.units(options.benchmark).isna().all():
        return [skipped(data.spec.preset, "benchmark", TITLE, unknown_level(options.benchmark))]
    if data.population.isna().all():
        return [skipped(data.spec.preset, "benchmark", TITLE, _NO_POPULATION)]
    given = {
        name for figures in (options.benchmark_values, options.benchmark_totals) for name in figures if figures[name]
    }
    if unused := sorted(given - {indicator.name for indicator in data.indicators if indicator.is_additive}):
        raise InputError(
            msg(
                "Benchmarks are given for {names}, which the study does not estimate or which cannot be added up. "
                "Remove them, or correct the indicator.",
                names=unused,
            )
        )
    for indicator in data.indicators:
        _given(data, options, indicator, pd.Index(data.units(options.benchmark).dropna().unique()))
    if left := [indicator.title for indicator in data.indicators if not indicator.is_additive]:
        text = msg("Not benchmarked, because the areas' values do not add up to a region's: {names}.", names=left)
        return [Notice("not_benchmarked", text)]
    return []


def benchmark(data: StudyData, options: EstimatorOptions, output: MethodOutput, context: RunContext) -> MethodOutput:
    notices = benchmark_notices(data, options)
    output = replace(output, notices=output.notices + notices)
    if options.benchmark == "none" or any(notice.code == "skipped_benchmark" for notice in notices):
        return output
    output = replace(
        output, tables=dict(output.tables), joint=dict(output.joint), benchmarks={}, remarks=dict(output.remarks)
    )
    for indicator in data.indicators:
        if indicator.name in output.tables and indicator.is_additive:
            _benchmark_indicator(data, options, output, indicator, context)
    return output


def _benchmark_indicator(
    data: StudyData, options: EstimatorOptions, output: MethodOutput, indicator: Indicator, context: RunContext
) -> None:
    table, joint = output.tables[indicator.name], output.joint.get(indicator.name)
    problem = _problem(data, options, output, indicator)
    given = _given_per_person(data, options, indicator, problem)
    targets = np.where(np.isfinite(given), given, problem.survey_targets(problem.direct))
    moves, before = _moves(options, table, problem), table["estimate"].to_numpy(float)
    bounds = _bounds_per_person(data, indicator, np.append(before / problem.scale, targets))
    least, most = (bound * problem.scale for bound in bounds)

    def moved(estimates: Floats, wanted: Floats) -> Floats:
        per_person = np.atleast_2d(estimates) / problem.scale
        found = benchmarked(per_person, problem.shares, problem.unit, wanted, moves=moves, bounds=bounds)
        return found * problem.scale

    @cache
    def draws() -> Draws:
        # Each replicate rebuilds its target: holding the real one fixed would give a wrong MSE.
        assert joint
        found = joint.draw().within(indicator.bounds)
        truth = found.truth / problem.scale
        direct = truth + np.sqrt(problem.direct_variance) * context.rng("benchmark").standard_normal(truth.shape)
        if found.direct is not None:
            direct = np.where(np.isnan(found.direct), direct, found.direct / problem.scale)
        wanted = np.where(np.isfinite(given), problem.added_up(truth), problem.survey_targets(direct))
        return Draws(moved(found.estimates, wanted), found.truth)

    after = moved(before, targets)[0]
    table = table.assign(estimate=after, benchmark_factor=after / np.where(before != 0, before, np.nan))
    inside = joint is not None and joint.gives_mse
    if joint and inside:
        lower, upper = joint.interval(after, draws())
        mse = draws().mse
        table = table.assign(mse=np.where(mse > (1e-6 * after) ** 2, mse, np.nan), mse_stage="after_benchmarking")
    else:
        lower, upper = table["lower"] + after - before, table["upper"] + after - before
        table = table.assign(mse_stage=pd.Series("before_benchmarking", table.index).where(table["mse"].notna()))
    output.tables[indicator.name] = table.assign(
        lower=np.minimum(np.clip(lower, least, most), after), upper=np.maximum(np.clip(upper, least, most), after)
    )
    if joint:
        output.joint[indicator.name] = JointErrors(draws, gives_mse=inside, interval=joint.interval)
    size = problem.people if indicator.is_total else 1.0
    factors = {
        "areas": np.bincount(problem.unit[problem.unit >= 0], minlength=len(problem.units)),
        "before": problem.added_up(before / problem.scale)[0] * size,
        "target": targets[0] * size,
        "given": np.isfinite(given),
    }
    report = pd.DataFrame(factors, index=problem.units.rename("unit"))
    report["factor"] = report["target"] / report["before"].where(report["before"] != 0)
    output.benchmarks[indicator.name] = report
    remarks = _remarks(data, indicator, report, table.index[problem.unit < 0])
    in_given = data.units(options.benchmark)[problem.uncovered.index].isin(report.index[report["given"]])
    if in_given.any():
        text = msg(
            "{indicator}: the given benchmarks also cover areas that have no estimate: {areas}. These are taken to be "
            "like the rest, so the others add up to their share of the population only.",
            indicator=indicator.title,
            areas=data.named(in_given.index[in_given]),
        )
        remarks.append(Notice("benchmark_covers_more", text))
    if not inside and table["mse"].notna().any():
        remarks.append(Notice("mse_before_benchmarking", BEFORE_BENCHMARKING))
    output.remarks[indicator.name] = output.remarks.get(indicator.name, []) + remarks


def _bounds_per_person(data: StudyData, indicator: Indicator, values: Floats) -> tuple[float, float]:
    """A count stays below the population, unless the survey's weights have already taken it past that."""
    lower, upper = data.per_person(indicator).bounds
    return indicator.bounds if ((values < lower) | (values > upper)).any() else (lower, upper)


def _problem(data: StudyData, options: EstimatorOptions, output: MethodOutput, indicator: Indicator) -> _Problem:
    codes = output.tables[indicator.name].index
    everyone = output.people(data, indicator).combine_first(data.base_of(indicator, data.population))
    people = output.people(data, indicator).reindex(codes).fillna(0).to_numpy(float)
    if not people.any():
        raise InputError(_NO_POPULATION)
    labels = data.units(options.benchmark).reindex(codes)
    counted = labels.where(pd.Series(people, codes).groupby(labels).transform("sum") > 0)
    if indicator.is_total:
        counted = counted.where(people > 0)
    unit, units = pd.factorize(counted, sort=True)
    whole = np.bincount(unit[unit >= 0], people[unit >= 0]).astype(float)
    direct = data.direct(indicator).reindex(codes)
    weight = (direct["weight"] if data.survey else direct["estimate"].notna() * people).fillna(0).to_numpy(float)
    divisor = np.where(indicator.is_total & (weight > 0), weight, 1.0)
    # A survey's total stands for the whole unit, also for its areas without a sample.
    expanded = whole if indicator.is_total and data.survey else np.bincount(unit[unit >= 0], weight[unit >= 0])
    return _Problem(
        units=pd.Index(units),
        unit=unit,
        people=whole,
        uncovered=everyone[everyone > 0].drop(codes, errors="ignore"),
        shares=people / whole[unit],
        scale=np.where(indicator.is_total & (people > 0), people, 1.0),
        sample_shares=weight / np.where(expanded > 0, expanded, np.inf)[unit],
        direct=direct["estimate"].to_numpy(float) / divisor,
        direct_variance=stand_in_variances(direct["variance"] / divisor**2, direct["n"]),
    )


def _given(
    data: StudyData, options: EstimatorOptions, indicator: Indicator, units: pd.Index
) -> tuple[pd.Series, pd.Series]:
    """The values and the totals that the study gives, by unit."""
    found = []
    for figures in (options.benchmark_values, options.benchmark_totals):
        own = figures.get(indicator.name, {})
        if own and data.group is not None:
            raise InputError(
                msg("Given benchmarks describe everyone, and this study has groups. Remove one or the other.")
            )
        for name in (name for name in own if name not in units):
            raise InputError(
                msg(
                    "The benchmark names “{name}”, which is not there. {remedy}",
                    name=name,
                    remedy=suggestion(name, units),
                )
            )
        found.append(pd.Series(own, dtype=float).reindex(units))
    if len(twice := units[found[0].notna() & found[1].notna()]):
        text = msg(
            "{indicator}: the benchmarks give both a value and a total for {names}. Keep one of them.",
            indicator=indicator.title,
            names=list(twice),
        )
        raise InputError(text)
    return found[0], found[1]


def _given_per_person(data: StudyData, options: EstimatorOptions, indicator: Indicator, problem: _Problem) -> Floats:
    every = pd.Index(data.units(options.benchmark).dropna().unique())
    values, totals = (each.reindex(problem.units) for each in _given(data, options, indicator, every))
    # A given total also counts the areas that have no estimate, so they keep their share of it.
    others = problem.uncovered.groupby(data.units(options.benchmark)).sum().reindex(problem.units, fill_value=0)
    people = problem.people + others
    given = (values / people if indicator.is_total else values).fillna(totals / people)
    if len(outside := given.index[~given.between(*indicator.bounds) & given.notna()]):
        raise InputError(
            msg(
                "{indicator}: the benchmark is outside the possible range for {names}. Write rates as fractions, and "
                "numbers of people as totals.",
                indicator=indicator.title,
                names=list(outside),
            )
        )
    return given.to_numpy(float)


def _moves(options: EstimatorOptions, table: pd.DataFrame, problem: _Problem) -> Floats | None:
    if options.benchmark_method != "mse_weighted":
        return None if options.benchmark_method == "ratio" else np.ones(len(table))
    if table["mse"].isna().all():
        raise InputError(msg("Benchmarking by the MSE needs an MSE. Ask for one, or benchmark by ratio."))
    mse = table["mse"] / problem.scale**2
    return mse.fillna(mse.median()).to_numpy(float)


def _remarks(data: StudyData, indicator: Indicator, report: pd.DataFrame, homeless: pd.Index) -> list[Notice]:
    remarks = []
    large = report["factor"][(report["factor"] > LARGE_FACTOR) | (report["factor"] < 1 / LARGE_FACTOR)]
    if len(large):
        names = [msg("the whole country") if name == NATIONAL else name for name in large.index]
        text = msg(
            "{indicator}: benchmarking changes some estimates a lot: {factors}. Either the model misses those places "
            "or their own figure is noisy. Add covariates, or benchmark at a higher level.",
            indicator=indicator.title,
            factors=[
                msg("{name} (× {factor})", name=name, factor=round(factor, 2))
                for name, factor in zip(names, large, strict=True)
            ],
        )
        remarks.append(Notice("large_benchmark_factor", text))
    if left := [*report.index[report["target"].isna()], *data.named(homeless)]:
        text = msg(
            "{indicator}: not benchmarked, for want of a sample, a population or a larger area: {names}.",
            indicator=indicator.title,
            names=left,
        )
        remarks.append(Notice("not_benchmarked", text))
    return remarks
