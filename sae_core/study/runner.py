"""Running a study. The dashboard, the command line and the Python API all come through here."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import chain

import numpy as np
import pandas as pd
import scipy.linalg  # noqa: F401 - its own BLAS must be loaded before threads are limited
from threadpoolctl import ThreadpoolController

from sae_core.diagnostics.aggregate import Aggregate, aggregate_notices
from sae_core.language import Message, msg
from sae_core.modelling.bootstrap import no_progress
from sae_core.problems import InputError, Notice
from sae_core.study.aggregation import aggregate_weights, left_out_of_survey_figure, level_notices, level_tables
from sae_core.study.checks.notices import data_notices, supported
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import AREA, LEVEL_TITLES
from sae_core.study.judging.extrapolation import with_extrapolation
from sae_core.study.judging.verdicts import judged
from sae_core.study.methods import METHODS
from sae_core.study.methods.base import EstimatorOptions, MethodOutput, RunContext
from sae_core.study.outputs import fitted_together, outputs_of
from sae_core.study.results import EstimatorResult, Run
from sae_core.study.schema import Study
from sae_core.study.spatial_dependence import with_spatial_test
from sae_core.study.spec.sections import Settings
from sae_core.survey.indicators import Indicator

# Called with the share done and the step's title. It may raise to cancel the run.
StepProgress = Callable[[float, Message], None]

_FIRST_LOOK_SHARE = 0.2  # of an estimator's whole work, for the progress bar


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread, for good or for a block. Threads add in another order, changing the last digits."""
    return _libraries().limit(limits=1)


def run(
    study: Study,
    data: StudyData,
    progress: StepProgress | None = None,
    first_look: Callable[[Run, float], None] | None = None,
) -> Run:
    """Run every estimator of a study on every group and period, then benchmark, add up and judge the estimates.

    `first_look` gets the estimates before the slow errors are computed, and the share done. It changes no number.
    """
    with one_thread():
        return _run(study, data, progress, first_look)


def _run(
    study: Study, data: StudyData, progress: StepProgress | None, first_look: Callable[[Run, float], None] | None
) -> Run:
    if not study.estimators:
        raise InputError(msg("The study has no estimator. Add at least one."))
    of_levels = level_notices(data, study.settings.levels)
    work = [(options, parts) for options in study.estimators for parts in fitted_together(data, options)]
    later = [position for position, (options, _parts) in enumerate(work) if first_look and _errors_can_wait(options)]
    whole, done = sum(len(parts) for _options, parts in work) + _FIRST_LOOK_SHARE * len(later), 0.0

    def estimate(position: int, *, point_only: bool) -> list[EstimatorResult]:
        nonlocal done
        options, parts = work[position]
        method, start, size = METHODS[options.method], done, _FIRST_LOOK_SHARE if point_only else len(parts)
        done += size

        def report(share: float) -> None:
            if progress:
                progress(min((start + size * share) / whole, 1.0), method.title)

        report(0.0)
        return _estimated(
            parts, options, study.settings, RunContext(study.settings.seed, options.name, report, point_only=point_only)
        )

    results = [estimate(position, point_only=position in later) for position in range(len(work))]
    if first_look and later:
        pending = frozenset(work[position][0].name for position in later)
        first_look(replace(_gathered(study, data, list(chain(*results)), of_levels), pending=pending), done / whole)
    for position in later:
        results[position] = estimate(position, point_only=False)
    return _gathered(study, data, list(chain(*results)), of_levels)


def output_alone(options: EstimatorOptions, data: StudyData, seed: int) -> MethodOutput:
    """One estimator on one group and period: the numbers of a run, without its slow checks."""
    return outputs_of([data], options, RunContext(seed, options.name, no_progress, checked=False))[0]


def _estimated(
    parts: list[StudyData], options: EstimatorOptions, settings: Settings, context: RunContext
) -> list[EstimatorResult]:
    results = []
    for part, output in zip(parts, outputs_of(parts, options, context), strict=True):
        with supported(part, options):
            if output.unsummable_at_level:
                output = replace(output, unsummable_at_level=_KeptLevels(output.unsummable_at_level))
            output = with_extrapolation(part, options, with_spatial_test(part, output))
            results.append(_result(part, options, output, settings))
    return results


@dataclass(frozen=True, eq=False)
class _KeptLevels:
    """Larger areas' tables, kept because each takes a bootstrap. Unlike a cache, they travel with the result."""

    estimate: Callable[[Indicator, str], pd.DataFrame]
    tables: dict[tuple[str, str], pd.DataFrame] = field(default_factory=dict)

    def __call__(self, indicator: Indicator, level: str) -> pd.DataFrame:
        if (indicator.name, level) not in self.tables:
            self.tables[indicator.name, level] = self.estimate(indicator, level)
        return self.tables[indicator.name, level]


