"""Censuses that are read where they lie, and nowhere else."""

import io
import tempfile
import zipfile
from pathlib import Path

import pandas as pd
import pytest
import tomli_w
from typer.testing import CliRunner

from pages.session.workspace import Workspace
from sae_core import check_study, run_study
from sae_core.cli import app
from sae_core.problems import InputError
from sae_core.study.bundle import write_bundle
from sae_core.study.inputs.access import Access


@pytest.fixture
def data_dir(small, monkeypatch):
    small.only("direct").write()
    folder = small.folder / "data"
    for name in ("parts", "leaky"):
        (folder / name).mkdir(parents=True)
    small.census.to_parquet(folder / "whole.parquet")
    small.census[:3000].to_parquet(folder / "parts" / "a.parquet")
    small.census[3000:].to_parquet(folder / "parts" / "b.parquet")
    for link in ("link.csv", "leaky/link.csv"):
        (folder / link).symlink_to(small.folder / "census.csv")
    (folder / "up").symlink_to(small.folder)
    for name, value in Access.granted(folder).variables().items():
        monkeypatch.setenv(name, value)
    return folder


def uploaded(small):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("study.toml", tomli_w.dumps(small.values))
        for name in ("survey.csv", "areas.csv"):
            archive.write(small.folder / name, name)
    return Workspace.from_bundle(stream, "study.zip")


def test_only_what_lies_inside_is_offered(data_dir):
    names = ["leaky/", "parts/", "whole.parquet", "parts/a.parquet", "parts/b.parquet"]
    assert Access.of_launch().offered() == [f"data-dir:{name}" for name in names]


@pytest.mark.parametrize("name", ["../census.csv", "..\\census.csv", "link.csv", "leaky", "up/census.csv", "", "{}"])
def test_names_that_lead_outside_are_refused(small, data_dir, name):
    file = small.values["census"]["file"] = "data-dir:" + name.format(small.folder / "census.csv")
    with pytest.raises(InputError, match="leads outside"):
        uploaded(small)
    work = Workspace()
    work.pick_census(file)
    assert "leads outside" in str(work.refused["census"].error) and not work.has_data


def test_an_upload_reaches_only_a_census_and_only_what_was_granted(small, data_dir):
    for file, why in [
        (str(data_dir / "whole.parquet"), "outside its own folder"),
        ("table:census", "--spark-census"),
        ((data_dir / "whole.parquet").as_uri(), "--spark-census"),
    ]:
        small.values["census"] |= {"file": file, "engine": "spark"}
        with pytest.raises(InputError, match=why):
            uploaded(small)
        work = Workspace()
        work.pick_census(file)
        assert why in str(work.refused["census"].error)
    del small.values["census"]
    small.values["survey"]["file"] = "data-dir:whole.parquet"
    with pytest.raises(InputError, match="Only a census"):
        uploaded(small).data()


@pytest.mark.parametrize("name", ["whole.parquet", "parts/"])
def test_a_picked_census_is_neither_packed_nor_deleted_and_reopens(small, data_dir, name):
    del small.values["census"]
    work, saved = uploaded(small), small.folder / "saved.zip"
    work.pick_census(f"data-dir:{name}")
    assert work.data().census.people.sum() == 6400
    with saved.open("wb") as stream:
        write_bundle(work.study_to_save(), work.sources, stream)
    work.remove_file("census")
    assert len(pd.read_parquet(data_dir / name)) == 6400
    assert not [member for member in zipfile.ZipFile(saved).namelist() if "parquet" in member]

    assert len(run_study(saved, data_dir=data_dir).estimates)
    assert CliRunner().invoke(app, ["check", str(saved), "--data-dir", str(data_dir)]).exit_code == 0
    with pytest.raises(InputError, match="Start again with --data-dir"):
        check_study(saved)
    with pytest.raises(InputError, match="has no"):
        check_study(saved, data_dir=data_dir / "leaky")


def test_a_launch_needs_a_folder_without_the_uploads(tmp_path):
    with pytest.raises(InputError, match="no folder"):
        Access.granted(tmp_path / "absent")
    with pytest.raises(InputError, match="uploads"):
        Access.granted(Path(tempfile.gettempdir()))
