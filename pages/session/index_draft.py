"""Editing a draft's multidimensional poverty index, so that its keys stay in step."""

from typing import Any

import numpy as np

from pages.session.category_draft import few_values
from sae_core.tables.table import Table

Values = dict[str, Any]

_USUAL_CUTOFF = 0.33  # the global index's third
_MOST_VALUES = 4  # 0, 1 and codes for no answer


def has_index(target: Values) -> bool:
    return "deprivation_cutoff" in target


def set_index(target: Values, *, on: bool) -> None:
    """Add the index or remove it. The indicators return to the default of the new kind of target."""
    for key in ("indicators", "denominator", "deprivations", "deprivation_weights", "deprivation_cutoff"):
        target.pop(key, None)
    if on:
        target["deprivation_cutoff"] = _USUAL_CUTOFF


def possible_deprivations(table: Table) -> list[str]:
    """List the columns of a few numbers that include 1, or 0 alone."""
    few = (column for column in table.columns if 0 < table.sample[column].nunique() <= _MOST_VALUES)
    numeric = {column: table.sample[column].dropna().unique() for column in few if table.is_numeric(column)}
    return [column for column, values in numeric.items() if {"0", "1"} & {str(v).removesuffix(".0") for v in values}]


def stray_values(table: Table, column: str) -> list[str]:
    """List a deprivation's values other than 0 and 1, unless they are many or are already read as missing."""
    if not (few_values(table, column) and table.is_numeric(column)):
        return []
    values = table.numbers(column).values
    return [f"{value:.15g}" for value in np.setdiff1d(values[np.isfinite(values)], (0, 1))]


def weights_of(target: Values) -> dict[str, float]:
    """Each chosen deprivation's weight. One that has none yet takes the others' mean."""
    columns, given = target.get("deprivations", []), target.get("deprivation_weights", {})
    known = given if isinstance(given, dict) else dict(zip(columns, given, strict=False))
    usual = sum(known.values()) / len(known) if known else 1.0
    return {column: float(known.get(column, usual)) for column in columns}


def set_weight(target: Values, column: str | None = None, weight: float = 1.0) -> None:
    """Store the chosen deprivations' weights by column, with one of them changed. Weights of 1 need no key."""
    weights = weights_of(target) | ({column: weight} if column else {})
    target["deprivation_weights"] = weights
    if set(weights.values()) <= {1.0}:
        del target["deprivation_weights"]
