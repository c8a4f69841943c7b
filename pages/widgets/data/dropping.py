"""The one place where files are dropped, and the questions on those that have no role yet."""

from functools import partial
from pathlib import PurePath

import streamlit as st

from pages.session import sorting
from pages.session.draft import RefusedFile, WaitingFile
from pages.session.workspace import Workspace
from pages.widgets.data.boundaries import coordinate_system
from pages.widgets.data.reading import read_options
from pages.widgets.shared import frame
from pages.widgets.shared.downloads import download
from pages.widgets.shared.state import refresh_widgets, rerun_afresh, widget_key
from pages.widgets.shared.text import note, paragraph, plain
from sae_core.language import _, msg
from sae_core.problems import InputError
from sae_core.reporting.templates import TEMPLATES, template
from sae_core.study.inputs.access import DATA_DIR
from sae_core.study.inputs.joins.findings import role_title

KIND_TITLES = {
    **{role: role_title(role) for role in ("survey", "areas", "census", "map")},
    "estimates": msg("Ready-made estimates"),
    "lines": msg("Poverty lines"),
    "neighbours": msg("Neighbours"),
}
_ABOUT = {
    "survey": msg("One row for each person or household, with its area and its income or status."),
    "areas": msg("For Fay-Herriot: one row for each area, sampled or not, with its covariates."),
    "census": msg("For Census EB: people, households or counts of them, with columns that the survey also has."),
}


def drop_zone(work: Workspace) -> None:
    """Take any number of files, and give each its role."""
    with st.container(key="drop"), st.container(key="drop-more" if work.files or work.waiting else "drop-empty"):
        uploads = st.file_uploader(
            _("Your files"), accept_multiple_files=True, key=widget_key("files"), label_visibility="collapsed"
        )
        if not uploads:
            return
        try:
            with st.spinner(_("Reading the files…")):
                sorting.add_files(work, [(upload.name, upload) for upload in uploads])
        except InputError as error:
            note(error, "serious")
            return
    # A new key empties the uploader, so each file is held once, on disk.
    rerun_afresh()


def waiting_files(work: Workspace) -> None:
    """Ask what each file without a role is, or say why it could not be used."""
    refusals = {refused.file: role for role, refused in work.refused.items()}
    for number, file in enumerate(dict.fromkeys([*work.waiting, *refusals])):
        waiting, name = work.waiting.get(file), f"waiting{number}"
        with frame.card(name):
            if role := refusals.get(file):
                _refusal(work, role, work.refused[role])
            elif waiting and waiting.is_fault:
                note(waiting.reason, "serious")
            elif waiting:
                note(_("What is {file}? {reason}", file=PurePath(file).name, reason=waiting.reason), "warning")
            _answers(work, file, waiting, name)


def _refusal(work: Workspace, role: str, refused: RefusedFile) -> None:
    note(refused.error, "serious")

    def try_again() -> None:
        work.try_file(role, refused.values)
        refresh_widgets()

    if role == "map":
        with st.columns(3)[0]:
            coordinate_system(refused.values, "refused-map", try_again)
    elif role != "neighbours":
        read_options(refused.values, None, f"refused-{role}", try_again)


def _answers(work: Workspace, file: str, waiting: WaitingFile | None, name: str) -> None:
    kinds, rival = (waiting.kinds, waiting.rival) if waiting else ([], None)
    with st.container(horizontal=True, vertical_alignment="center"):
        if rival and rival in work.files.values():
            label = plain(_("Replace {file}", file=PurePath(rival).name))
            if st.button(label, key=widget_key(f"{name}-replace")):
                sorting.replace(work, file, rival)
                rerun_afresh()
        if kinds:
            with st.container(width="content"):
                paragraph(_("Use it as"))
        for kind in kinds:
            if st.button(str(KIND_TITLES[kind]), key=widget_key(f"{name}-{kind}")):
                with st.spinner(_("Reading the file…")):
                    sorting.use_as(work, file, kind)
                rerun_afresh()
        if st.button(_("Discard this file"), key=widget_key(f"{name}-discard"), type="tertiary"):
            sorting.remove(work, file)
            rerun_afresh()


def what_to_drop(work: Workspace) -> None:
    """Describe the files that can be used, with their templates. It folds away once there is a table."""
    is_open = not work.has_data or (_offers_censuses(work) and "census" not in work.draft)
    title, key = _("Which files can I use?"), widget_key(f"what-to-drop-{is_open}")
    section = st.expander(title, is_open, key=key, on_change="rerun", type="compact")
    if not section.open:
        return
    with section:
        for cell, role in zip(st.columns(len(TEMPLATES)), TEMPLATES, strict=True):
            with cell, st.container(gap="xsmall"):
                paragraph(role_title(role), "strong")
                paragraph(_ABOUT[role])
                download(_("Empty template"), f"{role}-template.xlsx", partial(template, role), "tertiary")
        paragraph(
            _(
                "CSV, Excel, Stata, SPSS, SAS, R, DBF or Parquet, also zipped. Titles, notes and decimal "
                "commas are fine."
            )
        )
        paragraph(
            _(
                "You can also drop boundaries (GeoJSON, GeoPackage, KML or a shapefile), further areas tables, "
                "ready-made direct estimates, a table of poverty lines, and pairs of neighbours in columns called "
                "from and to."
            )
        )
        _census_picker(work)


def _offers_censuses(work: Workspace) -> bool:
    return work.sources.access.data_dir is not None or bool(work.sources.access.spark_censuses)


def _census_picker(work: Workspace) -> None:
    """Offer the censuses that are read where they lie, for one that is too large to upload."""
    if not _offers_censuses(work):
        paragraph(
            _("Is the census too large to upload? Start SAE Atlas with --data-dir and its folder, and choose it here.")
        )
        return
    picked = st.selectbox(
        _("A census that is read where it lies"),
        work.sources.access.offered(),
        index=None,
        format_func=lambda file: file.removeprefix(DATA_DIR),
        placeholder=_("A file or a folder"),
        key=widget_key("census-in-place"),
    )
    if picked:
        with st.spinner(_("Reading the file…")):
            work.pick_census(picked)
        rerun_afresh()
