"""One card for each estimator: whether to run it, and its options."""

import streamlit as st

from pages.widgets import frame
from pages.widgets.benchmarks import given_benchmarks
from pages.widgets.forms import advanced_groups, field_widget, form_fields
from pages.widgets.remedies import explain
from pages.widgets.state import rerun_afresh, widget_key
from pages.widgets.text import note, notices, paragraph, plain
from sae_core.language import _
from sae_core.problems import InputError
from sae_core.study.data import StudyData
from sae_core.study.methods import METHODS, estimator_title
from sae_core.study.workspace import EstimatorDraft, Workspace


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
        if not (method.is_main and is_first) and st.button(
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
        for method in sorted(METHODS.values(), key=lambda method: method.is_main):
            obstacle = method.obstacle(data)
            label = _("Another {method}", method=method.title) if method.is_main else str(method.title)
            if st.button(f"**{label}**", key=f"add-{method.name}", type="tertiary", disabled=bool(obstacle)):
                work.add_estimator(method.name)
                rerun_afresh()
            if obstacle or not method.is_main:
                paragraph(obstacle or method.summary, "quiet close")
