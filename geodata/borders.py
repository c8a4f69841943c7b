"""The lines between larger areas, and the points at which areas are labelled."""

import numpy as np
import shapely
from numpy.typing import NDArray

from geodata.layout import Frame
from geodata.shapes import Shapes

_GAP = 2e-4  # between neighbours that were digitised apart, as a share of the frame's size
_INSET_MARGIN = 0.04


def inner_borders(frame: Frame) -> Shapes:
    """The lines along which a frame's areas meet, each once. Coasts are left out: fjords would turn black."""
    rings, polygon = shapely.get_rings(frame.polygons, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero(ring[1:] == ring[:-1])
    middles = shapely.points((points[starts] + points[starts + 1]) / 2)
    gap = _GAP * max(frame.box[2] - frame.box[0], frame.box[3] - frame.box[1])
    other, segment = shapely.STRtree(middles).query(frame.polygons, predicate="dwithin", distance=gap)
    starts = np.unique(starts[segment[frame.areas[other] > frame.areas[polygon[ring[starts[segment]]]]]])
    if not starts.size:
        return np.array([], dtype=object)
    segments = shapely.linestrings(np.stack([points[starts], points[starts + 1]], axis=1))
    return shapely.get_parts(shapely.line_merge(shapely.multilinestrings(segments)))


def anchors(frame: Frame) -> tuple[NDArray[np.intp], NDArray[np.float64], NDArray[np.float64]]:
    """A frame's areas, a point well inside each one's largest polygon, and the side of a square as large as that."""
    surfaces = shapely.area(frame.polygons)
    order = np.lexsort((-surfaces, frame.areas))
    chief = order[np.unique(frame.areas[order], return_index=True)[1]]
    polygons, points = frame.polygons[chief], shapely.centroid(frame.polygons[chief])
    outside = ~shapely.contains(polygons, points)
    points[outside] = shapely.point_on_surface(polygons[outside])
    places, kept = shapely.get_coordinates(points), np.ones(len(chief), dtype=bool)
    if frame.kind == "enlarged":  # its edge cuts slivers off areas that lie elsewhere
        margin = _INSET_MARGIN * (frame.box[2] - frame.box[0])
        kept = ((places > np.add(frame.box[:2], margin)) & (places < np.subtract(frame.box[2:], margin))).all(axis=1)
    return frame.areas[chief][kept], places[kept], np.sqrt(surfaces[chief])[kept]
