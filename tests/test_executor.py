"""The blocked executor on each backend, against `eval`, `eval_all` and `numpy.einsum`."""

import itertools
import os
import subprocess
import sys
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pytest
from counting import CountingBackend
from random_jobs import einsum_reference, random_job

from xebnb.contraction.arena import Schedule
from xebnb.contraction.blocks import walk_blocks
from xebnb.contraction.eval import evaluate
from xebnb.contraction.eval_all import eval_all
from xebnb.contraction.executor import Executor
from xebnb.contraction.expression import Trace
from xebnb.contraction.jobs import Job
from xebnb.contraction.stacks import Mode, Traits
from xebnb.contraction.tables import make_tables, sort_keys
from xebnb.cpu import programs
from xebnb.cpu.backend import CpuBackend
from xebnb.cpu.reference import NumpyBackend
from xebnb.networks.diagram import Diagram, Network
from xebnb.networks.keys import Keys
from xebnb.networks.tree import Tree
from xebnb.planning.cost import count_rows, tally
from xebnb.planning.plan import Plan


def random_plan(rng, diagram, tree, k):
    closed = [leg for leg in range(len(diagram.sizes)) if leg not in diagram.output]
    sliced = tuple(rng.permutation(closed)[: rng.integers(4)].tolist())
    kept = tuple(node for node in range(tree.leaves, tree.root) if rng.random() < 0.5)
    return Plan(diagram=diagram, tree=tree, k=k, sliced=sliced, kept=kept, memory_bytes=2**28)


def random_traits(rng):
    element_bytes = int(rng.choice([8, 16]))
    return Traits(
        element_bytes=element_bytes,
        threads=int(rng.integers(1, 4)),
        lanes=64 // element_bytes if rng.random() < 0.9 else 1,
        tile_elements=2 ** int(rng.integers(3, 14)),
        block_elements=2 ** int(rng.integers(0, 16)),
        most_fused=int(rng.choice([1, 2, 10, 10])),
    )


def spine_job(rng):
    """A large tensor that meets many small ones, some of them hyperedges or measurements: what chains are for."""
    sizes = [2 if rng.random() < 0.93 else int(rng.choice([3, 4, 6])) for _ in range(200)]
    wires, fresh = list(range(rng.integers(6, 11))), iter(range(11, 200))
    inputs = [list(wires)]
    for _ in range(rng.integers(2, 12)):
        met = rng.permutation(wires)[: rng.integers(0, 5)].tolist()
        wires = [leg for leg in wires if leg not in met or rng.random() < 0.1]
        new = [next(fresh) for _ in range(min(rng.integers(0, 5), 11 - len(wires)))]
        inputs.append(met + new)
        wires += new
    output = rng.permutation(wires)[: rng.choice([0, 2, len(wires)])].tolist()
    inputs.append([leg for leg in wires if leg not in output])
    values = [int(rng.choice([1, 1, 2, 4, 5])) for _ in inputs]
    diagram = Diagram.from_labels(inputs, output, dict(enumerate(sizes)), values)
    shapes = [(n, *diagram.shape(legs)) for n, legs in zip(values, diagram.inputs, strict=True)]
    network = Network(diagram, tuple(rng.normal(size=shape) + 1j * rng.normal(size=shape) for shape in shapes))
    tree = Tree(((0, 1), *((len(inputs) + i, i + 2) for i in range(len(inputs) - 2))))
    return network, tree, Keys.from_table(rng.integers(0, values, (rng.integers(1, 150), len(values))), values)


def check_backends(rng, network, tree, keys, expected, memory_bytes=2**28):
    plan, traits = random_plan(rng, network.diagram, tree, len(keys)), random_traits(rng)
    scale = np.abs(expected).max(initial=0) * (2e-4 if traits.element_bytes == 8 else 1e-12)
    for kind in (CpuBackend, NumpyBackend):
        job, backend = Job(plan, keys, traits, memory_bytes), CountingBackend(kind(traits))
        results = job.run(network, backend)
        assert results.shape == expected.shape
        assert np.abs(results - expected).max(initial=0) <= scale
        assert backend.multiply_adds == tally(plan.diagram, tree, job.usage.rows, plan.sliced, plan.kept).cost
        assert backend.high_water_bytes == job.usage.peak_bytes <= job.schedule.emulate().peak_bytes <= memory_bytes
    return job


