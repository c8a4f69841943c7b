"""The estimates that the dashboard shows while their errors are still being computed."""

import time
from collections.abc import Callable

from sae_core.study.results import Run

_PAUSE = 0.6  # seconds in which to see how fast the rest goes
_SHORTEST_STAY = 1.5  # seconds; results that are replaced sooner would only flicker


class PreliminaryEstimates:
    """Holds a run's estimates without their errors, and decides when to show them."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._offered: tuple[Run, float, float] | None = None
        self._shown = False

    def offer(self, run: Run, share: float) -> None:
        """Keep the estimates, which arrived when `share` of the run was done."""
        self._offered = (run, share, self._clock())

    def worth_showing(self, share: float) -> Run | None:
        """Return the estimates if the rest of the run will take long enough. Once shown, they stay.

        `share` is that of the whole run done so far.
        """
        if self._offered is None:
            return None
        run, start, since = self._offered
        waited = self._clock() - since
        if waited >= _PAUSE and waited * (1 - share) >= _SHORTEST_STAY * (share - start):
            self._shown = True
        return run if self._shown else None