def _errors_can_wait(options: EstimatorOptions) -> bool:
    moved_by_errors = options.benchmark != "none" and options.benchmark_method == "mse_weighted"
    return METHODS[options.method].has_first_look and getattr(options, "replicates", None) != 0 and not moved_by_errors


def _gathered(study: Study, data: StudyData, results: list[EstimatorResult], of_levels: list[Notice]) -> Run:
    notices = data_notices(data) + of_levels
    if data.known_population is None and any(result.aggregates for result in results):
        text = msg(
            "The areas' populations are not known, so the models are added up over the sampled areas only, by the "
            "survey's weights (or equally, without a survey). Give a population column for a better check."
        )
        notices.append(Notice("no_population", text))
    return Run(study=study, data=data, estimators=results, data_notices=notices)


def reviewed(finished: Run, settings: Settings, estimators: Sequence[str] | None = None) -> Run:
    """The same estimates under other settings: another quality rule, other levels. Nothing is fitted again."""
    kept = (
        finished.estimators
        if estimators is None
        else [r for n in estimators for r in finished.estimators if r.name == n]
    )
    judged_alike = all(getattr(settings, key) == getattr(finished.study.settings, key) for key in ("levels", "quality"))
    results = kept if judged_alike else [_result(each.data, each.options, each.output, settings) for each in kept]
    return replace(finished, study=replace(finished.study, settings=settings), estimators=results)


def _result(data: StudyData, options: EstimatorOptions, output: MethodOutput, settings: Settings) -> EstimatorResult:
    indicators = [indicator for indicator in data.indicators if indicator.name in output.tables]
    found, aggregates = {AREA: output.tables}, {}
    remarks: dict[str, list[Notice]] = {each.name: [] for each in indicators}
    notices: list[Notice] = []
    for level in (level for level in LEVEL_TITLES if level != AREA and level in {*settings.levels, *output.own_levels}):
        found[level], of_level = level_tables(data, options, output, level)
        notices += of_level
    levels = judged(data, options, output, found, settings.quality)
    for indicator in indicators:
        table = output.tables[indicator.name]
        if (table["source"] != "direct").any():
            if indicator.is_additive:
                aggregates[indicator.name] = _aggregate(data, output, indicator)
                if not _meets_given_figures(output, indicator):
                    remarks[indicator.name] += aggregate_notices(
                        aggregates[indicator.name], indicator, left_out_of_survey_figure(data, output, indicator)
                    )
            remarks[indicator.name] += _uncovered(data, table.index, output)
        remarks[indicator.name] += output.remarks.get(indicator.name, [])
    output = replace(output, notices=output.notices + notices)
    return EstimatorResult(
        options=options, data=data, output=output, levels=levels, aggregates=aggregates, remarks=remarks
    )


def _meets_given_figures(output: MethodOutput, indicator: Indicator) -> bool:
    second = output.second.get(indicator.name)
    reports = (output.benchmarks.get(indicator.name), second.report if second else None)
    return any(report is not None and report["given"].any() for report in reports)


def _aggregate(data: StudyData, output: MethodOutput, indicator: Indicator) -> Aggregate:
    if indicator.is_total and output.per_person:
        mean = _aggregate(data, output.per_person, data.per_person(indicator))
        size = float(aggregate_weights(data, output, indicator).sum())
        return Aggregate(mean.model * size, mean.survey * size, mean.survey_se * size)
    estimates, direct = output.tables[indicator.name]["estimate"], data.direct(indicator)
    people = aggregate_weights(data, output, indicator)
    shares = pd.Series(1.0, index=people.index) if indicator.is_total else people / people.sum()
    model = float((shares * estimates).sum())
    if data.survey is None:
        variance = (shares**2 * direct["variance"]).sum(min_count=1)
        return Aggregate(model, float((shares * direct["estimate"]).sum()), float(np.sqrt(variance)))
    territory = np.where(data.survey.area.isin(people.index), 0.0, np.nan)
    whole = data.survey.estimate(indicator, territory).reindex([0.0]).iloc[0]
    return Aggregate(model, float(whole["estimate"]), float(np.sqrt(whole["variance"])))


def _uncovered(data: StudyData, covered: pd.Index, output: MethodOutput) -> list[Notice]:
    """Name the areas with no estimate, unless a notice on missing covariates has named just those."""
    missing = data.codes.difference(covered, sort=False)
    notices = chain(output.notices, *(model.notices for model in output.models))
    told = (notice.message.values.get("areas") for notice in notices if notice.code == "missing_covariate")
    if missing.empty or any(isinstance(areas, list) and set(areas) == set(data.named(missing)) for areas in told):
        return []
    text = msg(
        "Areas with no estimate, for want of a covariate, a sampled category, a population or census rows ({count}): "
        "{areas}.",
        count=len(missing),
        areas=data.named(missing),
    )
    return [Notice("areas_not_covered", text)]
