"""Work that outlasts its tab, and that no other visitor can reach."""

import copy
import socket
import stat
import subprocess
import zipfile
from secrets import token_hex

import pytest
import tomli_w
from playwright.sync_api import expect

from tests.browser.driver import SAE_ATLAS, Visitor, server
from tests.browser.provider import CLIENT, SECRET, provider
from tests.shared import ROOT


@pytest.fixture
def temporary(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("t")
    monkeypatch.setenv("TMPDIR", str(folder))
    return folder


def another_tab(visitor):
    tab = copy.copy(visitor)
    tab.page = visitor.context.new_page()
    return tab


@pytest.mark.thorough
def test_work_survives_a_reload_and_is_its_owners_alone(browser, visitor, small, temporary):
    small.only("direct").write()
    with zipfile.ZipFile(small.folder / "work.zip", "w") as work:
        for name in ("study.toml", "survey.csv", "areas.csv", "census.csv"):
            work.write(small.folder / name, name)
    page, stranger = visitor.page, Visitor(browser)
    with server((*SAE_ATLAS, "--jobs", "1", "--no-browser", "--port")) as address:
        visitor.open(address)
        visitor.upload("saved", small.folder / "work.zip")
        expect(page.locator("h1")).to_have_text("Estimate")
        page.get_by_text("Español").click()
        expect(page.locator("h1")).to_have_text("Estimar")
        page.reload()
        visitor.sees("30 áreas, CV")
        page.get_by_text("English").click()
        (cookie,) = (each for each in visitor.context.cookies() if each["name"] == "sae_atlas_visitor")
        assert (cookie["httpOnly"], cookie["sameSite"]) == (True, "Strict")
        (private,) = temporary.glob("sae-*")
        assert stat.S_IMODE(private.stat().st_mode) == 0o700

        visitor.go("Publish")
        with page.expect_download() as started:
            page.get_by_role("button", name="Study and data (zip)").click()
        saved = started.value
        assert "survey.csv" in zipfile.ZipFile(saved.path()).namelist()
        stranger.open(page.url)
        stranger.sees("There are no results yet")
        assert stranger.context.request.get(saved.url).status == 404

        second = another_tab(visitor)
        second.open(f"{address}/data")
        second.sees("1,200 rows in use")
        visitor.sees("Your work is open in another tab")
        # By now Streamlit alone would have dropped the file, as it does on a busy server before it is fetched.
        assert visitor.context.request.get(saved.url).body() == saved.path().read_bytes()
        visitor.click("Continue here")
        expect(page.locator("h1")).to_have_text("Publish")
        second.click("Continue here")

        second.sees("deleted 2 hours after you close this tab")
        assert list(private.rglob("survey.csv"))
        second.click("Delete my data now")
        second.click("Delete everything")
        second.sees("have been deleted")
        assert not list(private.rglob("survey.csv"))
        second.upload_table("areas", small.folder / "areas.csv")
        stranger.context.close()
    assert not list(temporary.glob("sae-*"))


def sign_in(visitor, email):
    visitor.page.get_by_role("button", name="Sign in with my work account").click()
    visitor.page.get_by_label("E-mail").fill(email)
    visitor.page.get_by_role("button", name="Continue").click()


@pytest.fixture
def office(browser, tmp_path, keeps_projects):
    """The address of a server with sign-in, which must know its port before it starts."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address, file = f"http://127.0.0.1:{port}", tmp_path / "sign-in.toml"
    with provider() as issuer:
        client = {"provider": issuer, "client_id": CLIENT, "client_secret": SECRET, "cookie_secret": token_hex(32)}
        file.write_text(tomli_w.dumps({**client, "address": address, "allowed": ["ana@a.org", "luis@a.org"]}))
        file.chmod(0o600)
        command = [*SAE_ATLAS, "--sign-in", file, "--jobs", "1", "--no-browser", "--port", str(port)]
        command += ["--projects", tmp_path / "projects"] if keeps_projects else []
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
            try:
                assert address in process.stdout.readline()
                yield address
            finally:
                process.terminate()


@pytest.mark.thorough
@pytest.mark.parametrize("keeps_projects", [False, True])
def test_only_listed_people_get_in_and_each_to_their_own_work(capfd, office, visitor, small, keeps_projects):
    small.write()
    page = visitor.page
    app = page.locator("input[type=file], [data-testid=stTopNavLink], [data-testid=stSidebarNav]")
    visitor.open(f"{office}/data?lang=en")
    expect(page.locator("h1")).to_have_text("Sign in")
    expect(app).to_have_count(0)
    sign_in(visitor, "Ana@a.org")
    expect(page.locator("h1")).to_have_text("Data")
    assert page.url == f"{office}/data?lang=en"
    visitor.upload_table("areas", small.folder / "areas.csv")

    page.get_by_role("button", name="Sign out").click()
    sign_in(visitor, "eve@a.org")
    visitor.sees("eve@a.org is not on this server's list")
    expect(app).to_have_count(0)
    for email, has_work in (("luis@a.org", False), ("ana@a.org", True)):
        page.get_by_role("button", name="Sign out").click()
        sign_in(visitor, email)
        visitor.sees("Try an example")
        expect(page.get_by_text("Continue your work")).to_have_count(int(has_work and not keeps_projects))
        expect(page.get_by_text("Your projects")).to_have_count(int(has_work and keeps_projects))
    assert SECRET not in "".join(capfd.readouterr())
