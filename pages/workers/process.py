"""The server's end of one worker process."""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from typing import Any

from pages.workers.resources import resident_bytes

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class WorkerDied(Exception):
    """The worker's process ended before it answered."""


class WorkerProcess:
    """Starts a worker, and exchanges messages with it through pipes."""

    def __init__(self) -> None:
        # Ours to remove, since a killed worker cannot, and it may hold a copy of a census.
        self._scratch = tempfile.TemporaryDirectory(prefix="sae-atlas-worker-", ignore_cleanup_errors=True)
        # The server's own path finds the same code, in a checkout or installed.
        variables = {"PYTHONPATH": os.pathsep.join(sys.path), **dict.fromkeys(_THREAD_VARIABLES, "1")}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "pages.workers.worker", self._scratch.name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | variables,
        )
        self._writing = threading.Lock()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    @property
    def memory(self) -> int:
        return resident_bytes(self._process.pid)

    def send(self, kind: str, content: bytes | None = None) -> None:
        """Send a message to the worker. If it has died, `receive` says so."""
        assert self._process.stdin
        with self._writing, suppress(OSError, ValueError):
            pickle.dump((kind, content), self._process.stdin)
            self._process.stdin.flush()

    def receive(self) -> tuple[str, Any]:
        """Wait for the worker's next message, and return its kind and content."""
        assert self._process.stdout
        try:
            return pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise WorkerDied from None

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        """Kill the worker, close its pipes and delete its temporary files."""
        self.kill()
        self._process.wait()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()
        self._scratch.cleanup()
