"""Tables and charts in cards."""

from collections.abc import Sequence

import streamlit as st

from pages.widgets.shared import frame
from pages.widgets.shared.charts import show_chart
from pages.widgets.shared.picked_area import PickedArea
from pages.widgets.shared.tables import show_table
from pages.widgets.shared.text import note, paragraph
from sae_core.reporting.figures import Chart
from sae_core.reporting.marking import marked
from sae_core.reporting.steps.step import Listing

_WIDE_COLUMNS = 7


def cards(items: Sequence[Listing | Chart], name: str, *, across: int = 2, area: PickedArea | None = None) -> None:
    """Show tables and charts in cards, `across` in a row, with the `area` marked. A wide table has a row of its own."""
    rows: list[list[Listing | Chart]] = []
    for item in items:
        if rows and len(rows[-1]) < across and not (_is_wide(item) or _is_wide(rows[-1][0])):
            rows[-1].append(item)
        else:
            rows.append([item])
    for number, row in enumerate(rows):
        for side, (item, cell) in enumerate(zip(row, st.columns(len(row)), strict=True)):
            with cell, frame.card(f"{name}{number}-{side}", stretch=True):
                _show(marked(item, *area) if area and isinstance(item, Chart) else item, f"{name}{number}-{side}")


def _is_wide(item: Listing | Chart) -> bool:
    return isinstance(item, Listing) and item.table.shape[1] >= _WIDE_COLUMNS


def _show(item: Listing | Chart, name: str) -> None:
    paragraph(item.title, "strong")
    if isinstance(item, Listing):
        show_table(item.table, item.formats)
        return
    if item.verdict:
        note(item.verdict.message, item.verdict.status)
    show_chart(item.figure, item.title, name)
    paragraph(item.explanation)
