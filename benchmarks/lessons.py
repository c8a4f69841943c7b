"""How fast each lesson's control answers, beside a bare Streamlit slider: python -m benchmarks.lessons

Each position is visited once, on a new server, so no picture comes from the cache. It ends with how well the course's
Fay-Herriot intervals cover over many surveys, which the trainer's page quotes.
"""

import statistics
import sys
import tempfile
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from playwright.sync_api import Page

from benchmarks.timing import median_seconds
from pages.lessons.country import COVARIATES, FAY_HERRIOT, RATE, country
from pages.lessons.course import LESSONS
from pages.lessons.lesson import Lesson
from sae_core.area_level.fay_herriot import fit_fay_herriot, predict_fay_herriot
from tests.browser.driver import Visitor, browser_session, server

_SURVEYS = 200
_BARE_STEPS = 9
_BARE_PAGE = f"""
import streamlit as st
st.title("Bare")
st.html(f"<div class=tiles>{{st.select_slider('Slider', range({_BARE_STEPS + 1}))}}</div>")
"""
# From the key press until the charts that change have been redrawn (or, with none, the text), and a frame painted.
_WATCH = """(changing) => {
  const marks = (side) => document.querySelector(`.st-key-plot-picture-${side} .cartesianlayer:has(.trace)`)?.innerHTML;
  const shown = () => changing.length ? changing.map(marks) : [document.querySelector(".tiles")?.textContent];
  const before = shown(), frame = () => new Promise(requestAnimationFrame);
  window.seconds = null;
  addEventListener("keydown", async (event) => {
    while (!shown().every((now, at) => now && now !== before[at])) await frame();
    await frame();
    window.seconds = (performance.now() - event.timeStamp) / 1000;
  }, { once: true, capture: true });
}"""


def answer_time(page: Page, key: str, changing: list[int]) -> float:
    page.wait_for_timeout(500)
    page.evaluate(_WATCH, changing)
    page.get_by_role("slider").press(key)
    return page.wait_for_function("window.seconds", polling=200).json_value()


def lesson_times(visitor: Visitor, address: str, lesson: Lesson) -> list[float]:
    """From the control's first position to its farther end."""
    positions, start = lesson.control.positions, lesson.control.positions.index(lesson.control.start)
    key, path = (
        ("ArrowLeft", positions[start::-1]) if 2 * start >= len(positions) else ("ArrowRight", positions[start:])
    )
    figures = [[chart.figure.to_json() for chart in lesson.scene(position).charts] for position in path]
    visitor.open(f"{address}/learn?lesson={lesson.name}")
    visitor.page.wait_for_selector(f".st-key-plot-picture-{len(figures[0]) - 1} .trace", state="attached")
    return [
        answer_time(visitor.page, key, [side for side, figure in enumerate(after) if figure != before[side]])
        for before, after in pairwise(figures)
    ]


def computation(lesson: Lesson) -> float:
    """The slowest position's estimates and figures."""
    return max(median_seconds(partial(lesson.scene, position), 3) for position in lesson.control.positions)


def covered(seed: int) -> int:
    rng = np.random.default_rng(seed)
    land = replace(country(), visits=rng.permutation(len(country().households)))
    x = np.column_stack([np.ones(len(land.areas)), land.areas[COVARIATES]])
    fit = fit_fay_herriot(land.direct(), x, ["intercept", *COVARIATES], RATE, smoothing=FAY_HERRIOT["smoothing"])
    areas = predict_fay_herriot(fit, rng=rng).areas
    return int(((areas["lower"] <= land.truth) & (land.truth <= areas["upper"])).sum())


def main() -> None:
    with browser_session() as browser, tempfile.TemporaryDirectory() as folder:
        visitor, script = Visitor(browser), Path(folder) / "bare.py"
        script.write_text(_BARE_PAGE, encoding="utf-8")
        # Run from the repository, it has the dashboard's own settings.
        command = (sys.executable, "-m", "streamlit", "run", str(script), "--server.headless=true", "--server.port")
        with server(command) as address:
            visitor.open(address)
            bare = statistics.median(answer_time(visitor.page, "ArrowRight", []) for _ in range(_BARE_STEPS))
        with server() as address:
            times = {lesson: lesson_times(visitor, address, lesson) for lesson in LESSONS.values()}
    print("| Seconds | Median | Slowest | Median over the bare slider's | Computation alone |\n|---|---|---|---|---|")
    print(f"| A bare slider | {bare:.2f} | | 1 | |")
    for lesson, own in times.items():
        median = statistics.median(own)
        print(f"| {lesson.name} | {median:.2f} | {max(own):.2f} | {median / bare:.1f} | {computation(lesson):.3f} |")
    counts = [covered(seed) for seed in range(_SURVEYS)]
    low, median = np.quantile(counts, [0.1, 0.5])
    print(f"\nIntervals that hold the truth, of 52: mean {np.mean(counts):.1f}, median {median:.0f}, decile {low:.0f}")


if __name__ == "__main__":
    main()
