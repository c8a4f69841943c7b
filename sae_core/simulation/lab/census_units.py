"""A census as a table of units that fits in memory, in clusters."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from sae_core.language import Percent, msg
from sae_core.problems import InputError, Notice
from sae_core.simulation.lab.world import AREA, CLUSTER, SIZE
from sae_core.study.inputs.covariates import shared_columns, shared_kinds
from sae_core.study.inputs.data import StudyData
from sae_core.study.methods.base import EstimatorOptions
from sae_core.tables.census import Expression

MOST_UNITS = 1_000_000
_MOST_FETCHED = 3 * MOST_UNITS
_KEPT_IN_ANY_AREA = 300
_KEPT_FOR_EACH_SAMPLED = 4
_CLUSTER_OVER_TAKE = 3


def named_columns(data: StudyData, estimators: Iterable[EstimatorOptions]) -> dict[str, bool]:
    """The census's columns that the estimators use, and whether any takes each as categories."""
    dumps, shared = [each.model_dump() for each in estimators], shared_columns(data)
    if any(each.get("selection", "none") != "none" for each in dumps):
        dumps.append({key: shared_kinds(data)[key] for key in ("covariates", "factors")})
    named = {text.casefold(): text for each in dumps for text in columns_of(each)}
    factors = {column for each in dumps for column in each.get("factors", [])}
    return {name: name in factors for column in shared if (name := named.get(column.casefold()))}


def columns_of(options: Mapping[str, object]) -> Iterator[str]:
    for key in ("covariates", "factors", "heteroscedasticity"):
        value = options.get(key) or []
        yield from value if isinstance(value, list) else [str(value)]


def census_units(
    data: StudyData,
    columns: Mapping[str, bool],
    more: Mapping[str, Expression],
    codes: pd.Index,
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, list[Notice]]:
    """One row a unit, in the order of `codes`. A large census is thinned at random."""
    assert data.census
    census = data.census.census
    values = {AREA: data.census.area_position(codes)}
    values |= {
        column: census.text(column) if is_factor else census.number(column) for column, is_factor in columns.items()
    }
    values |= more
    names = [f"v{position}" for position in range(len(values))]
    rows = f"SELECT * FROM ({census.select(dict(zip(names, values.values(), strict=True)))}) WHERE v0 IS NOT NULL"
    if data.census.areas["rows"].sum() > _MOST_FETCHED:
        rows = _fewer_rows(rows, [*names, "size"], data)
    table = census.source.query(rows).rename(columns={**dict(zip(names, values, strict=True)), "size": SIZE})
    counts = table.pop("units").to_numpy(float)
    whole = table.replace("", None).notna().all(axis=1).to_numpy() & (counts > 0) & (table[SIZE] > 0).to_numpy()
    notices = []
    if not whole.any():
        raise InputError(msg("{file}: no row has every column that the lab needs.", file=census.name))
    if lost := np.nansum(counts[~whole]) / np.nansum(counts):
        text = msg(
            "{share} of the census's units lack a value, and are not in the lab's population.", share=Percent(lost)
        )
        notices.append(Notice("population_incomplete", text))
    table, counts = table[whole].astype({AREA: int}), counts[whole]
    sizes = np.bincount(table[AREA], counts, len(codes))
    least = np.maximum(
        _KEPT_IN_ANY_AREA, _KEPT_FOR_EACH_SAMPLED * data.sample["n"].reindex(codes, fill_value=0).to_numpy()
    )
    kept = np.minimum(1, np.maximum(MOST_UNITS / sizes.sum(), least / sizes.clip(1)))
    if kept.min() < 1:
        text = msg(
            "The census was thinned at random to about {count} units, so a sample is a larger part of it than "
            "in reality.",
            count=int(round(sizes @ kept, -3)),
        )
        notices.append(Notice("population_thinned", text, "info"))
    copies = np.floor(counts * kept[table[AREA]] + rng.random(len(counts))).astype(int)
    at = np.repeat(np.arange(len(table)), copies)
    # Rows that stand for many units have no order that clusters could follow.
    at = at if counts.max() <= 1 else rng.permutation(at)
    return table.iloc[at].sort_values(AREA, kind="stable").reset_index(drop=True), notices


def _fewer_rows(rows: str, columns: list[str], data: StudyData) -> str:
    """Equal rows are counted together. If they are still too many, a hash picks some, in any order of reading."""
    assert data.census
    listed = ", ".join(columns)
    grouped = f"SELECT {listed}, sum(units) AS units FROM ({rows}) GROUP BY {listed}"
    distinct = int(
        data.census.census.source.query(f"SELECT approx_count_distinct(hash({listed})) AS n FROM ({rows})")["n"][0]
    )
    if (step := -(-distinct // _MOST_FETCHED)) > 1:
        grouped = (
            f"SELECT {listed}, sum(units) AS units FROM ({rows}) WHERE hash({listed}) % {step} = 0 GROUP BY {listed}"
        )
    return f"{grouped} ORDER BY {listed}"


def with_clusters(units: pd.DataFrame, data: StudyData) -> pd.DataFrame:
    """Numbered through all areas. Without its own, runs of rows a few times as long as the survey takes from one."""
    if CLUSTER in units:
        label = units[CLUSTER]
    else:
        sample = data.sample["n"].sum()
        psus = (
            len(np.unique(data.survey.design.psu[data.survey.in_scope]))
            if data.survey and data.survey.spec.psu
            else sample / 10
        )
        position, size = units.groupby(AREA).cumcount(), units.groupby(AREA)[AREA].transform("size")
        label = position * np.maximum(1, size // (_CLUSTER_OVER_TAKE * sample / psus)) // size
    number = units.groupby([units[AREA], label], sort=True).ngroup()
    return units.assign(**{CLUSTER: number}).sort_values(CLUSTER, kind="stable").reset_index(drop=True)
