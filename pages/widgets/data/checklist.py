"""The list of files. Each is one line that says what it was taken for, and unfolds into its forms."""

from collections.abc import Iterator
from contextlib import suppress

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from pages.session import sorting
from pages.session.workspace import Workspace
from pages.widgets.data.between_censuses import between_censuses
from pages.widgets.data.boundaries import boundary_choices, boundary_steps, built_in_choice, built_in_title
from pages.widgets.data.checks import Checked
from pages.widgets.data.columns import areas_columns, census_columns, joined_columns, survey_columns
from pages.widgets.data.dropping import KIND_TITLES
from pages.widgets.data.preparation import preparation
from pages.widgets.data.reading import preview, read_options
from pages.widgets.data.summaries import coverage, summary
from pages.widgets.data.weights import weights_section
from pages.widgets.shared.state import refresh_widgets, rerun_afresh, widget_key
from pages.widgets.shared.text import paragraph
from sae_core.language import _
from sae_core.problems import InputError
from sae_core.study.inputs.access import DATA_DIR, stays_in_place

_KIND_WIDTH, _MARK_WIDTH = 330, 210


def file_lines(work: Workspace) -> dict[str, DeltaGenerator]:
    """Show a line for each file, and return by role the places that wait for the checks' marks."""
    roles, marks = list(_roles(work)), {}
    if not roles:
        return {}
    with st.container(key="checklist"):
        for role in roles:
            with st.container(key=f"card-{role}", gap="xsmall"):
                if mark := _line(work, role):
                    marks[role] = mark
                if role in work.unfolded:
                    with st.container(key=f"details-{role}"):
                        _details(work, role)
    return marks


def mark_lines(marks: dict[str, DeltaGenerator], checked: Checked | None) -> None:
    """Say on each line how much of the sample its file covers."""
    for role, place in marks.items():
        if checked and (covered := coverage(role, checked.data, checked.report)):
            with place:
                paragraph(covered, "mark")


def _roles(work: Workspace) -> Iterator[str]:
    files = work.files
    joined = [role for role in files if role.startswith("join")]
    for role in ("survey", "lines", "areas", *joined, "census", "map", "neighbours"):
        if role in files or (role == "map" and (work.has_data or "map" in work.draft)):
            yield role


def _line(work: Workspace, role: str) -> DeltaGenerator | None:
    file, drawn = work.files.get(role), work.draft.get("map", {}).get("boundaries")
    with st.container(horizontal=True, vertical_alignment="center"):
        with st.container(width=_KIND_WIDTH):
            _kind(work, role, file)
        if not (file or drawn):
            with st.container():
                paragraph(_("None yet, so there will be no maps. Drop a file, or choose a built-in set."))
            with st.container(width=_KIND_WIDTH):
                built_in_choice(work, labelled=False)
            return None
        with st.container(gap=None):
            paragraph(
                file.removeprefix(DATA_DIR).rstrip("/").split("/")[-1] if file else built_in_title(drawn), "strong"
            )
            paragraph(summary(work, role))
        mark, is_open = st.container(width=_MARK_WIDTH), role in work.unfolded
        st.button(
            _("Details"),
            key=f"{'fold' if is_open else 'unfold'}-{role}",
            on_click=work.unfolded.symmetric_difference_update,
            args=({role},),
            type="tertiary",
            icon=":material/expand_less:" if is_open else ":material/expand_more:",
            icon_position="right",
        )
    return mark


def _kind(work: Workspace, role: str, file: str | None) -> None:
    own, kinds = sorting.kind_of(work, role), sorting.kinds_for(work, role)
    if file is None or len(kinds) == 1 or stays_in_place(file):
        paragraph(KIND_TITLES[own], "kind")
        return
    chosen = st.segmented_control(
        _("What this file is"),
        kinds,
        default=own,
        format_func=lambda kind: str(KIND_TITLES[kind]),
        key=widget_key(f"kind-{role}-{own}"),
        required=True,
        label_visibility="collapsed",
    )
    if chosen and chosen != own:
        with st.spinner(_("Reading the file…")):
            sorting.use_as(work, file, chosen)
        rerun_afresh()


def _details(work: Workspace, role: str) -> None:
    if role in work.tables:
        _table_details(work, role)
    elif role == "map":
        boundary_choices(work)
        boundary_steps(work)
    elif role == "neighbours":
        paragraph(_("For the spatial model, these pairs replace the shapes that touch."))
    elif work.lines and work.lines.key:
        paragraph(_("The lines were copied into the survey's steps, as the column {column}.", column=work.lines.line))
    file = work.files.get(role)
    if file and st.button(_("Remove this file"), key=f"remove-{role}", type="tertiary", icon=":material/close:"):
        work.unfolded.discard(role)
        sorting.remove(work, file)
        rerun_afresh()


def _table_details(work: Workspace, role: str) -> None:
    try:
        prepared = table = work.table(role)
    except InputError:  # explained at the top, like the next
        read_options(work.tables[role], None, role, refresh_widgets)
        return
    with suppress(InputError):
        prepared = work.prepared(role)
    if role.startswith("join"):
        joined_columns(work, prepared, role)
    else:
        {"survey": survey_columns, "areas": areas_columns, "census": census_columns}[role](work, prepared)
    if role == "census":
        between_censuses(work, prepared)
    preview(work, role, table, prepared)
    preparation(work, role, prepared)
    if role == "survey":
        weights_section(work, prepared)
