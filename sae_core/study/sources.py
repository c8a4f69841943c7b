"""The files of a study: where they may lie, and a memory of what was read."""

from collections.abc import Callable, Hashable
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, Any, TypeVar

from geodata.built_in import SETS, built_in_boundaries
from geodata.errors import BoundaryError
from sae_core.language import Message, msg
from sae_core.problems import InputError, suggestion
from sae_core.tables.options import ReadOptions
from sae_core.tables.reader import read_table
from sae_core.tables.steps import Preparation, apply_steps
from sae_core.tables.table import Table

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

    from sae_core.tables.census import CensusColumns

Value = TypeVar("Value")


def unknown_boundaries(name: str) -> InputError:
    return InputError(
        msg("There are no built-in boundaries called “{name}”. {remedy}", name=name, remedy=suggestion(name, SETS))
    )


class Sources:
    """A `confined` study came from someone else, and can name no file outside `folder`."""

    def __init__(self, folder: Path, *, confined: bool = False) -> None:
        self.folder, self.confined = folder.resolve(), confined
        self._read: dict[tuple[str, str], tuple[Hashable, Any]] = {}

    def path(self, file: str) -> Path:
        named = self.folder / file.replace("\\", "/")
        # The name is judged before the disk is touched: on Windows, looking at a share contacts its host.
        if "\0" in file or (self.confined and (PureWindowsPath(file).anchor or not self._holds(named))):
            raise InputError(
                msg(
                    "The study names {file}, which is outside its own folder. Put the file in the zip, beside the "
                    "study.",
                    file=file,
                )
            )
        return named

    def table(self, file: str, options: ReadOptions) -> Table:
        return self._remembered("table", file, options, lambda path: read_table(path, options))

    def prepared(self, file: str, options: ReadOptions, steps: Preparation) -> Table:
        table = self.table(file, options)
        if not steps.changes_columns:
            return table
        version = (table, steps.model_dump_json(include={"missing", "derive", "recode"}))
        return self._remembered("prepared", file, version, lambda _: apply_steps(table, steps))

    def census(self, file: str, options: ReadOptions) -> "CensusColumns":
        from sae_core.tables.census import CensusColumns
        from sae_core.tables.census_files import open_census

        return self._remembered("census", file, options, lambda path: CensusColumns(open_census(path, options)))

    def boundaries(self, name: str, *, crs: str | None = None, layer: str | None = None) -> "GeoDataFrame":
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
        self._read = {key: kept for key, kept in self._read.items() if key[1] != file}

    def _holds(self, path: Path) -> bool:
        resolved = path.resolve()
        return resolved != self.folder and resolved.is_relative_to(self.folder)

    def _remembered(self, kind: str, file: str, options: Hashable, read: Callable[[Path], Value]) -> Value:
        path = self.path(file)
        version = (options, path.stat().st_mtime_ns if path.exists() else None)
        known = self._read.get((kind, file))
        if known is None or known[0] != version:
            known = self._read[kind, file] = (version, read(path))
        return known[1]
