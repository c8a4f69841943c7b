"""What a visitor's session holds."""

from collections.abc import Mapping
from typing import Any

import streamlit as st

from pages.hosting.tabs import Tab
from pages.session.projects import keep
from pages.session.workspace import Workspace
from sae_core.language import current_language
from sae_core.projects.shelf import Shelf
from sae_core.reporting.atlas.export import forget_atlases

# The keys of the session's state that follow a visitor through a reload. Any other is lost.
_WORK = (
    *("workspace", "previous_workspace", "view", "remedies", "weights_aside", "benchmarks_aside", "poverty-lines"),
    *("publication", "own_store", "own_atlases", "opened_atlases"),
)
KEPT = (*_WORK, "language", "link_language", "revision")


def workspace() -> Workspace:
    """Return the visitor's workspace, after collecting a finished run."""
    if "workspace" not in st.session_state:
        st.session_state["workspace"] = Workspace()
    work: Workspace = st.session_state["workspace"]
    work.collect()
    return work


def shelf() -> Shelf | None:
    """Return the visitor's projects. None where their work is not kept."""
    folder = st.session_state.get("projects_folder")
    return Shelf(folder) if folder else None


def is_busy(state: Mapping[str, Any]) -> bool:
    """Say whether a project's run is under way. It may take longer than its owner stays."""
    work = state.get("workspace")
    return bool(work and work.project and work.job and work.job.running)


def replace_workspace(new: Workspace) -> None:
    """Switch to a new workspace. The one it replaces can be brought back, so one click never loses anything."""
    old = workspace()
    old.cancel()
    if own := shelf():
        keep(old, own)
    if old.project and not old.save_fault:
        old.discard()
    elif old.has_data:
        if (dropped := st.session_state.get("previous_workspace")) not in (None, new, old):
            dropped.discard()
        st.session_state["previous_workspace"] = old
    st.session_state["workspace"] = new
    refresh_widgets()


def discard(state: Mapping[str, Any]) -> None:
    """Stop a visitor's runs and delete their temporary files."""
    for work in filter(None, map(state.get, ("workspace", "previous_workspace"))):
        work.cancel()
        work.discard()
    if "own_store" in state:
        state["own_store"].cleanup()
    if "publication" in state or "opened_atlases" in state:
        forget_atlases()


def discard_everything() -> None:
    """Delete this visitor's uploads, choices and results. A project is only closed."""
    discard({key: st.session_state.pop(key) for key in _WORK if key in st.session_state})
    refresh_widgets()
    if tab := Tab.current():
        tab.forget_callbacks()


def refresh_widgets() -> None:
    """Make every widget read its value from the workspace again, and empty the uploaders."""
    if tab := Tab.current():
        tab.forget_uploads()
    st.session_state["revision"] = st.session_state.get("revision", 0) + 1


def rerun_afresh() -> None:
    """Draw the page again, with every widget read anew from the workspace."""
    refresh_widgets()
    st.rerun()


def widget_key(name: str) -> str:
    """Make a widget's key, which changes with each refresh and with the language."""
    # A widget remembers its options by their labels, so each language has its own.
    return f"{name}-{st.session_state.get('revision', 0)}-{current_language.get()}"


def view_choices() -> dict[str, object]:
    """What the visitor is looking at. Unlike a widget's own state, it survives a change of page."""
    return st.session_state.setdefault("view", {})
