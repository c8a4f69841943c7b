"""A run in progress, and the gate before pages that need its results."""

import streamlit as st

from pages.widgets import frame, inputs
from pages.widgets.state import view_choices, workspace
from pages.widgets.text import note, plain
from sae_core.language import _
from sae_core.study.results import EstimatorResult, Run
from sae_core.study.workspace import Workspace


def job_status(work: Workspace) -> bool:
    """Show the progress, or how the last attempt ended. Returns whether a run is under way."""
    job = work.job
    if job is None:
        return False
    if job.running or job.result:
        _progress()
        return True
    if job.failure:
        note(job.failure, "serious")
    elif job.cancelled:
        note(_("The run was cancelled."))
    return False


@st.fragment(run_every=0.4)
def _progress() -> None:
    frame.speak()
    job = workspace().job
    if job is None or not job.running:
        st.rerun()
    with st.container(horizontal=True, vertical_alignment="bottom"):
        st.progress(job.share, plain(_("Running: {step}", step=job.step)))
        st.button(_("Cancel"), on_click=job.cancel, disabled=job.cancelled)


def stale_note(work: Workspace) -> None:
    if work.is_stale:
        note(
            _("These results are out of date: the data or the options changed after they were computed. Run again."),
            "warning",
        )


def finished_run(work: Workspace) -> Run | None:
    """The latest results; without any, what to do about it."""
    if job_status(work):
        return None
    if work.run is None:
        note(_("There are no results yet."))
        if work.has_data:
            frame.link("estimate", _("Run the estimators"))
        else:
            frame.link("start", _("Open an example or upload your data"))
    elif work.is_stale:
        stale_note(work)
        frame.link("estimate", _("Run the estimators"), primary=False)
    return work.run


def choose_estimator(results: list[EstimatorResult], page: str) -> EstimatorResult:
    """The first model comes first. The choice is shared by the pages that can show it."""
    by_name = {result.name: result for result in results}
    default = next((result.name for result in results if result.output.models), results[0].name)
    return by_name[
        _view_choice(
            _("Estimator"), "estimator", {name: result.title for name, result in by_name.items()}, default, page
        )
    ]


def choose_indicator(run: Run, names: list[str], page: str) -> str:
    return _view_choice(
        _("Indicator"), "indicator", {name: run.indicator(name).title for name in names}, names[0], page
    )


def _view_choice(label: str, key: str, titles: dict[str, object], default: str, page: str) -> str:
    view = view_choices()
    if view.get(key) not in titles:
        view[key] = default
    return inputs.select(label, view, key, titles, name=f"{page}-{'-'.join(titles)}")
