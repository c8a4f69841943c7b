"""A census that is read in place gives what the same file gives when it is read whole."""

import gzip
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet

from sae_core.problems import InputError
from sae_core.tables import census_files, large_text
from sae_core.tables.census import CensusColumns
from sae_core.tables.options import ReadOptions
from sae_core.tables.prepared_census import Census
from sae_core.tables.steps import Preparation

ROWS = [f"{101 + k % 3};Lota {k % 2};{k % 50},5" for k in range(900)]
HEADER = "area;name;x"


def with_middle(*lines):
    return "\n".join([HEADER, *ROWS[:600], *lines, *ROWS[600:], ""])


UNTIDY = {
    "regular": with_middle(),
    "mixed line ends": with_middle("101;Lota 0;1,5\r"),
    "carriage returns": with_middle().replace("\n", "\r"),
    "spaces only": with_middle("   "),
    "blank cells": with_middle("", ";;", " ; ; "),
    "short row": with_middle("101;Lota 0"),
    "trailing delimiter": with_middle("101;Lota 0;2,5;;"),
    "repeated header": with_middle(HEADER),
    "padded quotes": with_middle('101; "Lota; 0";2,5'),
    "line in a cell": with_middle('101;"Lota\n0";2,5'),
    "end-of-file mark": with_middle() + "\x1a",
    "titles and notes": "Censo\n\n" + with_middle().replace("Lota 1", '"Lota\n1"', 3) + "\nFuente: simulada\n",
    "untidy with notes": with_middle("  ") + "\nFuente: simulada\n",
    "late code": with_middle("101;Lota 0;99999"),
    "late flag": with_middle("101;Lota 0;7,5 e"),
}
FAULTY = [with_middle("101;Lota;0;2,5"), with_middle('101;"Lota 0;2,5'), with_middle() + "101;Lota;0;2,5\n"]


def opened(path):
    return Census(CensusColumns(census_files.open_census(path, ReadOptions())), Preparation())


def summary(census):
    sums = census.sums([census.text("area")], ["x"]).to_numpy().tolist()
    return sums, census.source.rows, sorted(notice.code for notice in census.notices)


def in_place(monkeypatch):
    monkeypatch.setattr(census_files, "IN_PLACE_BYTES", 4000)
    monkeypatch.setattr(large_text, "HEAD_BYTES", 4000)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("fault", UNTIDY)
def test_large_text_follows_the_rules_for_small_text(tmp_path, monkeypatch, fault, pack):
    (path := tmp_path / "census.csv").write_bytes(pack(UNTIDY[fault].encode()))
    expected = summary(opened(path))
    in_place(monkeypatch)
    large = opened(path)
    assert len(large.sample.frame) < 400
    assert summary(large) == expected


@pytest.mark.parametrize("text", FAULTY, ids=["cells", "quote", "last row"])
def test_a_fault_in_large_text_has_its_cause_and_its_row(tmp_path, monkeypatch, text):
    (path := tmp_path / "census.csv").write_text(text)
    with pytest.raises(InputError, match=r"row \d02") as small:
        opened(path)
    in_place(monkeypatch)
    with pytest.raises(InputError) as large:
        opened(path)
    assert str(large.value) == str(small.value)


@pytest.mark.parametrize("columns", [["x"], ["x", "y"]])
def test_a_code_beyond_the_first_rows_of_parquet_is_missing(tmp_path, columns):
    x = np.append(np.arange(30_000) % 10, -666666666)
    pd.DataFrame({"area": 1, "x": x, "y": x}).to_parquet(tmp_path / "census.parquet")
    census = opened(tmp_path / "census.parquet")
    assert census.sums([census.text("area")], columns).iloc[0].tolist()[:3] == ["1", 135_000, 30_000]
    assert "-666666666" in str(census.notices[0])


def test_a_code_in_a_prepared_column_is_missing_although_the_column_has_few_values(tmp_path):
    pd.DataFrame({"area": 1, "x": [0, 1] * 50 + [99999]}).to_parquet(tmp_path / "census.parquet")
    steps = Preparation.model_validate({"derive": [{"name": "y", "method": "copy", "column": "x"}]})
    census = Census(opened(tmp_path / "census.parquet").source, steps)
    assert census.sums([census.text("area")], ["y"]).iloc[0].tolist() == ["1", 50, 100]
    assert "99999" in str(census.notices[0])


def test_the_labels_of_every_file_in_a_folder_count(tmp_path):
    labels = [{"zone": {1: "Rural"}}, {"zone": {1: "Urban"}, "x": {98: "Don't know"}}]
    for number, last in enumerate([7, 98]):
        frame = pd.DataFrame({"area": "1", "zone": 1, "x": [5, 6, last]})
        pyreadstat.write_dta(frame, tmp_path / f"{number}.dta", variable_value_labels=labels[number])
    census = opened(tmp_path)
    assert summary(census) == ([["1", 29, 5]], 6, ["labels_differ", "missing_code"])
    assert "1.dta, column “zone”: 1 means “Urban”, but “Rural”" in str(census.notices[0])


def write_part(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    parquet.write_table(pa.table(columns), path)


def categories(census, column):
    return dict(census.tally([census.text(column)])[["k0", "rows"]].to_numpy().tolist())


def test_hidden_and_system_files_are_not_data(tmp_path):
    for name in ("a.parquet", "_temporary/0/a.parquet", ".old/a.parquet", "__MACOSX/a.parquet", "_z=1/a.parquet"):
        write_part(tmp_path / ".census" / name, area=[1])
    for name in ("Thumbs.db", "desktop.ini", "~$a.xlsx", "_SUCCESS"):
        (tmp_path / ".census" / name).write_text("x")
    files = census_files.census_files(tmp_path / ".census")
    assert [file.relative_to(tmp_path / ".census").as_posix() for file in files] == ["_z=1/a.parquet", "a.parquet"]


def test_only_folders_inside_the_census_are_partitions(tmp_path):
    folder = tmp_path / "z=1" / "census"
    write_part(folder / "a.parquet", z=[2, 3])
    assert categories(opened(folder), "z") == {"2": 1, "3": 1}
    (folder / "a.parquet").unlink()
    write_part(folder / "region=13" / "a.parquet", z=[2, 3])
    write_part(folder / "region=5" / "a.parquet", z=[2])
    assert categories(opened(folder), "z") == {"2": 2, "3": 1}
    assert categories(opened(folder), "region") == {"13": 2, "5": 1}


def test_decimal_codes_are_the_surveys_categories(tmp_path):
    write_part(tmp_path / "census.parquet", z=pa.array([Decimal(1), Decimal("1.1")], pa.decimal128(38, 10)))
    assert categories(opened(tmp_path / "census.parquet"), "z") == {"1.0": 1, "1.1": 1}


def test_a_folders_other_columns_settle_the_decimal_mark(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text("area;share;x\n1;0,5;1.250\n1;0,25;2.500\n")
    assert summary(opened(tmp_path))[0] == [["1", 7500, 4]]
