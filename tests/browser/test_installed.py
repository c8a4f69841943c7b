"""The product as users install it, outside the checkout. This needs git and a package index."""

import os
import subprocess
import sys
import venv
import zipfile

import pytest

from tests.browser.driver import server
from tests.shared import ROOT


def pip(*arguments, **variables):
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *arguments], env=os.environ | variables, check=True)


@pytest.fixture(scope="module")
def scripts(request, tmp_path_factory):
    """Of an environment installed from a folder of wheels, as docs/server.md says."""
    if not request.config.getoption("--with-install"):
        pytest.skip("it takes minutes and needs the internet; pass --with-install")
    wheels, environment = tmp_path_factory.mktemp("wheels"), tmp_path_factory.mktemp("environment")
    pip("wheel", "--wheel-dir", wheels, "--requirement", ROOT / "requirements.txt", ROOT)
    (wheel,) = wheels.glob("sae_atlas-*.whl")
    packages = {name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist() if "dist-info" not in name}
    assert packages == {"sae_core", "geodata"}
    venv.create(environment)
    offline = ("--no-index", "--find-links", wheels, "--no-compile", "sae-atlas")
    # This machine's own settings may name other folders of wheels.
    pip("--isolated", "--python", environment, "install", *offline, PIP_CONFIG_FILE=os.devnull, PIP_FIND_LINKS="")
    return environment / ("Scripts" if os.name == "nt" else "bin")


def test_the_product_installed_from_wheels_with_no_index_opens_an_example(scripts, visitor, tmp_path):
    with server((scripts / "sae-atlas", "--no-browser", "--port"), tmp_path) as address:
        visitor.open(f"{address}/diagnostics")
        visitor.go("Start")
        visitor.click("Open the example", ".st-key-card-spain")
        visitor.map(52)
        assert visitor.page.evaluate("getComputedStyle(document.querySelector('h1')).fontFamily").startswith(
            '"Source Serif"'
        )


def test_the_product_installed_from_git_publishes_an_example(scripts, tmp_path):
    """It comes last, since it takes the wheel's place."""
    pip("--python", scripts.parent, "install", "--no-deps", "--force-reinstall", "--no-compile", f"git+{ROOT.as_uri()}")
    command = scripts / "sae-atlas"
    subprocess.run([command, "example", "spain", "study"], cwd=tmp_path, check=True)
    subprocess.run(
        [command, "publish", "study", "--out", "out", "--name", "es", "--language", "es"], cwd=tmp_path, check=True
    )
    assert "Informe metodológico" in (tmp_path / "out" / "es-report.html").read_text("utf-8")
