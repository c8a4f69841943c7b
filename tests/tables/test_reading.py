import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from sae_core.problems import InputError
from sae_core.tables.codes import match_codes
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
    assert match_codes([["01101", "01107"], [label]], first_lists_areas=True)[1] == {label: "01101"}


def test_lookalike_codes_are_not_merged():
    areas, survey = match_codes([["011", "11", "12"], ["11", "011", "012"]], first_lists_areas=True)
    assert list(areas.values()) == ["011", "11", "12"]
    assert list(survey.values()) == ["11", "011", "12"]
