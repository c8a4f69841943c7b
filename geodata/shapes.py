"""Making shapes fit to draw: valid, in one piece across the antimeridian, and not too detailed."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

Shapes = NDArray[Any]

VERTEX_BUDGET = 250_000
_VERTICES_PER_SHAPE = 20
_POLYGON = 3
_STEPS_ACROSS = 40  # a shape is spared a tolerance that is coarser than this share of its width


def polygons_only(shapes: Shapes) -> Shapes:
    """One valid multipolygon for each shape; empty where it has no surface."""
    shapes = shapely.force_2d(np.array(shapes, dtype=object))
    # A ring that jumps across the antimeridian would be "repaired" into a band around the world.
    bounds = shapely.bounds(shapes)
    for position in np.flatnonzero((bounds[:, 0] < -170) & (bounds[:, 2] > 170) & (bounds[:, 2] < 181)):
        shapes[position] = shapely.transform(shapes[position], _westwards)
    broken = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    pieces, owner = shapely.get_parts(shapes, return_index=True)
    parts, piece = shapely.get_parts(pieces, return_index=True)
    surfaces = (shapely.get_type_id(parts) == _POLYGON) & ~shapely.is_empty(parts)
    result = np.full(len(shapes), shapely.MultiPolygon(), dtype=object)
    if surfaces.any():
        shapely.multipolygons(parts[surfaces], indices=owner[piece][surfaces], out=result)
    return result


def _westwards(points: NDArray[np.float64]) -> NDArray[np.float64]:
    return points - np.outer(points[:, 0] > 0, [360, 0])


def across_antimeridian(shapes: Shapes) -> Shapes:
    """Shift longitudes so that the cut falls in the widest stretch that no shape occupies."""
    parts = shapely.get_parts(shapes)
    if parts.size == 0:
        return shapes
    bounds = shapely.bounds(parts)
    if bounds[:, 2].max() - bounds[:, 0].min() <= 180:
        return shapes
    order = np.argsort(bounds[:, 0])
    west, east = bounds[order, 0], np.maximum.accumulate(bounds[order, 2])
    gaps = np.append(west[1:], west[0] + 360) - east
    cut = (east + gaps / 2)[np.argmax(gaps)]
    return shapely.transform(shapes, lambda points: points - np.outer(points[:, 0] > cut, [360, 0]))


def merged(shapes: Shapes, unit: NDArray[np.intp]) -> tuple[Shapes, NDArray[np.intp]]:
    """The polygons of each unit's union, and their units. Slivers between neighbours are filled."""
    units = np.unique(unit[unit >= 0])
    unions = [
        shapely.union_all(shapely.make_valid(shapes[unit == each], method="structure", keep_collapsed=False))
        for each in units
    ]
    polygons, owner = shapely.get_parts(np.array(unions, dtype=object), return_index=True)
    surfaces = shapely.area(polygons) > 0
    filled = [
        shapely.Polygon(
            each.exterior, [hole for hole in each.interiors if shapely.Polygon(hole).area > 1e-4 * each.area]
        )
        for each in polygons[surfaces]
    ]
    return np.array(filled, dtype=object), units[owner[surfaces]]


def simplified(shapes: Shapes) -> Shapes:
    """Within the vertex budget. A border that two shapes share is simplified once, so no gap opens."""
    budget = max(VERTEX_BUDGET, _VERTICES_PER_SHAPE * len(shapes))
    present = ~shapely.is_empty(shapes)
    drawn = shapes[present]
    if shapely.get_num_coordinates(drawn).sum() <= budget:
        return shapes
    tolerance = float(shapely.length(drawn).sum()) / budget / 4
    if not shapely.coverage_is_valid(drawn):
        # Neighbours digitised apart: their borders must be the same line before they can stay so.
        cleaned = shapely.coverage_clean(drawn, gap_width=tolerance)
        drawn = np.where(shapely.area(cleaned) > 0.9 * shapely.area(drawn), cleaned, drawn)  # nested areas stay
    drawn = shapely.coverage_simplify(drawn, tolerance)
    for attempt in range(1, 8):
        if shapely.get_num_coordinates(drawn).sum() <= budget:
            break
        tolerance *= 2
        # Small areas keep their detail as long as the large ones can make the room.
        drawn = coarsened(drawn, tolerance) if attempt <= 3 else shapely.coverage_simplify(drawn, tolerance / 8)
    result = shapes.copy()
    result[present] = drawn
    return result


def coarsened(shapes: Shapes, tolerance: float) -> Shapes:
    """Simplify the coasts and common borders of the shapes that are large beside the tolerance, and no others."""
    large = np.sqrt(shapely.area(shapes)) > _STEPS_ACROSS * tolerance
    if not large.any():
        return shapes
    # With the sea as one more shape, coasts count as borders, and only those of small shapes lie on the outside.
    around = shapely.box(*shapely.total_bounds(shapes) + 10 * tolerance * np.array([-1, -1, 1, 1]))
    sea = around.difference(shapely.union_all(shapely.make_valid(shapes, method="structure", keep_collapsed=False)))
    result = shapes.copy()
    result[large] = shapely.coverage_simplify(np.append(shapes[large], sea), tolerance, simplify_boundary=False)[:-1]
    return result
