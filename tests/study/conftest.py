import pytest

from sae_core.study.sources import Sources
from tests.study.official import OfficialStudy


@pytest.fixture(scope="session")
def office_sources(tmp_path_factory):
    return Sources(tmp_path_factory.mktemp("office"))


@pytest.fixture
def office(office_sources):
    return OfficialStudy(office_sources)
