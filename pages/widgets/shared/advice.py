"""The adviser on the pages: the recommended method, and what is wrong with a fit."""

from html import escape

import streamlit as st

from pages.session.remedies import Applied, apply_remedy, undo
from pages.session.workspace import Workspace
from pages.widgets.shared import frame
from pages.widgets.shared.state import rerun_afresh, view_choices
from pages.widgets.shared.text import note, paragraph, plain
from sae_core.advice import Advice, Recommendation, recommend
from sae_core.advice.remedies import new_estimator
from sae_core.language import _
from sae_core.problems import InputError
from sae_core.study.methods import METHODS, estimator_title
from sae_core.study.spec.validation import validate
from sae_core.survey.quality import QualityRule

_IN_VIEW = 3


def recommended(work: Workspace) -> Recommendation | None:
    """Return the recommendation for the open study; None if it follows an official method, or has a fault."""
    if "preset" in work.draft:
        return None
    data = work.data()
    try:
        rule = validate(QualityRule, work.draft.get("quality", {}), "quality")
        return work.remember("recommendation", (data, rule), lambda: recommend(data, rule))
    except InputError:
        return None  # the form that has the fault explains it


def recommendation(work: Workspace) -> None:
    """Recommend a method on the Estimate page: one sentence, with the rest behind a button."""
    if (chosen := recommended(work)) is None:
        return
    data = work.data()
    lead = _("Recommended: {method}.", method=METHODS[chosen.method].title)
    text, actions = st.columns([5, 1], vertical_alignment="center")
    text.html(f'<p class="note info"><b>{escape(lead)}</b> {escape(str(chosen.reason))}</p>')
    with actions, st.container(gap=None):
        missing = all(each.values["method"] != chosen.method for each in work.chosen_estimators())
        remedy = new_estimator(data.parts[0], chosen.method) if missing else None
        if remedy and st.button(plain(remedy.label), key="add-recommended", icon=":material/add:"):
            try:
                apply_remedy(work, remedy)
            except InputError as error:
                note(error, "serious")
            else:
                rerun_afresh()
        with st.popover(_("What else is possible?"), type="tertiary"):
            for title, wanted in ((_("Possible with these data"), True), (_("Not possible with these data"), False)):
                if names := [str(each.title) for each in METHODS.values() if (each.name in chosen.possible) == wanted]:
                    paragraph(title, "strong")
                    paragraph(", ".join(names))
            paragraph(_("“Add an estimator” says what each one does or needs."))
            paragraph(_("Source: {source}", source=chosen.reference))


def advice_card(work: Workspace, all_advice: list[Advice], *, other_doubts: bool = False) -> None:
    """Show the advice on the Diagnostics page.

    What is grave stays in view, and suggestions beyond the first few are folded away.
    """
    if not all_advice:
        if other_doubts:
            note(_("The adviser has no remedy to offer. Read the warnings below."))
        else:
            note(_("Nothing to fix: the adviser finds no fault in these estimates."), "good")
        return
    shown = max(_IN_VIEW, sum(advice.level != "info" for advice in all_advice))
    with frame.card("advice"):
        paragraph(_("Advice, the most important first") if len(all_advice) > 1 else _("Advice"), "strong")
        for advice in all_advice[:shown]:
            _row(work, advice)
        if rest := all_advice[shown:]:
            with st.expander(_("More advice ({count})", count=len(rest)), type="compact"):
                for advice in rest:
                    _row(work, advice)


def undo_bar(work: Workspace) -> None:
    """Offer to undo the latest remedy that still holds."""
    history = _history(work)
    if not history:
        return
    last = history[-1]
    title = estimator_title(last.draft.values["name"], last.draft.values["method"])
    text = _("On your request, {estimator} was added to the study.", estimator=title)
    if last.remedy.method is None:
        text = _("On your request, {estimator} was changed: “{remedy}”.", estimator=title, remedy=last.remedy.label)
    with st.container(horizontal=True, vertical_alignment="center"):
        note(text)
        if st.button(_("Undo"), key="undo-remedy", icon=":material/undo:"):
            undo(work, history.pop())
            if work.is_stale:  # something else has changed since
                work.start()
            rerun_afresh()


def _history(work: Workspace) -> list[Applied]:
    history: list[Applied] = st.session_state.setdefault("remedies", [])
    while history and not history[-1].stands_in(work):
        history.pop()
    return history


def _row(work: Workspace, advice: Advice) -> None:
    where = " · " + _("Only in: {places}", places=advice.where) if advice.where else ""
    reasons = "".join(f'<span style="display: block">{escape(str(reason))}</span>' for reason in advice.reasons)
    source = escape(_("Source: {source}", source=advice.reference))
    text, action = st.columns([4, 1], vertical_alignment="center")
    text.html(
        f'<p class="note {advice.level}"><b>{escape(str(advice.title))}</b>{escape(where)}{reasons}'
        f'<small style="display: block; margin-top: 0.2rem; font-style: italic">{source}</small></p>'
    )
    with action:
        _button(work, advice)


def _button(work: Workspace, advice: Advice) -> None:
    remedy, key = advice.remedy, f"remedy-{advice.rule}"
    if remedy is None:
        return
    # Advice on results that are out of date, or not yet final, may not fit the study as it is now.
    waiting = work.run is None or work.is_stale or work.files_in_use
    if work.run and (existing := remedy.found_in(work.run.study)):
        label = _("See {estimator}", estimator=estimator_title(existing.name, existing.method))
        if st.button(plain(label), key=key, disabled=waiting, width="stretch", wrap=True):
            view_choices()["estimator"] = existing.name
            rerun_afresh()
    elif st.button(plain(remedy.label), key=key, disabled=waiting, width="stretch", wrap=True):
        history = _history(work)
        try:
            history.append(apply_remedy(work, remedy, advice.estimator))
        except InputError as error:
            note(error, "serious")
            return
        view_choices()["estimator"] = history[-1].draft.values["name"]
        work.start()
        rerun_afresh()
