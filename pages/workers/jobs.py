"""One piece of long work: what is asked, how far it is, and how it ended."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pages.workers.preliminary import PreliminaryEstimates
from sae_core.language import Message, msg
from sae_core.problems import InputError, unexpected
from sae_core.server.logs import trace
from sae_core.study.inputs.data import StudyData
from sae_core.study.inputs.sources import Sources
from sae_core.study.results import Run
from sae_core.study.runner import StepProgress
from sae_core.study.schema import Study

Result = TypeVar("Result")


class Cancelled(Exception):
    """Raised by a progress report, to stop the work."""


@dataclass(frozen=True)
class JobRequest:
    """A call of `function(study, data, *arguments, progress)` for a worker to make.

    The function lies at a module's top level, where a worker can find it.
    """

    function: Callable[..., Any]
    study: Study
    arguments: tuple[object, ...] = ()
    with_first_look: bool = False  # the function takes one more argument, as `run` does

    def carry_out(self, data: StudyData, progress: StepProgress, first_look: Callable[[Run, float], None]) -> Any:
        """Call the function and return its result."""
        callbacks = (progress, first_look) if self.with_first_look else (progress,)
        return self.function(self.study, data, *self.arguments, *callbacks)


class Job(Generic[Result]):
    """A submitted request: its place in the queue, its progress and its outcome."""

    def __init__(self, request: JobRequest, data: StudyData, sources: Sources) -> None:
        self.request, self.data, self.sources = request, data, sources
        self.ahead = 0  # while it waits for a worker: the jobs before it, those under way included
        self.share, self.step = 0.0, msg("Starting")
        self.first_look = PreliminaryEstimates()
        self.result: Result | None = None
        self.failure: Message | None = None
        self.cancelled = False
        self.on_cancel: Callable[[Job[Any]], None] = lambda job: None
        self._ended = threading.Event()
        self._lock = threading.Lock()

    @property
    def running(self) -> bool:
        """Whether the job has yet to end. Waiting counts too."""
        return not self._ended.is_set()

    def wait(self, seconds: float | None = None) -> None:
        self._ended.wait(seconds)

    def report(self, share: float, step: Message) -> None:
        self.share, self.step = share, step

    def cancel(self) -> None:
        """End the job at once; the pool sees to its worker."""
        if self.end(cancelled=True):
            self.on_cancel(self)

    def end(self, result: Result | None = None, failure: Message | None = None, *, cancelled: bool = False) -> bool:
        """Record the outcome. Only the first ending counts; returns whether this was it."""
        with self._lock:
            if not self.running:
                return False
            self.result, self.failure, self.cancelled = result, failure, cancelled
            self.first_look = PreliminaryEstimates()
            self._ended.set()
            return True


def explained(error: Exception) -> Message:
    """Turn an error into what the person is told.

    The log gets the place of a fault but not its text, which may quote their data.
    """
    if isinstance(error, InputError):
        return error.message
    logging.getLogger(__name__).error("The run failed\n%s", trace(error))
    return unexpected(error)
