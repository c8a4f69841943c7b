"""From a run to an atlas, which holds no suppressed value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import get_args

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from geodata.built_in import SETS
from geodata.shapes import Shapes, simplified
from sae_core.language import Message, _, format_number
from sae_core.post_estimation.changes import change, change_assumes, results_over_time
from sae_core.post_estimation.populations import count_title, is_counted, is_of_poverty, partial_units, people_notices
from sae_core.reporting.atlas import content
from sae_core.reporting.atlas.content import Atlas, Numbers, in_every_language
from sae_core.reporting.atlas.decisions import layer_decisions
from sae_core.reporting.atlas.descriptions import lacks_sample_sizes, method_in_brief, quality_in_words
from sae_core.reporting.atlas.plain_words import who_is_poor, with_line_amounts
from sae_core.reporting.atlas.suppression import published_table
from sae_core.study.inputs.boundaries import MapData
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.geography import AREA, LEVEL_TITLES, NATIONAL, REGION
from sae_core.study.results import EstimatorResult, Run
from sae_core.study.totals import counted_people
from sae_core.survey.indicators import Indicator

_UNMATCHED = "?"
_MOST_LISTED_LINES = 3
_MOST_LACKING = 0.1  # of the areas on the map of a whole country


@dataclass(frozen=True, eq=False)
class Outlines:
    """One simplified shape an area, with the name and region that came with it."""

    areas: pd.DataFrame
    shapes: Shapes


def area_outlines(boundaries: MapData) -> Outlines:
    """Rows of one area are joined. Shapes with no code are drawn as one area with no estimate."""
    grouped = boundaries.rows.assign(area=boundaries.rows["area"].fillna(_UNMATCHED)).groupby("area", sort=False)
    members, given = grouped.indices, boundaries.shapes
    shapes = [given[at[0]] if len(at) == 1 else shapely.union_all(given[at]) for at in members.values()]
    return Outlines(grouped[["name", "region"]].first().loc[list(members)], simplified(np.array(shapes)))


def build_atlas(
    run: Run, outlines: Outlines | None, estimators: Sequence[str], indicators: Sequence[str], *, decisions: bool
) -> Atlas:
    """At the levels that the run has. The first estimator is the one shown first."""
    data, settings = run.data, run.study.settings
    results = [result for name in estimators for result in run.estimators if result.name == name]
    served = [run.indicator(name) for name in indicators if any(name in result.tables for result in results)]
    codes = data.codes if outlines is None else data.codes.union(outlines.areas.index, sort=False)
    levels = [
        _level(run, outlines, codes, key) for key in get_args(content.LevelKey) if key == AREA or key in settings.levels
    ]
    groups = {part.group: part.group_title for part in data.parts}
    layers = [
        layer
        for name in estimators
        for group in groups
        for indicator in served
        for level in levels
        for layer in _series(run, results_over_time(run, name, group), indicator, level, decisions)
    ]
    first = {result.name: result for result in reversed(results) if result.name in {each.estimator for each in layers}}
    described = [
        content.Estimator(
            name=name,
            title=in_every_language(partial(str, first[name].title)),
            method=in_every_language(
                partial(method_in_brief, *(each for each in results if each.name == name), name_columns=False)
            ),
            change_assumes=in_every_language(partial(change_assumes, first[name])) if len(data.periods) > 1 else None,
        )
        for name in estimators
        if name in first
    ]
    rule = settings.quality.model_copy(update={"min_households": 0}) if lacks_sample_sizes(data) else settings.quality
    return Atlas(
        content.Content(
            about=_about(run, levels[0]),
            quality=content.Quality(
                caution_cv=rule.caution_cv,
                suppress_cv=rule.suppress_cv,
                rule=in_every_language(lambda: quality_in_words(rule, served)),
            ),
            levels=levels,
            indicators=[_indicator(run, results, indicator) for indicator in served],
            estimators=described,
            groups=[content.Group(name=group or "", title=title) for group, title in groups.items()],
            periods=list(data.periods),
            layers=layers,
        ),
        None
        if outlines is None
        else np.append(outlines.shapes, shapely.MultiPolygon())[outlines.areas.index.get_indexer(codes)],
    )


def _about(run: Run, areas: content.Level) -> content.About:
    settings, data = run.study.settings, run.data
    spec, given = settings.publish, settings.publish.poverty_line
    lines = [given] if given != "" else []
    if not lines and data.survey and data.survey.line is not None:
        # A relative line is each period's own.
        surveys = [each.survey for each in data.periods.values() if each.survey] or [data.survey]
        used = [line[survey.in_scope] for survey in surveys for line in survey.measured.lines.values()]
        lines = np.unique(np.concatenate(used)).tolist()

    def line_text() -> str:
        return " / ".join(line if isinstance(line, str) else format_number(line, 6) for line in lines)

    boundaries = data.map
    return content.About(
        title=in_every_language(lambda: spec.title or settings.title or _("Small area estimates")),
        source=spec.source,
        survey_year=str(spec.survey_year),
        census_year=str(spec.census_year),
        poverty_line=in_every_language(line_text) if 0 < len(lines) <= _MOST_LISTED_LINES else None,
        currency=spec.currency,
        notes=spec.notes,
        simulated=settings.simulated,
        credit=in_every_language(lambda: boundaries.credit) if boundaries else None,
        partial=_is_part_of_a_country(data, areas),
    )


def _is_part_of_a_country(data: StudyData, areas: content.Level) -> bool:
    """Whether the map was cut to some regions, or the study lacks a whole region of it or many of its areas."""
    lacking = pd.Series(~pd.Index(areas.codes).isin(data.codes), areas.regions)[np.array(areas.codes) != _UNMATCHED]
    by_region = lacking.groupby(level=0).all().drop("", errors="ignore")
    return bool((data.spec.map and data.spec.map.regions) or by_region.any() or lacking.mean() > _MOST_LACKING)


def _level(run: Run, outlines: Outlines | None, codes: pd.Index, key: content.LevelKey) -> content.Level:
    geography = run.data.geography
    names, regions = (geography.described(role, codes) for role in ("name", REGION))
    numbered = pd.Index(regions.dropna().unique())
    regions = regions.replace(dict(zip(numbered, geography.titles(REGION, numbered), strict=True)))
    if outlines:
        names, regions = (
            names.fillna(outlines.areas["name"].astype("str")),
            regions.fillna(outlines.areas["region"].astype("str")),
        )
    members, units = pd.factorize(geography.described(key, codes), sort=key != AREA)
    if key != AREA:
        # A province that straddles regions is filed under the first.
        regions = regions.groupby(members).first().reindex(range(len(units))).where([key != NATIONAL] * len(units))
    known = next((each.file for each in geography.name_lists if each.file in SETS), None)
    title = LEVEL_TITLES[key]
    # Two levels must not go by one name, as when areas that are provinces have a column of provinces too.
    others = [LEVEL_TITLES[level].template for level in run.study.settings.levels]
    if key == AREA and known and SETS[known].units not in others:
        title = Message(SETS[known].units)
    return content.Level(
        key=key,
        title=in_every_language(lambda: title),
        codes=list(units),
        names=list(names.fillna(codes.to_series()) if key == AREA else geography.titles(key, units)),
        regions=list(regions.fillna("")),
        members=members.tolist(),
    )


def _indicator(run: Run, results: Sequence[EstimatorResult], indicator: Indicator) -> content.PublishedIndicator:
    values = pd.concat(
        [result.tables[indicator.name]["estimate"] for result in results if indicator.name in result.tables]
    )
    typical = float(values.abs().median()) * (100 if indicator.is_fraction else 1)
    decimals = min(4, max(0, 2 - math.floor(math.log10(typical)))) if typical > 0 else 1
    of_poverty = is_of_poverty(indicator)
    is_of_people = indicator.kind == "number_of_poor" or (indicator.is_total and indicator.categories)
    return content.PublishedIndicator(
        name=indicator.name,
        title=in_every_language(lambda: with_line_amounts(indicator.title, run)),
        count_title=in_every_language(lambda: with_line_amounts(count_title(indicator), run))
        if is_counted(indicator)
        else None,
        order="poorest" if of_poverty else "lowest" if indicator.lowest_comes_first else "highest",
        percent=indicator.is_fraction,
        of_index=indicator.is_multidimensional,
        deprivation=str(indicator.title.values["deprivation"]) if indicator.deprivation else None,
        decimals=1 if indicator.is_rate else 0 if is_of_people else decimals,
        who_is_poor=in_every_language(lambda: who_is_poor(run, indicator))
        if indicator.needs_line or (indicator.is_multidimensional and run.data.survey)
        else None,
    )


def _series(
    run: Run, results: list[EstimatorResult], indicator: Indicator, level: content.Level, decisions: bool
) -> list[content.Layer]:
    """A layer for each period. A change would give a suppressed end away, so it needs both to be published."""
    results = [result for result in results if indicator.name in result.levels[level.key]]
    layers = [_layer(run, result, indicator, level, decisions) for result in results]
    for later, (first, second) in enumerate(pairwise(results), start=1):
        before, after = layers[later - 1 : later + 1]
        shown = [None not in ends for ends in zip(before.estimate, after.estimate, strict=True)]
        table = change(first, second, indicator.name, level.key).reindex(level.codes)
        estimate, lower, upper = (numbers(np.where(shown, table[key], np.nan)) for key in ("change", "lower", "upper"))
        moved = content.Change(since=before.period, estimate=estimate, lower=lower, upper=upper)
        layers[later] = after.model_copy(update={"change": moved})
    return layers


def _layer(
    run: Run, result: EstimatorResult, indicator: Indicator, level: content.Level, decisions: bool
) -> content.Layer:
    data, name = result.data, indicator.name
    table = published_table(result, name, level.key, run.study.settings.quality).reindex(level.codes)
    people = None
    if is_counted(indicator) and data.known_population is not None and not data.headcount.obstacle:
        own = counted_people(data, result.output, indicator, level.key)
        people = numbers(own.drop(partial_units(result, indicator, level.key), errors="ignore").reindex(level.codes))
    notices = result.notices(name)
    serious = [notice for notice in (*run.data_notices, *notices) if notice.level == "serious"]
    caveats = result.caveats(name) + [notice.message for notice in notices if notice.code == "zero_time_variance"]
    words = {key: table[key].to_numpy(object, na_value=None).tolist() for key in ("quality", "source")}
    return content.Layer.model_validate(
        {
            "estimator": result.name,
            "indicator": name,
            "group": data.group or "",
            "level": level.key,
            "period": data.period or "",
            **{column: numbers(table[column]) for column in ("estimate", "lower", "upper", "n")},
            "cv": numbers(table["cv"], 4),
            "people": people,
            **words,
            "warnings": [in_every_language(partial(str, notice)) for notice in serious],
            "caveats": [in_every_language(partial(str, caveat)) for caveat in caveats],
            "remarks": [
                in_every_language(partial(str, notice)) for notice in people_notices(run, result, indicator, level.key)
            ],
            "decisions": layer_decisions(run, result, indicator, level.key, table["estimate"].notna())
            if decisions
            else None,
        }
    )


def numbers(values: ArrayLike, digits: int = 10) -> Numbers:
    style = f".{digits}g"
    return [
        float(format(value, style)) if math.isfinite(value) else None for value in np.asarray(values, float).tolist()
    ]
