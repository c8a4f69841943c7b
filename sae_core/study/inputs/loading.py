"""Reading a study's files, and making them all speak of the same areas."""

from dataclasses import dataclass, replace

import pandas as pd

from geodata.built_in import SETS
from sae_core.language import msg
from sae_core.problems import InputError, Notice
from sae_core.study.inputs.area_codes import LabelList, resolve_areas
from sae_core.study.inputs.areas import AreasData
from sae_core.study.inputs.boundaries import MapData, load_map
from sae_core.study.inputs.census import CensusData, load_census
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.direct_estimates import ready_made
from sae_core.study.inputs.encodings import with_settled_encodings
from sae_core.study.inputs.geography import Geography
from sae_core.study.inputs.groups import AreaTable, areas_data, population_over_groups, with_groups
from sae_core.study.inputs.joins.area_files import AreaFile, census_file, table_file
from sae_core.study.inputs.joins.findings import Joins
from sae_core.study.inputs.joins.repairs import Matching
from sae_core.study.inputs.joins.review import review_joins
from sae_core.study.inputs.neighbours import Neighbours, read_neighbours
from sae_core.study.inputs.periods import period_labels
from sae_core.study.inputs.population import from_tables, on_population_scale, under_filter
from sae_core.study.inputs.prepared import PreparedTable, prepare_table
from sae_core.study.inputs.sampled_units import SampledUnits
from sae_core.study.inputs.sources import Sources, unknown_boundaries
from sae_core.study.inputs.survey import load_survey, with_incomplete_rows
from sae_core.study.inputs.updating.raking import brought_up_to_date
from sae_core.study.inputs.weighting.rows import SurveyRows
from sae_core.study.spec.sections import DataSpec, MapSpec, PeriodSpec
from sae_core.survey.indicators import Indicator
from sae_core.tables.codes import relabel
from sae_core.tables.options import ReadOptions
from sae_core.tables.steps import Condition


def load_data(spec: DataSpec, sources: Sources) -> StudyData:
    """Read and check a study's files, match their areas, and split them by period and group."""
    spec = with_settled_encodings(spec, sources)
    specs = spec.tables
    tables = {
        role: prepare_table(
            sources.prepared(table_spec.file, table_spec.read, table_spec), table_spec, drop_filtered=role != "survey"
        )
        for role, table_spec in specs.items()
        if role != "census"
    }
    census = _census(spec, sources) if spec.census else None
    files = {
        role: census_file(census) if census and role == "census" else table_file(role, tables[role], table_spec)
        for role, table_spec in specs.items()
    }
    maps = _outlines(spec.map or MapSpec(), sources, files)
    files |= {role: file for role, (_, file) in maps.items()}
    lists = {role: file.label_list for role, file in files.items()}
    pairs = (
        read_neighbours(sources.table(spec.map.neighbours, ReadOptions())) if spec.map and spec.map.neighbours else None
    )
    labels, notices = resolve_areas(lists | ({"neighbours": pairs.label_list} if pairs else {}), sources)

    pairs = pairs.with_codes(labels.pop("neighbours")) if pairs else None
    joins = review_joins(Matching(files, sources, labels))
    outlines = {role: outline.with_codes(labels[role]) for role, (outline, _) in maps.items()}
    matched = _Matched(
        spec=spec,
        sources=sources,
        tables={
            role: AreaTable(table, relabel(table.labels, labels[role]), specs[role]) for role, table in tables.items()
        },
        census=census.with_codes(labels["census"]) if census else None,
        outlines=outlines,
        neighbours=Neighbours(pairs, outlines.get("map")) if pairs or "map" in outlines else None,
        labels=labels,
        notices=[*notices, *(notice for outline in outlines.values() for notice in outline.notices)],
        joins=joins,
        labelled={
            labels[role][label]: text for role in reversed(specs) for label, text in lists[role].labelled.items()
        },
        unfiltered_labels=_unfiltered_labels(tables.get("survey"), lists, labels, sources),
    )
    return _by_period(matched, spec.periods) if spec.periods else _assembled(matched)


@dataclass(frozen=True, kw_only=True, eq=False)
class _Matched:
    spec: DataSpec
    sources: Sources
    tables: dict[str, AreaTable]  # by role
    census: CensusData | None
    outlines: dict[str, MapData]
    neighbours: Neighbours | None
    labels: dict[str, dict[str, str]]
    notices: list[Notice]
    joins: Joins
    labelled: dict[str, str]  # the areas' value labels
    unfiltered_labels: dict[str, str]  # the survey's, with those that only the filtered rows have
    of_all_periods: AreasData | None = None


def _unfiltered_labels(
    survey: PreparedTable | None, lists: dict[str, LabelList], labels: dict[str, dict[str, str]], sources: Sources
) -> dict[str, str]:
    """The rows that a filter drops are matched apart, so that they add no area to the study."""
    if survey is None or survey.unfiltered is None:
        return {}
    every = list(survey.unfiltered.cat.categories)
    if set(every) <= set(labels["survey"]):
        return labels["survey"]
    try:
        again = resolve_areas(lists | {"survey": replace(lists["survey"], labels=every)}, sources)[0]
    except InputError:  # the filter may be there to drop the labels that cannot be matched
        return labels["survey"]
    same = {again[role][label]: area for role in lists for label, area in labels[role].items()}
    return {label: same.get(area, area) for label, area in again["survey"].items()} | labels["survey"]


