"""A table as a study sees it: without its totals, with its categories merged and its area codes found."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sae_core.arrays import Flags, Floats
from sae_core.language import Message, msg
from sae_core.problems import InputError, Notice
from sae_core.study.sections import TableSpec
from sae_core.tables import limits
from sae_core.tables.census import recoder
from sae_core.tables.codes import area_spellings, without_totals
from sae_core.tables.table import Table


@dataclass(frozen=True, eq=False)
class PreparedTable:
    table: Table
    labels: pd.Series  # each row's area, as this file spells it
    _notices: dict[str, tuple[Notice, ...]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.table.name

    @property
    def notices(self) -> list[Notice]:
        """On the file, and on the columns that have been used."""
        return [*self.table.notices, *(notice for found in self._notices.values() for notice in found)]

    def has(self, column: str) -> bool:
        return self.table.find(column) is not None

    def numbers(self, column: str) -> Floats:
        found = self.table.numbers(column)
        self._notices[self.table.column(column)] = found.notices
        return found.values

    def factor(self, column: str) -> pd.Series:
        labels = self.table.categories(column)
        place = self.table.place(column)
        limits.require_within(len(labels.cat.categories), limits.MAX_CATEGORIES, place, msg("categories"))
        return labels

    def refuse(self, column: str, faulty: Flags, problem: Message) -> None:
        """Stop if any row is faulty. `problem` gives the cause and the remedy."""
        if faulty.any():
            raise InputError(
                msg(
                    "{place}, rows {rows}: {problem}",
                    place=self.table.place(column),
                    rows=self.table.rows_where(faulty),
                    problem=problem,
                )
            )


def prepare_table(table: Table, spec: TableSpec) -> PreparedTable:
    labels = area_spellings(table, spec.area)
    table = without_totals(table, labels)
    if spec.recode:
        merged = {table.column(name): table.categories(name, recoder(pairs)) for name, pairs in spec.recode.items()}
        table = replace(table, frame=table.frame.assign(**{name: kept.astype("str") for name, kept in merged.items()}))
    if spec.recode or len(table.frame) < len(labels):
        labels = area_spellings(table, spec.area)
    if np.all(labels.isna()):
        raise InputError(msg("{place} is empty. Choose the column with the area codes.", place=table.place(spec.area)))
    limits.require_within(len(labels.cat.categories), limits.MAX_AREAS, table.name, msg("areas"))
    return PreparedTable(table, labels)
