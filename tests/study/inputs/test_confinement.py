"""An uploaded study or boundary file reaches nothing outside itself: no file, and no address."""

import gzip
import io
import json
import socket
import sqlite3
import zipfile
from contextlib import closing, suppress

import pandas as pd
import pyarrow.parquet as pq
import pytest
import tomli_w

from geodata.errors import BoundaryError
from geodata.reading import read_boundaries
from sae_core.problems import InputError
from sae_core.study.bundle import open_bundle
from sae_core.study.inputs.sources import Sources
from sae_core.tables.options import ReadOptions
from sae_core.tables.reader import read_table
from tests.geodata.test_boundaries import assert_squares, squares, zipped_shapefile
from tests.study.inputs.test_bad_input import zipped


@pytest.fixture
def url(monkeypatch):
    """Of a listener on loopback, which nothing may contact."""
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/outside.csv"
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


@pytest.fixture
def outside(tmp_path):
    squares().assign(name="private").to_file(tmp_path / "outside.geojson")
    return tmp_path / "outside.geojson"


def studies_naming(name):
    base = {
        "format": 1,
        "areas": {"file": "a.csv", "area": "code", "direct": "rate", "variance": "v"},
        "estimator": [{"method": "fay_herriot"}],
    }
    for key, values in (
        ("areas", {"file": name}),
        ("areas", {"crosswalk": name}),
        ("areas", {"join": [{"file": name, "area": "code"}]}),
        ("areas", {"join": [{"file": "a.csv", "area": "code", "crosswalk": name}]}),
        ("census", {"file": name, "area": "code"}),
        ("map", {"boundaries": name}),
        ("map", {"neighbours": name}),
    ):
        yield {**base, key: base.get(key, {}) | values}


@pytest.mark.parametrize(
    "name",
    [
        *("../outside.geojson", "{outside}", "file://{outside}", "~/outside.csv", "data-dir:../outside.geojson"),
        *(
            "{url}",
            "/vsicurl/{url}",
            "/vsizip/{outside}",
            "GeoJSON:{outside}",
            "../*.geojson",
            "*.csv",
            "x" * 300 + ".csv",
        ),
    ],
    ids=lambda name: name[:30],
)
def test_no_key_of_a_study_leads_outside(tmp_path, outside, url, name):
    for number, study in enumerate(studies_naming(name.format(outside=outside, url=url))):
        work = zipped({"study.toml": tomli_w.dumps(study), "a.csv": ""})
        with pytest.raises(InputError, match=r"outside its own|may not read|lacks|data folder"):
            open_bundle(work, "work.zip", tmp_path / str(number))


def test_a_link_is_not_followed_out_of_a_confined_folder(tmp_path, outside):
    (tmp_path / "work" / "census").mkdir(parents=True)
    (tmp_path / "work" / "census" / "part.csv").symlink_to(outside)
    for name in ("census", "census/part.csv"):
        with pytest.raises(InputError, match="outside its own folder"):
            Sources(tmp_path / "work", confined=True).census(name, ReadOptions())


@pytest.mark.parametrize("name", ["*.parquet", "[o]ther.parquet", "**/other.parquet", ".?/other.parquet"])
def test_a_name_is_never_a_pattern(tmp_path, name):
    (tmp_path / "work" / name).parent.mkdir(parents=True)
    for file, rows in ((f"work/{name}", 2), ("work/other.parquet", 5), ("other.parquet", 7)):
        with (tmp_path / file).open("wb") as stream:
            pd.DataFrame({"code": range(rows)}).to_parquet(stream)
    assert Sources(tmp_path / "work", confined=True).census(name, ReadOptions()).rows == 2


def test_an_xml_workbook_takes_no_entity_from_outside(tmp_path, outside, url):
    for target in (outside.as_uri(), url):
        rows = "".join(f"<Row><Cell><Data>{text}</Data></Cell></Row>" for text in ("name", "&e;"))
        (tmp_path / "a.xls").write_text(
            f'<?xml version="1.0"?><!DOCTYPE Workbook [<!ENTITY e SYSTEM "{target}">]>'
            f'<Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet"><Worksheet><Table>{rows}</Table>'
            "</Worksheet></Workbook>"
        )
        with suppress(InputError):
            assert "private" not in read_table(tmp_path / "a.xls").frame.to_csv()


def refused(path):
    with pytest.raises(BoundaryError, match="self-contained"):
        read_boundaries(path)


