"""The program of a worker process. It reads job requests on its standard input and answers on its standard output.

It is a plain module, not a child of `multiprocessing`, which would fork the server or import its `__main__` again.
"""

import gc
import os
import pickle
import queue
import shutil
import signal
import sys
import tempfile
import threading
from typing import IO, Any

from pages.workers.resources import give_way
from sae_core.server.logs import withhold_values


def main(scratch: str) -> None:
    """Serve the pool's requests until the server closes the pipe."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, whose end is ours too
    give_way()
    withhold_values()
    tempfile.tempdir = scratch
    incoming, outgoing = _own_pipes()
    requests: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
    cancelled = threading.Event()
    threading.Thread(target=_listen, args=(incoming, requests, cancelled, scratch), daemon=True).start()

    from pages.workers.executor import Executor  # slow, so the listener comes first

    gc.freeze()  # collections between jobs need not go through the libraries
    executor = Executor(outgoing, cancelled)
    while True:
        kind, content = requests.get()
        if kind == "order":
            executor.serve(*pickle.loads(content))
        else:
            executor.clear()


def _own_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Nothing that a library prints or reads can then disturb them."""
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return incoming, outgoing


def _listen(
    incoming: IO[bytes], requests: "queue.SimpleQueue[tuple[str, Any]]", cancelled: threading.Event, scratch: str
) -> None:
    """The pipe closes however the server ends, and the worker then leaves nothing behind."""
    try:
        while True:
            kind, content = pickle.load(incoming)
            if kind == "cancel":
                cancelled.set()
                continue
            if kind == "order":
                cancelled.clear()
            requests.put((kind, content))
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)


if __name__ == "__main__":
    main(sys.argv[1])
