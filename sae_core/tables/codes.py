"""Area codes: which spellings in different files are the same area."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from sae_core.arrays import Flags
from sae_core.language import msg
from sae_core.problems import InputError
from sae_core.tables.labels import category, plain_words, spelling
from sae_core.tables.names import REGION_MARK, name_keys
from sae_core.tables.table import Table

_DIGITS = re.compile(r"(\d[\d ]*)(?:[.,]0{1,2})?")
_GROUPED_DIGITS = re.compile(r"[1-9]\d{0,2}(?:[.,]\d{3})+")
_CODE_AND_NAME = re.compile(r"(\d[\d ]*?)\s*[-–:._ ]\s*([^\W\d].*|'.*)")
_TOTAL = re.compile(r"(sub|grand? )?total(es|s)?( .*)?|.* total|nacional|national|pais|all|todos|todas")
_US_CENSUS_ID = re.compile(r"\d{3}[0-9A-Z]{4}US(\d+)")
_VIETNAMESE = re.compile("[\u01a1\u01b0\u1ea0-\u1ef9]")
_MOST_UNCODED_ROWS = 200


def area_spellings(table: Table, column: str) -> pd.Series:
    """The column's codes or names as they are written.

    Among names, Nan is one (in Thailand). Among other pairs of capitals, NA is a code (Navarra).
    """
    labels = table.spellings(column)
    texts = labels.cat.categories
    if not labels.hasnans or sum(text[0].isalpha() for text in texts) <= len(texts) / 2:
        return labels
    real = {"Nan", "Na"} | ({"NAN"} if texts.str.isupper().all() else set())
    if texts.str.fullmatch("[A-Z]{2}").all():
        real = {"NA"}
    return table.categories(column, lambda value: text if (text := str(value).strip()) in real else spelling(value))


def area_labels(table: Table, area: str | Sequence[str], digits: Sequence[int] | None = None) -> pd.Series:
    """From one column, from the parts of a code, or from a region and a name.

    Each part of a code is padded with zeros to its `digits`, or else to the widest in its column.
    """
    columns = [area] if isinstance(area, str) else area
    if len(columns) == 1:
        return area_spellings(table, columns[0])
    parts = [area_spellings(table, column) for column in columns]
    numeric = [
        {label: found[1].replace(" ", "") for label in part.cat.categories if (found := _DIGITS.fullmatch(label))}
        for part in parts
    ]
    if any(len(found) <= len(part.cat.categories) / 2 for found, part in zip(numeric, parts, strict=True)):
        texts = [
            relabel(part, {label: category(label) or label for label in part.cat.categories}).astype("str")
            for part in parts
        ]
        return texts[0].str.cat(texts[1:], sep=REGION_MARK).astype("category")
    texts = []
    for position, (part, codes) in enumerate(zip(parts, numeric, strict=True)):
        width = digits[position] if digits else max(map(len, codes.values()))
        padded = {label: text.lstrip("0").zfill(width) for label, text in codes.items()}
        if position and (long := [text for text in padded.values() if len(text) > width]):
            text = msg(
                "{place}: {code} has more than {count} digits. Raise area_digits.",
                place=table.place(columns[position]),
                code=long[0],
                count=width,
            )
            raise InputError(text)
        texts.append(relabel(part, padded).astype("str"))
    return texts[0].str.cat(texts[1:]).astype("category")


def masked(label: str, mask: str) -> str | None:
    """Lay a code out anew: # keeps a character, x drops one, and 0 adds a zero. None if the code is too long.

    A short code is first padded with the zeros that it lost.
    """
    width = len(mask) - mask.count("0")
    text = written_code(label)
    text = text.lstrip("0") if len(text) > width and text.isdigit() else text
    if len(text) > width:
        return None
    characters = iter(text.zfill(width))
    pairs = [(mark, "0" if mark == "0" else next(characters)) for mark in mask]
    return "".join(character for mark, character in pairs if mark != "x")


def written_code(label: str) -> str:
    """A numeric code's digits, with its leading zeros but without a name or decimals. Any other label as it is."""
    found = _DIGITS.fullmatch(label) or _CODE_AND_NAME.fullmatch(label)
    return found[1].replace(" ", "") if found else label


