"""How quickly the dashboard answers in Chromium, beside a bare Streamlit app: python -m benchmarks.responsiveness"""

import statistics
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w
from playwright.sync_api import Browser, Page

from benchmarks.timing import median_seconds
from geodata.built_in import built_in_boundaries
from tests.browser.driver import SAE_ATLAS, Visitor, browser_session, server

PAGES = ["Data", "Estimate", "Diagnostics", "Maps", "Compare", "Publish", "Learn"]
BARE = """import streamlit as st
def page(title):
    def render():
        st.title(title)
        st.write(st.selectbox("Indicator", ["One", "Two"]))
    return st.Page(render, title=title, url_path=title)
st.navigation([page("First"), page("Second")], position="top").run()
"""
# From the click until the frame after the page's last change, once the server's script has ended and all is still.
_WATCH = """() => { window.answered = new Promise((done, fail) => {
  const app = document.querySelector("[data-testid=stApp]");
  let start, painted, timer;
  addEventListener("pointerdown", () => (start ??= performance.now()), { capture: true });
  setTimeout(() => fail(new Error(`No answer: clicked ${start}, painted ${painted}`)), 20000);
  const finish = () => {
    if (!start || app.dataset.testScriptState !== "notRunning") return;
    observer.disconnect();
    done((painted - start) / 1000);
  };
  const observer = new MutationObserver(() => {
    clearTimeout(timer);
    requestAnimationFrame(() => setTimeout(() => {
      painted = performance.now();
      clearTimeout(timer);
      timer = setTimeout(finish, 1000);
    }));
  });
  observer.observe(document.body, { childList: true, subtree: true, attributeFilter: ["data-test-script-state"] });
}); }"""


def answer(page: Page, click: Callable[[], None]) -> float:
    page.evaluate(_WATCH)
    click()
    return page.evaluate("window.answered")


def go(page: Page, title: str) -> float:
    return answer(page, page.get_by_test_id("stTopNavLink").filter(has_text=title).first.click)


def change_indicator(page: Page, position: int) -> float:
    page.get_by_role("combobox", name="Indicator").first.click()
    return answer(page, page.get_by_role("option").nth(position).click)


def drawing(visitor: Visitor, areas: int) -> float:
    """From when the map's document starts to load until it is drawn."""
    view = visitor.map(areas)
    return view.locator("body").evaluate("() => performance.getEntriesByName('drawn')[0].startTime / 1000")


def bare(browser: Browser, folder: Path) -> dict[str, float]:
    (folder / "bare.py").write_text(BARE)
    flags = ["--server.headless=true", "--server.address=127.0.0.1", "--browser.gatherUsageStats=false"]
    start = time.perf_counter()
    with server((sys.executable, "-m", "streamlit", "run", "bare.py", *flags, "--server.port"), folder) as address:
        visitor = Visitor(browser)
        visitor.page.goto(address)
        visitor.page.wait_for_selector("h1")
        launch = time.perf_counter() - start
        visitor.settle()
        pages = statistics.median(go(visitor.page, title) for title in ["Second", "First"] * 3)
        controls = statistics.median(change_indicator(visitor.page, position) for position in [1, 0] * 3)
        visitor.context.close()
    return {"launch": launch, "page": pages, "control": controls}


def municipalities(folder: Path) -> Path:
    rng, codes = np.random.default_rng(1), built_in_boundaries("spain-municipalities")["code"]
    x = rng.normal(size=len(codes))
    table = pd.DataFrame({"code": codes, "x": x, "y": 20 + 3 * x + rng.normal(0, 2, len(x)), "variance": 2.0})
    study = {
        "format": 1,
        "simulated": True,
        "areas": {"file": "areas.csv", "area": "code", "direct": "y", "variance": "variance"},
        "map": {"boundaries": "spain-municipalities"},
        "estimator": [{"method": "direct"}, {"method": "fay_herriot", "covariates": ["x"]}],
    }
    with zipfile.ZipFile(folder / "work.zip", "w") as work:
        work.writestr("study.toml", tomli_w.dumps(study))
        work.writestr("areas.csv", table.to_csv(index=False))
    return folder / "work.zip"


def reruns_on_panning(visitor: Visitor, areas: int) -> int:
    page, box = visitor.page, visitor.map(areas).locator(".map").first.bounding_box()
    page.evaluate(
        """() => { window.reruns = 0; new MutationObserver(() => window.reruns++).observe(
          document.querySelector("[data-testid=stApp]"), { attributeFilter: ["data-test-script-state"] }); }"""
    )
    page.mouse.move(box["x"] + 100, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 220, box["y"] + 160, steps=5)
    page.mouse.up()
    page.wait_for_timeout(1000)
    return page.evaluate("window.reruns")


def dashboard(browser: Browser, folder: Path, baseline: dict[str, float]) -> None:
    start = time.perf_counter()
    with server() as address:
        visitor = Visitor(browser)
        page = visitor.page
        page.goto(address)
        page.locator(".st-key-example-chile button").click()
        page.frame_locator("iframe").locator("body[data-drawn='345']").wait_for()
        print(f"To Chile's map: {time.perf_counter() - start:.1f} s (target 10); bare page {baseline['launch']:.1f} s")
        visitor.settle()
        visits = [{title: go(page, title) for title in PAGES} for _ in range(4)]
        for title in PAGES:
            later = statistics.median(visit[title] for visit in visits[1:]) - baseline["page"]
            print(
                f"{title}: {later:+.2f} s over the bare page (target 0.5); "
                f"on the first visit {visits[0][title] - baseline['page']:+.2f} s"
            )
        for title in ("Estimate", "Diagnostics", "Compare"):
            go(page, title)
            changes = [change_indicator(page, position) - baseline["control"] for position in (1, 2, 0, 1, 2, 0)]
            print(
                f"Another indicator on {title}: {statistics.median(changes[:3]):+.2f} s, "
                f"and again {statistics.median(changes[3:]):+.2f} s"
            )
        go(page, "Maps")
        print(
            f"345 comunas draw in {drawing(visitor, 345):.2f} s (target 1); "
            f"reruns on panning: {reruns_on_panning(visitor, 345)}"
        )
        visitor.go("Start")
        visitor.upload("saved", municipalities(folder))
        visitor.sees("See the maps")
        built = go(page, "Maps")
        shapes = int((~built_in_boundaries("spain-municipalities").is_empty).sum())
        print(
            f"{shapes:,} municipalities draw in {drawing(visitor, shapes):.2f} s (target 3), "
            f"after {built:.1f} s to build the page once"
        )


def main() -> None:
    usage, nothing = (
        median_seconds(lambda command=command: subprocess.run(command, capture_output=True, check=True))
        for command in ((*SAE_ATLAS, "--help"), (sys.executable, "-c", ""))
    )
    print(f"sae-atlas --help: {usage:.2f} s (target 0.3); Python alone {nothing:.2f} s")
    with tempfile.TemporaryDirectory() as scratch, browser_session() as browser:
        baseline = bare(browser, Path(scratch))
        print(f"Bare page: a change of page {baseline['page']:.2f} s, of a control {baseline['control']:.2f} s")
        dashboard(browser, Path(scratch), baseline)


if __name__ == "__main__":
    main()
