"""The fused and dot kernels: their results on the stand-in or a real device, and what is known of their speed."""

import os
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from random_jobs import einsum_reference, random_job
from stand_in import DeviceFault
from test_executor import random_plan, spine_job
from test_gpu import any_gpu, backend_on, check, is_short, product_job, random_traits, stand_in  # noqa: F401

import xebnb
from xebnb.contraction.eval_all import eval_all
from xebnb.contraction.jobs import Job, schedules
from xebnb.gpu import backend as gpu
from xebnb.gpu.backend import gpu_traits
from xebnb.gpu.fused import c_offset
from xebnb.gpu.roles import divide_chain
from xebnb.gpu.timing import chain_work
from xebnb.networks.diagram import Diagram, Network
from xebnb.networks.keys import Keys
from xebnb.networks.tree import Tree
from xebnb.planning.devices import GPUS
from xebnb.planning.plan import Plan

# ruff: noqa: F811
MORE = int(os.environ.get("XEBNB_TEST_JOBS", 0))  # each kernel takes g++ about half a second


def gates_job(rng, qubits, gates, values, k):
    """A state, and gates that each take and give these numbers of wires."""
    wires, fresh = list(range(qubits)), iter(range(qubits, 200))
    inputs = [list(wires)]
    for taken, given in gates:
        met, new = rng.permutation(wires)[:taken].tolist(), [next(fresh) for _ in range(given)]
        inputs.append(met + new)
        wires = [wire for wire in wires if wire not in met] + new
    return product_job(rng, inputs, rng.permutation(wires).tolist(), dict.fromkeys(range(200), 2), values, k)


def features(job):
    schedule, size = job.schedule, job.schedule.traits.element_bytes
    for chain in (chain for chain in schedule.chains if chain.fused):
        slabs = [step.left.slab for step in divide_chain(chain, size).steps]
        tabled = [step.tabled for step in chain.steps]
        found = {
            "double": size == 16,
            "one step": len(chain.steps) == 1,
            "four steps": len(chain.steps) > 3,
            "tiles": bool(chain.outer),
            "several source rows": slabs[0].rows > 1,
            "tables inside": any(tabled[1:-1]),
            "a slab above another": any(slab.place for slab in slabs),
            "a source in blocks": chain.source in schedule.block_rows,
            "a result in blocks": chain.result in schedule.block_rows,
            "a constant source": chain.result.varies and not chain.source.varies,
            "a hyperedge": any(s.axes & s.operands[0].axes & s.operands[1].axes for s in chain.steps),
            "slices": schedule.turns[chain.result.level] > 1,
        }
        yield from (name for name in found if found[name])


def test_random_jobs_agree_with_eval_all(any_gpu):
    seen = Counter()
    for seed in range(max(MORE, 20)):
        rng = np.random.default_rng(seed)
        if seed % 3 == 0:
            network, tree, keys = spine_job(rng)
        elif seed % 3 == 1:
            network, tree, keys = random_job(seed, tensors=5, legs=12, dimension=2, k=30)
        else:
            gates = [(taken, int(rng.integers(taken + 1))) for taken in rng.integers(1, 5, 5).tolist()]
            network, plan, keys = gates_job(rng, 14, [(2, 2), *gates], rng.choice([1, 2, 4], 7).tolist(), 12)
            tree = plan.tree
        plan, traits = random_plan(rng, network.diagram, tree, len(keys)), random_traits(rng)
        traits = replace(traits, tiler=gpu_traits(traits.element_bytes, least_work=0).tiler)
        if seed % 3 == 2 or not any_gpu or is_short(plan, keys, traits):
            seen.update(features(check(any_gpu, traits, network, plan, keys, eval_all(network, tree, keys))))
    assert len(seen) == 12, seen


def uncut_job(rng, qubits, gates, values, k):
    """A state, and gates that each sum, hang on and give these numbers of wires."""
    wires, fresh = list(range(qubits)), iter(range(qubits, 200))
    inputs = [list(wires)]
    for summed, diagonal, given in gates:
        met, new = rng.permutation(wires)[: summed + diagonal].tolist(), [next(fresh) for _ in range(given)]
        inputs.append(met + new)
        wires = [wire for wire in wires if wire not in met[:summed]] + new
    return product_job(rng, inputs, rng.permutation(wires).tolist(), dict.fromkeys(range(200), 2), values, k)


