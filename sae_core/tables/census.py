"""A census that stays where it lies, with its columns read as numbers or categories in SQL.

Users' text never enters a query: columns go by position, and values through joined lookup tables.
"""

import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sae_core.language import msg
from sae_core.problems import InputError, Notice
from sae_core.tables import limits
from sae_core.tables.engine import Engine
from sae_core.tables.missing_codes import Tally, missing_codes, suspects
from sae_core.tables.numbers import read_numbers, regular_numbers
from sae_core.tables.table import Table

MOST_COMBINATIONS = 5_000_000
_REMEMBERED_VALUES = 20_000_000  # of the answers to queries; the oldest go first


@dataclass(frozen=True)
class Expression:
    """SQL for one value of each census row, with the joins that it relies on."""

    sql: str
    joins: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = field(default=(), repr=False)  # on how the values were read
    whole: str | None = None  # the integer column that this is the text of; joining and grouping on it is much faster


def _finite(number: str) -> str:
    # Both engines put NaN above infinity.
    return f"CASE WHEN abs({number}) < CAST('Infinity' AS DOUBLE) THEN {number} END"


def _listed(numbers: Sequence[float]) -> str:
    return ", ".join(f"{number:.17e}" for number in numbers)  # with an exponent, both engines take it as a DOUBLE


