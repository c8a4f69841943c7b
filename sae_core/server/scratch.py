"""One private folder for all of a server's temporary files, which is deleted however the server ends."""

import atexit
import os
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from sae_core.reporting.locks import Held, Lock

# Short, because sockets are made inside, and their paths have a limit.
_PREFIX, _FILES, _LOCK = "sae-tmp-", "t", "sae-atlas.lock"


@cache
def claim() -> Path:
    """Make the private folder in which this process, and those that it starts, keep their temporary files."""
    remove_leftovers()
    folder = Path(tempfile.mkdtemp(prefix=_PREFIX))
    lock = Lock(folder / _LOCK)
    files = folder / _FILES
    files.mkdir(mode=0o700)
    tempfile.tempdir = os.environ["TMPDIR"] = str(files)

    def release() -> None:
        lock.close()
        _remove(folder)

    atexit.register(release)
    return files


def remove_leftovers() -> None:
    """Delete the folders of servers that crashed. A running one holds its lock, and has no files until it does."""
    for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        with suppress(OSError, Held):
            is_own = not folder.is_symlink() and (os.name == "nt" or folder.stat().st_uid == os.getuid())
            if is_own and (folder / _FILES).is_dir() and (folder / _LOCK).is_file():
                Lock(folder / _LOCK).close()
                _remove(folder)


def _remove(folder: Path) -> None:
    shutil.rmtree(folder / _FILES, ignore_errors=True)
    if not (folder / _FILES).exists():  # or else the next start tries again
        shutil.rmtree(folder, ignore_errors=True)
