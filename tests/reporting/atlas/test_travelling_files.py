"""The workbook, tables, layers and maps of a publication, read back."""

import html
import io
import re
import zipfile
from xml.etree import ElementTree

import geopandas
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from sae_core.language import LANGUAGES, current_language
from sae_core.problems import InputError
from sae_core.reporting.spreadsheets import Sheet, workbook_bytes
from sae_core.study.results import SIMULATED
from sae_core.survey.indicators import INDICATORS
from tests.reporting.published import ALL_NAMES, NAMES, SCRIPT, layer_of, shared, shared_file, sheets


@pytest.fixture
def expected():
    small, publication, _ = shared()
    table = publication.run.estimators[0].tables["poverty_rate"]
    estimate = table["estimate"].where(table["quality"] != "suppress")
    return pd.DataFrame({"estimate": estimate, "count": (estimate * small.areas["people"].to_numpy()).round()})


def same(found, expected):
    np.testing.assert_allclose(found.to_numpy(float), expected.to_numpy(), rtol=1e-9)


def test_workbook(expected):
    book = sheets(shared_file("a.xlsx"))
    assert list(book) == ["Notes", "Poverty rate"]
    assert {ALL_NAMES, f"Source: {ALL_NAMES}", str(SIMULATED)} <= set(book["Notes"]["Text"])
    areas = book["Poverty rate"].query("Level == 'Areas'").set_index("Code")
    same(areas.loc[expected.index, ["Poverty rate", "Number of poor"]], expected)
    assert set(NAMES) <= set(areas["Area"]) & set(areas["Region"])
    with zipfile.ZipFile(io.BytesIO(shared_file("a.xlsx"))) as archive:
        pages = [archive.read(f"xl/worksheets/sheet{k}.xml").decode() for k in (1, 2)]
        assert 'formatCode="0.0%"' in archive.read("xl/styles.xml").decode()
    assert all('ySplit="1"' in page and 'state="frozen"' in page and "<f>" not in page for page in pages)


@pytest.mark.parametrize("language", LANGUAGES)
def test_any_title_can_name_a_sheet(language):
    current_language.set(language)
    titles = [*(str(each.title) for each in INDICATORS.values()), "S80/S20 [a]", "x" * 40, "X" * 41, "'a'"]
    book = sheets(workbook_bytes([Sheet(title, pd.DataFrame({"a": ["<r>&</r>"]})) for title in titles]))
    assert [table["a"].item() for table in book.values()] == ["<r>&</r>"] * len(titles)


def test_rows_beyond_excels_last_are_not_dropped_in_silence():
    with pytest.raises(InputError, match="more than Excel"):
        workbook_bytes([Sheet("a", pd.DataFrame({"a": np.zeros(2**20)}))])


def test_csv_in_both_dialects(expected):
    plain = pd.read_csv(io.BytesIO(shared_file("a.csv")), dtype={"area": str})
    spanish = shared_file("a-es.csv")
    assert spanish.startswith(b"\xef\xbb\xbfestimator;")
    pd.testing.assert_frame_equal(pd.read_csv(io.BytesIO(spanish), sep=";", decimal=",", dtype={"area": str}), plain)
    same(plain.query("level == 'area'")[["estimate", "count"]], expected)
    assert {"'=1+1", SCRIPT, "**x**", "$a$"} <= set(plain["name"]) & set(plain["region"])
    assert set(plain["data"]) == {"simulated"}


@pytest.mark.parametrize(("name", "layer"), [("a.gpkg", "area"), ("a.geojson", None)])
def test_map_layers(expected, name, layer):
    frame = geopandas.read_file(shared()[2] / name, layer=layer).set_index("area")
    same(frame.loc[expected.index, ["fh_poverty_rate_estimate", "fh_poverty_rate_count"]], expected)
    assert (frame.crs.to_epsg(), set(frame["data"]), tuple(frame["name"][1:5])) == (4326, {"simulated"}, NAMES)
    madrid = geopandas.points_from_xy([-3.7], [40.4])[0]
    assert list(frame.index[frame.contains(madrid)]) == ["28"]


def test_pages_keep_names_as_text_and_mark_simulated_data():
    page, report = (shared_file(name).decode() for name in ("a.html", "a-report.html"))
    assert SCRIPT not in page + report
    assert '"simulated":true' in page
    assert str(SIMULATED) in report
    for tag in ("h1", "p", "td"):
        assert ALL_NAMES in map(html.unescape, re.findall(f"<{tag}>(.*?)</{tag}>", report))


def test_print_maps():
    assert imread(io.BytesIO(shared_file("a-map-fh-poverty_rate.png"))).shape[1] == 8 * 300
    drawing = shared_file("a-map-fh-poverty_rate.svg").decode()
    assert not [node for node in ElementTree.fromstring(drawing).iter() if node.tag.endswith("script")]
    # Letters are drawn as outlines, each text after a comment that holds it.
    texts = html.unescape(" ".join(re.findall("<!-- (.*?) -->", drawing)))
    assert all(text in texts for text in (f"Source: {ALL_NAMES}", str(SIMULATED), "Poverty rate", "Suppressed ("))
    assert f"Use with caution ({layer_of(shared()[1].atlas).quality.count('caution')})" in texts
    assert "Border of a region" in texts
    assert drawing.count("<pattern") > 3, "each class has its own stripes, beside the two blank patterns"
