"""A table of poverty lines, written into the study as an amount or as a new column of the survey."""

from dataclasses import dataclass
from itertools import chain, count
from typing import Any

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
    amounts: dict[str, float]

    def write(self, study: dict[str, Any]) -> None:
        """Make these the study's poverty line."""
        if self.key:
            study["survey"].setdefault("derive", []).append(self._step)
        study["target"]["poverty_line"] = self.line

    def is_in(self, study: dict[str, Any]) -> bool:
        """Whether the study still uses them."""
        lines = study.get("target", {}).get("poverty_line")
        is_made = not self.key or self._step in study.get("survey", {}).get("derive", [])
        return is_made and self.line in (lines if isinstance(lines, list) else [lines])

    def erase(self, study: dict[str, Any]) -> None:
        """Take them out of the study."""
        if self.is_in(study):
            del study["target"]["poverty_line"]
        if self._step in (steps := study.get("survey", {}).get("derive", [])):
            steps.remove(self._step)

    @property
    def _step(self) -> dict[str, Any]:
        return {"name": self.line, "method": "lookup", "column": self.key, "values": dict(self.amounts)}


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
    own = {str(code): float(line) for code, line in zip(table.categories(key), amounts, strict=True)}
    by_key = {frozenset(loose_keys([code])): line for code, line in own.items()}
    lines = {
        str(code): by_key.get(frozenset(loose_keys([str(code)]))) for code in survey.categories(key).dropna().unique()
    }
    if lacking := [code for code, line in lines.items() if line is None]:
        text = msg(
            "{file} has no line where “{column}” is {values}. Add them.", file=table.name, column=key, values=lacking
        )
        raise InputError(text)
    names = chain([column], (f"{column}_{number}" for number in count(2)))
    # The other rows are kept too, since a later version of the survey may have their values.
    used = {frozenset(loose_keys([code])) for code in lines}
    spare = {code: line for code, line in own.items() if frozenset(loose_keys([code])) not in used}
    written = {code: line for code, line in (spare | lines).items() if line is not None}
    return LineTable(file, column, next(name for name in names if not survey.find(name)), survey.column(key), written)
