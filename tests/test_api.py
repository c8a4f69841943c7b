"""The estimators that take data frames, and what their results show."""

import re

import numpy as np
import pandas as pd
import pytest

import sae_core
from sae_core import InputError

KEYS = {"area": "code", "target": "income", "weight": "weight", "stratum": "stratum", "psu": "psu", "poverty_line": 700}
OF_AREAS = {"name": "name", "population": "people"}
OPTIONS = {
    "direct": {},
    "fay_herriot": {"covariates": ["wealth"], "replicates": 10},
    "census_eb": {"covariates": ["age"], "factors": ["zone"], "replicates": 5, "transformation": "log"},
    "combined": {"covariates": ["age", "wealth"], "factors": ["zone"]},
}


def called(small, method, **keys):
    tables = {"survey": small.survey, "areas": small.areas} | ({} if method == "direct" else {"census": small.census})
    return getattr(sae_core, method)(**tables | KEYS | OF_AREAS | OPTIONS[method] | keys)


def from_file(small, method):
    small.values["estimator"] = [{"method": method, **OPTIONS[method]}]
    return sae_core.run_study(small.write())


@pytest.mark.parametrize("method", OPTIONS)
def test_frames_give_the_study_files_numbers_exactly(small, method):
    of_frames, of_file = called(small, method), from_file(small, method)
    for table in ("estimates", "diagnostics", "coefficients"):
        pd.testing.assert_frame_equal(getattr(of_frames, table), getattr(of_file, table), check_exact=True)
    assert of_frames.models == of_file.models


