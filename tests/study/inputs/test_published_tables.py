"""Tables as statistical offices publish them: with intervals for precision, and in their own code pages."""

import zipfile
from decimal import Decimal

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import shapely
from pyarrow import parquet

from pages.session.guess import guess_ready_made
from sae_core.problems import InputError
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.schema import parse_data
from sae_core.tables.table import Table
from tests.tables.test_encodings import dbf

# Standard errors of 2, 3 and 4 points, at 90%. The last interval is cut off at 0.
AREAS = pd.DataFrame(
    {
        "code": [1, 2, 3],
        "rate": [20, 30, 5],
        "margin": ["±3.2897", "+/-4.9346", "6.5794"],
        "low": [16.7103, 25.0654, 0],
        "high": [23.2897, 34.9346, 11.5794],
    }
)


def loaded(folder, **keys):
    AREAS.to_csv(folder / "areas.csv", index=False)
    areas = {"file": "areas.csv", "area": "code", "direct": "rate", "indicator": "poverty_rate", "unit": "percent"}
    return load_data(parse_data({"format": 1, "areas": areas | keys}), Sources(folder))


@pytest.mark.parametrize("keys", [{"margin": "margin"}, {"lower": "low", "upper": "high"}])
def test_a_margin_or_an_interval_gives_the_variance(tmp_path, keys):
    data = loaded(tmp_path, confidence=0.9, **keys)
    np.testing.assert_allclose(np.sqrt(data.direct(data.indicators[0])["variance"]), [0.02, 0.03, 0.04], rtol=1e-4)


@pytest.mark.parametrize(
    ("keys", "why"),
    [
        ({"margin": "margin"}, "needs its confidence level"),
        ({"lower": "low", "confidence": 0.9}, "both of its bounds"),
        ({"margin": "margin", "se": "low", "confidence": 0.9}, "in several ways"),
        ({"lower": "high", "upper": "low", "confidence": 0.9}, "outside its interval"),
    ],
)
def test_precision_that_is_incomplete_or_contradictory_is_refused(tmp_path, keys, why):
    with pytest.raises(InputError, match=why):
        loaded(tmp_path, **keys)


def test_bounds_are_guessed_only_if_they_enclose_the_estimates():
    table = Table(name="t", frame=AREAS[["rate", "low", "high"]].set_axis(["rate", "lower", "upper"], axis="columns"))
    assert guess_ready_made(table) == {"direct": "rate", "lower": "lower", "upper": "upper"}
    schooling = table.frame.set_axis(["lower secondary", "rate", "upper secondary"], axis="columns")
    assert guess_ready_made(Table(name="t", frame=schooling)) == {"direct": "rate"}


def test_another_files_names_settle_a_doubtful_encoding(tmp_path):
    (tmp_path / "areas.csv").write_bytes("name,rate,se\nMuğla,0.2,0.02\nVan,0.3,0.03\n".encode("cp857"))
    (tmp_path / "more.csv").write_text("name,x\nMuğla,1\nVan,2\n", "utf-8")
    areas = {"file": "areas.csv", "area": "name", "direct": "rate", "se": "se"}
    alone, joined = (
        load_data(parse_data({"format": 1, "areas": areas | more}), Sources(tmp_path))
        for more in ({}, {"join": [{"file": "more.csv", "area": "name"}]})
    )
    assert [notice.level for notice in alone.reading_notices()] == ["warning"]
    assert (list(joined.codes), joined.reading_notices()) == (["Muğla", "Van"], [])
    assert joined.spec.areas.read.encoding == "cp857"


def test_a_shapefile_whose_encoding_is_in_doubt_says_so(tmp_path):
    gpd.GeoDataFrame(geometry=[shapely.box(k, 0, k + 1, 1) for k in (0, 1)], crs=4326).to_file(tmp_path / "m.shp")
    with zipfile.ZipFile(tmp_path / "m.zip", "w") as archive:
        archive.writestr("m.dbf", dbf(["Muğla", "Van"], "cp857", 0))
        for suffix in ("shp", "shx"):
            archive.write(tmp_path / f"m.{suffix}", f"m.{suffix}")
    (tmp_path / "areas.csv").write_text("code,rate,se\n0101,0.2,0.02\n0102,0.3,0.03\n")
    areas = {"file": "areas.csv", "area": "code", "direct": "rate", "se": "se"}
    data = load_data(parse_data({"format": 1, "areas": areas, "map": {"boundaries": "m.zip"}}), Sources(tmp_path))
    assert any("m.zip does not say its encoding" in str(notice) for notice in data.reading_notices())


def test_a_census_of_decimal_codes_spells_its_areas_as_whole_numbers(small):
    codes = pa.array([Decimal(code) for code in small.census["code"]], pa.decimal128(38, 10))
    parquet.write_table(pa.table({"code": codes}), small.folder / "census.parquet")
    small.write()
    values = {key: small.values[key] for key in ("format", "survey", "target")}
    spec = parse_data(values | {"census": {"file": "census.parquet", "area": "code"}})
    assert set(load_data(spec, Sources(small.folder)).codes) == {str(code) for code in range(1, 33)}
