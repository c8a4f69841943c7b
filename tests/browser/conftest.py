import pytest

from tests.browser.driver import Visitor, browser_session, server


@pytest.fixture(scope="module")
def browser():
    with browser_session() as launched:
        yield launched


@pytest.fixture(scope="module")
def address(browser):
    with server() as url:
        yield url


@pytest.fixture
def visitor(browser):
    guest = Visitor(browser)
    yield guest
    guest.context.close()
    assert guest.outside_requests == []
    assert guest.script_errors == []
