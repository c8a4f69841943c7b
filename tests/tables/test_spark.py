"""A real local Spark gives DuckDB's estimates."""

import importlib.util
import shutil
import sys
import types

import numpy as np
import pandas as pd
import pytest

from sae_core.problems import InputError
from sae_core.study.inputs.access import Access
from sae_core.study.inputs.sources import Sources
from sae_core.tables.options import ReadOptions
from sae_core.tables.prepared_census import Census
from sae_core.tables.steps import Preparation
from tests.small_study import notices, rows
from tests.study.between_censuses import with_larger_survey, with_old_census
from tests.tables.test_awkward_files import finished
from tests.tables.test_large_files import FAULTY, UNTIDY, summary


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    """The product finds this session as it would find a cluster: through Spark's own configuration."""
    if not (importlib.util.find_spec("pyspark") and shutil.which("java")):
        pytest.skip("needs Java, and pip install -r requirements-spark.txt")
    from pyspark.sql import SparkSession

    folder = tmp_path_factory.mktemp("spark")
    settings = {
        "spark.master": "local[1]",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.shuffle.partitions": "1",
        "spark.sql.warehouse.dir": str(folder),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        session = SparkSession.builder.config(map=settings).getOrCreate()
        yield session
        session.stop()


def test_spark_gives_duckdbs_estimates(spark, small):
    odd = "it's `odd`"
    for table in (small.survey, small.census):
        table[odd] = np.where(table["age"] % 3, "o'ne", "two\\")
        table["size"], table["tenure"] = 1 + table["age"] % 4, table["age"] % 5
    small.survey["line"] = np.where(small.survey["zone"] == "urban", 800, 600)
    small.census["rooms"] = np.where(small.census["age"] % 7, small.census["age"] / 8, np.nan)
    small.census.loc[::9, "zone"] = "town"
    small.values["target"] |= {"poverty_line": "line", "indicators": ["poverty_rate", "mean"]}
    small.values["survey"] |= {"size": "size", "keep": [{"column": "tenure", "values": ["0", "1", "2", "3"]}]}
    small.values["census"] |= {"size": "size", "recode": {"zone": {"town": "urban"}}, "area_means": ["rooms"]}
    small.only("eb", covariates=["age", "mean_rooms"], factors=["zone", odd], transformation="log")
    expected = small.run()
    assert "line_carried_over" in notices(expected)

    small.census.to_parquet(small.folder / "parts", partition_cols=["tenure"])
    small.values["census"] |= {"file": "parts", "engine": "spark"}
    found = small.run()
    assert found.data.census.census.source.view.session.sparkContext is spark.sparkContext
    pd.testing.assert_frame_equal(found.estimates, expected.estimates, rtol=1e-7)
    assert notices(found).keys() == notices(expected).keys()


def test_spark_updates_a_larger_survey_as_duckdb_does(spark, small):
    with_old_census(with_larger_survey(small)).only("eb", transformation="log")
    small.values["census"]["update"] = ["zone", "age"]
    expected = small.run()
    small.census.to_parquet(small.folder / "census.parquet")
    small.values["census"] |= {"file": "census.parquet", "engine": "spark"}
    found = small.run()
    pd.testing.assert_frame_equal(found.estimates, expected.estimates, rtol=1e-7)
    pd.testing.assert_frame_equal(found.data.census.update.margins, expected.data.census.update.margins)


@pytest.mark.parametrize("file", ["census.csv", "table:people"])
def test_both_engines_read_odd_values_alike(spark, tmp_path, file):
    columns = {"code": [13101001.0, 2.5, None], "flag": [True, False, None], "x": [1.5, np.inf, np.nan]}
    rows, local = pd.DataFrame(columns | {"comma": ["1,25", "2,5", "NA"]}), file
    if file.startswith("table:"):
        rows.to_parquet(tmp_path / (local := "census.parquet"))
        spark.read.parquet(str(tmp_path / local)).write.saveAsTable("people")
    else:
        rows.assign(flag=[1, 0, 1], x=["1.5", "", "2e3"]).to_csv(tmp_path / file, sep=";", index=False)
    found = []
    for name, engine in ((local, "duckdb"), (file, "spark")):
        census = Census(Sources(tmp_path).census(name, ReadOptions(), engine), Preparation())
        found.append(census.sums([census.text("code"), census.text("flag")], ["flag", "x", "comma"]))
    pd.testing.assert_frame_equal(*found, check_dtype=False)


def test_a_granted_table_that_is_absent_is_explained(spark, tmp_path):
    sources = Sources(tmp_path, confined=True, access=Access.granted(None, ["table:absent"]))
    with pytest.raises(InputError, match="Spark could not read table:absent"):
        sources.census("table:absent", ReadOptions(), "spark")


@pytest.mark.parametrize(
    ("file", "engine", "why"),
    [
        ("table:people", "duckdb", "Only Spark can read"),
        ("table:parquet.`census`", "spark", "not a table's name"),
        ("{a,b}.parquet", "spark", "as a pattern"),
    ],
)
def test_names_that_cannot_be_read(tmp_path, file, engine, why):
    with pytest.raises(InputError, match=why):
        Sources(tmp_path).census(file, ReadOptions(), engine)


def test_what_is_missing_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyspark.sql", None)
    with pytest.raises(InputError, match="needs pyspark"):
        Sources(tmp_path).census("table:people", ReadOptions())
    monkeypatch.setitem(sys.modules, "pyspark.sql", types.SimpleNamespace(SparkSession=None))
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    with pytest.raises(InputError, match="needs Java"):
        Sources(tmp_path).census("table:people", ReadOptions())


@pytest.mark.parametrize("fault", ["regular", "blank cells", "short row", "titles and notes", "late code"])
def test_spark_follows_the_rules_for_small_text(spark, tmp_path, fault):
    (tmp_path / "census.csv").write_text(UNTIDY[fault])
    sources = (Sources(tmp_path).census("census.csv", ReadOptions(), engine) for engine in ("duckdb", "spark"))
    expected, found = (summary(Census(source, Preparation())) for source in sources)
    assert found == expected


def test_spark_refuses_a_row_with_too_many_cells(spark, tmp_path):
    (tmp_path / "census.csv").write_text(FAULTY[0])
    with pytest.raises(InputError, match="row 602: there are 4 cells"):
        Sources(tmp_path).census("census.csv", ReadOptions(), "spark")


@pytest.mark.thorough
def test_a_comma_beyond_the_first_rows_needs_its_quotes(spark):
    with pytest.raises(InputError, match="row 20902"):
        finished("spark-ragged-rows")
    quoted = rows(finished("spark-ragged-rows", "study-quoted.toml"), "census_eb")
    assert quoted.loc["112", "estimate"] == pytest.approx(0.407, abs=5e-4)
