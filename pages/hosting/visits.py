"""Each visitor's work, which outlasts the tab that shows it, until they have been away too long."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pages.hosting.tabs import Tab
from pages.workers.resources import give_memory_back

# In a tab's state: it has had its turn, and takes the work from another tab only when asked to.
ENTERED = "entered"
_SWEEP_SECONDS, _TIDY_SECONDS = 10, 5


class Visit:
    """The work lies in the state of one tab at a time, so two tabs can never edit it at once."""

    def __init__(self, tab: Tab) -> None:
        self.tab = tab
        self.left_at: float | None = None
        self._handing_over, self._idle, self._scripts = threading.Lock(), threading.Condition(), 0

    @contextmanager
    def turn(self, tab: Tab, kept: Collection[str]) -> Iterator[bool]:
        """Around a script. Says whether this tab has the work."""
        with self._handing_over:
            if tab.id != self.tab.id and not tab.values([ENTERED]):
                self._hand_over(tab, kept)
            tab.update({ENTERED: True})
            has_it = tab.id == self.tab.id
            self._count(has_it)
        try:
            yield has_it
        finally:
            self._count(-has_it)

    def _count(self, scripts: int) -> None:
        with self._idle:
            self._scripts += scripts
            self._idle.notify_all()

    def _hand_over(self, tab: Tab, kept: Collection[str]) -> None:
        earlier = self.tab
        earlier.stop()
        with self._idle:  # it may be halfway through an upload
            self._idle.wait_for(lambda: self._scripts == 0)
        tab.update(earlier.values(kept))
        self.tab = tab
        earlier.empty(but={ENTERED: True, **earlier.values(["language", "token"])})


class Visits:
    """`kept` names what is carried from tab to tab, and `discard` destroys it, unless it `is_busy`."""

    def __init__(
        self,
        keep_seconds: float,
        kept: Collection[str],
        discard: Callable[[Mapping[str, Any]], None],
        is_busy: Callable[[Mapping[str, Any]], bool] = lambda state: False,
    ) -> None:
        self._is_busy = is_busy
        self._keep_seconds, self._kept, self._discard = keep_seconds, kept, discard
        self._by_owner: dict[Hashable, Visit] = {}
        self._lock = threading.Lock()

    @contextmanager
    def turn(self, owner: Hashable, tab: Tab) -> Iterator[bool]:
        with self._lock:
            visit = self._by_owner.setdefault(owner, Visit(tab))
            visit.left_at = None
        with visit.turn(tab, self._kept) as has_it:
            yield has_it

    def has_tab(self, tab_id: str) -> bool:
        with self._lock:
            return any(visit.tab.id == tab_id for visit in self._by_owner.values())

    def sweep(self, now: float) -> bool:
        """Returns whether anyone's time was up."""
        expired = []
        with self._lock:
            for owner, visit in list(self._by_owner.items()):
                if visit.tab.connected:
                    visit.left_at = None
                elif visit.left_at is None:
                    visit.left_at = now
                elif now - visit.left_at >= self._keep_seconds and not self._is_busy(visit.tab.values(self._kept)):
                    expired.append(self._by_owner.pop(owner).tab)
        for tab in expired:
            self._discard(tab.values(self._kept))
            tab.empty(but={})
        return bool(expired)

    def sweep_forever(self) -> None:
        while True:
            time.sleep(_SWEEP_SECONDS)
            try:
                if self.sweep(time.monotonic()):
                    tidy_soon()
            except Exception:
                logging.getLogger(__name__).exception("Deleting a visitor's data failed")


def tidy_soon() -> None:
    """Once runs have stopped and widgets have let go. A census's temporary files go with the last reference to it."""
    timer = threading.Timer(_TIDY_SECONDS, give_memory_back)
    timer.daemon = True
    timer.start()
