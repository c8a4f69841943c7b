"""Which character encoding a text file has."""

import codecs
import re

from sae_core.language import msg
from sae_core.problems import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WESTERN_PAGES = ("cp1252", "cp850", "mac-roman")
_WESTERN = frozenset("áéíóúüñçàèìòùâêîôûãõäöëïßÁÉÍÓÚÜÑÇÀÈÂÊÔÃÕÄÖºª°¿¡€£–—‘’“”…·²´\u00a0")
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
    if data.isascii():
        return "utf-8"
    try:
        # A final character that is cut short is no evidence against UTF-8.
        if not codecs.getincrementaldecoder("utf-8")().decode(data).isascii():
            return "utf-8"
    except UnicodeDecodeError:
        pass
    return _code_page(data)


def to_utf8(data: bytes, encoding: str, name: str) -> bytes:
    try:
        if encoding == "utf-8" and data.isascii():
            return data
        return data.decode(encoding).removeprefix("\ufeff").encode()
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise undecodable(name, encoding, line) from None


def undecodable(name: str, encoding: str, line: int) -> InputError:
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
    scores = {page: _western_share(sample.decode(page, errors="replace")) for page in _WESTERN_PAGES}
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
