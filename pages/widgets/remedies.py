"""A fault in the input, with the remedy at hand where there is one."""

import streamlit as st

from pages.widgets.state import refresh_widgets, widget_key
from pages.widgets.text import note, plain
from sae_core.language import _
from sae_core.problems import InputError
from sae_core.study.methods.unit_inputs import UnseenCategories
from sae_core.study.workspace import Workspace
from sae_core.tables.table import AmbiguousNumber

_MOST_MERGES = 12


def explain(work: Workspace, error: InputError, name: str) -> None:
    if isinstance(error, UnseenCategories):
        _offer_merges(work, error, name)
    elif isinstance(error, AmbiguousNumber):
        _ask_decimal_mark(work, error, name)
    else:
        note(error, "serious")


def _offer_merges(work: Workspace, error: UnseenCategories, name: str) -> None:
    note(
        _(
            "The census has categories that the survey lacks, so the model cannot predict them. Merge each into a "
            "similar one."
        ),
        "serious",
    )
    unseen = error.unseen[:_MOST_MERGES]
    targets = [
        st.selectbox(
            plain(
                _(
                    "Merge {column} = {category} ({people} people) into",
                    column=item.column,
                    category=item.category,
                    people=round(item.people),
                )
            ),
            item.known,
            key=widget_key(f"merge-{name}-{position}"),
            help=_("The survey's categories, the commonest first."),
        )
        for position, item in enumerate(unseen)
    ]
    if st.button(_("Merge categories"), key=f"merge-{name}"):
        recode = work.draft["census"].setdefault("recode", {})
        for item, target in zip(unseen, targets, strict=True):
            merged = recode.setdefault(item.column, {})
            # What was merged into this category before follows it.
            merged.update(
                {old: target for old, new in merged.items() if new == item.category} | {item.category: target}
            )
        refresh_widgets()
        st.rerun()


def _ask_decimal_mark(work: Workspace, error: AmbiguousNumber, name: str) -> None:
    note(_("{place}: which number is “{text}”?", place=error.place, text=error.example), "warning")
    written = "." if "." in error.example else ","
    answers = {
        written: _("A number with decimals"),
        {".": ",", ",": "."}[written]: _("A whole number, in the thousands"),
    }
    with st.container(horizontal=True):
        for mark, label in answers.items():
            if st.button(label, key=f"decimal-{name}-{mark == written}"):
                work.answer_decimal(error.file, mark)
                refresh_widgets()
                st.rerun()
