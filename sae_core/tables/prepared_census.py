"""A census as one study uses it: prepared, filtered, and with its counts and household sizes.

A step is never written in SQL. It runs, through the same code as for any table, on the distinct values
of the columns that it starts from, and the census is joined to the result.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import pandas as pd

from sae_core.language import msg
from sae_core.problems import Notice
from sae_core.tables import limits
from sae_core.tables.census import MOST_COMBINATIONS, CensusColumns, Expression
from sae_core.tables.steps import Preparation, apply_steps, kept_rows
from sae_core.tables.table import Table

Compute = Callable[[Table], tuple[object, Sequence[Notice]]]


def _product(values: Sequence[Expression]) -> Expression:
    return Expression(
        " * ".join(f"({each.sql})" for each in values), tuple(join for each in values for join in each.joins)
    )


@dataclass(frozen=True, eq=False)
class Census:
    source: CensusColumns
    steps: Preparation
    count: str | None = None
    size: str | None = None
    weight: str | None = None  # where the file is a sample
    factor: Expression | None = None  # where it was brought up to date
    _used: dict[tuple[str, str], Expression] = field(default_factory=dict)

    @cached_property
    def sample(self) -> Table:
        """The first rows, with the prepared columns."""
        return apply_steps(self.source.view.sample, self.steps)

    @property
    def name(self) -> str:
        return self.sample.name

    @property
    def notices(self) -> list[Notice]:
        """On the file, and on the columns that have been used."""
        used = [*self._used.values(), *self._filters]
        return [*self.source.view.sample.notices, *(notice for value in used for notice in value.notices)]

    def has(self, column: str) -> bool:
        return self.sample.find(column) is not None

    def text(self, column: str) -> Expression:
        def compute(table: Table) -> tuple[object, Sequence[Notice]]:
            return table.spellings(column).astype("str").fillna(""), ()

        return self._column("text", column, self.source.text, compute)

    def number(self, column: str) -> Expression:
        return self._column(
            "number",
            column,
            self.source.number,
            lambda table: (table.numbers(column).values, table.numbers(column).notices),
        )

    def computed(self, columns: Sequence[str], compute: Compute) -> Expression:
        """Any value that follows from the prepared columns."""
        steps, roots = self.steps.only_for(columns, self.sample)
        texts, table = self.source.distinct(roots)
        table = apply_steps(table, steps)
        values, notices = compute(table)
        found = self.source.lookup([self.source.text(root) for root in roots], texts.assign(value=values))
        return replace(found, notices=(*table.notices, *notices))

    @property
    def expansion(self) -> Expression | None:
        """The weight times the factor: how many like it each of the file's own people stands for."""
        parts = [each for each in (self.number(self.weight) if self.weight else None, self.factor) if each]
        return _product(parts) if parts else None

    def select(self, values: Mapping[str, Expression]) -> str:
        """A query of the rows that are kept, with these columns, and each row's `units` and their `size`."""
        units, size = (
            self.number(name) if name else Expression("CAST(1 AS DOUBLE)") for name in (self.count, self.size)
        )
        if expansion := self.expansion:
            units = _product([units, expansion])
        named = {**values, "units": units, "size": size}
        joins = dict.fromkeys(join for value in (*named.values(), *self._filters) for join in value.joins)
        listed = ", ".join(f"{value.sql} AS {name}" for name, value in named.items())
        kept = " AND ".join(condition.sql for condition in self._filters) or "true"
        return f"SELECT {listed} FROM census {' '.join(joins)} WHERE {kept}"

    def tally(self, values: Sequence[Expression]) -> pd.DataFrame:
        """Each combination of the values (`k0`, `k1`, ...), with its `rows`, `units` and `people`."""
        groups, listed = self.source.grouped(values)
        order = ", ".join(f"k{position}" for position in range(len(values)))
        found = self.source.remembered(
            f"SELECT {listed}, count(*) AS rows, coalesce(sum(units), 0) AS units, "
            "coalesce(sum(units * size), 0) AS people, count(*) - count(units * size) AS uncounted, "
            "count(CASE WHEN units < 0 OR size < 0 THEN 1 END) AS negative "
            f"FROM ({self.select(groups)}) GROUP BY {', '.join(groups)} ORDER BY {order} LIMIT {MOST_COMBINATIONS + 1}"
        )
        limits.require_within(len(found), MOST_COMBINATIONS, self.name, msg("categories"))
        return found

    def sums(self, keys: Sequence[Expression], columns: Sequence[str]) -> pd.DataFrame:
        """In one pass, by `k0`, `k1`, ...: each column's `total0`, ... over the `people0`, ... who have a value."""
        self.source.examine_together([column for column in columns if not self._is_prepared(column)])
        groups, listed = self.source.grouped(keys)
        values = {f"x{position}": self.number(column) for position, column in enumerate(columns)}
        weighted = self.count or self.size or self.expansion
        sums = ", ".join(
            f"sum(units * size * x{k}) AS total{k}, sum(CASE WHEN x{k} IS NOT NULL THEN units * size END) AS people{k}"
            if weighted
            else f"sum(x{k}) AS total{k}, count(x{k}) AS people{k}"
            for k in range(len(columns))
        )
        return self.source.remembered(
            f"SELECT {listed}, {sums} FROM ({self.select(groups | values)}) GROUP BY {', '.join(groups)} ORDER BY ALL"
        )

    def _is_prepared(self, column: str) -> bool:
        return self.steps.only_for([column], self.sample)[0].changes_columns

    @cached_property
    def _filters(self) -> list[Expression]:
        return [
            self.computed([condition.column], partial(kept_rows, conditions=[condition]))
            for condition in self.steps.keep
        ]

    def _column(self, kind: str, column: str, as_it_is: Callable[[str], Expression], compute: Compute) -> Expression:
        key = (kind, self.sample.column(column))
        if key not in self._used:
            self._used[key] = self.computed([column], compute) if self._is_prepared(column) else as_it_is(column)
        return self._used[key]
