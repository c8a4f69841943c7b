"""Uploading a table, seeing how it was read, and overriding that."""

from collections.abc import Callable

import pandas as pd
import streamlit as st

from geodata.code_pages import CODE_PAGES
from pages.session.workspace import Workspace
from pages.widgets.data.questions import ask_encoding
from pages.widgets.shared import inputs
from pages.widgets.shared.state import refresh_widgets, rerun_afresh, widget_key
from pages.widgets.shared.text import note, paragraph
from sae_core.language import _
from sae_core.problems import InputError
from sae_core.study.inputs.access import DATA_DIR
from sae_core.tables.table import Table

_ENCODINGS = ["utf-8", "utf-16", *CODE_PAGES]
_PREVIEW_ROWS = 50


def uploader(work: Workspace, role: str, label: str) -> None:
    """Show an uploader, and add its file to the workspace in this role."""
    with st.container(key=f"upload-{role}"):
        upload = st.file_uploader(label, key=widget_key(f"file-{role}"), label_visibility="collapsed")
    if upload:
        try:
            with st.spinner(_("Reading the file…")):
                work.add_file(role, upload.name, upload)
        except InputError as error:
            note(error, "serious")
            return
        # A new key empties the uploader, so the file is held once, on disk.
        rerun_afresh()


def census_picker(work: Workspace) -> None:
    """Offer the censuses that are read where they lie, for one that is too large to upload."""
    if work.sources.access.data_dir is None and not work.sources.access.spark_censuses:
        paragraph(_("Too large to upload? Start SAE Atlas with --data-dir and its folder, and choose it here."))
        return
    picked = st.selectbox(
        _("Or choose one that is read where it lies"),
        work.sources.access.offered(),
        index=None,
        format_func=lambda file: file.removeprefix(DATA_DIR),
        placeholder=_("A file or a folder"),
        key=widget_key("census-in-place"),
    )
    if picked:
        with st.spinner(_("Reading the file…")):
            work.pick_census(picked)
        rerun_afresh()


def refusal(work: Workspace, role: str, remedies: Callable[[inputs.Values, Callable[[], None]], None]) -> None:
    """Say why an upload was not taken, with the options that might let it through."""
    refused = work.refused.get(role)
    if refused is None:
        return
    note(refused.error, "serious")

    def try_again() -> None:
        work.try_file(role, refused.values)
        refresh_widgets()

    remedies(refused.values, try_again)
    if st.button(_("Discard this file"), key=f"discard-{role}"):
        del work.refused[role]
        st.rerun()


def current_file(work: Workspace, role: str, file: str, about: str) -> None:
    """Name the file in use, with a button that removes it."""
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        with st.container(gap=None):
            paragraph(file.removeprefix(DATA_DIR).rstrip("/").split("/")[-1], "strong")
            paragraph(about)
        if st.button(_("Remove"), key=f"remove-{role}", type="tertiary"):
            work.remove_file(role)
            rerun_afresh()


def table_file(work: Workspace, role: str, label: str) -> Table | None:
    """Show a table's uploader, and return the table that is in use."""
    uploader(work, role, label)
    if role == "census":
        census_picker(work)
    refusal(work, role, lambda values, after: read_options(values, None, f"refused-{role}", after, per_row=2))
    if role not in work.tables:
        return None
    values = work.tables[role]
    try:
        table = work.table(role)
        rows = (
            work.sources.census(values["file"], work.read_options(role)).rows if role == "census" else len(table.frame)
        )
    except InputError as error:
        current_file(work, role, values["file"], "")
        note(error, "serious")
        read_options(values, None, role, refresh_widgets, per_row=2)
        return None
    current_file(work, role, values["file"], _("{rows} rows, {columns} columns", rows=rows, columns=len(table.columns)))
    if assumed := _assumptions(table):
        paragraph(assumed)
    ask_encoding(work, role, table)
    return table


def _assumptions(table: Table) -> str:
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
        st.dataframe(prepared.frame.head(_PREVIEW_ROWS).astype("str"), height=230, placeholder="")

        def read_again() -> None:
            work.guess_again(role)
            refresh_widgets()

        read_options(work.tables[role], table, role, read_again)
        if table.variable_labels or table.value_labels:
            rows = [
                (
                    column,
                    table.variable_labels.get(column, ""),
                    "; ".join(f"{code} = {text}" for code, text in table.value_labels.get(column, {}).items()),
                )
                for column in table.columns
            ]
            st.dataframe(
                pd.DataFrame(rows, columns=[_("Column"), _("Label"), _("Values")]), hide_index=True, height=230
            )


def read_options(
    values: inputs.Values, table: Table | None, name: str, after: Callable[[], None], per_row: int = 4
) -> None:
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
    cells = [cell for _row in range(0, len(keys), per_row) for cell in st.columns(per_row)]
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
