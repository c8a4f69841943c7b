"""How soon large simulated files are ready, beside pandas and GeoPandas: python -m benchmarks.reading"""

import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from benchmarks.timing import median_seconds
from geodata.choropleth import MapGeometry
from geodata.reading import read_boundaries
from geodata.shapes import simplified
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.schema import parse_data

DIALECTS = {"plain": {}, "Spanish Windows": {"sep": ";", "decimal": ",", "encoding": "cp1252"}}


def survey(folder: Path, rows: int = 1_650_000) -> None:
    """Ready means read with nothing told, checked, and with its design built."""
    rng = np.random.default_rng(1)
    psu = np.sort(rng.integers(0, 12_000, rows))
    table = pd.DataFrame({"area": 1000 + psu % 345, "stratum": psu // 16, "psu": psu})
    table["weight"], table["income"] = rng.uniform(20, 200, rows).round(4), rng.lognormal(12, 0.8, rows).round(2)
    table["place"] = pd.Categorical.from_codes(psu % 3, ["Ñuñoa", "Viña del Mar", "Arica"])
    table = table.assign(**{f"class{k}": rng.integers(1, 6, rows) for k in range(18)})
    table = table.assign(**{f"amount{k}": rng.lognormal(8, 1, rows).round(2) for k in range(6)})
    columns = {"file": "survey.csv", "area": "area", "weight": "weight", "stratum": "stratum", "psu": "psu"}
    spec = parse_data({"survey": columns, "target": {"column": "income", "poverty_line": 90_000}})
    path = folder / "survey.csv"
    for name, dialect in DIALECTS.items():
        table.to_csv(path, index=False, **dialect)
        ours = median_seconds(lambda: load_data(spec, Sources(folder)), 3)
        theirs = median_seconds(lambda dialect=dialect: pd.read_csv(path, **dialect), 3)
        size = path.stat().st_size / 1e6
        print(
            f"survey, {name}, {size:.0f} MB: {ours:.1f} s; pandas {theirs:.1f} s; ratio {ours / theirs:.2f} (target 2)"
        )


def wiggly_grid(side: int, points_per_edge: int) -> np.ndarray:
    """Squares that share detailed, winding borders."""
    along = np.arange(points_per_edge) / points_per_edge
    flat = np.zeros(points_per_edge)
    ring = np.column_stack(
        [np.concatenate([along, flat + 1, 1 - along, flat]), np.concatenate([flat, along, flat + 1, 1 - along])]
    )
    points = (ring + np.indices((side, side)).reshape(2, -1).T[:, None]).round(9)
    bent = points + 0.08 * np.sin(7 * points[..., ::-1]) + 0.002 * np.sin(150 * points[..., ::-1])
    return shapely.polygons((bent / side * 5 + [-72, -38]).round(7))


def boundaries(folder: Path) -> None:
    path = folder / "areas.geojson"
    gpd.GeoDataFrame({"code": range(900)}, geometry=wiggly_grid(30, 570), crs=4326).to_file(path)
    ours = median_seconds(lambda: MapGeometry(read_boundaries(path).geometry.to_numpy()), 1)
    theirs = median_seconds(lambda: gpd.read_file(path), 1)
    shapes = read_boundaries(path).geometry.to_numpy()
    simple = simplified(shapes)
    before, after = (shapely.get_num_coordinates(each).sum() for each in (shapes, simple))
    print(
        f"boundaries, {path.stat().st_size / 1e6:.0f} MB: read, simplified and laid out in {ours:.1f} s; GeoPandas "
        f"reads "
        f"it in {theirs:.1f} s; ratio {ours / theirs:.1f}; {before:,} to {after:,} vertices; "
        f"gaps: {shapely.get_num_interior_rings(shapely.union_all(simple))}"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        survey(Path(scratch))
        boundaries(Path(scratch))
