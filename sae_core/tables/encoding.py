"""Which character encoding a text file has."""

import codecs
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import pyarrow as pa

from sae_core.language import msg
from sae_core.problems import InputError, Notice

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
WESTERN_PAGES = ("cp1252", "cp850", "mac-roman")
_WESTERN = frozenset("áéíóúüñçàèìòùâêîôûãõäöëïßÁÉÍÓÚÜÑÇÀÈÂÊÔÃÕÄÖºª°¿¡€£–—‘’“”…·²´\u00a0")
_PIECE_BYTES = 256 * 1024
_JUDGED_PIECES = 8
_NOT_ASCII = re.compile(rb"[\x80-\xff]")


def marked_encoding(start: bytes) -> str | None:
    """From a byte-order mark, or from the zero bytes that UTF-16 leaves between Latin letters."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    head = start[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > 0.4 * len(head) and head[1 - offset :: 2].count(0) < 0.05 * len(head):
            return encoding
    return None


def detect_encoding(data: bytes) -> str:
    """Judged on all the bytes: the first accent may come very late."""
    if marked := marked_encoding(data):
        return marked
    data = b"".join(islice((piece for piece in _pieces(data) if not piece.isascii()), _JUDGED_PIECES))
    text = data.decode(errors="replace")
    broken = text.count("\ufffd")
    # UTF-8 with a stray byte is still UTF-8: a code page would garble every accent without a word.
    is_utf8 = len(text) - len(text.encode("ascii", errors="ignore")) - broken > broken
    return "utf-8" if is_utf8 or not data else _code_page(data)


def encoding_notices(encoding: str, name: str) -> tuple[Notice, ...]:
    """For an encoding that was worked out. Unicode proves itself; a code page is a guess."""
    if encoding.startswith("utf"):
        return ()
    text = msg(
        "{file} is not in UTF-8, and was read as {encoding}. If the accents look wrong, choose another encoding.",
        file=name,
        encoding=encoding,
    )
    return (Notice("encoding_assumed", text, "info" if encoding in WESTERN_PAGES else "warning"),)


def to_utf8(data: bytes, encoding: str, name: str) -> bytes:
    if encoding == "utf-8" and _is_utf8(data):
        return data.removeprefix(codecs.BOM_UTF8)
    return b"".join(transcoded(_pieces(data), encoding, name)).removeprefix(codecs.BOM_UTF8)


def transcoded(pieces: Iterable[bytes], encoding: str, name: str) -> Iterator[bytes]:
    """The same text in UTF-8, piece by piece."""
    decoder, lines = codecs.getincrementaldecoder(encoding)(), 1
    for piece in chain(pieces, [b""]):
        try:
            yield decoder.decode(piece, final=not piece).encode()
        except UnicodeError as error:
            raise _undecodable(name, encoding, lines + piece.count(b"\n", 0, getattr(error, "start", 0))) from None
        lines += piece.count(b"\n")


def _pieces(data: bytes) -> Iterator[bytes]:
    return (data[start : start + _PIECE_BYTES] for start in range(0, len(data), _PIECE_BYTES))


def _is_utf8(data: bytes) -> bool:
    """Arrow checks it without making a copy."""
    ends = pa.array([0, len(data)], pa.int64()).buffers()[1]
    try:
        pa.LargeStringArray.from_buffers(1, ends, pa.py_buffer(data)).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _undecodable(name: str, encoding: str, line: int) -> InputError:
    return InputError(
        msg(
            "{file}, row {row}: the text is not valid {encoding}. Choose another encoding, or save the file as UTF-8.",
            file=name,
            row=str(line),
            encoding=encoding,
        )
    )


def _code_page(data: bytes) -> str:
    pieces, position = list[bytes](), 0
    while len(pieces) < 500 and (found := _NOT_ASCII.search(data, position)):
        position = found.start() + 30
        pieces.append(data[max(found.start() - 20, 0) : position])
    sample = b" ".join(pieces)
    scores = {page: _western_share(sample.decode(page, errors="replace")) for page in WESTERN_PAGES}
    best = max(scores, key=lambda page: scores[page])
    # The general detector confuses Western and Central European pages on short Spanish text.
    if scores["cp1252"] >= 0.9 or scores[best] >= 0.9:
        return "cp1252" if scores["cp1252"] >= 0.9 else best
    from charset_normalizer import from_bytes

    guess = from_bytes(sample, cp_isolation=[f"cp{page}" for page in (*range(1250, 1259), 932, 936, 874)]).best()
    return codecs.lookup(guess.encoding).name if guess else "iso8859-1"


def _western_share(text: str) -> float:
    """The share of unusual characters that Western European words would have in that place."""
    unusual = [position for position, letter in enumerate(text) if not letter.isascii()]
    plausible = 0
    for position in unusual:
        letter, before, after = (text[position], text[position - 1 : position], text[position + 1 : position + 2])
        inside_word = before.isalpha() and after.isalpha()
        misplaced = (inside_word and not letter.isalpha() and letter not in "’´·–\u00a0") or (
            before.islower() and letter.isupper()
        )
        in_a_run = not (before + after).isascii() and not text[position + 1 : position + 3].isascii() and inside_word
        plausible += letter in _WESTERN and not misplaced and not in_a_run
    return plausible / max(len(unusual), 1)
