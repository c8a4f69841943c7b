"""The checks that need no fit."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from sae_core.language import Message, msg
from sae_core.problems import InputError, Notice, without_repeats
from sae_core.study.aggregation import level_notices
from sae_core.study.benchmarking.estimates import benchmark_notices
from sae_core.study.checks.matching import MatchReport, match_report
from sae_core.study.checks.plausibility import plausibility_notices
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.periods import over_periods
from sae_core.study.inputs.variables.matches import variable_matches
from sae_core.study.inputs.variables.wording import variable_notices
from sae_core.study.methods import METHODS
from sae_core.study.methods.area.domains import Domains
from sae_core.study.methods.base import EstimatorOptions
from sae_core.study.schema import Study
from sae_core.study.totals import posed, total_notices


def data_notices(data: StudyData, report: MatchReport | None = None) -> list[Notice]:
    """Gather the notices on matching, plausibility and reading, over all periods."""
    by_period = []
    for period in data.periods.values() or [data]:
        period.known_population  # noqa: B018 - reading it checks the column
        by_period += [(period.period, notice) for notice in (*plausibility_notices(period), *period.reading_notices())]
    return [*(report or match_report(data)).notices, *over_periods(by_period, len(data.periods))]


@contextmanager
def supported(data: StudyData, options: EstimatorOptions) -> Iterator[None]:
    """Stop if the data cannot support the method, and name the estimator and the group in any fault found inside."""
    try:
        if obstacle := METHODS[options.method].obstacle(data):
            raise InputError(obstacle)
        yield
    except InputError as error:
        # Files that do not meet leave a model no areas, and are the fault to mend.
        unmet = [doubt for doubt in data.joins.doubts if doubt.code == "nothing_matches" and "map" not in doubt.roles]
        if unmet:
            error.message = Message("{text} {cause}", {"text": error.message, "cause": unmet[0].message})
        if data.part_title:
            error.within(data.part_title)
        raise error.within(msg("Estimator “{name}”", name=options.name)) from None


def method_notices(data: StudyData, options: EstimatorOptions) -> list[tuple[StudyData, list[Notice]]]:
    """Each group and period, with what the method's own check says of it."""
    check, found = METHODS[options.method].check, []
    for period in data.periods.values() or [data]:
        if options.joins_groups and len(period.parts) > 1:
            with supported(replace(period.parts[0], group_title=""), options):
                domains = Domains([posed(part, options)[0] for part in period.parts], posed(period, options)[1])
                notices = check(domains.data, domains.options)
            found += [(part, notices) for part in period.parts]
            continue
        for part in period.parts:
            with supported(part, options):
                found.append((part, check(*posed(part, options))))
    return found


def over_groups(
    options: EstimatorOptions, of_parts: Sequence[tuple[StudyData, list[Notice]]], *, titled: bool = True
) -> list[tuple[str | None, Notice]]:
    """Each notice with its period, after its group's title unless it concerns all the groups that depend on it."""
    groups = len({part.group for part, _notices in of_parts})
    counts = Counter((part.period, text) for part, notices in of_parts for text in set(map(str, notices)))

    def labelled(part: StudyData, notice: Notice) -> Notice:
        is_common = options.couples_groups and counts[part.period, str(notice)] == groups
        return notice.within(part.group_title) if titled and part.group_title and not is_common else notice

    return [(part.period, labelled(part, notice)) for part, notices in of_parts for notice in notices]


def estimator_notices(data: StudyData, options: EstimatorOptions) -> list[Notice]:
    """Check an estimator and its benchmarking against each group and period, without fitting."""
    of_parts = []
    for part, notices in method_notices(data, options):
        with supported(part, options):
            of_parts.append((part, notices + benchmark_notices(part, options) + total_notices(part, options)))
    return over_periods(over_groups(options, of_parts), len(data.periods))


def study_notices(study: Study, data: StudyData) -> list[Notice]:
    """Gather every notice on the study's data, estimators and levels, each once."""
    of_estimators = [notice for options in study.estimators for notice in estimator_notices(data, options)]
    notices = data_notices(data) + variable_notices(variable_matches(data)) + of_estimators
    return without_repeats(notices + level_notices(data, study.settings.levels))