FORMS = {
    "categorical": lambda frame: frame.astype("category"),
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda frame: frame.astype(object),
    "integer codes": lambda frame: frame.astype({"code": int}),
    "float codes": lambda frame: frame.astype({"code": float}),
    "codes as the index": lambda frame: frame.set_index("code"),
    "codes also as the index": lambda frame: frame.set_index("code", drop=False),
    "a repeating index": lambda frame: frame.set_axis(np.arange(len(frame))[::-1] // 2),
    "other columns": lambda frame: frame.assign(
        day=pd.Timestamp("2024-01-01"),
        band=pd.cut(np.arange(len(frame)), 3),
        mixed=[1, "a"] * (len(frame) // 2),
        lists=[[1]] * len(frame),
        nothing=None,
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_types_and_the_index_of_a_frame_change_no_number(small, form):
    expected = called(small, "combined").estimates
    given = {role: FORMS[form](getattr(small, role)) for role in ("survey", "census")}
    copies = {role: frame.copy() for role, frame in given.items()}
    pd.testing.assert_frame_equal(called(small, "combined", **given).estimates, expected, check_exact=True)
    for role, frame in given.items():
        pd.testing.assert_frame_equal(frame, copies[role])


def test_missing_values_of_nullable_columns_are_a_files_empty_cells(small):
    small.survey = small.survey.convert_dtypes().assign(poor=lambda rows: rows["income"] < 700)
    small.survey.loc[[3, 50], "poor"] = pd.NA
    small.values["target"] = {"column": "poor"}
    of_frames = called(small, "direct", target="poor", poverty_line=None)
    small.survey["poor"] = small.survey["poor"].astype("Int8")
    pd.testing.assert_frame_equal(of_frames.estimates, from_file(small, "direct").estimates, check_exact=True)
    assert of_frames.estimates["n"].sum() == 1198


def test_long_identifiers_stay_apart_beside_an_empty_cell(small, tmp_path):
    small.survey["psu"] = (small.survey["psu"] + 10**17).astype("Int64")
    small.survey.loc[3, ["psu", "income"]] = None
    small.survey.to_parquet(tmp_path / "survey.parquet")
    expected = from_file(small, "direct").estimates
    for survey in (small.survey, tmp_path / "survey.parquet"):
        pd.testing.assert_frame_equal(called(small, "direct", survey=survey).estimates, expected, check_exact=True)


def test_a_repeated_column_is_never_picked_unasked(small):
    survey = pd.concat([small.survey[["weight"]] ** 2, small.survey], axis="columns")
    with pytest.raises(InputError, match="several columns called “weight”"):
        called(small, "direct", survey=survey)
    found = called(small, "direct", survey=survey, weight="weight (2)").estimates
    pd.testing.assert_frame_equal(found, called(small, "direct").estimates, check_exact=True)


def test_a_census_may_be_a_path_and_its_households_have_sizes_too(small, tmp_path):
    small.survey["members"], small.census["members"] = 1 + small.survey["age"] % 4, 1 + small.census["age"] % 4
    small.values["survey"]["size"] = small.values["census"]["size"] = "members"
    expected = from_file(small, "census_eb").estimates
    small.census.rename(columns={"code": "province"}).to_parquet(tmp_path / "census.parquet")
    keys = {"census": tmp_path / "census.parquet", "census_area": "province", "size": "members"}
    numpy_keys = {"poverty_line": np.int64(700), "covariates": pd.Index(["age"]), "factors": ("zone",)}
    found = called(small, "census_eb", **keys, **numpy_keys).estimates
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
    assert not called(small, "census_eb", **keys, census_size=None).estimates.equals(expected)


def test_ready_made_estimates_need_no_survey(small):
    direct = called(small, "direct").estimates.set_index("area")[["estimate", "mse"]].dropna()
    small.areas = small.areas.join(direct, on="code")
    keys = {"direct": "estimate", "variance": "mse"}
    small.values = {"format": 1, "areas": small.values["areas"] | keys}
    found = sae_core.fay_herriot(areas=small.areas, area="code", **keys, **OF_AREAS, **OPTIONS["fay_herriot"])
    pd.testing.assert_frame_equal(found.estimates, from_file(small, "fay_herriot").estimates, check_exact=True)


@pytest.mark.parametrize(
    ("change", "text"),
    [
        (lambda small: {"target": "incom"}, "^survey has no column “incom”. Did you mean “income”"),
        (lambda small: {"census": small.census.drop(columns="code")}, "^census has no column “code”"),
        (lambda small: {"survey": small.survey.replace({"weight": {small.survey["weight"][0]: -1}})}, "survey.*rows 0"),
        (lambda small: {"survey": small.survey.head(0)}, "^survey is an empty data frame"),
        (lambda small: {"survey": [1, 2]}, "^survey must be a pandas data frame or a path, and not list"),
        (lambda small: {"census": small.areas}, "^census has one row for each area"),
        (lambda small: {"areas": None}, "^name needs the table areas"),
        (lambda small: {"covariate": ["age"]}, "covariate is not known. Did you mean “covariates”"),
        (lambda small: {"weights": "weight"}, "Name their column with weight"),
        (lambda small: {"covariates": "age"}, "^covariates cannot be 'age'"),
        (lambda small: {"target": 3}, "^target cannot be 3"),
        (lambda small: {"census_size": 3}, "^census_size cannot be 3"),
        (lambda small: {"quality": {"min_m": 3}}, "^The key quality.min_m is not known"),
    ],
)
def test_an_error_names_the_argument(small, change, text):
    with pytest.raises(InputError, match=text):
        called(small, "census_eb", **change(small))


def test_results_show_themselves(small, tmp_path):
    results = called(small, "combined", boundaries="spain-provinces")
    assert repr(results).startswith("<Results of combined for poverty_rate; areas: 32; warnings: ")
    (model,) = results.models
    by_model = results.coefficients.groupby("model")["estimate"].agg(list)
    assert by_model["area"] == [row["estimate"] for row in model["coefficients"]]
    assert by_model["unit"] == [row["estimate"] for row in model["unit_part"]["coefficients"]]
    summary = results.summary()
    assert repr(summary) == str(summary)
    assert all(term in summary for term in results.coefficients["term"])
    assert f"{results.estimates['estimate'].max():.1%}" in summary

    chart = results.charts()["Direct against model"]
    assert chart.layout.title.text == "Direct against model"
    assert sorted(chart.data[-1].y) == sorted(results.estimates["estimate"][:30])
    with pytest.raises(InputError, match=r"no indicator “poverty”\. Did you mean “poverty_rate”"):
        results.charts(indicator="poverty")
    results.save(tmp_path / "results")
    pages = (results.map(), (tmp_path / "results" / "map.html").read_bytes().decode())
    assert len({re.sub("_[0-9a-f]{32}", "", page) for page in pages}) == 1  # Folium's element ids are random
    assert '<iframe srcdoc="&lt;' in results.map()._repr_html_()


def test_results_with_no_model_or_boundaries_say_so(small):
    results = called(small, "direct", by="zone")
    assert results.coefficients.empty
    assert "Median CV" in results.summary()
    with pytest.raises(InputError, match="needs boundaries"):
        results.map()
