"""Publish: download the results, and save the whole work."""

import io

import streamlit as st

from pages.widgets import frame, inputs
from pages.widgets.downloads import download
from pages.widgets.running import finished_run
from pages.widgets.state import workspace
from pages.widgets.text import note, notices, paragraph
from sae_core.language import _
from sae_core.reporting import files
from sae_core.study.bundle import STUDY_FILE, holds_microdata, write_bundle
from sae_core.study.results import Run
from sae_core.study.workspace import Workspace


def render() -> None:
    frame.heading(_("Publish"), _("Download the results, and save your work so that it can be opened and run again."))
    work = workspace()
    if work.has_data:
        inputs.text(_("Title of the study"), work.draft, "title", name="study")
    run = finished_run(work)
    if run:
        notices(notice for notice in run.notices() if notice.level == "serious")
    left, right = st.columns(2)
    if run:
        with left, frame.card("results", stretch=True):
            _results(run.titled(work.draft.get("title", "")))
    if work.has_data:
        with right if run else left, frame.card("work", stretch=True):
            _whole_work(work)


def _results(run: Run) -> None:
    st.subheader(_("Results"), anchor=False)
    paragraph(
        _(
            "The table has every estimate with its interval, CV and quality. Suppressed values are in it too, marked "
            "as such."
        )
    )
    with st.container(horizontal=True):
        download(_("Table (Excel)"), "estimates.xlsx", lambda: files.workbook(run), "primary")
        download(_("Table (CSV)"), "estimates.csv", lambda: files.estimates_csv(run))
    if run.data.map:
        paragraph(_("The map is one file that opens in any browser, with no internet. It holds no suppressed values."))
        download(_("Map (HTML)"), files.MAP_FILE, lambda: files.map_file(run))
    if len(run.diagnostics):
        paragraph(_("For a reviewer: the coefficients, the choices made and each area's residual."))
        with st.container(horizontal=True):
            download(_("Models (JSON)"), "models.json", lambda: files.models_json(run))
            download(_("Diagnostics (CSV)"), "diagnostics.csv", lambda: files.csv_bytes(run.diagnostics))


def _whole_work(work: Workspace) -> None:
    st.subheader(_("The whole work"), anchor=False)
    study = work.study_to_save()
    paragraph(
        _(
            "The study and its data in one zip. Open it on the Start page, or give it to sae-atlas run, for the same "
            "numbers."
        )
    )
    microdata = holds_microdata(study)
    if microdata:
        note(
            _(
                "This archive holds microdata: records of people or households. Share it only with those who may see "
                "them."
            ),
            "warning",
        )

    def bundle() -> bytes:
        stream = io.BytesIO()
        write_bundle(study, work.sources, stream)
        return stream.getvalue()

    with st.container(horizontal=True):
        download(_("Study and data (zip)"), "study-with-microdata.zip" if microdata else "study.zip", bundle, "primary")
        download(_("Study alone (TOML)"), STUDY_FILE, lambda: study.to_toml().encode())


if __name__ == "__main__":
    from app import main

    main()
