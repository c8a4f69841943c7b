"""Around every page: saving the visitor's project, and what the tab says if the server stops."""

import json
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import streamlit as st

from pages.hosting.tabs import Tab
from pages.session.projects import keep, open_project
from pages.session.workspace import Workspace
from pages.widgets.shared import frame
from pages.widgets.shared.state import shelf
from pages.widgets.shared.text import note
from sae_core.language import _
from sae_core.problems import InputError
from sae_core.projects.shelf import Shelf

_LAUNCH = secrets.token_hex(8)
_WATCHER = (Path(__file__).parent / "stopped.js").read_text(encoding="utf-8")


@contextmanager
def saved(*, needs_work: bool) -> Iterator[None]:
    """Save after the page, however it ends. A page that `needs_work` and finds none opens the last project."""
    own, tab = shelf(), Tab.current()
    if own and needs_work and "workspace" not in st.session_state:
        _reopen(own)
    faults, watcher = st.empty(), st.empty()
    try:
        yield
    finally:
        work: Workspace | None = tab.values(["workspace"]).get("workspace") if tab else None
        if own and work:
            keep(work, own)
    if work and (fault := work.save_fault or work.history.fault):
        with faults:
            note(_("Your latest changes are not saved. {reason}", reason=fault), "serious")
    with watcher:
        _watch_the_server(work)


def _reopen(own: Shelf) -> None:
    with suppress(InputError):  # Start says what is wrong with it
        if latest := own.last_opened():
            st.session_state["workspace"] = open_project(latest.folder)


def _watch_the_server(work: Workspace | None) -> None:
    unsaved = work is not None and work.has_data and work.project is None
    stopped = [_("SAE Atlas has stopped, or cannot be reached. This page comes back by itself once it runs again.")]
    if unsaved:
        stopped.append(_("If it has stopped, your uploads and results were deleted with it."))
    elif work and work.project and not work.save_fault:
        stopped.append(_("Your project is saved."))
    words = {
        "launch": _LAUNCH,
        "unsaved": unsaved,
        "stopped": " ".join(stopped),
        "deleted": _("SAE Atlas was restarted, and the uploads and results of this tab were deleted."),
        "close": _("Close"),
    }
    frame.run_script("stopped", f"(\n{_WATCHER})({json.dumps(words)});")
