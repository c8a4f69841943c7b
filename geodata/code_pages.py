"""Which code page a file's names are in: the one under which they read as words of one language."""

import json
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import islice

# Each language's letters beyond ASCII. Other scripts are known from Babel's names alone.
_LETTERS = {
    **{"es": "áéíóúüñ", "pt": "áàâãçéêíóôõúü", "fr": "àâçéèêëîïôùûüÿœ", "ca": "àçéèíïóòúü", "it": "àèéìòù"},
    **{"de": "äöüß", "sv": "åäöé", "da": "æøåé", "is": "áðéíóúýþæö", "sq": "çë", "tr": "çğıöşüâîû"},
    **{"pl": "ąćęłńóśźż", "cs": "áčďéěíňóřšťúůýž", "sk": "áäčďéíĺľňóôŕšťúýž", "hu": "áéíóöőúüű"},
    **{"hr": "čćđšž", "ro": "ăâîşţ", "lt": "ąčęėįšųūž", "lv": "āčēģīķļņšūž", "et": "äõöüšž"},
}
# Polish never writes these before a vowel, which parts its ń from the ñ of the same byte.
_MISSPELT = re.compile("[ćńśź][aąeęioóuy]")
_WESTERN = ("es", "pt", "fr", "ca", "it", "de", "sv", "da", "is", "sq")
_CENTRAL = ("pl", "cs", "sk", "hu", "hr", "ro")
_CYRILLIC = ("ru", "uk", "bg", "sr")
# A page's languages, and how much rarer it is than cp1252, as a logarithm.
_PAGES: dict[str, tuple[tuple[str, ...], float]] = {
    **{"cp1252": (_WESTERN, 0), "cp850": (_WESTERN, 2), "mac-roman": (_WESTERN, 5), "iso8859-1": (_WESTERN, 5)},
    **{"cp437": (_WESTERN, 5), "cp860": (("pt",), 4), "cp1254": (("tr",), 2), "cp857": (("tr",), 3)},
    **{"cp1250": (_CENTRAL, 2), "cp852": (_CENTRAL, 3), "iso8859-2": (_CENTRAL, 5), "cp1257": (("lt", "lv", "et"), 4)},
    **{"cp1251": (_CYRILLIC, 2), "cp866": (("ru",), 3), "koi8-r": (("ru",), 5), "cp1253": (("el",), 4)},
    **{"cp1255": (("he",), 5), "cp1256": (("ar", "fa"), 3), "cp1258": (("vi",), 5), "cp874": (("th",), 4)},
    **{"cp932": (("ja",), 4), "gbk": (("zh",), 4), "cp949": (("ko",), 4), "cp950": (("zh_Hant",), 5)},
}
CODE_PAGES = tuple(_PAGES)
_COMMON_LANGUAGES = ("es", "pt", "fr", "pl", "tr", "ru")
_DOUBT = 7.0  # a reading within this logarithm of the best is a rival
_MOST_WORDS = 150
_MOST_PLAIN_WORDS = 60
_MOST_MATCHES = 20_000
_WORD = re.compile(rb"(?:[\x80-\xff][\x40-\x7e]?|[A-Za-z]){1,60}")
_HIGH_BYTE = re.compile(rb"[\x80-\xff]")
_BESIDE_WORDS = "ºª°²³‘’“”«»„…–—´·¿¡№\u00a0"
_INSIDE_WORDS = "’´·–\u00a0"
_ALONE = "€£¥§±×©®•½¼µ"


@dataclass(frozen=True)
class Reading:
    """A code page, and the file's words that are not ASCII as it reads them. All readings list the same words."""

    page: str
    words: tuple[str, ...]


