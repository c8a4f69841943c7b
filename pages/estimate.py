"""Estimate: choose the estimators, run them, and read the table."""

import streamlit as st

from pages.session.workspace import Workspace
from pages.widgets.estimate.estimators import blocked_card, estimator_card, more_estimators
from pages.widgets.shared import frame, inputs
from pages.widgets.shared.advice import recommendation, recommended
from pages.widgets.shared.forms import quality_form
from pages.widgets.shared.results import results_view
from pages.widgets.shared.running import first_look, job_status, stale_note
from pages.widgets.shared.state import refresh_widgets, widget_key, workspace
from pages.widgets.shared.stored import stored_results
from pages.widgets.shared.text import note, paragraph
from sae_core.language import _
from sae_core.problems import InputError
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import AREA, LEVEL_TITLES
from sae_core.study.methods import METHODS
from sae_core.study.spec.presets import PRESET_TITLES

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
        if "preset" in work.draft:
            _presets(work)
    else:
        _choices(work)
    if job_status(work):
        if work.first_look():
            st.header(_("Results"), anchor=False)
        if run := first_look(work):
            results_view(run)
            frame.link("diagnostics", _("Next: check the models"))
    elif run := work.current_run():
        st.header(_("Results"), anchor=False)
        stale_note(work)
        results_view(run)
        with st.container(horizontal=True):
            frame.link("diagnostics", _("Next: check the models"))
            frame.link("maps", _("See the maps"), primary=False)
    stored_results(work)


def _choices(work: Workspace) -> None:
    data = work.data().parts[0]
    if "preset" in work.draft or not work.draft.get("target", {}).get("categories"):
        _presets(work)
    above_cards = st.container()  # filled once the cards have said which estimators are on
    blocked = [each for each in work.estimators if METHODS[each.values["method"]].obstacle(data)]
    usable = [each for each in work.estimators if each not in blocked]
    sound, chosen = [], recommended(work)
    lead = next((each for each in usable if chosen and each.values["method"] == chosen.method), None)
    if lead and len(usable) > _CARDS_IN_A_ROW:  # it gets a row of its own, above the others
        usable.remove(lead)
        sound.append(estimator_card(work, data, lead, wide=True))
    # The first card is the direct estimator's, which has few options.
    widths = [2, 3, 3][: max(2, len(usable))] if len(usable) <= _CARDS_IN_A_ROW else _CARDS_IN_A_ROW
    cells = [cell for _row in range(0, len(usable), _CARDS_IN_A_ROW) for cell in st.columns(widths)]
    for draft, cell in zip(usable, cells, strict=False):
        with cell:
            sound.append(estimator_card(work, data, draft))
    if blocked:
        with st.container(gap="xsmall"):
            for draft in blocked:
                blocked_card(work, data, draft)
    with above_cards:
        recommendation(work)
    section = st.expander(
        _("Larger areas, quality rule and random seed"), key="settings", on_change="rerun", type="compact"
    )
    if section.open:
        with section:
            _settings(work, data)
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
        more_estimators(work, data)
        if not ready:
            paragraph(
                _("Switch on an estimator.")
                if all(sound)
                else _("Resolve the problem above, or switch that estimator off.")
            )


def _presets(work: Workspace) -> None:
    def switch(name: str, key: str) -> None:
        work.use_preset(name if st.session_state[key] else None)
        refresh_widgets()

    about = _(
        "Turns on each step with the official thresholds: weights, inclusion rule, smoothing, selection of covariates, "
        "arcsine Fay-Herriot and benchmarking to the regions. You can change any of them under Advanced."
    )
    for name, title in PRESET_TITLES.items():
        key, label = widget_key(f"preset-{name}"), _("Follow an official method: {name}", name=title)
        st.toggle(label, work.draft.get("preset") == name, key, about, switch, (name, key))


def _settings(work: Workspace, data: StudyData) -> None:
    first, second = st.columns([2, 1])
    with first:
        levels = [level for level in LEVEL_TITLES if level != AREA and data.units(level).notna().any()]
        inputs.multiselect(_("Also estimate for"), work.draft, "levels", levels, name="study", show=LEVEL_TITLES.get)
    with second:
        inputs.number(_("Random seed"), work.draft, "seed", name="study", default=1, whole=True, least=0)
    quality_form(work.draft.setdefault("quality", {}), data.indicators)


if __name__ == "__main__":
    from pages.hosting.navigation import main

    main()
