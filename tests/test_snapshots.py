"""However often a run is killed in the middle of a slice, it goes on from there, and the result is the same."""

import os
import shutil
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from long_jobs import random_task, ring_task, task_of

from xebnb import InputError
from xebnb.api import engine
from xebnb.api.settings import Settings
from xebnb.contraction.executor import Executor
from xebnb.cpu import backend, machine
from xebnb.networks.diagram import Diagram, Network
from xebnb.networks.keys import Keys
from xebnb.networks.tree import Tree
from xebnb.planning.plan import Plan
from xebnb.runs import backends, snapshots
from xebnb.runs.records import read_arrays
from xebnb.runs.snapshots import Snapshots

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(autouse=True)
def small_scale(tmp_path, monkeypatch):
    """Small blocks and pieces, and no waiting for the disk."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    monkeypatch.setattr(snapshots, "_PIECE_BYTES", 2**16)
    monkeypatch.setattr(backends, "cpu_traits", lambda *given: replace(machine.cpu_traits(*given), block_elements=16))


def run(task, **options):
    return engine.run_task(task, Settings.of(**{"checkpoint": "run", "precision": "double", **options})).values


def run_until_saved(task, saves, **options):
    """Take a snapshot at every chance, and stop after so many. Returns the values, if any, and the positions."""
    save, positions = Snapshots.save, []

    def last(self, at):
        save(self, at)
        positions.append(at)
        if len(positions) == saves:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(snapshots._Unsaved, "allowed_seconds", 0)
        patch.setattr(Snapshots, "save", last)
        try:
            return run(task, **options), positions
        except KeyboardInterrupt:
            return None, positions


def product_task(size):
    """One key and one slice, nearly all of it in one call of one chain."""
    diagram = Diagram.from_labels(["ab", "bc", "ca"], "", dict.fromkeys("abc", size))
    network = Network(diagram, tuple(np.random.default_rng(0).normal(size=(3, 1, size, size))))
    plan = Plan(diagram=diagram, tree=Tree(((0, 1), (3, 2))), k=1, memory_bytes=2**26)
    return task_of(network, Keys.from_table([[0, 0, 0]], diagram.values), plan)


@pytest.mark.parametrize("seed", range(500 if os.environ.get("XEBNB_LONG") else 12))
def test_any_network_goes_on_from_its_snapshots(seed, capsys):
    (task, expected), rng = random_task(seed), np.random.default_rng(seed)
    options = {"backend": "numpy" if seed % 4 == 3 else "cpu", "threads": 1 + seed % 2}
    for _ in range(3):
        run_until_saved(task, int(rng.integers(2, 7)), **options)
    np.testing.assert_allclose(run(task, **options), expected, atol=1e-10)
    assert "starts again" not in capsys.readouterr().err and not os.path.exists("run/snapshot")


@pytest.mark.parametrize("threads", [1, 3])
def test_one_long_call_is_divided_and_gives_the_same_bits(threads, monkeypatch):
    monkeypatch.setattr(backend, "_BATCHES_AT_ONCE", 1)
    task, stops, values, work = product_task(256), [], None, backend.work
    monkeypatch.setattr(backend, "work", lambda *given: work(*given[:-1], 1))  # or the helpers might do it all
    while values is None:
        values, positions = run_until_saved(task, 3, threads=threads)
        assert positions[0] == stops[-1] if stops else True
        stops.append(positions[-1])
    assert threads > 1 or any(at.tasks for at in stops)  # with helpers it depends on who is first
    assert values == run(task, checkpoint=None, threads=threads)


def test_a_piece_that_has_not_changed_is_not_written_again(monkeypatch):
    monkeypatch.setattr(backend, "_BATCHES_AT_ONCE", 1)
    written, write = [], snapshots.write_atomically
    monkeypatch.setattr(snapshots, "write_atomically", lambda path: written.append(path) or write(path))
    run_until_saved(product_task(256), 2, threads=1)
    written.clear()
    run_until_saved(product_task(256), 1, threads=1)
    names = read_arrays("run/snapshot/index.bin", "snapshot", 1)[0]["names"]
    assert not written and set(os.listdir("run/snapshot")) == {"index.bin", *names}


def kept_task(slices):
    """A product that all slices share, and then two steps in each."""
    diagram = Diagram.from_labels(["ab", "bc", "cs", "sa"], "", {"a": 4, "b": 4, "c": 4, "s": slices})
    rng, tree = np.random.default_rng(0), Tree(((0, 1), (4, 2), (5, 3)))
    network = Network(diagram, tuple(rng.normal(size=(1, *diagram.shape(legs))) for legs in diagram.inputs))
    plan = Plan(diagram=diagram, tree=tree, k=1, sliced=(3,), kept=(4,), memory_bytes=2**26)
    expected = np.einsum("kab,kbc,kcs,ksa->k", *network.tensors)
    return task_of(network, Keys.from_table([[0] * 4], diagram.values), plan), expected


def on_a_clock(monkeypatch, seconds_of, limit):
    """Each call of a chain takes `seconds_of` it, and the run stops after `limit`. Returns the calls' seconds."""
    calls, call = [], Executor._make

    def timed(executor, block, at):
        call(executor, block, at)
        calls.append(seconds_of(block.chain))
        if sum(calls) > limit:
            raise KeyboardInterrupt

    monkeypatch.setattr(time, "perf_counter", lambda: sum(calls))
    monkeypatch.setattr(Executor, "_make", timed)
    return calls


