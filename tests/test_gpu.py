"""The GPU backend, on the stand-in for a device, and on a real one where there is one."""

import ast
import os
import re
import sys
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from random_jobs import einsum_reference, random_job
from stand_in import DeviceFault, StandIn, Watched
from test_executor import random_plan, spine_job

import xebnb
from xebnb.api import engine
from xebnb.api.prediction import _SET_UP_SECONDS, _USED_PAGES
from xebnb.api.settings import Settings
from xebnb.circuits.state_vector import state_vector
from xebnb.cli import selftest
from xebnb.contraction.arena import Schedule
from xebnb.contraction.eval_all import eval_all
from xebnb.contraction.executor import Executor
from xebnb.contraction.jobs import Job, fit
from xebnb.contraction.tables import make_tables, sort_keys
from xebnb.gpu import backend as gpu
from xebnb.gpu import device, launches, steps, tiles
from xebnb.gpu.backend import GpuBackend, gpu_traits
from xebnb.gpu.launches import Launch, Rows, Stage, tile_program
from xebnb.gpu.tiles import LEFT, RIGHT, Axis, choose_tile, into_sides
from xebnb.networks.diagram import Diagram, Network
from xebnb.networks.fusion import circuit_network
from xebnb.networks.keys import Keys
from xebnb.networks.tree import Tree
from xebnb.planning.devices import GPUS
from xebnb.planning.plan import Plan
from xebnb.runs.backends import default_budget, free_bytes, make_backend, profile_of
from xebnb.support.errors import InputError


@pytest.fixture
def stand_in(monkeypatch):
    made = StandIn()
    monkeypatch.setitem(sys.modules, "cupy", made.cupy)
    device._try_out.cache_clear()
    yield made
    device._try_out.cache_clear()


@pytest.fixture(params=["stand-in", "real"])
def any_gpu(request):
    """The stand-in, or None for a real device."""
    if request.param == "stand-in":
        return request.getfixturevalue("stand_in")
    cupy = pytest.importorskip("cupy")
    if not cupy.cuda.is_available():
        pytest.skip("there is no CUDA device")


@pytest.fixture
def ways(monkeypatch):
    """Counts the launches of `multiply` by stage, by how their rows are taken, and by the shape of a thread's sums."""
    counts, launch = Counter(), steps._launch_multiply

    def counted(arena, program, call, splits=1):
        rows = program.tile.shared if program.tile.bits[tiles.ROWS] else "one", call.members >= 0
        counts.update([call.stage.name, rows, program.tile.held_bits()[:2]])
        launch(arena, program, call, splits)

    monkeypatch.setattr(steps, "_launch_multiply", counted)
    return counts


def use_blas_always(monkeypatch):
    for name in ("_LEAST_SUMMED", "_LEAST_WIDTH", "_LEAST_RESULTS"):
        monkeypatch.setattr(launches, name, 1)


def backend_on(any_gpu, traits):
    return Watched(GpuBackend(traits), any_gpu) if any_gpu else GpuBackend(traits)


def random_traits(rng):
    sizes = {"tile_elements": 2 ** int(rng.integers(7, 16)), "block_elements": 2 ** int(rng.integers(5, 18))}
    return replace(gpu_traits(int(rng.choice([8, 16]))), **sizes)


def check(any_gpu, traits, network, plan, keys, expected):
    job, backend = Job(plan, keys, traits, plan.memory_bytes), backend_on(any_gpu, traits)
    results = job.run(network, backend)
    assert results.shape == expected.shape
    scale = np.abs(expected).max(initial=0) * (2e-4 if traits.element_bytes == 8 else 1e-12)
    assert np.abs(results - expected).max(initial=0) <= scale
    assert job.usage.peak_bytes <= job.schedule.emulate().peak_bytes <= plan.memory_bytes
    if any_gpu:
        assert backend.high_water_bytes == job.usage.peak_bytes
        assert not any_gpu.allocations and not any_gpu.math_modes
    return job


