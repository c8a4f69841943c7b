"""The real server and a real browser, with every request to the outside blocked."""

import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import zipfile
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

import pytest
from playwright.sync_api import TimeoutError as BrowserTimeout
from playwright.sync_api import expect, sync_playwright

from sae_core.server.keeping import PROJECTS_VARIABLE
from tests.shared import ROOT

PATIENCE = 300_000
AXE = files("axe_playwright_python") / "axe.min.js"
SAE_ATLAS = (sys.executable, "-m", "sae_core")
expect.set_options(timeout=PATIENCE)


def find_chromium():
    """The headless shell comes first, since it takes much less of the processor."""
    names = ("chromium-headless-shell", "chromium", "chromium-browser")
    found = os.environ.get("SAE_ATLAS_CHROMIUM") or next(filter(None, map(shutil.which, names)), None)
    if not found:
        pytest.skip("Chromium is not installed; put it on the PATH or name it in SAE_ATLAS_CHROMIUM")
    return found


@contextmanager
def browser_session(*further_flags):
    chromium = find_chromium()
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]
        # No other host resolves, by name or by number. Intercepting requests instead would turn the cache off.
        flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server", "--disable-gpu"]
        yield playwright.chromium.launch(executable_path=chromium, args=[*flags, *further_flags])


@contextmanager
def server(command=(*SAE_ATLAS, "--no-browser", "--port"), folder=ROOT):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    projects = tempfile.TemporaryDirectory()  # for benchmarks too, in place of the real folder
    variables = {**os.environ, PROJECTS_VARIABLE: projects.name}
    process = subprocess.Popen([*command, str(port)], cwd=folder, stdin=subprocess.DEVNULL, env=variables)
    try:
        for _ in range(PATIENCE // 100):
            with socket.socket() as probe:
                if process.poll() is not None or probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}"
    finally:
        process.terminate()
        process.wait()
        projects.cleanup()


class OwnServer:
    """The dashboard as its owner starts it, on one port and one folder of projects, to be killed and started again."""

    def __init__(self, projects, *options):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.address, self.process = f"http://127.0.0.1:{self.port}", None
        self._options = ["--projects", str(projects), "--port", str(self.port), "--no-browser", *options]

    def start(self):
        """Returns the owner's link."""
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen([*SAE_ATLAS, *self._options], cwd=ROOT, text=True, process_group=0, **pipes)
        return next(word for line in self.process.stdout for word in line.split() if "?key=" in word)

    def stop(self, number, *, launcher_alone=False):
        """Signal the launcher and its server. Their shared output closes once both have ended."""
        (os.kill if launcher_alone else os.killpg)(self.process.pid, number)
        self.process.communicate(timeout=PATIENCE / 1000)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process and self.process.poll() is None:
            self.process.terminate()
            self.process.communicate()


