import json
import zipfile

import geopandas as gpd
import numpy as np
import pytest
import shapely

from benchmarks.reading import wiggly_grid
from geodata import built_in_boundaries, built_in_names, shapes
from geodata.borders import anchors, inner_borders
from geodata.classes import quantile_limits
from geodata.errors import BoundaryError, UnknownCrs
from geodata.layout import Frame, arrange
from geodata.reading import read_boundaries
from geodata.shapes import across_antimeridian

COUNTS = [345, 56, 16, 8131, 52, 19, 2465, 3231]


@pytest.mark.parametrize(("name", "count"), list(zip(built_in_names(), COUNTS, strict=True)))
def test_built_in_sets_are_whole_and_every_shape_is_laid_out(name, count):
    frame = built_in_boundaries(name)
    assert frame["code"].nunique() == len(frame) == count
    assert frame[["name", "region"]].notna().all(axis=None)
    assert frame.is_valid.all()
    assert frame.is_empty.sum() == {"spain-municipalities": 12, "us-counties": 1}.get(name, 0)
    frames = arrange(across_antimeridian(frame.geometry.to_numpy()))
    assert set(np.concatenate([part.areas for part in frames])) == set(np.flatnonzero(~frame.is_empty))
    west, south, east, north = shapely.total_bounds([shapely.box(*part.box) for part in frames])
    assert 0.6 < (east - west) / (north - south) < 1.8
    for inset in (part for part in frames if part.kind in ("remote", "enlarged")):
        others = np.concatenate([part.polygons for part in frames if part is not inset])
        assert not shapely.intersects(shapely.box(*inset.box), others).any()


def test_chile_is_cut_into_strips_with_santiago_and_the_islands_inset():
    frame = built_in_boundaries("chile-comunas")
    frames = arrange(frame.geometry.to_numpy())
    assert [part.kind for part in frames] == ["north", "centre", "south", "enlarged", "remote", "remote"]
    assert "Providencia" in set(frame["name"][frames[3].areas])
    assert {frame["name"][part.areas[0]] for part in frames[4:]} == {"Isla de Pascua", "Juan Fernández"}


@pytest.mark.parametrize("name", ["spain-municipalities", "spain-provinces"])
def test_the_canaries_share_one_inset(name):
    frame = built_in_boundaries(name)
    (inset,) = [part for part in arrange(frame.geometry.to_numpy()) if part.kind == "remote"]
    assert set(inset.areas) == set(np.flatnonzero(frame["region"] == "Canarias"))


def squares():
    shapes = [shapely.box(-71 + step, -34, -70 + step, -33) for step in range(3)]
    return gpd.GeoDataFrame({"code": ["01", "02", "03"], "name": ["Ñuñoa", "Maipú", "Lota"]}, geometry=shapes, crs=4326)


def zipped_shapefile(frame, folder, *, without=(), inside="", **options):
    frame.to_file(folder / "areas.shp", **options)
    with zipfile.ZipFile(folder / "areas.zip", "w") as archive:
        for part in {".shp", ".shx", ".dbf", ".prj", ".cpg"} - set(without):
            archive.write(folder / f"areas{part}", f"{inside}areas{part}")
    return folder / "areas.zip"


def assert_squares(found):
    assert found[["code", "name"]].to_numpy().tolist() == squares()[["code", "name"]].to_numpy().tolist()
    np.testing.assert_allclose(found.bounds, squares().bounds, atol=1e-6)


@pytest.mark.parametrize("crs", [4326, 32719])
@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "parquet", "zip"])
def test_formats_and_projections(tmp_path, suffix, crs):
    frame, path = squares().to_crs(crs), tmp_path / f"areas.{suffix}"
    if suffix == "zip":
        zipped_shapefile(frame, tmp_path, inside="a folder/")
    else:
        frame.to_parquet(path) if suffix == "parquet" else frame.to_file(path)
    assert_squares(read_boundaries(path))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_shapefile_that_does_not_say_its_encoding(tmp_path, encoding):
    assert_squares(read_boundaries(zipped_shapefile(squares(), tmp_path, without=[".cpg"], encoding=encoding)))


def test_a_missing_projection_is_a_question(tmp_path):
    path = zipped_shapefile(squares().to_crs(32719), tmp_path, without=[".prj"])
    with pytest.raises(UnknownCrs, match="EPSG"):
        read_boundaries(path)
    assert_squares(read_boundaries(path, crs="EPSG:32719"))


