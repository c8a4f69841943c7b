"""Checks for data that can be read, and is probably wrong all the same."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from sae_core.language import Percent, msg
from sae_core.problems import Notice
from sae_core.study.inputs.covariates import area_columns
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.survey import SurveyData
from sae_core.tables.labels import plain_words
from sae_core.tables.totals import subtotals

MARGIN_HEADING = r"(.* )?(moe|margin of error|margen de error|margem de erro|marge d erreur)( .*)?"
_EXTREME_WEIGHT = 20  # times the median of its stratum
_SPARSE_ROWS = 10
_POPULATION_RATIO = 1.5
_MOST_COMPARED_COLUMNS = 1000


def plausibility_notices(data: StudyData) -> list[Notice]:
    """Warn of sparse areas, rows of totals, useless columns, and odd weights, variances or populations."""
    notices = [*_sparse_areas(data), *_total_rows(data), *_useless_columns(data)]
    if data.neighbours and data.neighbours.file:
        notices += data.neighbours.file.notices
    if data.survey is None:
        return [*notices, *_ready_made(data)]
    return [*notices, *_extreme_weights(data, data.survey), *_populations(data, data.survey)]


def _extreme_weights(data: StudyData, survey: SurveyData) -> Iterator[Notice]:
    column = data.spec.survey and data.spec.survey.weight
    if not column:
        return
    weights = pd.Series(np.where(survey.in_scope, survey.table.numbers(column), np.nan))
    ratio = weights / weights.groupby(survey.design.psu_stratum[survey.design.psu]).transform("median")
    extreme = (ratio > _EXTREME_WEIGHT).to_numpy()
    if extreme.any():
        text = msg(
            "{place}: some weights ({count}) are over {limit} times the median of their stratum, up to {times} "
            "times: rows {rows}. A few rows may then decide the estimates of {areas}. Check them for typing errors.",
            place=survey.table.table.place(column),
            count=int(extreme.sum()),
            limit=_EXTREME_WEIGHT,
            times=round(ratio.max()),
            rows=survey.table.table.rows_where(extreme),
            areas=data.named(pd.Index(survey.area[extreme].dropna().astype("str").unique())),
        )
        yield Notice("extreme_weights", text)


def _populations(data: StudyData, survey: SurveyData) -> Iterator[Notice]:
    direct = data.sample
    if data.census:
        units = data.census.areas.groupby("area")["units"].sum().reindex(direct.index)
        if not data.census.spec.excludes_sample and len(small := direct.index[units < direct["n"]]):
            text = msg(
                "The census is smaller than the sample in some areas ({count}): {areas}. Check that it is complete, "
                "and choose its count column if a row stands for several people.",
                count=len(small),
                areas=data.named(small),
            )
            yield Notice("census_smaller_than_sample", text)
        if (share := survey.share_without_target) > 0.05:
            text = msg(
                "{share} of the survey's people have no target, so the estimates describe the others, while the census "
                "counts everyone. If the others are a group such as adults, filter the survey to that group.",
                share=Percent(share, 0),
            )
            yield Notice("census_not_filtered", text)
    weighted = data.spec.survey is not None and data.spec.survey.weight is not None
    if weighted and not data.weights_count_people and not survey.weighting.calibration:
        text = msg(
            "The weights are normalised (they average about 1 or 1,000,000). They serve for rates and means, and "
            "numbers of people come from the populations alone."
        )
        yield Notice("normalised_weights", text, "info")
    elif data.known_population is not None and weighted:
        known = data.known_population.reindex(direct.index).dropna()
        counted, expanded = float(known.sum()), float(direct["weight"][known.index].sum())
        if len(known) and not counted / _POPULATION_RATIO < expanded < counted * _POPULATION_RATIO:
            text = msg(
                "In the sampled areas the weights add up to {expanded} people, but the population is {counted}. "
                "Check the weight, size and count columns, and that any filter applies to both.",
                expanded=round(expanded),
                counted=round(counted),
            )
            yield Notice("population_differs", text)


def _sparse_areas(data: StudyData) -> Iterator[Notice]:
    n = data.sample["n"]
    sparse = n.index[n < _SPARSE_ROWS]
    if len(sparse) > len(n) / 2:
        text = msg(
            "Most sampled areas ({count} of {total}) have fewer than {limit} rows: {areas}. The estimates will rest "
            "almost wholly on the model. Consider larger areas, or pooling several years.",
            count=len(sparse),
            total=len(n),
            limit=_SPARSE_ROWS,
            areas=data.named(sparse),
        )
        yield Notice("sparse_areas", text)


def _ready_made(data: StudyData) -> Iterator[Notice]:
    assert data.areas
    spec, indicator = data.areas.spec, data.indicators[0]
    direct = data.direct(indicator)
    estimate, column = direct["estimate"], spec.variance or spec.se or spec.margin or spec.lower
    if spec.unit == "percent" and estimate.max() <= 0.01:
        text = msg(
            "{place}: the unit is percent, but none of the {count} values is above 1: {values}. "
            "If they are fractions, change the unit.",
            place=data.areas.table_of(str(spec.direct)).place(str(spec.direct)),
            count=len(estimate),
            values=[f"{100 * value:g}" for value in estimate],
        )
        yield Notice("fractions_as_percent", text, "serious")
    if (spread_column := spec.variance or spec.se) and re.fullmatch(MARGIN_HEADING, plain_words(spread_column)):
        text = msg(
            "{place} is headed as a margin of error, which is not a standard error or a variance. Choose it as the "
            "margin, with its confidence level; in a study file, write margin and confidence.",
            place=data.areas.table_of(spread_column).place(spread_column),
        )
        yield Notice("margin_as_standard_error", text, "serious")
    known = direct.dropna(subset="variance")
    if column is None or len(known) < 5 or estimate.var() == 0:
        return
    # Direct estimates cannot vary less between areas than their own sampling errors say.
    typical, spread = known["variance"].median(), estimate.var()
    size = (known["estimate"] * (1 - known["estimate"]) / known["variance"]).median() if indicator.is_rate else np.nan
    cv = (np.sqrt(known["variance"]) / known["estimate"].abs()).median()
    values = {"place": data.areas.table_of(column).place(column), "count": len(known), "cv": Percent(float(cv))}
    if typical > 3 * spread or size < 4:
        text = msg(
            "{place}: the {count} values are too large to be believed (a typical CV of {cv}). Check that standard "
            "errors are not given as variances or the reverse, and that the unit is that of the estimates.",
            **values,
        )
        yield Notice("implausible_variances", text, "serious")
    elif typical < spread / 1000 and cv < 0.02:
        text = msg(
            "{place}: the {count} values are too small to be believed (a typical CV of {cv}). Check that standard "
            "errors are not given as variances or the reverse, and that the unit is that of the estimates.",
            **values,
        )
        yield Notice("implausible_variances", text, "serious")


def _total_rows(data: StudyData) -> Iterator[Notice]:
    """Rows with as many people as the rows beside them, or as the codes that they start: states among counties."""
    if data.areas is None or data.areas.spec.population is None:
        return
    people = data.areas.numbers(data.areas.spec.population).dropna()
    totals, people = subtotals(people), people[people.index.str.fullmatch(r"\d+")]
    numbers = people.index.astype("float").to_numpy()
    for step in (100, 1000, 10_000):
        sums = people.groupby(numbers // step).transform("sum")
        totals = totals.union(
            people.index[(numbers % step == 0) & (people > 0) & np.isclose(sums, 2 * people, rtol=1e-3)]
        )
    if len(totals):
        text = msg(
            "Some rows of the areas table ({count}) look like totals of the rows below them: {areas}. Filter them out.",
            count=len(totals),
            areas=data.named(totals),
        )
        yield Notice("subtotal_rows", text)


def _useless_columns(data: StudyData) -> Iterator[Notice]:
    if data.areas is None:
        return
    columns = {column: data.areas.peek(column) for column in area_columns(data)["covariates"][:_MOST_COMPARED_COLUMNS]}
    frame = pd.DataFrame(
        {column: values for column, values in columns.items() if values is not None}, index=data.areas.codes
    )
    constant = frame.min() == frame.max()
    if constant.any():
        text = msg(
            "Columns with one value in every area ({count}) cannot be covariates: {columns}.",
            count=int(constant.sum()),
            columns=list(frame.columns[constant]),
        )
        yield Notice("constant_columns", text, "info")
    frame = frame.loc[:, ~constant & frame.notna().all()]
    if frame.shape[1] > 1 and len(frame) > 2:
        first, second = np.nonzero(np.triu(np.abs(np.corrcoef(frame.to_numpy().T)) > 1 - 1e-10, k=1))
        if len(first):
            pairs = [f"{frame.columns[one]} ~ {frame.columns[other]}" for one, other in zip(first, second, strict=True)]
            text = msg(
                "Pairs of columns that say the same ({count}): {columns}. Use only one of each pair.",
                count=len(pairs),
                columns=pairs,
            )
            yield Notice("collinear_columns", text, "info")
