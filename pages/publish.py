"""Publish: make an atlas, download it, and keep the results and the whole work."""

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
from sae_core.post_estimation.populations import publication_notices
from sae_core.problems import InputError
from sae_core.reporting.atlas.publishing import chosen
from sae_core.reporting.zips import RESULTS_ZIP, results_zip
from sae_core.study.bundle import holds_microdata, write_bundle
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
    if run or work.has_data:
        with frame.card("own"):
            _not_for_publication(work, run and (work.current_run() or run))


def _atlas(work: Workspace, run: Run) -> None:
    st.subheader(_("To hand over: an atlas for policy staff"), anchor=False)
    values = work.draft.setdefault("publish", {})
    form, action = st.columns([5, 3], gap="large")
    with form:
        contents_form(run, values)
        description_form(work, run, values)
    run = work.current_run() or run  # without the choices that the form has dropped
    notices(publication_notices(run, *chosen(run)), fold=False)
    paragraph(_("What the quality rule lets through"), "strong")
    quality_preview(work, run)
    with st.expander(_("Share out a fund"), key="fund", type="compact"):
        ready = fund_form(work, run, values)
    with action:
        paragraph(
            _(
                "One zip with the atlas, the report and the tables, and with maps where there are boundaries. It holds "
                "no microdata and no suppressed values."
            )
        )
        if not ready:
            note(_("Resolve the problem with the fund, or empty its amount."), "warning")
        publishing(work, run, ready=ready)


def _mend_the_rule(work: Workspace) -> None:
    """A rule that contradicts itself must be mendable on the page where it was typed."""
    try:
        QualityRule.model_validate(work.draft.get("quality", {}))
    except (InputError, ValidationError):
        quality_form(work.draft["quality"])


def _not_for_publication(work: Workspace, run: Run | None) -> None:
    st.subheader(_("For you alone: not for publication"), anchor=False, icon=":material/lock:")
    left, right = st.columns(2)
    if run:
        with left:
            study = None if work.is_stale else work.study_to_save()  # which says how the files were read
            download(_("Your results (zip)"), RESULTS_ZIP, lambda: results_zip(run, study))
            paragraph(_("Every estimator's table for Excel and as CSV, the models, their diagnostics and the study."))
            note(_("It holds the suppressed values too, marked as such."), "warning")
    if work.has_data:
        with right if run else left:
            _whole_work(work)


def _whole_work(work: Workspace) -> None:
    study = work.study_to_save()
    microdata = holds_microdata(study)

    def bundle() -> bytes:
        stream = io.BytesIO()
        write_bundle(study, work.sources, stream)
        return stream.getvalue()

    download(_("Study and data (zip)"), "study-with-microdata.zip" if microdata else "study.zip", bundle)
    paragraph(_("Open it on the Start page, or give it to sae-atlas run, for the same numbers."))
    note(
        _("This archive holds microdata: records of people or households. Share it only with those who may see them.")
        if microdata
        else _("It holds your tables as they came, with any direct estimates that the atlas suppresses."),
        "warning",
    )


if __name__ == "__main__":
    from pages.hosting.navigation import main

    main()
