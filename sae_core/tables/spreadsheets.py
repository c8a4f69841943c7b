"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import IO
from xml.parsers import expat

import pandas as pd

from sae_core.language import msg
from sae_core.problems import Notice, not_in_file
from sae_core.tables import limits
from sae_core.tables.layout import HEAD_ROWS, Grid, find_header, no_rows, tidy_table
from sae_core.tables.numbers import number_text
from sae_core.tables.options import ReadOptions
from sae_core.tables.table import Table
from sae_core.tables.unpack import CHUNK_BYTES, unreadable


def read_workbook(data: bytes, options: ReadOptions, name: str) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        _require_small_sheets(data, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))

        def cells(sheet: str) -> Grid:
            rows = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
            return [[_text(value) for value in row] for row in rows]

        hidden = [sheet.name for sheet in book.sheets_metadata if sheet.visible != SheetVisibleEnum.Visible]
        return table_from_sheets(book.sheet_names, hidden, cells, options, name)
    except (CalamineError, zipfile.BadZipFile, zlib.error, expat.ExpatError, ValueError, OverflowError) as error:
        raise unreadable(name, error) from error


def require_sheet_size(rows: int, columns: int, name: str) -> None:
    limits.require_within(columns, limits.MAX_COLUMNS, name, msg("columns"))
    limits.require_within(rows * columns, limits.MAX_SHEET_CELLS, name, msg("cells in a sheet"))


def _require_small_sheets(data: bytes, name: str) -> None:
    """A sheet is read as a full rectangle, so one stray cell in its far corner could take all the memory."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "content.xml" in archive.namelist():
            with archive.open("content.xml") as stream:
                _require_small_open_document(stream, name)
        for part in (part for part in archive.namelist() if re.search(r"worksheets/[^/]+\.xml$", part)):
            rows, letters, tail = 0, {b"A"}, b""
            with archive.open(part) as stream:
                while chunk := stream.read(CHUNK_BYTES):
                    cells = re.findall(rb""" r=["']([A-Z]{1,3})(\d+)["'][^>]*(?<!/)>""", tail + chunk)
                    rows = max([rows, *map(int, {row for _, row in cells})])
                    letters, tail = letters | {column for column, _ in cells}, chunk[-200:]
            last = max(letters, key=lambda column: (len(column), column))
            require_sheet_size(rows, sum((letter - 64) * 26**place for place, letter in enumerate(last[::-1])), name)


def _require_small_open_document(content: IO[bytes], name: str) -> None:
    """Rows and cells can say that they repeat. Empty ones at the end do so in every file, and cost nothing."""
    row = column = last_row = last_column = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, last_row, last_column
        if tag == "table:table":
            row = last_row = last_column = 0
        elif tag == "table:table-row":
            row, column = row + int(attributes.get("table:number-rows-repeated", 1)), 0
        elif tag.endswith("table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if any(key.startswith("office:") for key in attributes):
                last_row, last_column = row, max(last_column, column)
                require_sheet_size(last_row, last_column, name)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.ParseFile(content)


def table_from_sheets(
    sheets: Sequence[str], hidden: Sequence[str], cells: Callable[[str], Grid], options: ReadOptions, name: str
) -> Table:
    """A `hidden` sheet is read only if the study names it."""
    offered = [sheet for sheet in sheets if options.sheet or sheet not in hidden] or sheets
    sheet, grid = _choose_sheet(offered, cells, options.sheet, name)
    header = find_header(grid[:HEAD_ROWS], options, name)
    body = pd.DataFrame(list(grid[header.end :]), dtype="str").fillna("")
    if body.empty:
        raise no_rows(name)
    body.index += header.end + 1
    table = tidy_table(body, header, options.completed(sheet=sheet), name)
    notices = table.notices
    if options.sheet is None and len(offered) > 1:
        text = msg("{file} has several sheets, and “{sheet}” was read.", file=name, sheet=sheet)
        notices = (Notice("sheet_assumed", text, "info"), *notices)
    return replace(table, sheets=list(sheets), notices=notices)


def _choose_sheet(
    sheets: Sequence[str], cells: Callable[[str], Grid], wanted: str | None, name: str
) -> tuple[str, Grid]:
    """The one asked for; else the first that is about as long as the longest, which skips covers and notes."""
    if wanted is not None:
        if wanted not in sheets:
            raise not_in_file(name, wanted, sheets)
        return wanted, cells(wanted)
    grids = {sheet: cells(sheet) for sheet in sheets}
    lengths = {sheet: sum(sum(map(bool, row)) > 1 for row in grid) for sheet, grid in grids.items()}
    if not grids:
        raise no_rows(name)
    enough = max(lengths.values()) / 4
    return next((sheet, grid) for sheet, grid in grids.items() if lengths[sheet] >= enough)


def _text(value: object) -> str:
    return number_text(value) if isinstance(value, float) else str(value)
