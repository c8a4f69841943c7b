"""A remedy carried out on a workspace, and taken back."""

import copy
from dataclasses import dataclass
from typing import Any

from pages.session.workspace import EstimatorDraft, Workspace
from sae_core.advice.base import Remedy
from sae_core.problems import InputError
from sae_core.study.results import Run


@dataclass(frozen=True, eq=False)
class Applied:
    """A remedy that was carried out, with what is needed to undo it."""

    remedy: Remedy
    draft: EstimatorDraft  # the one changed, switched on or added
    replaced: dict[str, Any]  # what the changed keys held, where they were set
    is_new: bool
    earlier_run: Run | None
    earlier_choice: list[str] | None  # of the estimators to publish
    earlier_census: dict[str, Any]  # what its changed keys held

    def stands_in(self, work: Workspace) -> bool:
        """Say whether the remedy still holds: False once the person has changed the same things again."""
        unchanged = all(self.draft.values.get(key) == value for key, value in self.remedy.options.items())
        unchanged &= self.remedy.census.items() <= work.draft.get("census", {}).items()
        if self.remedy.publish:
            unchanged = work.draft.get("publish", {}).get("estimators") == [self.remedy.publish]
        return self.draft in work.estimators and self.draft.enabled and unchanged


def apply_remedy(work: Workspace, remedy: Remedy, estimator: str = "") -> Applied:
    """Change the study as the remedy says, without running it.

    A study that could not run is put back as it was, and the fault raised.
    """
    draft, is_new = _draft_for(work, remedy, estimator)
    replaced = {key: draft.values[key] for key in remedy.options if key in draft.values}
    draft.values.update(copy.deepcopy(dict(remedy.options)))
    draft.enabled = True
    census, chosen = work.draft.get("census", {}), work.draft.get("publish", {}).get("estimators")
    earlier_census = {key: census[key] for key in remedy.census if key in census}
    census.update(copy.deepcopy(dict(remedy.census)))
    applied = Applied(remedy, draft, replaced, is_new, work.run, chosen, earlier_census)
    if remedy.publish or remedy.takes_over:
        choose_to_publish(work, [draft.values["name"]])
    try:
        work.offer_estimators()
        work.check_estimator(draft)
    except InputError:
        _restore(work, applied)
        raise
    return applied


def choose_to_publish(work: Workspace, names: list[str] | None) -> None:
    """Name the estimators to publish or, with None, leave that to the adviser."""
    work.draft.setdefault("publish", {}).pop("estimators", None)
    if names:
        work.draft["publish"]["estimators"] = names


def undo(work: Workspace, applied: Applied) -> None:
    """Take a remedy back. The earlier results come back too, with no new run."""
    if work.job:
        work.job.cancel()
    _restore(work, applied)
    work.job, work.run = None, applied.earlier_run


def _draft_for(work: Workspace, remedy: Remedy, estimator: str) -> tuple[EstimatorDraft, bool]:
    if remedy.method is None:
        return next(each for each in work.estimators if each.values["name"] == (remedy.publish or estimator)), False
    idle = [each for each in work.estimators if each.values["method"] == remedy.method and not each.enabled]
    if idle and remedy.inherited is None:
        return idle[0], False
    draft = work.add_estimator(remedy.method)
    if remedy.inherited is not None:
        draft.values.update(copy.deepcopy(dict(remedy.inherited)))
        draft.suggested = None
    return draft, True


def _restore(work: Workspace, applied: Applied) -> None:
    draft = applied.draft
    for key in applied.remedy.census:
        del work.draft["census"][key]
    work.draft.get("census", {}).update(applied.earlier_census)
    if applied.remedy.publish or applied.remedy.takes_over:
        choose_to_publish(work, applied.earlier_choice)
    if applied.is_new:
        work.estimators.remove(draft)
        return
    for key in applied.remedy.options:
        del draft.values[key]
    draft.values.update(applied.replaced)
    draft.enabled = applied.remedy.method is None
