"""A study's periods: their order, and what is said of several at once."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import permutations

from sae_core.language import Message, msg
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.prepared import PreparedTable
from sae_core.tables import limits
from sae_core.tables.labels import category
from sae_core.tables.steps import Code

_MOST_PERIODS = 60
_YEAR = re.compile(r"(19|20)\d\d")


def period_labels(table: PreparedTable, column: str, order: Sequence[Code]) -> list[str]:
    """List the periods in the given order; else by year, and then by the other numbers in each label."""
    labels = table.table.categories(column)
    problem = msg("the row has no period. Fill it in, or filter those rows out.")
    table.table.refuse(column, table.kept & table.labels.notna().to_numpy() & labels.isna().to_numpy(), problem)
    present, place = [str(label) for label in labels[table.kept].dropna().unique()], table.table.place(column)
    limits.require_within(len(present), _MOST_PERIODS, place, msg("periods"))
    listed = [table.table.shown_for(column, code) or code for code in (str(category(label)) for label in order)]
    chronological = _in_time(present)
    if unplaced := [label for label in present if label not in listed] if listed or not chronological else []:
        text = msg(
            "{place}: the place in time of these periods is not known: {periods}. Give the order of all periods "
            "(period_order in a study file), or write them as in 2022-03.",
            place=place,
            periods=unplaced,
        )
        raise InputError(text)
    return sorted(present, key=listed.index) if listed else chronological


def _in_time(labels: list[str]) -> list[str]:
    """Empty where the labels do not tell their order, as with the names of months, or 3T21 and 1T22."""
    numbers = {label: re.findall(r"\d+", label) for label in labels}
    if len({re.sub(r"\d+", "#", label) for label in labels}) > 1:
        return []
    columns = list(zip(*numbers.values(), strict=True))
    years = [k for k, column in enumerate(columns) if all(map(_YEAR.fullmatch, column))]
    others = [k for k, column in enumerate(columns) if k not in years and len(set(column)) > 1]
    # After a year the rest runs from large to small. Before it, a number above 12 cannot be a month.
    readings = [others] if years[:1] == [0] else list(map(list, permutations(others[:4])))
    if years and years[0] and len(others) == 2:
        readings = [each for each in readings if max(map(int, columns[each[0]])) <= 12]
    keys = [
        {label: tuple(int(parts[k]) for k in years + reading) for label, parts in numbers.items()}
        for reading in readings
    ]
    orders = {tuple(sorted(labels, key=key.__getitem__)) for key in keys if len(set(key.values())) == len(labels)}
    return list(orders.pop()) if len(orders) == 1 else []


def period_times(labels: Sequence[str]) -> tuple[int, ...]:
    """Place each period on a time axis of whole steps.

    Years keep their gaps, in steps of the largest unit that fits them. Other periods are one step apart.
    """
    if len(labels) < 2 or not all(_YEAR.fullmatch(label) for label in labels):
        return tuple(range(len(labels)))
    since = [int(label) - int(labels[0]) for label in labels]
    return tuple(years // math.gcd(*since) for years in since)


def over_periods(notices: Iterable[tuple[str | None, Notice]], periods: int) -> list[Notice]:
    """Each notice once, after the periods that it concerns unless those are all."""
    gathered: dict[str, tuple[Notice, dict[str, None]]] = {}
    for period, notice in notices:
        concerned = gathered.setdefault(str(notice), (notice, {}))[1]
        if period is not None:
            concerned[period] = None
    return [
        notice.within(Message("{periods}", {"periods": list(concerned)})) if 0 < len(concerned) < periods else notice
        for notice, concerned in gathered.values()
    ]
