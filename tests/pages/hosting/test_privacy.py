"""Download addresses, uploads, logs, the shared atlas_store, and the server's own requests."""

import asyncio
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from starlette.responses import RedirectResponse, Response
from streamlit import net_util
from streamlit.runtime.media_file_storage import MediaFileKind
from streamlit.runtime.memory_media_file_storage import MemoryMediaFileStorage
from streamlit.web.server.server_util import is_url_from_allowed_origins

from pages.hosting import tabs, tokens
from pages.hosting.gate import Gate
from pages.widgets.shared import atlas_store
from sae_core.server.launcher import WORKSHOP_VARIABLE
from tests.shared import ROOT


def through_the_gate(path, response, cookie="", **options):
    sent, gate = [], Gate(response, **{"may_upload": "known".__eq__, "secure": False, "viewer": False, **options})

    async def send(message):
        sent.append(message)

    # A browser test in this process leaves an event loop running in the main thread.
    with ThreadPoolExecutor() as thread:
        scope = {"type": "http", "path": path, "headers": [(b"cookie", cookie.encode())]}
        thread.submit(asyncio.run, gate(scope, None, send)).result()
    return sent[0]["status"], {key.decode(): value.decode() for key, value in sent[0]["headers"]}, sent[1]["body"]


def test_a_download_goes_only_to_the_browser_that_asked_for_it():
    own, other = tokens.new_token(), tokens.new_token()
    answers = [
        through_the_gate("/media/x", Response(b"rows", media_type=tokens.private_type(own)), f"{tokens.COOKIE}={token}")
        for token in (own, other, "")
    ]
    assert [(status, body) for status, _, body in answers] == [(200, b"rows"), (404, b"Not found"), (404, b"Not found")]
    assert answers[0][1]["cache-control"] == "no-store"


def test_large_downloads_that_differ_in_one_cell_are_never_taken_for_each_other():
    storage, token = MemoryMediaFileStorage("/media"), tokens.new_token()
    files = [b"0" * 200_000 + cell + b"0" * 2_000_000 for cell in (b"1", b"2")]
    names = [
        storage.load_and_get_id(file, tokens.private_type(token), MediaFileKind.DOWNLOADABLE, "a.csv") for file in files
    ]
    assert [storage.get_file(name).content for name in names] == files


def test_only_a_tab_that_was_let_in_can_upload_and_nobody_gets_the_metrics():
    paths = ("/_stcore/upload_file/known/1", "/_stcore/upload_file/other/1", "/_stcore/metrics")
    assert [through_the_gate(path, Response())[0] for path in paths] == [200, 404, 404]


def test_the_cookie_is_secure_under_https_and_readers_of_an_atlas_get_none():
    assert through_the_gate("/_stcore/health", Response(), secure=True)[1]["set-cookie"].endswith("; HttpOnly; Secure")
    assert "set-cookie" not in through_the_gate("/_stcore/health", Response(), viewer=True)[1]


@pytest.mark.parametrize(("asked", "given"), [("/atlas?atlas=a-1", "/atlas?atlas=a-1"), ("//elsewhere.invalid", "/")])
def test_sign_in_returns_only_to_a_page_of_this_server(asked, given):
    assert (
        through_the_gate("/oauth2callback", RedirectResponse("/"), f"sae_atlas_return={asked}")[1]["location"] == given
    )


def test_a_foreign_origin_is_refused_without_asking_anyone(monkeypatch):
    for name in ("get_external_ip", "get_internal_ip"):
        monkeypatch.setattr(net_util, name, lambda: pytest.fail("it would have used the network"))
    tabs.never_look_up_own_address()
    assert not is_url_from_allowed_origins("http://elsewhere.invalid")


def test_at_a_workshop_one_supersedes_only_ones_own_atlases(monkeypatch):
    monkeypatch.setattr(atlas_store, "own_atlases", lambda: {"mine"})
    assert atlas_store.may_supersede("theirs")
    monkeypatch.setenv(WORKSHOP_VARIABLE, "1")
    assert [atlas_store.may_supersede(name) for name in ("mine", "theirs")] == [True, False]


FAILING = """
import logging, sys, threading, warnings
import duckdb
from sae_core.server import logs

logs.withhold_values()

def convert():
    try:
        duckdb.execute("SELECT CAST(? AS INTEGER)", [sys.argv[1]])
    except duckdb.Error as error:
        logging.getLogger("library").warning("Failed: %s", error)
        float(sys.argv[1])

try:
    convert()
except ValueError:
    logging.getLogger("library").exception("A page failed")
warnings.warn(sys.argv[1])
thread = threading.Thread(target=convert)
thread.start()
thread.join()
convert()
"""


def test_logs_say_where_and_what_kind_but_quote_no_cell():
    log = subprocess.run(
        [sys.executable, "-c", FAILING, "Pérez 812345"], cwd=ROOT, capture_output=True, text=True
    ).stderr
    assert "812345" not in log
    assert (log.count("ConversionException\nwhich led to"), log.count("in convert\nValueError")) == (3, 3)
    assert "UserWarning" in log
