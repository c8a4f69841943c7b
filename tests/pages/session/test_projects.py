"""Work that is kept as a project, with its history of runs."""

import io
import json
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import sae_core
from pages.session import sorting
from pages.session.projects import go_back, keep, open_project
from pages.session.workspace import Workspace
from sae_core.language import in_language
from sae_core.problems import InputError
from sae_core.projects.changes import study_changes
from sae_core.projects.runs import rows_of, spoken
from sae_core.projects.shelf import Shelf
from sae_core.reporting.atlas.store import AtlasStore
from sae_core.reporting.files import estimates_csv
from tests.pages.session.test_sorting import drop, kinds
from tests.reporting.atlas.test_store import full_disk
from tests.shared import ROOT
from tests.study.inputs.test_bad_input import zipped

FROZEN = ROOT / "tests" / "frozen" / "project-1"


@pytest.fixture
def shelf(tmp_path_factory):
    return Shelf(tmp_path_factory.mktemp("shelf"))


@pytest.fixture
def work(small, shelf):
    del small.values["census"]
    small.values["title"] = "con"
    small.only("fh").write()
    files = {name: (small.folder / name).read_text("utf-8") for name in ("study.toml", "survey.csv", "areas.csv")}
    opened = Workspace.from_bundle(zipped(files), "work.zip")
    keep(opened, shelf)
    yield opened
    opened.discard()


@pytest.fixture
def frozen(shelf):
    return shutil.copytree(FROZEN, shelf.folder / "frozen")


def finish(work):
    work.job.wait()
    work.collect()
    return work.run


def edit(file, change):
    values = json.loads(file.read_bytes())
    change(values)
    file.write_text(json.dumps(values))


@pytest.mark.thorough
def test_a_run_is_stored_and_tested_with_no_page_open_and_comes_back(work):
    work.start()
    for _ in range(3000):
        if 1 in work.history.runs and work.history.runs[1].held_out_tested:
            break
        time.sleep(0.1)
    work.history.annotate(1, "{0.__class__} <b>")
    first, folder = estimates_csv(finish(work)), work.project.folder
    assert folder.name == "con-atlas"
    with pytest.raises(InputError, match="open in another SAE Atlas"):
        open_project(folder)
    work.discard()

    again = open_project(folder)
    assert (again.stored.note, again.history.store.estimates_file(1)) == ("{0.__class__} <b>", first)
    assert all(-1 < each.held_out < 1 for each in again.stored.summaries)
    assert estimates_csv(finish(again)) == first
    assert (list(again.history.runs), again.stored) == ([1], None)
    again.discard()
    assert sae_core.run_study(folder).estimates["estimate"].tolist() == again.run.estimates["estimate"].tolist()


def test_going_back_restores_a_replaced_file_and_the_numbers(work, small):
    work.start()
    first = estimates_csv(finish(work))
    for factor in (2, 3):
        poorer = small.survey.assign(income=small.survey["income"] / factor)
        work.add_file("survey", "survey.csv", io.BytesIO(poorer.to_csv(index=False).encode()))
    work.estimators[0].values["covariates"] = []
    work.start()
    assert estimates_csv(finish(work)) != first
    assert len(list(work.sources.folder.rglob("survey.csv"))) == 2, "the one that no run read is gone"
    one, two = work.history.runs.values()
    assert study_changes(one.study, two.study) == [
        ("Numeric covariates: − wealth", "fh"),
        ("survey.file: survey.csv → 3/survey.csv", None),
    ]
    go_back(work, one)
    assert estimates_csv(finish(work)) == first
    assert (list(work.history.runs), work.is_stale) == ([1, 2], False)


def test_going_back_deletes_no_file_that_the_history_lacks(work, small):
    work.start()
    finish(work)
    drop(work, census=small.census, other=small.areas.assign(wealth=1.5))
    sorting.use_as(work, "other.csv", "survey")
    go_back(work, work.history.runs[1])
    finish(work)
    work.tidy()
    assert (set(work.files.values()), set(work.waiting)) == ({"survey.csv", "areas.csv"}, {"census.csv", "other.csv"})
    assert (work.sources.folder / "census.csv").is_file()


