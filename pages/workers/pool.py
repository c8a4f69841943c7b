"""The server's workers, and the queue of jobs before them."""

import atexit
import os
import pickle
import threading
import time
import weakref
from contextlib import suppress
from typing import Any

from pages.workers.jobs import Cancelled, Job, explained
from pages.workers.process import WorkerDied, WorkerProcess
from pages.workers.resources import cores, give_memory_back
from pages.workers.transfer import unpacked
from sae_core.language import Message, msg
from sae_core.problems import InputError
from sae_core.server.launcher import JOBS_VARIABLE
from sae_core.study.inputs.access import is_on_spark
from sae_core.study.inputs.sources import Sources
from sae_core.study.runner import one_thread
from sae_core.tables.engine import limit_threads

WORKER_DIED = msg(
    "The run was stopped from outside, most likely because this computer ran out of memory. Your data and earlier "
    "results are unchanged. Run again, if need be with fewer replicates, indicators or columns."
)

_GRACE = 1.0  # seconds in which a cancelled job may stop by itself, which saves its worker and the fits
_TIDY_EVERY = 20.0  # seconds
_KEEP_FITS = 600.0  # seconds for which the worker that was used last waits for its visitor's next run
_KEEP_SPARE = 60.0  # seconds for which the others do
_BLOATED = 1024**3  # bytes that a worker may hold between jobs


class _Seat:
    """The place of one worker. Its thread alone starts and closes the process."""

    def __init__(self) -> None:
        self.process: WorkerProcess | None = None
        self.job: Job[Any] | None = None
        self.visitor: weakref.ref[Sources] | None = None  # whose files the process has open
        self.has_worked = False  # whether this process has, and so may hold more than a new one
        self.used = time.monotonic()

    def has_open(self, sources: Sources) -> bool:
        return self.visitor is not None and self.visitor() is sources

    def started(self) -> WorkerProcess:
        if self.process is None or not self.process.is_alive:
            self.retire()
            self.process = WorkerProcess()
        return self.process

    def clear(self) -> None:
        if self.process and self.visitor:
            self.process.send("clear")
        self.visitor = None

    def retire(self) -> None:
        process, self.process, self.visitor, self.has_worked = self.process, None, None, False
        if process:
            process.close()


