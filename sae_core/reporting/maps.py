"""A run's estimates and CVs as a map."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from geodata.choropleth import Layer, MapGeometry, MapView, Scale, map_html
from geodata.classes import COOL, WARM, quantile_limits, spread_colours
from sae_core.language import _, current_language, msg
from sae_core.study.map_data import MapData
from sae_core.study.results import SIMULATED, UNDERSTATED, EstimatorResult, Run
from sae_core.survey.indicators import Indicator
from sae_core.survey.quality import QUALITY_TITLES, QualityRule

# Some hold {fields} that the browser fills in.
_WORDS = {
    "estimator": msg("Estimator"),
    "indicator": msg("Indicator"),
    "region": msg("Zoom to"),
    "everywhere": msg("Whole map"),
    "find": msg("Find an area"),
    "cv_title": msg("Uncertainty (CV)"),
    "no_estimate": msg("No estimate"),
    "no_cv": msg("No CV"),
    "all_areas": msg("All areas"),
    "interval": msg("95% interval: {lower} to {upper}", lower="{lower}", upper="{upper}"),
    "sample": msg("sample of {n}", n="{n}"),
    "synthetic": msg("from the covariates alone"),
    "too_uncertain": msg("Too uncertain to publish"),
    "hint": msg("Click an area, or search for it, to see its details."),
    "cv_hint": msg("The CV is the error as a share of the estimate: the lower, the more precise."),
    "north": msg("North"),
    "centre": msg("Centre"),
    "south": msg("South"),
    "enlarged": msg("Enlarged"),
    **QUALITY_TITLES,
}


@dataclass(frozen=True, eq=False)
class MapShapes:
    areas: pd.DataFrame  # name and region, by code, in the order of the shapes
    geometry: MapGeometry


def map_shapes(outlines: MapData, *, base_map: bool = False) -> MapShapes:
    """Rows of one area are joined. A shape with no code is drawn as an area with no estimate."""
    rows = outlines.rows.assign(area=outlines.rows["area"].fillna("?"))
    members = rows.groupby("area", sort=False).indices
    shapes = [
        outlines.shapes[at[0]] if len(at) == 1 else shapely.union_all(outlines.shapes[at]) for at in members.values()
    ]
    areas = rows.groupby("area", sort=False)[["name", "region"]].first().loc[list(members)]
    return MapShapes(areas, MapGeometry(np.array(shapes), base_map=base_map))


def results_map(run: Run, outlines: MapData, shapes: MapShapes, *, standalone: bool) -> str:
    codes, settings = shapes.areas.index, run.study.settings
    names = run.data.names.reindex(codes).fillna(shapes.areas["name"]).fillna(codes.to_series())
    regions = run.data.regions.reindex(codes).fillna(shapes.areas["region"]).fillna("")
    scales = {indicator.name: _scale(run, indicator) for indicator in run.data.indicators}
    layers = [_layer(run, result, name, scales[name], codes) for result in run.estimators for name in result.tables]
    first = next((result for result in run.estimators if result.output.models), run.estimators[0])
    view = MapView(
        title=settings.title or _("Small area estimates"),
        language=current_language.get(),
        codes=list(codes),
        names=list(names),
        regions=list(regions),
        layers=layers,
        first_layer=[layer.estimator for layer in layers].index(str(first.title)),
        cv_scale=_cv_scale(settings.quality),
        words={key: str(text) for key, text in _WORDS.items()},
        credit=str(outlines.credit),
        banner=str(SIMULATED) if settings.simulated and standalone else "",
        show_title=standalone,
    )
    return map_html(shapes.geometry, view)


def _scale(run: Run, indicator: Indicator) -> Scale:
    """One scale for all estimators, so that their maps can be compared."""
    rows = run.estimates[run.estimates["indicator"] == indicator.name]
    shown = rows["estimate"][rows["quality"] != "suppress"]
    limits = quantile_limits(shown, len(WARM))
    typical = float(rows["estimate"].abs().median()) * (100 if indicator.is_fraction else 1)
    decimals = min(4, max(0, 2 - math.floor(math.log10(typical)))) if typical > 0 else 1
    colours = spread_colours(WARM, len(limits) + 1)
    return Scale(limits, colours, indicator.is_fraction, 1 if indicator.is_rate else decimals)


def _cv_scale(rule: QualityRule) -> Scale:
    limits = sorted({rule.caution_cv / 2, rule.caution_cv, rule.suppress_cv})
    return Scale(limits, spread_colours(COOL, len(limits) + 1), percent=True, decimals=1)


def _layer(run: Run, result: EstimatorResult, indicator: str, scale: Scale, codes: pd.Index) -> Layer:
    table = result.tables[indicator].reindex(codes)
    # A suppressed value is left out of the page altogether, so the file can be passed on.
    table.loc[table["quality"] == "suppress", ["estimate", "lower", "upper"]] = np.nan
    numbers = {
        column: [float(f"{value:.10g}") if math.isfinite(value) else None for value in table[column]]
        for column in ("estimate", "lower", "upper", "cv", "n")
    }
    words = {
        column: [text if isinstance(text, str) else None for text in table[column]] for column in ("quality", "source")
    }
    return Layer(
        estimator=str(result.title),
        indicator=str(run.indicator(indicator).title),
        scale=scale,
        estimate=numbers["estimate"],
        lower=numbers["lower"],
        upper=numbers["upper"],
        cv=numbers["cv"],
        n=numbers["n"],
        quality=words["quality"],
        source=words["source"],
        warnings=[str(notice) for notice in result.notices(indicator) if notice.level == "serious"],
        caveat=str(UNDERSTATED) if result.understates_error else "",
    )
