"""A table as a study sees it: prepared, without its totals, and with each row's area."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sae_core.arrays import Flags, Floats
from sae_core.language import Percent, msg
from sae_core.problems import InputError, Notice
from sae_core.study.spec.sections import TableSpec
from sae_core.tables import limits
from sae_core.tables.codes import area_labels, total_rows
from sae_core.tables.steps import kept_rows
from sae_core.tables.table import Table
from sae_core.tables.totals import grand_total


@dataclass(frozen=True, eq=False)
class PreparedTable:
    """A table after its preparation steps, with each row's area label and whether the filter keeps it."""

    table: Table
    labels: pd.Series  # each row's area, as this file spells it; missing where the row is not kept
    kept: Flags
    unfiltered: pd.Series | None = None  # the labels of all rows, where some that the filter drops are held on to
    _notices: dict[str, tuple[Notice, ...]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.table.name

    @property
    def notices(self) -> list[Notice]:
        """The notices on the file, and on the columns that have been used."""
        return [*self.table.notices, *(notice for of_column in self._notices.values() for notice in of_column)]

    def only(self, rows: Flags) -> "PreparedTable":
        """The table with these rows alone."""
        labels = self.labels[rows].cat.remove_unused_categories()
        unfiltered = None if self.unfiltered is None else self.unfiltered[rows]
        return PreparedTable(self.table.with_frame(self.table.frame[rows]), labels, self.kept[rows], unfiltered)

    def has(self, column: str) -> bool:
        """Whether the table has the column."""
        return self.table.find(column) is not None

    def numbers(self, column: str) -> Floats:
        """Read a column as numbers, and keep the notices on how it was read."""
        parsed = self.table.numbers(column)
        self._notices[self.table.column(column)] = parsed.notices
        return parsed.values

    def factor(self, column: str) -> pd.Series:
        """Read a column as categories, refusing one that has too many."""
        labels = self.table.categories(column)
        limits.require_within(
            len(labels.cat.categories), limits.MAX_CATEGORIES, self.table.place(column), msg("categories")
        )
        return labels


def prepare_table(table: Table, spec: TableSpec, *, drop_filtered: bool) -> PreparedTable:
    """Label each row with its area, apply the filter and drop the rows of totals.

    `table` has been through the spec's steps. A survey holds on to filtered rows, for its design.
    """
    labels = area_labels(table, spec.area, spec.area_digits)
    totals = total_rows(table, labels)
    kept, notices = kept_rows(table, spec.keep)
    if (totals & kept).any():
        text = msg(
            "{file}: rows of totals ({count}) are not areas, and are left out: {rows}.",
            file=table.name,
            count=int((totals & kept).sum()),
            rows=table.rows_where(totals & kept),
        )
        notices.append(Notice("total_rows", text, "info"))
    population = getattr(spec, "population", None)
    if drop_filtered and (found := grand_total(table, labels.where(kept & ~totals), population)):
        totals |= (labels == found[0]).to_numpy()
        text = msg(
            "{place}: the value of “{area}” is the sum of all the others, so its row is a total and is left out.",
            place=table.place(found[1]),
            area=found[0],
        )
        notices.append(Notice("total_rows", text))
    if not kept.any():
        raise InputError(msg("{file}: the filter keeps no row. Widen it, or remove it.", file=table.name))
    if spec.keep:
        text = msg(
            "{file}: the filter keeps {count} rows ({share}).",
            file=table.name,
            count=int(kept.sum()),
            share=Percent(float(kept.mean())),
        )
        notices.append(Notice("filtered", text, "info"))
    stays = ~totals & kept if drop_filtered else ~totals
    if notices or not stays.all():
        table = replace(table.with_frame(table.frame[stays]), notices=(*table.notices, *notices))
    unfiltered = None if kept[stays].all() else labels[stays].cat.remove_unused_categories()
    labels = labels.where(kept)[stays].cat.remove_unused_categories()
    if np.all(labels.isna()):
        raise InputError(
            msg("{place} is empty. Choose the column with the area codes.", place=table.place(spec.area_title))
        )
    limits.require_within(len(labels.cat.categories), limits.MAX_AREAS, table.name, msg("areas"))
    return PreparedTable(table, labels, kept[stays], unfiltered)