def is_short(plan, keys, traits):
    """Whether the stand-in gets through a job within a second or so."""
    schedule = Job(plan, keys, traits, plan.memory_bytes).schedule
    results = [chain.result for chain in schedule.chains]
    calls = sum(schedule.turns[s.level] * s.mean_rows / schedule.block_rows.get(s, s.mean_rows) for s in results)
    return calls < 300 and plan.cost < 2e6


def check_seeds(any_gpu, seeds, make_job, reference):
    """Check jobs with random slices and traits, and return how many. The stand-in is spared the longest."""
    checked = 0
    for seed in seeds:
        rng = np.random.default_rng(seed)
        network, tree, keys = make_job(seed)
        plan, traits = random_plan(rng, network.diagram, tree, len(keys)), random_traits(rng)
        if not any_gpu or is_short(plan, keys, traits):
            check(any_gpu, traits, network, plan, keys, reference(network, tree, keys))
            checked += 1
    return checked


def large_job(seed):
    if seed % 2:
        return spine_job(np.random.default_rng(seed))
    return random_job(seed, tensors=4, legs=18, dimension=2, max_size=4096)


def product_job(rng, inputs, output, sizes, values, k):
    """A network that is contracted from left to right, its plan and random keys."""
    diagram = Diagram.from_labels(inputs, output, sizes, values)
    shapes = [(n, *diagram.shape(legs)) for n, legs in zip(values, diagram.inputs, strict=True)]
    network = Network(diagram, tuple(rng.normal(size=shape) + 1j * rng.normal(size=shape) for shape in shapes))
    tree = Tree(((0, 1), *((len(inputs) + i, i + 2) for i in range(len(inputs) - 2))))
    keys = Keys.from_table(rng.integers(0, values, (k, len(values))), values)
    return network, Plan(diagram=diagram, tree=tree, k=k, memory_bytes=2**28), keys


def test_random_networks_agree_with_einsum(any_gpu):
    assert check_seeds(any_gpu, range(200), random_job, lambda network, _, keys: einsum_reference(network, keys)) > 180


def test_spines_and_large_tensors_agree_with_eval_all(any_gpu, ways):
    assert check_seeds(any_gpu, range(int(os.environ.get("XEBNB_TEST_JOBS", 60))), large_job, eval_all) > 30
    assert {(LEFT, True), (RIGHT, True), (LEFT, False), (RIGHT, False), (None, False), ("one", False)} <= set(ways)


def test_cublas_agrees_on_any_step(any_gpu, ways, monkeypatch):
    use_blas_always(monkeypatch)
    assert check_seeds(any_gpu, range(40), random_job, eval_all) > 30
    assert ways["FROM_BLAS"] > 100


SHAPES = [  # batch, m, n, k, the values of the two operands, keys
    (1, 128, 64, 96, 1, 1, 1),
    (1, 67, 131, 37, 2, 1, 2),
    (3, 1500, 1, 3, 1, 2, 2),
    (1, 1, 1100, 4, 2, 1, 2),
    (1, 1024, 2, 2, 2, 2, 4),
    (1, 2, 512, 4, 2, 2, 4),
    (1, 512, 1, 2, 1, 1, 1),
    (1, 1, 512, 2, 1, 1, 1),
    (1, 256, 4, 4, 1, 1, 1),
    (1, 512, 1, 2, 2, 1, 8),
    (1, 1, 512, 2, 1, 2, 8),
    (1, 2, 512, 2, 1, 2, 8),
    (777, 1, 1, 1, 2, 2, 3),
    (1, 1, 1, 40001, 2, 2, 3),
    (1, 8, 8, 8192, 1, 2, 2),
    (1, 1, 32, 64, 300, 3, 500),
    (1, 64, 1, 32, 5, 60, 500),
    (2, 2, 2, 2, 500, 500, 1500),
]


