"""Numbers as people write them: decimal commas, thousands separators, percent signs and marks for missing."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sae_core.arrays import Flags, Floats
from sae_core.tables.options import Decimal

MISSING_MARKS = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "null", "#n/a", "#n/d", "<na>", "s/i", "s/d", "n/d", "n.d."}
    | {".", "..", "...", "…", "-", "--", "–", "—", ":"}
)
DASHES = ("-", "–", "—")
_COMMON_MARKS = ("", "NA", ".", "..", "s/i")
_PROVING_ROWS = 2000
_FEWEST_PROOFS = 0.02  # real numbers to three decimals end in 0, or start with it, far more often
_YES = frozenset({"true", "yes", "sí", "si", "verdadero"})
_NO = frozenset({"false", "no", "falso"})

_EXPONENT = r"(?:[eE][-+]?\d+)?"
_PLAIN = {mark: rf"[-+]?(?:\d+{re.escape(mark)}?\d*|{re.escape(mark)}\d+){_EXPONENT}" for mark in ".,"}
_GROUPED = {".": r"[-+]?[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}(?:\.\d*)?", ",": r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"}
_SPACED = r"[-+]?[1-9]\d{0,2}(?:[ '’]\d{3})+(?:[.,]\d*)?"
# Eurostat's letters, a letter in brackets, Statistics Canada's E, and the signs of footnotes.
_FLAG = r"(?: [bcdefnprsuz]{1,3}| ?\([a-zA-Z]{1,2}\)| ?\[[a-zA-Z]{1,2}\]| ?E| ?[*†‡]{1,3}| ?[¹²³⁴ᵃᵇᵉᵖʳᴱ])"
_DECORATION = r"^(?:±|\+/-)\s*|^(?:US|R|RD)?[$€£]\s*|\s*(?:[$€£%])$"


@dataclass(frozen=True, eq=False)
class Readings:
    """What each text would be under each decimal mark; missing where it would be no number."""

    with_point: Floats
    with_comma: Floats
    is_missing: Flags
    is_percent: Flags
    is_bracketed: Flags  # the numbers above are those inside the brackets
    is_flagged: Flags

    @property
    def is_number(self) -> Flags:
        return ~(np.isnan(self.with_point) & np.isnan(self.with_comma))

    @property
    def is_ambiguous(self) -> Flags:
        """Like 17.586, which is two different numbers."""
        return ~np.isnan(self.with_point) & ~np.isnan(self.with_comma) & (self.with_point != self.with_comma)

    @property
    def marks(self) -> set[Decimal]:
        """The decimal marks that some text proves."""
        point, comma = ~np.isnan(self.with_point), ~np.isnan(self.with_comma)
        proofs: dict[Decimal, Flags] = {".": point & ~comma, ",": comma & ~point}
        return {mark for mark, proof in proofs.items() if proof.any()}

    @property
    def is_proof(self) -> Flags:
        return np.isnan(self.with_point) != np.isnan(self.with_comma)

    def looks_grouped(self, counts: NDArray[Any]) -> bool:
        """Like 850, 1.586, 2.310: small whole numbers beside three "decimals", and hardly any other decimals."""
        whole = np.abs(self.with_point[self.with_point == self.with_comma])
        few_proofs = counts[self.is_proof].sum() < _FEWEST_PROOFS * counts[self.is_ambiguous].sum()
        return bool(few_proofs and whole.any() and whole.max() < 1000)

    def values(self, decimal: Decimal) -> Floats:
        first, second = (self.with_point, self.with_comma)[:: 1 if decimal == "." else -1]
        return np.where(np.isnan(first), second, first) / np.where(self.is_percent, 100, 1)


def read_numbers(texts: Iterable[str]) -> Readings:
    text = pd.Series(texts if isinstance(texts, pd.Index | pd.Series) else list(texts), dtype="str").fillna("")
    text = text.str.replace("[\u00a0\u202f\u2009]", " ", regex=True).str.strip()
    lower = text.str.lower()
    # The second pattern is Stata's .a to .z, and Eurostat's colon with a flag.
    is_missing = (lower.isin(MISSING_MARKS) | lower.str.fullmatch(r"\.[a-z]|: ?[a-z]{1,3}")).to_numpy()
    is_yes, is_no = lower.isin(_YES).to_numpy(), lower.isin(_NO).to_numpy()
    answers = (is_yes | is_no | is_missing).all() or (is_yes.any() and is_no.any())
    if answers and not text.str.contains("[0-9]").any():
        values = np.where(is_yes | is_no, is_yes, np.nan)
        nowhere = np.zeros(len(text), dtype=bool)
        return Readings(values, values, is_missing, nowhere, nowhere, nowhere)

    is_percent, is_bracketed, is_flagged = np.zeros((3, len(text)), dtype=bool)
    dressed = (text.str.contains("[^0-9.,+e-]") & text.str.contains("[0-9]")).to_numpy()
    if dressed.any():
        bare = text[dressed].str.replace(rf"([\d%)]){_FLAG}$", r"\1", regex=True)
        bare = bare.str.replace(r"^\[(.*)\]$", r"\1", regex=True)
        is_flagged[dressed], is_bracketed[dressed] = bare != text[dressed], bare.str.fullmatch(r"\(.*\)")
        bare = bare.str.replace(r"^\(\s*(.*?)\s*\)$", r"\1", regex=True)
        is_percent[dressed] = bare.str.endswith("%")
        text[dressed] = _undressed(bare).array
    point, comma = _read(text, ".", ","), _read(text, ",", ".")
    is_number = ~(np.isnan(point) & np.isnan(comma))
    return Readings(point, comma, is_missing, is_percent, is_bracketed & is_number, is_flagged & is_number)


def _undressed(text: pd.Series) -> pd.Series:
    """Without currency, percent and plus-or-minus signs, or spaces between thousands."""
    text = text.str.replace("−", "-")
    text = text.str.replace(r"^-\s*[$€£]\s*", "-", regex=True).str.replace(_DECORATION, "", regex=True)
    return text.mask(text.str.fullmatch(_SPACED), text.str.replace("[ '’]", "", regex=True))


def regular_numbers(text: pd.Series, given: Decimal | None = None) -> Floats | None:
    """The quick way, for a column of whole numbers, or of numbers whose first rows prove their decimal mark."""
    cells = pa.array(text)
    cells = pc.if_else(pc.is_in(cells, pa.array(_COMMON_MARKS, cells.type)), None, cells)
    first = cells[:_PROVING_ROWS].drop_null()
    point, comma = (pc.match_substring_regex(first, f"^(?:{_PLAIN[mark]}|{_GROUPED[mark]})$") for mark in ".,")
    if pc.all(point, min_count=0).as_py() and pc.all(comma, min_count=0).as_py():
        kind = pa.int64()  # nothing is proven, so nothing else is safe
    elif pc.all(point).as_py() or pc.all(comma).as_py():
        kind, (decimal, thousands) = pa.float64(), (".", ",") if pc.all(point).as_py() else (",", ".")
        either = pc.and_(point, comma)
        ambiguous = pc.sum(pc.and_(either, pc.match_substring(first, decimal))).as_py()
        if given not in (None, decimal) or len(first) - pc.sum(either).as_py() < _FEWEST_PROOFS * ambiguous:
            return None
        grouped = cells.filter(pc.match_substring(cells, thousands))
        if len(grouped):
            if not pc.all(pc.match_substring_regex(grouped, f"^{_GROUPED[decimal]}$")).as_py():
                return None
            cells = pc.replace_substring(cells, thousands, "")
        cells = pc.replace_substring(cells, ",", ".") if decimal == "," else cells
    else:
        return None
    try:
        values = pc.cast(cells, kind).to_numpy(zero_copy_only=False).astype(float, copy=False)
    except pa.ArrowInvalid:
        return None
    return None if np.isinf(values).any() else values


def _read(text: pd.Series, decimal: str, thousands: str) -> Floats:
    fits = text.str.fullmatch(f"(?:{_PLAIN[decimal]}|{_GROUPED[decimal]})").to_numpy()
    values = np.full(len(text), np.nan)
    plain = text[fits].str.replace(thousands, "", regex=False).str.replace(decimal, ".", regex=False)
    values[fits] = plain.astype("float64[pyarrow]").to_numpy(float)
    return np.where(np.isfinite(values), values, np.nan)


def number_text(value: float) -> str:
    """A number as text that reads back as that number only."""
    if value.is_integer() and abs(value) < 1e18:
        return str(int(value))
    text = repr(value)
    return text + "0" if re.fullmatch(_GROUPED[","], text) else text