def likely_readings(data: bytes) -> list[Reading]:
    """The likeliest reading of text that is not Unicode, then those that differ and are nearly as likely."""
    words = _accented_words(data)
    plain = [
        word.decode() for word in dict.fromkeys(re.findall(rb"\b[A-Z][A-Za-z]{3,20}\b(?![\x80-\xff])", data[:20_000]))
    ]
    plain = [word.lower() for word in plain if not any(word.encode() in other for other in words)][:_MOST_PLAIN_WORDS]
    scored: dict[tuple[str, ...], tuple[float, str]] = {}
    for page, (languages, rarity) in _PAGES.items():
        try:
            texts = tuple(unicodedata.normalize("NFC", word.decode(page)) for word in words)
        except UnicodeError:
            continue
        pieces = [_pieces(text) for text in texts]
        ceiling = -rarity - sum(cost for _, cost in pieces)
        if b"\xff".decode(page, errors="ignore") == "\u00a0":  # DOS has that space, but hardly anybody typed it
            ceiling -= 8 * sum(b"\xff" in word for word in words)
        if scored and ceiling < max(scored.values())[0] - _DOUBT:
            continue
        score = ceiling + _as_one_language([run for runs, _ in pieces for run in runs], tuple(plain), languages)
        if texts not in scored or score > scored[texts][0]:
            scored[texts] = (score, page)
    ranked = sorted(scored.items(), key=lambda item: -item[1][0])
    return [Reading(page, texts) for texts, (score, page) in ranked[:4] if score > ranked[0][1][0] - _DOUBT]


def doubtful_words(readings: list[Reading]) -> list[str]:
    """The likeliest reading's words that a rival spells otherwise."""
    return [words[0] for words in zip(*(reading.words for reading in readings), strict=True) if len(set(words)) > 1]


def decoded_document(data: bytes) -> tuple[str, list[str]]:
    """JSON or XML as text, and its doubtful words. It should be Unicode, but some programs write a code page."""
    try:
        return data.decode(json.detect_encoding(data)), []
    except UnicodeDecodeError:
        text = data.decode(errors="replace")
    if text.count("\ufffd") <= len(re.findall("[\xa0-\uffef]", text)):  # just a stray byte in UTF-8
        return text, []
    readings = likely_readings(data)
    return data.decode(readings[0].page, errors="replace"), doubtful_words(readings)


def _accented_words(data: bytes) -> list[bytes]:
    words, position = dict[bytes, None](), 0
    for _ in range(_MOST_MATCHES):
        if len(words) == _MOST_WORDS or not (high := _HIGH_BYTE.search(data, position)):
            break
        nearby = _WORD.finditer(data, max(position, high.start() - 30))
        word = next(word for word in nearby if word.end() > high.start())
        words[word[0]], position = None, word.end()
    return list(words)


def _pieces(text: str) -> tuple[list[str], float]:
    """A word's runs of letters in lower case, and what its signs and its capitals cost as a logarithm."""
    is_letter = [unicodedata.category(sign)[0] in "LM" and sign not in "ºªµˆˇ" for sign in text]
    cost = 0.0
    for position, sign in enumerate(text):
        before, after = position > 0 and is_letter[position - 1], any(is_letter[position + 1 : position + 2])
        if is_letter[position]:
            previous = text[max(position - 2, 0) : position]
            cost += 9 * (sign.isupper() and previous[-1:].islower())
            cost += 7 * (sign.islower() and sign != "ß" and len(previous) == 2 and all(map(str.isupper, previous)))
            cost += 1.5 * (position == 0 and sign.islower() and not sign.isascii())
        elif sign.isascii():
            cost += 5
        elif before and after:
            cost += 9 if sign in _INSIDE_WORDS else 20
        elif before or after:
            cost += 10 if sign in _BESIDE_WORDS else 18
        else:
            cost += (4 if len(text) == 1 else 9) if sign in _BESIDE_WORDS + _ALONE else 16
    letters = "".join(sign if letter else " " for sign, letter in zip(text, is_letter, strict=True))
    return letters.replace("İ", "i").lower().split(), cost


def _as_one_language(runs: list[str], plain: tuple[str, ...], languages: tuple[str, ...]) -> float:
    """The log likelihood of the words in the language that suits them best. A few may be in its neighbours."""
    chances = {language: [_spelling(language).chance(run) for run in runs] for language in languages}
    foreign = [sum(each) / len(languages) for each in zip(*chances.values(), strict=True)]

    def score(language: str) -> float:
        pairs = zip(chances[language], foreign, strict=True)
        total = sum(math.log(0.97 * own + 0.03 * other + 1e-300) for own, other in pairs)
        return total + _hint(plain, language) - (0 if language in _COMMON_LANGUAGES else 3)

    return max(map(score, languages))


