"""Tables as CSV and Excel files, in which text stays text."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

# A spreadsheet would run such a cell as a formula. Plain negative numbers are safe.
_FORMULA = r"^([=@\t\r]|[-+](?!\d+(\.\d+)?$))"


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

    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True, "nan_inf_to_errors": True}) as book:
        header = book.add_format(
            {"bold": True, "font_color": "white", "bg_color": "#0f5c63", "text_wrap": True, "valign": "top"}
        )
        for sheet in sheets:
            page, table = book.add_worksheet(sheet.name), sheet.table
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
                    if not pd.isna(value):
                        write(row, position, str(value) if is_text else value)
            if table.shape[1] > 2:
                page.autofilter(0, 0, len(table), table.shape[1] - 1)
    return stream.getvalue()