def test_a_file_that_is_overwritten_in_its_folder_outdates_the_results(work, small):
    work.start()
    first = estimates_csv(finish(work))
    assert not work.is_stale
    file = work.sources.folder / "survey.csv"
    small.survey.head(1000).to_csv(file, index=False)
    os.utime(file, (1e9, 1e9))
    assert work.is_stale
    work.start()
    assert finish(work).data.survey.in_scope.sum() == 1000
    assert not work.is_stale
    assert first != estimates_csv(work.run)
    work.save()
    assert (
        work.run.estimates["estimate"].tolist()
        == sae_core.run_study(work.project.folder).estimates["estimate"].tolist()
    )


def test_waiting_files_and_a_table_of_lines_come_back(shelf, small):
    work = drop(Workspace(), a=small.survey, b=small.survey, lines="zone,poverty_line\nrural,600\nurban,800\n", c="")
    keep(work, shelf)
    work.discard()
    again = open_project(work.project.folder)
    assert kinds(again) == {"a.csv": "survey", "lines.csv": "lines"}
    assert (again.waiting["b.csv"].rival, again.waiting["c.csv"].is_fault) == ("a.csv", True)
    for file in ("b.csv", "c.csv", "lines.csv"):
        sorting.remove(again, file)
    assert [path.name for path in again.sources.folder.iterdir()] == ["a.csv"]
    assert "poverty_line" not in again.draft["target"]
    again.discard()


def test_a_tab_comes_back_to_the_project_that_was_open_even_if_another_was_saved_later(work, frozen, shelf):
    assert shelf.last_opened().folder == work.project.folder
    work.discard()
    edit(frozen / "project.json", lambda values: values.update(saved="2020-01-01T00:00:00Z"))
    older = open_project(frozen)
    older.cancel()
    older.discard()
    shelf.copy(frozen)
    assert (shelf.listed()[0].folder, shelf.last_opened().folder) == (work.project.folder, frozen)


def test_unfinished_choices_are_saved_and_a_full_disk_loses_nothing(shelf, small, monkeypatch):
    work, survey = Workspace(), small.survey.to_csv(index=False).encode()
    keep(work, shelf)
    assert shelf.listed() == []
    work.add_file("survey", "casen.csv", io.BytesIO(survey))
    del work.draft["survey"]["area"]
    keep(work, shelf)
    saved = json.loads(json.dumps(work.draft))
    with monkeypatch.context() as patch:
        patch.setattr("pathlib.Path.write_bytes", full_disk)
        work.add_file("survey", "other.csv", io.BytesIO(survey))
        assert "disk is full" in str(work.save_fault)
    work.discard()
    (listed,) = shelf.listed()
    again = open_project(listed.folder)
    assert (listed.name, again.draft, len(again.table("survey").frame)) == ("casen", saved, 1200)
    again.discard()
    with pytest.raises(InputError, match="is not complete"):
        sae_core.run_study(listed.folder)


def test_two_scripts_at_once_make_one_project_and_collect_one_run(shelf, small):
    def twice(action):
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda _: action(), range(2)))

    work = Workspace()
    work.add_file("survey", "casen.2017.csv", io.BytesIO(small.survey.to_csv(index=False).encode()))
    work.offer_estimators()
    twice(lambda: keep(work, shelf))
    work.start()
    work.job.wait()
    twice(work.collect)
    assert work.run
    assert [(each.name, each.runs) for each in shelf.listed()] == [("casen.2017", 1)]
    work.discard()


