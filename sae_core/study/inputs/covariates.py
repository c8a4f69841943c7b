"""Which columns can be covariates, and a few to start with."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import zip_longest
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from sae_core.arrays import Flags
from sae_core.language import Message, Percent, msg
from sae_core.problems import InputError, Notice, suggestion
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import REGION
from sae_core.study.inputs.leaks import echoes
from sae_core.study.inputs.survey import SurveyData
from sae_core.survey.indicators import Indicator

_MOST_SUGGESTED = 6
MOST_CATEGORIES = 60
FEW_CATEGORIES = 12
_LARGEST_INFLATION = 5.0
_COMPLETE = 0.98
_MOSTLY_GIVEN = 0.8
_COMPLETE_COLUMNS: WeakKeyDictionary[StudyData, pd.DataFrame] = WeakKeyDictionary()
# Columns that describe the direct estimates would predict them suspiciously well.
_ABOUT_THE_SAMPLE = re.compile(
    r"(^|[_.])(cv|se|ee|sd|var|vardir|deff|n|nd|n_?eff\w*|dir|direct|lower|upper|li|ls|true|truth|id|cod\w*)($|[_.])",
    re.IGNORECASE,
)


def describes_the_sample(column: str) -> bool:
    """Whether the name is that of an identifier, or of a direct estimate or its precision."""
    return _ABOUT_THE_SAMPLE.search(column) is not None


def area_columns(data: StudyData) -> dict[str, list[str]]:
    """The area-level columns that can be numeric `covariates`, and those that can be `factors`."""
    numeric, categorical = [], [REGION] if data.is_implied_region(REGION) else []
    if data.areas:
        spec = data.areas.spec
        roles = (
            *spec.area_columns,
            spec.name,
            *spec.estimate_columns,
            spec.period,
            data.spec.survey and data.spec.survey.period,
            *(data.spec.target.group_columns if data.spec.target else []),
        )
        taken = {column.casefold() for column in roles if column}
        for column in data.areas.columns:
            if column.casefold() in taken:
                continue
            table = data.areas.table_of(column)
            if table.is_numeric(column):
                numeric.append(column)
            if 1 < table.frame[column].nunique() <= min(MOST_CATEGORIES, len(table.frame) / 2):
                categorical.append(column)
        # The first part of a split code is usually the region.
        categorical += [column for column in spec.area_columns[:-1] if column not in categorical]
    return {"covariates": numeric, "factors": categorical}


def candidate_covariates(data: StudyData) -> pd.DataFrame:
    """The numeric columns that every sampled area has, once gaps are filled, and that are not about the sample."""
    complete = complete_covariates(data)
    return complete.drop(columns=echoes(data, complete))


def complete_covariates(data: StudyData) -> pd.DataFrame:
    """The numeric columns that every sampled area has, but for those whose name or table says they are the sample's."""
    if data not in _COMPLETE_COLUMNS:
        _COMPLETE_COLUMNS[data] = _complete_columns(data)
    return _COMPLETE_COLUMNS[data].copy()


def _complete_columns(data: StudyData) -> pd.DataFrame:
    if data.areas is None:
        return pd.DataFrame()
    spec, codes, candidates = data.areas.spec, data.areas.codes, {}
    sampled = codes.isin(data.sampled)
    # Whatever stands beside ready-made estimates may come from the same sample, if there is another table.
    beside = data.areas.table_of(spec.direct) if spec.direct and len(data.areas.parts) > 1 else None
    for column in area_columns(data)["covariates"]:
        if column in (spec.region, spec.province) or describes_the_sample(column):
            continue
        given = None if data.areas.table_of(column) is beside else data.areas.peek(column)
        if given is not None and given.notna().mean() > _MOSTLY_GIVEN:
            values = data.filled(given)[codes] if given.hasnans else given
            if values.notna().mean() > _COMPLETE and values[sampled].notna().all():
                candidates[column] = values
    return pd.DataFrame(candidates, index=codes)


