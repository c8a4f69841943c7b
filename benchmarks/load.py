"""A workshop on one server, beside a bare Streamlit app: python -m benchmarks.load [PEOPLE]

Everyone opens an example at the same moment, and later presses Run at the same moment with a seed of their own. While
they wait they wander through the pages. One is a browser. Each last map must be the very one that this
process computes for that example and seed. Memory is read from /proc, so this runs on Linux.
"""

import asyncio
import os
import random
import re
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import cycle
from pathlib import Path

import numpy as np

from benchmarks.socket_client import Client, client
from sae_core.reporting.atlas.building import area_outlines
from sae_core.reporting.maps import results_map
from sae_core.simulation.examples import write_example
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.runner import run
from tests.browser.driver import SAE_ATLAS, Visitor, browser_session, server

_EXAMPLES = ("chile", "spain")
_TOUR = ("Data", "Estimate", "Diagnostics", "Start", "Maps")
_READING = 8.0  # seconds on a page, on average
_AFTERWARDS = 120  # seconds, in which the work of those who have left expires
_BARE_APP = f"""
import streamlit as st
st.navigation([st.Page(lambda name=name: st.title(name), title=name, url_path=name) for name in {_TOUR}]).run()
"""
_BARE_FLAGS = ("--server.headless=true", "--server.address=127.0.0.1", "--browser.gatherUsageStats=false")


@dataclass
class Person:
    example: str
    seed: int
    changes: list[tuple[str, float]] = field(default_factory=list)  # the page, and its seconds
    waits: list[float] = field(default_factory=list)  # from each click to its map
    faults: list[str] = field(default_factory=list)
    was_queued: bool = False
    map: str | None = None


async def _wander(visitor: Client, person: Person, reading: float) -> None:
    """Until the Maps page has a map."""
    rng, start = random.Random(person.seed), time.perf_counter()
    tour = cycle([*rng.sample(_TOUR[:-1], len(_TOUR) - 1), "Maps"])
    while not (visitor.map or visitor.faults):
        await asyncio.sleep(rng.uniform(0.5, 1.5) * reading)
        if not visitor.map:
            page = next(tour)
            person.changes.append((page, await visitor.go(page)))
    person.waits.append(time.perf_counter() - start)


async def _attend(address: str, person: Person, together: asyncio.Barrier, reading: float) -> None:
    async with client(address) as visitor:
        await together.wait()
        start = time.perf_counter()
        await visitor.click(f"example-{person.example}")
        person.changes.append(("opening", time.perf_counter() - start))
        await _wander(visitor, person, reading)
        person.changes.append(("Estimate", await visitor.go("Estimate")))
        await visitor.click("show-form")
        await visitor.set("settings", bool_value=True)
        await visitor.set("study-seed", double_value=person.seed)
        await together.wait()
        start = time.perf_counter()
        await visitor.click("run")
        person.changes.append(("pressing Run", time.perf_counter() - start))
        await _wander(visitor, person, reading)
        person.map, person.faults = visitor.map, visitor.faults
        person.was_queued = any("ahead of yours" in text for text in visitor.places)


async def workshop(address: str, people: list[Person], reading: float = _READING) -> None:
    together = asyncio.Barrier(len(people))
    await asyncio.gather(*(_attend(address, person, together, reading) for person in people))


def has_own_map(person: Person) -> bool:
    """Whether it is the one computed with no server and no worker."""
    study, data, _folder = _example(person.example)
    study = replace(study, settings=study.settings.model_copy(update={"seed": person.seed}))
    return _without_ids(person.map) == _without_ids(
        results_map(run(study, data), area_outlines(data.map), standalone=False)
    )


@cache
def _example(name: str):
    folder = tempfile.TemporaryDirectory()
    study = write_example(name, Path(folder.name))
    return study, load_data(study.data, Sources(Path(folder.name))), folder


def _without_ids(page: str | None) -> str:
    """Folium names its elements at random, and in a browser Streamlit adds a script after the end."""
    return re.sub("_[0-9a-f]{32}", "", (page or "").rpartition("</html>")[0])


