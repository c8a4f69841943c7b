"""What printed tables put around numbers and in their place: brackets, flags and dashes."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sae_core.language import msg
from sae_core.problems import Notice
from sae_core.tables.labels import plain_words
from sae_core.tables.numbers import Readings
from sae_core.tables.options import Brackets
from sae_core.tables.questions import Answer, Question

_DEFINES_DASH = re.compile(r"""(?:^|[;:.,]\s)\s*["'“«(\[]?\s?[-–—]\s?["'”»)\]]?[\s=:]+([^;]{3,60})""")
# In lower case without accents, at the start of the definition.
_MEANS_ZERO = re.compile(
    r"(\w+ ){0,4}(zero|cero|nil|nul|nulo|nulle|neant|sifir)\b|none\b|no cases|nenhum|ningun caso|sin casos|aucun cas"
    r"|nichts vorhanden|zjawisko nie wyst|явление отсутствует|ноль|нуль"
)


def defines_dash_as_zero(notes: Iterable[str]) -> bool:
    """Whether the lines under a table say that a dash is zero."""
    meanings = (plain_words(meaning) for line in notes for meaning in _DEFINES_DASH.findall(line))
    return any(_MEANS_ZERO.match(meaning) for meaning in meanings)


def likely_brackets(readings: Readings, texts: pd.Index, counts: NDArray[Any]) -> Brackets:
    """Survey reports bracket a percentage from a small sample; accountants bracket a loss."""
    values = readings.values(".")
    marked, plain = values[readings.is_bracketed], values[readings.is_number & ~readings.is_bracketed]
    if (plain < 0).any():
        return "caution"  # the column has another way to write a minus
    if not plain.size or texts.str.contains("[$€£]").any():
        return "negative"
    sizes = np.append(marked, plain) * (100 if readings.is_percent.any() else 1)
    like_percentages = 15 <= sizes.max() <= 100 and np.allclose(sizes, sizes.round(1))
    few = counts[readings.is_bracketed].sum() <= 0.5 * counts[readings.is_number].sum()
    return "caution" if like_percentages and few else "negative"


def brackets_question(reading: Brackets, example: str, count: int, *, file: str, place: object) -> Question:
    answers = (
        Answer(msg("They mark a small sample"), {"read": {"brackets": "caution"}}),
        Answer(msg("They are minus signs"), {"read": {"brackets": "negative"}}),
    )
    values = {"place": place, "count": count, "text": example}
    if reading == "caution":
        asked = msg("{place}: numbers in brackets ({count}), such as “{text}”, are read as positive.", **values)
    else:
        asked = msg("{place}: numbers in brackets ({count}), such as “{text}”, are read as negative.", **values)
    text = msg(
        '{question} If brackets mark a small sample, write read.brackets = "caution" in the study; if they are minus '
        'signs, "negative".',
        question=asked,
    )
    return Question("brackets", text, file=file, asked=asked, answers=answers[:: 1 if reading == "caution" else -1])


def dash_question(count: int, *, file: str, place: object) -> Question:
    asked = msg(
        "{place}: dashes ({count}) are read as missing, but the column has no 0, so they may stand for zero.",
        place=place,
        count=count,
    )
    answers = (
        Answer(msg("A dash means no value"), {"read": {"dash": "missing"}}),
        Answer(msg("A dash means zero"), {"read": {"dash": "zero"}}),
    )
    text = msg('{question} Write read.dash = "zero" or "missing" in the study.', question=asked)
    return Question("dash", text, file=file, asked=asked, answers=answers)


def flags_notice(examples: list[str], count: int, place: object) -> Notice:
    text = msg(
        "{place}: some numbers ({count}) have a flag, and are read without it: {examples}. See what the publisher "
        "means by it.",
        place=place,
        count=count,
        examples=examples,
    )
    return Notice("flagged_numbers", text)