@pytest.mark.parametrize("element_bytes", [8, 16])
def test_products_of_every_shape(any_gpu, ways, element_bytes):
    rng = np.random.default_rng(0)
    for *sizes, left, right, k in SHAPES:
        sizes = dict(zip("bmnk", sizes, strict=True))
        network, plan, keys = product_job(rng, ["mkb", "kbn"], "nbm", sizes, [left, right], k)
        check(any_gpu, gpu_traits(element_bytes), network, plan, keys, eval_all(network, plan.tree, keys))
    held = {(i, j) for i in range(3) for j in range(3) if i + j <= (4 if element_bytes == 8 else 3)}
    assert held <= set(ways) and {"WHOLE_ROWS", "PIECES", "SPLITS", "FROM_SPLITS"} <= set(ways)


def test_a_large_step_goes_to_cublas_in_pieces(any_gpu, ways):
    sizes, traits = {"m": 1024, "n": 192, "k": 128}, replace(gpu_traits(8), tile_elements=2**17 + 2**16 + 2**10)
    network, plan, keys = product_job(np.random.default_rng(0), ["mk", "kn"], "nm", sizes, [2, 2], 40)
    check(any_gpu, traits, network, plan, keys, eval_all(network, plan.tree, keys))
    assert ways["FROM_BLAS"] == 2 and not ways["PIECES"]


def test_parts_add_up_in_any_order(any_gpu):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        network, tree, keys = random_job(seed, tensors=6, legs=9, k=20, dimension=2)
        plan, backend = random_plan(rng, network.diagram, tree, len(keys)), backend_on(any_gpu, gpu_traits(16))
        words, places = sort_keys(keys, tree)
        schedule = Schedule(plan.diagram, tree, plan.sliced, plan.kept, k=len(words), traits=backend.traits)
        executor = Executor(network, schedule, make_tables(words, tree, keys.bits), backend)
        total = sum(executor.run(range(index, index + 1)) for index in rng.permutation(plan.slices).tolist())
        executor.workspace.close()
        expected = eval_all(network, tree, keys)
        np.testing.assert_allclose(total[places], expected, atol=1e-12 * np.abs(expected).max())


def test_a_tight_budget_splits_the_keys_and_changes_no_result(any_gpu):
    sizes = dict.fromkeys("abc", 16)
    network, plan, keys = product_job(np.random.default_rng(0), ["ab", "bc", "ca"], "", sizes, [40] * 3, 100)
    expected = eval_all(network, plan.tree, keys)
    assert check(any_gpu, gpu_traits(8), network, replace(plan, memory_bytes=60_000), keys, expected).key_ranges > 4


@pytest.mark.parametrize("blas", [False, True])
def test_rows_of_very_different_sizes_keep_their_precision(any_gpu, blas, monkeypatch):
    if blas:
        use_blas_always(monkeypatch)
    inputs, sizes = [(i, i + 1) for i in range(40)], dict.fromkeys(range(41), 8)
    network, plan, _ = product_job(np.random.default_rng(0), inputs, (0, 40), sizes, [2] * 40, 41)
    network = Network(plan.diagram, tuple(each * np.array([1e-7, 1e5])[:, None, None] for each in network.tensors))
    keys = Keys.from_table(np.tri(41, 40, -1, dtype=int), plan.diagram.values)
    results = Job(plan, keys, gpu_traits(8), 2**26).run(network, backend_on(any_gpu, gpu_traits(8)))
    expected = eval_all(network, plan.tree, keys)
    sizes = np.abs(expected).max(axis=(1, 2))
    assert sizes.min() < 1e-200 and sizes.max() > 1e200
    assert (np.abs(results - expected).max(axis=(1, 2)) < 1e-4 * sizes).all()


