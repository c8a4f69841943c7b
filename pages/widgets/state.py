"""What a visitor's session holds."""

import streamlit as st

from sae_core.language import current_language
from sae_core.study.workspace import Workspace


def workspace() -> Workspace:
    if "workspace" not in st.session_state:
        st.session_state["workspace"] = Workspace()
    work: Workspace = st.session_state["workspace"]
    work.collect()
    return work


def replace_workspace(new: Workspace) -> None:
    """The work it replaces can be brought back, so one click never loses anything."""
    old = workspace()
    old.cancel()
    if old.has_data:
        st.session_state["previous_workspace"] = old
    st.session_state["workspace"] = new
    refresh_widgets()


def refresh_widgets() -> None:
    """Make every widget read its value from the workspace again."""
    st.session_state["revision"] = st.session_state.get("revision", 0) + 1


def rerun_afresh() -> None:
    refresh_widgets()
    st.rerun()


def widget_key(name: str) -> str:
    # A widget remembers its options by their labels, so each language has its own.
    return f"{name}-{st.session_state.get('revision', 0)}-{current_language.get()}"


def view_choices() -> dict[str, object]:
    """What the visitor is looking at. Unlike a widget's own state, it survives a change of page."""
    return st.session_state.setdefault("view", {})