def suggest_area_covariates(
    data: StudyData, most: int = _MOST_SUGGESTED, indicators: Iterable[Indicator] | None = None
) -> list[str]:
    """Forward selection by BIC among the candidates, passing over near-duplicates; by default for one indicator."""
    candidates = candidate_covariates(data)
    selections = [_suggested(data, candidates, indicator, most) for indicator in indicators or data.indicators[:1]]
    return list(dict.fromkeys(column for rank in zip_longest(*selections) for column in rank if column))[:most]


def _suggested(data: StudyData, candidates: pd.DataFrame, indicator: Indicator, most: int) -> list[str]:
    direct = data.direct(indicator).reindex(candidates.index)
    y = np.arcsin(np.sqrt(direct["estimate"].clip(0, 1))) if indicator.is_fraction else direct["estimate"]
    sampled = y.notna().to_numpy()
    if candidates.empty or sampled.sum() < 10:
        return []
    # Halfway between equal weights and weights by sample size, as the model itself will be.
    n = direct["n"].fillna(1).clip(lower=1)[sampled].to_numpy()
    return _forward(candidates[sampled], y[sampled].to_numpy(), np.sqrt(n / (n + np.median(n))), most)


def _forward(frame: pd.DataFrame, y: np.ndarray, root_weights: np.ndarray, most: int) -> list[str]:
    """Each step takes the chosen column out of the response and of every other candidate."""
    m, chosen = len(y), list[str]()
    columns = np.column_stack([frame.to_numpy(), y])
    columns = (columns - np.average(columns, axis=0, weights=root_weights**2)) * root_weights[:, None]
    original = np.sum(columns**2, axis=0)
    varies = np.ptp(frame.to_numpy(), axis=0) > 0
    while len(chosen) < min(most, m // 10):
        squares = np.sum(columns**2, axis=0)
        explained = (columns[:, :-1].T @ columns[:, -1]) ** 2 / np.maximum(squares[:-1] * squares[-1], 1e-300)
        explained[~varies | (squares[:-1] * _LARGEST_INFLATION < original[:-1]) | (explained > 0.98)] = 0
        best = int(np.argmax(explained))
        # The penalty also grows with the number of candidates, since some of many always fit by chance.
        if -m * np.log1p(-explained[best]) < np.log(m) + (np.log(len(explained)) if chosen else 0):
            break
        chosen.append(frame.columns[best])
        columns = columns - np.outer(columns[:, best], columns[:, best] @ columns / squares[best])
    return chosen


def role_columns(data: StudyData) -> tuple[list[str], list[str]]:
    """The survey's and the census's columns that have a role in the study, such as the weight."""
    survey, census, target = data.spec.survey, data.spec.census, data.spec.target
    assert survey and census and target
    of_survey = (*survey.area_columns, survey.weight, survey.psu, survey.period, survey.id, survey.household)
    of_target = (target.column, *target.lines.values(), *target.group_columns)
    of_census = (
        *census.area_columns,
        census.count,
        census.weight,
        census.psu,
        census.id,
        census.household,
        *target.group_columns,
    )
    return (
        [column for column in (*of_survey, *of_target) if isinstance(column, str)],
        [column for column in of_census if column],
    )


def shared_columns(data: StudyData) -> list[str]:
    """Columns of both the survey and the census that have no other role."""
    if not (data.survey and data.census and data.spec.target):
        return []
    table = data.survey.table.table
    taken = {table.find(column) for columns in role_columns(data) for column in columns}
    return [column for column in table.columns if column not in taken and data.census.census.has(column)]


def unit_columns(data: StudyData) -> dict[str, list[str]]:
    """The `covariates` and `factors` open to a unit-level model: the shared columns and the areas'."""
    if data.survey is None:
        return {"covariates": [], "factors": []}
    table, shared, of_areas = data.survey.table.table, shared_columns(data), area_columns(data)
    numeric = [column for column in shared if table.is_numeric(column)]
    categorical = [column for column in shared if 1 < table.sample[column].nunique() <= MOST_CATEGORIES]
    return {
        "covariates": list(dict.fromkeys(numeric + of_areas["covariates"])),
        "factors": list(dict.fromkeys(categorical + of_areas["factors"])),
    }


def variance_columns(data: StudyData) -> dict[str, list[str]]:
    """The unit-level covariates, and the columns to which an error variance can be proportional."""
    columns, shared = unit_columns(data), shared_columns(data)
    return columns | {"heteroscedasticity": [column for column in columns["covariates"] if column in shared]}


def shared_kinds(data: StudyData) -> dict[str, list[str]]:
    """The shared columns that vary within areas: as numbers, as categories, or `unlike` if one file has each."""
    kinds: dict[str, list[str]] = {"covariates": [], "factors": [], "unlike": []}
    if not (data.survey and data.census and data.spec.survey):
        return kinds
    table, census = data.survey.table.table, data.census.census.sample
    for column in shared_columns(data):
        values = table.frame[column]
        if describes_the_sample(column) or values.groupby(data.survey.area, observed=True).nunique().max() < 2:
            continue
        few = [levels <= FEW_CATEGORIES for levels in (values.nunique(), census.frame[census.column(column)].nunique())]
        if column == data.spec.survey.size or (table.is_numeric(column) and not any(few)):
            kinds["covariates"].append(column)
        elif all(few):
            kinds["factors"].append(column)
        elif table.is_numeric(column):
            kinds["unlike"].append(column)
    return kinds


@dataclass(frozen=True)
class Unseen:
    """A census category that the survey lacks."""

    column: str
    category: str
    people: float
    known: list[str]  # the survey's categories, the commonest first


class UnseenCategories(InputError):
    """Census categories for which the survey can give no coefficient."""

    def __init__(self, file: str, unseen: list[Unseen]) -> None:
        listed = [
            msg("{column} = {category} ({people} people)", **{**vars(item), "people": round(item.people)})
            for item in unseen
        ]
        super().__init__(
            msg(
                "{file} has categories that the survey lacks, so the model cannot predict them: {categories}. "
                "Leave the column out, or recode it: the Data page and sae-atlas check propose how, where they can.",
                file=file,
                categories=listed,
            )
        )
        self.unseen = unseen


def area_values(data: StudyData, column: str, read: Callable[[str], pd.Series]) -> pd.Series:
    """Read an area-level column for a unit-level model, or say where the column must be."""
    if data.is_implied_region(column) or (data.areas and data.areas.has(column)):
        return read(column)
    offered = [name for names in unit_columns(data).values() for name in names]
    remedy: Message | str = suggestion(column, dict.fromkeys(offered)) if offered else ""
    raise InputError(
        msg(
            "“{column}” must be in both the survey and the census, or in the areas table. {remedy}",
            column=column,
            remedy=remedy,
        )
    )


def row_notices(survey: SurveyData, frame: pd.DataFrame, rows: Flags) -> list[Notice]:
    """Report the survey rows that missing covariates keep out of the fit. To lose them all is a fault."""
    dropped = survey.in_scope & ~rows
    if not dropped.any():
        return []
    columns = list(frame.columns[frame[dropped].isna().any()])
    if not rows.any():
        raise InputError(
            msg(
                "{file}: no row has all of {columns}. Leave out the empty ones.",
                file=survey.table.name,
                columns=columns,
            )
        )
    text = msg(
        "{file}: rows that lack {columns} ({count}, or {share}) are left out of the fit: {rows}. "
        "Fill them in, or leave those covariates out.",
        file=survey.table.name,
        columns=columns,
        count=int(dropped.sum()),
        share=Percent(float(dropped.sum() / survey.in_scope.sum())),
        rows=survey.table.table.rows_where(dropped),
    )
    return [Notice("missing_covariate", text)]
