"""Estimate: choose the estimators, run them, and read the verdict and the table."""

import streamlit as st

from pages.session.workspace import Workspace
from pages.widgets.estimate.estimators import blocked_card, estimator_card, has_no_fault, more_estimators
from pages.widgets.estimate.verdict import verdict_card
from pages.widgets.shared import frame, inputs
from pages.widgets.shared.advice import recommendation, recommended, undo_bar
from pages.widgets.shared.forms import quality_form
from pages.widgets.shared.results import results_view
from pages.widgets.shared.running import choose_result, first_look, job_status, stale_note
from pages.widgets.shared.state import refresh_widgets, view_choices, widget_key, workspace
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
    work = workspace()
    has_results = bool(work.run or work.stored or (work.job and work.job.running))
    lead = _("Choose the estimators and their covariates. The defaults suit most surveys.")
    frame.heading(_("Estimate"), "" if has_results else lead)
    if not work.has_data:
        note(_("There is no data yet."))
        frame.link("data", _("Upload my data"))
        return
    controls = st.container()
    try:
        with controls, st.spinner(_("Checking the data…")):
            work.offer_estimators()
    except InputError as error:
        with controls:
            note(error, "serious")
            frame.link("data", _("Correct the data"))
            if "preset" in work.draft:
                _presets(work)
    else:
        with controls:
            _controls(work, has_results)
    if job_status(work):
        if run := first_look(work):
            results_view(run, choose_result(run, "results", with_level=True))
            frame.link("diagnostics", _("Next: check the models"))
    elif run := work.current_run():
        stale_note(work)
        above = st.container()  # filled once the choices below have said which indicator is in view
        st.header(_("Results"), anchor=False)
        chosen = choose_result(run, "results", with_level=True)
        with above:
            verdict = None if work.is_stale else verdict_card(work, run, chosen[1].data, chosen[2])
        results_view(run, chosen, verdict)
    stored_results(work)


def _controls(work: Workspace, has_results: bool) -> None:
    """Show the Run button, and under it the form. With results, the form is folded unless it has a fault."""
    data, view = work.data().parts[0], view_choices()
    bar = st.container(horizontal=True, vertical_alignment="center")
    is_sound = all(has_no_fault(work, draft) for draft in work.chosen_estimators())
    is_open = bool(view.get("form")) or not (has_results and is_sound and work.chosen_estimators())
    if is_open:
        if not has_results:
            recommendation(work)
        is_sound = _form(work, data)
    ready = is_sound and bool(work.study().estimators)

    def start() -> None:
        view["form"] = False
        work.start()

    with bar:
        st.button(
            _("Run"),
            type="secondary" if work.run and not work.is_stale else "primary",
            icon=":material/play_arrow:",
            on_click=start,
            disabled=(work.job is not None and work.job.running) or not ready,
            key="run",
        )
        if has_results:
            st.button(
                _("Estimators and options"),
                icon=":material/expand_less:" if is_open else ":material/expand_more:",
                on_click=view.update,
                args=({"form": not is_open},),
                disabled=not ready,
                key="show-form",
            )
        more_estimators(work, data)
        if not ready:
            view["form"] = True  # so that it does not fold in the middle of the mending
            paragraph(
                _("Switch on an estimator.")
                if is_sound
                else _("Resolve the problem below, or switch that estimator off.")
            )
        elif not work.is_stale or work.files_in_use:
            undo_bar(work)


def _form(work: Workspace, data: StudyData) -> bool:
    """Show a card for each estimator, and the study's settings. Returns whether they are free of faults."""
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
    if "preset" in work.draft or not work.draft.get("target", {}).get("categories"):
        _presets(work)
    section = st.expander(
        _("Larger areas, quality rule and random seed"), key="settings", on_change="rerun", type="compact"
    )
    if section.open:
        with section:
            _settings(work, data)
    return all(sound)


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
