"""Calibration to the areas' populations, the census's margins and given totals."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.arrays import Flags, Floats
from sae_core.language import msg
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.design import MISSING_VALUE, class_codes
from sae_core.study.inputs.weighting.rows import SurveyRows, Weighting
from sae_core.study.spec.weights import WeightsSpec
from sae_core.survey.calibration import Distance, calibration_factors
from sae_core.survey.design import Calibration
from sae_core.tables import limits
from sae_core.tables.labels import category

_MOST_TOTALS = 2000
_LARGE_FACTOR = 3.0
_LARGE_GROWTH = 1.25


@dataclass(frozen=True, eq=False)
class _Margin:
    column: str
    x: sparse.csr_array  # of the rows in use
    totals: pd.Series  # by category; a number's has the empty category


def calibrate(survey: SurveyRows, spec: WeightsSpec, distance: Distance, sizes: Floats, record: Weighting) -> None:
    """Calibrate the latest weights to the study's totals, and add the step to the record.

    Totals count people, and the rows that the survey's filter keeps.
    """
    before = record.latest * sizes
    rows = before > 0
    margins = list(_margins(survey, spec, rows))
    x = sparse.csr_array(sparse.hstack([margin.x for margin in margins]))
    totals = np.concatenate([margin.totals.to_numpy(float) for margin in margins])
    limits.require_within(len(totals), _MOST_TOTALS, survey.table.name, msg("calibration totals"))
    factors = calibration_factors(x, before[rows], totals, distance, (spec.bounds[0], spec.bounds[1]))
    if factors is None:
        raise InputError(
            msg(
                "No weights of this kind reach the calibration totals. Check that the totals agree with one another "
                "and describe the survey's population, widen the bounds, or use fewer margins."
            )
        )
    if factors.min() <= 0:
        raise InputError(msg("Linear calibration gives negative weights here. Choose raking or bounded calibration."))
    every, placed = np.zeros(len(rows)), sparse.eye_array(len(rows), format="csr")[:, rows]
    every[rows] = factors
    record.steps["calibration"] = record.latest * every
    record.calibration = Calibration(x=sparse.csr_array(placed @ x), before=before, after=before * every)
    record.margins = pd.DataFrame(
        [(margin.column, label) for margin in margins for label in margin.totals.index], columns=["column", "category"]
    ).assign(before=x.T @ before[rows], target=totals)
    if not (factors.min() > 1 / _LARGE_FACTOR and factors.max() < _LARGE_FACTOR):
        text = msg(
            "Calibration multiplies the weights by {least} to {most}. Check that the totals describe the survey's "
            "population, or use bounded calibration.",
            least=float(factors.min()),
            most=float(factors.max()),
        )
        record.notices.append(Notice("large_calibration_factor", text))
    elif not 1 / _LARGE_GROWTH < (growth := float(np.average(factors, weights=before[rows]))) < _LARGE_GROWTH:
        text = msg(
            "Calibration multiplies the survey's number of people by {factor}. Check that the totals count people, and "
            "only those whom the survey's filter keeps.",
            factor=round(growth, 2),
        )
        record.notices.append(Notice("calibration_changes_population", text))


def _margins(survey: SurveyRows, spec: WeightsSpec, rows: Flags) -> Iterator[_Margin]:
    """Only the census's shares are used: the number of people comes from the populations or the given totals."""
    table, people, covered = survey.table, None, None
    if spec.population != "none":
        if survey.geography.population is None:
            raise InputError(msg("Calibration to the population needs a population column or a census. Add one."))
        population = survey.geography.population.people
        labels, unit = (
            survey.units(spec.population, rows)[rows],
            survey.geography.described(spec.population, population.index),
        )
        if len(lacking := pd.Index(survey.area[rows].dropna().unique()).difference(population.dropna().index)):
            raise InputError(
                msg(
                    "Calibration to the population: some sampled areas have no population: {areas}. Fill it in, or "
                    "give the totals.",
                    areas=list(lacking),
                )
            )
        covered = population.index[unit.isin(labels.unique())]
        margin = _categories(table.name, spec.population, labels, population[covered].groupby(unit[covered]).sum())
        people = margin.totals.sum()
        yield margin
    for column, given in spec.totals.items():
        if isinstance(given, dict):
            class_codes(table, column, rows)
            totals = pd.Series(list(given.values()), [category(label) for label in given], dtype=float)
            people = totals.sum() if people is None else people
            if abs(totals.sum() - people) > 1e-9 * people:
                text = msg(
                    "The totals of “{column}” add up to {found}, and the others to {expected}. Make them agree.",
                    column=column,
                    found=f"{totals.sum():.12g}",
                    expected=f"{people:.12g}",
                )
                raise InputError(text)
            yield _categories(table.name, column, table.factor(column)[rows], totals.groupby(level=0).sum())
        else:
            values = table.numbers(column)
            table.table.refuse(column, rows & np.isnan(values), MISSING_VALUE)
            yield _Margin(column, sparse.csr_array(values[rows, None]), pd.Series({"": given}))
    for column in spec.margins:
        if column in spec.totals:
            continue
        census = survey.geography.census
        if census is None or not census.census.has(column):
            raise InputError(
                msg("There are no totals of “{column}”. Give them, or add a census with that column.", column=column)
            )
        class_codes(table, column, rows)
        tally = census.by_area([column])
        tally = tally if covered is None else tally[tally["area"].isin(covered)]
        people = tally["people"].sum() if people is None else people
        counts = tally.groupby(tally["k1"].map(category))["people"].sum()
        yield _categories(table.name, column, table.factor(column)[rows], counts * people / counts.sum())


def _categories(file: str, column: str, labels: pd.Series, totals: pd.Series) -> _Margin:
    totals, present = totals[totals > 0], pd.Index(labels.unique().astype("str"))
    if len(unmatched := present.symmetric_difference(totals.index)):
        raise InputError(
            msg(
                "{file}: some categories of “{column}” have a sample and no total, or a total and no sample: "
                "{categories}. Merge each into another category, or correct the totals.",
                file=file,
                column=column,
                categories=list(unmatched),
            )
        )
    places = (np.arange(len(labels)), totals.index.get_indexer(labels.cat.categories)[labels.cat.codes])
    return _Margin(column, sparse.csr_array((np.ones(len(labels)), places), shape=(len(labels), len(totals))), totals)
