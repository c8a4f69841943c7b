"""A map of one estimator less another. It is a Plotly chart, since the atlas's view draws only an atlas's layers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import shapely

from geodata.classes import DIVERGING
from geodata.layout import Frame, arrange
from geodata.shapes import Shapes, across_antimeridian
from sae_core.diagnostics.verdicts import Verdict
from sae_core.language import Message, _, format_number, msg
from sae_core.post_estimation.agreement import differences
from sae_core.reporting.atlas.building import area_outlines
from sae_core.reporting.figures import GREY, Chart, figure
from sae_core.reporting.views.estimator_comparison import amount, label
from sae_core.study.inputs.boundaries import MapData
from sae_core.study.results import EstimatorResult
from sae_core.survey.indicators import Indicator

_SUPPRESSED, _MISSING = len(DIVERGING), len(DIVERGING) + 1
MISSING_FILL = {"fillpattern": {"shape": ".", "bgcolor": "#fff", "fgcolor": "#737a80", "size": 5, "solidity": 0.12}}
_FILLS: list[dict[str, Any]] = [
    *({"fillcolor": colour} for colour in DIVERGING),
    {"fillpattern": {"shape": "/", "bgcolor": "#d9dbdd", "fgcolor": "#737a80", "size": 5, "solidity": 0.3}},
    MISSING_FILL,
]
_STEPS_ACROSS = 2500  # finer than the eye can tell, even after some zooming


@dataclass(frozen=True, eq=False)
class MapLayout:
    """The shapes as placed on the page, once for any number of maps."""

    areas: pd.DataFrame
    frames: list[Frame]
    polygons: Shapes
    owner: np.ndarray  # each polygon's row of `areas`
    credit: Message

    @classmethod
    def of(cls, boundaries: MapData) -> "MapLayout":
        """Arrange the boundaries on the page and simplify them."""
        outlines = area_outlines(boundaries)
        frames = arrange(across_antimeridian(outlines.shapes))
        polygons = np.concatenate([frame.polygons for frame in frames])
        size = np.ptp(shapely.total_bounds(polygons).reshape(2, 2), axis=0).max()
        light = shapely.orient_polygons(shapely.simplify(polygons, size / _STEPS_ACROSS))
        return cls(outlines.areas, frames, light, np.concatenate([frame.areas for frame in frames]), boundaries.credit)


def difference_limits(values: pd.Series) -> tuple[float, float]:
    """Two round limits, the same on both sides of 0. About half of the areas fall within the first."""
    sizes = values.abs()[values != 0]
    middle = float(sizes.median()) if len(sizes) else 1e-3
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(middle))
    near = float(steps[np.argmin(np.abs(np.log(steps / middle)))])
    return near, 3 * near


def difference_map(layout: MapLayout, first: EstimatorResult, second: EstimatorResult, indicator: Indicator) -> Chart:
    """Map the first estimator's estimates less the second's."""
    gaps = differences(first.tables[indicator.name], second.tables[indicator.name])
    shown = gaps[~gaps["suppressed"]]
    near, far = difference_limits(shown["difference"])
    classes = pd.Series(np.digitize(gaps["difference"], [-far, -near, near, far]), gaps.index)
    classes = classes.mask(gaps["suppressed"], _SUPPRESSED).reindex(layout.areas.index, fill_value=_MISSING).to_numpy()
    unit = 100 if indicator.is_fraction else 1
    small, large = (format_number(round(unit * limit, 10), 6) for limit in (near, far))
    labels = {
        4: _("Higher by {large} or more", large=large),
        3: _("Higher by {small} to {large}", small=small, large=large),
        2: _("Within {small}", small=small),
        1: _("Lower by {small} to {large}", small=small, large=large),
        0: _("Lower by {large} or more", large=large),
        _SUPPRESSED: _("Suppressed in one or both"),
        _MISSING: _("Missing in one or both"),
    }
    heading = label(first.title) + ("<br>" + _("in percentage points") if indicator.is_fraction else "")
    legend = {number: (text, _FILLS[number]) for number, text in labels.items()}
    own = [_values(result, indicator, layout.areas.index) for result in (first, second)]
    chart = class_map(
        layout, classes, legend, heading, first.data.names, list(map("<br>".join, zip(*own, strict=True)))
    )
    explanation = _("Point at an area for both estimates, drag to zoom in, and double-click to zoom out.")
    return Chart(
        _("{first} less {second}", first=first.title, second=second.title),
        f"{explanation} {layout.credit}",
        chart,
        Verdict("neutral", _in_words(shown, indicator)),
    )


def class_map(
    layout: MapLayout,
    classes: np.ndarray,
    legend: Mapping[int, tuple[str, Mapping[str, Any]]],
    heading: str,
    names: pd.Series,
    texts: Sequence[str],
) -> go.Figure:
    """Draw a map with each area filled by its class.

    `classes` and `texts` run over the layout's areas. `legend` has each class's label and fill.
    """
    hidden = {"visible": False}
    chart = figure("", "", x=hidden, y={**hidden, "scaleanchor": "x"})
    for number, (text, fill) in legend.items():
        if count := int((classes == number).sum()):
            x, y = _rings(layout.polygons[classes[layout.owner] == number]).T
            line = {"color": "#8d8070", "width": 0.15 if len(classes) > 1500 else 0.4, "simplify": False}
            name = f"{text} ({format_number(count)})"
            chart.add_scatter(x=x, y=y, mode="lines", fill="toself", line=line, name=name, hoverinfo="skip", **fill)
    _add_frames(chart, layout)
    codes = layout.areas.index
    names = names.reindex(codes).fillna(layout.areas["name"]).fillna(codes.to_series())
    _add_pointers(chart, layout, [f"<b>{label(name)}</b><br>{text}" for name, text in zip(names, texts, strict=True)])
    place = {"orientation": "v", "x": 1, "xanchor": "left", "y": 1, "yanchor": "top", "title": {"text": heading}}
    return chart.update_layout(
        height=640, showlegend=True, legend={**place, "itemclick": False, "itemdoubleclick": False}
    )


def _in_words(shown: pd.DataFrame, indicator: Indicator) -> Message:
    if shown.empty:
        return msg("No area has an estimate from both that can be published.")
    gap = amount(float(shown["difference"].abs().median()), indicator)
    if not shown["has_intervals"].any():
        return msg("In half of the areas the two differ by more than {gap}.", gap=gap)
    return msg(
        "In half of the areas the two differ by more than {gap}. Their 95% intervals fail to overlap in {apart} of "
        "{areas}.",
        gap=gap,
        apart=int(shown["apart"].sum()),
        areas=int(shown["has_intervals"].sum()),
    )


def _rings(polygons: Shapes) -> np.ndarray:
    """All points, with a gap after each ring."""
    rings = shapely.get_rings(polygons)
    ends = np.cumsum(shapely.get_num_coordinates(rings))
    return np.insert(shapely.get_coordinates(rings), ends, np.nan, axis=0).astype(np.float32)


def _add_frames(chart: go.Figure, layout: MapLayout) -> None:
    captions = {"north": _("North"), "centre": _("Centre"), "south": _("South"), "enlarged": _("Enlarged"), "whole": ""}
    for frame in layout.frames:
        for box in filter(None, (frame.box if frame.kind in ("remote", "enlarged") else None, frame.locator)):
            chart.add_shape(type="rect", x0=box[0], y0=box[1], x1=box[2], y1=box[3], line={"color": GREY, "width": 1})
        inside = layout.areas.iloc[np.unique(frame.areas)]
        place = inside["region" if len(inside) > 1 else "name"].dropna()
        chart.add_annotation(
            x=frame.box[0],
            y=frame.box[3],
            text=captions.get(frame.kind, label(place.iloc[0][:16]) if len(place) else ""),
            showarrow=False,
            xanchor="left",
            yanchor="bottom",
            font={"size": 11, "color": "#55626a"},
        )


def _add_pointers(chart: go.Figure, layout: MapLayout, texts: Sequence[str]) -> None:
    """Plotly has one label for a whole fill, so an unseen point inside each area carries its own."""
    surface = pd.Series(shapely.area(layout.polygons))
    frame = np.repeat(np.arange(len(layout.frames)), [len(each.areas) for each in layout.frames])
    largest = surface.groupby([frame, layout.owner]).idxmax().to_numpy()
    x, y = shapely.get_coordinates(shapely.point_on_surface(layout.polygons[largest])).T
    chart.add_scatter(
        x=x,
        y=y,
        text=[texts[area] for area in layout.owner[largest]],
        customdata=list(layout.areas.index[layout.owner[largest]]),
        mode="markers",
        marker={"opacity": 0},
        showlegend=False,
        hovertemplate="%{text}<extra></extra>",
        hoverlabel={"bgcolor": "#fff"},
    )
    chart.update_layout(hoverdistance=40)


def _values(result: EstimatorResult, indicator: Indicator, codes: pd.Index) -> list[str]:
    title = label(result.title)
    return [f"{title}: {_value(row, indicator)}" for row in result.tables[indicator.name].reindex(codes).itertuples()]


def _value(row: Any, indicator: Indicator) -> str:
    if pd.isna(row.estimate) or row.quality == "suppress":
        return _("No estimate") if pd.isna(row.estimate) else _("Suppressed")
    interval = f" ({indicator.shown(row.lower)} – {indicator.shown(row.upper)})" if pd.notna(row.lower) else ""
    return f"{indicator.shown(row.estimate)}{interval}"
