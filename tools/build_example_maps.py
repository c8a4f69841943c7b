"""Redraw the Start page's map of each example, from its simulated truth: python -m tools.build_example_maps"""

import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from geodata.built_in import built_in_boundaries
from geodata.choropleth import MapGeometry
from geodata.classes import WARM, quantile_limits, spread_colours
from geodata.thumbnail import small_choropleth
from pages.widgets.start.examples import map_file
from sae_core.simulation.examples import EXAMPLES, write_example

_CLASSES = 5


def example_map(name: str) -> str:
    """Draw the true values of the example's first indicator as SVG. Periods are averaged."""
    with tempfile.TemporaryDirectory() as folder:
        study = write_example(name, Path(folder))
        truth = pd.read_csv(Path(folder) / "truth.csv", dtype={"area": str})
    values = truth[truth["indicator"] == truth["indicator"].iloc[0]].groupby("area")["simulated_truth"].mean()
    assert study.data.map
    shapes = built_in_boundaries(study.data.map.boundaries).set_index("code").geometry[values.index].to_numpy()
    limits = quantile_limits(values, _CLASSES)
    fills = np.array(spread_colours(WARM, len(limits) + 1))[np.searchsorted(limits, values, side="right")]
    return _coarser(small_choropleth(MapGeometry(shapes).frames, fills, np.zeros(len(values), bool)))


def _coarser(svg: str) -> str:
    """Round the points to half a pixel of the Start page, and drop those that then repeat."""
    rounded = re.sub(r"(-?\d+\.\d),(-?\d+\.\d)", lambda xy: f"{float(xy[1]):.0f},{float(xy[2]):.0f}", svg)
    return re.sub(r"(?<=[M ])(\d+,\d+)(?: \1(?=[ Z]))+", r"\1", rounded)


if __name__ == "__main__":
    for name in EXAMPLES:
        map_file(name).write_text(example_map(name) + "\n", encoding="utf-8")
