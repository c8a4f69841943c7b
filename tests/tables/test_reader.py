import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

from sae_core.problems import InputError
from sae_core.tables.codes import match_codes
from sae_core.tables.options import ReadOptions
from sae_core.tables.reader import read_table

TABLE = pd.DataFrame(
    {"code": ["01101", "01107", "13120"], "name": ["Iquique", "Camiña", "Ñuñoa"], "rate": [0.125, np.nan, 1250.5]}
)


def write_zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("folder/table.csv", TABLE.to_csv(index=False))


WRITERS = {
    "csv": lambda path: TABLE.to_csv(path, index=False),
    "gz": lambda path: path.write_bytes(gzip.compress(TABLE.to_csv(index=False).encode())),
    "xz": lambda path: path.write_bytes(lzma.compress(TABLE.to_csv(index=False).encode())),
    "zip": write_zip,
    "xlsx": lambda path: TABLE.to_excel(path, index=False, engine="xlsxwriter"),
    "dta": lambda path: TABLE.to_stata(path, write_index=False, version=118),
    "old.dta": lambda path: TABLE.to_stata(path, write_index=False, version=114),
    "sav": lambda path: pyreadstat.write_sav(TABLE, path),
    "xpt": lambda path: pyreadstat.write_xport(TABLE, path),
    "parquet": lambda path: TABLE.to_parquet(path),
}


def assert_is_the_table(table):
    assert table.columns == list(TABLE)
    assert table.spellings("code").tolist() == TABLE["code"].tolist()
    assert table.spellings("name").tolist() == TABLE["name"].tolist()
    np.testing.assert_array_equal(table.numbers("rate").values, TABLE["rate"])


@pytest.mark.parametrize("suffix", WRITERS)
def test_formats_are_told_by_their_content(tmp_path, suffix):
    WRITERS[suffix](tmp_path / f"table.{suffix}")
    assert_is_the_table(read_table((tmp_path / f"table.{suffix}").rename(tmp_path / "table.txt")))


@pytest.mark.parametrize("suffix", ["gz", "xz", "zip", "xlsx", "dta", "sav", "parquet"])
def test_a_file_cut_short_is_refused(tmp_path, suffix):
    path = tmp_path / f"table.{suffix}"
    WRITERS[suffix](path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=f"table.{suffix} cannot be read"):
        read_table(path)


@pytest.mark.parametrize("label", ["1101", "1101.0", "01101", "01 101", "01101 Iquique", "1,101"])
def test_spellings_of_a_code_are_one_area(label):
    assert match_codes([["01101", "01107"], [label]], lists=[0])[1] == {label: "01101"}


def test_lookalike_codes_are_not_merged():
    areas, survey = match_codes([["011", "11", "12"], ["11", "011", "012"]], lists=[0])
    assert list(areas.values()) == ["011", "11", "12"]
    assert list(survey.values()) == ["11", "011", "12"]


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_labels_come_with_their_codes(tmp_path, write):
    write(
        pd.DataFrame({"sex": [1, 2]}),
        tmp_path / "t",
        column_labels=["Sexo"],
        variable_value_labels={"sex": {1: "Varón", 2: "Mujer"}},
    )
    table = read_table(tmp_path / "t")
    assert (table.column_titles, table.value_labels) == ({"sex": "sex (Sexo)"}, {"sex": {"1": "Varón", "2": "Mujer"}})
    assert table.categories("sex").tolist() == ["1", "2"]


def test_an_r_workspace_offers_each_of_its_tables(tmp_path):
    factor = pd.DataFrame(
        {"zone": pd.Categorical(["rural", None, "urban"], pd.Index(["rural", "urban"], dtype=object))}
    )
    rdata.write_rda(tmp_path / "t.RData", {"first": factor, "second": TABLE.astype({"code": object, "name": object})})
    table = read_table(tmp_path / "t.RData")
    assert (table.sheets, table.categories("zone").astype(object).fillna("").tolist()) == (
        ["first", "second"],
        ["rural", "", "urban"],
    )
    assert_is_the_table(read_table(tmp_path / "t.RData", ReadOptions(sheet="second")))
    rdata.write_rds(tmp_path / "t.rds", np.arange(3.0))
    with pytest.raises(InputError, match="holds no data frame"):
        read_table(tmp_path / "t.rds")


@pytest.mark.parametrize("label", ["A Coruña", "Coruña, A", "CORUNA (A)", "coruña"])
def test_names_match_across_case_accents_and_articles(label):
    assert match_codes([["A Coruña", "Lugo"], [label]], lists=[0])[1] == {label: "A Coruña"}


@pytest.mark.parametrize(
    "pair",
    [
        ["Florida", "La Florida"],
        ["Peña", "Pena"],
        ["Sud-Est", "Sud Est"],
        ["1 North", "1 South"],
        ["9 de Julio", "9 de Octubre"],
    ],
)
def test_names_that_are_two_areas_stay_two(pair):
    found = match_codes([[*pair, "Lota"], [name.upper() for name in pair]], lists=[0])[1]
    assert list(found.values()) == pair
