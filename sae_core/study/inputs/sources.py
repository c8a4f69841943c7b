"""The files of a study: where they may lie, and a memory of what was read."""

import os
from collections.abc import Callable, Hashable
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, Any, TypeVar

from geodata.built_in import SETS, built_in_boundaries
from geodata.errors import BoundaryError
from sae_core.language import Message, msg
from sae_core.problems import InputError, is_full_disk, no_room_for, suggestion
from sae_core.study.inputs.access import DATA_DIR, Access, is_on_spark, stays_in_place
from sae_core.tables.options import ReadOptions
from sae_core.tables.reader import read_table
from sae_core.tables.steps import Preparation, apply_steps
from sae_core.tables.table import Table

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

    from sae_core.tables.census import CensusColumns

Value = TypeVar("Value")


def unknown_boundaries(name: str) -> InputError:
    """The error for a name that is no built-in set of boundaries."""
    return InputError(
        msg("There are no built-in boundaries called “{name}”. {remedy}", name=name, remedy=suggestion(name, SETS))
    )


class Sources:
    """Finds and reads a study's files, and caches what was read.

    A `confined` study came from someone else, and can name nothing outside `folder` that `access` does not grant.
    """

    def __init__(self, folder: Path, *, confined: bool = False, access: Access | None = None) -> None:
        self.folder, self.confined, self.access = folder.resolve(), confined, access or Access()
        self._read: dict[tuple[str, str], tuple[Hashable, Any]] = {}

    def path(self, file: str) -> Path:
        """Where a file that the study names lies, refusing a place that it may not read."""
        if file.startswith(DATA_DIR):
            return self.access.path(file)
        named = self.folder / file.replace("\\", "/")
        outside = InputError(
            msg(
                "The study names {file}, which is outside its own folder. Put the file in the zip, beside the study.",
                file=file,
            )
        )
        # The name is judged before the disk is touched: on Windows, looking at a share contacts its host.
        if "\0" in file or (self.confined and (PureWindowsPath(file).anchor or not self._holds(named))):
            raise outside
        if self.confined and os.path.isdir(named) and not all(map(self._holds, named.rglob("*"))):  # noqa: PTH112
            raise outside
        return named

    def table(self, file: str, options: ReadOptions) -> Table:
        """Read a table, or reuse it if neither the file nor the options have changed."""
        return self._remembered("table", file, options, lambda path: read_table(path, options))

    def prepared(self, file: str, options: ReadOptions, steps: Preparation) -> Table:
        """Read a table, and apply its missing-value codes, derived columns and recodes."""
        table = self.table(file, options)
        if not steps.changes_columns:
            return table
        version = (table, steps.model_dump_json(include={"missing", "derive", "recode"}))
        return self._remembered("prepared", file, version, lambda _: apply_steps(table, steps))

    def census(self, file: str, options: ReadOptions, engine: str | None = None) -> "CensusColumns":
        """Open a census. Without an `engine`, Spark is used only for what DuckDB cannot reach."""
        from sae_core.tables.census import CensusColumns
        from sae_core.tables.census_files import open_census
        from sae_core.tables.spark import open_spark_census

        if not is_on_spark(file):
            opener = open_spark_census if engine == "spark" else open_census
            kind = f"census on {engine or 'duckdb'}"
            return self._remembered(kind, file, options, lambda path: CensusColumns(opener(path, options)))
        self.require_granted(file)
        if engine == "duckdb":
            raise InputError(msg('Only Spark can read {file}. Write engine = "spark" under [census].', file=file))
        return self._kept(("census on spark", file), options, lambda: CensusColumns(open_spark_census(file, options)))

    def require_granted(self, file: str) -> None:
        """Refuse a Spark table or address that a confined study was not granted."""
        if self.confined and file not in self.access.spark_censuses:
            raise InputError(
                msg(
                    "The study names {file}, which an uploaded or zipped study may not read. If it should, start "
                    "again with --spark-census {file}.",
                    file=file,
                )
            )

    def boundaries(self, name: str, *, crs: str | None = None, layer: str | None = None) -> "GeoDataFrame":
        """Read a built-in set of boundaries, or a file of them."""
        from geodata.reading import read_boundaries

        if name in SETS:
            return self._remembered("built-in", name, None, lambda _: built_in_boundaries(name))
        if "." not in name:
            raise unknown_boundaries(name)
        try:
            return self._remembered("map", name, (crs, layer), lambda path: read_boundaries(path, crs=crs, layer=layer))
        except BoundaryError as error:
            raise InputError(Message(error.template, error.values)) from error

    def forget(self, file: str) -> None:
        """Drop what was read from this file."""
        self._read = {key: kept for key, kept in self._read.items() if key[1] != file}

    def forget_all(self) -> None:
        """Drop everything that was read."""
        self._read = {}

    def _holds(self, path: Path) -> bool:
        resolved = Path(os.path.realpath(path))  # unlike Path.resolve, it takes a loop of links, and any length
        return resolved != self.folder and resolved.is_relative_to(self.folder)

    def _remembered(self, kind: str, file: str, options: Hashable, read: Callable[[Path], Value]) -> Value:
        if stays_in_place(file) and not kind.startswith("census"):
            raise InputError(
                msg("Only a census can be named as {file}. Put this file beside the study instead.", file=file)
            )
        path = self.path(file)
        version = (options, path.stat().st_mtime_ns if path.exists() else None)
        try:
            return self._kept((kind, file), version, lambda: read(path))
        except (InputError, BoundaryError, OSError) as error:
            if is_full_disk(error):  # some files are read from a copy, and their readers would call them damaged
                raise no_room_for(path.name) from error
            raise

    def _kept(self, key: tuple[str, str], version: Hashable, read: Callable[[], Value]) -> Value:
        known = self._read.get(key)
        if known is None or known[0] != version:
            known = self._read[key] = (version, read())
        return known[1]