def test_formats_that_refer_to_others_are_refused_under_any_name_or_wrapping(tmp_path, outside, url):
    layer = '<OGRVRTLayer name="outside"><SrcDataSource>{}</SrcDataSource></OGRVRTLayer>'
    vrt = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
    gml = f'<FeatureCollection xmlns:gml="http://www.opengis.net/gml" schemaLocation="a {url}"/>'
    pipeline = json.dumps({"type": "gdal_streamed_alg", "command_line": f"gdal vector pipeline ! read {outside}"})
    for text in (vrt.format(outside), vrt.format(f"/vsicurl/{url}"), gml, pipeline, url):
        inner = zipped({"areas.shp": text, "areas.shx": "", "areas.dbf": ""}).getvalue()
        wrapped = [zipped({name: inner}).getvalue() for name in ("areas.zip", "areas.json")]
        for content in (text.encode(), gzip.compress(text.encode()), inner, *wrapped):
            for suffix in ("vrt", "gml", "geojson", "gpkg", "zip"):
                (tmp_path / f"areas.{suffix}").write_bytes(content)
                refused(tmp_path / f"areas.{suffix}")


@pytest.mark.parametrize(
    "members",
    [
        '"crs": LINK',
        '"CRS": LINK',
        '"\\u0063rs": LINK',
        '"crs\\u0000": LINK',
        '"crs": LINK, "crs": null',
        '"crs": {"type": "link", "properties": {"href\\u0000": "URL"}}',
        '"crs": {"type": "name", "properties": {"name": "URL"}}',
        '"crs": {"type": "name", "properties": {"name": "+init=FILE:1"}}',
    ],
)
def test_a_geojsons_coordinate_system_is_never_fetched(tmp_path, outside, url, members):
    members = members.replace("LINK", '{"type": "link", "properties": {"href": "URL"}}')
    members = members.replace("URL", url).replace("FILE", outside.as_posix())
    whole = squares().to_json()
    for text in (f"{{{members}, {whole[1:]}", whole.replace('"type": "Polygon"', f'"type": "Polygon", {members}')):
        (tmp_path / "areas.json").write_text(text)
        refused(tmp_path / "areas.json")


@pytest.mark.parametrize("name", ["urn:ogc:def:crs:EPSG::32719", "http://www.opengis.net/def/crs/EPSG/0/32719"])
def test_a_named_coordinate_system_is_still_read(tmp_path, name):
    named = squares().to_crs(32719).to_geo_dict() | {"crs": {"type": "name", "properties": {"name": name}}}
    (tmp_path / "areas.json").write_text(json.dumps(named))
    assert_squares(read_boundaries(tmp_path / "areas.json"))


def geopackage(folder, *statements):
    squares().to_file(folder / "areas.gpkg")
    with closing(sqlite3.connect(folder / "areas.gpkg", isolation_level=None)) as database:
        for statement in ("PRAGMA writable_schema = ON", *statements):
            database.execute(statement)
    return folder / "areas.gpkg"


@pytest.mark.parametrize("module", ["VirtualOGR", '"VirtualOGR"', "/* rtree */ VirtualOGR", "VirtualText"])
def test_a_geopackage_has_no_table_that_lies_elsewhere(tmp_path, outside, module):
    sql = f'CREATE VIRTUAL TABLE t USING {module}("{outside}")'
    refused(geopackage(tmp_path, f"INSERT INTO sqlite_master VALUES ('table', 't', 't', 0, '{sql}')"))


def test_a_geopackages_views_call_nothing_of_gdals(tmp_path, url):
    assert_squares(read_boundaries(geopackage(tmp_path, "CREATE VIEW plain AS SELECT upper(name) FROM areas")))
    call = f"gdal_get_pixel_value('/vsicurl/{url}', 1, 'pixel', 0, 0)"
    refused(geopackage(tmp_path, f"CREATE VIEW calling AS SELECT {call}"))


@pytest.mark.parametrize("definition", ["+init={file}:1", "+proj=longlat +ellps=intl +nadgrids={file}"])
def test_a_coordinate_system_names_no_file(tmp_path, definition):
    (tmp_path / "own").write_text("<1> +proj=longlat +datum=WGS84 <>")
    text = definition.format(file=tmp_path / "own")
    wkt = (
        'GEOGCS["x",DATUM["x",SPHEROID["x",6378388,297]],PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],'
        f'EXTENSION["PROJ4","{text}"]]'
    )
    with zipfile.ZipFile(zipped_shapefile(squares(), tmp_path, without=[".prj"]), "a") as archive:
        archive.writestr("areas.prj", wkt)
    refused(tmp_path / "areas.zip")
    refused(geopackage(tmp_path, f"UPDATE gpkg_spatial_ref_sys SET organization = 'x', definition = '{wkt}'"))
    squares().to_parquet(stream := io.BytesIO())
    table = pq.read_table(stream)
    about = json.loads(table.schema.metadata[b"geo"])
    about["columns"]["geometry"]["crs"] = text
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(about)}), tmp_path / "areas.parquet")
    refused(tmp_path / "areas.parquet")
