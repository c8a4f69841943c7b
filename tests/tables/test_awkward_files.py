"""Whole studies on the reference files whose values are easy to misread."""

import tomllib

import numpy as np
import pandas as pd
import pyogrio
import pytest

from geodata.reading import read_boundaries
from sae_core.problems import InputError
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.schema import parse_study
from sae_core.tables.options import ReadOptions
from sae_core.tables.reader import read_table
from tests.shared import shared_file
from tests.small_study import notices, rows, run_values


def folder(case):
    return shared_file(f"cases/files/{case}")


def study(case, name="study.toml"):
    return tomllib.loads((folder(case) / name).read_text("utf-8"))


def finished(case, name="study.toml"):
    values = study(case, name)
    for estimator in values["estimator"]:
        if estimator["method"] == "census_eb":
            estimator["replicates"] = 0
    return run_values(values, folder(case))


def loaded(case):
    return load_data(parse_study(study(case)).data, Sources(folder(case)))


@pytest.mark.parametrize(
    ("case", "estimator", "area", "rate", "warning"),
    [
        ("acs-sentinel-covariate", "fay_herriot", "121", 0.2563, "-666666666 (rows 5, 11: area 104, 110)"),
        ("brackets-read-negative", "fay_herriot", "113", 0.2903, "are read as positive"),
        ("census-parent-partition", "census_eb", "101", 0.2125, ""),
        ("excel-hidden-sheet", "direct", "101", 0.1333, ""),
        ("labelled-missing-codes", "direct", "101", 0.6040, "999998 “Don't know”"),
        ("stata-date-crash", "direct", "101", 0.4006, ""),
    ],
)
def test_the_rate_is_that_of_the_clean_file(case, estimator, area, rate, warning):
    run = finished(case)
    assert rows(run, estimator).loc[area, "estimate"] == pytest.approx(rate, abs=5e-5)
    assert warning in " ".join(notices(run).values())


@pytest.mark.parametrize("name", ["study.toml", "study-sav.toml"])
def test_r_and_spss_agree_on_declared_missing_values(name):
    area = rows(finished("r-user-missing", name), "direct", "mean").loc["101"]
    assert (area["estimate"], area["n"]) == (pytest.approx(777.8, abs=0.05), 28)


@pytest.mark.parametrize(
    ("case", "page"),
    [
        ("enc-french-cp850", "cp850"),
        ("enc-penon-cp1252", "cp1252"),
        ("enc-portuguese-cp1252", "cp1252"),
        ("enc-russian-cp866", "cp866"),
        ("enc-silent-cp1252-french", "cp1252"),
        ("enc-silent-cp850-spanish", "cp850"),
        ("enc-silent-polish", "cp1250"),
    ],
)
def test_names_are_as_typed(case, page):
    typed = pd.read_csv(folder(case) / "areas.csv", sep=";", encoding=page)["name"]
    assert loaded(case).names.tolist() == typed.tolist()


def test_utf8_in_an_old_stata_file():
    assert sorted(loaded("stata13-utf8-garbled").codes) == ["Gabu", "Kayo", "Mérina", "Téla"]


@pytest.mark.parametrize("name", ["map.zip", "map-polish.zip", "map-cyrillic.zip"])
def test_a_shapefiles_names_are_as_gdal_reads_them(name):
    path = folder("shapefile-ldid") / name
    names = read_boundaries(path)["name"].tolist()
    assert names == pyogrio.read_dataframe(path)["name"].tolist()
    assert not "".join(names).isascii()


def test_a_bar_in_a_value_is_no_delimiter():
    survey = pd.read_csv(folder("bar-in-value-delimiter") / "survey.csv").dropna(subset="old")
    means = (survey["old"] * survey["WTMEC2YR"]).groupby(survey["race"]).sum() / survey.groupby("race")[
        "WTMEC2YR"
    ].sum()
    np.testing.assert_allclose(rows(finished("bar-in-value-delimiter"), "direct", "mean")["estimate"], means)


def test_a_decimal_code_is_the_surveys_category():
    estimates = rows(finished("census-decimal-codes"), "census_eb")["estimate"]
    census = pd.read_parquet(folder("census-decimal-codes") / "census.parquet")
    assert estimates.between(0, 1).sum() == census["area"].nunique()


def test_hidden_folders_add_no_people():
    assert loaded("census-hidden-folders").known_population.sum() == 3600


@pytest.mark.thorough
@pytest.mark.parametrize("case", ["large-census-mixed-line-ends", "large-census-spaces-only-line"])
def test_untidy_large_text_has_all_its_people(case):
    census = pd.read_csv(folder(case) / "census.csv.gz", usecols=["count"])
    assert loaded(case).census.people.sum() == census["count"].sum()


def test_a_ragged_row_is_refused():
    with pytest.raises(InputError, match="row 20902"):
        finished("spark-ragged-rows", "study-duckdb.toml")


def test_a_dbf_is_a_table():
    population = loaded("dbf-table").known_population
    assert (len(population), population.sum()) == (12, 72337)


def test_kml_gives_every_area_its_shape():
    data = loaded("kml-boundaries")
    assert data.codes.isin(data.map.rows["area"]).tolist() == [True] * 12


def test_eurostats_flags_are_reported():
    run = finished("eurostat-flags")
    column = run.data.areas.numbers("2021")
    assert (len(column), column.sum()) == (12, pytest.approx(140.4))
    assert "7.8 e" in notices(run)["flagged_numbers"]


def test_a_legend_makes_the_dash_a_zero():
    assert rows(finished("sidra-dash-and-legend"), "fay_herriot")["estimate"].notna().tolist() == [True] * 20
    path = folder("sidra-dash-and-legend") / "tabela.csv"
    assert (read_table(path).numbers("Idosos").values == 0).sum() == 5
    assert np.isnan(read_table(path, ReadOptions(dash="missing")).numbers("Idosos").values).sum() == 5


def test_a_filter_finds_a_float_as_stata_shows_it():
    assert loaded("stata-float-filter").survey.in_scope.sum() == 180


def test_statas_quarters_are_periods():
    assert list(loaded("stata-quarters").periods) == ["2024q1", "2024q2"]
