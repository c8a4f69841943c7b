"""A small picture of boundaries, to see at a glance which shapes were matched."""

from html import escape

import numpy as np
import shapely
from numpy.typing import NDArray

from geodata.shapes import Shapes, across_antimeridian

_SIZE = 320
_MARGIN = 12
_FILLS = {"missing": "#d9d9d9", "matched": "#b9d3ea", "marked": "#f2b661"}


def thumbnail(shapes: Shapes, has_data: NDArray[np.bool_], marks: NDArray[np.str_]) -> str:
    """Draw the shapes as SVG, around those that have data. Shapes whose mark is not empty are labelled with it."""
    drawn = ~shapely.is_empty(shapes)
    shapes, has_data, marks = across_antimeridian(shapes[drawn]), has_data[drawn], marks[drawn]
    west, south, east, north = shapely.total_bounds(shapes[has_data] if has_data.any() else shapes)
    stretch = np.array([np.cos(np.radians((south + north) / 2)), -1])
    scale = (_SIZE - 2 * _MARGIN) / max((east - west) * stretch[0], north - south)
    middle = [(west + east) / 2, (south + north) / 2]
    shapes = shapely.transform(shapes, lambda points: (points - middle) * stretch * scale + _SIZE / 2)
    kinds = np.where(marks != "", "marked", np.where(has_data, "matched", "missing"))
    parts = [
        f'<path fill="{fill}" stroke="#fff" stroke-width="0.3" fill-rule="evenodd" d="{_path(shapes[kinds == kind])}"/>'
        for kind, fill in _FILLS.items()
    ]
    for mark in np.unique(marks[marks != ""]):
        own = shapes[marks == mark]
        point = shapely.point_on_surface(own[np.argmax(shapely.area(own))])
        parts.append(f'<text x="{point.x:.0f}" y="{point.y + 5:.0f}">{escape(mark)}</text>')
    style = "font: bold 14px sans-serif; text-anchor: middle"
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_SIZE} {_SIZE}" style="{style}">{"".join(parts)}</svg>'
    )


def _path(shapes: Shapes) -> str:
    polygons = shapely.get_parts(shapely.simplify(shapes, 0.4, preserve_topology=False))
    rings = (shapely.get_coordinates(ring) for ring in shapely.get_rings(polygons))
    return "".join("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in ring) + "Z" for ring in rings if len(ring))
