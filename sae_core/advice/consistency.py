"""Turning the rules' findings on one estimator into advice that can all be followed.

Each rule sees one fault. Here, whatever the rules found:

- a remedy that has been carried out is not offered again;
- the advice either mends the estimator or replaces it, never both, and names one replacement at most;
- no two remedies change the same choice;
- only a serious fault leads away from the combined estimator, and it stands in for every other replacement.
"""

from dataclasses import replace

from sae_core.advice.base import Advice, Remedy, gravest_first
from sae_core.advice.recommendation import advised_estimator, serious_faults
from sae_core.language import msg
from sae_core.study.methods import estimator_title
from sae_core.study.methods.base import EstimatorOptions
from sae_core.study.methods.combined.combined import COMBINED
from sae_core.study.results import Run
from sae_core.study.schema import Study

# Options that make one choice between them.
_CHOICE_OF = {
    **dict.fromkeys(("covariates", "factors", "forced", "selection"), "covariates"),
    **dict.fromkeys(("spatial", "time", "larger_areas"), "effects"),
}


def consistent(found: list[Advice], options: EstimatorOptions, study: Study, run: Run | None) -> list[Advice]:
    """Reconcile the findings on the estimator to publish, which come with the gravest first."""
    current = [own for advice in _with_recommended(found) if (own := _still_open(advice, options, study, run))]
    course = next((advice for advice in current if advice.remedy), None)
    if course and course.remedy and course.remedy.replaces:
        return [each for each in current if each is course or _outlasts(each)]
    kept, taken = [], set[str]()
    for advice in current:
        changed = {_CHOICE_OF.get(key, key) for key in advice.remedy.options} if advice.remedy else set()
        if not (advice.remedy and advice.remedy.replaces) and not changed & taken:
            kept.append(advice)
            taken |= changed
    return kept


def _outlasts(advice: Advice) -> bool:
    """Whether advice still matters beside advice to replace the estimator: a serious fault, or one in the data."""
    return advice.remedy is None and (advice.level == "serious" or advice.data_step is not None)


def _with_recommended(found: list[Advice]) -> list[Advice]:
    """Where the study lacks the recommended estimator, every reason to replace the present one is a reason for it."""
    wanted = next((advice for advice in found if advice.rule == "recommended_estimator" and advice.remedy), None)
    if wanted is None:
        return found
    replacing = [advice for advice in found if advice.remedy and advice.remedy.replaces]
    notices = tuple(notice for advice in replacing for notice in advice.notices if notice.level != "info")
    merged = replace(wanted, level=replacing[0].level, notices=notices)
    return gravest_first(
        [merged if advice is replacing[0] else advice for advice in found if advice not in replacing[1:]]
    )


def _still_open(advice: Advice, options: EstimatorOptions, study: Study, run: Run | None) -> Advice | None:
    """Bring the remedy up to date. A mere suggestion ends with its remedy, and a fault is still told."""
    if run and advice.level == "serious" and (advice.remedy is None or advice.remedy.replaces):
        # The analyst may have set aside the adviser's own choice, which has no such fault.
        name = advised_estimator(run)
        if name != options.name and not serious_faults(run, name):
            return replace(advice, remedy=_publish(next(each for each in study.estimators if each.name == name)))
    if advice.remedy is None:
        return advice
    if advice.remedy.replaces:
        remedy = _replacement(advice, advice.remedy, options, study, run)
    else:
        remedy = None if advice.remedy.holds_in(options) and not advice.remedy.census else advice.remedy
    return replace(advice, remedy=remedy) if remedy or advice.level != "info" else None


def _replacement(
    advice: Advice, remedy: Remedy, options: EstimatorOptions, study: Study, run: Run | None
) -> Remedy | None:
    if advice.rule == "recommended_estimator":
        return remedy
    if options.method == COMBINED.name and advice.level != "serious":
        return None
    existing = remedy.found_in(study)
    if run is None:
        return None if existing else replace(remedy, takes_over=True)
    if existing is None:
        return replace(remedy, takes_over=True)
    if advice.level == "info" or existing.name == options.name or serious_faults(run, existing.name):
        return None
    return _publish(existing)


def _publish(options: EstimatorOptions) -> Remedy:
    title = estimator_title(options.name, options.method)
    return Remedy(msg("Publish {estimator} instead", estimator=title), publish=options.name)
