"""The analyst's warnings as a reader of a publication needs them: the fact, without rows, columns or remedies."""

import re
from collections.abc import Iterable
from dataclasses import replace

from sae_core.language import N_, Message, msg
from sae_core.problems import Notice, without_repeats

# By a notice's code. A fact serves the messages of that code that have its fields; the first such is taken.
_FACTS = [
    ("census_changed_much", N_("Updating the census changes it more than some years would: {changes}.")),
    ("census_not_filtered", N_("{share} of the survey's people have no value, so the estimates describe the others.")),
    (
        "census_own_filter",
        N_("The census is filtered in a way that the survey is not, so they may count different people."),
    ),
    ("census_smaller_than_sample", N_("The census is smaller than the sample in some areas ({count}): {areas}.")),
    ("counts_like_weights", N_("The census may itself be a sample, whose error the intervals leave out.")),
    ("covariate_from_survey", N_("Some covariates seem to come from this survey, so the intervals are too narrow.")),
    ("covariates_differ", N_("Some covariates ({count}) differ between the weighted survey and the census.")),
    ("extreme_weights", N_("A few rows with very large weights ({count}) may decide the estimates of {areas}.")),
    (
        "group_population",
        N_("The groups' populations are not known, so each group is taken to have the same share of every area."),
    ),
    ("large_benchmark_factor", N_("{indicator}: benchmarking changes some estimates a lot: {factors}.")),
    ("large_calibration_factor", N_("Calibration multiplies the weights by {least} to {most}.")),
    ("missing_covariate", N_("Some areas ({count}) get no estimate because they lack a covariate: {areas}.")),
    ("missing_covariate", N_("Rows that lack a covariate ({count}, or {share}) are left out of the fit.")),
    ("missing_values", N_("Rows with no value ({count}, or {share} of the weight) are left out of the estimates.")),
    ("missing_values", N_("Rows with a missing value ({count}) are left out.")),
    ("no_weights", N_("The study names no weights, so every row counts alike.")),
    (
        "population_differs",
        N_("In the sampled areas the survey stands for {expanded} people, but the population is {counted}."),
    ),
    ("sparse_areas", N_("Most sampled areas ({count} of {total}) have fewer than {limit} rows.")),
]
# The data's warnings that state a fact already.
_PLAIN = {
    *("areas_lost", "areas_without_level", "covariate_filled", "groups_without_sample"),
    *("no_psu", "no_shape", "not_in_areas", "not_in_census", "single_psu_strata"),
}


def for_readers(notice: Notice) -> Notice:
    """Reword a warning that addresses the analyst. A serious one stays whole."""
    facts = [fact for code, fact in _FACTS if code == notice.code and notice.level == "warning"]
    return replace(notice, message=_reworded(notice.message, facts))


def limits_of_the_data(notices: Iterable[Notice]) -> list[Notice]:
    """Reword the data's warnings for a reader, and count those that only the holder of the files can follow."""
    warnings = [notice for notice in notices if notice.level == "warning"]
    told = [for_readers(notice) for notice in warnings if notice.code in {*dict(_FACTS), *_PLAIN}]
    if others := len(warnings) - len(told):
        text = msg("The checks of the data raised other warnings ({count}), which the analyst was shown.", count=others)
        told.append(Notice("other_warnings", text))
    return without_repeats(told)


def _reworded(message: Message, facts: list[str]) -> Message:
    """Keep the periods and the groups that `Notice.within` put in front."""
    if isinstance(inner := message.values.get("text"), Message):
        return replace(message, values={**message.values, "text": _reworded(inner, facts)})
    fitting = (fact for fact in facts if set(re.findall(r"\{(\w+)\}", fact)) <= set(message.values))
    return replace(message, template=next(fitting, message.template))
