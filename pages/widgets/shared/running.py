"""A run in progress, and the gate before pages that need its results."""

from collections.abc import Mapping, Sequence

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from pages.session.workspace import Workspace
from pages.widgets.shared import frame
from pages.widgets.shared.part_choice import choose_one
from pages.widgets.shared.progress import polled, progress_bar
from pages.widgets.shared.state import view_choices, workspace
from pages.widgets.shared.stored import stored_note
from pages.widgets.shared.text import note
from sae_core.advice.recommendation import lead_estimator
from sae_core.language import _
from sae_core.problems import InputError
from sae_core.study.inputs.geography import AREA, LEVEL_TITLES
from sae_core.study.results import EstimatorResult, Run


def job_status(work: Workspace) -> bool:
    """Show the progress, or how the last attempt ended. Returns whether a run is under way."""
    job = work.job
    if job is None:
        return False
    if job.running or job.result:
        polled(job, _progress)(bool(job.ahead), work.first_look() is not None)
        return True
    if job.failure:
        note(job.failure, "serious")
    elif job.cancelled:
        note(_("The run was cancelled."))
    return False


def _progress(waiting: bool, with_first_look: bool) -> None:
    frame.speak()
    work = workspace()
    job = work.job
    if job is None or with_first_look != (work.first_look() is not None):
        st.rerun()
    progress_bar(job, waiting, "cancel-run")


def first_look(work: Workspace) -> Run | None:
    """The estimates of the run under way, if it has any yet, under a note that says so."""
    run = work.first_look()
    if run:
        names = list(dict.fromkeys(str(result.title) for result in run.estimators if result.name in run.pending))
        note(
            _(
                "A first look: the errors of {estimators} are still being computed. Intervals, CVs, maps and "
                "downloads follow when the run ends.",
                estimators=names,
            )
        )
    return run


def stale_note(work: Workspace) -> None:
    """Warn if the study has changed since its results were computed."""
    if work.is_stale:
        note(
            _("These results are out of date: the data or the options changed after they were computed. Run again."),
            "warning",
        )


def finished_run(work: Workspace, *, or_first_look: bool = False) -> Run | None:
    """Return the latest results; without any, show what to do about it."""
    if job_status(work):
        return first_look(work) if or_first_look else None
    if work.stored:
        stored_note(work)
        frame.link("estimate", _("Run the estimators"))
    elif work.run is None:
        note(_("There are no results yet."))
        if work.has_data:
            frame.link("estimate", _("Run the estimators"))
        else:
            frame.link("start", _("Open an example or upload your data"))
    elif work.is_stale:
        stale_note(work)
        frame.link("estimate", _("Run the estimators"), primary=False)
    return work.current_run()


def choice_cells(run: Run, *, spare: bool) -> list[DeltaGenerator]:
    """Make a row for the choices of `choose_result`. With `spare`, it has a cell for one more."""
    return list(st.columns(max(3, 2 + sum(map(bool, (run.data.groups, run.data.periods, spare))))))


def choose_result(
    run: Run, page: str, *, with_level: bool = False, row: Sequence[DeltaGenerator] = ()
) -> tuple[Run, EstimatorResult, str, str]:
    """Ask for the run of a group and period, an estimator, an indicator and a level. The pages share these choices."""
    cells = iter(row or choice_cells(run, spare=with_level and bool(run.levels)))

    def choose(label: str, key: str, titles: Mapping[str, object], default: str | None = None) -> str:
        with next(cells):
            return choose_one(label, key, titles, default, page)

    served = {
        each.name: each.title for each in run.data.indicators if any(each.name in r.tables for r in run.estimators)
    }
    if not served:
        raise InputError(next(notice.message for notice in run.notices() if notice.code == "indicator_refused"))
    indicator = choose(_("Indicator"), "indicator", served)
    results = [result for result in run.estimators if indicator in result.tables]
    lead = lead_estimator(run, indicator)
    view = view_choices()
    if view.setdefault("lead", lead) != lead:  # the view follows the verdict when that changes
        view["lead"] = view["estimator"] = lead
    page = f"{page}-{lead}"
    name = choose(_("Estimator"), "estimator", {result.name: result.title for result in results}, lead)
    parts = [result.data for result in results if result.name == name]
    groups = {str(part.group): part.group_title for part in parts if part.group is not None}
    group = choose(_("Group"), "group", groups) if groups else None
    periods = {part.period: part.period for part in parts if part.period is not None and part.group == group}
    run = run.of_part(group, choose(_("Period"), "period", periods, list(periods)[-1]) if periods else None)
    result = next(result for result in run.estimators if result.name == name)
    levels = {level: LEVEL_TITLES[level] for level, tables in result.levels.items() if indicator in tables}
    return run, result, indicator, choose(_("Level"), "level", levels) if with_level and len(levels) > 1 else AREA
