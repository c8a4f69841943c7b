"""The areas' own data: one row an area, from the areas table, the tables joined to it and the census."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sae_core.language import Message, msg
from sae_core.problems import InputError, Notice, suggestion
from sae_core.study.inputs.prepared import PreparedTable
from sae_core.study.spec.sections import AreasSpec, TableSpec
from sae_core.tables.codes import area_spellings
from sae_core.tables.table import Table


@dataclass(frozen=True, eq=False)
class AreaPart:
    """One table, with the area of each of its rows."""

    table: PreparedTable
    area: pd.Series
    key: list[str]

    @cached_property
    def codes(self) -> pd.Index:
        return pd.Index(self.area.dropna().astype("str"), name="area")

    def by_code(self, values: object) -> pd.Series:
        """Index the rows' values by area, leaving out the rows that have none."""
        if len(self.codes) == len(self.area) and isinstance(values, np.ndarray):  # many times faster
            return pd.Series(values, index=self.codes)
        return pd.Series(values, index=self.area.index)[self.area.notna()].set_axis(self.codes)


@dataclass(frozen=True, eq=False)
class AreasData:
    """The areas table, joined with the other tables of area data.

    Every series is indexed by `codes`, the areas of any of the parts.
    """

    parts: Sequence[AreaPart]
    spec: AreasSpec

    @cached_property
    def codes(self) -> pd.Index:
        first = self.parts[0].codes
        every = pd.Index([code for part in self.parts for code in part.codes], name="area").unique()
        return first if every.equals(first) else every  # reindexing to the same object costs nothing

    @property
    def columns(self) -> list[str]:
        """The columns of all the parts, without the later parts' own area codes."""
        return [
            column
            for part in self.parts
            for column in part.table.table.columns
            if part is self.parts[0] or column not in part.key
        ]

    @property
    def notices(self) -> list[Notice]:
        return [notice for part in self.parts for notice in part.table.notices]

    def has(self, column: str) -> bool:
        """Whether any part has the column."""
        return any(part.table.has(column) for part in self.parts)

    def table_of(self, column: str) -> Table:
        """The first table that has the column."""
        return self._part(column).table.table

    def numbers(self, column: str) -> pd.Series:
        """A column's numbers by area."""
        return self._values(column, self._part(column).table.numbers(column))

    def peek(self, column: str) -> pd.Series | None:
        """A column's numbers, without counting it as used; None if it has a fault."""
        try:
            return self._values(column, self.table_of(column).numbers(column).values)
        except InputError:
            return None

    def factor(self, column: str) -> pd.Series:
        """A column's categories by area."""
        return self._values(column, self._part(column).table.factor(column).astype("str"))

    def text(self, column: str) -> pd.Series:
        """A column's values by area, as the file spells them."""
        return self._values(column, area_spellings(self.table_of(column), column).astype("str"))

    def not_negative(self, column: str) -> pd.Series:
        """A column's numbers by area, refusing any that is negative."""
        values = self.numbers(column)
        self.refuse(column, values < 0, msg("the value is negative. Correct it, or choose another column."))
        return values

    def refuse(self, column: str, faulty: pd.Series, problem: Message) -> None:
        """Raise an error that names the rows of the `faulty` areas, if there are any."""
        part = self._part(column)
        part.table.table.refuse(column, part.area.isin(faulty.index[faulty]).to_numpy(), problem)

    def _part(self, column: str) -> AreaPart:
        part = next((part for part in self.parts if part.table.has(column)), None)
        if part is None:
            file, remedy = self.parts[0].table.name, suggestion(column, self.columns)
            raise InputError(msg("{file} has no column “{column}”. {remedy}", file=file, column=column, remedy=remedy))
        return part

    def _values(self, column: str, values: object) -> pd.Series:
        return self._part(column).by_code(values).reindex(self.codes)


def area_part(prepared: PreparedTable, area: pd.Series, spec: TableSpec) -> AreaPart:
    """Pair a table with its areas, refusing a repeated area and noting the rows that have none."""
    table, repeated = prepared.table, (area.duplicated(keep=False) & area.notna()).to_numpy()
    problem = msg(
        "the same area appears more than once ({areas}). Keep one row for each area, with a filter if need be, "
        "or choose another column. If the rows are periods, name the period column. If they are smaller areas "
        "than the study's, remove this table.",
        areas=list(area[repeated].unique()),
    )
    table.refuse(spec.area_title, repeated, problem)
    if area.isna().any():
        text = msg(
            "{place}: rows with no area code ({count}) are left out: {rows}.",
            place=table.place(spec.area_title),
            count=int(area.isna().sum()),
            rows=table.rows_where(area.isna()),
        )
        prepared = replace(prepared, table=replace(table, notices=(*table.notices, Notice("missing_values", text))))
    return AreaPart(prepared, area, [table.column(column) for column in spec.area_columns])


def joined_names(tables: Sequence[Sequence[str]]) -> list[dict[str, str]]:
    """What each table's columns are called once joined: a name that an earlier table has gets the table's number."""
    taken, renamed = set[str](), []
    for number, columns in enumerate(tables, start=1):
        renamed.append({column: f"{column} ({number})" if column.casefold() in taken else column for column in columns})
        taken |= {column.casefold() for column in columns}
    return renamed


def join_parts(parts: Sequence[AreaPart], spec: AreasSpec) -> AreasData:
    """Join the tables by area, renaming the columns whose names clash."""
    joined = []
    for part, names in zip(parts, joined_names([part.table.table.columns for part in parts]), strict=True):
        table = part.table.table
        if any(old != new for old, new in names.items()):
            table = table.with_frame(table.frame.rename(columns=names))
        joined.append(AreaPart(replace(part.table, table=table), part.area, [names[column] for column in part.key]))
    return AreasData(joined, spec)
