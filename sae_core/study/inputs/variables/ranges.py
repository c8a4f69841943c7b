"""Reading the numbers in categories' labels: those that give a range, and those that only number the category."""

import re
from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

from sae_core.tables.labels import plain_words

_LETTER = r"[^\W\d_]"
_NUMBERING = re.compile(rf"\[?-?\d+(\.\s+|\.(?={_LETTER})|\s*[)\]:=]\s*|\s*[-–_]\s*(?={_LETTER}))(?=\S)")
_NUMBER_AND_WORDS = re.compile(rf"\d+ ({_LETTER}\D*)")
_AMOUNT = re.compile(r"(?P<grouped>[1-9]\d{0,2}(?:[., ]\d{3})+(?!\d))|\d+(?:[.,]\d+)?")
_INTERVAL = re.compile(r"([\[(])\s*(-inf|-?[\d.e+]+)\s*,\s*(inf|-?[\d.e+]+)\s*[\])]", re.IGNORECASE)
_BELOW = re.compile(
    r"[<≤]|_L[TE]\d|\b(under|less|fewer|younger|below|menos|menor(es)?|moins|hasta|up to|at[eé]|unter|meno)\b",
    re.IGNORECASE,
)
_ABOVE = re.compile(
    r">(?!=)|_GT\d|\b(over|(more|older) than|above|m[aá]s de|mais de|plus de|mayor(es)? de|über)\s*\d", re.IGNORECASE
)
_OR_MORE = re.compile(r"\b(or|and|[oye]|ou|et) (more|over|above|older|m[aá]s|mais|plus)\b", re.IGNORECASE)
_NONE = r"none|no \w+|ningun[oa]?|sin \w+|sem \w+|nenhuma?|aucune?"


def without_numbering(labels: Mapping[str, str]) -> dict[str, str]:
    """A column's labels without the numbers that only count them off, as in "1. Male" or "2 Female"."""
    worded = {code: found[1] for code, label in labels.items() if (found := _NUMBER_AND_WORDS.fullmatch(label))}
    # "1 room" and "2 rooms" share their unit, and there the number is the meaning.
    stems = {plain_words(words)[:3] for words in worded.values()}
    is_numbered = len(worded) == len(labels) and len(stems) > max(1, len(worded) / 2)
    if is_numbered and not any(_OR_MORE.search(words) or _BELOW.search(words) for words in worded.values()):
        return worded
    return {
        code: label[found.end() :] if (found := _NUMBERING.match(label)) else label for code, label in labels.items()
    }


def range_starts(labels: Mapping[str, str]) -> pd.Series | None:
    """Where each class such as "15-29", "65+" or "under 15" starts, in rising order; None unless all are ranges."""
    starts = pd.Series({code: _start(label) for code, label in labels.items()}, dtype=float).sort_values()
    if starts.hasnans or not starts.is_unique:
        return None
    for lower, upper in pairwise(starts.index):
        ends, own = _amounts(labels[lower]), _amounts(labels[upper])
        if len(ends) > 1 and own == [ends[1] + 1]:
            starts[upper] = own[0]  # after "45-64", "over 65" includes 65
    return starts


def _amounts(label: str) -> list[float]:
    if interval := _INTERVAL.fullmatch(label):
        return pd.to_numeric(pd.Series([interval[2], interval[3]]), errors="coerce").tolist()
    return [
        float(re.sub(r"\D", "", found[0]) if found["grouped"] else found[0].replace(",", "."))
        for found in _AMOUNT.finditer(label)
    ]


def _start(label: str) -> float:
    amounts = _amounts(label)
    if not amounts:
        return 0.0 if re.fullmatch(_NONE, plain_words(label)) else np.nan
    if amounts[0] == -np.inf or (len(amounts) == 1 and _BELOW.search(label)):
        return 0.0
    if not (_ABOVE.search(label) or (label.startswith("(") and _INTERVAL.fullmatch(label))):
        return amounts[0]
    return amounts[0] + (1 if amounts[0] % 1 == 0 else 1e-6)
