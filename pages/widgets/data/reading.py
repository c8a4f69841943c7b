"""Seeing how a table was read, and overriding that."""

from collections.abc import Callable

import pandas as pd
import streamlit as st

from geodata.code_pages import CODE_PAGES
from pages.session.workspace import Workspace
from pages.widgets.shared import inputs
from pages.widgets.shared.state import refresh_widgets
from pages.widgets.shared.text import paragraph
from sae_core.language import _
from sae_core.tables.table import Table

_ENCODINGS = ["utf-8", "utf-16", *CODE_PAGES]
_PREVIEW_ROWS = 50
_PER_ROW = 4


def assumptions(table: Table) -> str:
    """Describe the reading options that a plain CSV file would not need."""
    options = table.options
    unusual = [
        options.sheet if len(table.sheets) > 1 else None,
        options.member,
        options.encoding if options.encoding != "utf-8" else None,
        _("decimal comma") if options.delimiter and table.decimal == "," else None,
        _("a dash as zero") if options.dash == "zero" else None,
        _("header at row {row}", row=options.header_row) if (options.header_row or 1) > 1 else None,
        _("{count} header rows", count=options.header_rows) if (options.header_rows or 1) > 1 else None,
        _("rows of notes: {count}", count=options.footer_rows) if options.footer_rows else None,
    ]
    assumed = [text for text in unusual if text]
    return _("Read with: {assumptions}", assumptions=assumed) if assumed else ""


def preview(work: Workspace, role: str, table: Table, prepared: Table) -> None:
    """Show a table's first rows, its reading options and its labels."""
    section = st.expander(
        _("Preview, and how the file was read"), key=f"preview-{role}", on_change="rerun", type="compact"
    )
    if not section.open:
        return
    with section:
        values = work.tables[role]
        census = work.sources.census(values["file"], work.read_options(role)) if role == "census" else None
        rows = census.rows if census else len(table.frame)
        paragraph(_("{rows} rows, {columns} columns", rows=rows, columns=len(table.columns)))
        st.dataframe(prepared.frame.head(_PREVIEW_ROWS).astype("str"), height=230, placeholder="")

        def read_again() -> None:
            work.guess_again(role)
            refresh_widgets()

        read_options(work.tables[role], table, role, read_again)
        if table.variable_labels or table.value_labels:
            labels = [
                (
                    column,
                    table.variable_labels.get(column, ""),
                    "; ".join(f"{code} = {text}" for code, text in table.value_labels.get(column, {}).items()),
                )
                for column in table.columns
            ]
            st.dataframe(
                pd.DataFrame(labels, columns=[_("Column"), _("Label"), _("Values")]), hide_index=True, height=230
            )


def read_options(values: inputs.Values, table: Table | None, name: str, after: Callable[[], None]) -> None:
    """Edit the options with which a file is read.

    Each shows what was assumed. Without a table, the file could not be read, and all are on offer.
    """
    given = values.setdefault("read", {})
    detected = table.options.model_dump(exclude_none=True) if table else {}
    if table and "delimiter" in detected:
        detected["decimal"] = table.decimal
    delimiters = {",": _("Comma"), ";": _("Semicolon"), "\t": _("Tab"), "|": _("Bar")}
    marks = {".": _("Point: 1,234.5"), ",": _("Comma: 1.234,5")}
    choices = {
        "member": (_("File in the archive"), {member: member for member in (table.members if table else ())}),
        "sheet": (_("Sheet"), {sheet: sheet for sheet in (table.sheets if table else ())}),
        "encoding": (_("Encoding"), {encoding: encoding for encoding in _ENCODINGS}),
        "delimiter": (_("Delimiter"), delimiters),
        "decimal": (_("Decimal mark"), marks),
        "dash": (_("Dashes"), {"missing": _("No value"), "zero": _("Zero")}),
        "brackets": (_("Brackets"), {"caution": _("Small sample"), "negative": _("Minus sign")}),
    }
    counts = {
        "header_row": (_("Header starts at row"), 1),
        "header_rows": (_("Header rows"), 0),
        "footer_rows": (_("Notes at the end (rows)"), 0),
    }
    keys = [
        key
        for key, (_label, offered) in choices.items()
        if offered and (key in detected or key == "decimal" or (table is None and key not in ("dash", "brackets")))
    ]
    keys += [key for key in counts if table is None or key in detected]
    cells = [cell for _row in range(0, len(keys), _PER_ROW) for cell in st.columns(_PER_ROW)]
    for key, cell in zip(keys, cells, strict=False):
        with cell:
            if key in counts:
                label, least = counts[key]
                inputs.number(
                    label,
                    given,
                    key,
                    name=f"read-{name}",
                    default=detected.get(key),
                    whole=True,
                    least=least,
                    after=after,
                )
                continue
            label, offered = choices[key]
            assumed = offered.get(detected.get(key, ""), detected.get(key))
            automatic = _("Automatic ({value})", value=assumed) if assumed and key not in given else _("Automatic")
            inputs.select(label, given, key, offered, name=f"read-{name}", nothing=automatic, after=after)
    if table and given.get("literal"):
        inputs.multiselect(_("Columns with no codes for missing"), given, "literal", table.columns, name=f"read-{name}")
