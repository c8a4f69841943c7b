"""Tables as CSV and Excel files, in which text stays text."""

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from sae_core.language import msg
from sae_core.problems import InputError

# A spreadsheet would run such a cell as a formula. Plain negative numbers are safe.
_FORMULA = r"^([=@\t\r]|[-+](?!\d+(\.\d+)?$))"
_MOST_ROWS, _LONGEST_NAME = 2**20 - 1, 31


@dataclass(frozen=True, eq=False)
class Sheet:
    name: str
    table: pd.DataFrame
    formats: Mapping[str, str] = field(default_factory=dict)  # Excel's number formats, by column


def csv_bytes(table: pd.DataFrame, *, spanish: bool = False) -> bytes:
    """The Spanish dialect has semicolons, decimal commas and the mark by which Excel knows UTF-8."""
    text = table.select_dtypes(exclude=["number", "bool"]).astype("str")
    safe = table.assign(**{column: text[column].str.replace(_FORMULA, r"'\1", regex=True) for column in text})
    if spanish:
        return safe.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n").encode("utf-8-sig")
    return safe.to_csv(index=False, lineterminator="\n").encode()


def workbook_bytes(sheets: list[Sheet]) -> bytes:
    import xlsxwriter

    for sheet in (sheet for sheet in sheets if len(sheet.table) > _MOST_ROWS):
        raise InputError(
            msg(
                "The sheet “{name}” would have {rows} rows, which is more than Excel holds. Choose fewer estimators or "
                "groups.",
                name=sheet.name,
                rows=len(sheet.table),
            )
        )
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True, "nan_inf_to_errors": True}) as book:
        header = book.add_format(
            {"bold": True, "font_color": "white", "bg_color": "#0f5c63", "text_wrap": True, "valign": "top"}
        )
        for sheet, name in zip(sheets, _sheet_names(sheets), strict=True):
            page, table = book.add_worksheet(name), sheet.table
            page.freeze_panes(1, 0)
            for position, (title, values) in enumerate(table.items()):
                is_text = not pd.api.types.is_numeric_dtype(values)
                longest = int(values.dropna().astype("str").str.len().max()) if is_text and values.notna().any() else 0
                style = {"text_wrap": longest > 100, "valign": "top", "num_format": sheet.formats.get(title, "General")}
                page.set_column(position, position, min(max(longest + 2, 14), 110), book.add_format(style))
                page.write_string(0, position, str(title), header)
                # Never the plain write, which would take =1+1 for a formula.
                write = page.write_string if is_text else page.write_number
                for row, value in enumerate(values.tolist(), start=1):
                    if isinstance(value, str) and value.startswith("<r>") and value.endswith("</r>"):
                        page.write_rich_string(row, position, *value.partition("r"))  # or it is taken for markup
                    elif not pd.isna(value):
                        write(row, position, str(value) if is_text else value)
            if table.shape[1] > 2:
                page.autofilter(0, 0, len(table), table.shape[1] - 1)
    return stream.getvalue()


def _sheet_names(sheets: list[Sheet]) -> list[str]:
    """As Excel allows them: short, distinct, and without some signs."""
    names: list[str] = []
    for number, sheet in enumerate(sheets, start=1):
        name = re.sub(r"[][:*?/\\]", "-", sheet.name)[:_LONGEST_NAME].strip("' ")
        taken = name.casefold() in map(str.casefold, names)
        names.append(f"{name[: _LONGEST_NAME - 4]} {number}" if taken else name)
    return names
