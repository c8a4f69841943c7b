"""What a census needs of the program that runs its queries, and DuckDB as that program."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from tempfile import TemporaryDirectory
from typing import Literal, Protocol

import duckdb
import pandas as pd

from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.tables.table import Table
from sae_core.tables.unpack import unreadable

Storage = Literal["whole", "float", "other"]
_WHOLE_TYPES = {"TINYINT", "SMALLINT", "INTEGER", "BIGINT", "UTINYINT", "USMALLINT", "UINTEGER"}

_most_threads: int | None = None


def limit_threads(count: int) -> None:
    """For every later query of this process, where several processes share the cores."""
    global _most_threads
    _most_threads = count


class Engine(Protocol):
    """It has a view `census` whose columns c0, c1, ... are those of `sample`, the first rows.

    Queries are written in the SQL that DuckDB and Spark share. The last three methods are where they differ.
    """

    @property
    def sample(self) -> Table: ...

    @property
    def is_whole(self) -> bool:
        """Whether `sample` has every row."""

    @property
    def storage(self) -> Sequence[Storage]: ...

    def query(self, sql: str) -> pd.DataFrame: ...

    def register(self, name: str, table: pd.DataFrame) -> None: ...

    def as_text(self, position: int) -> str: ...

    def as_number(self, text: str) -> str:
        """NULL unless the text is a number with a decimal point or none."""

    def matches(self, text: str, pattern: str) -> str: ...


@dataclass(frozen=True, eq=False)
class DuckDbEngine:
    connection: duckdb.DuckDBPyConnection
    sample: Table
    scratch: TemporaryDirectory[str]
    is_whole: bool

    @cached_property
    def storage(self) -> list[Storage]:
        types = map(str, self.connection.sql("SELECT * FROM census").types)
        return [
            "whole" if each in _WHOLE_TYPES else "float" if each in ("FLOAT", "DOUBLE") else "other" for each in types
        ]

    @cached_property
    def _threads_when_opened(self) -> int:
        return int(self.connection.execute("SELECT current_setting('threads')").fetchall()[0][0])

    def query(self, sql: str) -> pd.DataFrame:
        if _most_threads and self._threads_when_opened > 1:
            self.connection.execute(f"SET threads = {min(_most_threads, self._threads_when_opened)}")
        try:
            return self.connection.execute(sql).df()
        except (duckdb.InvalidInputException, duckdb.IOException, duckdb.ConversionException) as error:
            raise unreadable(self.sample.name, error) from error
        except duckdb.OutOfMemoryException as error:
            raise InputError(
                msg(
                    "{file}: there is too little memory or temporary disk space to summarise it. Free some space, "
                    "or use columns with fewer distinct values.",
                    file=self.sample.name,
                )
            ) from error

    def register(self, name: str, table: pd.DataFrame) -> None:
        self.connection.register(name, table)

    def as_text(self, position: int) -> str:
        return f"CAST(c{position} AS VARCHAR)"

    def as_number(self, text: str) -> str:
        return f"TRY_CAST({text} AS DOUBLE)"

    def matches(self, text: str, pattern: str) -> str:
        return f"regexp_full_match({text}, '{pattern}')"