class Visitor:
    def __init__(self, browser):
        self.outside_requests, self.script_errors = [], []
        self.context = browser.new_context(
            viewport={"width": 1400, "height": 1100}, locale="en-US", reduced_motion="reduce"
        )
        self.context.on("request", self._note)
        self.page = self.context.new_page()
        self.page.set_default_timeout(PATIENCE)
        self.page.on("pageerror", lambda error: self.script_errors.append(str(error)))

    def _note(self, request):
        if not request.url.startswith(("http://127.0.0.1:", "file:", "data:", "blob:")):
            self.outside_requests.append(request.url)

    def settle(self):
        for _ in range(2):
            self.page.wait_for_timeout(300)
            self.page.wait_for_selector("[data-testid=stApp][data-test-script-state=notRunning]")
        assert not re.search("Something went wrong|Algo falló|encountered an error", self.page.inner_text("body"))

    def open(self, url):
        self.page.goto(url)
        expect(self.page.locator("h1")).to_be_visible()
        self.settle()

    def sees(self, text):
        expect(self.page.get_by_text(text).first).to_be_visible()

    def click(self, name, inside="body"):
        self.page.locator(inside).get_by_role("button", name=name).first.click()
        self.settle()

    def go(self, page):
        self.page.get_by_test_id("stTopNavLink").filter(has_text=page).first.click()
        self.settle()

    def drop(self, *paths):
        """Drop files on the Data page together, and wait until each has a line or a question."""
        box = self.page.locator(".st-key-drop input[type=file]")
        self._replacing(box, lambda: box.set_input_files(paths))

    def choose_files(self, *paths):
        """Pick them in the browser's dialogue, in place of dropping them."""
        button = self.page.locator(".st-key-drop button")

        def pick():
            with self.page.expect_file_chooser() as dialogue:
                button.click()
            dialogue.value.set_files(paths)

        self._replacing(button, pick)

    def count_clicks(self):
        """Return a list that grows by the words under each click, as the browser reports it, from the next page on."""
        clicks = []
        self.context.expose_function("noteClick", lambda words: clicks.append(words))
        self.context.add_init_script(
            "addEventListener('pointerdown', (event) => noteClick(event.target.textContent.slice(0, 40)), true)"
        )
        self.page.on("filechooser", lambda _: clicks.append("Open, in the dialogue"))
        return clicks

    def _replacing(self, widget, act):
        """Its key changes once the page is drawn afresh. A busy server may look idle before that."""
        holder = widget.locator("xpath=ancestor::*[contains(@class, 'st-key-')][1]")
        key = re.search(r"st-key-\S+", holder.get_attribute("class"))[0]
        act()
        expect(self.page.locator(f".{key}")).to_have_count(0)
        self.settle()

    def answer(self, button):
        """Click a button that changes the study."""
        self._replacing(button, button.click)

    def details(self, role):
        """Unfold a file's line on the Data page."""
        if (button := self.page.locator(f".st-key-unfold-{role} button")).count():
            button.click()
        expect(self.page.locator(f".st-key-details-{role}")).to_be_attached()
        self.settle()

    def upload(self, role, path):
        """Saved work goes to its card on Start. Any other file is dropped, and the page works out its role."""
        if role == "saved":
            self.page.locator(".st-key-card-saved input[type=file]").set_input_files(path)
            self.settle()
        else:
            self.drop(path)

    def upload_table(self, role, path):
        """Drop a file, say what it is if the page asks, and unfold its line."""
        self.drop(path)
        if (asked := self.page.locator("[class*=st-key-card-waiting]", has_text=path.name)).count():
            kind = "areas" if role.startswith("join") else role
            self.answer(asked.locator(f"[class*=st-key-waiting][class*='-{kind}-'] button"))
        expect(self.page.locator(f".st-key-card-{role} p.strong", has_text=path.name)).to_be_visible()
        self.details(role)

    def choose(self, label, option, inside="body"):
        box = self.page.locator(inside).get_by_role("combobox", name=label).first
        with_its_label = re.compile(re.escape(option).replace("/", r"\/").join(["^", r"( \(.*)?$"]))
        for patience in (5000, 10_000, PATIENCE):
            box.click()
            box.fill(option)
            try:
                self.page.get_by_role("option", name=with_its_label).first.click(timeout=patience)
                break
            except BrowserTimeout:  # on a slow machine, the page was still moving and closed the list
                if patience == PATIENCE:
                    raise
                self.page.mouse.click(5, 300)
        self.page.mouse.click(5, 300)  # closes the list
        self.settle()

    def unfold(self, title, inside="body"):
        self.page.locator(inside).get_by_text(title).first.click()
        self.settle()

    def type(self, label, text, inside="body"):
        box = self.page.locator(inside).get_by_label(label, exact=True).first
        box.fill(text)
        box.press("Enter")
        self.settle()

    def run(self):
        self.page.locator(".st-key-run button").click()
        self.settle()
        # A first look shows the quicker estimators' tiles too, but only a finished run links to the maps.
        self.sees("See the maps")
        self.settle()

    def download(self, name, folder):
        with self.page.expect_download() as started:
            self.page.get_by_role("button", name=name).click()
        path = folder / started.value.suggested_filename
        started.value.save_as(path)
        return path

    def result_file(self, name, folder):
        """Download the analyst's results from the Publish page, and return the path of one file among them."""
        with zipfile.ZipFile(self.download("Your results (zip)", folder)) as archive:
            return Path(archive.extract(name, folder / "results"))

    def accessibility_faults(self, frame=None, within="html"):
        """What axe-core rates as serious or critical."""
        frame = frame or self.page
        frame.evaluate(AXE.read_text("utf-8"))
        found = frame.evaluate("(within) => axe.run(within, { iframes: false })", within)["violations"]
        return [(each["id"], each["nodes"][0]["html"]) for each in found if each["impact"] in ("serious", "critical")]

    def charts(self, number):
        """Each is drawn once it has been scrolled to."""
        places = self.page.locator("[class*=st-key-plot-]")
        expect(places).to_have_count(number)
        for place in places.all():
            place.scroll_into_view_if_needed()
            expect(place.locator(".js-plotly-plot .trace").first).to_be_attached()

    def map(self, areas):
        view = self.page.frame_locator("iframe")
        expect(view.locator(f"body[data-drawn='{areas}']")).to_be_visible()
        return view
