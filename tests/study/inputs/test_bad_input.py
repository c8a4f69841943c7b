import io
import re
import zipfile

import numpy as np
import pytest
import tomli_w

from sae_core import InputError, check_study, run_study
from sae_core.study.bundle import open_bundle


def set_key(values, path, value):
    *parents, last = [int(key) if key.isdigit() else key for key in path.split(".")]
    for key in parents:
        values = values[key] if isinstance(key, int) else values.setdefault(key, {})
    if value is None:
        del values[last]
    else:
        values[last] = value


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("survey.wieght", "w", "study.toml: The key survey.wieght is not known. Did you mean “weight”?"),
        ("censu", {}, "Did you mean “census”?"),
        ("survey.read.sheat", "a", "Did you mean “sheet”?"),
        ("survey.area", None, "The key survey.area is missing"),
        ("format", 2, "newer than this version"),
        ("seed", "one", "seed cannot be 'one'. It must be a whole number"),
        ("target.poverty_line", -5, "It must be > 0"),
        ("target.indicators", ["poverty"], "Did you mean “poverty_gap”?"),
        ("target.indicators", "mean", "a list in square brackets"),
        ("target.poverty_line", {"median_shar": 0.6}, "Did you mean “median_share”?"),
        ("quality.caution_cv", 0.5, "caution_cv is above suppress_cv"),
        ("estimator.1.method", "fay-herriot", "Did you mean “fay_herriot”?"),
        ("estimator.1.transformation", "sqrt", "estimator.2.transformation cannot be 'sqrt'. It must be one of"),
        ("estimator.1.replicates", 10**9, "It must be ≤ 10000"),
        ("estimator.1.name", "direct", "Two estimators are called “direct”"),
        ("estimator.1.factors", ["wealth"], "chosen twice"),
        ("estimator.1.covariates", ["welth"], "areas.csv has no column “welth”. Did you mean “wealth”?"),
        ("estimator.1.covariates", ["people"], "“people” has the same value"),
        ("estimator.1.covariates", ["name"], "areas.csv, column “name”, row 2: “Área 01” is not a number"),
        ("estimator.2.covariates", ["weight"], "must be in both the survey and the census"),
        ("estimator.2.covariates", ["zone"], "chosen twice"),
        ("census.area", ["code", "code"], "same column twice"),
        ("census", None, "Estimator “eb”: It needs a survey and a census"),
        ("census.count", "zone", "census.csv, column “zone”, row"),
        ("survey.file", "nowhere.csv", "There is no file"),
        ("map.boundaries", "spain-province", "Did you mean “spain-provinces”?"),
    ],
)
@pytest.mark.parametrize("call", [check_study, run_study])
def test_a_fault_in_the_study_is_named(small, call, path, value, message):
    set_key(small.values, path, value)
    with pytest.raises(InputError, match=re.escape(message)):
        call(small.write())


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("survey", "weight", -1, "survey.csv, column “weight”, rows 4: the value is negative"),
        ("survey", "weight", np.nan, "rows 4: the value is missing"),
        ("survey", "psu", np.nan, "column “psu”, rows 4"),
        ("survey", "income", "12o5", "column “income”, row 4: “12o5” is not a number"),
        ("survey", "income", "inf", "row 4: “inf” is not a number"),
        ("areas", "code", "01", "rows 2, 4: the same area appears more than once (01)"),
        ("areas", "people", -3, "column “people”, rows 4"),
        ("census", "age", "4x", "census.csv, column “age”, row 4: “4x” is not a number"),
    ],
)
def test_a_fault_in_the_data_is_named_with_its_row(small, table, column, value, message):
    frame = getattr(small, table)
    frame[column] = frame[column].astype(object)
    frame.loc[2, column] = value
    with pytest.raises(InputError, match=re.escape(message)):
        small.run()


def test_broken_toml_names_its_line(tmp_path):
    (tmp_path / "study.toml").write_text('format = 1\ntitle = "open\n')
    with pytest.raises(InputError, match=r"study\.toml is not valid TOML.*line 2"):
        run_study(tmp_path / "study.toml")


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream


@pytest.mark.parametrize("key", ["survey.file", "census.file", "map.boundaries"])
@pytest.mark.parametrize(
    "name", ["../survey.csv", "{outside}", "a/../../survey.csv", "..\\survey.csv", "C:\\survey.csv", ".."]
)
def test_an_uploaded_study_can_name_no_file_outside_its_zip(small, key, name):
    small.write()
    set_key(small.values, key, name.format(outside=small.folder / "survey.csv"))
    members = {"study.toml": tomli_w.dumps(small.values), "survey.csv": "", "areas.csv": "", "census.csv": ""}
    with pytest.raises(InputError, match="outside its own folder"):
        open_bundle(zipped(members), "work.zip", small.folder / "inside")


@pytest.mark.parametrize("entry", ["../escaped.txt", "{folder}/escaped.txt", "a/../../escaped.txt"])
def test_a_zip_writes_nothing_outside_its_folder(tmp_path, entry):
    with pytest.raises(InputError, match="points outside"):
        open_bundle(zipped({entry.format(folder=tmp_path): "x"}), "work.zip", tmp_path / "inside")
    assert not (tmp_path / "escaped.txt").exists()


def test_a_link_in_a_zip_is_not_followed(small):
    link = zipfile.ZipInfo("survey.csv")
    link.external_attr = 0o120777 << 16
    members = {
        "study.toml": small.write().read_text(),
        link: str(small.folder / "survey.csv"),
        "areas.csv": "",
        "census.csv": "",
    }
    _, sources = open_bundle(zipped(members), "work.zip", small.folder / "inside")
    assert sources.path("survey.csv").read_text() == str(small.folder / "survey.csv")


def test_a_damaged_or_empty_zip_is_explained(tmp_path):
    with pytest.raises(InputError, match="damaged"):
        open_bundle(io.BytesIO(b"PK\x03\x04 cut short"), "work.zip", tmp_path)
    with pytest.raises(InputError, match="holds no study"):
        open_bundle(zipped({"notes.txt": "x"}), "work.zip", tmp_path)