def diagonal_features(schedule):
    size = schedule.traits.element_bytes
    for chain in (chain for chain in schedule.chains if chain.fused):
        for step, right, divided in zip(chain.steps, chain.rights, divide_chain(chain, size).steps, strict=True):
            roles = divided.roles
            outer = right.axes & chain.outer
            held = roles.held_diagonal
            found = {
                "outer, in the first step": outer and step is chain.steps[0],
                "outer, in a later step": outer and step is not chain.steps[0],
                "outer, with tables": outer and step.tabled,
                "outer, in double": outer and size == 16,
                "outer, in slices": outer and schedule.turns[right.level] > 1,
                "outer, in a large operand": outer and right.size * size > 2**15,
                "summed later": right.axes & step.operands[0].axes & step.axes - chain.result.axes,
                "held, in the last step": held and step is chain.result,
                "held, in an earlier step": held and step is not chain.result,
                "held beside other axes": held and roles.held_left and roles.held_right,
            }
            yield from (name for name in found if found[name])


def test_diagonal_axes_agree_with_einsum(any_gpu):
    seen = Counter()
    for seed in range(max(MORE, 6)):
        rng = np.random.default_rng(seed)
        summed, diagonal = rng.integers(3, size=4).tolist(), rng.choice([1, 2, 5, 11, 13], 4).tolist()
        gates = [(each, hung, int(rng.integers(each + 1))) for each, hung in zip(summed, diagonal, strict=True)]
        network, plan, keys = uncut_job(rng, 16, gates, rng.choice([1, 2, 3], 5).tolist(), 4)
        plan = replace(plan, sliced=tuple(plan.diagram.inputs[1][: min(summed[0], seed % 2)]))
        traits = replace(gpu_traits(8 if seed % 3 else 16, 0), block_elements=2 ** int(rng.integers(14, 20)))
        job = check(any_gpu, traits, network, plan, keys, einsum_reference(network, keys))
        seen.update(diagonal_features(job.schedule))
    assert len(seen) == 10, seen


def test_diagonal_gates_add_no_pass_through_device_memory(stand_in):
    gates = [(0, 6, 0), (1, 3, 1), (0, 13, 0), (1, 4, 1), (0, 6, 0)]
    network, plan, keys = uncut_job(np.random.default_rng(0), 16, gates, [1] * 6, 1)
    job = check(stand_in, gpu_traits(8, 0), network, plan, keys, einsum_reference(network, keys))
    (work,) = chain_work(job.schedule, job.usage.rows, GPUS["V100"]).values()
    assert work.moved_bytes == 8 * (2**16 + sum(tensor.size for tensor in network.tensors))


def test_a_slab_has_no_more_rows_than_a_call_can_make(any_gpu):
    network, plan, keys = uncut_job(np.random.default_rng(0), 15, [(4, 6, 0)], [1, 16], 200)
    plan = replace(plan, memory_bytes=24 * 3 * 8 * 2**11)  # blocks of three rows
    (chain,) = check(any_gpu, gpu_traits(8, 0), network, plan, keys, einsum_reference(network, keys)).schedule.chains
    assert chain.task_rows == 3 and divide_chain(chain, 8).steps[-1].rows == 4


DOTS = [  # batch, m, n, k, the values of the two operands, keys, bytes of a number
    (1, 16, 16, 512, 3, 2, 5, 8),
    (1, 1, 1, 2**13, 1, 1, 1, 8),
    (2, 2, 4, 1024, 30, 30, 150, 8),
    (1, 128, 8, 512, 1, 2, 2, 8),
    (1, 8, 16, 512, 2, 1, 2, 16),
]


@pytest.mark.parametrize("shape", DOTS, ids=str)
def test_dot_kernels(any_gpu, shape, monkeypatch):
    *sizes, left, right, k, element_bytes = shape
    monkeypatch.setattr("xebnb.gpu.dots._LEAST_TASKS", 4)  # so that these few rows count as many
    sizes = dict(zip("bmnk", sizes, strict=True))
    network, plan, keys = product_job(np.random.default_rng(0), ["mkb", "kbn"], "nbm", sizes, [left, right], k)
    job = check(any_gpu, gpu_traits(element_bytes, 0), network, plan, keys, eval_all(network, plan.tree, keys))
    assert [work.kernel for work in chain_work(job.schedule, job.usage.rows, GPUS["V100"]).values()] == ["dot"]


