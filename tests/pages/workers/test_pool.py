"""The queue, cancelling, and workers that die."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from pages.session.workspace import Workspace
from pages.workers import pool as pools
from pages.workers.jobs import Job, JobRequest
from pages.workers.pool import JOBS_VARIABLE, Pool, wanted_size
from sae_core.problems import InputError
from sae_core.study.inputs.access import Access
from sae_core.study.inputs.sources import Sources
from sae_core.study.schema import parse_study
from tests.pages.workers import errands
from tests.pages.workers.errands import until
from tests.small_study import SmallStudy


@pytest.fixture(scope="module")
def single():
    pool = Pool(1)
    yield pool
    pool.close()


@pytest.fixture(autouse=True)
def pool(single, monkeypatch):
    monkeypatch.setattr(pools, "_shared", single)
    return single


def opened(small):
    small.write()
    work = Workspace()
    work.sources = Sources(small.folder)
    work.adopt(parse_study(small.values))
    return work


@pytest.fixture
def work(small):
    return opened(small)


def submit(work, function, *arguments, **named):
    job = Job(JobRequest(function, work.study(), arguments, **named), work.data(), work.sources)
    pools.shared_pool().submit(job)
    return job


def ended(job):
    job.wait(300)
    assert not job.running
    return job


def process_of(job):
    until(lambda: job.share == 0.5)
    return job.step.values["process"]


def is_gone(process):
    status = Path(f"/proc/{process}/stat")
    return not status.exists() or ") Z " in status.read_text()


def test_jobs_wait_their_turn_and_know_their_place(work, tmp_path):
    jobs = [submit(work, errands.wait_for, tmp_path / "gate") for _ in range(4)]
    assert [job.ahead for job in jobs] == [0, 1, 2, 3]
    jobs.pop(1).cancel()
    assert [job.ahead for job in jobs] == [0, 1, 2]
    (tmp_path / "gate").touch()
    times = [ended(job).result for job in jobs]
    assert times == sorted(times)


def test_a_worker_gives_way_to_the_server(work):
    process = ended(submit(work, errands.process_id)).result
    assert os.getpriority(os.PRIO_PROCESS, process) == min(os.getpriority(os.PRIO_PROCESS, 0) + 5, 19)


def test_cancelling_drops_the_first_look_and_keeps_the_worker(work, tmp_path, monkeypatch):
    monkeypatch.setattr(pools, "_GRACE", 60)
    monkeypatch.setattr("pages.workers.preliminary._SHORTEST_STAY", 0)
    work.job = submit(work, errands.stop_at_the_first_look, tmp_path / "gate", with_first_look=True)
    until(work.first_look)
    assert work.first_look().pending == {"eb"}
    process = process_of(work.job)
    work.cancel()
    work.collect()
    assert (work.job.running, work.job.failure, work.first_look(), work.run) == (False, None, None, None)
    assert ended(submit(work, errands.process_id)).result == process


def test_a_new_line_needs_no_new_fit_and_another_visitor_finds_nothing(small, tmp_path_factory):
    small.survey["secret"] = 1
    work = opened(small.only("eb", replicates=0))
    assert ended(submit(work, errands.fits_made)).result > 0
    work.draft["target"]["poverty_line"] = 900.0
    assert ended(submit(work, errands.fits_made)).result == 0
    assert "secret" in ended(submit(work, errands.columns_in_memory)).result
    other = opened(SmallStudy(tmp_path_factory.mktemp("other")))
    assert "secret" not in ended(submit(other, errands.columns_in_memory)).result


def test_a_worker_reads_a_census_in_the_data_folder(small, tmp_path_factory):
    work, folder = opened(small.only("eb", replicates=0)), tmp_path_factory.mktemp("data")
    expected = small.run().estimates
    (small.folder / "census.csv").rename(folder / "census.csv")
    work.sources = Sources(small.folder, confined=True, access=Access.granted(folder))
    work.draft["census"]["file"] = "data-dir:census.csv"
    work.start()
    assert ended(work.job).result.estimates.equals(expected)


def test_faults_become_messages_that_quote_no_data(work):
    assert "ran out of memory" in str(ended(submit(work, errands.fail, MemoryError())).failure)
    failure = str(ended(submit(work, errands.fail, KeyError("Ana"))).failure)
    assert "KeyError" in failure
    assert "Ana" not in failure


def test_cancel_stops_a_call_that_never_looks_up(work, monkeypatch):
    monkeypatch.setattr(pools, "_GRACE", 0.05)
    job = submit(work, errands.never_look_up)
    process = process_of(job)
    job.cancel()
    until(lambda: is_gone(process))
    assert (job.running, job.cancelled, job.failure) == (False, True, None)


def test_a_killed_worker_gives_a_message_and_is_replaced(small, tmp_path):
    work = opened(small.only("direct"))
    work.start()
    ended(work.job)
    work.collect()
    earlier, work.job = work.run, submit(work, errands.wait_for, tmp_path / "gate")
    behind, process = submit(work, errands.process_id), process_of(work.job)
    os.kill(process, signal.SIGKILL)
    assert "ran out of memory" in str(ended(work.job).failure)
    work.collect()
    assert work.run is earlier is not None
    assert ended(behind).result not in (None, process)


def test_an_idle_worker_is_replaced_by_a_new_one(work, monkeypatch):
    monkeypatch.setattr(pools, "_TIDY_EVERY", 0.01)
    monkeypatch.setattr(pools, "_KEEP_FITS", 0)
    monkeypatch.setattr(pools, "give_memory_back", lambda: None)
    process = ended(submit(work, errands.process_id)).result
    until(lambda: is_gone(process))


def test_a_worker_ends_with_a_killed_server_and_leaves_no_files(tmp_path):
    script = (
        "import os; from pages.workers.process import WorkerProcess; worker = WorkerProcess(); "
        "print(worker._process.pid, flush=True); os.kill(os.getpid(), 9)"
    )
    variables = os.environ | {"TMPDIR": str(tmp_path)}
    process = subprocess.run([sys.executable, "-c", script], stdout=subprocess.PIPE, env=variables).stdout
    until(lambda: is_gone(int(process)))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("given", ["0", "two", "-1", "1.5"])
def test_the_number_of_workers_is_checked(monkeypatch, given):
    monkeypatch.setenv(JOBS_VARIABLE, "3")
    assert wanted_size() == 3
    monkeypatch.setenv(JOBS_VARIABLE, given)
    with pytest.raises(InputError, match="whole number from 1"):
        wanted_size()
