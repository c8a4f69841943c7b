"""Choosing a table's period column, and putting its periods in order."""

from functools import partial

import streamlit as st

from pages.session.workspace import Workspace
from pages.widgets.shared import inputs
from pages.widgets.shared.state import refresh_widgets, rerun_afresh, widget_key
from pages.widgets.shared.text import note, paragraph
from sae_core.language import _
from sae_core.problems import InputError
from sae_core.tables.labels import category
from sae_core.tables.table import Table

_MOST_ORDERED = 60


def period_choice(work: Workspace, role: str, table: Table) -> None:
    """Ask for a table's period column and, if need be, the periods' order."""
    values = work.tables[role]
    title, key = _("Several years or quarters"), widget_key(f"periods-{role}")
    section = st.expander(title, "period" in values, key=key, on_change="rerun", type="compact")
    if not section.open:
        return
    left, right = section.columns([1, 2], vertical_alignment="bottom")

    def start_over() -> None:
        values.pop("period_order", None)
        if role == "survey" and "period" not in values:
            work.draft.get("areas", {}).pop("period", None)
            refresh_widgets()

    with left:
        about = _("Each period gets its own estimates. It is not the date of the interview within one survey.")
        column = inputs.select(
            _("Period"),
            values,
            "period",
            table.column_titles,
            name=role,
            nothing=_("(none)"),
            help=about,
            after=start_over,
        )
    with right:
        if role == "areas" and "survey" in work.draft:
            paragraph(_("Only if the table has a row for each area and period, written as in the survey."))
        elif column is None:
            paragraph(_("Only if the file holds several periods, one below the other."))
        elif table.find(column):
            _order(work, role, values, table)


def _order(work: Workspace, role: str, values: inputs.Values, table: Table) -> None:
    version = (table, repr([values.get(key) for key in ("area", "keep", "period", "period_order")]))
    try:
        ordered = work.remember(f"periods {role}", version, partial(work.periods, role))
    except InputError as error:
        ordered, fault = [], error
    if ordered and not values.get("period_order"):
        paragraph(_("From the earliest: {periods}", periods=" → ".join(ordered)))
        return
    present = [str(label) for label in work.kept(role).categories(values["period"]).dropna().unique()]
    if not ordered and not 1 < len(present) <= _MOST_ORDERED:
        note(fault, "serious")
        return
    # A study file may write a period as a number.
    written = {category(label): label for label in values.get("period_order", [])}
    offered = [written.get(label, label) for label in present]
    inputs.multiselect(_("Pick every period, from the earliest"), values, "period_order", offered, name=role)
    if not ordered and st.button(_("Take the order in the file"), key=f"file-order-{role}", type="tertiary"):
        values["period_order"] = present
        rerun_afresh()