def test_copying_renaming_and_deleting(work, shelf):
    shelf.copy(work.project.folder)
    shelf.rename(work.project, "  ../Pobreza   2024 ")
    listed = {each.name: each.folder for each in shelf.listed()}
    assert listed.keys() == {"../Pobreza 2024", "con (2)"}
    with pytest.raises(InputError, match="open in another"):
        shelf.delete(work.project.folder)
    work.discard()
    shelf.delete(work.project.folder)
    assert list(shelf.folder.iterdir()) == [listed["con (2)"]]
    assert set(sae_core.run_study(listed["con (2)"]).estimates["estimator"]) == {"fh"}


def test_the_frozen_project_opens_whole(frozen):
    work = open_project(frozen)
    first, second = work.history.runs.values()
    assert (work.project.name, first.note, work.stored) == ("Simulated sample", "Without covariates", second)
    assert [(each.values["name"], each.enabled) for each in work.estimators] == [
        ("direct", True),
        ("fh", True),
        ("eb", False),
    ]
    model = second.summaries[-1]
    assert in_language("es", lambda: spoken(model.target)) == "Tasa de pobreza"
    assert model.held_out > first.summaries[-1].held_out
    stored = pd.read_csv(FROZEN / "runs" / "0002" / "estimates.csv")
    assert (
        rows_of(work.history.estimates(2), model)["estimate"].tolist()
        == stored.query("estimator == 'fh'")["estimate"].tolist()
    )
    assert AtlasStore(frozen / "atlases").open("simulated-sample").content.layers
    work.job.wait()
    assert work.job.failure is None
    work.discard()
    direct = sae_core.run_study(frozen).estimates.query("estimator == 'direct'")["estimate"]
    assert direct.tolist() == pytest.approx(stored.query("estimator == 'direct'")["estimate"].tolist())
    assert (frozen / "runs/0002/estimates.csv").read_bytes() == (FROZEN / "runs/0002/estimates.csv").read_bytes()


def test_a_refit_that_differs_does_not_take_the_stored_results_place(work):
    work.start()
    finish(work)
    work.discard()
    file = work.project.folder / "runs" / "0001" / "estimates.csv"
    table = pd.read_csv(file, dtype="str")
    table.loc[3, "estimate"] = "0.5"
    table.to_csv(file, index=False)
    again = open_project(work.project.folder)
    assert (finish(again), again.rows_differing, again.history.estimates(1)["estimate"][3]) == (None, 1, 0.5)
    again.start()
    assert finish(again)
    assert (list(again.history.runs), again.rows_differing) == ([1, 2], 0)
    again.discard()


def test_other_levels_since_the_run_are_no_difference(work):
    work.start()
    finish(work)
    work.draft["levels"] = ["national"]
    work.save()
    work.discard()
    again = open_project(work.project.folder)
    assert (finish(again).levels, again.rows_differing) == (["national"], 0)
    again.discard()


def test_a_damaged_run_or_project_is_named_and_left_alone(frozen, shelf):
    (frozen / "runs" / "0002" / "run.json").write_text("{")
    work = open_project(frozen)
    assert (list(work.history.runs), "0002" in str(work.history.unreadable[0])) == ([1], True)
    work.discard()
    edit(frozen / "project.json", lambda values: values.update(format=2))
    assert "newer version" in str(shelf.listed()[0].fault)
    (frozen / "project.json").write_text("[]")
    with pytest.raises(InputError, match=r"project\.json is missing, damaged"):
        open_project(frozen)


def test_a_project_reads_and_deletes_nothing_outside_its_files(frozen, shelf):
    shutil.copy(frozen / "files" / "survey.csv", shelf.folder)
    edit(frozen / "project.json", lambda values: values["study"]["survey"].update(file="../../survey.csv"))
    edit(frozen / "project.json", lambda values: values["choices"]["draft"]["survey"].update(file="../../survey.csv"))
    with pytest.raises(InputError, match="outside its own folder"):
        sae_core.run_study(frozen)
    work = open_project(frozen)
    work.remove_file("survey")
    work.discard()
    assert (shelf.folder / "survey.csv").is_file()
