"""One estimator's fits, benchmarks and totals, for the groups and periods that depend on one another."""

from collections.abc import Sequence
from dataclasses import replace

from sae_core.study.benchmarking.contributions import with_whole_contributions
from sae_core.study.benchmarking.estimates import benchmark
from sae_core.study.benchmarking.margins import benchmark_both
from sae_core.study.census_errors import with_census_errors
from sae_core.study.checks.notices import supported
from sae_core.study.inputs.data import StudyData
from sae_core.study.judging.extrapolation import with_edges
from sae_core.study.methods import METHODS
from sae_core.study.methods.area.domains import Domains
from sae_core.study.methods.base import EstimatorOptions, MethodOutput, RunContext
from sae_core.study.totals import posed, with_totals


def fitted_together(data: StudyData, options: EstimatorOptions) -> list[list[StudyData]]:
    """Sort the study's groups and periods into the sets that this estimator must be given at once."""
    sets: dict[tuple[str | None, str | None], list[StudyData]] = {}
    for part in data.parts:
        key = (None if options.couples_groups else part.group, None if options.joins_periods else part.period)
        sets.setdefault(key, []).append(part)
    return list(sets.values())


def companions(data: StudyData, part: StudyData, options: EstimatorOptions) -> list[StudyData]:
    """The groups and periods on which the estimates of one depend, that one included."""
    return next(
        parts
        for parts in fitted_together(data, options)
        if any((each.group, each.period) == (part.group, part.period) for each in parts)
    )


def as_study(parts: Sequence[StudyData]) -> StudyData:
    """Data that have just these parts, for fitting them again."""
    periods = {
        str(own[0].period): replace(own[0], groups={str(each.group): each for each in own}) if own[1:] else own[0]
        for own in _by("period", parts)
    }
    latest = periods[str(parts[-1].period)]
    return replace(latest, periods=periods, period=None) if len(periods) > 1 else latest


def outputs_of(parts: Sequence[StudyData], options: EstimatorOptions, context: RunContext) -> list[MethodOutput]:
    """Fit one set of `fitted_together`, benchmark it and derive its totals. Each part has its own random stream."""
    contexts = {part: replace(context, group=part.group, period=part.period) for part in parts}
    outputs = _fitted(parts, options, context)
    for part in parts:
        with supported(part, options):
            means = with_census_errors(part, outputs[part], contexts[part])
            outputs[part] = with_edges(part, with_whole_contributions(part, means))
            if options.benchmark_also == "none":
                outputs[part] = benchmark(part, options, outputs[part], contexts[part])
    for groups in _by("period", parts) if options.benchmark_also != "none" else []:
        with supported(replace(groups[0], group_title=""), options):
            both = benchmark_both(
                groups, options, [outputs[part] for part in groups], [contexts[part] for part in groups]
            )
        outputs |= dict(zip(groups, both, strict=True))
    for part in parts:
        with supported(part, options):
            outputs[part] = with_totals(part, options, outputs[part], contexts[part])
    return [outputs[part] for part in parts]


def _by(key: str, parts: Sequence[StudyData]) -> list[list[StudyData]]:
    labels = dict.fromkeys(getattr(part, key) for part in parts)
    return [[part for part in parts if getattr(part, key) == label] for label in labels]


def _fitted(
    parts: Sequence[StudyData], options: EstimatorOptions, context: RunContext
) -> dict[StudyData, MethodOutput]:
    method = METHODS[options.method]
    if options.joins_groups and len(parts) > 1:
        with supported(replace(parts[0], group_title=""), options):
            domains = Domains([posed(part, options)[0] for part in parts], posed(parts[0], options)[1])
            whole = method.run(domains.data, domains.options, replace(context, period=parts[0].period))
            return dict(zip(parts, domains.outputs(whole), strict=True))
    outputs: dict[StudyData, MethodOutput] = {}
    series = _by("group", parts)
    for position, periods in enumerate(series):
        first, own = periods[0], replace(context, group=periods[0].group, progress=context.part(position, len(series)))
        if options.joins_periods and method.run_periods and len(periods) > 1:
            with supported(replace(first, period=None), options):
                given = [posed(part, options)[0] for part in periods]
                outputs |= dict(
                    zip(periods, method.run_periods(given, posed(periods[-1], options)[1], own), strict=True)
                )
        else:
            with supported(first, options):
                outputs[first] = method.run(*posed(first, options), replace(own, period=first.period))
    return outputs