def test_rows_of_very_different_sizes_keep_their_precision(any_gpu):
    inputs, sizes = [(i, i + 1) for i in range(25)], dict.fromkeys(range(26), 4)
    network, plan, _ = product_job(np.random.default_rng(0), inputs, (0, 25), sizes, [2] * 25, 26)
    network = Network(plan.diagram, tuple(each * np.array([1e-9, 1e9])[:, None, None] for each in network.tensors))
    keys, traits = Keys.from_table(np.tri(26, 25, -1, dtype=int), plan.diagram.values), gpu_traits(8, 0)
    job, expected = Job(plan, keys, traits, 2**26), eval_all(network, plan.tree, keys)
    results, sizes = job.run(network, backend_on(any_gpu, traits)), np.abs(expected).max(axis=(1, 2))
    assert sizes.min() < 1e-200 and sizes.max() > 1e200 and all(chain.fused for chain in job.schedule.chains)
    assert (np.abs(results - expected).max(axis=(1, 2)) < 1e-4 * sizes).all()


@pytest.mark.parametrize(("size", "kernel"), [(2, "fused"), (512, "dot")])
def test_two_products_that_come_out_tiny_do_not_underflow_together(any_gpu, size, kernel):
    diagram = Diagram.from_labels(["ab", "bc", "cd", "de"], "ae", dict.fromkeys("abde", 2) | {"c": size})
    small, wide = np.diag([1, 1e-30]), np.tile(np.diag([1e-30, 1]), size // 2)
    network = Network(diagram, (small[None], wide[None], wide.T[None], small[None]))
    plan = Plan(diagram=diagram, tree=Tree(((0, 1), (2, 3), (4, 5))), k=1, memory_bytes=2**24)
    traits, keys = replace(gpu_traits(8, 0), most_fused=1), Keys.from_table([[0] * 4], [1] * 4)
    job = check(any_gpu, traits, network, plan, keys, size / 2 * 1e-60 * np.eye(2)[None])
    assert list(chain_work(job.schedule, job.usage.rows, GPUS["V100"]).values())[-1].kernel == kernel


def test_large_strides_are_multiplied_in_64_bits():
    offset = c_offset({0: 2**20, 2: 2**30, 3: 2**31}, {"t": range(4)})
    assert offset == "(t & 1) * 1048576 + (t >> 2 & 3) * 1073741824ll"


def transposing_job():
    gates = [(2, 2), (3, 3), (4, 4), (3, 3), (4, 4), (2, 2), (3, 3), (4, 4)]
    network, plan, keys = gates_job(np.random.default_rng(0), 15, gates, [1] * 9, 1)
    return network, plan, keys, eval_all(network, plan.tree, keys)


def test_fused_kernels_use_whole_sectors_and_spread_over_the_banks(stand_in):
    counts = {}
    for access_bytes in (8, 16):  # the numbers in shared memory, and the pairs in device memory
        stand_in.traffic = np.zeros(4, np.int64), access_bytes
        chains = check(stand_in, gpu_traits(8, 0), *transposing_job()).schedule.chains
        counts[access_bytes] = stand_in.traffic[0].tolist()
    (_, _, least_cycles, cycles), (used_bytes, sectors, _, _) = counts[8], counts[16]
    state_bytes = len(chains) * 2 * 8 * 2**15  # the rest are pairs of a gate, which a whole warp reads at once
    assert 1 < len(chains) < 5 and used_bytes >= state_bytes and least_cycles > 2**15
    assert sectors - (used_bytes - state_bytes) / 16 < 1.05 * state_bytes / 32 and cycles / least_cycles < 1.1


@pytest.mark.parametrize("barrier", range(4))
def test_the_stand_in_misses_no_barrier_of_a_fused_kernel(stand_in, monkeypatch, barrier):
    def without_it(*arguments, made=gpu.fused_kernel):
        parts = (kernel := made(*arguments)).source.split("__syncthreads();")
        before, after = ("__syncthreads();".join(each) for each in (parts[: barrier + 1], parts[barrier + 1 :]))
        return kernel._replace(source=before + after)

    monkeypatch.setattr(gpu, "fused_kernel", without_it)
    monkeypatch.setitem(stand_in.properties, "multiProcessorCount", 1)
    network, plan, keys = gates_job(np.random.default_rng(0), 12, [(3, 3), (3, 3)], [100, 1, 1], 2000)
    with pytest.raises(DeviceFault, match=r"a race|has not written"):
        Job(plan, keys, gpu_traits(8, 0), 2**28).run(network, backend_on(stand_in, gpu_traits(8, 0)))


@pytest.fixture(scope="module")
def launches():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parent.parent / "benchmarks")
        import launches

        yield launches


