"""The short cuts that save passes over a census change no answer."""

import numpy as np
import pandas as pd
import pytest

from sae_core.tables.census import CensusColumns
from sae_core.tables.census_files import open_census
from sae_core.tables.options import ReadOptions
from sae_core.tables.prepared_census import Census
from sae_core.tables.steps import Preparation


def opened(path):
    return Census(CensusColumns(open_census(path, ReadOptions())), Preparation())


@pytest.mark.parametrize(
    ("texts", "expected"), [(["2", "10"], [1, 2, 0, 2]), (["", "10"], [0, 2, 1, 2]), (["02", "10"], [0, 2, 0, 2])]
)
def test_integer_keys_match_as_their_texts_do(tmp_path, texts, expected):
    pd.DataFrame({"area": pd.array([2, 10, None, 10], dtype="Int32")}).to_parquet(tmp_path / "census.parquet")
    census = opened(tmp_path / "census.parquet")
    key = census.text("area")
    assert census.tally([key])[["k0", "rows"]].to_numpy().tolist() == [["", 1], ["10", 2], ["2", 1]]
    value = census.source.lookup([key], pd.DataFrame({"text": texts, "value": [1, 2]}))
    assert sorted(census.source.query(census.select({"x": value}))["x"].fillna(0)) == sorted(expected)


@pytest.mark.parametrize(("suffix", "passes"), [("parquet", 1), ("csv", 3)])
def test_the_sums_of_all_columns_share_a_pass(tmp_path, monkeypatch, suffix, passes):
    rows = pd.DataFrame({"area": [1, 1, 2], "a": [1, 2, 3], "b": [0.5, 1.25, 2.5], "gaps": [1.5, np.nan, 2.25]})
    getattr(rows, f"to_{suffix}")(tmp_path / f"census.{suffix}", index=False)
    census, asked, query = opened(tmp_path / f"census.{suffix}"), [], CensusColumns.query
    monkeypatch.setattr(CensusColumns, "query", lambda self, sql: asked.append(sql) or query(self, sql))
    sums = census.sums([census.text("area")], ["a", "b", "gaps"])
    assert sums.to_numpy().tolist() == [["1", 3, 2, 1.75, 2, 1.5, 1], ["2", 3, 1, 2.5, 1, 2.25, 1]]
    assert len(asked) == passes
