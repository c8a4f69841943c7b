"""No file of a publication holds a suppressed value or a row of the survey."""

import html
import io
import json
import re
import sqlite3
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from geodata.classes import CLASS_LIMITS
from sae_core.reporting.atlas.page import class_limits
from tests.reporting.published import layer_of, published, ready_made, shared, shared_file, with_regions


def text_of(file):
    if file.suffix == ".gpkg":
        with closing(sqlite3.connect(file)) as base:
            tables = [base.execute(f"select * from {name}").fetchall() for name in ("area", "province", "region")]
        return str([value for table in tables for row in table for value in row if not isinstance(value, bytes)])
    if zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            text = "".join(archive.read(name).decode() for name in archive.namelist())
    else:
        text = file.read_text("utf-8")
    text = re.sub(r'"coordinates":[^}]*|base64,[^"]*| d="[^"]*', "", text)
    return text.replace(",", ".") if file.stem.endswith("-es") else text


def report_tables():
    page = shared_file("a-report.html").decode()
    return {
        html.unescape(title): [re.findall(r"<t[dh][^>]*>(.*?)</t", row) for row in body.split("<tr>")[1:]]
        for title, body in re.findall(r"<caption>(.*?)</caption>(.*?)</table>", page, re.DOTALL)
    }


def test_no_file_holds_a_suppressed_value_a_survey_row_or_the_unpublished_fund():
    small, publication, folder = shared()
    table = publication.run.estimators[0].tables["poverty_rate"]
    hidden = table["quality"] == "suppress"
    assert hidden["01"]
    assert 3 < hidden.sum() < 25
    secrets = table.loc[hidden, ["estimate", "lower", "upper"]].to_numpy().ravel()
    secrets, control = secrets[secrets > 0], table["estimate"][~hidden].iloc[0]
    incomes = {str(income) for income in small.survey["income"] if income > 1000}
    files = [file for file in folder.iterdir() if file.suffix != ".png"]
    assert len(files) == 9
    for file in files:
        text = text_of(file)
        found = np.array(re.findall(r"0\.\d{6,}", text), dtype=float)[:, None]
        assert not np.isclose(found, secrets, rtol=0, atol=1e-7).any(), file.name
        if file.suffix != ".svg" and "report" not in file.name:
            assert np.isclose(found, control, rtol=0, atol=1e-7).any(), file.name
        assert not incomes & set(re.findall(r"\d+\.\d+", text)), file.name
        assert not re.search("secret-|987654321", text), file.name
    assert publication.atlas.content.fund is None


def test_a_suppressed_area_has_nothing_that_follows_from_its_value():
    atlas = shared()[1].atlas
    assert layer_of(atlas, "province").quality[atlas.content.level("province").codes.index("Alone")] == "suppress"
    for layer in (layer for layer in atlas.content.layers if layer.decisions):
        hidden = {at for at, quality in enumerate(layer.quality) if quality == "suppress"}
        lists = [value for key, value in layer.decisions if value and key not in ("among", "correlations")]
        assert all(each[at] is None for each in [*lists, layer.estimate, layer.lower, layer.upper] for at in hidden)
        assert not hidden & {at for pair in layer.decisions.correlations for at in pair[:2]}
    table = pd.read_csv(io.BytesIO(shared_file("a.csv"))).query("quality == 'suppress'")
    assert table.filter(regex="estimate|lower|upper|count|rank").isna().all(axis=None)
    features = [each["properties"] for each in json.loads(shared_file("a.geojson"))["features"]]
    assert {each["fh_poverty_rate_count"] for each in features if "suppress" in each.values()} == {None}
    shown = [value for value in layer_of(atlas).estimate if value is not None]
    limits = class_limits(atlas.content)["poverty_rate area value"]
    assert limits == {name: make(shown, 6) for name, make in CLASS_LIMITS.items()}


def test_the_reports_tables_hold_no_suppressed_value():
    tables = report_tables()
    shown = {row[0]: [cell for cell in row if "%" in cell] for row in tables["The areas added up"][1:]}
    assert (shown["Alone"], len(shown["P2"])) == ([], 2)
    assert not [title for title in tables["Potter's limit in each group"][0] if "Estimate" in title]


@pytest.mark.parametrize("neighbour", [0, np.nan])
def test_a_province_whose_only_inhabited_area_is_suppressed(small, neighbour):
    with_regions(small).areas["province"] = ["Pair"] * 2 + ["Rest"] * 30
    small.areas["people"] = [1000, neighbour] + [1000] * 30
    small.areas["n"] = [5] + [100] * 31
    ready_made(small, np.linspace(0.3, 0.4, 32), 0.01).values["areas"] |= {"province": "province", "n": "n"}
    atlas = published(small).atlas
    assert layer_of(atlas).estimate[0] is None
    # “Rest” is a province of each region, and only those four are shown.
    shown = [value for value in layer_of(atlas, "province").estimate if value is not None]
    assert len(shown) == 4
    assert min(shown) > 0.31
