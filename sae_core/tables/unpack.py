"""Getting at a file's bytes through gz, bz2, xz and zip, within limits."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Any

from sae_core.language import msg
from sae_core.problems import InputError, not_in_file
from sae_core.tables import limits

CHUNK_BYTES = 16 * 1024**2
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open, b"BZh91AY": bz2.open}
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
_LITTER = re.compile(
    r"(\.|~\$).*|.*(~|\.tmp|\.bak|\.crc|:Zone\.Identifier)|__MACOSX|_temporary|_SUCCESS|\$RECYCLE\.BIN|@eaDir"
    r"|(eh)?thumbs\.db|desktop\.ini|Icon\r|System Volume Information|lost\+found",
    re.IGNORECASE,
)
_DAMAGE = (OSError, EOFError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, NotImplementedError, RuntimeError)


@dataclass(frozen=True)
class Unpacked:
    stream: IO[bytes]
    name: str
    member: str | None
    members: list[str]

    def chunks(self, limit: int | None = None) -> Iterator[bytes]:
        total = 0
        while chunk := self.stream.read(CHUNK_BYTES):
            total += len(chunk)
            require_unpacked_size(total, self.name, limit)
            yield chunk


def require_unpacked_size(size: int, name: str, limit: int | None = None) -> None:
    limit = limit or limits.MAX_UNPACKED_BYTES
    limits.require_within(-(-size // 1024**2), limit // 1024**2, name, msg("megabytes when unpacked"))


@contextmanager
def unpacked(path: Path, member: str | None = None) -> Iterator[Unpacked]:
    """The innermost file, told by its first bytes. Workbooks are zips too, but stay whole."""
    chosen, members = None, []
    try:
        with ExitStack() as stack:
            stream: IO[bytes] = stack.enter_context(path.open("rb"))
            for depth in range(1, limits.MAX_NESTING + 2):
                start = stream.read(8)
                stream.seek(0)
                opener = next((opens for magic, opens in _DECOMPRESSORS.items() if start.startswith(magic)), None)
                if opener:
                    stream = stack.enter_context(opener(stream))
                elif start.startswith(b"PK\x03\x04"):
                    archive = stack.enter_context(zipfile.ZipFile(stream))
                    if _WORKBOOK_PARTS & set(archive.namelist()):
                        require_unpacked_size(sum(part.file_size for part in archive.infolist()), path.name)
                        stream.seek(0)
                        break
                    members = _members(archive)
                    chosen = _choose_member(members, member, path.name)
                    require_unpacked_size(archive.getinfo(chosen).file_size, path.name)
                    stream = stack.enter_context(archive.open(chosen))
                else:
                    break
                limits.require_within(depth, limits.MAX_NESTING, path.name, msg("archives inside one another"))
            yield Unpacked(stream, path.name, chosen, members)
    except FileNotFoundError:
        raise InputError(msg("There is no file {file}. Check its name and its folder.", file=path)) from None
    except _DAMAGE as error:
        raise unreadable(path.name, error) from error


def unreadable(name: str, cause: object) -> InputError:
    return InputError(
        msg(
            "{file} cannot be read: it is damaged, incomplete or protected ({cause}). "
            "Get a fresh copy, or save it again as CSV.",
            file=name,
            cause=str(cause).split("\n")[0][:120],
        )
    )


def read_all(source: Unpacked) -> bytes:
    if isinstance(source.stream, io.BufferedReader):
        source.stream.raw.seek(0)  # past the buffer, which would copy everything once more
        return source.stream.raw.readall()
    # Past this size, count before keeping anything, so that a bomb is refused in little memory.
    start = source.stream.read(16 * CHUNK_BYTES)
    if len(start) < 16 * CHUNK_BYTES:
        return start
    del start
    source.stream.seek(0)
    size = sum(len(chunk) for chunk in source.chunks())
    source.stream.seek(0)
    return source.stream.read(size)


def is_litter(path: PurePath) -> bool:
    """Whether a path inside a folder or an archive is hidden, or belongs to the system or to a program at work."""
    return any(part != ".." and _LITTER.fullmatch(part) for part in path.parts)


def _members(archive: zipfile.ZipFile) -> list[str]:
    """Largest first, without folders and what systems leave behind."""
    files = [part for part in archive.infolist() if not part.is_dir() and not is_litter(PurePosixPath(part.filename))]
    return [part.filename for part in sorted(files, key=lambda part: -part.file_size)]


def _choose_member(members: list[str], wanted: str | None, name: str) -> str:
    if not members:
        raise InputError(msg("{file} is empty. Choose a file that holds a table.", file=name))
    if wanted is None:
        documents = (".pdf", ".doc", ".docx", ".html", ".md", ".png", ".jpg", ".shp", ".shx", ".prj", ".xml")
        return next((member for member in members if not member.lower().endswith(documents)), members[0])
    if wanted not in members:
        raise not_in_file(name, wanted, members)
    return wanted