def test_a_file_that_refers_to_other_files_is_refused(tmp_path):
    squares().to_file(tmp_path / "private.geojson")
    source = f"<SrcDataSource>{tmp_path / 'private.geojson'}</SrcDataSource>"
    linked = {**squares().to_geo_dict(), "crs": {"type": "link", "properties": {"href": str(tmp_path / "private.prj")}}}
    for text in (
        f'<OGRVRTDataSource><OGRVRTLayer name="private">{source}</OGRVRTLayer></OGRVRTDataSource>',
        json.dumps(linked),
    ):
        (tmp_path / "areas.geojson").write_text(text)
        with pytest.raises(BoundaryError, match="self-contained"):
            read_boundaries(tmp_path / "areas.geojson")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{"type": "FeatureColl', "damaged"),
        (b"PK\x03\x04", "damaged"),
        (b"", "not a boundary file"),
        (b'{"type": "FeatureCollection", "features": []}', "no polygons"),
    ],
)
def test_bad_files_are_explained(tmp_path, content, message):
    (tmp_path / "areas.geojson").write_bytes(content)
    with pytest.raises(BoundaryError, match=f"areas.geojson.*{message}"):
        read_boundaries(tmp_path / "areas.geojson")


def test_class_limits_are_round_and_split_evenly(rng):
    values = rng.lognormal(12, 0.5, 600)
    limits = quantile_limits(values, 6)
    assert all(limit % 1000 == 0 for limit in limits)
    assert np.bincount(np.digitize(values, limits)) == pytest.approx([100] * 6, abs=30)
    assert quantile_limits([0.2, 0.2, np.nan], 6) == []


def test_a_feature_that_would_be_skipped_is_refused(tmp_path):
    document = squares().to_geo_dict()
    document["features"][1]["type"] = "feature"
    (tmp_path / "areas.geojson").write_text(json.dumps(document))
    with pytest.raises(BoundaryError, match="entry 2"):
        read_boundaries(tmp_path / "areas.geojson")


@pytest.mark.parametrize("misfit", [0, 1e-5])
def test_simplifying_opens_no_gap(monkeypatch, rng, misfit):
    monkeypatch.setattr(shapes, "VERTEX_BUDGET", 4000)
    detailed = wiggly_grid(8, 200)
    detailed = np.array([shapely.affinity.translate(shape, *rng.normal(0, misfit, 2)) for shape in detailed])
    simple = shapes.simplified(detailed)
    assert shapely.get_num_coordinates(simple).sum() <= 4000
    assert shapely.coverage_is_valid(simple)
    assert shapely.get_num_interior_rings(shapely.union_all(simple)) == 0
    np.testing.assert_allclose(shapely.area(simple), shapely.area(detailed), rtol=0.03)


def test_small_shapes_keep_their_detail_while_large_ones_lose_theirs():
    grid = wiggly_grid(4, 200)
    detailed = np.array([grid[0], shapely.union_all(grid[1:8]), shapely.union_all(grid[8:])])
    simple = shapes.coarsened(detailed, np.sqrt(grid[0].area) / 30)
    assert simple[0].equals(detailed[0])
    assert shapely.get_num_coordinates(simple[2]) < shapely.get_num_coordinates(detailed[2]) / 2
    assert shapely.coverage_is_valid(simple)
    assert shapely.get_num_interior_rings(shapely.union_all(simple)) == 0


@pytest.mark.parametrize("misfit", [0, 1e-5])
def test_borders_run_between_areas_once_and_not_along_the_coast(misfit):
    polygons = np.array([shapely.box(0, 0, 1, 2), shapely.box(1 + misfit, 0, 2, 2), shapely.box(3, 0, 4, 1)])
    (line,) = inner_borders(Frame("whole", polygons, np.arange(3), (0, 0, 4, 2)))
    assert line.equals(shapely.LineString([(1, 0), (1, 2)]))


def test_an_anchor_lies_inside_an_areas_largest_part():
    ring = shapely.box(0, 0, 5, 5).difference(shapely.box(1, 1, 4, 4))
    areas, points, sides = anchors(
        Frame("whole", np.array([shapely.box(7, 0, 8, 1), ring]), np.array([3, 3]), (0, 0, 8, 5))
    )
    assert (areas.tolist(), sides.tolist()) == ([3], [4])
    assert shapely.contains_xy(ring, *points[0])
