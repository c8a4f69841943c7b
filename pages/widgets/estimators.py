"""One card for each estimator: whether to run it, and its options."""

import streamlit as st

from pages.widgets import frame
from pages.widgets.forms import field_widget, form_fields
from pages.widgets.remedies import explain
from pages.widgets.state import widget_key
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
        if advanced := form_fields(method.options, advanced=True):
            with st.expander(_("Advanced"), type="compact"):
                for key, field in advanced.items():
                    field_widget(key, field, draft.values, name, columns)
        try:
            found = work.check_estimator(draft)
        except InputError as error:
            explain(work, error, name)
            return False
        notices(notice for notice in found if notice.level != "info")
        return True
