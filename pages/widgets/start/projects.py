"""The list of projects, with opening, renaming, copying and deleting."""

from contextlib import closing
from pathlib import Path

import streamlit as st

from pages.session.projects import open_project
from pages.widgets.shared import frame
from pages.widgets.shared.state import discard_everything, replace_workspace, rerun_afresh, widget_key, workspace
from pages.widgets.shared.stored import when
from pages.widgets.shared.text import note, paragraph
from sae_core.language import _
from sae_core.projects.project import Project
from sae_core.projects.shelf import LONGEST_NAME, Listed, Shelf

_SHOWN_FIRST = 4


def project_list(shelf: Shelf, listed: list[Listed]) -> None:
    """Show the latest projects, and the others on request."""
    st.header(_("Your projects"), anchor=False)
    with st.container(gap="xsmall"):
        for each in listed[: None if st.session_state.get("all-projects") else _SHOWN_FIRST]:
            with frame.card(f"project-{each.folder.name}"), frame.guarded():
                _row(shelf, each)
        if len(listed) > _SHOWN_FIRST:
            st.toggle(_("Show all {count}", count=len(listed)), key="all-projects")
        paragraph(_("They are saved as you work, with their microdata, in {folder}.", folder=shelf.folder))


def _row(shelf: Shelf, listed: Listed) -> None:
    if listed.saved is None:
        note(listed.fault, "warning")
        return
    key, current = listed.folder.name, _if_open(listed.folder)
    with st.container(horizontal=True, vertical_alignment="center"):
        with st.container(gap=None):
            paragraph(listed.name, "strong")
            paragraph(_("Saved {time}. Runs: {count}.", time=when(listed.saved), count=listed.runs))
        opening = st.button(_("Continue") if current else _("Open"), key=f"open-{key}", type="primary")
        with st.popover(_("More"), key=widget_key(f"more-{key}")):
            name = st.text_input(_("Name"), listed.name, max_chars=LONGEST_NAME, key=widget_key(f"name-{key}"))
            copying = st.button(_("Make a copy"), key=f"copy-{key}", icon=":material/content_copy:")
            sure = st.checkbox(_("Delete its files, runs and atlases for good"), key=widget_key(f"sure-{key}"))
            deleting = st.button(_("Delete"), key=f"delete-{key}", icon=":material/delete:", disabled=not sure)
    if opening:
        if not current:
            with st.spinner(_("Opening the project…")):
                replace_workspace(open_project(listed.folder))
        frame.go_to("estimate" if listed.runs else "data")
    elif name != listed.name:
        if current:
            shelf.rename(current, name)
        else:
            with closing(Project(listed.folder)) as project:
                shelf.rename(project, name)
    elif copying:
        with st.spinner(_("Copying…")):
            shelf.copy(listed.folder)
    elif deleting and sure:
        if current:
            discard_everything()
        shelf.delete(listed.folder)
    else:
        return
    rerun_afresh()


def _if_open(folder: Path) -> Project | None:
    project = workspace().project
    return project if project and project.folder == folder else None