def _by_period(matched: _Matched, source: PeriodSpec) -> StudyData:
    """Each period is a survey of its own, with its own design, weight steps and relative line."""
    spec, tables, periods = matched.spec, matched.tables, {}
    role = "survey" if spec.survey else "areas"
    names = [section.period for section in (spec.areas, spec.survey) if section and section.period]
    labels = tuple(period_labels(tables[role].table, str(source.period), source.period_order))
    listed = [table.latest_rows(names, labels) for role, table in tables.items() if role != "survey"]
    by = spec.target.group_columns if spec.target and spec.survey else []
    tables_by_period = {
        label: {role: table.of_period(names, label) for role, table in tables.items()} for label in labels
    }
    areas = areas_data([each.first_rows(by) for each in listed], matched.census, spec.areas)
    for label, period_tables in tables_by_period.items():
        try:
            periods[label] = _assembled(replace(matched, tables=period_tables, of_all_periods=areas), label, labels)
        except InputError as error:
            raise error.within(label) from None
    _require_the_same_groups(periods)
    latest = periods[labels[-1]]
    return replace(latest, geography=replace(latest.geography, areas=areas), periods=periods, period=None)


def _require_the_same_groups(periods: dict[str, StudyData]) -> None:
    titles = {name: group.group_title for period in periods.values() for name, group in period.groups.items()}
    for label, period in periods.items():
        if absent := [title for name, title in titles.items() if name not in period.groups]:
            text = msg(
                "The period “{period}” has nobody in these groups: {groups}. Filter out that period or those groups.",
                period=label,
                groups=absent,
            )
            raise InputError(text)


def _assembled(matched: _Matched, period: str | None = None, every_period: tuple[str, ...] = ()) -> StudyData:
    spec, census, rows = matched.spec, matched.census, matched.tables.get("survey")
    if census and census.spec.excludes_sample and spec.survey and rows:
        census = census.with_sampled(SampledUnits.of(rows.table, rows.area, spec.survey.size))
    listed = [table for role, table in matched.tables.items() if role != "survey"]
    by = spec.target.group_columns if spec.target and spec.survey else []
    areas = areas_data([each.first_rows(by) for each in listed], census, spec.areas)
    people = population_over_groups(listed, by, spec.areas, rows.table if rows else None)
    population = None if people is None else from_tables(areas, census, people)
    geography = Geography(
        areas, list(matched.outlines.values()), census, population, matched.of_all_periods, matched.labelled
    )
    every_area = None
    if rows and rows.table.unfiltered is not None:
        every_area = relabel(rows.table.unfiltered, matched.unfiltered_labels)
        if listed_people := geography.population:
            geography = replace(geography, given=under_filter(listed_people, spec, rows.table, every_area, census))
    survey, indicators, direct = None, list[Indicator](), dict[str, pd.DataFrame]()
    if rows and spec.survey and spec.target:
        survey = load_survey(SurveyRows(rows.table, rows.area, geography, every_area), spec.survey, spec.target, spec)
        indicators = survey.measured.indicators
        census = census and on_population_scale(census, geography.population)
        if census and census.spec.update:
            census = brought_up_to_date(census, with_incomplete_rows(survey, rows.area), geography)
        if census is not geography.census:
            areas = areas_data([each.first_rows(by) for each in listed], census, spec.areas)
            geography = replace(geography, areas=areas, census=census)
    elif areas:
        indicators, direct = ready_made(areas)
    whole = StudyData(
        spec=spec,
        indicators=indicators,
        survey=survey,
        geography=geography,
        map=matched.outlines.get("map"),
        labels=matched.labels,
        code_notices=[*matched.notices, *geography.notices],
        joins=matched.joins,
        period=period,
        every_period=every_period,
        neighbours=matched.neighbours,
        _direct=direct,
    )
    if not by:
        return whole
    return with_groups(
        whole,
        by,
        listed,
        lambda group: _census(spec, matched.sources, *group).with_codes(matched.labels["census"]).updated_like(census),
    )


def _census(spec: DataSpec, sources: Sources, *group: Condition) -> CensusData:
    assert spec.census
    source = sources.census(spec.census.file, spec.census.read, spec.census.engine)
    return load_census(source, spec.census, spec.survey.keep if spec.survey else [], group)


def _outlines(spec: MapSpec, sources: Sources, tables: dict[str, AreaFile]) -> dict[str, tuple[MapData, AreaFile]]:
    """The boundaries to draw, and the built-in set that lends its names."""
    if spec.names and spec.names not in SETS:
        raise unknown_boundaries(spec.names)
    wanted = {"map": (spec, spec.boundaries), "names": (MapSpec(), spec.names)}
    return {role: load_map(sources, own, role, name, tables) for role, (own, name) in wanted.items() if name}
