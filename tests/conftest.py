import os

import numpy as np
import pytest
from hypothesis import settings

from sae_core import write_example
from sae_core.language import current_language
from sae_core.server.keeping import PROJECTS_VARIABLE
from sae_core.study.inputs.sources import Sources
from tests.small_study import SmallStudy
from tests.study.official import OfficialStudy

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--with-install", action="store_true", help="also install the product in new environments")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Start the long files first, so that the cores finish together. Tests keep their order within a file."""
    long = {item.path for item in items if item.get_closest_marker("thorough")}
    items.sort(key=lambda item: (item.path.parent.name != "browser", item.path not in long))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("SAE_ATLAS_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"No test may skip here: {report.longrepr}"
    return report


@pytest.fixture(scope="session", autouse=True)
def _no_real_projects(tmp_path_factory):
    """No dashboard that a test starts may use the developer's own folder of projects."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(PROJECTS_VARIABLE, str(tmp_path_factory.mktemp("projects")))
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture(autouse=True)
def english():
    current_language.set("en")


@pytest.fixture(scope="session")
def spain_study(tmp_path_factory):
    return write_example("spain", tmp_path_factory.mktemp("spain"))


@pytest.fixture
def small(tmp_path):
    return SmallStudy(tmp_path)


@pytest.fixture(scope="session")
def office_sources(tmp_path_factory):
    return Sources(tmp_path_factory.mktemp("office"))


@pytest.fixture
def office(office_sources):
    return OfficialStudy(office_sources)
