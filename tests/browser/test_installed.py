"""The product as users install it, outside the checkout."""

import os
import subprocess
import sys
import sysconfig
import venv
import zipfile

import pytest

from tests.browser.driver import server
from tests.shared import ROOT


def pip(*arguments, **variables):
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *arguments], env=os.environ | variables, check=True)


def installed_offline(wheels, environment, *options):
    """Returns the folder of the new environment's commands."""
    (wheel,) = wheels.glob("sae_atlas-*.whl")
    packages = {name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist() if "dist-info" not in name}
    assert packages == {"sae_core", "geodata"}
    venv.create(environment)
    offline = ("--no-index", "--find-links", wheels, "--no-compile", *options, "sae-atlas")
    # This machine's own settings may name other folders of wheels.
    pip("--isolated", "--python", environment, "install", *offline, PIP_CONFIG_FILE=os.devnull, PIP_FIND_LINKS="")
    return environment / ("Scripts" if os.name == "nt" else "bin")


def assert_opens_an_example(scripts, visitor, folder):
    with server((scripts / "sae-atlas", "--no-browser", "--port"), folder) as address:
        visitor.open(f"{address}/diagnostics")
        visitor.go("Start")
        visitor.click("Open the example", ".st-key-card-spain")
        visitor.map(52)
        font = visitor.page.evaluate("getComputedStyle(document.querySelector('h1')).fontFamily")
        assert font.startswith('"Source Serif"')


@pytest.mark.thorough
def test_the_wheel_holds_the_whole_dashboard(visitor, tmp_path):
    """It borrows this environment's dependencies, and so needs no package index."""
    pip("wheel", "--wheel-dir", tmp_path / "wheels", "--no-deps", "--no-build-isolation", "--no-index", ROOT)
    scripts = installed_offline(tmp_path / "wheels", tmp_path / "environment", "--no-deps")
    (packages,) = scripts.parent.glob("**/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert_opens_an_example(scripts, visitor, tmp_path)


@pytest.fixture(scope="module")
def scripts(request, tmp_path_factory):
    """Of an environment installed from a folder of wheels, as docs/guides/server.md says."""
    if not request.config.getoption("--with-install"):
        pytest.skip("it takes minutes and needs the internet; pass --with-install")
    wheels = tmp_path_factory.mktemp("wheels")
    pip("wheel", "--wheel-dir", wheels, "--requirement", ROOT / "requirements.txt", ROOT)
    return installed_offline(wheels, tmp_path_factory.mktemp("environment"))


@pytest.mark.thorough
def test_the_product_installed_from_wheels_with_no_index_opens_an_example(scripts, visitor, tmp_path):
    assert_opens_an_example(scripts, visitor, tmp_path)


@pytest.mark.thorough
def test_the_product_installed_from_git_publishes_an_example(scripts, tmp_path):
    """It comes last, since it takes the wheel's place."""
    pip("--python", scripts.parent, "install", "--no-deps", "--force-reinstall", "--no-compile", f"git+{ROOT.as_uri()}")
    command = scripts / "sae-atlas"
    subprocess.run([command, "example", "spain", "study"], cwd=tmp_path, check=True)
    subprocess.run(
        [command, "publish", "study", "--out", "out", "--name", "es", "--language", "es"], cwd=tmp_path, check=True
    )
    assert "Informe metodológico" in (tmp_path / "out" / "es-report.html").read_text("utf-8")
