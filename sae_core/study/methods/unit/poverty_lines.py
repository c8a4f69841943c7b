"""Giving each census unit its poverty line."""

from dataclasses import dataclass
from itertools import chain, combinations

import numpy as np
import pandas as pd

from sae_core.language import msg
from sae_core.problems import Notice
from sae_core.study.inputs.census import CensusData
from sae_core.study.inputs.covariates import shared_columns
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.survey import SurveyData
from sae_core.tables.census import Expression
from sae_core.tables.labels import category

# Each distinct line multiplies the census cells.
_MOST_LINES = 64
_MOST_CLASS_COLUMNS = 8


@dataclass(frozen=True)
class CensusLine:
    """A census unit's poverty line. With `relative`, the model is of income over the line, and the line is 1."""

    value: Expression | float
    relative: bool = False
    notices: tuple[Notice, ...] = ()


def census_line(data: StudyData, survey: SurveyData, census: CensusData, label: str | None) -> CensusLine:
    """Find the line in the census, or carry the survey's over to it, or else model income relative to it."""
    own_lines = survey.line_named(label)
    if own_lines is None or not any(each.needs_line and each.line == label for each in data.indicators):
        return CensusLine(1.0)
    lines = pd.Series(own_lines[survey.in_scope])
    column = data.spec.target.line_named(label) if data.spec.target else None
    if isinstance(column, str) and census.census.has(column) and len(census.categories(column)) <= _MOST_LINES:
        own = census.census.number(column)
        return CensusLine(Expression(f"CASE WHEN {own.sql} > 0 THEN {own.sql} END", own.joins))
    if lines.nunique() == 1:
        return CensusLine(float(lines[0]))
    if lines.nunique() <= _MOST_LINES and (carried := _carried_over(data, survey, census, lines)):
        return carried
    text = msg(
        "The poverty line varies in a way that the census cannot follow, so income divided by the line is modelled."
    )
    return CensusLine(1.0, relative=True, notices=(Notice("relative_income", text, "info"),))


def _carried_over(data: StudyData, survey: SurveyData, census: CensusData, lines: pd.Series) -> CensusLine | None:
    """Carry the line over through one or two shared columns, or the area, within whose classes it is constant."""
    table, area = survey.table.table, census.spec.area_title
    few = [column for column in shared_columns(data) if table.sample[column].nunique() <= _MOST_LINES]
    classes = {column: table.categories(column)[survey.in_scope].array for column in few}
    classes[area] = survey.area[survey.in_scope].array
    narrow = sorted(classes, key=lambda column: len(classes[column].categories))
    pairs = combinations(dict.fromkeys([*narrow[:_MOST_CLASS_COLUMNS], area]), 2)
    for columns in chain(([column] for column in narrow), map(list, pairs)):
        grouped = lines.groupby([classes[column] for column in columns], observed=True)
        lowest = grouped.min()
        if not np.array_equal(lowest, grouped.max()):
            continue
        others = [column for column in columns if column != area]
        tally = census.by_area(others)
        names = ["k0" if column == area else f"k{others.index(column) + 1}" for column in columns]
        tally = tally.drop_duplicates(names)
        labels = [tally["area"] if name == "k0" else tally[name].map(category) for name in names]
        known = {key if isinstance(key, tuple) else (key,): value for key, value in lowest.items()}
        found = [known.get(key) for key in zip(*labels, strict=True)]
        if None not in found:
            keys = [
                census.area_position(census.people.index) if column == area else census.census.text(column)
                for column in columns
            ]
            value = census.census.source.lookup(keys, tally[names].assign(line=found))
            text = msg("The poverty lines are carried over to the census through {columns}.", columns=columns)
            return CensusLine(value, notices=(Notice("line_carried_over", text, "info"),))
    return None
