"""Publish: make an atlas, download the results, and save the whole work."""

import io

import streamlit as st
from pydantic import ValidationError

from pages.session.workspace import Workspace
from pages.widgets.publish.atlas_form import contents_form, description_form, fund_form, quality_preview
from pages.widgets.publish.published import publishing
from pages.widgets.shared import frame
from pages.widgets.shared.downloads import download
from pages.widgets.shared.forms import quality_form
from pages.widgets.shared.running import finished_run
from pages.widgets.shared.state import workspace
from pages.widgets.shared.text import note, notices, paragraph
from sae_core.advice.recommendation import chosen_by_analyst, lead_estimator
from sae_core.language import _
from sae_core.post_estimation.covariances import has_categories
from sae_core.post_estimation.populations import publication_notices
from sae_core.problems import InputError
from sae_core.reporting import files
from sae_core.reporting.atlas.publishing import chosen
from sae_core.reporting.spreadsheets import csv_bytes
from sae_core.study.bundle import STUDY_FILE, holds_microdata, write_bundle
from sae_core.study.results import Run
from sae_core.study.runner import reviewed
from sae_core.survey.quality import QualityRule


def render() -> None:
    frame.heading(_("Publish"), _("Hand the results over as an atlas, and save your work so that it can be run again."))
    work = workspace()
    run = finished_run(work)
    if run:
        published = reviewed(run, run.study.settings, chosen_by_analyst(run.study) or [lead_estimator(run)])
        notices(notice for notice in published.notices() if notice.level == "serious")
    if run and not work.is_stale:
        with frame.card("atlas"):
            _atlas(work, run)
    elif run:
        _mend_the_rule(work)
    left, right = st.columns(2)
    if run:
        with left, frame.card("results", stretch=True):
            _results(run)
    if work.has_data:
        with right if run else left, frame.card("work", stretch=True):
            _whole_work(work)


def _atlas(work: Workspace, run: Run) -> None:
    st.subheader(_("An atlas for policy staff"), anchor=False)
    paragraph(_("A map, profiles and rankings in plain language. It holds no microdata and no suppressed values."))
    values = work.draft.setdefault("publish", {})
    contents_form(run, values)
    description_form(work, run, values)
    run = work.current_run() or run  # without the choices that the form has dropped
    notices(publication_notices(run, *chosen(run)), fold=False)
    paragraph(_("What the quality rule lets through"), "strong")
    quality_preview(work, run)
    with st.expander(_("Share out a fund"), key="fund", type="compact"):
        ready = fund_form(work, run, values)
    if not ready:
        paragraph(_("Resolve the problem with the fund, or empty its amount."))
    publishing(work, run, ready=ready)


def _mend_the_rule(work: Workspace) -> None:
    """A rule that contradicts itself must be mendable on the page where it was typed."""
    try:
        QualityRule.model_validate(work.draft.get("quality", {}))
    except (InputError, ValidationError):
        quality_form(work.draft["quality"])


def _results(run: Run) -> None:
    st.subheader(_("The analyst's results"), anchor=False)
    paragraph(
        _(
            "The table has every estimate with its interval, CV and quality. Suppressed values are in it too, marked "
            "as such."
        )
    )
    with st.container(horizontal=True):
        download(_("Table (Excel)"), "estimates.xlsx", lambda: files.workbook(run))
        download(_("Table (CSV)"), "estimates.csv", lambda: files.estimates_csv(run))
    if len(run.data.periods) > 1:
        paragraph(_("Each change from one period to the next, with its interval."))
        download(_("Changes (CSV)"), files.CHANGES_FILE, lambda: files.changes_csv(run))
    if has_categories(run):
        paragraph(_("The design covariances of the categories' direct estimates, by area."))
        download(_("Covariances (CSV)"), files.COVARIANCES_FILE, lambda: files.covariances_csv(run))
    if run.data.map:
        paragraph(_("The map is one file that opens in any browser, with no internet. It holds no suppressed values."))
        download(_("Map (HTML)"), files.MAP_FILE, lambda: files.map_file(run))
    if len(run.diagnostics):
        paragraph(_("For a reviewer: the coefficients, the choices made and each area's residual."))
        with st.container(horizontal=True):
            download(_("Models (JSON)"), "models.json", lambda: files.models_json(run))
            download(_("Diagnostics (CSV)"), "diagnostics.csv", lambda: csv_bytes(run.diagnostics))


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
        download(_("Study and data (zip)"), "study-with-microdata.zip" if microdata else "study.zip", bundle)
        download(_("Study alone (TOML)"), STUDY_FILE, lambda: study.to_toml().encode())


if __name__ == "__main__":
    from pages.hosting.navigation import main

    main()