@pytest.mark.parametrize("blas", [False, True])
def test_two_products_that_come_out_tiny_do_not_underflow_together(any_gpu, blas, monkeypatch):
    if blas:
        use_blas_always(monkeypatch)
    diagram = Diagram.from_labels(["ab", "bc", "cd", "de"], "ae", dict.fromkeys("abcde", 2))
    network = Network(diagram, (np.diag([1, 1e-30])[None], np.diag([1e-30, 1])[None]) * 2)
    plan = Plan(diagram=diagram, tree=Tree(((0, 1), (2, 3), (4, 5))), k=1, memory_bytes=2**20)
    check(any_gpu, gpu_traits(8), network, plan, Keys.from_table([[0] * 4], [1] * 4), 1e-60 * np.eye(2)[None])


def test_offsets_have_64_bits(stand_in):
    """Each stride is over 4 GiB. The stand-in's memory is touched only where it is used."""
    far, rng = 2**29 + 2**10, np.random.default_rng(0)
    stand_in.memory_bytes = 2**34
    arena = device.Gpu(8, 16 * far + 2**12)
    left, right = (rng.normal(size=(2, 2, 2)) @ [1, 1j] for _ in range(2))
    for index in range(2):
        arena.upload(8 * far * (1 + index), left[index].astype("c8"))
        arena.upload(64 + 16 * far * index, right[:, index].astype("c8"))
    arena.clear(16 * far + 512, 16)
    program = tile_program(
        choose_tile(into_sides([Axis(2, (far, 0, 2 * far)), Axis(2, (0, 1, 1)), Axis(2, (1, 2 * far, 0))]), 8, 1)
    )
    scales = (Rows(16 * far + 512, 0),) * 2 + (Rows(16 * far + 520, 0),)
    data = Rows(8 * far - 1000 * 2**33, 2**33), Rows(64, 0), Rows(128, 0)
    call = Launch(data, scales, 1000, 1001, groups=1, stage=Stage.WHOLE_ROWS)
    arena.launch("multiply", (1,), program.record, call.record(), shared_bytes=program.shared_bytes)
    np.testing.assert_allclose([arena.download(128 + 16 * far * m, (2,), "c8") for m in range(2)], left @ right.T, 1e-5)


def test_any_tile_is_within_the_limits_of_a_thread_block():
    rng = np.random.default_rng(0)
    for _ in range(300):
        lengths = rng.choice([2, 3, 1001], rng.integers(1, 45), p=[0.9, 0.09, 0.01]).tolist()
        kinds = rng.choice(4, len(lengths), p=rng.dirichlet([0.5] * 4))
        strides = np.zeros((len(lengths), 3), object)
        for stack, lacks in enumerate((tiles.N, tiles.M, tiles.K)):
            stride = 1
            for axis in rng.permutation(np.flatnonzero(kinds != lacks)):
                strides[axis, stack], stride = stride, stride * lengths[axis]
        if strides.max() < 2**40:
            sides = into_sides(map(Axis, lengths, map(tuple, strides)))
            shared = [None, LEFT, RIGHT][rng.integers(3)]
            program = tile_program(choose_tile(sides, int(rng.choice([8, 16])), 2 ** int(rng.integers(22)), shared))
            assert program.record["limits"] + 8 <= program.shared_bytes <= 48 * 1024
            assert 1 <= program.record["workers"] <= 256


def test_the_kernel_uses_whole_sectors_and_spreads_over_the_banks(stand_in):
    """Gates on a state of 14 qubits, where every step transposes."""
    rng, wires, inputs = np.random.default_rng(0), list(range(14)), [list(range(14))]
    for count in (1, 2, 3, 4, 2, 5, 1, 3):
        met, new = rng.permutation(wires)[:count].tolist(), [max(wires) + 1 + i for i in range(count)]
        inputs.append(met + new)
        wires = [wire for wire in wires if wire not in met] + new
    network, plan, keys = product_job(rng, inputs, wires, dict.fromkeys(range(35), 2), [1] * 9, 1)
    stand_in.traffic = np.zeros(4, np.int64), 8
    check(stand_in, gpu_traits(8), network, plan, keys, eval_all(network, plan.tree, keys))
    used_bytes, sectors, least_cycles, cycles = stand_in.traffic[0].tolist()
    assert used_bytes > 8 * 2 * 8 * 2**14
    assert used_bytes / (32 * sectors) > 0.95 and cycles / least_cycles < 1.3


