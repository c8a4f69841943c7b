"""Long work beside the run: its button, its progress, and whether its result still fits the study."""

from collections.abc import Callable
from typing import Any

import streamlit as st

from pages.session.workspace import Workspace
from pages.widgets.shared import frame
from pages.widgets.shared.progress import polled, progress_bar
from pages.widgets.shared.state import workspace
from pages.widgets.shared.text import note
from sae_core.language import _


def side_job(work: Workspace, name: str, label: str, function: Callable[..., Any], *arguments: object) -> Any:
    """Show a task's button and progress.

    Returns the latest result of `function(study, data, *arguments, progress)`, if there is one.
    """
    task = work.task(name)
    st.button(
        label,
        type="primary",
        icon=":material/play_arrow:",
        key=f"run-{name}",
        disabled=task.running,
        on_click=work.start_task,
        args=(name, function, *arguments),
    )
    if task.job and task.running:
        polled(task.job, _progress)(name, bool(task.job.ahead))
        return None
    if task.job and task.job.failure:
        note(task.job.failure, "serious")
    elif task.job and task.job.cancelled:
        note(_("The run was cancelled."))
    if task.result is not None and task.version != work.version_with(arguments):
        note(
            _("These results are out of date: the data or the options changed after they were computed. Run again."),
            "warning",
        )
    return task.result


def _progress(name: str, waiting: bool) -> None:
    frame.speak()
    job = workspace().task(name).job
    if job is None:
        st.rerun()
    progress_bar(job, waiting, f"cancel-{name}")
