import json
import os
import subprocess
import sys

import pandas as pd

from sae_core import run_study
from sae_core.server import launcher
from tests.shared import ROOT


def sae_atlas(*arguments):
    variables = {**os.environ, "PYTHONUTF8": "1"}
    command = [sys.executable, "-m", "sae_core", *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, encoding="utf-8")


def test_run_writes_the_promised_files_and_a_fault_leaves_them_alone(small):
    small.values["map"], out = {"boundaries": "spain-provinces"}, small.folder / "out"
    done = sae_atlas("run", small.write(), "--out", out, "--advise")
    assert done.returncode == 0
    assert "Publish the estimates of “Fay-Herriot”" in done.stdout
    assert "fh, poverty_rate: 32 areas" in done.stdout
    assert "Areas with no sample (2)" in done.stderr
    written = {path.name: path.read_bytes() for path in out.iterdir()}
    assert set(written) == {"estimates.csv", "models.json", "diagnostics.csv", "map.html"}
    assert written["estimates.csv"].startswith(
        b"estimator,indicator,area,name,estimate,mse,cv,lower,upper,n,source,quality"
    )
    assert written["diagnostics.csv"].startswith(
        b"estimator,indicator,area,gamma,residual,area_effect,cooks_distance\n"
    )
    fay_herriot, eb = json.loads(written["models.json"])["models"]
    assert (fay_herriot["indicator"], fay_herriot["transformation"], eb["indicator"]) == (
        "poverty_rate",
        "binomial",
        None,
    )
    assert [term["term"] for term in eb["coefficients"]] == ["(Intercept)", "age", "zone=urban"]
    table = pd.read_csv(out / "estimates.csv")
    assert table["estimate"].tolist() == run_study(small.folder / "study.toml").estimates["estimate"].tolist()

    small.values["target"]["column"] = "incom"
    failed = sae_atlas("run", small.write(), "--out", out)
    assert (failed.returncode, failed.stdout) == (2, "")
    assert failed.stderr == "Error: survey.csv has no column “incom”. Did you mean “income”?\n"
    assert {path.name: path.read_bytes() for path in out.iterdir()} == written


def test_check_speaks_spanish(small):
    done = sae_atlas("check", small.write(), "--language", "es")
    assert done.returncode == 0
    assert "Áreas sin muestra (2)" in done.stderr


def test_an_unknown_example_and_an_unwritable_folder_are_faults(small):
    assert "Did you mean “chile”?" in sae_atlas("example", "chili", small.folder / "new").stderr
    done = sae_atlas("run", small.only("direct").write(), "--out", small.folder / "survey.csv")
    assert done.returncode == 2
    assert "Nothing could be written" in done.stderr


def test_help_imports_nothing_heavy():
    script = "import sys, sae_core.cli; print({'numpy', 'pandas', 'streamlit'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True).stdout == "set()\n"


def test_the_server_is_private_unless_a_workshop_is_asked_for():
    private = launcher.server_settings(8501, workshop=False)
    assert (private["server.address"], private["browser.gatherUsageStats"]) == ("127.0.0.1", False)
    assert launcher.server_settings(8501, workshop=True)["server.address"] == "0.0.0.0"


def test_a_workshop_comes_with_a_warning(monkeypatch):
    from typer.testing import CliRunner

    from sae_core import cli

    asked = []
    monkeypatch.setattr(launcher, "serve", lambda port, workshop, **_rest: asked.append(workshop) or 0)
    assert "anyone on the network" in CliRunner().invoke(cli.app, ["--workshop"]).stderr
    assert CliRunner().invoke(cli.app, []).stderr == ""
    assert asked == [True, False]
