"""Circuits at the ends of the range of numbers, hopeless ones, budgets in plans, and the limits of a container."""

import json
import sys
from dataclasses import replace
from importlib import metadata

import numpy as np
import pytest

import xebnb
from xebnb import Circuit, InputError, Samples
from xebnb.api import settings
from xebnb.circuits.gates import gate
from xebnb.cpu import machine
from xebnb.runs import workers
from xebnb.support.machine import default_memory, default_threads


def leaning_chain(qubits, unmeasured=0):
    """A circuit whose bits are independent, and its perfect shots."""
    angles = np.random.default_rng(0).uniform(1.4, 1.75, qubits + unmeasured)
    gates = [gate("ry", qubit, parameters=[angle]) for qubit, angle in enumerate(angles)]
    gates += [gate("cz", qubit, qubit + 1) for qubit in range(len(angles) - 1)]
    bits = np.random.default_rng(1).random((30, qubits)) < np.sin(angles[:qubits] / 2) ** 2
    return Circuit(qubits, tuple(gates), unmeasured=("spare",) * unmeasured), Samples.from_bits(bits)


def test_probabilities_too_small_to_hold_are_scored_and_stored(tmp_path):
    circuit, shots = leaning_chain(1200, unmeasured=1)
    rows = [xebnb.verify_all([circuit], [shots], store=tmp_path, seconds=0).circuits[0] for _ in range(2)]
    assert [row["reused"] for row in rows] == [False, True] and all(row["fidelity"]["value"] > 0.9 for row in rows)


def test_amplitudes_too_small_to_hold_are_refused():
    circuit, shots = leaning_chain(2300)
    for work in (xebnb.verify, xebnb.amplitudes):
        with pytest.raises(InputError, match="2,300 qubits are beyond double precision"):
            work(circuit, shots, seconds=0)
    flips = Circuit(2300, tuple(gate("x", qubit) for qubit in range(2300)))
    assert xebnb.verify(flips, ["1" * 2300]).returns == xebnb.amplitudes(flips, ["1" * 2300]) == 1


def test_a_hopeless_circuit_is_refused():
    pairs = [pair for pair in np.random.default_rng(0).integers(1900, size=(4700, 2)).tolist() if pair[0] != pair[1]]
    circuit = Circuit(1900, tuple(each for a, b in pairs for each in (gate("h", a), gate("cx", a, b))))
    with pytest.raises(InputError, match="too small for any plan"):
        xebnb.plan(circuit, 1000, seconds=0, memory="1GiB")


def test_the_budget_of_a_plan_must_hold_the_shots(monkeypatch):
    circuit = xebnb.random_circuit(2, 4, 6)
    plan = xebnb.plan(circuit, 100, steps=0, memory="8MiB")
    monkeypatch.setattr(settings, "_SPARE_BYTES", 0)
    with pytest.raises(InputError, match="cannot hold 100,000 rows"):
        xebnb.verify(circuit, Samples.random(8, 100_000), plan=plan)
    with pytest.raises(InputError, match="cannot hold 100,000 rows"):
        xebnb.plan(circuit, 100_000, steps=0, memory="8MiB")


GIB = 2**30
VERSION_1, VERSION_2 = "sys/fs/cgroup/memory/job/memory.", "sys/fs/cgroup/job/memory."


@pytest.mark.parametrize(
    ("files", "budget"),
    [
        ({VERSION_2 + "max": 8 * GIB, VERSION_2 + "current": 7 * GIB}, GIB // 2),
        (
            {
                VERSION_2 + "max": 8 * GIB,
                VERSION_2 + "current": 7 * GIB,
                VERSION_2 + "stat": f"inactive_file {5 * GIB}",
            },
            2 * GIB,
        ),
        ({VERSION_1 + "limit_in_bytes": 8 * GIB, VERSION_1 + "usage_in_bytes": 7 * GIB}, GIB // 2),
        ({"proc/self/limits": f"Max address space  {3 * GIB}  unlimited  bytes", "proc/self/statm": "262144 9"}, GIB),
        ({"proc/self/limits": "Max address space  unlimited  unlimited  bytes"}, 16 * GIB),
    ],
)
def test_the_defaults_fit_what_a_container_leaves(files, budget, tmp_path):
    files = files | {
        "proc/meminfo": "MemAvailable: 64000000 kB",
        "proc/self/cgroup": "0::/job\n4:memory:/job\n3:cpu,cpuacct:/job",
    }
    files |= {"sys/fs/cgroup/cpu/job/cpu.cfs_quota_us": 50_000, "sys/fs/cgroup/cpu/job/cpu.cfs_period_us": 100_000}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(str(content))
    assert (default_memory(tmp_path), default_threads(tmp_path)) == (budget, 1)


def test_a_real_run_corrects_a_profile_from_a_busy_moment(method, monkeypatch, tmp_path):
    right = machine.machine_profile()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    machine._profile_path().parent.mkdir()
    machine._profile_path().write_text(json.dumps(vars(replace(right, multiply_adds_per_second=1e4))))
    machine.machine_profile.cache_clear()
    try:
        options = {"seconds": 0} if method == "contraction" else {"progress": True}
        xebnb.amplitudes(xebnb.random_circuit(4, 4, 12), Samples.random(16, 100), method=method, **options)
        assert machine.machine_profile().multiply_adds_per_second > 1e8
    finally:
        machine.machine_profile.cache_clear()


def test_a_workers_bare_memory_error_has_a_reason(monkeypatch):
    def fail(self):
        raise MemoryError

    monkeypatch.setattr("distributed.get_worker", type("Worker", (), {"address": "tcp://127.0.0.1:1"}))
    monkeypatch.setattr(workers.WorkerCache, "card", fail)
    with pytest.raises(InputError, match="out of memory"):
        workers.on_worker("card")


def test_a_checkout_that_is_not_installed_has_no_version(monkeypatch):
    assert xebnb.__version__ == metadata.version("xebnb")
    monkeypatch.setattr(sys, "meta_path", [])
    assert not hasattr(xebnb, "__version__")
