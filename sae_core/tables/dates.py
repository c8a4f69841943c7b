"""Dates and periods, which Stata, SPSS and SAS store as numbers with a display format."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta

import pandas as pd

from sae_core.tables.numbers import number_text

Writer = Callable[[float], str]

_STATA_PERIODS = {"h": 2, "q": 4, "m": 12, "w": 52}
_SAS_DAYS = r"(DATE|YYMMDD|MMDDYY|DDMMYY|WEEKDATE|[BE]8601DA|IS8601DA)[BCDNPS]?[\d.]*"


def date_writer(kind: str, display: str) -> Writer | None:
    """What writes a stored number as the program shows it; None if the format is no date. `kind` is pyreadstat's."""
    if kind == "dta":
        unit = (re.match(r"%-?(?:t(.)|(d))", display) or ["", ""])[0][-1:]
        if parts := _STATA_PERIODS.get(unit):
            return lambda value: f"{1960 + int(value // parts)}{unit}{int(value % parts) + 1}"
        epoch, seconds = datetime(1960, 1, 1), {"d": 86_400, "c": 0.001, "C": 0.001}.get(unit)
    elif kind == "sav":
        epoch, seconds = datetime(1582, 10, 14), 1 if re.match(r"[AEJS]?DATE|YMDHMS|QYR|MOYR", display) else None
    else:
        epoch = datetime(1960, 1, 1)
        seconds = (
            86_400 if re.fullmatch(_SAS_DAYS, display) else 1 if re.match(r"DATETIME|\w+8601DT", display) else None
        )
    if seconds is None:
        return None

    def write(value: float) -> str:
        moment = epoch + timedelta(seconds=value * seconds)
        if display.startswith("QYR"):
            return f"{moment.year}q{(moment.month + 2) // 3}"
        if display.startswith("MOYR"):
            return f"{moment.year}m{moment.month}"
        return str(moment if seconds < 1 or re.search("TIME|HMS|DT", display) else moment.date())

    return write


def written_dates(stored: pd.Series, write: Writer) -> tuple[pd.Series, dict[str, float]]:
    """The column as text, and each text's stored number. A number that is no date, such as 99999999, stays as it is."""
    texts = {}
    for value in stored.dropna().unique().tolist():
        try:
            texts[value] = write(value)
        except (OverflowError, ValueError):
            texts[value] = number_text(float(value))
    return stored.map(texts).astype("str"), {text: value for value, text in texts.items()}