@pytest.fixture(scope="module")
def large_plan():
    """A saved plan for 50,000 shots on a V100, so that these tests do not change with the search."""
    return xebnb.random_circuit(6, 6, 12), Plan.load(Path(__file__).parent / "fixtures/plan_for_a_v100.json")


@pytest.mark.parametrize("least_work", [2**34, float("inf")])
def test_the_model_of_time_counts_what_is_launched(launches, large_plan, least_work, monkeypatch):
    monkeypatch.setattr(gpu, "gpu_traits", lambda size, real=gpu_traits: real(size, least_work))
    notes, counted = launches.count_launches(*large_plan)
    modelled = chain_work(notes.schedule, notes.tables.rows, launches.PAPERS_V100)
    (issued, moved), (needed, expected) = (np.sum([w[:2] for w in each.values()], 0) for each in (counted, modelled))
    assert needed <= issued < 1.25 * needed and moved == pytest.approx(expected, rel=0.1)
    assert (moved < 0.6 * launches.unfused_bytes(notes)) == (least_work < float("inf"))


@pytest.mark.parametrize("element_bytes", [8, 16])
def test_the_costliest_kernels_compile_without_spills(large_plan, element_bytes):
    from test_cuda import ARCHITECTURES, assert_compiles_without_spills

    plan = large_plan[1]
    schedule = gpu.Schedule(plan.diagram, plan.tree, plan.sliced, k=plan.k, traits=gpu_traits(element_bytes, 2**30))
    longest = max(schedule.chains, key=lambda chain: len(chain.steps))
    product = Diagram.from_labels(["mk", "nk"], "mn", {"m": 16, "n": 16, "k": 4096})
    dot = gpu.Schedule(product, Tree.in_order(2), k=1, traits=schedule.traits)
    assert len(longest.steps) > 2
    fused = gpu.fused_kernel(longest, schedule.axes, element_bytes)
    for kernel in (fused, gpu.dot_kernel(dot.root, dot.axes, element_bytes, 10_000)):
        for architecture in ARCHITECTURES:
            assert_compiles_without_spills(element_bytes, architecture, kernel.source)


@pytest.mark.parametrize("element_bytes", [8, 16])
def test_a_kernel_with_diagonal_axes_compiles_without_spills(element_bytes):
    from test_cuda import ARCHITECTURES, assert_compiles_without_spills

    plan = uncut_job(np.random.default_rng(0), 18, [(0, 18, 0), (1, 15, 1), (2, 3, 2)], [2, 2, 2, 1], 8)[1]
    schedule = gpu.Schedule(plan.diagram, plan.tree, k=plan.k, traits=gpu_traits(element_bytes, 0))
    assert {"outer, in a later step", "held, in an earlier step"} <= set(diagonal_features(schedule))
    for chain in schedule.chains:
        assert_compiles_without_spills(
            element_bytes, ARCHITECTURES[0], gpu.fused_kernel(chain, schedule.axes, element_bytes).source
        )


def test_many_ranges_of_keys_repay_kernels_that_one_would_not():
    circuit, traits = xebnb.random_circuit(5, 5, 12), gpu_traits(8)
    plan = xebnb.plan(circuit, 1000, device="V100", steps=100_000, progress=False)
    one, many = (next(schedules(replace(plan, k=10**8, key_ranges=n), 1000, traits, 2**33)) for n in (1, 10**5))
    assert not any(chain.fused for chain in one.chains) and any(chain.fused for chain in many.chains)
