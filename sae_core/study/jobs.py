"""Long work in a thread of its own, which reports progress and can be cancelled."""

import gc
import logging
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from sae_core.language import Message, msg
from sae_core.problems import InputError, unexpected
from sae_core.study.runner import StepProgress

Result = TypeVar("Result")


class _Cancelled(Exception):
    pass


class Job(Generic[Result]):
    def __init__(self, work: Callable[[StepProgress], Result]) -> None:
        self.share, self.step = 0.0, msg("Starting")
        self.result: Result | None = None
        self.failure: Message | None = None
        self.cancelled = False
        self._thread = threading.Thread(target=self._run, args=(work,), daemon=True)
        self._thread.start()

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def cancel(self) -> None:
        self.cancelled = True

    def wait(self, seconds: float | None = None) -> None:
        self._thread.join(seconds)

    def _report(self, share: float, step: Message) -> None:
        if self.cancelled:
            raise _Cancelled
        self.share, self.step = share, step

    def _run(self, work: Callable[[StepProgress], Result]) -> None:
        gc.collect()  # earlier runs and abandoned sessions hold large arrays in cycles
        try:
            result = work(self._report)
            self.result = None if self.cancelled else result
        except _Cancelled:
            pass
        except InputError as error:
            self.failure = error.message
        except Exception as error:
            logging.getLogger(__name__).exception("The run failed")
            self.failure = unexpected(error)
