"""Choosing the poverty lines, and FGT orders beyond the usual three."""

from collections.abc import Callable, Mapping
from typing import Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from pages.widgets.shared import inputs
from pages.widgets.shared.state import refresh_widgets, widget_key
from pages.widgets.shared.text import paragraph
from sae_core.language import _
from sae_core.study.spec.sections import MOST_LINES
from sae_core.survey.indicators import HIGHEST_FGT_ORDER, fgt_name

_USUAL_SHARES = (0.6, 0.5, 0.4, 0.7, 0.3, 0.8)
_NAMED_ORDERS = {0.0: "poverty_rate", 1.0: "poverty_gap", 2.0: "poverty_severity"}


def first_line(
    target: inputs.Values, columns: Mapping[str, str], kind_cell: DeltaGenerator, value_cell: DeltaGenerator
) -> None:
    """Ask for the first poverty line's kind and value."""
    _line(target, columns, 0, kind_cell, value_cell)


def further_lines(target: inputs.Values, columns: Mapping[str, str]) -> None:
    """Edit the poverty lines after the first."""
    paragraph(_("Every poverty indicator is estimated for each line, such as extreme and total poverty."))
    # A row stays on the page while it has no value yet; the study holds only those that have one.
    rows = _rows(target)

    def remove(position: int) -> None:
        del rows[position]
        _store(target, rows)
        refresh_widgets()

    for position in range(1, len(rows)):
        kind_cell, value_cell, last = st.columns(3, vertical_alignment="bottom")
        _line(target, columns, position, kind_cell, value_cell)
        last.button(
            _("Remove"), f"remove-line{position}", None, remove, (position,), type="tertiary", icon=":material/close:"
        )
    if len(rows) < MOST_LINES:
        st.button(_("Add a poverty line"), "add-line", None, rows.append, ({"kind": "number"},), icon=":material/add:")


def another_order(target: inputs.Values, chosen: list[str]) -> None:
    """Offer to add an FGT index of any order to the indicators."""
    key = widget_key("fgt-order")

    def add() -> None:
        if (order := st.session_state[key]) is not None:
            target["indicators"] = list(dict.fromkeys([*chosen, _NAMED_ORDERS.get(order) or fgt_name(order)]))
            refresh_widgets()

    st.columns(3)[0].number_input(
        _("Add an FGT index of order"),
        0.0,
        float(HIGHEST_FGT_ORDER),
        None,
        1.0,
        "%g",
        key,
        _("0 is the rate, 1 the gap and 2 the severity. The higher the order, the more the poorest count."),
        add,
        placeholder=_("Such as 3"),
    )


def _given(rows: list[inputs.Values]) -> list[Any]:
    return [
        {"median_share": row["value"]} if row["kind"] == "median" else row["value"] for row in rows if "value" in row
    ]


def _rows(target: inputs.Values) -> list[inputs.Values]:
    """Each line's `kind` and `value`, read again whenever the study has other lines than these."""
    stored = target.get("poverty_line", [])
    lines = stored if isinstance(stored, list) else [stored]
    owner, rows = st.session_state.get("poverty-lines", (None, []))
    if owner is not target or _given(rows) != lines:
        rows = [
            {"kind": "median", "value": line["median_share"]}
            if isinstance(line, dict)
            else {"kind": "column" if isinstance(line, str) else "number", "value": line}
            for line in lines
        ] or [{"kind": "none"}]
        st.session_state["poverty-lines"] = (target, rows)
    return rows


def _store(target: inputs.Values, rows: list[inputs.Values]) -> None:
    target.pop("poverty_line", None)
    if lines := _given(rows):
        target["poverty_line"] = lines if len(lines) > 1 else lines[0]


def _line(
    target: inputs.Values,
    columns: Mapping[str, str],
    position: int,
    kind_cell: DeltaGenerator,
    value_cell: DeltaGenerator,
) -> None:
    rows = _rows(target)
    row, name = rows[position], f"line{position}"
    kinds = {"column": _("A column"), "number": _("A fixed amount"), "median": _("A share of the median")}

    def start_over() -> None:
        row.pop("value", None)
        if row["kind"] == "none":
            del rows[1:]
        elif row["kind"] == "median":
            row["value"] = next(share for share in _USUAL_SHARES if {"median_share": share} not in _given(rows))
        _store(target, rows)

    with kind_cell:
        inputs.select(
            _("Poverty line {number}", number=position + 1) if position else _("Poverty line"),
            row,
            "kind",
            kinds if position else {"none": _("(none)"), **kinds},
            name=name,
            help=None if position else _("Poor means below the line."),
            after=start_over,
        )
    with value_cell:
        _value(row, columns, f"{name}-{row['kind']}", lambda: _store(target, rows))


def _value(row: inputs.Values, columns: Mapping[str, str], name: str, store: Callable[[], None]) -> None:
    if row["kind"] == "column":
        inputs.select(_("Column with the line"), row, "value", columns, name=name, after=store)
    elif row["kind"] == "number":
        inputs.number(_("Amount per person"), row, "value", name=name, least=0, after=store)
    elif row["kind"] == "median":
        inputs.number(_("Share of the median"), row, "value", name=name, least=0.01, most=10, after=store)
