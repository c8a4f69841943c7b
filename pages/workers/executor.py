"""Inside a worker: carrying out job requests, with one visitor's files open at a time."""

import pickle
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import IO

from pages.workers.jobs import Cancelled, JobRequest, explained
from pages.workers.resources import give_memory_back
from pages.workers.transfer import packed
from sae_core.language import Message
from sae_core.study.inputs.access import Access
from sae_core.study.inputs.loading import load_data
from sae_core.study.inputs.sources import Sources
from sae_core.study.results import Run
from sae_core.tables.engine import limit_threads

_BETWEEN_REPORTS = 0.1  # seconds


class Executor:
    """Carries out job requests, and sends their progress and outcome to the server."""

    def __init__(self, outgoing: IO[bytes], cancelled: threading.Event) -> None:
        self._outgoing, self._cancelled = outgoing, cancelled
        self._sources: Sources | None = None  # the fits are remembered for as long as these are
        self._step: Message | None = None
        self._reported = 0.0

    def clear(self) -> None:
        """Forget the open files and their fits. The pool asks for this before another visitor's request."""
        self._sources = None
        give_memory_back()

    def serve(self, request: JobRequest, folder: Path, confined: bool, access: Access, threads: int) -> None:
        """Carry out one request, and send its result, its failure or its cancellation."""
        limit_threads(threads)
        if self._sources is None or self._sources.folder != folder:
            self._sources = Sources(folder, confined=confined, access=access)
        answer: tuple[str, object]
        try:
            answer = ("result", self._result(request, self._sources))
        except Cancelled:
            answer = ("cancelled", None)
        except Exception as error:  # noqa: BLE001 - it is logged, and the person is told
            answer = ("failure", explained(error))
        give_memory_back()
        self._send(*answer)

    def _result(self, request: JobRequest, sources: Sources) -> bytes:
        # Loaded anew from the open files, so that no notice of an earlier run's columns lingers.
        data, progress = load_data(request.study.data, sources), self._report

        def first_look(run: Run, share: float) -> None:
            self._send("first look", (packed(run, data, progress, finished=False), share))

        self._step = None
        return packed(request.carry_out(data, progress, first_look), data, progress, finished=True)

    def _report(self, share: float, step: Message) -> None:
        if self._cancelled.is_set():
            raise Cancelled
        if step != self._step or time.monotonic() - self._reported >= _BETWEEN_REPORTS:
            self._step, self._reported = step, time.monotonic()
            self._send("progress", (share, step))

    def _send(self, kind: str, content: object) -> None:
        with suppress(OSError):  # the server has gone, and the listener is about to end this process
            pickle.dump((kind, content), self._outgoing, pickle.HIGHEST_PROTOCOL)
            self._outgoing.flush()
