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
def visitor(browser, tmp_path):
    guest = Visitor(browser)
    yield guest
    guest.page.screenshot(path=tmp_path / "last-page.png")
    guest.context.close()
    assert guest.outside_requests == []
    assert guest.script_errors == []
