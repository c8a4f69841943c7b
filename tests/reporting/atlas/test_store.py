"""Putting publications in a folder: whole or not at all, and never over anything."""

import errno
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from sae_core import cli
from sae_core.problems import InputError
from sae_core.reporting.atlas import export
from sae_core.reporting.atlas.store import AtlasStore, file_stem
from sae_core.reporting.writing import write_files
from tests.reporting.published import ready_made, shared


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def shelve(tmp_path, monkeypatch):
    publication = shared()[1]  # before the patch, since other tests read its report
    monkeypatch.setattr(export, "_report", lambda publication: b"report")
    about = publication.atlas.content.about.model_copy(update={"credit": None})
    atlas = replace(
        publication.atlas, shapes=None, content=publication.atlas.content.model_copy(update={"about": about})
    )
    return lambda name, **options: export.shelve(replace(publication, name=name, atlas=atlas), tmp_path, **options)


def full_disk(*arguments):
    raise OSError(errno.ENOSPC, "No space left")


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("failing", ["new.csv", "old.atlas"])
def test_a_failure_midway_leaves_the_folder_as_it_was(shelve, tmp_path, monkeypatch, failing, links):
    shelve("old")
    before, move, link = contents(tmp_path), Path.replace, Path.hardlink_to
    monkeypatch.setattr(Path, "replace", lambda a, b: (full_disk if b.name == failing else move)(a, b))
    monkeypatch.setattr(Path, "hardlink_to", lambda a, b: (link if links and a.name != failing else full_disk)(a, b))
    with pytest.raises(InputError, match=r"Nothing could be written .*the disk is full"):
        shelve("new", supersedes="old")
    assert contents(tmp_path) == before


def test_results_that_fail_midway_leave_no_new_file(tmp_path, monkeypatch):
    move = Path.replace
    monkeypatch.setattr(Path, "replace", lambda a, b: (full_disk if b.name == "second" else move)(a, b))
    with pytest.raises(InputError):
        write_files(tmp_path, {"first": b"1", "second": b"2"})
    assert contents(tmp_path) == {}


def test_nothing_is_overwritten(shelve, tmp_path):
    shelve("old", with_files=False)
    for name in ("new.xlsx", "old.html"):
        (tmp_path / name).write_bytes(b"mine")
    before = contents(tmp_path)
    for name, text in (("old", "such as “old-v2”"), ("new", "already holds new.xlsx")):
        with pytest.raises(InputError, match=text):
            shelve(name)
    assert contents(tmp_path) == before
    shelve("newer", supersedes="old", with_files=False)
    assert (tmp_path / "old.html").read_bytes() == b"mine"


def test_superseding_marks_the_old_atlas_and_its_page(shelve, tmp_path):
    shelve("old")
    shelf = AtlasStore(tmp_path)
    before = shelf.open("old").content
    shelve("new", supersedes="old")
    after = shelf.open("old").content
    assert (after.superseded_by.name, shelf.open("new").content.superseded_by) == ("new", None)
    assert after.model_copy(update={"superseded_by": None}) == before
    assert b'"superseded_by":{"name":"new"' in (tmp_path / "old.html").read_bytes()
    for old, new in (("new", "old"), ("new", "new"), ("none", "new"), ("old", "../new")):
        with pytest.raises(InputError):
            export.supersede(tmp_path, old, new)


def test_names_are_safe_on_any_system():
    names = {"../Ñuble 2017": "nuble-2017", "貧困": "atlas", "CON": "con-atlas", "com1": "com1-atlas", "cono": "cono"}
    assert {text: file_stem(text) for text in names} == names


def test_the_commands(small, monkeypatch, capsys):
    def sae_atlas(*arguments):
        monkeypatch.setattr(sys, "argv", ["sae-atlas", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            cli.main()
        return stopped.value.code, "".join(capsys.readouterr())

    ready_made(small, 0.25, 0.01).values["publish"] = {"name": "a", "fund": {"amount": 100, "publish": True}}
    out = small.folder / "out"
    publish = ("publish", small.write(), "--out", out)
    for arguments, status, text in (
        (("serve", out), 2, "There is no folder"),
        (publish, 0, "reveals the suppressed estimates"),
        (publish, 2, "already has an atlas called “a”"),
        ((*publish, "--name", "B 2", "--supersedes", "x"), 2, "There is no atlas called “x”"),
        ((*publish, "--name", "B 2"), 0, "Published as “b-2”"),
        ((*publish[:-1], out / "a.csv"), 2, "Nothing could be written"),
        (("supersede", out, "a", "b-2"), 0, "“a” now points to “b-2”"),
        (("supersede", out, "b-2", "a"), 2, "itself current"),
    ):
        found = sae_atlas(*arguments)
        assert (found[0], text in found[1]) == (status, True), found
