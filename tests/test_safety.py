"""A command replaces only what it wrote itself, and clears what a killed one left."""

import shutil
import signal
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from sae_core import cli
from sae_core.problems import InputError
from tests.reporting.atlas.test_interruptions import everything
from tests.shared import ROOT, shared_file

# The command line, killed as soon as it has moved its first file into place.
KILLED = """
import os, signal
from sae_core import cli

def deadly(move):
    return lambda *paths: (move(*paths), os.kill(os.getpid(), signal.SIGKILL))

os.link, os.replace = deadly(os.link), deadly(os.replace)
cli.main()
"""


def case(name, folder):
    return shutil.copytree(shared_file(f"cases/safety/{name}"), folder / name, copy_function=shutil.copyfile)


def command(*arguments):
    return CliRunner().invoke(cli.app, list(map(str, arguments)), catch_exceptions=False)


def test_a_run_does_not_replace_its_input(tmp_path):
    folder = case("run-overwrites-input", tmp_path)
    before = everything(folder)
    with pytest.raises(InputError, match=r"replace estimates\.csv in .*, which the study reads"):
        command("run", folder / "study.toml", "--out", folder)
    assert everything(folder) == before


@pytest.mark.parametrize(
    ("name", "file"),
    [("run", "estimates.csv"), ("run", "diagnostics.csv"), ("run", "models.json"), ("simulate", "simulation.csv")],
)
def test_a_file_of_the_users_is_refused_before_the_work_begins(small, monkeypatch, name, file):
    for slow in ("sae_core.study.runner.run", "sae_core.simulation.lab.experiment.experiment"):
        monkeypatch.setattr(slow, lambda *_, **__: pytest.fail("it began"))
    study = small.only("direct").write()
    (small.folder / file).write_text("code,rate\n1,0.2\n")
    before = everything(small.folder)
    with pytest.raises(InputError, match=f"replace {file} in .*, which SAE Atlas did not write"):
        command(name, study, "--out", small.folder)
    assert everything(small.folder) == before


def test_a_run_replaces_its_own_results_and_leaves_the_users_map(small):
    study = small.only("direct").write()
    (small.folder / "map.html").write_text("mine")
    command("run", study, "--out", small.folder)
    first = everything(small.folder)
    assert command("run", study, "--out", small.folder).exit_code == 0
    assert (everything(small.folder), (small.folder / "map.html").read_text()) == (first, "mine")


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["publish", "run"])
def test_the_next_command_clears_what_a_killed_one_left(tmp_path, name):
    study, out = case("killed-publish", tmp_path) / "study.toml", tmp_path / "out"
    killed = subprocess.run([sys.executable, "-c", KILLED, name, study, "--out", out], cwd=ROOT, capture_output=True)
    assert killed.returncode == -signal.SIGKILL
    assert sorted(path.name.startswith(".writing-") for path in out.iterdir()) == [False, True]
    for folder in (out, tmp_path / "undisturbed"):
        assert command(name, study, "--out", folder).exit_code == 0
    assert everything(out).keys() == everything(tmp_path / "undisturbed").keys()
