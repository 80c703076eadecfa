"""Real Dask clusters of worker processes, on loopback."""

import gc
import logging
import os
import signal
import socket
import sys
import threading
from contextlib import contextmanager

import numpy as np
import pytest
from distributed import Client, LocalCluster
from long_jobs import CIRCUIT, SHOTS, endless_task, random_task, ring_task, sliced_plan

import xebnb
from xebnb import InputError
from xebnb.api import engine, settings
from xebnb.api.engine import run_task
from xebnb.api.settings import Settings
from xebnb.cli import main
from xebnb.contraction.parts import Accumulator
from xebnb.formats.qsim import write_qsim
from xebnb.formats.shots.text import write_shots
from xebnb.runs import cluster
from xebnb.runs.backends import BACKENDS

PRIVATE = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
QUIET = {"threads_per_worker": 1, "silence_logs": logging.CRITICAL, "protocol": "tcp", **PRIVATE}


@pytest.fixture(scope="module")
def client():
    with LocalCluster(n_workers=2, memory_limit="2GiB", **QUIET) as local, Client(local, set_as_default=False) as own:
        yield own


@contextmanager
def watching(action=lambda parts: None):
    """The parts that enter the accumulator. `action` is called with them after each."""
    parts, add = [], Accumulator.add

    def watched(accumulator, part, values):
        add(accumulator, part, values)
        parts.append(part)
        action(parts)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Accumulator, "add", watched)
        yield parts


def held(client):
    """For each worker, whether it holds an arena."""
    return client.run(lambda dask_worker: bool(getattr(vars(dask_worker).get("xebnb_cache"), "_held", None)))


@pytest.mark.parametrize("seed", range(12))
def test_any_network_gives_the_local_result(client, seed):
    task, expected = random_task(seed)
    values = run_task(task, Settings.of(client=client, precision="double", backend=("cpu", "numpy")[seed % 2])).values
    assert values.shape == expected.shape
    np.testing.assert_allclose(values, expected, atol=1e-11)


def test_both_workers_work_and_keep_nothing_afterwards(client):
    local, holders = xebnb.verify(CIRCUIT, SHOTS, plan=sliced_plan(8), threads=1), []
    with watching(lambda parts: holders.append(sum(held(client).values()))):
        remote = xebnb.verify(CIRCUIT, SHOTS, plan=sliced_plan(8), client=client)
    np.testing.assert_allclose(remote.amplitudes, local.amplitudes, rtol=0, atol=1e-12 * 2**-8)
    assert remote.plan == local.plan and remote.profile.stages["contraction"] > 0
    assert max(holders) == 2 and not any(held(client).values()) and client.status == "running"


def test_an_unsliced_job_is_split_by_keys(client):
    task, expected = ring_task(sliced=(), size=128)
    with watching() as parts:
        values = run_task(task, Settings.of(client=client, precision="double")).values
    assert sorted(part.corners for part in parts) == [(0, 54, 0, 1), (54, 108, 0, 1)]
    np.testing.assert_allclose(values, expected, atol=1e-8)


def test_memory_threads_and_device_are_the_workers(client, monkeypatch, capsys):
    def only_the_cpu(function):
        return lambda name: function(name) if name == "cpu" else pytest.fail("the client looked for the device")

    for module, name in (
        (settings, "free_bytes"),
        (settings, "default_budget"),
        (settings, "profile_of"),
        (engine, "free_bytes"),
    ):
        monkeypatch.setattr(module, name, only_the_cpu(getattr(module, name)))
    for memory in (None, "100GiB"):
        plan = xebnb.verify(CIRCUIT, SHOTS, client=client, backend="numpy", seconds=0, memory=memory).plan
        assert plan.memory_bytes < 0.7 * 2**31 and plan.device == "1 CPU thread"
    assert capsys.readouterr().err.count("the budget is lowered") == 1


def test_a_workers_refusal_names_it(client, monkeypatch):
    monkeypatch.setitem(BACKENDS, "abacus", BACKENDS["cpu"])  # which the workers do not know
    monkeypatch.setattr(engine, "Request", lambda name, *rest, real=engine.Request: real("abacus", *rest))
    with pytest.raises(InputError, match=r"the worker tcp://127.0.0.1:\d+ cannot run this job: backend must be"):
        xebnb.amplitudes(CIRCUIT, SHOTS, client=client)


def test_the_scheduler_knows_of_few_tasks_however_many_slices_there_are(client, monkeypatch):
    monkeypatch.setattr(engine, "PART_SECONDS", 0.01)
    tasks = []

    def count(parts):
        tasks.append(list(client.cluster.scheduler.tasks))
        if len(parts) == 30:
            raise KeyboardInterrupt

    gc.collect()
    with watching(count), pytest.raises(KeyboardInterrupt):
        run_task(endless_task(70), Settings.of(client=client))
    assert max(map(len, tasks[5:])) <= 12
    assert len({key for keys in tasks[5:] for key in keys if key.startswith("xebnb-order")}) == 1