@dataclass(eq=False)
class CensusColumns:
    """One file's columns. It outlives a study's choices, so that no column is examined twice."""

    view: Engine
    _numbers: dict[str, Expression] = field(default_factory=dict)
    _ends: dict[str, list[float]] = field(default_factory=dict)  # the least and the greatest of the simple numbers
    _answers: dict[str, pd.DataFrame] = field(default_factory=dict)
    _lookups: dict[bytes, str] = field(default_factory=dict)
    _lock: threading.RLock = field(default_factory=threading.RLock)

    def query(self, sql: str) -> pd.DataFrame:
        with self._lock:
            return self.view.query(sql)

    def remembered(self, sql: str) -> pd.DataFrame:
        if (answer := self._answers.get(sql)) is None:
            with self._lock:
                answer = self._answers[sql] = self.query(sql)
                while len(self._answers) > 1 and sum(each.size for each in self._answers.values()) > _REMEMBERED_VALUES:
                    del self._answers[next(iter(self._answers))]
        return answer.copy()

    @property
    def rows(self) -> int:
        return int(self.remembered("SELECT count(*) FROM census").iloc[0, 0])

    def text(self, name: str) -> Expression:
        position = self._position(name)
        with self._lock:
            whole = f"c{position}" if self.view.storage[position] == "whole" else None
        return Expression(f"coalesce({self.view.as_text(position)}, '')", whole=whole)

    def number(self, name: str) -> Expression:
        name = self.view.sample.column(name)
        if name not in self._numbers:
            self._numbers[name] = self._without_codes(name, self._examine(name))
        return self._numbers[name]

    def examine_together(self, names: Sequence[str]) -> None:
        """One pass finds the text columns that hold simple numbers only, which then need no pass of their own."""
        sample = self.view.sample
        new = [name for name in dict.fromkeys(map(sample.column, names)) if name not in self._numbers]
        texts = [name for name in new if not pd.api.types.is_numeric_dtype(sample.frame[name])]
        typed = [] if self.view.is_whole else [name for name in new if name not in texts]
        if len(typed) > 1:
            ends = ", ".join(f"min(c{self._position(name)}), max(c{self._position(name)})" for name in typed)
            pairs = self.query(f"SELECT {ends} FROM census").to_numpy(float, na_value=np.nan).reshape(-1, 2)
            self._ends |= dict(zip(typed, pairs.tolist(), strict=True))
        if len(texts) < 2:
            return
        numbers = ", ".join(f"{self._simple(name)[0]} AS x{k}" for k, name in enumerate(texts))
        summaries = ", ".join(f"count(x{k}) AS n{k}, min(x{k}) AS a{k}, max(x{k}) AS b{k}" for k in range(len(texts)))
        answer = self.query(f"SELECT count(*) AS n, {summaries} FROM (SELECT {numbers} FROM census)").iloc[0]
        for k, name in enumerate(texts):
            if answer[f"n{k}"] == answer["n"]:
                rest = {"text": [None], "rows": [answer["n"]], "low": [answer[f"a{k}"]], "high": [answer[f"b{k}"]]}
                self._numbers[name] = self._without_codes(name, self._examine(name, pd.DataFrame(rest)))

    def grouped(self, keys: Sequence[Expression]) -> tuple[dict[str, Expression], str]:
        """What to group by (`g0`, `g1`, ...), and the select list that turns it into the keys (`k0`, `k1`, ...)."""
        groups = {f"g{k}": Expression(key.whole) if key.whole else key for k, key in enumerate(keys)}
        shown = [f"coalesce(CAST(g{k} AS STRING), '')" if key.whole else f"g{k}" for k, key in enumerate(keys)]
        return groups, ", ".join(f"{sql} AS k{k}" for k, sql in enumerate(shown))

    def distinct(self, names: Sequence[str]) -> tuple[pd.DataFrame, Table]:
        """Each combination of the columns' texts, and the same as a small table to work on."""
        sample = self.view.sample
        groups, listed = self.grouped([self.text(name) for name in names])
        inner = ", ".join(f"{value.sql} AS {name}" for name, value in groups.items())
        texts = self.remembered(
            f"SELECT {listed}, count(*) AS repeats FROM (SELECT {inner} FROM census) GROUP BY {', '.join(groups)} "
            f"ORDER BY ALL LIMIT {MOST_COMBINATIONS + 1}"
        )
        repeats = texts.pop("repeats").to_numpy()
        limits.require_within(
            len(texts), MOST_COMBINATIONS, sample.name, msg("distinct values in the columns to prepare")
        )
        frame = texts.set_axis(names, axis="columns").astype("str")
        for name in names:
            if pd.api.types.is_numeric_dtype(sample.frame[name]):
                frame[name] = pd.to_numeric(frame[name].replace({"true": "1", "false": "0"}), errors="coerce")
        return texts, replace(sample.with_frame(frame), notices=(), has_row_numbers=False, repeats=repeats)

    def lookup(self, keys: Sequence[Expression], table: pd.DataFrame) -> Expression:
        """The last column of `table` in the row whose other columns equal `keys`; NULL without one."""
        table = table.set_axis([*(f"k{position}" for position in range(len(keys))), "value"], axis="columns")
        content = pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes()
        sides = []
        for position, key in enumerate(keys):
            wholes = _whole_numbers(table[f"k{position}"]) if key.whole else None
            sides.append(key.sql if wholes is None else key.whole)
            table = table if wholes is None else table.assign(**{f"k{position}": wholes})
        with self._lock:
            identity = repr(keys).encode() + content
            if identity not in self._lookups:
                name = f"lookup{len(self._lookups)}"
                self.view.register(name, table)
                self._lookups[identity] = name
        name = self._lookups[identity]
        matches = " AND ".join(f"{side} = {name}.k{position}" for position, side in enumerate(sides))
        earlier = tuple(join for key in keys for join in key.joins)
        return Expression(f"{name}.value", (*earlier, f"LEFT JOIN {name} ON {matches}"))

    def _position(self, name: str) -> int:
        sample = self.view.sample
        return sample.columns.index(sample.column(name))

    def _simple(self, name: str) -> tuple[str, str | None]:
        """SQL for the numbers of a text column that need no interpreting, and the column's proven decimal mark."""
        sample, text = self.view.sample, self.text(name).sql
        values = sample.sample[name].astype("str")
        marks = read_numbers(values).marks
        mark = marks.pop() if len(marks) == 1 and regular_numbers(values, sample.options.decimal) is not None else None
        if mark == ".":
            return _finite(self.view.as_number(text)), mark
        pattern, plain = ("-?[0-9]+(,[0-9]+)?", f"replace({text}, ',', '.')") if mark else ("-?[0-9]+", text)
        return _finite(f"CASE WHEN {self.view.matches(text, pattern)} THEN CAST({plain} AS DOUBLE) END"), mark

    def _without_codes(self, name: str, number: Expression) -> Expression:
        """Make the codes for no value missing, as in any other table."""
        sample = self.view.sample
        if sample.is_literal(name):
            return number
        labels = sample.value_labels.get(name, {})
        tally = self._tally(name, number)
        codes = missing_codes(tally, labels)
        where = {code: msg("{count} rows", count=count) for code, count in tally.counts.items()}
        sql = (
            f"CASE WHEN {number.sql} NOT IN ({_listed(codes.certain)}) THEN {number.sql} END"
            if codes.certain
            else number.sql
        )
        return Expression(sql, number.joins, number.notices + sample.code_notices(name, codes, where))

    def _tally(self, name: str, number: Expression) -> Tally:
        """It takes a further pass only if a suspect number is in the sample, or ends the column's range."""
        sample, labels = self.view.sample, self.view.sample.value_labels.get(name, {})
        seen = Tally({}, np.nan, np.nan, 0)
        with suppress(InputError):  # a few rows may not settle the decimal mark that the whole column does
            seen = Tally.of(sample.written_numbers(name).values, labels)
            if self.view.is_whole:
                return seen
        if name not in self._ends:
            column = f"c{self._position(name)}"
            self._ends[name] = (
                self.query(f"SELECT min({column}), max({column}) FROM census")
                .to_numpy(float, na_value=np.nan)[0]
                .tolist()
            )
        judged, codes = missing_codes(seen, labels), suspects(labels)
        extremes = np.array([*self._ends[name], seen.lowest, seen.highest], dtype=float)
        ends = Tally.of(extremes, labels)
        ends = replace(ends, counts=dict.fromkeys(ends.counts, max(5, seen.others)))  # each may be a heap
        at_ends = missing_codes(replace(ends, others=max(seen.others, ends.others)), labels)
        if not (judged.certain or judged.doubtful or at_ends.certain or at_ends.doubtful):
            return Tally({}, np.nan, np.nan, 0)
        groups = self.query(
            f"SELECT CASE WHEN x IN ({_listed(codes)}) THEN x END AS code, "
            "count(x) AS n, min(x) AS low, max(x) AS high "
            f"FROM (SELECT {number.sql} AS x FROM census {' '.join(number.joins)}) GROUP BY 1 ORDER BY 1"
        )
        rest, coded = groups[groups["code"].isna()], groups.dropna(subset="code")
        counts = dict(zip(coded["code"].tolist(), coded["n"].tolist(), strict=True))
        return Tally(counts, rest["low"].min(), rest["high"].max(), int(rest["n"].sum()))

    def _examine(self, name: str, rest: pd.DataFrame | None = None) -> Expression:
        """SQL reads the simple numbers. The distinct `rest` go through the same rules as any other table."""
        sample, text = self.view.sample, self.text(name)
        if pd.api.types.is_numeric_dtype(sample.frame[name]):
            number = f"CAST(c{self._position(name)} AS DOUBLE)"
            return Expression(number if text.whole else _finite(number))
        simple, mark = self._simple(name)
        if rest is None:
            rest = self.query(
                f"SELECT CASE WHEN {simple} IS NULL THEN {text.sql} END AS text, count(*) AS rows, "
                f"min({simple}) AS low, max({simple}) AS high FROM census GROUP BY 1"
            )
        ends = [*rest["low"].dropna(), *rest["high"].dropna()]
        simple_rows = int(rest["rows"][rest["text"].isna()].sum())
        rest = rest.dropna(subset="text").sort_values("text")
        # A last entry carries the column's proven decimal mark to the texts that SQL left over.
        texts = pd.Index([*rest["text"], *([f"0{mark}5"] if mark else [])], dtype="str")
        counts = np.append(rest["rows"], [0] if mark else []).astype(int)

        def first_row(position: int) -> int | None:
            whole_file = len(sample.frame) == simple_rows + counts.sum()
            return next(iter(sample.rows_where(sample.frame[name] == texts[position])), None) if whole_file else None

        found = sample.interpret(name, texts, counts, first_row, other_numbers=simple_rows)
        known = pd.DataFrame({"text": texts, "value": found.values}).head(len(rest)).dropna()
        self._ends[name] = [*ends, *known["value"]]
        if rest.empty and mark != ",":  # every row is proven, so later passes need not check again
            return Expression(f"CAST(c{self._position(name)} AS DOUBLE)", notices=found.notices)
        if known.empty:
            return Expression(simple, notices=found.notices)
        other = self.lookup([text], known)
        return Expression(f"coalesce({simple}, {other.sql})", other.joins, found.notices)


def _whole_numbers(texts: pd.Series) -> np.ndarray | None:
    """The integers that are written exactly so; None if any text is not one, as that of a missing value is not."""
    try:
        numbers = np.array([int(text) for text in texts], dtype=np.int64)
    except (ValueError, TypeError, OverflowError):
        return None
    return numbers if numbers.astype(str).tolist() == texts.tolist() else None
