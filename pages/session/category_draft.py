"""Editing a draft's categorical target, so that whatever names a category follows it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import Any

from sae_core.language import msg
from sae_core.modelling.design_matrix import sorted_levels
from sae_core.problems import InputError
from sae_core.study.spec.categories import share_of, total_of
from sae_core.tables.labels import category, plain_words
from sae_core.tables.table import Table

Values = dict[str, Any]

MOST_VALUES = 40
UNEMPLOYMENT_RATE = "unemployment_rate"
_KEYS_OF_A_KIND = (
    "poverty_line",
    "denominator",
    "deprivations",
    "deprivation_weights",
    "deprivation_cutoff",
    "indicators",
    "categories",
    "ratios",
)
_EMPLOYED = re.compile(r"employed|(ocupad|emplead)[oa]s?( as?)?")
_UNEMPLOYED = re.compile(r"unemployed|(desocupad|desemplead|parad)[oa]s?( as?)?")


def few_values(table: Table, column: str) -> list[str]:
    """List the column's values, unless they are too many to sort into categories."""
    actual_name = table.find(column)
    if actual_name is None or table.sample[actual_name].nunique() > 2 * MOST_VALUES:
        return []
    values = sorted_levels(table.categories(actual_name).dropna().drop_duplicates())
    return values if 2 <= len(values) <= MOST_VALUES else []


def one_per_value(table: Table, column: str) -> dict[str, list[str]]:
    """Make a category of each of the column's values.

    Named by the file's value labels. Codes keep their order; of words the commonest comes last, as the reference.
    """
    labels, categories = table.value_labels.get(table.column(column), {}), dict[str, list[str]]()
    values = few_values(table, column)
    if not table.is_numeric(column):
        values.sort(key=table.categories(column).value_counts().__getitem__)
    for value in values:
        categories.setdefault(labels.get(value, "").replace("@", "").strip() or value.replace("@", "_"), []).append(
            value
        )
    return categories


def set_kind(target: Values, table: Table, *, categorical: bool) -> None:
    """Make the target categorical or numeric, and drop the keys of the other kind."""
    for key in _KEYS_OF_A_KIND:
        target.pop(key, None)
    if categorical:
        target["categories"] = one_per_value(table, target["column"])


def follow_column(target: Values, table: Table) -> None:
    """Update the target's kind after its column changed. A few words can only be categories."""
    column = target.get("column", "")
    words = bool(few_values(table, column)) and not table.is_numeric(column)
    if words or target.get("categories"):
        set_kind(target, table, categorical=words)


def unused_name(stem: str, taken: Iterable[str]) -> str:
    """Number `stem` so that it is not among the names taken."""
    return next(name for number in count(1) if (name := f"{stem} {number}") not in taken)


class CategoryDraft:
    """Edits a target's categories and ratios, and the estimators' options that name them."""

    def __init__(self, target: Values, estimators: Sequence[Values] = ()) -> None:
        self.target, self.estimators = target, estimators

    @property
    def categories(self) -> dict[str, list[str]]:
        """Each category's codes as text. A study file may give a plain list, and write its codes as numbers."""
        given = self.target["categories"]
        named = given if isinstance(given, dict) else {str(code): [code] for code in given}
        return {name: [category(code) or "" for code in codes] for name, codes in named.items()}

    @property
    def ratios(self) -> dict[str, Values]:
        return self.target.get("ratios", {})

    def assign(self, name: str, values: Sequence[str]) -> None:
        """Give the category these values.

        The values leave their other categories. One that is left with none goes, unless it is the last.
        """
        assigned = {own: [code for code in codes if code not in values] for own, codes in self.categories.items()}
        assigned[name] = list(values)
        if kept := {own: codes for own, codes in assigned.items() if codes}:
            self.target["categories"] = kept
            for gone in assigned.keys() - kept.keys():
                self._follow_category(gone, None)

    def rename(self, old: str, new: str) -> None:
        """Rename a category. Taking another category's name merges the two."""
        _require_name(new)
        categories = self.categories
        if new in categories:
            self.assign(new, list(dict.fromkeys(categories[new] + categories[old])))
        else:
            self.target["categories"] = _rekeyed(categories, {old: new})
            self._follow_category(old, new)

    def unemployment_rate(self) -> Values | None:
        """Propose the unemployment rate's parts, where the names tell them and no ratio has them yet."""
        employed, unemployed = (
            [name for name in self.categories if pattern.fullmatch(plain_words(name))]
            for pattern in (_EMPLOYED, _UNEMPLOYED)
        )
        defined = UNEMPLOYMENT_RATE in self.ratios or any(
            (set(each["of"]), set(each["among"])) == ({*unemployed}, {*employed, *unemployed})
            for each in self.ratios.values()
        )
        return {"of": unemployed, "among": employed + unemployed} if employed and unemployed and not defined else None

    def add_ratio(self, name: str, parts: Values) -> None:
        self.target.setdefault("ratios", {})[name] = parts

    def rename_ratio(self, old: str, new: str | None) -> None:
        """Rename a ratio, or remove it if `new` is None."""
        if new is not None and new != old:
            _require_name(new)
            if new in self.ratios:
                raise InputError(msg("“{name}” is the name of another indicator. Give the ratio a new one.", name=new))
        self.target["ratios"] = _rekeyed(self.ratios, {old: new})
        self._follow_indicators({old: new})

    def _follow_category(self, old: str, new: str | None) -> None:
        for ratio in self.ratios.values():
            ratio.update({part: _renamed(names, {old: new}) for part, names in ratio.items()})
        for options in self.estimators:
            if options.get("reference") == old:
                del options["reference"]
                if new:
                    options["reference"] = new
        self._follow_indicators({kind(old).name: new and kind(new).name for kind in (share_of, total_of)})

    def _follow_indicators(self, names: Mapping[str, str | None]) -> None:
        if chosen := _renamed(self.target.pop("indicators", []), names):
            self.target["indicators"] = chosen
        for options in self.estimators:
            options.update({key: _rekeyed(own, names) for key, own in options.items() if isinstance(own, dict)})
            if "components" in options:
                options["components"] = _renamed(options["components"], names)


def _require_name(name: str) -> None:
    if not name.strip() or "@" in name:
        raise InputError(msg("“{name}” cannot name a category or a ratio. Use some text without @.", name=name))


def _renamed(names: Iterable[str], changes: Mapping[str, str | None]) -> list[str]:
    return [new for name in names if (new := changes.get(name, name))]


def _rekeyed(values: Values, changes: Mapping[str, str | None]) -> Values:
    return {new: value for name, value in values.items() if (new := changes.get(name, name))}