@pytest.mark.parametrize("seed", range(200))
def test_all_algorithms_agree_on_random_networks(seed):
    network, tree, keys = random_job(seed)
    expected = einsum_reference(network, keys)
    np.testing.assert_allclose(evaluate(network, tree, keys), expected, atol=1e-9)
    np.testing.assert_allclose(eval_all(network, tree, keys), expected, atol=1e-9)
    check_backends(np.random.default_rng(seed), network, tree, keys, expected)


def test_every_mode_of_the_kernel_agrees_with_eval_all(monkeypatch):
    modes, lengths = Counter(), Counter()
    for seed in range(int(os.environ.get("XEBNB_TEST_JOBS", 240))):
        rng = np.random.default_rng(seed)
        monkeypatch.setattr(programs, "_STREAMING_BYTES", 0 if seed % 4 < 2 else 2**24)
        job = spine_job(rng) if seed % 2 else random_job(seed, tensors=4, legs=18, dimension=2, max_size=4096)
        schedule = check_backends(rng, *job, eval_all(*job)).schedule
        modes.update(step.mode for step in schedule.stacks)
        lengths.update(len(chain.steps) for chain in schedule.chains)
    assert set(modes) == set(Mode) and max(lengths) > 4


@pytest.mark.parametrize("element_bytes", [8, 16])
def test_every_microkernel_agrees_with_einsum_on_gathered_rows(element_bytes):
    rng, used = np.random.default_rng(element_bytes), set()
    traits = Traits(element_bytes=element_bytes, threads=2, lanes=64 // element_bytes, tile_elements=2**11)
    for a, b, c in itertools.product((1, 16, 32, 104), (2, 12, 256), (1, 8, 13, 32)):
        diagram = Diagram.from_labels(["ab", "bc"], "ac", {"a": a, "b": b, "c": c}, values=[5, 24])
        left, right = (rng.normal(size=shape).view(complex) for shape in ((5, a, 2 * b), (24, b, 2 * c)))
        table = rng.integers(0, diagram.values, (60, 2))
        plan = Plan(diagram=diagram, tree=Tree(((0, 1),)), k=60, memory_bytes=2**28)
        job = Job(plan, Keys.from_table(table, diagram.values), traits, 2**28)
        error = job.run(Network(diagram, (left, right)), CpuBackend(traits)) - left[table[:, 0]] @ right[table[:, 1]]
        assert np.abs(error).max() < b**0.5 * (5e-6 if element_bytes == 8 else 2e-14)
        program = programs.chain_program(job.schedule, job.schedule.emulate(), job.schedule.chains[-1], 0, tight=False)
        used.add("tall" if program.steps[0]["tall"] else program.steps[0]["packs"])
    assert used == {"tall", programs.UNPACKED, programs.PASSING, programs.KEPT}


@pytest.mark.parametrize("target", ["generic", "haswell"])
def test_the_kernel_is_right_for_other_processors(target, tmp_path):
    from llvmlite.binding import get_host_cpu_features

    if target == "haswell" and not get_host_cpu_features().get("avx2"):
        pytest.skip("this processor cannot run AVX2")
    settings = {"NUMBA_CPU_NAME": target, "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    files = Path(__file__), Path(__file__).with_name("test_states.py")
    command = [sys.executable, "-m", "pytest", *files, "-k", "every_mode or every_microkernel or any_gates"]
    environment = os.environ | settings | {"XEBNB_TEST_JOBS": "80"}
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout


@pytest.mark.parametrize("seed", range(30))
def test_blocks_of_one_row_contract_as_often_as_eval_all(seed):
    network, tree, keys = random_job(seed, k=25)
    trace, made, traits = Trace(), Counter(), Traits(block_elements=1)
    eval_all(network, tree, keys, trace=trace)
    schedule = Schedule(network.diagram, tree, k=25, traits=traits, spare_bytes=0)
    executor = Executor(network, schedule, make_tables(sort_keys(keys, tree)[0], tree, keys.bits), NumpyBackend(traits))
    executor.run(range(1), lambda chain, rows: made.update({chain.result.node: rows}))
    executor.workspace.close()
    assert made == {node: count for node, count in trace.contractions.items() if node >= tree.leaves}
    assert (np.array(executor.tables.rows) <= count_rows(network.diagram, tree, 25, bound=True)).all()


@pytest.mark.parametrize("seed", range(100))
def test_blocks_of_any_size_make_each_row_of_each_step_once_and_in_order(seed):
    rng = np.random.default_rng(seed)
    network, tree, keys = random_job(seed, k=int(rng.integers(1, 40)))
    trace = Trace()
    eval_all(network, tree, keys, trace=trace)
    tables = make_tables(sort_keys(keys, tree)[0], tree, keys.bits)
    schedule = Schedule(network.diagram, tree, k=len(keys), traits=Traits(block_elements=1, most_fused=1 + seed % 3))
    block_rows = {stack: int(rng.integers(1, 6)) for stack in schedule.stacks}
    walks = [walk_blocks(walk.chains, block_rows, tables) for walk in schedule.walks if walk.chains]
    made = defaultdict(list)
    for block in itertools.chain(*walks):
        rows = np.arange(block.start, block.stop)
        for step in reversed(block.chain.steps):
            made[step.node] += rows.tolist()
            rows = np.unique(tables.a[step.node][rows] if step.tabled else rows * step.operands[0].varies)
        assert rows[0] >= block.source_start
    assert made == {node: list(range(count)) for node, count in trace.contractions.items()}


@pytest.mark.parametrize("seed", range(20))
def test_parts_add_up_in_any_order(seed):
    rng = np.random.default_rng(seed)
    network, tree, keys = spine_job(rng)
    plan, backend = random_plan(rng, network.diagram, tree, len(keys)), CpuBackend(Traits(element_bytes=16, lanes=4))
    words, places = sort_keys(keys, tree)
    schedule = Schedule(plan.diagram, tree, plan.sliced, plan.kept, k=len(words), traits=backend.traits)
    executor = Executor(network, schedule, make_tables(words, tree, keys.bits), backend)
    total = sum(executor.run(range(index, index + 1)) for index in rng.permutation(plan.slices).tolist())
    expected = eval_all(network, tree, keys)
    np.testing.assert_allclose(total[places], expected, atol=1e-12 * np.abs(expected).max())


def test_a_tight_budget_splits_the_keys_and_changes_no_result():
    rng = np.random.default_rng(0)
    diagram = Diagram.from_labels(["ab", "bc", "ca"], "", dict.fromkeys("abc", 16), values=[40, 40, 40])
    network = Network(diagram, tuple(rng.normal(size=(3, 40, 16, 16))))
    tree, keys = Tree(((0, 1), (3, 2))), Keys.from_table(rng.integers(40, size=(300, 3)), diagram.values)
    assert check_backends(rng, network, tree, keys, eval_all(network, tree, keys), 60_000).key_ranges > 4


@pytest.mark.parametrize("kind", [CpuBackend, NumpyBackend])
def test_rows_of_very_different_sizes_keep_their_precision(kind):
    rng, count = np.random.default_rng(0), 40
    diagram = Diagram.from_labels(
        [(i, i + 1) for i in range(count)], (0, count), dict.fromkeys(range(41), 16), [2] * count
    )
    tensors = rng.normal(size=(count, 2, 16, 16)) * np.array([1e-7, 1e5])[:, None, None]
    network, traits = Network(diagram, tuple(tensors)), Traits(lanes=8, most_fused=10)
    tree = Tree(((0, 1), *((count + i, i + 2) for i in range(count - 2))))
    keys = Keys.from_table(np.tri(count + 1, count, -1, dtype=int), diagram.values)
    results = Job(Plan(diagram=diagram, tree=tree, k=41, memory_bytes=1), keys, traits, 2**26).run(
        network, kind(traits)
    )
    expected = eval_all(network, tree, keys)
    sizes = np.abs(expected).max(axis=(1, 2))
    assert sizes.min() < 1e-200 and sizes.max() > 1e200
    assert (np.abs(results - expected).max(axis=(1, 2)) < 1e-4 * sizes).all()
