"""A file of people, modelled by household."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sae_core.arrays import Flags, Floats, Integers
from sae_core.language import msg
from sae_core.modelling.design_matrix import Term
from sae_core.problems import InputError
from sae_core.study.inputs.census import CensusData
from sae_core.study.inputs.survey import SurveyData
from sae_core.unit_level.reduction import CensusCells

# Beyond these, the census's households are too large beside the survey's to be single ones.
_TIMES_THE_MEAN_SIZE = 1.5
_SHARE_ABOVE_THE_LARGEST = 0.1


def households(survey: SurveyData, rows: Flags) -> Integers:
    """Number the model's units in those rows: the declared households, or else the rows themselves."""
    column, table = survey.spec.household, survey.table.table
    if column is None:
        return np.arange(rows.sum())
    table.refuse(column, rows & table.spellings(column).isna().to_numpy(), msg("the household is missing. Fill it in."))
    return pd.factorize(survey.households[rows])[0]


def require_shared(survey: SurveyData, values: Floats, rows: Flags, unit: Integers, first_rows: Integers) -> None:
    """Refuse a household whose members differ in the target."""
    if survey.spec.household:
        differs = np.zeros(len(rows), dtype=bool)
        differs[rows] = ~np.isclose(values[rows], values[first_rows][unit], rtol=1e-6, atol=0)
        problem = msg("members of one household differ in the target. Check the column, or model people without it.")
        survey.table.table.refuse(survey.spec.household, differs, problem)


def household_means(survey: SurveyData, census: CensusData, x: Floats, unit: Integers, terms: Sequence[Term]) -> Floats:
    """Average the design matrix over each household's members."""
    means = np.column_stack([np.bincount(unit, column) for column in x.T]) / np.bincount(unit)[:, None]
    varies = np.asarray(~np.isclose(x, means[unit]).all(axis=0))[1:]
    if varies.any() and not census.spec.household:
        raise InputError(
            msg(
                "The model is of households, and some covariates differ between their members: {columns}. Name the "
                "household column of {file} too, or leave those covariates out.",
                columns=list(dict.fromkeys(term.column for term, own in zip(terms, varies, strict=True) if own)),
                file=census.census.name,
            )
        )
    return means


def by_household(
    people: str, averaged: Sequence[str], shared: Sequence[str], origins: Sequence[str], *, expanded: bool = False
) -> str:
    """SQL for a census of households, from one of `people`. Those with no household or a gap are left out.

    A number need only be distinct within the area as the file names it in `origins`, before any areas are merged.
    If the people are `expanded`, their `expansion` makes more households, and not larger ones.
    """
    complete = " AND ".join(f"{name} IS NOT NULL" for name in ("household", *averaged, *shared))
    columns = [f"sum(units * size * {name}) / sum(units * size) AS {name}" for name in averaged]
    columns += [f"min({name}) AS {name}" for name in shared]
    members = "sum(units * size / expansion)" if expanded else "sum(units * size)"
    copies = f"sum(units * size) / {members}" if expanded else "CAST(1 AS DOUBLE)"
    return (
        f"SELECT {', '.join(['area', *columns])}, {copies} AS units, {members} AS size "
        f"FROM ({people}) AS members WHERE {complete} AND units * size > 0 "
        f"GROUP BY {', '.join(['area', *origins, 'household'])}"
    )


def require_plausible_sizes(survey: SurveyData, census: CensusData, cells: CensusCells, query: str) -> None:
    """Refuse a census whose household numbers restart inside an area, and so join several households in one."""
    kept = survey.table.kept
    sizes = np.bincount(pd.factorize(survey.households[kept])[0], np.maximum(survey.sizes[kept], 1))
    # The cells show whether there is any need to read the census again.
    if cells.squared_sizes.sum() / cells.people.sum() < 1.3 * (sizes @ sizes) / sizes.sum():
        return
    mean, above = census.census.source.remembered(
        f"SELECT avg(size) AS mean, sum(CASE WHEN size > {float(sizes.max())!r} THEN size ELSE 0 END) / sum(size) "
        f"AS above FROM ({query}) AS households"
    ).iloc[0]
    if mean > _TIMES_THE_MEAN_SIZE * sizes.mean() or above > _SHARE_ABOVE_THE_LARGEST:
        problem = msg(
            "its households are far larger than the survey's ({census} people against {survey}, on average), so the "
            "numbers seem to restart within areas. Give each household a number of its own in its area.",
            census=round(float(mean), 1),
            survey=round(float(sizes.mean()), 1),
        )
        raise InputError(problem).within(census.census.sample.place(str(census.spec.household)))
