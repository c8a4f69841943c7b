"""The columns on which a census seems out of date."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from sae_core.study.inputs.comparability import compare_covariates
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.leaks import stands_in_for_target
from sae_core.study.inputs.updating.margins import MOST_MARGINS, UNMATCHED_SHARE
from sae_core.study.inputs.updating.wording import LARGEST_DRIFT
from sae_core.study.inputs.variables.matches import Match, shared_matches
from sae_core.survey.indicators import Indicator

_SMALLEST_DRIFT = 0.05  # in standard deviations
_MOST_LACKING = 0.1
_MOST_COLUMNS = 8


class Drift(NamedTuple):
    """The columns to update, and those among them that differ beyond doubt."""

    columns: list[str]
    differing: list[str]


_FOUND: WeakKeyDictionary[StudyData, Drift] = WeakKeyDictionary()  # the adviser asks for each indicator and group


def drift(data: StudyData) -> Drift:
    """Find the shared columns that have the same codes in both files, and shares or means that years could explain."""
    if data not in _FOUND:
        _FOUND[data] = _drift(data)
    return _FOUND[data]


def _drift(data: StudyData) -> Drift:
    if not (data.survey and data.census) or data.census.spec.excludes_sample:
        return Drift([], [])
    updated, found = set(map(str.casefold, data.census.spec.update)), []
    for match in shared_matches(data):
        if match.name.casefold() in updated or not _is_coded_alike(match):
            continue
        compared = compare_covariates(data, *(([], [match.name]) if match.is_factor else ([match.name], [])))
        size = compared["difference"].abs().max()
        if _SMALLEST_DRIFT < size <= LARGEST_DRIFT and not stands_in_for_target(
            data, match.name, is_factor=match.is_factor
        ):
            found.append((size, match.name, len(compared), bool(compared["differs"].any())))
    chosen, room = Drift([], []), MOST_MARGINS
    for _size, column, margins, differs in sorted(found, reverse=True)[:_MOST_COLUMNS]:
        if margins <= room:
            room -= margins
            chosen.columns.append(column)
            chosen.differing.extend([column] if differs else [])
    return chosen


def expected_shift(data: StudyData, compared: pd.DataFrame, indicator: Indicator) -> float:
    """Say roughly how updating would move a model's national figure, by a regression on the `compared` covariates."""
    survey, terms = data.survey, compared.dropna(subset=["survey", "census"])
    assert survey
    columns = [
        survey.table.factor(row.column) == row.category if row.category else survey.table.numbers(row.column)
        for row in terms.itertuples()
    ]
    table = np.column_stack([np.ones(len(survey.in_scope)), *columns, survey.values(indicator)])
    table = table * np.sqrt(survey.design.weights)[:, None]
    table = table[np.isfinite(table).all(axis=1)]
    slopes = np.linalg.lstsq(table[:, :-1], table[:, -1], rcond=1e-10)[0][1:]
    return float(slopes @ (terms["survey"] - terms["census"]))


def _is_coded_alike(match: Match) -> bool:
    survey, census = match.survey, match.census
    if match.state == "proposed" or match.lacking > _MOST_LACKING:
        return False
    if survey.is_finer_than(census) or census.is_finer_than(survey):
        return False
    pairs = ((survey.answers, census.answers), (census.answers, survey.answers))
    return not match.is_factor or all(
        own.drop(other.index, errors="ignore").sum() <= UNMATCHED_SHARE * own.sum() for own, other in pairs
    )
