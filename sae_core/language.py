"""Text and numbers in the reader's language."""

import gettext
import io
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TypeVar

LANGUAGES = {"en": "English", "es": "Español"}
# Those of the atlas and its report. The catalogues of the further two hold only what readers meet.
READER_LANGUAGES = {**LANGUAGES, "pt": "Português", "fr": "Français"}
LISTED_ITEMS = 5
NO_VALUE = "–"

Result = TypeVar("Result")

current_language: ContextVar[str] = ContextVar("language", default="en")


@dataclass(frozen=True)
class Message:
    """A sentence that is translated when shown, so results survive a change of language."""

    template: str
    values: Mapping[str, object] = field(default_factory=dict)

    def __str__(self) -> str:
        text = _catalogue(current_language.get()).gettext(self.template)
        return text.format_map({name: _shown(value) for name, value in self.values.items()})


@dataclass(frozen=True)
class Percent:
    """A fraction that a message shows as a percentage."""

    fraction: float
    decimals: int = 1

    def __str__(self) -> str:
        return format_percent(self.fraction, self.decimals)


def msg(template: str, /, **values: object) -> Message:
    """Mark text for translation later."""
    return Message(template, values)


def _(template: str, /, **values: object) -> str:
    """Translate text now."""
    return str(Message(template, values))


def in_language(language: str, work: Callable[[], Result]) -> Result:
    token = current_language.set(language)
    try:
        return work()
    finally:
        current_language.reset(token)


def N_(template: str) -> str:
    """Mark text for the catalogue where a library needs a plain string."""
    return template


def format_number(value: float, digits: int = 3) -> str:
    """Show at least `digits` significant digits, and never round the whole part."""
    if not math.isfinite(value):
        return NO_VALUE
    if value != 0 and abs(value) < 1e-6:
        return _localised(f"{value:.2e}")
    decimals = 0 if value == 0 else max(0, digits - 1 - math.floor(math.log10(abs(value))))
    text = f"{value:z,.{decimals}f}"
    return _localised(text.rstrip("0").rstrip(".") if decimals else text)


def format_percent(fraction: float, decimals: int = 1) -> str:
    return _localised(f"{100 * fraction:,.{decimals}f}%") if math.isfinite(fraction) else NO_VALUE


def separators() -> str:
    """The decimal mark, then the thousands separator."""
    return _separators(current_language.get())


@cache
def _separators(language: str) -> str:
    from babel.numbers import get_decimal_symbol, get_group_symbol

    return get_decimal_symbol(language) + get_group_symbol(language)


def _localised(text: str) -> str:
    return text.translate(str.maketrans(".,", separators()))


def _shown(value: object) -> str:
    if isinstance(value, numbers.Integral):
        return format_number(int(value), digits=1)
    if isinstance(value, numbers.Real):
        return format_number(float(value))
    if isinstance(value, list | tuple):
        return _listing(value)
    return str(value)


def _listing(items: Sequence[object]) -> str:
    if len(items) <= LISTED_ITEMS + 1:
        return ", ".join(str(item) for item in items)
    first = ", ".join(str(item) for item in items[:LISTED_ITEMS])
    return _("{items} and {count} more", items=first, count=len(items) - LISTED_ITEMS)


@cache
def _catalogue(language: str) -> gettext.NullTranslations:
    if language == "en":
        return gettext.NullTranslations()
    from babel.messages import mofile, pofile

    # Compiled in memory, so no binary catalogue can fall behind its source.
    with (Path(__file__).parent / "locale" / f"{language}.po").open("rb") as source:
        catalogue = pofile.read_po(source)
    compiled = io.BytesIO()
    mofile.write_mo(compiled, catalogue)
    compiled.seek(0)
    return gettext.GNUTranslations(compiled)
