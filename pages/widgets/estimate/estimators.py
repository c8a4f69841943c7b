"""One card for each estimator: whether to run it, and its options."""

from typing import Any

import streamlit as st
from pydantic.fields import FieldInfo

from pages.session.workspace import EstimatorDraft, Workspace
from pages.widgets.estimate.benchmarks import given_benchmarks
from pages.widgets.estimate.components import option_titles, own_covariates
from pages.widgets.shared import frame
from pages.widgets.shared.forms import advanced_groups, field_widget, form_fields
from pages.widgets.shared.remedies import explain
from pages.widgets.shared.state import rerun_afresh, view_choices, widget_key
from pages.widgets.shared.text import notices, paragraph, plain
from sae_core.language import _
from sae_core.problems import InputError
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods import METHODS, estimator_title
from sae_core.study.methods.base import Family, Method
from sae_core.study.methods.combined.combined import COMBINED


def estimator_card(work: Workspace, data: StudyData, draft: EstimatorDraft, *, wide: bool = False) -> bool:
    """Returns whether the estimator is free of faults, or switched off."""
    method, name = METHODS[draft.values["method"]], _card_name(work, draft)
    with frame.card(name, stretch=not wide):
        draft.enabled = st.toggle(_title(draft), draft.enabled, widget_key(f"{name}-on"))
        paragraph(method.summary)
        _remove_button(work, data, draft)
        if not draft.enabled:
            return True
        _options(work, data, draft, wide)
        try:
            found = work.check_estimator(draft)
        except InputError as error:
            explain(work, error, name)
            return False
        if work.run is None or work.is_stale:  # otherwise the results say it
            notices(notice for notice in found if notice.level != "info")
        return True


def has_no_fault(work: Workspace, draft: EstimatorDraft) -> bool:
    try:
        work.check_estimator(draft)
    except InputError:
        return False
    return True


def blocked_card(work: Workspace, data: StudyData, draft: EstimatorDraft) -> None:
    """One line for an estimator that the data cannot support."""
    name = _card_name(work, draft)
    with st.container(horizontal=True, vertical_alignment="center", key=f"blocked-{name}"):
        st.toggle(_title(draft), False, widget_key(f"{name}-blocked"), disabled=True, width=230)
        paragraph(METHODS[draft.values["method"]].obstacle(data))
        _remove_button(work, data, draft)


def _card_name(work: Workspace, draft: EstimatorDraft) -> str:
    return f"estimator{work.estimators.index(draft) + 1}"


def _title(draft: EstimatorDraft) -> str:
    return f"**{plain(estimator_title(draft.values['name'], draft.values['method']))}**"


def _remove_button(work: Workspace, data: StudyData, draft: EstimatorDraft) -> None:
    method = METHODS[draft.values["method"]]
    is_first = next(each for each in work.estimators if each.values["method"] == method.name) is draft
    if not ((method.is_main or method.is_main_for(data)) and is_first) and st.button(
        _("Remove"), key=f"remove-{_card_name(work, draft)}", type="tertiary", icon=":material/close:"
    ):
        work.estimators.remove(draft)
        rerun_afresh()


def _options(work: Workspace, data: StudyData, draft: EstimatorDraft, wide: bool) -> None:
    method, name, values = METHODS[draft.values["method"]], _card_name(work, draft), draft.values
    columns, titles = work.remember(f"columns {method.name}", data, lambda: method.columns(data)), option_titles(data)

    def show(fields: dict[str, FieldInfo]) -> None:
        for key, field in fields.items():
            field_widget(key, field, values, name, columns, titles.get(key))

    main = form_fields(method.options, advanced=False)
    # The combined estimator needs no choice of covariates, so its card does not ask for one.
    in_front, folded = ({}, main) if method is COMBINED else (main, {})
    if in_front:
        with st.container(horizontal=wide):
            show(in_front)
    if draft.suggested and any(draft.suggested.values()):
        paragraph(_("Suggested from the data. Change them as you see fit."))
    elif values.get("selection", "none") != "none" and not values.get("covariates"):
        paragraph(_("With none listed, stepwise selection chooses among every numeric column."))
    elif not (values.get("covariates") or values.get("factors")) and (used := _automatic_covariates(data, method)):
        paragraph(_("It uses all {count} covariates that pass the checks: {columns}.", count=len(used), columns=used))
    if values.get("benchmark", "none") == "none":  # its control is hidden then
        values.pop("benchmark_also", None)
    groups = advanced_groups(method.options, values)
    for fields in (fields for fields in groups.values() if "time" in fields):
        # With periods, joining them is a main choice. Without, it is none, unless it must be undone.
        if data.every_period:
            show({"time": fields.pop("time")})
        elif values.get("time", "separate") == "separate":
            del fields["time"]
    if data.group is None:  # without groups it has no effect
        values.pop("groups_together", None)
        for fields in groups.values():
            fields.pop("groups_together", None)
    own = groups[""].pop("own_covariates", None)
    section = st.expander(_("Advanced"), key=f"advanced-{name}", on_change="rerun", type="compact")
    if not section.open:
        return
    with section:
        show(folded)
        for heading, fields in groups.items():
            if heading:
                paragraph(_(heading), "strong")
            show(fields)
            if own and not heading:
                own_covariates(own, values, name, columns, data)
        given_benchmarks(data, values, name, columns.get("reference", []))


def _automatic_covariates(data: StudyData, method: Method[Any]) -> list[str]:
    return method.covariates_used(data, method.options(name=method.short_name, method=method.name))


def more_estimators(work: Workspace, data: StudyData) -> None:
    """The relatives of the three main methods, and second copies of those for comparing options."""
    with st.popover(_("Add an estimator"), icon=":material/add:", key=widget_key("more-estimators")):
        cells = st.columns(len(Family), gap="medium")
        for family, cell in zip(Family, cells, strict=True):
            with cell:
                paragraph(_(family.value), "family")
                _family(work, data, [each for each in METHODS.values() if each.family is family and not each.is_main])
        with cells[1]:  # the shortest column
            paragraph(_("A second copy, to compare options"), "family")
            with st.container(gap=None):
                for method in (method for method in METHODS.values() if method.is_main):
                    _add_button(work, method, _("Another {method}", method=method.title), bool(method.obstacle(data)))


def _family(work: Workspace, data: StudyData, methods: list[Method[Any]]) -> None:
    """Those that can run come first. A reason that several share is given once, after them."""
    blocked: dict[str, list[Method[Any]]] = {}
    for method in methods:
        if obstacle := method.obstacle(data):
            blocked.setdefault(str(obstacle), []).append(method)
        else:
            _add_button(work, method, str(method.title), False)
            paragraph(method.summary, "quiet close")
    for reason, waiting in blocked.items():
        with st.container(gap=None):
            for method in waiting:
                _add_button(work, method, str(method.title), True)
        paragraph(reason, "quiet close reason")


def _add_button(work: Workspace, method: Method[Any], label: str, disabled: bool) -> None:
    if st.button(
        f"**{plain(label)}**", key=f"add-{method.name}", type="tertiary", icon=":material/add:", disabled=disabled
    ):
        work.add_estimator(method.name)
        view_choices()["form"] = True
        rerun_afresh()
