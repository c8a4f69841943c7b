"""Giving each census unit its poverty line."""

from dataclasses import dataclass, replace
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
# How far the survey's lines may lie from the census's: each one by rounding, and on average, as monthly lines do.
_ROUNDING, _DRIFT = 1e-3, 5e-3


@dataclass(frozen=True)
class CensusLine:
    """A census unit's poverty line. With `relative`, the model is of income over the line, and the line is 1."""

    value: Expression | float
    relative: bool = False
    notices: tuple[Notice, ...] = ()


def census_line(data: StudyData, survey: SurveyData, census: CensusData, label: str | None) -> CensusLine:
    """Find the line in the census, or carry the survey's over to it, or else model income relative to it.

    Incomes are in the prices of the survey's period, so a census's line serves only where it agrees with the survey's.
    """
    own_lines = survey.line_named(label)
    if own_lines is None or not any(each.needs_line and each.line == label for each in data.indicators):
        return CensusLine(1.0)
    lines = pd.Series(own_lines[survey.in_scope])
    column = data.spec.target.line_named(label) if data.spec.target else None
    if not (isinstance(column, str) and census.census.has(column) and len(census.categories(column)) <= _MOST_LINES):
        return _from_survey(data, survey, census, lines)
    number = census.census.number(column)
    own = Expression(f"CASE WHEN {number.sql} > 0 THEN {number.sql} END", number.joins)
    pairs = _line_pairs(survey, census, own, lines)
    nearest = pairs.loc[pairs["gap"].abs().groupby(pairs["row"]).idxmin(), "gap"]
    if not (nearest.abs() > _ROUNDING).any():
        return CensusLine(own)
    if (factor := _common_factor(pairs)) is not None:
        found = CensusLine(Expression(f"({own.sql}) * {factor:.17e}", own.joins))
    else:
        found = _from_survey(data, survey, census, lines)
        if found.relative and abs(nearest.mean()) <= _DRIFT:
            return CensusLine(own)
    text = msg(
        "The poverty lines in the census's “{column}” differ from the survey's. The survey's are used, since they are "
        "in the prices of its incomes.",
        column=column,
    )
    return replace(found, notices=(Notice("census_line_differs", text, "info"), *found.notices))


def _line_pairs(survey: SurveyData, census: CensusData, own: Expression, lines: pd.Series) -> pd.DataFrame:
    """Pair each distinct line of a sampled area (`row`) with each of its census lines. `gap` is their log ratio."""
    codes = census.people.index
    tally = census.census.tally([census.area_position(codes), own]).dropna(subset=["k0", "k1"])
    theirs = pd.DataFrame({"area": codes[tally["k0"].to_numpy(int)], "census": tally["k1"].to_numpy(float)})
    ours = pd.DataFrame({"area": survey.area[survey.in_scope].astype("str").array, "survey": lines}).drop_duplicates()
    pairs = ours.reset_index(names="row").merge(theirs, on="area")
    return pairs.assign(gap=np.log(pairs["survey"] / pairs["census"]))


def _common_factor(pairs: pd.DataFrame) -> float | None:
    """The factor that turns the census's lines into all of the survey's, as inflation does, if just one does."""
    first = pairs["gap"][pairs["row"] == pairs["row"].iloc[0]]
    fitting = [gap for gap in first if ((pairs["gap"] - gap).abs() <= _ROUNDING).groupby(pairs["row"]).any().all()]
    return float(np.exp(fitting[0])) if len(fitting) == 1 else None


def _from_survey(data: StudyData, survey: SurveyData, census: CensusData, lines: pd.Series) -> CensusLine:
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
