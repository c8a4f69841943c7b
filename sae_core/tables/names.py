"""Areas that go by name: one form for each name, and the way from a name to its code."""

import difflib
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache

from sae_core.tables.labels import plain_words

# Between a region and a name, in a label made from two columns.
REGION_MARK = " › "

_ARTICLES = frozenset("a o as os el la los las l els les es sa ses illes the".split())  # noqa: SIM905
_RUN_TOGETHER = re.compile(r"(?<=[a-z])(?=[A-Z][a-z])")
_KINDS_OF_AREA = re.compile(
    r"\b(county|parish|borough|city|district|distrito|municipality|municipio|comuna|canton|province|provincia|"
    r"department|departamento|state|estado|region|kabupaten|kab)\b( (of|del?)\b)?"
)
_TRAILING_ARTICLE = re.compile(r"(.*?)\s*(?:,\s*([^\W\d]+'?)|\(([^\W\d]+'?)\))")


@lru_cache(maxsize=50_000)
def name_keys(name: str) -> tuple[str, str]:
    """Without the article and with it. Both are the same for "A Coruña", "Coruña, A" and "CORUNA (A)"."""
    if REGION_MARK in name:
        loose, strict = zip(*map(name_keys, name.split(REGION_MARK)), strict=True)
        return REGION_MARK.join(loose), REGION_MARK.join(strict)
    found = _TRAILING_ARTICLE.fullmatch(name)
    if found and plain_words(found[2] or found[3]) in _ARTICLES:
        name = f"{found[2] or found[3]} {found[1]}"
    words = plain_words(_RUN_TOGETHER.sub(" ", name)).split() or [name]
    if name.isdigit():
        words = [name.lstrip("0")]
    return "".join(words[1:] if len(words) > 1 and words[0] in _ARTICLES else words), "".join(words)


@lru_cache(maxsize=50_000)
def bare_name(name: str) -> str:
    """What two lists' names of one area share: "01 Autauga County, Alabama" gives "autauga"."""
    name = re.sub(r"^\d+\W+(?=\D)", "", name.rpartition(REGION_MARK)[2])
    first, _, last = name.rpartition(",")
    if first and plain_words(last) not in _ARTICLES:
        name = first
    words = plain_words(name)
    shorter = _KINDS_OF_AREA.sub("", words).strip()
    return name_keys(shorter if shorter and shorter != words else name)[0]


def are_alike(first: str, second: str) -> bool:
    """Whether two bare names could be spellings of one."""
    return is_part_of_other(first, second) or difflib.SequenceMatcher(None, first, second).ratio() >= 0.75


def is_part_of_other(first: str, second: str) -> bool:
    """Whether one bare name is the other, or a short form of it."""
    return first == second or (min(len(first), len(second)) >= 4 and (first in second or second in first))


class Directory:
    """The areas of one list, by name. A name in two languages, "Alacant/Alicante", goes by either."""

    def __init__(self, areas: Iterable[tuple[str, str, str | None]]) -> None:
        """Each area's code, name and region."""
        self._areas: dict[tuple[int, str], dict[str, set[str]]] = defaultdict(dict)
        for code, name, region in areas:
            regions = {name_keys(form)[0] for form in _forms(region)} if isinstance(region, str) else set()
            for form in _forms(name):
                for level, key in enumerate((*name_keys(form), form.casefold())):
                    self._areas[level, key][code] = regions

    def codes(self, label: str) -> list[str]:
        """The areas that the label could mean: none, one, or several that share the name."""
        region, _, name = label.rpartition(REGION_MARK)
        for form in _forms(name):
            loose, strict = name_keys(form)
            found = self._areas.get((1, strict)) or self._areas.get((0, loose), {})
            if len(found) > 1 and region:
                found = {code: regions for code, regions in found.items() if _lies_in(code, regions, region)} or found
            # Peña and Pena are two names where the list has both.
            exact = [code for code in self._areas.get((2, form.casefold()), {}) if code in found]
            if found:
                return exact or list(found)
        return []


def _forms(name: str) -> list[str]:
    return list(dict.fromkeys([name, *(part.strip() for part in name.split("/") if part.strip())]))


def _lies_in(code: str, regions: set[str], region: str) -> bool:
    """The region is given by its name, or by the digits that its areas' codes start with."""
    given = [name_keys(form)[0] for form in _forms(region)]
    return bool(regions.intersection(given)) or (region.isdigit() and code.startswith(region.zfill(2)))


def near_misses(labels: Iterable[str], candidates: Mapping[str, str]) -> dict[str, str]:
    """For each name, the candidate with the most similar one. `candidates` maps codes to names."""
    by_key = {name_keys(form)[0]: code for code, name in candidates.items() for form in _forms(name)}
    found = {}
    for label in labels:
        key = name_keys(label.rpartition(REGION_MARK)[2])[0]
        longer = [other for other in by_key if min(len(key), len(other)) >= 5 and (key in other or other in key)]
        close = difflib.get_close_matches(key, by_key, n=1, cutoff=0.78) or (longer if len(longer) == 1 else [])
        if close and not key.isdigit():
            found[label] = by_key[close[0]]
    return found