def _in_a_browser(visitor: Visitor, person: Person, others_are_done) -> None:
    page, start = visitor.page, time.perf_counter()
    page.set_default_timeout(600_000)
    page.locator(f".st-key-example-{person.example} button").click()
    page.locator("iframe").wait_for()
    person.waits.append(time.perf_counter() - start)
    person.map = page.locator("iframe").get_attribute("srcdoc")
    visitor.map(345)
    for name in cycle(("Data", "Estimate", "Diagnostics", "Maps")):
        if others_are_done():
            break
        page.wait_for_timeout(1000 * _READING)
        start = time.perf_counter()
        page.get_by_test_id("stTopNavLink").filter(has_text=name).first.click()
        page.locator("h1", has_text=name).wait_for()
        page.wait_for_selector("[data-testid=stApp][data-test-script-state=notRunning]")
        person.changes.append((name, time.perf_counter() - start))
    visitor.settle()
    person.faults = visitor.script_errors


async def _bare_changes(address: str, count: int) -> list[float]:
    async def tour(seed: int) -> list[float]:
        rng, times = random.Random(seed), []
        async with client(address) as visitor:
            for page in _TOUR[:3]:
                await asyncio.sleep(rng.uniform(0.5, 1.5) * _READING)
                times.append(await visitor.go(page))
        return times

    return [seconds for times in await asyncio.gather(*map(tour, range(count))) for seconds in times]


def _descendants(process: int) -> list[int]:
    children = []
    for listing in Path(f"/proc/{process}/task").glob("*/children"):
        with suppress(OSError):
            children += map(int, listing.read_text().split())
    return [each for child in children for each in (child, *_descendants(child))]


class Memory:
    """Of the process that this one has just started, and of all under it. Shared pages count in each."""

    def __init__(self) -> None:
        self._root, self.peak = _descendants(os.getpid())[0], 0.0
        threading.Thread(target=self._watch, daemon=True).start()

    def gibibytes(self) -> float:
        pages = 0
        for process in (self._root, *_descendants(self._root)):
            with suppress(OSError):
                pages += int(Path(f"/proc/{process}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 2**30

    def _watch(self) -> None:
        while now := self.gibibytes():
            self.peak = max(self.peak, now)
            time.sleep(0.5)


def _spread(seconds: list[float]) -> str:
    median, high, most = np.percentile(seconds, [50, 95, 100])
    return f"median {median:.2f} s, 95th percentile {high:.2f} s, slowest {most:.2f} s ({len(seconds)})"


def _bare(count: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bare.py").write_text(_BARE_APP)
        command = (sys.executable, "-m", "streamlit", "run", "bare.py", *_BARE_FLAGS)
        with server((*command, "--logger.hideWelcomeMessage=true", "--server.port"), folder) as address:
            memory = Memory()
            print(f"Bare page change: {_spread(asyncio.run(_bare_changes(address, count)))}; {memory.peak:.2f} GiB")


def main(count: int = 30) -> None:
    _bare(count)
    browsing = Person("chile", 1)
    people = [Person(example, seed) for seed, example in zip(range(2, count + 1), cycle(_EXAMPLES))]
    with server((*SAE_ATLAS, "--no-browser", "--keep-minutes", "1", "--port")) as address:
        memory = Memory()
        with browser_session() as browser, ThreadPoolExecutor(1) as threads:
            visitor = Visitor(browser)
            visitor.open(address)
            before, others = memory.gibibytes(), threads.submit(asyncio.run, workshop(address, people))
            _in_a_browser(visitor, browsing, others.done)
            others.result()
        changes = [change for person in people for change in person.changes]
        print("Page change:", _spread([seconds for page, seconds in changes if page in _TOUR]))
        for name in (*_TOUR, "opening", "pressing Run"):
            print(f"  {name}:", _spread([seconds for page, seconds in changes if page == name]))
        print("  in the browser:", _spread([seconds for _page, seconds in browsing.changes]))
        print("Until the map is seen:", _spread([wait for person in people for wait in person.waits]), flush=True)
        time.sleep(_AFTERWARDS)
        print(f"Memory: {before:.2f} GiB before, {memory.peak:.2f} at most, {memory.gibibytes():.2f} afterwards")
    everyone = [browsing, *people]
    faults, crossed = [f for each in everyone for f in each.faults], [e for e in everyone if not has_own_map(e)]
    different = len({_without_ids(each.map) for each in everyone})
    print(f"Errors: {len(faults)}. Wrong maps: {len(crossed)}. Different maps: {different}.")
    print(*faults[:3], sep="\n")
    sys.exit(bool(faults or crossed))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