@lru_cache(64)
def _hint(plain: tuple[str, ...], language: str) -> float:
    """What the words without accents say for a language, against Spanish or English. It is bounded: many are codes."""
    own, *others = (
        sum(math.log(_spelling(each).chance(word)) for word in plain)
        for each in (language if language in _LETTERS else "es", "es", "en")
    )
    return 5 * math.tanh((own - max(others)) / 20)


class _Spelling:
    """The chance of each letter given the two before it, smoothed as by Witten and Bell (1991)."""

    def __init__(self, words: Iterable[str], letters: str) -> None:
        self.letters = letters
        padded = [f"  {word} " for word in words]
        self.counts = Counter(
            word[end - size : end] for word in padded for end in range(3, len(word) + 1) for size in (1, 2, 3)
        )
        self.totals, self.kinds = Counter[str](), Counter[str]()
        for sequence, count in self.counts.items():
            self.totals[sequence[:-1]] += count
            self.kinds[sequence[:-1]] += 1

    def chance(self, word: str) -> float:
        total, padded = 0.001 if _MISSPELT.search(word) else 1.0, f"  {word} "
        for end in range(2, len(padded)):
            letter = padded[end]
            floor = 1e-3 if letter in self.letters else 5e-5 if letter > "\u3000" else 2e-6
            chance = self.counts[letter] / self.totals[""] + floor
            for context in (padded[end - 1], padded[end - 2 : end]):
                if kinds := 4 * self.kinds[context]:  # place names stray further than the words that were counted
                    chance = (self.counts[context + letter] + kinds * chance) / (self.totals[context] + kinds)
            total *= chance
        return max(total, 1e-280)


@cache
def _spelling(language: str) -> _Spelling:
    """A language's spelling, learnt from its names of countries, languages, currencies and units in Babel."""
    from babel import localedata

    names = localedata.load(language, merge_inherited=False)
    parts = ("territories", "languages", "scripts", "currency_names", "unit_display_names", "meta_zones", "date_fields")
    text = " ".join(text for part in parts for text in _texts(names.get(part)))
    text = text.replace("İ", "i").lower().translate(str.maketrans("șț", "şţ"))  # as the code pages write Romanian
    own = _LETTERS.get(language, "")
    words = dict.fromkeys(re.findall(r"(?:[^\W\d_]|[\u0e31-\u0e4e])+", text))
    native = (word for word in words if not own or all(letter.isascii() or letter in own for letter in word))
    return _Spelling(islice(native, 2500), own)


def _texts(names: object) -> Iterable[str]:
    if isinstance(names, str):
        yield names
    elif isinstance(names, dict):
        for inner in names.values():
            yield from _texts(inner)


# dBASE's language drivers. 0x57 means only "the Windows page of whoever wrote this", and says nothing.
_DBF_PAGES = {
    "cp437": b"\x01\x09\x0b\x0d\x0f\x11\x15\x18\x19\x1b",
    "cp850": b"\x02\x0a\x0e\x10\x12\x14\x16\x1a\x1d\x25\x37",
    "cp852": b"\x1f\x22\x23\x40\x64\x87",
    **{"cp1252": b"\x03\x58\x59", "mac-roman": b"\x04", "cp865": b"\x08\x17\x66", "cp863": b"\x1c\x6c"},
    **{"cp860": b"\x24", "cp866": b"\x26\x65", "cp861": b"\x67", "cp737": b"\x6a\x86", "cp857": b"\x6b\x88"},
    **{"cp932": b"\x13\x7b", "gbk": b"\x4d\x7a", "cp949": b"\x4e\x79", "cp950": b"\x4f\x78", "cp874": b"\x50\x7c"},
    **{"cp1255": b"\x7d", "cp1256": b"\x7e", "cp1250": b"\xc8", "cp1251": b"\xc9", "cp1254": b"\xca"},
    **{"cp1253": b"\xcb", "cp1257": b"\xcc", "mac-cyrillic": b"\x96", "mac-latin2": b"\x97"},
}


def dbf_code_page(header: bytes) -> str | None:
    """The code page that a DBF file declares in its header."""
    return next((page for page, drivers in _DBF_PAGES.items() if header[29:30] and header[29] in drivers), None)
