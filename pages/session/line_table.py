"""A table of poverty lines, written into the study as an amount or as a new column of the survey."""

from dataclasses import dataclass
from itertools import chain, count
from typing import Any

import numpy as np

from pages.session.guess import named_columns
from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.tables.codes import loose_keys
from sae_core.tables.table import Table


@dataclass(frozen=True)
class LineTable:
    """The lines of one file, by the values of the survey's column `key`."""

    file: str
    column: str  # of the file
    line: str | float  # as [target] has it: the survey's new column, or the one amount
    key: str | None
    amounts: dict[str, str]

    def write(self, study: dict[str, Any]) -> None:
        """Make these the study's poverty line."""
        if self.key:
            study["survey"].setdefault("derive", []).append(self._step)
            study["survey"].setdefault("recode", {})[self.line] = dict(self.amounts)
        study["target"]["poverty_line"] = self.line

    def is_in(self, study: dict[str, Any]) -> bool:
        """Whether the study still uses them."""
        lines = study.get("target", {}).get("poverty_line")
        return self.line in (lines if isinstance(lines, list) else [lines])

    def erase(self, study: dict[str, Any]) -> None:
        """Take them out of the study."""
        survey = study.get("survey", {})
        if self._step in survey.get("derive", []):
            survey["derive"].remove(self._step)
            survey.get("recode", {}).pop(self.line, None)
        if self.is_in(study):
            del study["target"]["poverty_line"]

    @property
    def _step(self) -> dict[str, Any]:
        return {"name": self.line, "method": "copy", "column": self.key}


def read_lines(file: str, table: Table, survey: Table) -> LineTable:
    """Match lines to the survey by a column that both have. Every value of the survey must find its line."""
    column = named_columns(table, "poverty_line").get("poverty_line")
    if column is None:
        raise InputError(msg("{file} has no column of numbers called poverty_line. Rename it.", file=table.name))
    amounts = table.numbers(column).values
    table.refuse(column, ~(amounts > 0), msg("a poverty line must be above 0. Correct it."))
    if len(table.frame) == 1 and not any(survey.find(each) for each in table.columns if each != column):
        return LineTable(file, column, float(amounts[0]), None, {})
    shared = [each for each in table.columns if each != column and survey.find(each)]
    key = next((each for each in shared if table.categories(each).is_unique), None)
    if key is None:
        text = msg(
            "{file} needs a column that the survey has too, such as the zone or the region, with one row for each of "
            "its values. Rename that column, or put the lines in the survey.",
            file=table.name,
        )
        raise InputError(text)
    by_key = {
        frozenset(loose_keys([str(code)])): line for code, line in zip(table.categories(key), amounts, strict=True)
    }
    lines = {
        str(code): by_key.get(frozenset(loose_keys([str(code)]))) for code in survey.categories(key).dropna().unique()
    }
    if lacking := [code for code, line in lines.items() if line is None]:
        text = msg(
            "{file} has no line where “{column}” is {values}. Add them.", file=table.name, column=key, values=lacking
        )
        raise InputError(text)
    names = chain([column], (f"{column}_{number}" for number in count(2)))
    written = {code: np.format_float_positional(line, trim="-") for code, line in lines.items() if line is not None}
    return LineTable(file, column, next(name for name in names if not survey.find(name)), survey.column(key), written)
