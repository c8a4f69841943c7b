"""Start: open a project, an example, your own data or saved work."""

from contextlib import suppress

import streamlit as st

from pages.session.workspace import Workspace
from pages.widgets.shared import frame
from pages.widgets.shared.state import replace_workspace, shelf, widget_key, workspace
from pages.widgets.shared.text import note, paragraph, tiles
from pages.widgets.start.examples import example_list
from pages.widgets.start.projects import project_list
from pages.workers.pool import shared_pool
from sae_core.language import _
from sae_core.problems import InputError
from sae_core.server.keeping import keeping_of_launch


def render() -> None:
    shared_pool()  # under `streamlit run`, where the server has not started a worker
    own = shelf()
    projects = own.listed() if own else []
    introduction = _(
        "A household survey is too thin to say how poor one comuna or province is. SAE Atlas combines it with "
        "a census or registers, and tells you how far to trust each number. Nothing is sent to the internet."
    )
    title = _("Poverty maps for places too small for the survey")
    frame.heading(title, "" if projects else introduction, about_the_study=False)
    _work_in_progress()
    if own and projects:
        project_list(own, projects)
    elif keeping_of_launch() and not own:
        note(
            _(
                "Work in this browser is not saved. If you started SAE Atlas, open the link with a key that it "
                "printed, to reach your projects."
            )
        )
    _own_data()
    example_list()
    if not projects:
        _how_it_works()


def _own_data() -> None:
    st.header(_("Use your own data"), anchor=False)
    left, right = st.columns(2)
    with left, frame.card("new", stretch=True):
        st.subheader(_("A new study"), anchor=False)
        paragraph(_("Upload a survey, and covariates or a census. CSV, Excel, Stata, SPSS, R and Parquet all work."))
        if st.button(_("Upload my data"), type="primary"):
            replace_workspace(Workspace())
            frame.go_to("data")
    with right, frame.card("saved", stretch=True):
        st.subheader(_("Saved work"), anchor=False)
        paragraph(_("Open the “Study and data” zip from the Publish page."))
        _open_saved_work()


def _how_it_works() -> None:
    st.header(_("How it works"), anchor=False)
    tiles(
        [
            ("1", _("Data"), _("Upload the files and confirm what their columns mean.")),
            ("2", _("Estimate"), _("Run the recommended estimator, and others to compare.")),
            ("3", _("Diagnostics"), _("See whether the models fit, with a verdict on each chart.")),
            ("4", _("Maps"), _("Read each estimate beside its uncertainty.")),
            ("5", _("Publish"), _("Hand over an atlas, a report and the tables.")),
        ]
    )


def _work_in_progress() -> None:
    work, previous = workspace(), st.session_state.get("previous_workspace")
    unlisted = work.has_data and work.project is None
    if not (unlisted or previous):
        return
    with st.container(horizontal=True):
        if unlisted:
            frame.link("estimate", _("Continue your work"), primary=False)
        if previous and st.button(_("Go back to the work that was open before")):
            replace_workspace(st.session_state.pop("previous_workspace"))
            frame.go_to("data")


def _open_saved_work() -> None:
    upload = st.file_uploader(_("Saved work"), key=widget_key("saved-work"), label_visibility="collapsed")
    if upload is None:
        return
    try:
        with st.spinner(_("Reading the file…")):
            work = Workspace.from_bundle(upload, upload.name)
    except InputError as error:
        note(error, "serious")
        return
    replace_workspace(work)
    # Work saved with a fault in it still opens, and the Estimate page explains the fault.
    with suppress(InputError):
        work.start()
    frame.go_to("estimate")


if __name__ == "__main__":
    from pages.hosting.navigation import main

    main()
