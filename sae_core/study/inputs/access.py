"""What the person who launched the program lets a study read, beyond the study's own folder."""

import json
import os
import re
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PurePosixPath, PureWindowsPath

from sae_core.language import msg
from sae_core.problems import InputError

# A census named with this prefix lies under the folder of --data-dir, wherever that is on this machine.
DATA_DIR = "data-dir:"
_DATA_VARIABLE, _SPARK_VARIABLE = "SAE_ATLAS_DATA_DIR", "SAE_ATLAS_SPARK_CENSUSES"
_MOST_OFFERED = 2_000


def is_on_spark(file: str) -> bool:
    """Whether the name is a table, or an address such as hdfs://..., which only Spark can read."""
    return re.match(r"table:|[A-Za-z][\w+.-]+://", file) is not None


def stays_in_place(file: str) -> bool:
    """Whether this census is only referred to: never copied, packed or deleted."""
    return file.startswith(DATA_DIR) or is_on_spark(file)


@dataclass(frozen=True)
class Access:
    """The data folder and the Spark censuses that a study may read."""

    data_dir: Path | None = None
    spark_censuses: tuple[str, ...] = ()

    @classmethod
    def granted(cls, data_dir: Path | None, spark_censuses: Iterable[str] = ()) -> "Access":
        """Check the values of --data-dir and --spark-census, and return the access that they give."""
        access = cls(data_dir.resolve() if data_dir else None, tuple(spark_censuses))
        if data_dir and not data_dir.is_dir():
            raise InputError(
                msg("There is no folder {folder}. Give --data-dir the folder of the census.", folder=data_dir)
            )
        if access.data_dir and Path(tempfile.gettempdir()).resolve().is_relative_to(access.data_dir):
            raise InputError(
                msg(
                    "{folder} also holds the temporary files, with every visitor's uploads. Give --data-dir a folder "
                    "with only the census in it.",
                    folder=data_dir,
                )
            )
        for name in access.spark_censuses:
            if not is_on_spark(name):
                raise InputError(
                    msg("--spark-census takes table:NAME or an address such as hdfs://…, not “{name}”.", name=name)
                )
        return access

    @classmethod
    def of_launch(cls) -> "Access":
        """The access that the launcher passed on to the dashboard's server."""
        folder = os.environ.get(_DATA_VARIABLE)
        return cls(Path(folder).resolve() if folder else None, tuple(json.loads(os.environ.get(_SPARK_VARIABLE, "[]"))))

    def variables(self) -> dict[str, str]:
        """The environment variables from which `of_launch` rebuilds this access."""
        return {_DATA_VARIABLE: str(self.data_dir or ""), _SPARK_VARIABLE: json.dumps(self.spark_censuses)}

    def path(self, file: str) -> Path:
        """Where a name that starts with `DATA_DIR` lies."""
        name = file.removeprefix(DATA_DIR).replace("\\", "/")
        if self.data_dir is None:
            raise InputError(
                msg(
                    "The study's census, {file}, is kept in a data folder, and none was named. Start again with "
                    "--data-dir and the folder that holds it.",
                    file=name,
                )
            )
        outside = InputError(
            msg(
                "The study names {file}, which leads outside the folder of --data-dir. Choose a census inside that "
                "folder, with no links to other places.",
                file=name,
            )
        )
        # The name is judged before the disk is touched.
        if "\0" in name or PureWindowsPath(name).anchor or ".." in PurePosixPath(name).parts:
            raise outside
        path = self.data_dir / name
        if not self._holds(path):
            raise outside
        if not os.path.exists(path):  # noqa: PTH110 - unlike Path.exists, it takes a name that is too long
            raise InputError(
                msg("The folder of --data-dir has no {file}. Put it there, or name the folder that has it.", file=name)
            )
        if path.is_dir() and not all(map(self._holds, path.rglob("*"))):
            raise outside
        return path

    def offered(self) -> list[str]:
        """The censuses to choose from, as a study names them. The shallowest come first, and folders end in /."""
        names: list[str] = []
        folders = [self.data_dir] if self.data_dir else []
        for folder in folders:
            try:
                entries = sorted(each for each in folder.iterdir() if each.name[0] not in "._" and self._holds(each))
            except OSError:
                continue  # nothing in it can be read
            for entry in islice(entries, _MOST_OFFERED - len(names)):
                slash = "/" if entry.is_dir() else ""
                names.append(f"{DATA_DIR}{entry.relative_to(folders[0]).as_posix()}{slash}")
                if entry.is_dir() and not entry.is_symlink():
                    folders.append(entry)
        return [*self.spark_censuses, *names]

    def _holds(self, path: Path) -> bool:
        resolved = Path(os.path.realpath(path))  # unlike Path.resolve, it takes a loop of links
        return self.data_dir in resolved.parents
