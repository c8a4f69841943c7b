"""Handing work from tab to tab, and deleting it."""

import io
import os
import subprocess
import sys
import threading

import pytest

from pages.hosting.visits import Visits
from pages.session.workspace import Workspace
from pages.widgets.shared.state import KEPT, discard
from tests.shared import ROOT


class FakeTab:
    def __init__(self, name, **state):
        self.id, self.state, self.connected, self.stopped = name, state, True, threading.Event()

    def values(self, keys):
        return {key: self.state[key] for key in keys if key in self.state}

    def update(self, values):
        self.state.update(values)

    def stop(self):
        self.stopped.set()

    def empty(self, but):
        self.state = dict(but)


@pytest.fixture
def visits():
    return Visits(100, KEPT, discard)


def visit(visits, owner, tab):
    with visits.turn(owner, tab) as has_the_work:
        return has_the_work


def test_a_new_tab_takes_the_work_once_the_old_one_has_finished_with_it(visits):
    old, new, other = FakeTab("old", language="es", widget=1), FakeTab("new"), FakeTab("other")
    arriving = threading.Thread(target=visit, args=(visits, "ana", new))
    with visits.turn("ana", old):
        arriving.start()
        assert old.stopped.wait(30)
        old.state |= {"workspace": "with the upload", "previous_workspace": "earlier"}
    arriving.join()
    assert new.values([*KEPT, "widget"]) == {
        "workspace": "with the upload",
        "previous_workspace": "earlier",
        "language": "es",
    }
    assert [visit(visits, "ana", old), visit(visits, "ana", new), visit(visits, "luis", other)] == [False, True, True]
    assert (old.values(KEPT), other.values(KEPT)) == ({"language": "es"}, {})


def test_data_goes_only_after_its_owner_has_been_away_for_the_whole_time(visits, monkeypatch):
    works, cancelled = [Workspace(), Workspace()], []
    files = [work.sources.folder / work.store("a.csv", io.BytesIO(b"1")) for work in works]
    monkeypatch.setattr(Workspace, "cancel", lambda work: cancelled.append(work))
    tab = FakeTab("tab", workspace=works[0], previous_workspace=works[1])
    visit(visits, "ana", tab)
    for now, tab.connected in ((0, True), (1000, True), (1010, False), (1100, True), (1110, False), (1209, False)):
        assert not visits.sweep(now)
    assert all(file.exists() for file in files)
    assert visits.sweep(1210)
    assert (cancelled, tab.state, visits.has_tab("tab")) == (works, {}, False)
    assert not any(file.parent.exists() for file in files)


def test_the_next_start_deletes_a_crashed_servers_files_but_not_a_running_ones(tmp_path):
    script = "from sae_core.server import scratch; (scratch.claim() / 'upload').touch(); print(flush=True); input()"

    def start():
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        process = subprocess.Popen(
            [sys.executable, "-c", script], cwd=ROOT, env={**os.environ, "TMPDIR": str(tmp_path)}, **pipes
        )
        process.stdout.readline()
        return process

    (tmp_path / "sae-tmp-someones-own" / "t").mkdir(parents=True)
    running = start()
    (its_upload,) = tmp_path.rglob("upload")
    crashed = start()
    crashed.kill()
    crashed.communicate()
    assert len(list(tmp_path.rglob("upload"))) == 2
    start().communicate(b"\n")
    assert list(tmp_path.rglob("upload")) == [its_upload]
    running.communicate(b"\n")
    assert [path.name for path in tmp_path.iterdir()] == ["sae-tmp-someones-own"]