def name_in(label: str) -> str | None:
    """The name that follows a code, as in "01101 Iquique"."""
    found = _CODE_AND_NAME.fullmatch(label)
    return found[2] if found else None


def total_labels(labels: Collection[str]) -> list[str]:
    """Those that say "Total" or, among numeric codes, hold a formula, as exported subtotals do."""
    coded = sum(label[0].isdigit() for label in labels) > len(labels) / 2
    return [label for label in labels if _TOTAL.fullmatch(plain_words(label)) or (coded and label.startswith("="))]


def total_rows(table: Table, codes: pd.Series) -> Flags:
    """Rows that say "Total" in place of a code, or beside an empty one."""
    totals = codes.isin(total_labels(codes.cat.categories)).to_numpy(copy=True)
    uncoded = np.flatnonzero(codes.isna())
    if len(uncoded) <= _MOST_UNCODED_ROWS:
        for position in uncoded:
            totals[position] = any(_TOTAL.fullmatch(plain_words(str(cell))) for cell in table.frame.iloc[position, :10])
    return totals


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
        elif found := _US_CENSUS_ID.fullmatch(label):
            keys[label] = (found[1].lstrip("0") or "0", label)
        elif re.search(r"\d", label) and REGION_MARK not in label:
            keys[label] = (plain_words(label), label.casefold())
        else:
            keys[label] = name_keys(label)
    # "1 North" and "1 South" share a number, and are two areas all the same.
    names = defaultdict(set)
    for label, found in named.items():
        names[keys[label]].add(name_keys(found[2])[0])
    shared = {label for label in named if len(names[keys[label]]) > 1}
    return {
        label: (loose, plain_words(label) if label in shared else strict) for label, (loose, strict) in keys.items()
    }


def loose_keys(labels: Collection[str]) -> set[str]:
    return {loose for loose, _ in code_keys(labels).values()}


def match_codes(sources: Sequence[Collection[str]], *, lists: Collection[int]) -> list[dict[str, str]]:
    """For each source, the area that each of its labels means, spelt as the first source that has it.

    `lists` has the positions of the sources that are lists of areas, not records with typing errors.
    Lookalikes in one source stay apart: "Florida" and "La Florida", and 011 and 11 unless a list of
    areas knows only one of them. Names that differ by an accent or a hyphen stay apart where a list has both.
    """
    keyed = [{label: (*keys, label.casefold()) for label, keys in code_keys(labels).items()} for labels in sources]
    # "Lapaz" is "La Paz" without its space, so it has no article to leave out.
    short = {key[1]: key[0] for keys in keyed for key in keys.values() if key[0] != key[1] and key[1].isalpha()}
    keyed = [{label: (short.get(key[1], key[0]), *key[1:]) for label, key in keys.items()} for keys in keyed]
    strictness: dict[str, int] = defaultdict(int)
    settled: set[str] = set()
    for position, keys in enumerate(keyed):
        groups = defaultdict(list)
        for found in keys.values():
            groups[found[0]].append(found)
        # Vietnamese names often differ by a tone alone.
        lists_areas = position in lists or any(map(_VIETNAMESE.search, keys))
        for loose, members in groups.items():
            strict = {member[1] for member in members}
            if lists_areas and not loose.isdigit() and len({member[2] for member in members}) > len(strict):
                strictness[loose] = 2
            elif len(strict) > 1 and not (loose in settled and all(key.isdigit() for key in strict)):
                strictness[loose] = max(strictness[loose], 1)
            elif lists_areas:
                settled.add(loose)
    spelt: dict[tuple[str, str], str] = {}
    return [
        {label: spelt.setdefault((found[0], found[strictness[found[0]]]), label) for label, found in keys.items()}
        for keys in keyed
    ]


def relabel(labels: pd.Series, mapping: Mapping[str, str | None]) -> pd.Series:
    """Map a categorical series, which may merge categories. Labels that are not mentioned stay."""
    renamed = pd.Series([mapping.get(label, label) for label in labels.cat.categories], dtype="str")
    merged, categories = pd.factorize(renamed)
    return pd.Series(pd.Categorical.from_codes(np.append(merged, -1)[labels.cat.codes], categories), index=labels.index)
