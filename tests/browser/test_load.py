import asyncio

import pytest

from benchmarks.load import Person, has_own_map, workshop
from pages.workers.pool import JOBS_VARIABLE
from tests.browser.driver import server


@pytest.mark.thorough
def test_people_who_run_at_once_queue_and_each_get_their_own_map(monkeypatch):
    monkeypatch.setenv(JOBS_VARIABLE, "1")
    people = [Person("spain", seed) for seed in (2, 3)]
    with server() as address:
        asyncio.run(workshop(address, people, reading=0.5))
    assert [person.faults for person in people] == [[], []]
    assert any(person.was_queued for person in people)
    assert all(map(has_own_map, people))
