"""Benchmarking at a second level too, which adds up the areas of all groups together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from sae_core.arrays import Flags, Floats
from sae_core.language import msg
from sae_core.modelling.draws import Draws
from sae_core.modelling.two_margins import Margin, TwoMargins
from sae_core.problems import InputError
from sae_core.study.benchmarking.estimates import (
    benchmark_notices,
    benchmarked_indicators,
    moves_of,
    record,
    simulated_survey,
)
from sae_core.study.benchmarking.shares import given_shares, record_shares, share_report, share_targets
from sae_core.study.benchmarking.targets import (
    BenchmarkTargets,
    benchmark_problem,
    by_level,
    factor_remarks,
    given_per_person,
    over_groups,
)
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.groups import survey_of_groups
from sae_core.study.methods.area.shares import Shares
from sae_core.study.methods.base import EstimatorOptions, MethodOutput, RunContext, SecondBenchmarks
from sae_core.study.methods.deferred import Deferred
from sae_core.study.spec.categories import share_of
from sae_core.survey.indicators import Indicator

_HOLDS = 1e-7  # how closely a given figure must be met
_REPLICATE_TOLERANCE = 1e-6


def benchmark_both(
    parts: Sequence[StudyData],
    options: EstimatorOptions,
    outputs: Sequence[MethodOutput],
    contexts: Sequence[RunContext],
) -> list[MethodOutput]:
    """Adjust the groups of one period, or a study without groups, to both of the estimator's levels."""
    notices = [benchmark_notices(part, options) for part in parts]
    outputs = [replace(output, notices=output.notices + own) for output, own in zip(outputs, notices, strict=True)]
    if any(notice.code == "skipped_benchmark" for own in notices for notice in own):
        return outputs
    if outputs[0].shares:
        return _benchmark_shares(parts, options, outputs)
    outputs = [
        replace(each, tables={**each.tables}, joint={**each.joint}, remarks={**each.remarks}, benchmarks={}, second={})
        for each in outputs
    ]
    for indicator in benchmarked_indicators(parts[0], outputs):
        _benchmark_indicator(parts, options, outputs, indicator, contexts)
    return outputs


@dataclass(frozen=True, eq=False)
class _Levels:
    """One indicator's two margins, over the groups' areas laid end to end."""

    parts: Sequence[StudyData]
    first_options: EstimatorOptions
    second_options: EstimatorOptions
    firsts: list[BenchmarkTargets]  # each group's own
    second: BenchmarkTargets

    @classmethod
    def of(
        cls,
        parts: Sequence[StudyData],
        options: EstimatorOptions,
        bases: Sequence[tuple[pd.Index, pd.Series]],
        indicator: Indicator,
    ) -> "_Levels":
        """`bases` has each group's areas, and what weighs them."""
        first, second = by_level(parts[0], options)
        firsts, seconds = (
            [benchmark_problem(part, own, *base, indicator) for part, base in zip(parts, bases, strict=True)]
            for own in (first, second)
        )
        return cls(parts, first, second, firsts, over_groups(seconds))

    @property
    def everyone(self) -> StudyData:
        """Data for reading the figures that are given for all groups together."""
        return replace(self.parts[0], group=None)

    @property
    def rows(self) -> list[slice]:
        ends = np.cumsum([0, *(len(each.unit) for each in self.firsts)])
        return list(map(slice, ends[:-1], ends[1:]))

    def margins(self, first_given: Sequence[Flags], second_given: Flags) -> TwoMargins:
        starts = np.cumsum([0, *(len(each.units) for each in self.firsts[:-1])])
        unit = [np.where(each.unit >= 0, each.unit + at, -1) for each, at in zip(self.firsts, starts, strict=True)]
        first = Margin(np.concatenate(unit), np.concatenate(first_given))
        return TwoMargins(self.second.area_people, [first, Margin(self.second.unit, second_given)])

    def record_second(self, outputs: Sequence[MethodOutput], indicator: Indicator, report: pd.DataFrame) -> None:
        """Give every group the second level's report, with the sample behind it."""
        data, level, survey = self.everyone, self.second_options.benchmark, None
        if data.survey:
            rows = survey_of_groups(self.parts)
            covered = pd.concat(part.units(level) for part in self.parts).groupby(level=0).first()
            survey = rows.estimate(indicator, rows.area.map(covered.to_dict()))
        for part, output, own in zip(self.parts, outputs, self.rows, strict=True):
            output.second[indicator.name] = SecondBenchmarks(report, survey)
            homeless = output.tables[indicator.name].index[self.second.unit[own] < 0]
            remarks = factor_remarks(part, indicator, report, homeless)
            remarks += self.second.covers_more(part, self.second_options, indicator, report)
            output.remarks[indicator.name] = output.remarks.get(indicator.name, []) + remarks


def _require_met(indicator: Indicator, problem: BenchmarkTargets, sums: Floats, given: Floats) -> None:
    if (missed := np.atleast_2d(np.abs(sums - given) > _HOLDS * np.abs(sums).max()).any(axis=0)).any():
        text = msg(
            "{indicator}: the benchmarks of the two levels cannot both hold, in {names}. Correct the given figures, "
            "or leave some of them to the survey.",
            indicator=indicator.title,
            names=list(problem.units[missed]),
        )
        raise InputError(text)


