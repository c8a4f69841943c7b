"""Estimate: choose the estimators, run them, and read the table."""

import streamlit as st

from pages.widgets import frame, inputs
from pages.widgets.estimators import estimator_card
from pages.widgets.forms import field_widget, form_fields
from pages.widgets.results import results_view
from pages.widgets.running import job_status, stale_note
from pages.widgets.state import workspace
from pages.widgets.text import note, paragraph
from sae_core.language import _
from sae_core.problems import InputError
from sae_core.study.workspace import Workspace
from sae_core.survey.quality import QualityRule

_CARDS_IN_A_ROW = 3


def render() -> None:
    frame.heading(_("Estimate"), _("Choose the estimators and their covariates. The defaults suit most surveys."))
    work = workspace()
    if not work.has_data:
        note(_("There is no data yet."))
        frame.link("data", _("Upload my data"))
        return
    try:
        with st.spinner(_("Checking the data…")):
            work.offer_estimators()
    except InputError as error:
        note(error, "serious")
        frame.link("data", _("Correct the data"))
    else:
        _choices(work)
    if not job_status(work) and work.run:
        st.header(_("Results"), anchor=False)
        stale_note(work)
        results_view(work.run)
        with st.container(horizontal=True):
            frame.link("diagnostics", _("Next: check the models"))
            frame.link("maps", _("See the maps"), primary=False)


def _choices(work: Workspace) -> None:
    data, count = work.data(), len(work.estimators)
    widths = [2, 3, 3] if count == _CARDS_IN_A_ROW else _CARDS_IN_A_ROW
    cells = [cell for _row in range(0, count, _CARDS_IN_A_ROW) for cell in st.columns(widths)]
    sound = []
    for position, (draft, cell) in enumerate(zip(work.estimators, cells, strict=False), start=1):
        with cell:
            sound.append(estimator_card(work, data, draft, position))
    with st.expander(_("Quality rule and random seed"), type="compact"):
        fields, columns = form_fields(QualityRule), st.columns(3)
        for position, (key, field) in enumerate(fields.items()):
            with columns[position % 3]:
                field_widget(key, field, work.draft.setdefault("quality", {}), "quality")
        with columns[2]:
            inputs.number(_("Random seed"), work.draft, "seed", name="study", default=1, whole=True, least=0)
    ready = all(sound) and bool(work.study().estimators)
    with st.container(horizontal=True, vertical_alignment="center"):
        busy = work.job is not None and work.job.running
        st.button(
            _("Run"),
            type="primary",
            icon=":material/play_arrow:",
            on_click=work.start,
            disabled=busy or not ready,
            key="run",
        )
        if not ready:
            paragraph(
                _("Switch on an estimator.")
                if all(sound)
                else _("Resolve the problem above, or switch that estimator off.")
            )


if __name__ == "__main__":
    from app import main

    main()