def test_amplitudes_of_a_circuit(any_gpu, tmp_path):
    circuit, shots = xebnb.random_circuit(3, 4, 8), xebnb.Samples.random(12, 300)
    expected = state_vector(circuit)[shots.words[:, 0] >> 52]
    for precision, error in (("single", 1e-5), ("double", 1e-13)):
        options = {"precision": precision, "seconds": 0.05, "checkpoint": tmp_path / precision}
        amplitudes = xebnb.amplitudes(circuit, shots, backend="gpu", **options)
        assert np.linalg.norm(amplitudes - expected) < error * np.linalg.norm(expected)


def functions_of_the_chapter():
    """The file and the name of each function and method that chapter 4's own pages export."""
    package = Path(gpu.__file__).parent
    for page in (Path(__file__).parent.parent / "nbs" / "4_gpu").glob("*.ipynb"):
        for module in re.findall(r"default_exp gpu\.(\w+)", page.read_text(encoding="utf-8")):
            path = package / f"{module}.py"
            nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            yield from ((str(path), node.name) for node in nodes if isinstance(node, ast.FunctionDef))


def test_the_backend_calls_every_function_that_the_chapters_own_pages_export(stand_in, monkeypatch):
    monkeypatch.setattr("xebnb.runs.backends.gpu_traits", partial(gpu_traits, least_work=0))  # as for a long job
    circuit = xebnb.random_circuit(2, 3, 4)
    shots = xebnb.Samples.random(6, 30)
    diagram = circuit_network(circuit, fusion="gates").network.diagram
    plan = Plan(diagram=diagram, tree=Tree.in_order(len(diagram.inputs)), k=30, fusion="gates", memory_bytes=2**26)
    called = set()
    sys.setprofile(lambda frame, event, value: called.add((frame.f_code.co_filename, frame.f_code.co_name)))
    try:
        amplitudes = xebnb.amplitudes(circuit, shots, plan=plan, backend="gpu")
    finally:
        sys.setprofile(None)
    np.testing.assert_allclose(amplitudes, state_vector(circuit)[shots.words[:, 0] >> 58], atol=1e-6)
    defined = set(functions_of_the_chapter())
    assert {Path(path).stem for path, _ in defined} == {"fused", "backend"}
    assert defined - called == set() and stand_in.launches["generated"]


def test_the_stand_in_notices_a_wait_inside_a_part(stand_in, monkeypatch):
    monkeypatch.setattr(gpu._GpuWorkspace, "select", lambda self, leaf, setting: self.gpu.upload(0, np.zeros(1)))
    with pytest.raises(DeviceFault, match="inside a part"):
        check_seeds(stand_in, range(3), random_job, eval_all)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"status": 35}, "no NVIDIA driver.*cuda12 or cuda13"),
        ({"status": 100}, "no CUDA device.*CUDA_VISIBLE_DEVICES"),
        ({"devices": 0}, "no CUDA device"),
        ({"status": 803}, "CUDA does not start.*803"),
        ({"memory_bytes": 2**28}, "only 256 MiB free"),
        ({"forces_tf32": True}, "reduced precision"),
    ],
)
def test_an_unusable_gpu_is_refused_before_planning(stand_in, monkeypatch, change, message):
    vars(stand_in).update(change)
    monkeypatch.setattr("xebnb.api.planner.Planner.run", None)
    for memory in (None, "1GiB"):
        with pytest.raises(InputError, match=message):
            xebnb.amplitudes(xebnb.random_circuit(2, 2, 2), ["0000"], backend="gpu", memory=memory)


