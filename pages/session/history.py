"""A workspace's history of runs: storing each one, checking refits, and testing them on held-out PSUs."""

import tempfile
import threading
import weakref
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

import pandas as pd

from pages.workers.jobs import Job, JobRequest, explained
from pages.workers.pool import shared_pool
from sae_core.language import Message, in_language
from sae_core.post_estimation.held_out_psus import Gains, held_out_gains
from sae_core.problems import InputError
from sae_core.projects.runs import RunStore, StoredRun
from sae_core.study.bundle import named_files
from sae_core.study.results import Run
from sae_core.study.runner import reviewed
from sae_core.study.schema import parse_study


@dataclass(eq=False)
class _Attempt:
    """What a run's job is for, and what came of it."""

    refit_of: StoredRun | None
    is_settled: bool = False
    differing: int = 0


@dataclass(eq=False)
class History:
    """The stored runs. They lie in a temporary folder until the work becomes a project.

    In a project, a run is stored as soon as it ends, with or without a tab, and is then tested in the background.
    """

    is_lasting: bool = False
    runs: dict[int, StoredRun] = field(default_factory=dict)
    unreadable: list[Message] = field(default_factory=list)
    fault: Message | None = None  # why the latest run could not be stored
    testing: Job[Gains] | None = None
    lock: threading.RLock = field(default_factory=threading.RLock)
    _attempts: "weakref.WeakKeyDictionary[Job[Run], _Attempt]" = field(default_factory=weakref.WeakKeyDictionary)
    _untested: dict[int, Job[Gains]] = field(default_factory=dict)
    _tables: dict[int, pd.DataFrame] = field(default_factory=dict)
    _scratch: "tempfile.TemporaryDirectory[str] | None" = None
    _is_closed: bool = False

    @cached_property
    def store(self) -> RunStore:
        self._scratch = tempfile.TemporaryDirectory(prefix="sae-atlas-", ignore_cleanup_errors=True)
        return RunStore(Path(self._scratch.name))

    def move_to(self, folder: Path) -> None:
        """Use a project's folder of runs from here on."""
        with self.lock:
            self.store, self.is_lasting = RunStore(folder), True
            for number in self.store.numbers():
                try:
                    self.runs[number] = self.store.read(number)
                except InputError as error:
                    self.unreadable.append(error.message)
            for job in list(self._attempts):
                self._follow(job)

    def close(self) -> None:
        """Write nothing more. A temporary history is deleted."""
        with self.lock:
            self._is_closed = True
            self.pause_testing()
            if self._scratch:
                self._scratch.cleanup()

    def expect(self, job: Job[Run], refit_of: StoredRun | None) -> None:
        """Take note of a run that has been submitted."""
        with self.lock:
            self._attempts[job] = _Attempt(refit_of)
            if self.is_lasting:
                self._follow(job)

    def settle(self, job: Job[Run]) -> int:
        """Store a finished run, once. A refit is compared instead, and the number of rows that differ is returned."""
        with self.lock:
            attempt = self._attempts.get(job)
            if attempt is None or job.result is None or self._is_closed:
                return 0
            if not attempt.is_settled:
                attempt.is_settled = True
                try:
                    # The files' keys must not depend on the language of whoever happens to ask.
                    in_language("en", partial(self._store, job, job.result, attempt))
                    self.fault = None
                except Exception as error:  # noqa: BLE001 - the results are shown all the same
                    self.fault = explained(error)
            return attempt.differing

    def files(self) -> set[str]:
        """The uploads that some run has read."""
        with self.lock:
            return set(named_files([stored.study for stored in self.runs.values()]))

    def estimates(self, number: int) -> pd.DataFrame:
        """A run's stored estimates. The two tables asked for last are kept."""
        table = self._tables.pop(number) if number in self._tables else self.store.estimates(number)
        self._tables = dict([*self._tables.items()][-1:]) | {number: table}
        return table

    def annotate(self, number: int, note: str) -> None:
        self._change(number, note=note)

    @property
    def can_test(self) -> bool:
        return bool(self._untested) and self.testing is None

    def start_testing(self) -> None:
        """Test the runs that await it, the newest first, one job at a time."""
        with self.lock:
            if self.can_test and not self._is_closed:
                number = max(self._untested)
                waiting = self._untested[number]
                job = self.testing = Job(waiting.request, waiting.data, waiting.sources)
                shared_pool().submit(job)
                threading.Thread(target=self._await_test, args=(number, job), daemon=True).start()

    def pause_testing(self) -> None:
        """Give the worker back, so that a run never waits for a test."""
        with self.lock:
            job, self.testing = self.testing, None
        if job:
            job.cancel()

    def _follow(self, job: Job[Run]) -> None:
        def follow() -> None:
            job.wait()
            self.settle(job)
            if not job.cancelled:
                self.start_testing()

        threading.Thread(target=follow, daemon=True).start()

    def _store(self, job: Job[Run], finished: Run, attempt: _Attempt) -> None:
        if stored := attempt.refit_of:
            as_then = reviewed(finished, parse_study(stored.study).settings)  # the quality rule may have changed since
            attempt.differing = self.store.rows_differing(stored.number, as_then)
        else:
            stored = self.store.add(finished)
            self.runs = self.runs | {stored.number: stored}
        if not self.is_lasting:
            self._untested.clear()  # each holds on to its data
        if finished.data.survey and not (attempt.differing or self.runs[stored.number].held_out_tested):
            self._untested[stored.number] = Job(JobRequest(held_out_gains, finished.study), job.data, job.sources)

    def _await_test(self, number: int, job: Job[Gains]) -> None:
        job.wait()
        with self.lock:
            if self.testing is not job:
                return
            if job.result is not None:
                with suppress(InputError):  # the run stays untested, and its next refit tries again
                    self._add_gains(number, job, job.result)
            self.testing = None
            if not job.cancelled:
                self._untested.pop(number, None)
                self.start_testing()

    def _add_gains(self, number: int, job: Job[Gains], gains: Gains) -> None:
        summaries = []
        for summary in self.runs[number].summaries:
            keys = summary.keys
            own = (
                gain
                for (estimator, group, name), gain in gains.items()
                if (estimator, group) == (keys.get("estimator"), keys.get("group"))
                and all(keys.get(key) == (value or None) for key, value in job.data.indicator_keys(name).items())
            )
            summaries.append(summary.model_copy(update={"held_out": next(own, None)}))
        self._change(number, summaries=summaries, held_out_tested=True)

    def _change(self, number: int, **changes: object) -> None:
        with self.lock:
            stored = self.runs[number].model_copy(update=changes)
            self.store.update(stored)
            self.runs = self.runs | {number: stored}