class Pool:
    """Runs jobs in worker processes.

    First come, first served. Workers start when they are needed, and one is always kept ready.
    """

    def __init__(self, size: int) -> None:
        self._seats = [_Seat() for _ in range(size)]
        self._waiting: list[Job[Any]] = []
        self._changed = threading.Condition()
        self._closed = False
        self._latest = self._seats[0]
        self._threads = [threading.Thread(target=self._attend, args=(seat,), daemon=True) for seat in self._seats]
        for thread in self._threads:
            thread.start()

    def submit(self, job: Job[Any]) -> None:
        """Queue a job for the next free worker."""
        job.on_cancel = self._withdraw
        with self._changed:
            self._waiting.append(job)
            self._assign()

    def close(self) -> None:
        """Cancel every job and stop the workers."""
        with self._changed:
            self._closed = True
            for job in filter(None, [*self._waiting, *(seat.job for seat in self._seats)]):
                job.end(cancelled=True)
            for process in filter(None, (seat.process for seat in self._seats)):
                process.kill()
            self._changed.notify_all()
        for thread in self._threads:
            thread.join(_GRACE)

    def _assign(self) -> None:
        while self._waiting and (free := [seat for seat in self._seats if seat.job is None]):
            job = self._waiting.pop(0)
            # The worker that has this visitor's fits; else a ready one, whose own visitor has been away longest.
            seat = min(free, key=lambda s: (not s.has_open(job.sources), not s.process, bool(s.visitor), s.used))
            seat.job, job.ahead, self._latest = job, 0, seat
            self._changed.notify_all()
        for ahead, job in enumerate(self._waiting, start=len(self._seats)):
            job.ahead = ahead

    def _withdraw(self, job: Job[Any]) -> None:
        with self._changed:
            if job in self._waiting:
                self._waiting.remove(job)
                self._assign()
            for seat in self._seats:
                if seat.job is job:
                    threading.Thread(target=self._interrupt, args=(seat, job), daemon=True).start()

    def _interrupt(self, seat: _Seat, job: Job[Any]) -> None:
        """Inside a long numerical call a worker does not look up, and must be killed."""
        with self._changed:
            if seat.job is job and seat.process:
                seat.process.send("cancel")
            if not self._changed.wait_for(lambda: seat.job is not job, _GRACE) and seat.process:
                seat.process.kill()

    def _attend(self, seat: _Seat) -> None:
        while not self._closed:
            if seat is self._latest and seat.job is None:
                with suppress(OSError):  # the next job tries again, and tells its owner
                    seat.started()
            with self._changed:
                self._changed.wait_for(lambda: seat.job or self._closed, _TIDY_EVERY)
            if seat.job:
                self._serve(seat, seat.job)
            elif not self._closed:
                self._tidy(seat)
        seat.retire()

    def _serve(self, seat: _Seat, job: Job[Any]) -> None:
        try:
            if _needs_spark(job):
                _run_here(job)
            elif job.running:
                self._run_in_worker(seat, job)
        except Exception as error:  # noqa: BLE001 - the seat must outlive any job
            seat.retire()
            job.end(failure=WORKER_DIED if isinstance(error, WorkerDied) else explained(error))
        if seat.process and seat.process.memory > _BLOATED:
            seat.retire()
        with self._changed:
            seat.job, seat.used = None, time.monotonic()
            self._assign()
            self._changed.notify_all()

    def _run_in_worker(self, seat: _Seat, job: Job[Any]) -> None:
        process, sources = seat.started(), job.sources
        if not seat.has_open(sources):
            seat.clear()
        seat.visitor, seat.has_worked = weakref.ref(sources), True
        # Someone who is alone on the server gets every core for the census's queries.
        threads = max(1, cores() // sum(each.job is not None for each in self._seats))
        process.send("order", pickle.dumps((job.request, sources.folder, sources.confined, sources.access, threads)))
        while True:
            kind, content = process.receive()
            if kind == "progress":
                job.report(*content)
            elif kind != "first look":
                break
            elif job.running:
                job.first_look.offer(unpacked(content[0], job.data), content[1])
        if kind == "result" and job.running:
            job.end(unpacked(content, job.data))
        elif kind == "failure":
            job.end(failure=content)

    def _tidy(self, seat: _Seat) -> None:
        idle, is_latest = time.monotonic() - seat.used, seat is self._latest
        if seat.visitor and seat.visitor() is None:
            seat.clear()
        if (seat.has_worked and idle > _KEEP_FITS) if is_latest else idle > _KEEP_SPARE:
            seat.retire()
        if is_latest:
            give_memory_back()


def _needs_spark(job: Job[Any]) -> bool:
    census = job.request.study.data.census
    return census is not None and (census.engine == "spark" or is_on_spark(census.file))


def _run_here(job: Job[Any]) -> None:
    """The server has the Spark session. A second would need another JVM, and find the catalogue locked."""

    def report(share: float, step: Message) -> None:
        if job.cancelled:
            raise Cancelled
        job.report(share, step)

    try:
        job.end(job.request.carry_out(job.data, report, job.first_look.offer))
    except Cancelled:
        pass
    except InputError as error:
        job.end(failure=error.message)


def wanted_size() -> int:
    """Return the number of workers: as set at launch, or else one for each core."""
    given = os.environ.get(JOBS_VARIABLE, "").strip()
    if given and not (given.isdecimal() and int(given) > 0):
        raise InputError(
            msg("{name} is “{value}”. Set it to a whole number from 1, or unset it.", name=JOBS_VARIABLE, value=given)
        )
    return int(given or cores())


_shared: Pool | None = None
_creating = threading.Lock()


def shared_pool() -> Pool:
    """The one pool of this process. Asking for it starts a worker, and leaves the cores to the workers."""
    global _shared
    with _creating:
        if _shared is None:
            _shared = Pool(wanted_size())
            atexit.register(_shared.close)
            one_thread()
            limit_threads(max(1, cores() // 2))
        return _shared
