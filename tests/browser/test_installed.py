"""The product as users install it, outside the checkout. This needs git and a package index."""

import os
import subprocess
import sys
import venv
import zipfile

import pytest

from tests.browser.driver import server
from tests.shared import ROOT


@pytest.fixture(scope="module")
def scripts(request, tmp_path_factory):
    if not request.config.getoption("--with-install"):
        pytest.skip("it takes minutes and needs the internet; pass --with-install")
    folder = tmp_path_factory.mktemp("environment")
    venv.create(folder, with_pip=True)
    return folder / ("Scripts" if os.name == "nt" else "bin")


def built_wheel(folder):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    (wheel,) = folder.glob("*.whl")
    packages = {name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist() if "dist-info" not in name}
    assert packages == {"sae_core", "geodata"}
    return wheel


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_installed_product_opens_and_runs_an_example(scripts, visitor, tmp_path, source):
    target = built_wheel(tmp_path) if source == "wheel" else f"git+{ROOT.as_uri()}"
    pip, command = [scripts / "python", "-m", "pip", "--quiet"], scripts / "sae-atlas"
    subprocess.run([*pip, "uninstall", "--yes", "sae-atlas"], check=True)
    subprocess.run([*pip, "install", "--no-compile", "--constraint", ROOT / "requirements.txt", target], check=True)
    subprocess.run([command, "example", "spain", "study"], cwd=tmp_path, check=True)
    subprocess.run([command, "run", "study/study.toml", "--out", "out", "--language", "es"], cwd=tmp_path, check=True)
    assert "Tasa de pobreza" in (tmp_path / "out" / "map.html").read_text("utf-8")
    with server((command, "--no-browser", "--port"), tmp_path) as address:
        visitor.open(f"{address}/diagnostics")
        visitor.go("Start")
        visitor.click("Open the example", ".st-key-card-spain")
        visitor.map(52)
        assert visitor.page.evaluate("getComputedStyle(document.querySelector('h1')).fontFamily").startswith(
            '"Source Serif"'
        )