@pytest.mark.parametrize(("k", "limit"), [(1, 333), (20, 70), (20, 880)])
def test_a_kill_loses_under_a_minute_of_a_slice_of_fifteen(k, limit, monkeypatch):
    monkeypatch.setattr(engine, "choose_bands", lambda *arguments: 1)
    monkeypatch.setattr(backends, "cpu_traits", lambda *given: replace(machine.cpu_traits(*given), most_fused=1))
    diagram = Diagram.from_labels([[i, (i + 1) % 101] for i in range(101)], (), dict.fromkeys(range(101), 2), [2] * 101)
    rng, tree = np.random.default_rng(0), Tree(((0, 1), *((101 + i, i + 2) for i in range(99))))
    keys = Keys.from_table(rng.integers(2, size=(k, 101)), diagram.values)
    plan = Plan(diagram=diagram, tree=tree, k=k, memory_bytes=2**26)
    task = task_of(Network(diagram, tuple(rng.normal(size=(101, 2, 2, 2)))), keys, plan)
    expected = run(task, checkpoint=None)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        first = on_a_clock(patch, lambda chain: 9, limit)
        run(task)
    second = on_a_clock(monkeypatch, lambda chain: 9, np.inf)
    assert (run(task) == expected).all() and 0 < sum(first) + sum(second) - 900 < 60


def test_kept_nodes_that_took_long_outlast_the_part_that_made_them(monkeypatch):
    task, expected = kept_task(40)
    run(task, checkpoint=None)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        on_a_clock(patch, lambda chain: 900 if chain.result.node == 4 else 1, 920)
        run(task)
    calls = on_a_clock(monkeypatch, lambda chain: 900 if chain.result.node == 4 else 1, np.inf)
    np.testing.assert_allclose(run(task), expected, atol=1e-11)
    assert 0 < sum(calls) < 80


def test_short_parts_need_no_snapshots(monkeypatch):
    task, expected = kept_task(200)
    run(task, checkpoint=None)
    on_a_clock(monkeypatch, lambda chain: 1, np.inf)
    monkeypatch.setattr(Snapshots, "save", lambda *arguments: pytest.fail("a snapshot was taken"))
    np.testing.assert_allclose(run(task), expected, atol=1e-11)


@pytest.mark.parametrize("fault", ["*.piece", "index.bin", "missing", "backend"])
def test_an_unusable_snapshot_costs_its_slice_and_a_note(fault, capsys):
    task, expected = ring_task()
    assert run_until_saved(task, 4)[0] is None
    for path in Path("run/snapshot").glob(fault):
        path.write_bytes(bytes(byte ^ 1 for byte in path.read_bytes()))
    if fault == "missing":
        next(Path("run/snapshot").glob("*.piece")).unlink()
    np.testing.assert_allclose(run(task, backend="numpy" if fault == "backend" else "cpu"), expected, atol=1e-11)
    assert capsys.readouterr().err.count("the slice in it starts again") == 1


def test_a_snapshot_of_version_1_from_other_code_is_passed_over(capsys):
    task, expected = ring_task()
    shutil.copytree(FIXTURES / "snapshot_version_1", "run/snapshot")
    shutil.copy(FIXTURES / "checkpoint_version_1.bin", "run/checkpoint-0.bin")
    np.testing.assert_allclose(run(task), expected, atol=1e-11)
    assert "or version of xebnb" in capsys.readouterr().err and not os.path.exists("run/snapshot")


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """A copy of xebnb's source, which the snapshots take for the one that is running."""
    package = shutil.copytree(snapshots._PACKAGE, tmp_path / "xebnb", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(snapshots, "_PACKAGE", package)
    return package


@pytest.mark.parametrize(
    "module", [None, "contraction/blocks", "cpu/kernel", "planning/cost", "support/vectors", "runs/snapshots"]
)
def test_a_snapshot_is_passed_over_once_any_module_has_changed(module, installed, capsys):
    task, expected = ring_task()
    assert run_until_saved(task, 4)[0] is None
    if module:
        path = installed / f"{module}.py"
        path.write_bytes(path.read_bytes() + b"\n")
    snapshots._source_digest.cache_clear()  # as in a new process
    np.testing.assert_allclose(run(task), expected, atol=1e-11)
    assert ("or version of xebnb" in capsys.readouterr().err) == bool(module)


def test_without_the_source_of_a_package_no_snapshot_is_read_or_written(installed, capsys):
    task, expected = ring_task()
    assert run_until_saved(task, 4)[0] is None
    shutil.rmtree(installed / "cpu")
    snapshots._source_digest.cache_clear()
    values, positions = run_until_saved(task, 1)
    np.testing.assert_allclose(values, expected, atol=1e-11)
    message = capsys.readouterr().err
    assert not positions and "the source of xebnb.cpu is not in" in message and "without snapshots" in message


def test_no_room_for_a_snapshot_is_a_note(monkeypatch, capsys):
    def full(path):
        raise InputError("cannot write: No space left on device", path)

    task, expected = ring_task()
    monkeypatch.setattr(snapshots, "write_atomically", full)
    np.testing.assert_allclose(run_until_saved(task, 2)[0], expected, atol=1e-11)
    assert capsys.readouterr().err.count("going on without snapshots") == 1


@pytest.mark.parametrize(
    ("case", "said"), [("sound", ""), ("slow", "so slow on this disk"), ("small", "is free"), ("numpy", "whole step")]
)
def test_a_run_that_cannot_keep_the_promise_says_so(case, said, monkeypatch, capsys):
    monkeypatch.setattr(engine, "predict", lambda *arguments: 900)
    monkeypatch.setattr(engine, "first_cell_seconds", lambda *arguments: 900)
    if case == "slow":
        monkeypatch.setattr(snapshots, "_write_seconds", lambda *arguments: 100)
    if case == "small":
        monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=100))
    run(ring_task()[0], backend="numpy" if case == "numpy" else "cpu", progress=False)
    message = capsys.readouterr().err
    assert said in message and ("a kill may lose more than a minute" in message) == bool(said)
