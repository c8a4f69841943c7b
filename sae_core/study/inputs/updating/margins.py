"""The columns by which a census is raked, as the census's cells and the survey's rows have them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.arrays import Flags, Floats, Integers
from sae_core.language import msg
from sae_core.modelling.design_matrix import sorted_levels
from sae_core.problems import InputError
from sae_core.study.inputs.census import CensusData
from sae_core.study.inputs.covariates import FEW_CATEGORIES
from sae_core.study.inputs.survey import SurveyData
from sae_core.study.inputs.variables.shares import is_number_against_classes
from sae_core.tables import limits
from sae_core.tables.census import Expression
from sae_core.tables.labels import category

MOST_MARGINS = 80
UNMATCHED_SHARE = 0.02  # of a file's people, in categories that the other lacks
_CLASS_LIMITS = (0.2, 0.4, 0.6, 0.8)
_ROUNDING = 1e-10


@dataclass(frozen=True, kw_only=True, eq=False)
class Margin:
    """One column. Its values are a number, or else positions among `categories`; NaN where there is none."""

    column: str
    categories: list[str]  # empty for a number
    of_cells: Floats
    of_rows: Floats

    def spread(self, values: Floats) -> Floats:
        """Return a column for the number or for each category, with 0 where there is no value."""
        if self.categories:
            return (values[:, None] == np.arange(len(self.categories))).astype(float)
        return np.nan_to_num(values)[:, None]

    def means(self, values: Floats, weights: Floats) -> Floats:
        """Return the mean, or the categories' shares, among those who have a value."""
        known = weights[np.isfinite(values)].sum()
        return weights @ self.spread(values) / (known or np.nan)

    def distances(self, cells: Flags, rows: Flags, weights: Floats) -> tuple[Floats, Floats]:
        """Return how far these cells and these rows lie from the rows' weighted margin.

        Those with no value, or in a category that only one of the two has here, lie at 0 and so are not steered.
        """
        counted, sampled = self.of_cells[cells], self.of_rows[rows]
        if self.categories:
            both = np.intersect1d(counted, sampled)
            counted, sampled = (np.where(np.isin(each, both), each, np.nan) for each in (counted, sampled))
        wanted = self.means(sampled, weights[rows])

        def apart(values: Floats) -> Floats:
            # A lone category's share misses 1 by rounding, and raking would empty it to close that gap.
            spread = self.spread(values)
            differs = np.isfinite(values)[:, None] & ~np.isclose(spread, wanted, rtol=_ROUNDING, atol=0)
            return np.nan_to_num((spread - wanted) * differs)

        return apart(counted), apart(sampled)


@dataclass(frozen=True, kw_only=True, eq=False)
class Cells:
    """The census's people by area and by every column's category or class, in the order of the areas."""

    keys: list[Expression]
    values: pd.DataFrame  # of the keys
    area: Integers  # among the census's areas
    people: Floats
    margins: list[Margin]


def is_number(survey: SurveyData, census: CensusData, column: str) -> bool:
    """Whether a column of both files is an amount in both, and not a few codes."""
    tables = (survey.table.table, census.census.sample)
    many = any(table.frame[table.column(column)].nunique() > FEW_CATEGORIES for table in tables)
    return many and all(table.is_numeric(column) for table in tables)


def tabulate(census: CensusData, survey: SurveyData, rows: Flags) -> Cells:
    """Tally the census by the columns under `update`, and check that the survey's `rows` record them alike."""
    file, columns = census.census, census.spec.update
    for column in columns:
        survey.table.table.column(column), file.sample.column(column)  # each names a column that it lacks
    numbers = {
        column: np.where(rows, survey.table.numbers(column), np.nan)
        for column in columns
        if is_number(survey, census, column)
    }
    keys = [census.area_position(census.people.index)]
    keys += [_classes(file.number(each), numbers[each]) if each in numbers else file.text(each) for each in columns]
    names = [f"k{position}" for position in range(len(keys))]
    tally = file.tally(keys)
    tally = tally[tally["k0"].notna() & (tally["people"] > 0)]
    if numbers:
        tally = tally.merge(file.sums(keys, list(numbers)), on=names, how="left")
    people, margins = tally["people"].to_numpy(float), []
    for name, column in zip(names[1:], columns, strict=True):
        if column in numbers:
            if is_number_against_classes(survey, census, column):
                raise _unlike(census, column, msg("one file has a number, and the other has classes"))
            sums = tally[[f"{each}{list(numbers).index(column)}" for each in ("total", "people")]].astype(float)
            means = (sums.iloc[:, 0] / sums.iloc[:, 1]).to_numpy()
            margin = Margin(column=column, categories=[], of_cells=means, of_rows=numbers[column])
        else:
            counted = tally[name].map({text: category(text) for text in tally[name].unique()})
            margin = _of_categories(column, counted, survey.table.factor(column).astype("str").where(rows))
        _require_alike(census, margin, people, survey.design.weights)
        margins.append(margin)
    count = sum(len(margin.categories) or 1 for margin in margins)
    limits.require_within(count, MOST_MARGINS, file.name, msg("categories"))
    values = tally[names].astype({"k0": int}).reset_index(drop=True)
    return Cells(keys=keys, values=values, area=values["k0"].to_numpy(), people=people, margins=margins)


def _classes(number: Expression, sampled: Floats) -> Expression:
    """Cut a number at the survey's fifths, so that a large census has few cells."""
    known = sampled[np.isfinite(sampled)]
    lower = known[known < known.max(initial=-np.inf)]
    cuts = np.unique(np.quantile(known, _CLASS_LIMITS, method="lower").clip(max=lower.max())) if len(lower) else [0.0]
    cases = " ".join(f"WHEN {number.sql} <= {cut:.17e} THEN {k}" for k, cut in enumerate(cuts))
    return Expression(f"CASE WHEN {number.sql} IS NULL THEN -1 {cases} ELSE {len(cuts)} END", number.joins)


def _of_categories(column: str, counted: pd.Series, sampled: pd.Series) -> Margin:
    categories = sorted_levels(pd.Series([*counted.dropna().unique(), *sampled.dropna().unique()], dtype="str"))
    positions = {label: float(position) for position, label in enumerate(categories)}
    of_cells, of_rows = (each.map(positions).to_numpy(float, na_value=np.nan) for each in (counted, sampled))
    return Margin(column=column, categories=categories, of_cells=of_cells, of_rows=of_rows)


def _require_alike(census: CensusData, margin: Margin, people: Floats, weights: Floats) -> None:
    if np.isnan(margin.of_cells).all() or np.isnan(margin.of_rows).all():
        raise _unlike(census, margin.column, msg("it is empty in one file"))
    if not margin.categories:
        return
    limits.require_within(
        len(margin.categories), MOST_MARGINS, census.census.sample.place(margin.column), msg("categories")
    )
    shares = np.array([margin.means(margin.of_cells, people), margin.means(margin.of_rows, weights)])
    alone: Sequence[int] = np.flatnonzero((shares == 0).any(axis=0)).tolist()
    if shares[:, alone].sum(axis=1).max() > UNMATCHED_SHARE:
        cause = msg("only one file has {categories}", categories=[margin.categories[each] for each in alone])
        raise _unlike(census, margin.column, cause)


def _unlike(census: CensusData, column: str, cause: object) -> InputError:
    return InputError(
        msg(
            "{place} cannot be brought up to date from the survey: {cause}. Give both files the same codes, or "
            "update the census without this column.",
            place=census.census.sample.place(column),
            cause=cause,
        )
    )
