"""The XML spreadsheet of Excel 2003, which web portals serve under the name .xls."""

import re
from dataclasses import replace
from xml.etree import ElementTree

from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.tables.encoding import judge_encoding, to_utf8
from sae_core.tables.layout import Grid
from sae_core.tables.numbers import number_text
from sae_core.tables.options import ReadOptions
from sae_core.tables.spreadsheets import require_sheet_size, table_from_sheets
from sae_core.tables.table import Table
from sae_core.tables.unpack import unreadable

_SS = "{urn:schemas-microsoft-com:office:spreadsheet}"


def read_xml_workbook(data: bytes, options: ReadOptions, name: str) -> Table:
    encoding, notices = (options.encoding, ()) if options.encoding else judge_encoding(data, name, _declared(data))
    text = to_utf8(data, encoding, name).decode().lstrip()
    # A document type can define entities that expand without end, and no spreadsheet has one.
    if "<!DOCTYPE" in text or not re.search(r"<(\w+:)?Workbook", text[:5000]):
        raise InputError(
            msg(
                "{file} is a web page or an XML document, not a table. Open it in Excel and save it as xlsx.", file=name
            )
        )
    try:
        sheets = {sheet.get(f"{_SS}Name", ""): sheet for sheet in ElementTree.fromstring(text).iter(f"{_SS}Worksheet")}
        hidden = [title for title, sheet in sheets.items() if "Hidden" in sheet.findtext(".//{*}Visible", "")]
        table = table_from_sheets(list(sheets), hidden, lambda sheet: _grid(sheets[sheet], name), options, name)
    except (ElementTree.ParseError, ValueError) as error:
        raise unreadable(name, error) from error
    return replace(table, notices=(*table.notices, *notices))


def _declared(data: bytes) -> str | None:
    """The Windows page that the XML declaration names. Portals name UTF-8 and Latin-1 whatever they write."""
    page = re.match(rb"""(?i)\s*<\?xml[^>]*encoding=["']windows-(125[0-8])""", data)
    return f"cp{page[1].decode()}" if page else None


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