def _benchmark_indicator(
    parts: Sequence[StudyData],
    options: EstimatorOptions,
    outputs: Sequence[MethodOutput],
    indicator: Indicator,
    contexts: Sequence[RunContext],
) -> None:
    tables = [output.tables[indicator.name] for output in outputs]
    bases = [(t.index, output.people(part, indicator)) for t, output, part in zip(tables, outputs, parts, strict=True)]
    levels = _Levels.of(parts, options, bases, indicator)
    firsts, second, rows, scale = levels.firsts, levels.second, levels.rows, levels.second.scale
    given = [
        given_per_person(part, levels.first_options, indicator, own) for part, own in zip(parts, firsts, strict=True)
    ]
    given_second = given_per_person(levels.everyone, levels.second_options, indicator, second)
    margins = levels.margins([np.isfinite(own) for own in given], np.isfinite(given_second))
    each_moves = [moves_of(options, table, own) for table, own in zip(tables, firsts, strict=True)]
    moves = None if each_moves[0] is None else np.concatenate([own for own in each_moves if own is not None])
    # Each margin's problems, with their areas and their given figures.
    problems = [list(zip(firsts, rows, given, strict=True)), [(second, slice(None), given_second)]]

    def targets(direct: Floats, truth: Floats | None = None) -> list[Floats]:
        return [
            np.hstack(
                [
                    problem.targets(figures, direct[:, own], None if truth is None else truth[:, own])
                    for problem, own, figures in margin
                ]
            )
            for margin in problems
        ]

    joints = [joint for output in outputs if (joint := output.joint.get(indicator.name))]

    @Deferred
    def draws() -> Draws:
        each = [simulated_survey(*of_group, indicator) for of_group in zip(joints, firsts, contexts, strict=True)]
        estimates, truth, direct = (
            np.hstack([getattr(own, key) for own in each]) for key in ("estimates", "truth", "direct")
        )
        wanted = targets(direct, truth / scale)
        moved = margins.benchmarked(
            estimates / scale, wanted, moves=moves, bounds=indicator.bounds, tolerance=_REPLICATE_TOLERANCE
        )
        return Draws(moved * scale, truth)

    before = np.concatenate([table["estimate"].to_numpy(float) for table in tables]) / scale
    after = margins.benchmarked(before[None], targets(second.direct[None]), moves=moves, bounds=indicator.bounds)[0]
    reports = []
    for problem, own, figures in (*problems[0], *problems[1]):
        sums = problem.added_up(after[own])[0]
        _require_met(indicator, problem, sums, figures)
        met = np.where(np.isnan(problem.targets(figures, problem.direct)[0]), np.nan, sums)
        size = problem.people if indicator.is_total else 1.0
        reports.append(problem.report(problem.added_up(before[own])[0] * size, met * size, np.isfinite(figures)))
    for part, output, problem, own, report in zip(parts, outputs, firsts, rows, reports, strict=False):
        errors = Deferred(partial(lambda own: draws().only(own), own)) if len(joints) == len(parts) else None
        record(part, levels.first_options, output, indicator, problem, (after * scale)[own], report, errors)
    levels.record_second(outputs, indicator, reports[-1])


def _benchmark_shares(
    parts: Sequence[StudyData], options: EstimatorOptions, outputs: Sequence[MethodOutput]
) -> list[MethodOutput]:
    """Rake the areas' category shares, and their replicates, to both levels."""
    each: list[Shares] = [output.shares for output in outputs]
    categories, first = each[0].categories, share_of(each[0].categories[0])
    levels = _Levels.of(parts, options, [(own.people.index, own.people) for own in each], first)
    firsts, second, rows = levels.firsts, levels.second, levels.rows
    given = [given_shares(part, levels.first_options, categories, own) for part, own in zip(parts, firsts, strict=True)]
    given_second = given_shares(levels.everyone, levels.second_options, categories, second)
    margins = levels.margins(
        [np.isfinite(own).sum(axis=0) > 0 for own in given], np.isfinite(given_second).sum(axis=0) > 0
    )
    before, direct = (np.hstack([getattr(own, key) for own in each]) for key in ("estimate", "direct"))
    problems = [*zip(firsts, rows, given, strict=True), (second, slice(None), given_second)]
    rules = [
        (share_targets(problem, figures, before[:, own], direct[:, own]), own) for problem, own, figures in problems
    ]

    def targets(*arrays: Floats) -> list[Floats]:
        *of_groups, of_second = (rule(*(values[..., own] for values in arrays)) for rule, own in rules)
        return [np.concatenate(of_groups, axis=-1), of_second]

    after, draws = margins.raked(before[None], targets(before[None], direct[None]))[0], None
    if all(own.draws and own.draws.direct is not None for own in each):
        estimates, simulated, truth = (
            np.concatenate([getattr(own.draws, key) for own in each], axis=-1)
            for key in ("estimates", "direct", "truth")
        )
        moved = margins.raked(estimates, targets(estimates, simulated, truth), _REPLICATE_TOLERANCE)
        draws = Draws(moved.astype(np.float32), truth)
    met = []
    for (problem, own, figures), (rule, _own) in zip(problems, rules, strict=True):
        sums = problem.added_up(after[:, own])
        met.append(np.where(np.isnan(rule(before[None, :, own], direct[None, :, own])[0]), np.nan, sums))
        _require_met(first, problem, np.nan_to_num(met[-1]), np.where(np.isnan(met[-1]), np.nan, figures))
    results = [
        record_shares(
            part,
            levels.first_options,
            replace(output, second={}),
            replace(output.shares, estimate=after[:, own], draws=draws.only(own) if draws else output.shares.draws),
            problem,
            wanted,
            figures,
        )
        for part, output, (problem, own, figures), wanted in zip(parts, outputs, problems, met, strict=False)
    ]
    for indicator in parts[0].as_per_person.indicators:
        levels.record_second(
            results, indicator, share_report(each[0], indicator, second, before, met[-1], given_second)
        )
    return results
