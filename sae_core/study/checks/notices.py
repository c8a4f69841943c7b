"""The checks that need no fit."""

from collections.abc import Iterator
from contextlib import contextmanager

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


def estimator_notices(data: StudyData, options: EstimatorOptions) -> list[Notice]:
    """Check an estimator and its benchmarking against each group and period, without fitting."""
    notices = []
    for part in data.parts:
        with supported(part, options):
            of_part = METHODS[options.method].check(*posed(part, options)) + benchmark_notices(part, options)
            of_part += total_notices(part, options)
        notices += [
            (part.period, notice.within(part.group_title) if part.group_title else notice) for notice in of_part
        ]
    return over_periods(notices, len(data.periods))


def study_notices(study: Study, data: StudyData) -> list[Notice]:
    """Gather every notice on the study's data, estimators and levels, each once."""
    of_estimators = [notice for options in study.estimators for notice in estimator_notices(data, options)]
    notices = data_notices(data) + variable_notices(variable_matches(data)) + of_estimators
    return without_repeats(notices + level_notices(data, study.settings.levels))
