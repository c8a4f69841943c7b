"""Which character encoding a text file has."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

import pyarrow as pa

from geodata.code_pages import Reading, likely_readings
from sae_core.language import Message, msg
from sae_core.problems import InputError, Notice
from sae_core.tables.labels import plain_words
from sae_core.tables.questions import Answer, Question

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Two capitals of a code page can be valid UTF-8 by chance: PÓŁNOC in cp1250 gives a rare letter of another alphabet.
_CHANCE_UTF8 = re.compile("\\A[\x00-\x7f]*(?:(?<=[A-Z])[\u0480-\u07ff](?=[A-Z])[\x00-\x7f]*)+\\Z")
_PIECE_BYTES = 256 * 1024
_JUDGED_PIECES = 8
_SHOWN_WORDS = 3


@dataclass(frozen=True, kw_only=True)
class EncodingQuestion(Question):
    """Which code page a file is in. There is a reading for each answer."""

    readings: tuple[Reading, ...]

    def answer_from(self, known: Iterable[str]) -> Answer | None:
        """The one answer whose words agree best with names from elsewhere, with or without their accents."""
        exact = {word for name in known for word in name.casefold().replace("-", " ").split()}
        plain = set(map(plain_words, exact))
        scores = [
            sum((word.casefold() in exact) + (word.isalpha() and plain_words(word) in plain) for word in reading.words)
            for reading in self.readings
        ]
        is_clear = len(scores) > 1 and scores.count(max(scores)) == 1
        return self.answers[scores.index(max(scores))] if is_clear else None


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
    return judge_encoding(data, "")[0]


def judge_encoding(data: bytes, name: str, declared: str | None = None) -> tuple[str, tuple[Notice, ...]]:
    """The encoding, and a notice if it is a guess. Unicode proves itself, even against the page that is `declared`."""
    if marked := marked_encoding(data):
        return marked, ()
    # All the bytes are searched: the first accent may come very late.
    data = b"".join(islice((piece for piece in _pieces(data) if not piece.isascii()), _JUDGED_PIECES))
    text = data.decode(errors="replace")
    broken = text.count("\ufffd")
    # UTF-8 with a stray byte is still UTF-8: a code page would garble every accent without a word.
    is_utf8 = len(text) - len(text.encode("ascii", errors="ignore")) - broken > broken
    if (is_utf8 and not _CHANCE_UTF8.search(text)) or not data:
        return "utf-8", ()
    if declared:
        return declared, ()
    readings = likely_readings(data)
    return readings[0].page, (_encoding_notice(readings, name),)


def _encoding_notice(readings: list[Reading], name: str) -> Notice:
    """A question where readings compete or the alphabet is not Latin; else a remark."""
    # The words on which the readings differ most come first.
    columns = sorted(zip(*(each.words for each in readings), strict=True), key=lambda words: -len(set(words)))
    columns = [words for words in columns if "".join(words).strip()] or columns  # a lone hard space shows nothing
    shown = [list(words) for words in zip(*columns[:_SHOWN_WORDS], strict=True)]
    asked = msg(
        "{file} is not in UTF-8. It was read as {encoding}, which gives: {words}.",
        file=name,
        encoding=readings[0].page,
        words=shown[0],
    )
    if len(readings) == 1 and not any("\u0370" <= sign < "\u1e00" or sign > "\u3000" for sign in "".join(shown[0])):
        return Notice("encoding_assumed", asked, "info")
    pairs = list(zip(readings, shown, strict=True))
    answers = tuple(
        Answer(Message("{words} ({page})", {"words": words, "page": each.page}), {"read": {"encoding": each.page}})
        for each, words in pairs
    )
    keys = "; ".join(f'read.encoding = "{each.page}" ({words[0]})' for each, words in pairs)
    text = msg("{question} Write the right encoding in the study: {keys}.", question=asked, keys=keys)
    return EncodingQuestion("encoding_assumed", text, file=name, asked=asked, answers=answers, readings=tuple(readings))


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
