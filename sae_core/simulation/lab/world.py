"""A population with known truth, and the study's data as it would be with one sample of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from sae_core.arrays import Floats, Integers
from sae_core.problems import Notice
from sae_core.study.inputs.census import load_census
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import Geography
from sae_core.study.inputs.population import Population
from sae_core.study.inputs.prepared import PreparedTable
from sae_core.study.inputs.sources import Sources
from sae_core.study.inputs.survey import load_survey
from sae_core.study.inputs.weighting.rows import SurveyRows
from sae_core.study.methods.base import EstimatorOptions
from sae_core.study.spec.sections import CensusSpec, SurveySpec, TargetSpec
from sae_core.study.spec.weights import WeightsSpec
from sae_core.tables.options import ReadOptions
from sae_core.tables.table import Table

# The lab's own columns, named so as not to meet the user's.
AREA, SIZE, CLUSTER, LINE, ID, WEIGHT, STRATUM = (
    f"({name})" for name in ("area", "size", "cluster", "line", "id", "weight", "stratum")
)
_CENSUS_FILE = "population.parquet"


@dataclass(frozen=True, eq=False)
class Sample:
    rows: Integers
    weight: Floats
    stratum: Integers
    clustered: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class World:
    """`units` is in the order of its areas, which are positions in `codes`, and within them of its clusters."""

    source: StudyData  # lends its areas table, its geography and its survey's sizes
    estimators: tuple[EstimatorOptions, ...]
    codes: pd.Index
    units: pd.DataFrame
    covariates: list[str]
    target: TargetSpec
    notices: list[Notice]
    recorded: pd.DataFrame | None = None  # the covariates as the census has them, where those differ

    @cached_property
    def area(self) -> Integers:
        return self.units[AREA].to_numpy()

    @cached_property
    def area_sizes(self) -> Integers:
        return np.bincount(self.area, minlength=len(self.codes))

    def without_sample(self, folder: Path) -> StudyData:
        """The census is written to `folder`, and read as any other."""
        recorded = self.units[self.covariates] if self.recorded is None else self.recorded
        own = {AREA: self.area, SIZE: self.units[SIZE], ID: np.arange(len(self.units))}
        recorded.assign(**own, **({LINE: self.units[LINE]} if LINE in self.units else {})).to_parquet(
            folder / _CENSUS_FILE
        )
        spec = CensusSpec(file=_CENSUS_FILE, area=AREA, size=SIZE, id=ID)
        census = load_census(Sources(folder).census(_CENSUS_FILE, ReadOptions(), "duckdb"), spec, [], ())
        census = census.with_codes({str(position): code for position, code in enumerate(self.codes)})
        known = self.source.geography
        areas = self.source.spec.areas and self.source.spec.areas.model_copy(update={"period": None})
        return replace(
            self.source,
            spec=self.source.spec.model_copy(
                update={"target": self.target, "census": spec, "areas": areas, "weights": WeightsSpec(), "map": None}
            ),
            geography=Geography(known.areas, known.name_lists, census, Population(census.people, "census")),
            neighbours=self.source.neighbours
            if any(getattr(each, "spatial", "none") != "none" for each in self.estimators)
            else None,
            map=None,
            labels={role: {code: code for code in self.codes} for role in ("survey", "census")},
            code_notices=[],
            groups={},
            periods={},
            period=None,
            every_period=(),
        )

    def surveyed(self, data: StudyData, sample: Sample) -> StudyData:
        """`data` is what `without_sample` gave."""
        frame = self.units.iloc[sample.rows].assign(**{ID: sample.rows, WEIGHT: sample.weight, STRATUM: sample.stratum})
        frame.index = pd.RangeIndex(1, len(frame) + 1)
        spec = SurveySpec(
            file="",
            area=AREA,
            weight=WEIGHT,
            stratum=STRATUM,
            psu=CLUSTER if sample.clustered else None,
            size=SIZE,
            id=ID,
        )
        area = pd.Series(pd.Categorical.from_codes(frame[AREA], self.codes), frame.index).cat.remove_unused_categories()
        table = PreparedTable(Table(name="sample", frame=frame), area, np.ones(len(frame), dtype=bool))
        whole = data.spec.model_copy(update={"survey": spec})
        survey = load_survey(SurveyRows(table, area, data.geography), spec, self.target, whole)
        return replace(data, spec=whole, survey=survey, indicators=survey.measured.indicators, _direct={})

    def everyone(self) -> Sample:
        count = len(self.units)
        return Sample(np.arange(count), np.ones(count), np.zeros(count, dtype=int), clustered=False)
