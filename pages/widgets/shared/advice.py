"""The adviser on the pages: the recommended method, and what is wrong with a fit."""

from collections.abc import Sequence
from html import escape

import streamlit as st

from pages.session.remedies import Applied, apply_remedy, choose_to_publish, undo
from pages.session.workspace import Workspace
from pages.widgets.shared import frame
from pages.widgets.shared.state import rerun_afresh, view_choices
from pages.widgets.shared.text import note, paragraph, plain
from sae_core.advice import Advice, Recommendation, Remedy, advise, recommend
from sae_core.advice.recommendation import advised_estimator, lead_estimator, serious_faults
from sae_core.advice.remedies import new_estimator
from sae_core.language import _
from sae_core.problems import InputError
from sae_core.study.methods import METHODS, estimator_title
from sae_core.study.results import EstimatorResult, Run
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
    """Recommend a method before a run, and offer to add it if the study lacks it."""
    if (chosen := recommended(work)) is None:
        return
    lead = _("Recommended: {method}.", method=METHODS[chosen.method].title)
    missing = all(each.values["method"] != chosen.method for each in work.chosen_estimators())
    remedy = new_estimator(work.data().parts[0], chosen.method) if missing else None
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        st.html(f'<p class="note info"><b>{escape(lead)}</b> {escape(str(chosen.reason))}</p>')
        if remedy and st.button(plain(remedy.label), key="add-recommended", icon=":material/add:"):
            try:
                apply_remedy(work, remedy)
            except InputError as error:
                note(error, "serious")
            else:
                rerun_afresh()


def advice_on(work: Workspace, run: Run) -> list[Advice]:
    """Return the run's advice, which the Estimate and Diagnostics pages share."""
    return work.remember("advice", run, lambda: advise(run))


def comparison_note(work: Workspace, run: Run, result: EstimatorResult, indicator: str) -> None:
    """Say that an estimator is not the one to publish, and offer to make it so."""
    lead = next(each for each in run.estimators if each.name == lead_estimator(run, indicator))
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        note(
            _(
                "“{estimator}” is here for comparison. The verdict and the advice are about “{lead}”.",
                estimator=result.title,
                lead=lead.title,
            )
        )
        label = _("Publish {estimator} instead", estimator=result.title)
        if not serious_faults(run, result.name) and st.button(
            plain(label), key="publish-this", disabled=_waiting(work)
        ):
            is_advised = result.name == advised_estimator(run, indicator)
            choose_to_publish(work, None if is_advised else [result.name])
            rerun_afresh()


def advice_card(work: Workspace, all_advice: list[Advice]) -> None:
    """Show the advice on the Diagnostics page.

    What is grave stays in view, and suggestions beyond the first few are folded away.
    """
    if not all_advice:
        return
    shown = max(_IN_VIEW, sum(advice.level != "info" for advice in all_advice))
    with frame.card("advice"):
        paragraph(_("Advice, the most important first") if len(all_advice) > 1 else _("Advice"), "strong")
        for advice in all_advice[:shown]:
            advice_row(work, advice, advice.reasons)
        if rest := all_advice[shown:]:
            with st.expander(_("More advice ({count})", count=len(rest)), type="compact"):
                for advice in rest:
                    advice_row(work, advice, advice.reasons)


def undo_bar(work: Workspace) -> None:
    """Offer to undo the latest remedy that still holds."""
    history = _history(work)
    if not history:
        return
    last = history[-1]
    title = estimator_title(last.draft.values["name"], last.draft.values["method"])
    text = _("On your request, {estimator} was added to the study.", estimator=title)
    if last.remedy.publish:
        text = _("On your request, {estimator} is the one to publish.", estimator=title)
    elif last.remedy.census:
        text = _("On your request, the census was brought up to date. The Data page shows it before and after.")
    elif last.remedy.method is None:
        text = _("On your request, {estimator} was changed: “{remedy}”.", estimator=title, remedy=last.remedy.label)
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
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


def advice_row(work: Workspace, advice: Advice, reasons: Sequence[object], *, is_brief: bool = False) -> None:
    """Show one piece of advice with its button. A brief one has no source, and leads to the diagnostics at least."""
    where = " · " + _("Only in: {places}", places=advice.where) if advice.where else ""
    lines = "".join(f"<span>{escape(str(reason))}</span>" for reason in reasons)
    source = "" if is_brief else f"<small>{escape(_('Source: {source}', source=advice.reference))}</small>"
    text, action = st.columns([3, 1] if is_brief else [4, 1], vertical_alignment="center")
    text.html(
        f'<p class="note advice {advice.level}"><b>{escape(str(advice.title))}</b>{escape(where)}{lines}{source}</p>'
    )
    key, label = f"remedy-{advice.rule}", advice.data_step or (_("See the diagnostics") if is_brief else None)
    with action, st.container(gap=None):
        if advice.remedy:
            _remedy_buttons(work, advice, advice.remedy, key)
        elif label and st.button(plain(label), key=key, width="stretch", wrap=True):
            view_choices()["estimator"] = advice.estimator
            frame.go_to("data" if advice.data_step else "diagnostics")


def _waiting(work: Workspace) -> bool:
    """Advice on results that are out of date, or not yet final, may not fit the study as it is now."""
    return work.run is None or work.is_stale or work.files_in_use


def _remedy_buttons(work: Workspace, advice: Advice, remedy: Remedy, key: str) -> None:
    if st.button(plain(remedy.label), key=key, disabled=_waiting(work), width="stretch", wrap=True):
        history = _history(work)
        try:
            history.append(apply_remedy(work, remedy, advice.estimator))
        except InputError as error:
            note(error, "serious")
            return
        if work.is_stale:
            work.start()
        rerun_afresh()
    if advice.rule == "recommended_estimator" and st.button(
        _("Keep mine"), key="keep-mine", type="tertiary", disabled=_waiting(work), width="stretch"
    ):
        choose_to_publish(work, [advice.estimator])
        rerun_afresh()
