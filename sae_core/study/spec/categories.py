"""A categorical target: its keys in a study, its indicators, and each row's category."""

from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import Field

from sae_core.arrays import Flags, Floats
from sae_core.language import Message, msg
from sae_core.problems import InputError, suggestion
from sae_core.study.spec.base import Section
from sae_core.survey.indicators import INDICATORS, Indicator
from sae_core.tables.steps import Code, rows_among
from sae_core.tables.table import Table

MOST_CATEGORIES = 8
SHARE, TOTAL = "share", "total"
# The labour force's usual names are translated. Any other is the user's own text.
_TITLES = {
    "employed": msg("Employed"),
    "unemployed": msg("Unemployed"),
    "inactive": msg("Inactive"),
    "neet": msg("Not in work or education"),
    "unemployment_rate": msg("Unemployment rate"),
}


class Ratio(Section):
    """The people in the categories `of`, divided by those in the categories `among`."""

    of: list[str] = Field(min_length=1)
    among: list[str] = Field(min_length=1)


def category_title(name: str) -> Message:
    """The title that users see for a category or a ratio."""
    return _TITLES.get(name) or Message("{name}", {"name": name})


def share_of(category: str) -> Indicator:
    """The indicator of a category's share of the population."""
    title = msg("{category} (share)", category=category_title(category))
    return Indicator(name=f"{SHARE}_{category}", title=title, categories=(category,), is_fraction=True, is_rate=True)


def total_of(category: str) -> Indicator:
    """The indicator of the number of people in a category."""
    title = msg("{category} (number)", category=category_title(category))
    return Indicator(
        name=f"{TOTAL}_{category}", title=title, categories=(category,), is_total=True, never_negative=True
    )


def category_indicators(
    categories: Sequence[str], ratios: Mapping[str, Ratio], wanted: Sequence[str] | None = None
) -> list[Indicator]:
    """List the indicators of a categorical target.

    The ratios, then the shares and totals that are wanted: by their own name, or all of a kind.
    """
    _check_names(categories, ratios)
    kinds = {SHARE: list(map(share_of, categories)), TOTAL: list(map(total_of, categories))}
    offered = {**kinds, **{each.name: [each] for kind in kinds.values() for each in kind}}
    indicators = {}
    for name, ratio in ratios.items():
        if name in offered or name in INDICATORS:
            raise InputError(msg("“{name}” is the name of another indicator. Give the ratio a new one.", name=name))
        offered[name] = []
        indicators[name] = Indicator(
            name=name,
            title=category_title(name),
            categories=tuple(dict.fromkeys(ratio.of)),
            among=tuple(dict.fromkeys(ratio.among)),
            basis="ratio",
            is_fraction=set(ratio.of) <= set(ratio.among),
            is_rate=set(ratio.of) <= set(ratio.among),
            never_negative=True,
        )
    for name in wanted or kinds:
        if name not in offered:
            remedy = suggestion(name, offered)
            raise InputError(msg("A target with categories has no “{name}”. {remedy}", name=name, remedy=remedy))
        indicators |= {each.name: each for each in offered[name]}
    return list(indicators.values())


def _check_names(categories: Sequence[str], ratios: Mapping[str, Ratio]) -> None:
    if not 2 <= len(categories) <= MOST_CATEGORIES:
        raise InputError(
            msg(
                "The target needs from 2 to {most} categories, and has {count}. Add or merge some.",
                most=MOST_CATEGORIES,
                count=len(categories),
            )
        )
    if invalid := [name for name in (*categories, *ratios) if not name.strip() or "@" in name]:
        raise InputError(msg("“{name}” cannot name a category or a ratio. Use some text without @.", name=invalid[0]))
    for name, ratio in ratios.items():
        if unknown := [part for part in (*ratio.of, *ratio.among) if part not in categories]:
            text = msg(
                "The ratio “{name}” names “{category}”, which is no category. {remedy}",
                name=name,
                category=unknown[0],
                remedy=suggestion(unknown[0], categories),
            )
            raise InputError(text)
        if set(ratio.of) == set(ratio.among):
            raise InputError(msg("The ratio “{name}” is always 1. Change one of its two parts.", name=name))


def category_rows(
    table: Table, column: str, categories: Mapping[str, Sequence[Code]], rows: Flags
) -> dict[str, Floats]:
    """For each category, 1 in its rows and 0 in the others. Every one of `rows` must be in exactly one."""
    members = {name: rows_among(table, column, codes)[0] for name, codes in categories.items()}
    count, written = np.sum(list(members.values()), axis=0), table.spellings(column)
    strays, twice = rows & (count == 0), rows & (count > 1)
    problem = msg(
        "these values are in no category: {values}. Add them to one, mark them as missing, or filter those rows out.",
        values=list(written[strays].unique()),
    )
    table.refuse(column, strays, problem)
    problem = msg(
        "these values are in two categories: {values}. Keep each in one.", values=list(written[twice].unique())
    )
    table.refuse(column, twice, problem)
    if empty := [name for name, in_category in members.items() if not in_category[rows].any()]:
        text = msg(
            "{place}: no row is in the category “{name}”. Check its values, or merge it with another.",
            place=table.place(column),
            name=empty[0],
        )
        raise InputError(text)
    return {name: in_category.astype(float) for name, in_category in members.items()}
