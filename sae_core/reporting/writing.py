"""Writing several files, so that all of them appear or none."""

import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path

from sae_core.language import msg
from sae_core.problems import InputError


def write_files(
    folder: Path, contents: Mapping[str, bytes], *, keep: Collection[str] = (), remove: Collection[str] = ()
) -> None:
    def fill(staging: Path) -> None:
        for name, content in contents.items():
            (staging / name).write_bytes(content)

    write_together(folder, contents, fill, keep=keep, remove=remove)


def write_together(
    folder: Path,
    names: Collection[str],
    fill: Callable[[Path], object],
    *,
    keep: Collection[str] = (),
    remove: Collection[str] = (),
) -> None:
    """Let `fill` write the files in a staging folder, and move them into place, in order, only when all are whole.

    A file named in `keep` must not exist yet, and one in `remove` goes. If any move fails, the folder is put back as
    it was.
    """
    require_free(folder, keep)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as staging:
            fill(Path(staging))
            for earlier in (folder / name for name in (*names, *remove) if (folder / name).exists()):
                earlier.open("ab").close()  # fails here, before any move, if it is open in Excel
            _move(Path(staging), folder, names, keep, remove)
    except OSError as error:
        raise InputError(
            msg(
                "Nothing could be written to {folder} ({cause}). Close its files, free some space, or choose another "
                "folder.",
                folder=folder,
                cause=error.strerror or error,
            )
        ) from error


def require_free(folder: Path, names: Collection[str]) -> None:
    if taken := [name for name in names if os.path.lexists(folder / name)]:
        raise InputError(
            msg("{folder} already holds {files}. Choose another folder or name.", folder=folder, files=taken)
        )


def _move(staging: Path, folder: Path, names: Collection[str], keep: Collection[str], remove: Collection[str]) -> None:
    earlier, placed = Path(tempfile.mkdtemp(dir=staging)), []
    try:
        for name in remove:
            (folder / name).replace(earlier / name)
            placed.append(name)
        for name in names:
            if name in keep:
                _place_new(staging / name, folder / name)
            else:
                if (folder / name).exists():
                    _back_up(folder / name, earlier / name)
                (staging / name).replace(folder / name)
            placed.append(name)
    except BaseException:
        for name in placed:
            with suppress(OSError):
                if (earlier / name).exists():
                    (earlier / name).replace(folder / name)
                else:
                    (folder / name).unlink()
        raise


def _back_up(file: Path, copy: Path) -> None:
    try:
        copy.hardlink_to(file)
    except OSError:  # a disk without links
        shutil.copy2(file, copy)


def _place_new(source: Path, target: Path) -> None:
    """A link fails if someone else has just taken the name. A disk without links reserves the name instead."""
    try:
        target.hardlink_to(source)
    except FileExistsError:
        raise
    except OSError:
        target.touch(exist_ok=False)
        try:
            source.replace(target)
        except BaseException:
            target.unlink()
            raise
