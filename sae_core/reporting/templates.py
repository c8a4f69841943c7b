"""Empty tables to fill in, with column names that the dashboard recognises."""

import io

import xlsxwriter

from sae_core.language import _, msg

_CODE = msg("The area's code, the same in every table.")
_SIZE = msg("People in the household. Delete this column if each row is a person.")
_SHARED = msg(
    "A covariate with the same name, meaning and codes in the survey and the census. Add as many as you have."
)

TEMPLATES = {
    "survey": {
        "area_code": _CODE,
        "weight": msg("How many people or households the row stands for."),
        "stratum": msg("The sampling stratum."),
        "psu": msg("The primary sampling unit."),
        "household_size": _SIZE,
        "income": msg("Income or consumption per person, or a column of 0 and 1."),
        "poverty_line": msg("The poverty line, in the currency and period of the income."),
        "schooling": _SHARED,
    },
    "areas": {
        "area_code": _CODE,
        "name": msg("The area's name."),
        "region": msg("The larger area that it belongs to."),
        "population": msg("The number of people in the area."),
        "rural_share": msg("A covariate of the area. Add as many as you have."),
    },
    "census": {
        "area_code": _CODE,
        "count": msg("Only if a row stands for several identical people or households."),
        "household_size": _SIZE,
        "schooling": _SHARED,
    },
}


def template(role: str) -> bytes:
    """A workbook with the header alone. Each column's explanation is a comment, so the sheet holds only data."""
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        sheet = book.add_worksheet(_("Data"))
        sheet.set_column(0, 0, 18, book.add_format({"num_format": "@"}))  # keeps leading zeros
        sheet.set_column(1, len(TEMPLATES[role]), 18)
        for position, (column, about) in enumerate(TEMPLATES[role].items()):
            sheet.write_string(0, position, column, book.add_format({"bold": True}))
            sheet.write_comment(0, position, str(about), {"x_scale": 2})
        sheet.freeze_panes(1, 0)
    return stream.getvalue()
