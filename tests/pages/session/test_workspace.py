import io
import zipfile

import pandas as pd
import pytest

from pages.session.guess import guess_built_in, guess_survey
from pages.session.workspace import Workspace
from sae_core import run_study
from sae_core.study.bundle import MICRODATA_MARK, write_bundle
from sae_core.tables.table import Table


def upload(work, role, path):
    work.add_file(role, path.name, io.BytesIO(path.read_bytes()))


def finish(work):
    work.start()
    work.job.wait()
    work.collect()
    return work.run


@pytest.fixture
def work(small):
    small.write()
    work = Workspace()
    for role in ("survey", "areas", "census"):
        upload(work, role, small.folder / f"{role}.csv")
    work.draft["target"]["poverty_line"] = 700.0
    work.offer_estimators()
    return work


def test_columns_are_guessed_and_covariates_suggested(work, small):
    for role in ("survey", "areas", "census"):
        assert work.draft[role] == small.values[role]
    _, fay_herriot, eb, combined = work.study().estimators
    assert (combined.method, combined.covariates) == ("combined", [])
    assert fay_herriot.covariates == ["wealth"]
    assert (eb.covariates, eb.factors) == (["age", "wealth"], ["zone"])


def test_a_size_is_guessed_for_households_but_not_for_people(small):
    households = small.survey.assign(numper=1 + small.survey["age"] % 5)
    people = households.loc[households.index.repeat(households["numper"])]
    assert guess_survey(Table(name="a", frame=households), [])[0]["size"] == "numper"
    assert "size" not in guess_survey(Table(name="a", frame=people), [])[0]


def test_built_in_boundaries_are_guessed_only_on_good_evidence():
    assert guess_built_in([str(code) for code in range(1, 53)]) == "spain-provinces"
    assert guess_built_in([str(code) for code in range(1, 41)]) is None


def test_results_go_stale_with_the_study_but_not_with_its_title(work):
    finish(work)
    work.draft["title"] = "Another"
    work.draft["quality"] = {}
    assert not work.is_stale
    work.draft["target"]["poverty_line"] = 800.0
    assert work.is_stale


def test_a_new_file_of_the_same_name_makes_results_stale(work, small):
    finish(work)
    for _ in range(2):
        upload(work, "areas", small.folder / "areas.csv")
        assert work.is_stale


def test_a_failed_upload_leaves_the_earlier_data_in_place(work):
    before = finish(work).estimates
    work.add_file("survey", "survey.csv", io.BytesIO(b"\x1f\x8b broken"))
    assert "survey.csv cannot be read" in str(work.refused["survey"].error)
    assert not work.is_stale
    pd.testing.assert_frame_equal(finish(work).estimates, before)


def test_a_failed_run_leaves_the_earlier_results(work):
    before = finish(work)
    work.estimators[1].values["covariates"] = ["people"]
    assert finish(work) is before
    assert "same value" in str(work.job.failure)


def test_saved_work_is_marked_and_gives_the_same_numbers_everywhere(work, tmp_path):
    before, path = finish(work).estimates, tmp_path / "work.zip"
    with path.open("wb") as stream:
        write_bundle(work.study_to_save(), work.sources, stream)
    assert MICRODATA_MARK in zipfile.ZipFile(path).namelist()
    with path.open("rb") as stream:
        opened = Workspace.from_bundle(stream, path.name)
    assert opened.draft["survey"]["read"]["encoding"] == "utf-8"
    assert opened.draft["quality"] == {"rates": "width"}
    pd.testing.assert_frame_equal(finish(opened).estimates, before, check_exact=True)
    pd.testing.assert_frame_equal(run_study(path).estimates, before, check_exact=True)


def test_an_uploads_name_cannot_leave_the_folder(small):
    work = Workspace()
    work.add_file("areas", "../../areas.csv", io.BytesIO(small.areas.to_csv().encode()))
    assert work.draft["areas"]["file"] == "areas.csv"
