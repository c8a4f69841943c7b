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


def install(scripts, target):
    pip = [scripts / "python", "-m", "pip", "--quiet"]
    subprocess.run([*pip, "uninstall", "--yes", "sae-atlas"], check=True)
    subprocess.run([*pip, "install", "--no-compile", "--constraint", ROOT / "requirements.txt", target], check=True)
    return scripts / "sae-atlas"


def test_the_product_installed_from_git_publishes_an_example(scripts, tmp_path):
    command = install(scripts, f"git+{ROOT.as_uri()}")
    subprocess.run([command, "example", "spain", "study"], cwd=tmp_path, check=True)
    subprocess.run(
        [command, "publish", "study", "--out", "out", "--name", "es", "--language", "es"], cwd=tmp_path, check=True
    )
    assert "Informe metodológico" in (tmp_path / "out" / "es-report.html").read_text("utf-8")


def test_the_product_installed_from_a_wheel_opens_an_example(scripts, visitor, tmp_path):
    command = install(scripts, built_wheel(tmp_path))
    with server((command, "--no-browser", "--port"), tmp_path) as address:
        visitor.open(f"{address}/diagnostics")
        visitor.go("Start")
        visitor.click("Open the example", ".st-key-card-spain")
        visitor.map(52)
        assert visitor.page.evaluate("getComputedStyle(document.querySelector('h1')).fontFamily").startswith(
            '"Source Serif"'
        )
