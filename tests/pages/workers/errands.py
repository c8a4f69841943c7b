"""Work for the pool's tests. A worker imports it by name."""

import gc
import os
import time

from sae_core.language import msg
from sae_core.study.runner import run
from sae_core.tables.table import Table


def until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def process_id(study, data, progress):
    print("a library's chatter does not reach the server's pipe")
    return os.getpid()


def wait_for(study, data, gate, progress):
    def is_open():
        progress(0.5, msg("Waiting", process=os.getpid()))
        return gate.exists()

    until(is_open)
    return time.time()


def never_look_up(study, data, progress):
    progress(0.5, msg("Busy", process=os.getpid()))
    sum(range(10**13))  # one call that holds the interpreter


def stop_at_the_first_look(study, data, gate, progress, first_look):
    run(study, data, progress, lambda *given: (first_look(*given), wait_for(study, data, gate, progress)))


def columns_in_memory(study, data, progress):
    return {column for each in gc.get_objects() if isinstance(each, Table) for column in each.columns}


def fits_made(study, data, progress):
    from sae_core.study.methods.unit import selection

    made, fit = [], selection.fit_unit_model
    selection.fit_unit_model = lambda *given, **named: (made.append(1), fit(*given, **named))[1]
    try:
        run(study, data)
    finally:
        selection.fit_unit_model = fit
    return len(made)


def fail(study, data, error, progress):
    raise error
