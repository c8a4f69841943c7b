"""Nothing overflows a GeoPackage, a workbook or a file's name unnoticed."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sae_core.problems import InputError
from sae_core.reporting import files, spreadsheets
from sae_core.reporting.atlas import export, tables
from sae_core.reporting.atlas.content import Group
from sae_core.reporting.spreadsheets import Sheet, workbook_bytes
from tests.reporting.published import layer_of, shared, sheets


def changed(**parts):
    atlas = shared()[1].atlas
    return replace(atlas, content=atlas.content.model_copy(update=parts))


def with_groups(names):
    """Each group's estimates are its position, so that a column shows whose it is."""
    layer = layer_of(shared()[1].atlas)
    layers = [
        layer.model_copy(update={"group": name, "estimate": [float(k)] * len(layer.estimate)})
        for k, name in enumerate(names)
    ]
    return changed(layers=layers, groups=[Group(name=name, title=name) for name in names])


def test_a_geopackage_holds_more_than_two_thousand_columns_and_says_whose_they_are(tmp_path):
    names = ["女", "男", "atlas 1", "A b", "a-b", "x" * 200, "x" * 201, *map(str, range(340))]
    (tmp_path / "a.gpkg").write_bytes(tables.atlas_geopackage(with_groups(names)))
    with closing(sqlite3.connect(tmp_path / "a.gpkg")) as base:
        legend = base.execute("select layer, prefix, title from columns").fetchall()
        values = [base.execute(f"select {prefix}estimate from {layer}").fetchone()[0] for layer, prefix, _ in legend]
    assert values == list(range(len(names)))
    assert [title.split(" · ")[1] for _, _, title in legend] == names
    assert {layer for layer, _, _ in legend} == {"area", "area_2"}


def test_long_names_give_distinct_files_that_a_disk_accepts():
    layer, long = layer_of(shared()[1].atlas), "x" * 70
    words = {"estimator": long, "indicator": long, "period": long}
    atlas = changed(layers=[layer.model_copy(update={**words, "group": long + end}) for end in "ab"])
    names = export.map_files(atlas, long[:60], atlas.content.series())
    assert len(names) == 4
    assert max(map(len, names)) < 255 - len("-and-earlier")


def test_a_table_beyond_excels_rows_points_to_the_csv(monkeypatch):
    publication = shared()[1]
    monkeypatch.setattr(spreadsheets, "_MOST_ROWS", 30)
    for workbook, name in (
        (tables.atlas_workbook(publication.atlas), "Poverty rate"),
        (files.workbook(publication.run), "Estimates"),
    ):
        assert "The CSV file has all of it" in sheets(workbook)[name].squeeze()


def test_long_notes_are_kept_whole():
    about = shared()[1].atlas.content.about.model_copy(update={"notes": "word," * 10_000})
    notes = sheets(tables.atlas_workbook(changed(about=about)))["Notes"].query("Item == 'Notes'")
    assert "".join(notes["Text"]) == about.notes


@pytest.mark.parametrize("table", [pd.DataFrame(np.zeros((1, 2**14 + 1))), pd.DataFrame({"a": ["x" * 2**15]})])
def test_columns_and_text_are_never_cut_in_silence(table):
    with pytest.raises(InputError, match="more than Excel"):
        workbook_bytes([Sheet("a", table)])


def test_every_sheet_has_a_name_of_its_own():
    lines = [f"Poverty rate at the line of {share}% of the median income {share}" for share in (40, 60)]
    titles = ["a 3", "a", "A", "History", "", "'", *lines, *["y" * 40] * 100]
    book = sheets(workbook_bytes([Sheet(title, pd.DataFrame({"k": [k]})) for k, title in enumerate(titles)]))
    assert [table["k"].item() for table in book.values()] == list(range(len(titles)))
    assert "History" not in book
    assert [name[-2:] for name in list(book)[6:8]] == ["40", "60"]
