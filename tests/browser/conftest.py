import pytest

from tests.browser.driver import Visitor, browser_session, find_chromium, server


@pytest.fixture(scope="module")
def browser():
    # A test's pages are too short-lived to repay V8's optimising compilers.
    with browser_session("--js-flags=--max-opt=1") as launched:
        yield launched


@pytest.fixture(scope="session")
def address():
    find_chromium()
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
