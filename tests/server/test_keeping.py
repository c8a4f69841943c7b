"""Which launches keep projects, and who may reach them."""

import os
from http.cookies import SimpleCookie

import pytest
from starlette.requests import Request
from typer.testing import CliRunner

from pages.hosting.owner import Doorkeeper, projects_folder
from pages.hosting.visits import Visits
from pages.session.workspace import Workspace
from pages.widgets.shared.state import KEPT, discard, is_busy
from sae_core import cli
from sae_core.problems import InputError
from sae_core.server import launcher
from sae_core.server.keeping import KEEPING_VARIABLE, PROJECTS_VARIABLE, Keeping, chosen_keeping
from tests.pages.hosting.test_visits import FakeTab, visit
from tests.pages.session.test_sorting import drop


def chosen(folder=None, **options):
    return chosen_keeping(
        folder, **{"workshop": False, "signed_in": False, "deleting": False, "data_dir": None} | options
    )


def test_only_ones_own_launch_keeps_projects_unasked(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv(PROJECTS_VARIABLE, str(tmp_path / "usual"))
    assert [chosen(**{option: True}) for option in ("workshop", "signed_in", "deleting")] == [None] * 3
    assert chosen(data_dir=tmp_path) is None
    assert "inside the folder of --data-dir" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []
    assert chosen().folder == tmp_path / "usual"
    assert chosen(tmp_path, workshop=True, signed_in=True) == Keeping(tmp_path)
    for option in ("workshop", "deleting"):
        with pytest.raises(InputError, match="Choose one"):
            chosen(tmp_path, **{option: True})


@pytest.mark.parametrize(("options", "minutes"), [(["--workshop"], 120), (["--keep-minutes", "15"], 15)])
def test_a_launch_that_deletes_has_no_projects_and_leaves_no_upload_or_run(small, monkeypatch, options, minutes):
    def start(command, env, stdin):
        for name in (name for name in env if name.startswith("SAE_ATLAS_")):
            monkeypatch.setenv(name, env[name])
        raise SystemExit

    with monkeypatch.context() as patch:
        patch.setattr("subprocess.Popen", start)
        CliRunner().invoke(cli.app, [*options, "--no-browser"])
    assert (os.environ[KEEPING_VARIABLE], launcher.keep_minutes()) == ("", minutes)

    work = drop(Workspace(), survey=small.survey)
    work.history.store.add(small.only("direct").run())
    folders = [work.sources.folder, work.history.store.folder]
    visits = Visits(60 * launcher.keep_minutes(), KEPT, discard, is_busy)
    tab = FakeTab("tab", workspace=work)
    visit(visits, "ana", tab)
    tab.connected = False
    for now, are_kept in ((0, True), (60 * minutes - 1, True), (60 * minutes, False)):
        visits.sweep(now)
        assert [folder.exists() for folder in folders] == [are_kept] * 2


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
def test_the_key_lasts_until_others_could_have_read_it(tmp_path):
    first = chosen(tmp_path)
    assert chosen(tmp_path).key == first.key
    (tmp_path / ".key").chmod(0o644)
    assert chosen(tmp_path).key != first.key
    assert (tmp_path / ".key").stat().st_mode & 0o777 == 0o600


def test_the_key_opens_the_projects_and_the_ticket_does_so_once(tmp_path):
    keeping = chosen(tmp_path)
    door = Doorkeeper(keeping)

    def folder_after(key):
        answer = door.answer(
            Request({"type": "http", "path": "/", "query_string": f"lang=es&key={key}".encode(), "headers": []})
        )
        assert answer.headers["location"] == "/?lang=es"
        cookies = {name: each.value for name, each in SimpleCookie(answer.headers.get("set-cookie", "")).items()}
        return projects_folder(keeping, cookies, None)

    assert [folder_after(key) for key in (keeping.ticket, keeping.key, keeping.key)] == [tmp_path] * 3
    assert [folder_after(key) for key in (keeping.ticket, "", "%C3%B1", keeping.key[:-1])] == [None] * 4


def test_with_sign_in_each_person_has_their_own_folder(tmp_path):
    keeping = chosen(tmp_path, signed_in=True)
    folders = {projects_folder(keeping, {}, email) for email in ("a.b@c.org", "a-b@c.org", "..@c.org")}
    assert (len(folders), {folder.parent for folder in folders}) == (3, {tmp_path})
    assert projects_folder(keeping, {}, None) is None
