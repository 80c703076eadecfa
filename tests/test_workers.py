"""The forked workers of a large set: whatever happens to them, the caller gets on and none is left behind."""

import multiprocessing
import os
import signal
import sys
import time
from itertools import islice

import pytest

from xebnb.cli import main, simulations
from xebnb.experiments.workers import answers_from_workers

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux only"),
    pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning"),
]


def exit_code(work):
    """Of a process that does this work, and that has no other threads."""
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join(60)
    child.kill()
    return child.exitcode


def all_answers(work, count):
    with answers_from_workers(work, range(count), 2) as answers:
        found = list(islice(answers, count))
    assert not multiprocessing.active_children()
    return found


def test_answers_come_in_order_from_other_processes_and_a_failed_job_falls_to_the_caller():
    def work():
        assert os.getpid() not in all_answers(lambda number: os.getpid(), 4)
        assert all_answers(lambda number: 12 // (number - 3), 7) == [-4, -6, -12, None, 12, 6, 4]

    assert exit_code(work) == 0


def test_the_work_of_a_worker_that_dies_falls_to_the_caller():
    def work():
        found = all_answers(lambda number: os.kill(os.getpid(), signal.SIGKILL) if number == 50 else number, 100)
        assert found[50] is None and all(each in (number, None) for number, each in enumerate(found))

    assert exit_code(work) == 0


@pytest.mark.parametrize("allowed", [0, 1])
def test_a_machine_that_refuses_processes_leaves_all_to_the_caller(allowed):
    forks = [os.fork] * allowed

    def fork():
        if not forks:
            raise BlockingIOError
        return forks.pop()()

    def work():
        os.fork = fork
        assert all_answers(str, 3) == [None] * 3

    assert exit_code(work) == 0


def test_a_caller_that_leaves_early_waits_only_for_the_jobs_in_hand(tmp_path):
    def job(number):
        if number >= 16:  # beyond the first task
            (tmp_path / str(number)).touch()
            time.sleep(0.2)

    def work():
        with answers_from_workers(job, range(1000), 2) as answers:
            next(answers)

    assert exit_code(work) == 0 and len(os.listdir(tmp_path)) < 16


def test_a_signal_to_all_processes_ends_the_workers_and_their_parent(monkeypatch):
    def wait():
        with answers_from_workers(lambda number: time.sleep(number and 100), range(10), 2) as answers:
            next(answers)
            for process in (*multiprocessing.active_children(), multiprocessing.current_process()):
                os.kill(process.pid, signal.SIGTERM)

    monkeypatch.setattr(simulations, "run_demo", wait)
    assert exit_code(lambda: sys.exit(main(["demo"]))) == 143


def test_the_workers_end_with_a_parent_that_is_killed():
    def work():
        with answers_from_workers(str, range(10), 2) as answers:
            assert next(answers) == "0"
            os.kill(os.getpid(), signal.SIGKILL)

    reader, writer = multiprocessing.Pipe(duplex=False)  # which stays open while any descendant lives
    assert exit_code(work) == -signal.SIGKILL
    writer.close()
    assert reader.poll(30)