def test_a_missing_library_is_refused_with_what_to_install(stand_in, monkeypatch):
    del stand_in.cupy.cuda.cublas
    with pytest.raises(InputError, match=r"cuBLAS does not work.*extra cuda12"):
        free_bytes("gpu")
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(InputError, match=r"CuPy is not installed.*extra cuda12, or cuda13"):
        free_bytes("gpu")


def test_a_plan_for_gpus_needs_none(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    plan = xebnb.plan(xebnb.random_circuit(3, 3, 6), 100, backend="gpu", memory="1GiB", steps=2000)
    assert "estimate" in plan.device and make_backend("gpu", 8, 64).traits == gpu_traits(8)


@pytest.mark.parametrize("backend", ["cpu", "numpy", "gpu"])
@pytest.mark.parametrize("memory", ["64MiB", "40KiB"])
def test_a_run_expects_the_time_that_its_plan_predicts(stand_in, monkeypatch, backend, memory):
    expected, bar = [], engine.progress_bar
    monkeypatch.setattr(engine, "progress_bar", lambda *a, **k: expected.append(k["expected_seconds"]) or bar(*a, **k))
    circuit, shots = xebnb.random_circuit(3, 4, 8), xebnb.Samples.random(12, 300)
    plan = xebnb.plan(circuit, len(shots), backend=backend, memory=memory, steps=5000)
    result = xebnb.verify(circuit, shots, backend=backend, plan=plan, unbiased=False)
    assert expected == [pytest.approx(plan.predicted_seconds)]
    traits = Settings.of(backend=backend).backend.traits
    in_chains = sum(chain.predicted_seconds for chain in result.profile.chains)
    first_touch = (
        (1 + (plan.key_ranges - 1) * _USED_PAGES)
        * plan.peak_bytes
        / profile_of(backend).first_touch_bytes_per_second
        / 2
    )
    set_up = plan.key_ranges * _SET_UP_SECONDS * len(fit(plan, plan.k, traits, plan.memory_bytes)[0].stacks)
    assert in_chains + first_touch + set_up == pytest.approx(plan.predicted_seconds)
    exact = xebnb.plan(circuit, shots, backend=backend, memory=memory, steps=5000)
    result = xebnb.verify(circuit, shots, backend=backend, plan=exact, unbiased=False)
    assert result.plan.predicted_seconds == pytest.approx(exact.predicted_seconds)


def test_the_budget_follows_the_free_memory(stand_in):
    stand_in.memory_bytes = 15_700 * 2**20
    assert free_bytes("gpu") == (15_700 - 512) * 2**20 and default_budget("gpu") == 14.5 * 2**30
    with pytest.raises(MemoryError, match=r"will not give 16 GiB, with 15\.3 GiB free"):
        device.Gpu(8, 2**34)


@pytest.mark.parametrize(
    ("known", "processors", "capability", "clocks_khz", "bus_bits"),
    [
        ("V100", 80, (7, 0), (1_530_000, 877_000), 4096),
        ("A100", 108, (8, 0), (1_410_000, 1_593_000), 5120),
        ("H100", 132, (9, 0), (1_980_000, 2_619_000), 5120),
    ],
)
def test_the_rates_read_from_a_card_are_those_of_its_data_sheet(
    stand_in, known, processors, capability, clocks_khz, bus_bits
):
    stand_in.properties |= {"multiProcessorCount": processors, "major": capability[0], "minor": capability[1]}
    stand_in.attributes |= {13: clocks_khz[0], 36: clocks_khz[1], 37: bus_bits, 87: 64}
    profile = profile_of("gpu")
    assert profile.multiply_adds_per_second == pytest.approx(GPUS[known].multiply_adds_per_second, rel=0.01)
    assert profile.bytes_per_second == pytest.approx(GPUS[known].bytes_per_second, rel=0.01)
    assert (profile.name, profile.double_slowdown, profile.measured) == ("Stand-in", 64, False)


@pytest.fixture
def short_selftest(monkeypatch):
    monkeypatch.setattr(selftest, "CHECKED_SIZES", selftest.Sizes(selftest.CircuitJob(3, 3, 6, 100), 64, 166))
    monkeypatch.setattr(selftest, "_TIMED_SIZES", selftest.Sizes(selftest.CircuitJob(3, 4, 6, 200), 64, 5000))


def test_the_selftest_passes(any_gpu, short_selftest, capsys):
    assert selftest.run(backend="gpu") == 0
    printed = capsys.readouterr().out
    assert "FAILED" not in printed and printed.count("times the CPU") == 2 and "All checks passed" in printed


def test_the_selftest_fails_on_a_device_that_loses_digits(stand_in, short_selftest, monkeypatch, capsys):
    take = gpu._GpuWorkspace.take_total
    monkeypatch.setattr(gpu._GpuWorkspace, "take_total", lambda self: take(self) * (1 + 2**-11))
    assert selftest.run(backend="gpu") == 1
    printed = capsys.readouterr().out
    assert " ok" not in printed and "FAILED" in printed


SMALL_JOB = xebnb.random_circuit(3, 3, 8), xebnb.Samples.random(9, 50)


@pytest.mark.parametrize("stage", ["compile", "upload", "launch"])
def test_an_interrupt_gives_the_memory_back(stand_in, stage, monkeypatch):
    xebnb.amplitudes(*SMALL_JOB, backend="gpu", seconds=0)
    opened = []

    def interrupted(self, *arguments, **options):
        opened.append(self)
        raise KeyboardInterrupt

    monkeypatch.setattr(device.Gpu, stage, interrupted)
    with pytest.raises(KeyboardInterrupt):
        xebnb.amplitudes(*SMALL_JOB, backend="gpu", seconds=0)
    assert opened and all(each._memory is None for each in opened)


def test_an_error_of_cuda_during_a_run_is_one_message(stand_in, monkeypatch):
    xebnb.amplitudes(*SMALL_JOB, backend="gpu", seconds=0)
    runtime = stand_in.cupy.cuda.runtime

    def fault(*arguments):
        raise runtime.CUDARuntimeError(700)

    monkeypatch.setattr(runtime, "memsetAsync", fault)
    with pytest.raises(InputError, match=r"the GPU has failed.*700.*selftest"):
        xebnb.amplitudes(*SMALL_JOB, backend="gpu", seconds=0)


def test_a_plan_keeps_the_default_budget_that_it_was_made_for(stand_in):
    plan = xebnb.plan(*SMALL_JOB, backend="gpu", steps=1000)
    assert Settings.of(backend="gpu", plan=plan).memory_bytes == plan.memory_bytes


def test_a_long_row_is_rescaled_by_many_thread_blocks(any_gpu, monkeypatch):
    monkeypatch.setattr("xebnb.gpu.memory._RESCALED_ELEMENTS", 2**10)
    grids, launch = [], device.Gpu.launch

    def watched(self, kernel, grid, *arguments, **options):
        grids.extend([grid] * (kernel == "rescale"))
        launch(self, kernel, grid, *arguments, **options)

    monkeypatch.setattr(device.Gpu, "launch", watched)
    monkeypatch.setattr(gpu, "_limits_of", lambda launchers: {chain.result: 1 for chain in launchers})
    matrices = np.random.default_rng(0).uniform(0.5, 1, (6, 128, 128))
    found = xebnb.contract("ab,bc,cd,de,ef,fg->ag", *matrices, backend="gpu", precision="single")
    np.testing.assert_allclose(found, np.linalg.multi_dot(matrices), rtol=1e-5)
    assert any(len(grid) == 2 for grid in grids)
