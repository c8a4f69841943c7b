"""A census that stays in DuckDB, with its columns read as numbers or categories in SQL.

Users' text never enters a query: columns go by position, and values through joined lookup tables.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import duckdb
import numpy as np
import pandas as pd

from sae_core.language import msg
from sae_core.problems import Notice
from sae_core.tables import limits
from sae_core.tables.census_files import CensusView
from sae_core.tables.numbers import read_numbers, regular_numbers
from sae_core.tables.table import Table
from sae_core.tables.unpack import unreadable

_SIMPLE_NUMBERS = {
    ".": "TRY_CAST({text} AS DOUBLE)",
    ",": "CASE WHEN regexp_full_match({text}, '-?\\d+(,\\d+)?') THEN CAST(replace({text}, ',', '.') AS DOUBLE) END",
    None: "CASE WHEN regexp_full_match({text}, '-?\\d+') THEN CAST({text} AS DOUBLE) END",
}
MOST_COMBINATIONS = 5_000_000


@dataclass(frozen=True)
class Expression:
    """SQL for one value of each census row, with the joins that it relies on."""

    sql: str
    joins: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = field(default=(), repr=False)  # on how the values were read


@dataclass(eq=False)
class CensusColumns:
    """One file's columns. It outlives a study's choices, so that no column is examined twice."""

    view: CensusView
    _numbers: dict[str, Expression] = field(default_factory=dict)
    _answers: dict[str, pd.DataFrame] = field(default_factory=dict)
    _lookups: dict[bytes, str] = field(default_factory=dict)
    _lock: threading.RLock = field(default_factory=threading.RLock)

    def query(self, sql: str) -> pd.DataFrame:
        with self._lock:
            try:
                return self.view.connection.execute(sql).df()
            except (duckdb.InvalidInputException, duckdb.IOException, duckdb.ConversionException) as error:
                raise unreadable(self.view.sample.name, error) from error

    def remembered(self, sql: str) -> pd.DataFrame:
        if sql not in self._answers:
            self._answers[sql] = self.query(sql)
        return self._answers[sql].copy()

    @property
    def rows(self) -> int:
        return int(self.remembered("SELECT count(*) FROM census").iloc[0, 0])

    def text(self, name: str) -> Expression:
        return Expression(f"coalesce(CAST({self._source(name)} AS VARCHAR), '')")

    def number(self, name: str) -> Expression:
        name = self.view.sample.column(name)
        if name not in self._numbers:
            self._numbers[name] = self._examine(name)
        return self._numbers[name]

    def distinct(self, names: Sequence[str]) -> tuple[pd.DataFrame, Table]:
        """Each combination of the columns' texts, and the same as a small table to work on."""
        sample = self.view.sample
        listed = ", ".join(f"{self.text(name).sql} AS k{position}" for position, name in enumerate(names))
        texts = self.remembered(f"SELECT DISTINCT {listed} FROM census ORDER BY ALL LIMIT {MOST_COMBINATIONS + 1}")
        limits.require_within(
            len(texts), MOST_COMBINATIONS, sample.name, msg("distinct values in the columns to prepare")
        )
        frame = texts.set_axis(names, axis="columns").astype("str")
        for name in names:
            if pd.api.types.is_numeric_dtype(sample.frame[name]):
                frame[name] = pd.to_numeric(frame[name].replace({"true": "1", "false": "0"}), errors="coerce")
        return texts, replace(sample.with_frame(frame), notices=(), has_row_numbers=False)

    def lookup(self, keys: Sequence[Expression], table: pd.DataFrame) -> Expression:
        """The last column of `table` in the row whose other columns equal `keys`; NULL without one."""
        table = table.set_axis([*(f"k{position}" for position in range(len(keys))), "value"], axis="columns")
        content = pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes()
        with self._lock:
            identity = repr(keys).encode() + content
            if identity not in self._lookups:
                self._lookups[identity] = f"lookup{len(self._lookups)}"
                self.view.connection.register(self._lookups[identity], table)
        name = self._lookups[identity]
        matches = " AND ".join(f"{key.sql} = {name}.k{position}" for position, key in enumerate(keys))
        earlier = tuple(join for key in keys for join in key.joins)
        return Expression(f"{name}.value", (*earlier, f"LEFT JOIN {name} ON {matches}"))

    def _source(self, name: str) -> str:
        sample = self.view.sample
        return f"c{sample.columns.index(sample.column(name))}"

    def _examine(self, name: str) -> Expression:
        """SQL reads the simple numbers. The distinct rest go through the same rules as any other table."""
        sample, source = self.view.sample, self._source(name)
        if pd.api.types.is_numeric_dtype(sample.frame[name]):
            return Expression(f"CASE WHEN isfinite(CAST({source} AS DOUBLE)) THEN CAST({source} AS DOUBLE) END")
        text = self.text(name)
        marks = read_numbers(sample.sample[name].astype("str")).marks
        proven = (
            len(marks) == 1 and regular_numbers(sample.sample[name].astype("str"), sample.options.decimal) is not None
        )
        mark = marks.pop() if proven else None
        simple = _SIMPLE_NUMBERS[mark].format(text=text.sql)
        simple = f"CASE WHEN isfinite({simple}) THEN {simple} END"
        rest = self.query(
            f"SELECT CASE WHEN {simple} IS NULL THEN {text.sql} END AS text, count(*) AS rows FROM census GROUP BY 1"
        )
        simple_rows = int(rest["rows"][rest["text"].isna()].sum())
        rest = rest.dropna().sort_values("text")
        # A last entry carries the column's proven decimal mark to the texts that SQL left over.
        texts = pd.Index([*rest["text"], *([f"0{mark}5"] if mark else [])], dtype="str")
        counts = np.append(rest["rows"], [0] if mark else []).astype(int)

        def first_row(position: int) -> int | None:
            whole_file = len(sample.frame) == simple_rows + counts.sum()
            return next(iter(sample.rows_where(sample.frame[name] == texts[position])), None) if whole_file else None

        found = sample.interpret(name, texts, counts, first_row, other_numbers=simple_rows)
        known = pd.DataFrame({"text": texts, "value": found.values}).head(len(rest)).dropna()
        if known.empty:
            return Expression(simple, notices=found.notices)
        other = self.lookup([text], known)
        return Expression(f"coalesce({simple}, {other.sql})", other.joins, found.notices)
