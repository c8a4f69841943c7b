"""The XML spreadsheet of Excel 2003, which web portals serve under the name .xls."""

import re
from xml.etree import ElementTree

from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.tables.encoding import detect_encoding, to_utf8
from sae_core.tables.layout import Grid
from sae_core.tables.numbers import number_text
from sae_core.tables.options import ReadOptions
from sae_core.tables.spreadsheets import require_sheet_size, table_from_sheets
from sae_core.tables.table import Table
from sae_core.tables.unpack import unreadable

_SS = "{urn:schemas-microsoft-com:office:spreadsheet}"


def read_xml_workbook(data: bytes, options: ReadOptions, name: str) -> Table:
    text = to_utf8(data, options.encoding or detect_encoding(data), name).decode().lstrip()
    # A document type can define entities that expand without end, and no spreadsheet has one.
    if "<!DOCTYPE" in text or not re.search(r"<(\w+:)?Workbook", text[:5000]):
        raise InputError(
            msg(
                "{file} is a web page or an XML document, not a table. Open it in Excel and save it as xlsx.", file=name
            )
        )
    try:
        sheets = {sheet.get(f"{_SS}Name", ""): sheet for sheet in ElementTree.fromstring(text).iter(f"{_SS}Worksheet")}
        return table_from_sheets(list(sheets), lambda sheet: _grid(sheets[sheet], name), options, name)
    except (ElementTree.ParseError, ValueError) as error:
        raise unreadable(name, error) from error


def _grid(sheet: ElementTree.Element, name: str) -> Grid:
    """Rows and cells may skip ahead with an index, or span several columns."""
    rows: list[list[str]] = []
    widest = 0
    for row in sheet.iter(f"{_SS}Row"):
        number, cells = int(row.get(f"{_SS}Index", len(rows) + 1)), list[str]()
        for cell in row.iter(f"{_SS}Cell"):
            position, span = int(cell.get(f"{_SS}Index", len(cells) + 1)), int(cell.get(f"{_SS}MergeAcross", 0))
            widest = max(widest, position + span)
            require_sheet_size(number, widest, name)
            cells += [""] * (position - len(cells) - 1) + [_text(cell.find(f"{_SS}Data"))] + [""] * span
        require_sheet_size(number, max(widest, 10), name)
        rows += [[]] * (number - len(rows) - 1) + [cells]
    return rows


def _text(data: ElementTree.Element | None) -> str:
    if data is None:
        return ""
    text = "".join(data.itertext())
    is_number = data.get(f"{_SS}Type") == "Number" and re.fullmatch(r"-?\d+\.\d+", text)
    return number_text(float(text)) if is_number else text
