"""Writing several files, so that all of them appear or none."""

import os
import shutil
import signal
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from sae_core.language import msg
from sae_core.problems import InputError, is_full_disk
from sae_core.reporting.staging import EARLIER, clear_interrupted, journal, staging_in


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
    it was; if the command is killed, the next one that writes there does that.
    """
    require_free(folder, keep)
    try:
        with staging_in(folder) as staging:
            fill(staging)
            for name in names:
                with (staging / name).open("ab") as stream:
                    os.fsync(stream.fileno())  # a network disk may only now admit that it is full
            for earlier in (folder / name for name in (*names, *remove) if (folder / name).exists()):
                earlier.open("ab").close()  # fails here, before any move, if it is open in Excel
            with _signals_deferred(), journal(staging, names, remove):
                _move(staging, folder, names, keep, remove)
    except OSError as error:
        if is_full_disk(error):
            raise InputError(
                msg(
                    "Nothing could be written to {folder}: the disk is full. What was there is unchanged. Free some "
                    "space, or choose another folder.",
                    folder=folder,
                )
            ) from error
        raise InputError(
            msg(
                "Nothing could be written to {folder} ({cause}). Close its files, free some space, or choose another "
                "folder.",
                folder=folder,
                cause=error.strerror or error,
            )
        ) from error


def require_free(folder: Path, names: Collection[str]) -> None:
    """Refuse names that are taken, once what a killed command left has been cleared."""
    clear_interrupted(folder)
    if taken := [name for name in names if os.path.lexists(folder / name)]:
        raise InputError(
            msg("{folder} already holds {files}. Choose another folder or name.", folder=folder, files=taken)
        )


def require_replaceable(folder: Path, tests: Mapping[str, Callable[[bytes], bool]], inputs: Collection[Path]) -> None:
    """Refuse to write over one of the study's `inputs`, or over a file whose first bytes fail its name's test."""
    clear_interrupted(folder)
    if read := [name for name in tests if is_among(folder / name, inputs)]:
        text = msg(
            "The results would replace {files} in {folder}, which the study reads. Choose another folder.",
            files=read,
            folder=folder,
        )
        raise InputError(text)
    if others := [name for name, test in tests.items() if (start := first_bytes(folder / name)) and not test(start)]:
        text = msg(
            "The results would replace {files} in {folder}, which SAE Atlas did not write. Move what is there, or "
            "choose another folder.",
            files=others,
            folder=folder,
        )
        raise InputError(text)


def is_among(file: Path, files: Collection[Path]) -> bool:
    """Say whether `file` is one of `files`, under any name."""
    return file.exists() and any(other.exists() and file.samefile(other) for other in files)


def first_bytes(file: Path) -> bytes:
    """Read enough of a file to tell who wrote it. Nothing is returned where there is no file."""
    if not os.path.isfile(file):  # noqa: PTH113 - unlike Path.is_file, it takes a folder that may not be entered
        return b""
    try:
        with file.open("rb") as stream:
            return stream.read(4096)
    except OSError as error:
        text = msg(
            "{file} cannot be read ({cause}). Close it, or choose another folder.", file=file, cause=error.strerror
        )
        raise InputError(text) from error


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Ctrl-C, or a request to stop, takes effect afterwards. Only the main thread ever gets one."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [number for number in (signal.SIGINT, signal.SIGTERM) if is_main and signal.getsignal(number) is not None]
    received: list[int] = []
    handlers = {number: signal.signal(number, lambda got, _frame: received.append(got)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])


def _move(staging: Path, folder: Path, names: Collection[str], keep: Collection[str], remove: Collection[str]) -> None:
    earlier = staging / EARLIER
    earlier.mkdir()
    for name in (name for name in names if name not in keep and (folder / name).exists()):
        _back_up(folder / name, earlier / name)
    try:
        for name in remove:
            (folder / name).replace(earlier / name)
        for name in names:
            if name in keep:
                _place_new(staging / name, folder / name)
            else:
                (staging / name).replace(folder / name)
    except BaseException:
        # The disk is asked what was moved: a list of ours could be one step behind.
        for name in (*remove, *names):
            with suppress(OSError):
                if not (staging / name).exists() or (staging / name).samefile(folder / name):
                    if (earlier / name).exists():
                        (earlier / name).replace(folder / name)
                    elif name in names:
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
