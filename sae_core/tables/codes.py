"""Area codes: which spellings in different files are the same area."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from sae_core.language import msg
from sae_core.problems import Notice
from sae_core.tables.labels import plain_words, spelling
from sae_core.tables.table import Table

_DIGITS = re.compile(r"(\d[\d ]*)(?:[.,]0{1,2})?")
_GROUPED_DIGITS = re.compile(r"[1-9]\d{0,2}(?:[.,]\d{3})+")
_CODE_AND_NAME = re.compile(r"(\d[\d ]*?)\s*[-–:._ ]\s*([^\W\d].*|'.*)")
_TOTAL = re.compile(r"(sub|grand? )?total(es|s)?( .*)?|.* total|nacional|national|pais|all|todos|todas")
_ARTICLES = frozenset(
    {"a", "o", "as", "os", "el", "la", "los", "las", "l", "els", "les", "es", "sa", "ses", "illes", "the"}
)


def area_spellings(table: Table, column: str) -> pd.Series:
    """The column's codes as they are written. Among other pairs of capitals, NA is a code (Navarra)."""
    labels = table.spellings(column)
    if len(labels.cat.categories) and labels.cat.categories.str.fullmatch("[A-Z]{2}").all():
        return table.categories(column, lambda value: "NA" if value == "NA" else spelling(value))
    return labels


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(plain_words(label)))


def without_totals(table: Table, codes: pd.Series) -> Table:
    """Set aside rows that say "Total" in place of a code, or beside an empty one."""
    totals = codes.isin([label for label in codes.cat.categories if is_total(label)]).to_numpy(copy=True)
    uncoded = table.frame[codes.isna().to_numpy()].select_dtypes(exclude="number").tail(50).iloc[:, :10]
    said = [number for number, row in uncoded.iterrows() if any(is_total(str(cell)) for cell in row)]
    totals |= table.frame.index.isin(said)
    if not totals.any():
        return table
    text = msg(
        "{file}: rows of totals ({count}) are not areas, and are left out: {rows}.",
        file=table.name,
        count=int(totals.sum()),
        rows=table.rows_where(totals),
    )
    return replace(table, frame=table.frame[~totals], notices=(*table.notices, Notice("total_rows", text, "info")))


def name_key(name: str) -> str:
    """The same for "A Coruña", "Coruña, A" and "CORUNA (A)"."""
    moved = re.sub(r"^(.*?)\s*(?:,\s*([^\W\d]+'?)|\(([^\W\d]+'?)\))$", _article_first, name)
    words = plain_words(moved).split()
    return "".join(words[1:] if len(words) > 1 and words[0] in _ARTICLES else words) or name


def _article_first(found: re.Match[str]) -> str:
    article = found[2] or found[3]
    return f"{article} {found[1]}" if plain_words(article) in _ARTICLES else found[0]


def code_keys(labels: Collection[str]) -> dict[str, tuple[str, str]]:
    """Each label's loose key, under which spellings meet, and the strict one that keeps lookalikes apart."""
    named = {label: found for label in labels if (found := _CODE_AND_NAME.fullmatch(label))}
    # One "9 de Julio" among names is a name; a column of "01101 Iquique" holds codes.
    coded = len(named) + sum(bool(_DIGITS.fullmatch(label)) for label in labels) > len(labels) / 2
    keys = {}
    for label in labels:
        found = _DIGITS.fullmatch(label) or (named.get(label) if coded else None)
        if found or _GROUPED_DIGITS.fullmatch(label):
            digits = re.sub(r"\D", "", found[1] if found else label)
            keys[label] = (digits.lstrip("0") or "0", digits)
        elif re.search(r"\d", label):
            keys[label] = (" ".join(label.casefold().split()), label)
        else:
            keys[label] = (name_key(label), label)
    return keys


def match_codes(sources: Sequence[Collection[str]], *, first_lists_areas: bool) -> list[dict[str, str]]:
    """For each source, the area that each of its labels means, spelt as the first source that has it.

    Lookalikes in one source (011 and 11) stay apart, unless a list of areas knows only one of them.
    """
    keyed = [code_keys(labels) for labels in sources]
    apart: set[str] = set()
    settled: set[str] = set()
    for position, keys in enumerate(keyed):
        strict_keys = defaultdict(set)
        for loose, strict in keys.values():
            strict_keys[loose].add(strict)
        apart |= {loose for loose, strict in strict_keys.items() if len(strict) > 1} - settled
        if position == 0 and first_lists_areas:
            settled = set(strict_keys) - apart
    spelt: dict[tuple[bool, str], str] = {}
    return [
        {
            label: spelt.setdefault((loose in apart, strict if loose in apart else loose), label)
            for label, (loose, strict) in keys.items()
        }
        for keys in keyed
    ]


def relabel(labels: pd.Series, mapping: Mapping[str, str | None]) -> pd.Series:
    """Map a categorical series, which may merge categories. Labels that are not mentioned stay."""
    renamed = pd.Series([mapping.get(label, label) for label in labels.cat.categories], dtype="str")
    merged, categories = pd.factorize(renamed)
    codes = pd.Series([*merged, -1]).to_numpy()[labels.cat.codes]
    return pd.Series(pd.Categorical.from_codes(codes, categories), index=labels.index)