def test_a_checkpoint_goes_from_a_cluster_to_one_process(client, tmp_path, capsys):
    def stop(parts):
        if len(parts) == 4:
            raise KeyboardInterrupt

    task, expected = ring_task(sliced=(0, 1))
    options = {"precision": "double", "checkpoint": tmp_path}
    with watching(stop), pytest.raises(KeyboardInterrupt):
        run_task(task, Settings.of(client=client, **options))
    np.testing.assert_allclose(run_task(task, Settings.of(**options)).values, expected, atol=1e-11)
    assert "resuming from the checkpoint" in capsys.readouterr().err


def test_the_command_line_takes_an_address(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_qsim(CIRCUIT, "circuit.qsim")
    write_shots(SHOTS, "shots.txt")
    assert main(["amplitudes", "circuit.qsim", "shots.txt", "-o", "out", "--scheduler", client.scheduler.address]) == 0
    expected = xebnb.amplitudes(CIRCUIT, SHOTS)
    np.testing.assert_allclose(xebnb.read_samples("out").amplitudes, expected, rtol=0, atol=1e-5 * 2**-8)


@pytest.mark.parametrize("victims", [1, 2])
def test_workers_that_are_killed_in_mid_run_lose_and_double_nothing(client, victims):
    client.wait_for_workers(2)
    plan, pids = sliced_plan(10), list(client.run(os.getpid).values())[:victims]
    local = xebnb.amplitudes(CIRCUIT, SHOTS, plan=plan, threads=1)

    def kill(parts):
        while len(parts) == 6 and pids:
            os.kill(pids.pop(), signal.SIGKILL)

    with watching(kill) as parts:
        remote = xebnb.amplitudes(CIRCUIT, SHOTS, plan=plan, client=client)
    assert not pids and len(parts) > 8
    np.testing.assert_allclose(remote, local, rtol=0, atol=1e-12 * 2**-8)


@pytest.mark.parametrize("after_parts", [0, 4])
def test_a_frozen_worker_is_told_of_and_the_other_takes_over(client, after_parts, monkeypatch, capsys):
    monkeypatch.setattr(cluster, "_SILENT_SECONDS", 2)
    client.wait_for_workers(2)
    plan, pid = sliced_plan(10), min(client.run(os.getpid).values())
    local = xebnb.amplitudes(CIRCUIT, SHOTS, plan=plan, threads=1)

    def freeze(parts):
        if len(parts) == after_parts:
            os.kill(pid, signal.SIGSTOP)

    try:
        freeze([])
        with watching(freeze):
            remote = xebnb.amplitudes(CIRCUIT, SHOTS, plan=plan, client=client)
    finally:
        os.kill(pid, signal.SIGCONT)
    assert "has not answered" in capsys.readouterr().err
    np.testing.assert_allclose(remote, local, rtol=0, atol=1e-12 * 2**-8)


def test_a_late_worker_is_waited_for_and_a_lost_scheduler_is_told(monkeypatch, capsys):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 2)
    with LocalCluster(n_workers=0, processes=False, **QUIET) as local:
        monkeypatch.setattr(cluster, "say", lambda message: local.scale(1) if local.status.name == "running" else None)
        with watching(lambda parts: local.close()), pytest.raises(InputError, match=r"scheduler at .* has gone"):
            run_task(endless_task(40), Settings.of(scheduler=local.scheduler_address))


@pytest.mark.parametrize("port", ["closed", "silent", "another protocol"])
def test_an_unreachable_scheduler_is_refused_before_planning(port, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        if port != "closed":
            reserved.listen()
        if port == "another protocol":
            threading.Thread(target=lambda: reserved.accept()[0].sendall(b"SSH-2.0-mock\r\n"), daemon=True).start()
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError, match=f"no Dask scheduler answers at {address}"):
            run_task(ring_task()[0]._replace(search=None), Settings.of(scheduler=address))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheduler": "pigeon://127.0.0.1"}, "should be like tcp://host:8786"),
        ({"scheduler": "tcp://127.0.0.1:port"}, "should be like tcp://host:8786"),
        ({"scheduler": 8786}, "scheduler must be an address"),
        ({"scheduler": ""}, "scheduler must be an address"),
        ({"client": "a name"}, "client must be a dask.distributed.Client, not str"),
        ({"scheduler": "pigeon://127.0.0.1", "client": object()}, "not both"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        xebnb.amplitudes(CIRCUIT, SHOTS, **options)


def test_without_dask_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\.\[cluster\]"):
        xebnb.amplitudes(CIRCUIT, SHOTS, scheduler="pigeon://127.0.0.1")
