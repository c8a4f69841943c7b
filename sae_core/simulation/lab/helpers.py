"""Further processes that run some of an experiment's samples."""

import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from sae_core.simulation.lab.bench import Outcome, bench
from sae_core.simulation.lab.plan import Plan
from sae_core.study.inputs.data import StudyData
from sae_core.study.schema import Study

# Opens the same study again in another process, so it must be picklable.
Opener = Callable[[], AbstractContextManager[tuple[Study, StudyData, object]]]

_counter: Any = None


def claimed(counter: Any, samples: int) -> Iterator[int]:
    """The samples that no other process has taken."""
    while True:
        with counter.get_lock():
            position, counter.value = counter.value, counter.value + 1
        if position >= samples:
            return
        yield position


@contextmanager
def helpers(opener: Opener, plan: Plan, count: int) -> Iterator[tuple[Iterator[int], list[Future[dict[int, Outcome]]]]]:
    """The positions left to the caller, and the helpers' outcomes. The first sample is the caller's already."""
    context = multiprocessing.get_context("spawn")
    counter = context.Value("i", 1)
    with ProcessPoolExecutor(count, context, _share, (counter,)) as pool, threadpool_limits(1):
        try:
            yield claimed(counter, plan.samples), [pool.submit(_help, opener, plan) for _ in range(count)]
        finally:
            counter.value = plan.samples


def _share(counter: Any) -> None:
    global _counter
    _counter = counter


def _help(opener: Opener, plan: Plan) -> dict[int, Outcome]:
    with threadpool_limits(1), opener() as (study, data, _sources), bench(study, data, plan) as ready:
        return {position: ready.outcome(position) for position in claimed(_counter, plan.samples)}
