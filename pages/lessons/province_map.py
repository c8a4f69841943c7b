"""A map of the provinces as plain filled lines: it asks no server for anything, and redraws at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import plotly.graph_objects as go
import shapely

from geodata.built_in import built_in_boundaries
from geodata.layout import arrange
from pages.lessons import pictures
from pages.lessons.country import BOUNDARIES
from sae_core.arrays import Flags, Floats

_TOLERANCE = 0.07  # degrees: about two pixels
_TINY = 0.02  # square degrees; a smaller province is drawn as a disc
_DISC_RADIUS = 0.14
_SPECK = 0.002  # a smaller part of a province is left off


@dataclass(frozen=True, eq=False)
class _Outlines:
    rings: list[Floats]  # of each province, with a gap after each ring
    centres: Floats
    insets: list[tuple[float, float, float, float]]


@cache
def _outlines() -> _Outlines:
    shapes = shapely.coverage_simplify(built_in_boundaries(BOUNDARIES).geometry.to_numpy(), _TOLERANCE)
    frames = arrange(shapes)
    polygons, owner = (np.concatenate([getattr(each, part) for each in frames]) for part in ("polygons", "areas"))
    rings, centres = [], []
    for area in range(len(shapes)):
        parts = polygons[owner == area]
        chief = max(parts, key=shapely.area)
        if shapes[area].area < _TINY:
            parts = np.array([chief.centroid.buffer(_DISC_RADIUS, quad_segs=4)])
        # Without the enclaves, no outline needs a hole.
        filled = shapely.polygons(shapely.get_exterior_ring(polygons[owner != area]))
        seen = [part for part in parts if part.area >= _SPECK and not shapely.covers(filled, part).any()]
        rings.append(np.vstack([[*part.exterior.coords, (np.nan, np.nan)] for part in seen]).astype(np.float32))
        centres.append(shapely.point_on_surface(chief).coords[0])
    return _Outlines(rings, np.array(centres), [each.box for each in frames if each.kind == "remote"])


def province_map(
    classes: Sequence[tuple[Flags, str, str]], tips: Sequence[str], crossed: tuple[Flags, str] | None = None
) -> go.Figure:
    """Draw the provinces filled by class. Each class has its provinces, a label and a colour."""
    outlines, hidden = _outlines(), {"visible": False}
    chart = pictures.picture("", "", x=hidden, y={**hidden, "scaleanchor": "x"})
    for members, label, colour in classes:
        x, y = np.vstack([[np.nan, np.nan], *(outlines.rings[area] for area in np.flatnonzero(members))]).T
        look = {"fill": "toself", "fillcolor": colour, "line": {"color": "#fff", "width": 0.7}}
        chart.add_scatter(x=x, y=y, name=label, mode="lines", hoverinfo="skip", **look)
    x, y = outlines.centres.T
    chart.add_scatter(x=x, y=y, text=list(tips), mode="markers", opacity=0, hoverinfo="text", showlegend=False)
    if crossed:
        members, label = crossed
        marker = {"symbol": "x", "size": 11, "color": pictures.INK, "line": {"color": "#fff", "width": 1}}
        chart.add_scatter(x=x[members], y=y[members], name=label, mode="markers", marker=marker, hoverinfo="skip")
    for x0, y0, x1, y1 in outlines.insets:
        chart.add_shape(type="rect", x0=x0, y0=y0, x1=x1, y1=y1, line={"color": "#cfcabd", "width": 1})
    legend = {
        "orientation": "v",
        "x": 1,
        "y": 0,
        "itemclick": False,
        "itemdoubleclick": False,
        "bgcolor": "rgba(0,0,0,0)",
    }
    return chart.update_layout(height=400, legend=legend, hoverdistance=30)
