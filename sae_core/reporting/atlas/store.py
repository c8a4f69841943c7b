"""A folder of atlases."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import count
from pathlib import Path

from sae_core.language import msg
from sae_core.problems import InputError, suggestion
from sae_core.reporting.atlas.archive import SUFFIX, read_atlas
from sae_core.reporting.atlas.content import Atlas, Successor


def file_stem(text: str) -> str:
    """Turn text into a stem that is safe as a file's name on any system, and in an address."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    stem = re.sub(r"[^a-z0-9_]+", "-", plain).strip("-")[:60].strip("-") or "atlas"
    return f"{stem}-atlas" if re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", stem) else stem  # devices on Windows


class AtlasStore:
    """Lists and opens the atlases in a folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def names(self) -> list[str]:
        """List the atlases' names. Only plain files count: a link could lead out of the folder."""
        files = self.folder.glob(f"*{SUFFIX}") if self.folder.is_dir() else iter(())
        return sorted(file.stem for file in files if file.is_file() and not file.is_symlink() and file.name[0] != ".")

    def open(self, name: str) -> Atlas:
        """Read an atlas. The name is looked up, and never used as a path."""
        if name not in (names := self.names()):
            remedy = suggestion(name, names) if names else ""
            raise InputError(msg("There is no atlas called “{name}”. {remedy}", name=name, remedy=remedy))
        file = self.folder / f"{name}{SUFFIX}"
        return read_once(file, file.stat().st_mtime_ns, file.stat().st_size)

    def readable(self) -> Iterator[tuple[str, Atlas | InputError]]:
        """Yield each name with its atlas, or with the fault that keeps it from opening."""
        for name in self.names():
            try:
                yield name, self.open(name)
            except InputError as error:
                yield name, error

    def free_name(self, name: str) -> str:
        """Return the name or, if it is taken, its first free version, such as name-v2."""
        taken, stem = self.names(), re.sub(r"-v\d+$", "", name)
        return name if name not in taken else next(f"{stem}-v{k}" for k in count(2) if f"{stem}-v{k}" not in taken)


def superseded(atlas: Atlas, name: str, successor: Atlas) -> Atlas:
    """Copy an atlas with a mark that names its successor."""
    mark = Successor(name=name, title=successor.content.about.title)
    return replace(atlas, content=atlas.content.model_copy(update={"superseded_by": mark}))


@lru_cache(maxsize=32)
def read_once(file: Path, changed: int, size: int) -> Atlas:
    """Read an atlas through a cache. `changed` and `size` serve only as the cache's key."""
    return read_atlas(file, file.name)
