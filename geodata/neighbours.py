"""Which shapes touch."""

import numpy as np
import shapely
from numpy.typing import NDArray

from geodata.shapes import Shapes

# Borders that were drawn or simplified one shape at a time leave gaps; as a share of a typical shape's width.
_GAP = 1e-3


def touching(shapes: Shapes) -> NDArray[np.intp]:
    """(2, pairs) positions, each pair in both orders. A shared corner is enough."""
    drawn = shapes[~shapely.is_empty(shapes) & ~shapely.is_missing(shapes)]
    if not len(drawn):
        return np.empty((2, 0), dtype=np.intp)
    gap = _GAP * float(np.median(np.sqrt(shapely.area(drawn))))
    pairs = shapely.STRtree(shapes).query(shapes, predicate="dwithin", distance=gap)
    return pairs[:, pairs[0] != pairs[1]]


def nearest(shapes: Shapes, wanted: NDArray[np.intp]) -> NDArray[np.intp]:
    """(2, pairs): each wanted shape, and the nearest other one."""
    found = shapely.STRtree(shapes).query_nearest(shapes[wanted], exclusive=True, all_matches=False)
    return np.array([wanted[found[0]], found[1]])
