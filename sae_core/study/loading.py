"""Reading a study's files, and making them all speak of the same areas."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from geodata.built_in import SETS
from sae_core.study.area_keys import LabelList, resolve_areas
from sae_core.study.census_data import CensusData, load_census
from sae_core.study.data import StudyData
from sae_core.study.geography import Geography
from sae_core.study.groups import AreaTable, areas_data, population_over_groups, with_groups
from sae_core.study.map_data import MapData, load_map
from sae_core.study.prepared import PreparedTable, prepare_table
from sae_core.study.ready_made import ready_made
from sae_core.study.sampled_units import SampledUnits
from sae_core.study.sections import AreasSpec, DataSpec, MapSpec, TableSpec
from sae_core.study.sources import Sources, unknown_boundaries
from sae_core.study.survey_data import load_survey
from sae_core.study.weighting.rows import SurveyRows
from sae_core.tables.codes import relabel
from sae_core.tables.steps import Condition


def load_data(spec: DataSpec, sources: Sources) -> StudyData:
    specs = spec.tables
    tables = {
        role: prepare_table(sources.prepared(own.file, own.read, own), own, drop_filtered=role != "survey")
        for role, own in specs.items()
        if role != "census"
    }
    census = _census(spec, sources) if spec.census else None
    lists = {
        role: LabelList(file=census.census.name, labels=list(census.areas["label"].unique()), spec=own)
        if census and role == "census"
        else _label_list(tables[role], own)
        for role, own in specs.items()
    }
    outlines = _outlines(spec.map or MapSpec(), sources, [label for found in lists.values() for label in found.labels])
    lists |= {role: found.label_list for role, found in outlines.items()}
    labels, notices = resolve_areas(lists, sources)

    census = census.with_codes(labels["census"]) if census else None
    outlines = {
        role: replace(found, rows=found.rows.assign(area=found.rows["label"].map(labels[role])))
        for role, found in outlines.items()
    }
    area_of = {role: relabel(table.labels, labels[role]) for role, table in tables.items()}
    if census and census.spec.excludes_sample and spec.survey:
        census = census.with_sampled(SampledUnits.of(tables["survey"], area_of["survey"], spec.survey.size))
    listed = [AreaTable(table, area_of[role], specs[role]) for role, table in tables.items() if role != "survey"]
    by = spec.target.by if spec.target and spec.survey else None
    areas = areas_data([each.first_rows(by) for each in listed], census, spec.areas)
    people = population_over_groups(listed, by, spec.areas, tables.get("survey"))
    geography = Geography(areas, list(outlines.values()), census, people)
    survey, indicators, direct = None, [], {}
    if spec.survey and spec.target:
        survey = load_survey(SurveyRows(tables["survey"], area_of["survey"], geography), spec.survey, spec.target, spec)
        indicators = survey.measured.indicators
    elif areas:
        indicator, estimates = ready_made(areas)
        indicators, direct = [indicator], {indicator.name: estimates}
    whole = StudyData(
        spec=spec,
        indicators=indicators,
        survey=survey,
        geography=geography,
        map=outlines.get("map"),
        labels=labels,
        code_notices=notices,
        _direct=direct,
    )
    if by is None:
        return whole
    return with_groups(whole, by, listed, lambda group: _census(spec, sources, group).with_codes(labels["census"]))


def _census(spec: DataSpec, sources: Sources, *group: Condition) -> CensusData:
    assert spec.census
    source = sources.census(spec.census.file, spec.census.read, spec.census.engine)
    return load_census(source, spec.census, spec.survey.keep if spec.survey else [], group)


def _label_list(prepared: PreparedTable, spec: TableSpec) -> LabelList:
    names = []
    if isinstance(spec, AreasSpec) and spec.name and prepared.has(spec.name) and spec.name not in spec.area_columns:
        region = prepared.table.spellings(spec.region) if spec.region and prepared.has(spec.region) else None
        rows = pd.DataFrame({"label": prepared.labels, "name": prepared.table.spellings(spec.name), "region": region})
        names = list(rows.dropna(subset=["label", "name"]).itertuples(index=False))
    return LabelList(file=prepared.name, labels=list(prepared.labels.cat.categories), spec=spec, names=names)


def _outlines(spec: MapSpec, sources: Sources, known: Sequence[str]) -> dict[str, MapData]:
    """The boundaries to draw, and the built-in set that lends its names."""
    if spec.names and spec.names not in SETS:
        raise unknown_boundaries(spec.names)
    wanted = {"map": (spec, spec.boundaries), "names": (MapSpec(), spec.names)}
    return {role: load_map(sources, own, name, known) for role, (own, name) in wanted.items() if name}
