"""Categories as text, so that 1, 1.0 and "01" are one category in every file."""

import re
import unicodedata

import numpy as np
import pandas as pd

from sae_core.tables.numbers import MISSING_MARKS, number_text

_WHOLE = re.compile(r"(-?\d+)(?:[.,]0{1,2})?")
# Accents, the optional points of Hebrew and Arabic, and joiners. Cyrillic short i and yi are letters of their own.
_ACCENTS = re.compile(
    "(?!(?<=\u0438)\u0306|(?<=\u0456)\u0308)"
    "[\u0300-\u036f\u0591-\u05bd\u05bf-\u05c7\u0640\u064b-\u065f\u0670\u200c\u200d]"
)
_FRACTION = re.compile(r"-?\d+[.,]\d+")


def spelling(value: object) -> str | None:
    """A cell as it is written, without stray spaces; None where it is missing."""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating):
        return None if np.isnan(value) else number_text(float(value))
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    text = " ".join(unicodedata.normalize("NFC", str(value)).split())
    return None if text.lower() in MISSING_MARKS else text


def category(value: object) -> str | None:
    text = spelling(value)
    if text is None:
        return None
    if whole := _WHOLE.fullmatch(text):
        return str(int(whole[1]))
    if _FRACTION.fullmatch(text):  # its zeros stay: as codes, 1.1 and 1.10 are two
        return str(value) if isinstance(value, float) else text.replace(",", ".")
    return {"true": "1", "false": "0"}.get(text.lower(), text)


def plain_words(text: str) -> str:
    """Lower case, without accents or punctuation. Marks that are letters, as Thai and Bengali vowels are, stay."""
    if text.isascii():
        return " ".join(re.findall(r"[a-z0-9]+", text.lower()))
    letters = _ACCENTS.sub("", unicodedata.normalize("NFKD", text.casefold()))
    return " ".join("".join(each if unicodedata.category(each)[0] in "LMN" else " " for each in letters).split())
