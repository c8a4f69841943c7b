"""The hidden folder in which files are made before they are moved into place, and what a killed command leaves of it.

A staging folder holds a lock for as long as its command lives. While files are being moved, it also holds a journal.
"""

import hashlib
import json
import re
import secrets
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PureWindowsPath

from sae_core.reporting.locks import Held, Lock

EARLIER = ".earlier"  # inside a staging folder: the files that are being replaced or removed
_PREFIX, _LOCK, _JOURNAL = ".writing-", ".lock", ".moves.json"
_NAME = re.compile(r"\.writing-[a-z0-9_]{8}")
_EMPTY = hashlib.sha256().hexdigest()


@contextmanager
def staging_in(folder: Path) -> Iterator[Path]:
    """Make a staging folder, and delete it afterwards. After a fault, the folders made to hold it go too."""
    made = [each for each in (folder, *folder.parents) if not each.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        staging, lock = _claimed(folder)
        try:
            yield staging
        finally:
            _delete(staging, lock)
    except BaseException:
        for each in made:
            with suppress(OSError):
                each.rmdir()
        raise


@contextmanager
def journal(staging: Path, names: Collection[str], removed: Collection[str]) -> Iterator[None]:
    """Around the moves. It records them, so that `clear_interrupted` can take back those of a killed command."""
    moves = {"new": {name: _digest(staging / name) for name in names}, "removed": list(removed)}
    (staging / _JOURNAL).write_bytes(json.dumps(moves).encode())
    yield
    with suppress(OSError):
        (staging / _JOURNAL).unlink()


def clear_interrupted(folder: Path) -> None:
    """Delete the staging folders of killed commands, after taking back moves that they did not finish."""
    with suppress(OSError):
        for staging in list(folder.glob(f"{_PREFIX}*")):
            if _NAME.fullmatch(staging.name) and staging.is_dir() and not staging.is_symlink():
                with suppress(Held, OSError):
                    lock = Lock(staging / _LOCK)
                    try:
                        _take_back(staging, folder)
                    except BaseException:
                        lock.close()
                        raise
                    _delete(staging, lock)


def _claimed(folder: Path) -> tuple[Path, Lock | None]:
    # Not mkdtemp: on Windows it hangs in an unwritable folder, and its files stay closed to colleagues once moved.
    while True:
        staging = folder / f"{_PREFIX}{secrets.token_hex(4)}"
        staging.mkdir()
        try:
            lock = Lock(staging / _LOCK)
        except Held:
            continue  # another command took it for a leftover
        except OSError:
            if staging.is_dir():
                return staging, None  # a disk without locks, where no command can clear another's folder
        else:
            if (staging / _LOCK).exists():
                return staging, lock
            lock.close()


def _delete(staging: Path, lock: Lock | None) -> None:
    shutil.rmtree(staging, ignore_errors=True)
    if lock:
        lock.close()
        shutil.rmtree(staging, ignore_errors=True)  # Windows keeps the lock's file while it is open


def _take_back(staging: Path, folder: Path) -> None:
    """A file that has been changed since the command wrote it is the user's, and stays."""
    try:
        moves = json.loads((staging / _JOURNAL).read_bytes())
        new, removed = dict(moves["new"]), list(moves["removed"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return  # the moves had not begun, or had ended
    earlier, found = staging / EARLIER, {name: _digest(folder / name) for name in filter(_is_plain, new)}
    if earlier.is_symlink() or found == new:
        return
    for name, digest in found.items():
        if (earlier / name).is_file():
            if digest == new[name]:
                (earlier / name).replace(folder / name)
        elif digest in (new[name], _EMPTY):  # an empty file reserves a name on a disk without links
            (folder / name).unlink()
    for name in filter(_is_plain, removed):
        if (earlier / name).is_file() and not (folder / name).exists():
            (earlier / name).replace(folder / name)


def _is_plain(name: object) -> bool:
    return isinstance(name, str) and PureWindowsPath(name).name == name and name.strip(". ") != "" and "\0" not in name


def _digest(file: Path) -> str | None:
    if not file.is_file():
        return None
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
