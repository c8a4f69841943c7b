"""One card for each estimator: whether to run it, and its options."""

from typing import Any

import streamlit as st

from pages.widgets import frame
from pages.widgets.benchmarks import given_benchmarks
from pages.widgets.forms import advanced_groups, field_widget, form_fields
from pages.widgets.remedies import explain
from pages.widgets.state import rerun_afresh, widget_key
from pages.widgets.text import note, notices, paragraph, plain
from sae_core.language import _, msg
from sae_core.problems import InputError
from sae_core.study.data import StudyData
from sae_core.study.methods import METHODS, estimator_title
from sae_core.study.methods.base import Method
from sae_core.study.workspace import EstimatorDraft, Workspace

_FAMILIES = (
    (msg("Design-based and simple"), ("greg", "calibration", "synthetic", "composite")),
    (msg("Several indicators together"), ("multivariate", "compositional")),
    (msg("Poverty from a census"), ("eb", "pseudo_eb", "fast_eb", "hb", "ell")),
    (msg("Other models of people"), ("bhf", "logistic", "two_fold")),
)


def estimator_card(work: Workspace, data: StudyData, draft: EstimatorDraft, position: int) -> bool:
    """Returns whether the estimator is free of faults, or switched off."""
    method, name = METHODS[draft.values["method"]], f"estimator{position}"
    obstacle = method.obstacle(data)
    with frame.card(name, stretch=True):
        title = f"**{plain(estimator_title(draft.values['name'], method.name))}**"
        chosen = st.toggle(
            title, draft.enabled and not obstacle, widget_key(f"{name}-{bool(obstacle)}"), disabled=bool(obstacle)
        )
        paragraph(method.summary)
        is_first = next(each for each in work.estimators if each.values["method"] == method.name) is draft
        if not ((method.is_main or method.is_main_for(data)) and is_first) and st.button(
            _("Remove"), key=f"remove-{name}", type="tertiary", icon=":material/close:"
        ):
            work.estimators.remove(draft)
            rerun_afresh()
        if obstacle:
            note(obstacle)
            return True
        draft.enabled = chosen
        if not chosen:
            return True
        columns = work.remember(f"columns {method.name}", data, lambda: method.columns(data))
        for key, field in form_fields(method.options, advanced=False).items():
            field_widget(key, field, draft.values, name, columns)
        if draft.suggested and any(draft.suggested.values()):
            paragraph(_("Suggested from the data. Change them as you see fit."))
        elif draft.values.get("selection", "none") != "none" and not draft.values.get("covariates"):
            paragraph(_("With none listed, stepwise selection chooses among every numeric column."))
        section = st.expander(_("Advanced"), key=f"advanced-{name}", on_change="rerun", type="compact")
        if section.open:
            with section:
                for heading, fields in advanced_groups(method.options, draft.values).items():
                    if heading:
                        paragraph(_(heading), "strong")
                    for key, field in fields.items():
                        field_widget(key, field, draft.values, name, columns)
                given_benchmarks(data, draft.values, name)
        try:
            found = work.check_estimator(draft)
        except InputError as error:
            explain(work, error, name)
            return False
        notices(notice for notice in found if notice.level != "info")
        return True


def more_estimators(work: Workspace, data: StudyData) -> None:
    """The relatives of the three main methods, and second copies of those for comparing options."""
    with st.popover(_("Add an estimator"), icon=":material/add:", key=widget_key("more-estimators")):
        listed = {name for _title, names in _FAMILIES for name in names}
        unlisted = [name for name, method in METHODS.items() if not method.is_main and name not in listed]
        for (title, names), cell in zip(_FAMILIES, st.columns(len(_FAMILIES), gap="medium"), strict=True):
            with cell:
                paragraph(title, "family")
                others = unlisted if title is _FAMILIES[-1][0] else []
                _family(work, data, [METHODS[name] for name in (*names, *others) if name in METHODS])
        with cell:  # the last column is the shortest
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
        rerun_afresh()
