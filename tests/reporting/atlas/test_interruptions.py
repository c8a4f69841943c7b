"""A full disk or Ctrl-C, at every step of every command that writes."""

import errno
import io
import os
import signal
import sys
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import pytest

from pages.session.workspace import Workspace
from sae_core import cli, write_example
from sae_core.problems import InputError
from sae_core.reporting.atlas import export
from sae_core.reporting.files import estimates_csv, write_results
from sae_core.reporting.views import lab
from sae_core.reporting.writing import write_files
from sae_core.simulation import examples
from tests.geodata.test_boundaries import squares
from tests.reporting.atlas.test_store import full_disk, shelve  # noqa: F401
from tests.study.inputs.test_bad_input import zipped

FAULTS = [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()]
STEPS = [(Path, "write_bytes"), (Path, "write_text"), (os, "mkdir"), (os, "link"), (os, "replace"), (os, "fsync")]


def everything(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@contextmanager
def failing(number, fault, *, links):
    """A full disk fails a step. Ctrl-C is worst just after one, before the program has taken note of it."""
    calls = count()

    def step(real):
        def call(*arguments, **options):
            if next(calls) != number:
                return real(*arguments, **options)
            if isinstance(fault, KeyboardInterrupt) and real.__name__ != "mkdir":
                real(*arguments, **options)
            elif real.__name__ == "write_bytes":
                real(arguments[0], arguments[1][:10])
            raise fault

        return call

    with pytest.MonkeyPatch.context() as patch:
        for owner, name in STEPS:
            patch.setattr(owner, name, step(getattr(owner, name)))
        if not links:
            patch.setattr(os, "link", lambda *_: full_disk())
        yield lambda: next(calls) > number


def assert_all_or_nothing(write, folder):
    before = everything(folder)

    def restore():
        for path in sorted(folder.rglob("*"), reverse=True):
            path.unlink() if path.is_file() else path.rmdir()
        for path, content in sorted(before.items()):
            (folder / path).mkdir() if content is False else (folder / path).write_bytes(content)

    write()
    after = everything(folder).keys()
    for fault, links in ((fault, links) for fault in FAULTS for links in (True, False)):
        for number in count():
            restore()
            try:
                with failing(number, fault, links=links) as was_reached:
                    write()
            except (InputError, KeyboardInterrupt) as error:
                assert error is fault or "the disk is full" in str(error)
                assert everything(folder) == before, (fault, links, number)
            else:
                assert everything(folder).keys() == after
                if not was_reached():
                    break
        assert number > 3


def test_run(small, tmp_path_factory):
    finished, out = small.only("direct").run(), tmp_path_factory.mktemp("out")
    write_files(out, {"estimates.csv": estimates_csv(finished)[:200], "changes.csv": b",previous_period,change,se,"})
    assert_all_or_nothing(lambda: write_results(finished, out), out)


def test_publish_and_supersede(shelve, tmp_path, monkeypatch):  # noqa: F811
    for maker in ("atlas_workbook", "atlas_csv"):  # made before anything is written, and slow
        monkeypatch.setattr(export.tables, maker, lambda *_, **__: b"table")
    monkeypatch.setattr(export, "static_page", lambda atlas, name: atlas.content.provenance.published.encode())
    shelve("old")
    shelve("older")
    assert_all_or_nothing(lambda: shelve("new", supersedes="old"), tmp_path)
    assert_all_or_nothing(lambda: export.supersede(tmp_path, "older", "new"), tmp_path)


def test_example_and_simulate_into_a_new_folder(tmp_path, monkeypatch):
    files = examples.example_named("spain").files
    monkeypatch.setattr(examples, "write_example", lambda _, to: [(to / name).write_text(name) for name in files])
    assert_all_or_nothing(lambda: write_example("spain", tmp_path / "new" / "example"), tmp_path)
    monkeypatch.setattr(lab, "experiment_file", lambda _, name: name.encode())
    assert_all_or_nothing(lambda: lab.write_experiment(None, tmp_path / "lab"), tmp_path)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_waits_until_the_files_are_in_place(tmp_path, monkeypatch, number):
    move, earlier = os.replace, signal.signal(number, signal.default_int_handler)
    monkeypatch.setattr(os, "replace", lambda *paths: (signal.raise_signal(number), move(*paths)))
    try:
        with pytest.raises(KeyboardInterrupt):
            write_files(tmp_path, {"a": b"1", "b": b"2"})
    finally:
        signal.signal(number, earlier)
    assert everything(tmp_path) == {Path("a"): b"1", Path("b"): b"2"}


@pytest.mark.parametrize("fault", FAULTS, ids=["full", "interrupted"])
def test_an_upload_that_is_cut_short_leaves_the_earlier_one(small, fault):
    class CutShort(io.BytesIO):
        def read(self, _size):
            if self.tell():
                raise fault
            return super().read(50)

    work, content = Workspace(), small.survey.to_csv(index=False).encode()
    work.add_file("survey", "survey.csv", io.BytesIO(content))
    with pytest.raises((InputError, KeyboardInterrupt)) as raised:
        work.add_file("survey", "other.csv", CutShort(content))
    assert raised.value is fault or "no room for other.csv" in str(raised.value)
    assert everything(work.sources.folder) == {Path(work.draft["survey"]["file"]): content}


def test_a_full_disk_is_not_called_a_damaged_file(monkeypatch):
    work = Workspace()
    monkeypatch.setattr("geodata.reading._copy", full_disk)
    work.add_file("map", "areas.json", io.BytesIO(squares().to_json().encode()))
    assert "no room for areas.json" in str(work.refused["map"].error)
    monkeypatch.setattr("shutil.copyfileobj", full_disk)
    with pytest.raises(InputError, match=r"no room for work\.zip"):
        Workspace.from_bundle(zipped({"study.toml": ""}), "work.zip")


def test_a_command_that_meets_a_full_disk_anywhere_says_so(small, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["sae-atlas", "check", str(small.write())])
    monkeypatch.setattr("tempfile.mkdtemp", full_disk)
    with pytest.raises(SystemExit, match="2"):
        cli.main()
    assert capsys.readouterr().err.startswith("Error: The disk is full.")
