"""Ending a process with the one that started it, however that one ends."""

import os
import signal
import threading
import time
from contextlib import suppress

# Set by a parent that holds the other end of this process's standard input for as long as it lives.
LIFELINE_VARIABLE = "SAE_ATLAS_LIFELINE"
_CLEANING_SECONDS = 15


def end_with_parent() -> None:
    """If the parent holds a lifeline, act on its end as on a request to stop."""
    if not os.environ.pop(LIFELINE_VARIABLE, ""):
        return
    # On Windows, a read that waits on the standard input itself would block the loading of libraries.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_watch, args=(pipe,), daemon=True).start()


def _watch(pipe: int) -> None:
    with suppress(OSError):
        while os.read(pipe, 1):
            pass
    signal.raise_signal(signal.SIGTERM)
    time.sleep(_CLEANING_SECONDS)
    os._exit(1)
