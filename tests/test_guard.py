"""The guard and the sharing of a card, on the stand-in for a GPU."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from distributed import Client, LocalCluster
from long_jobs import ring_task
from random_jobs import random_job
from stand_in import StandIn
from test_cluster import QUIET
from test_executor import random_plan
from test_gpu import product_job, stand_in  # noqa: F401

import xebnb
from xebnb import InputError
from xebnb.api.engine import run_task
from xebnb.api.settings import Settings
from xebnb.circuits.gates import Circuit, gate
from xebnb.contraction.jobs import Job
from xebnb.gpu import backend as gpu
from xebnb.gpu.backend import GpuBackend, _GpuWorkspace, gpu_traits
from xebnb.networks.diagram import Diagram
from xebnb.networks.fusion import circuit_network
from xebnb.networks.keys import Keys
from xebnb.networks.tree import Tree
from xebnb.planning.cost import count_rows
from xebnb.planning.devices import GPUS
from xebnb.runs import guard
from xebnb.runs.backends import make_backend
from xebnb.runs.cluster import open_cluster
from xebnb.runs.workers import Request

on_stand_in = pytest.mark.usefixtures("stand_in")
H100, GPU = GPUS["H100"], make_backend("gpu", 8, 1)
CIRCUIT, SHOTS = xebnb.random_circuit(3, 4, 8), xebnb.Samples.random(12, 100)


@pytest.fixture
def errors(monkeypatch):
    """The error of each trial."""
    found, error = [], guard.trial_error
    monkeypatch.setattr(guard, "trial_error", lambda *given: found.append(error(*given)) or found[-1])
    return found


@pytest.fixture(scope="module")
def sliced():
    plan = xebnb.plan(CIRCUIT, len(SHOTS), device="H100", memory="64MiB", steps=5000)
    return replace(plan, sliced=(3, 11, 20), kept=())


def random_keys(plan, k):
    values = plan.diagram.values
    return Keys.from_table(np.random.default_rng(0).integers(0, values, (k, len(values)), np.int8), values)


@pytest.mark.parametrize("element_bytes", [8, 16])
@pytest.mark.parametrize("core_settings", [1, 6, 2**12])
def test_a_right_backend_passes_on_any_network(monkeypatch, errors, element_bytes, core_settings):
    monkeypatch.setattr(guard, "_CORE_SETTINGS", core_settings)
    backend = make_backend("numpy", element_bytes, 1)
    for seed in range(60):
        network, tree, keys = random_job(seed)
        plan = random_plan(np.random.default_rng(seed), network.diagram, tree, len(keys))
        if len(keys):
            guard.guard(Job(plan, keys, backend.traits, plan.memory_bytes), backend, H100, 1)
    assert 50 < len(errors) <= 60 and np.median(errors) < (1e-6 if element_bytes == 8 else 1e-14)


def test_thousands_of_tensors_stay_in_range(errors):
    diagram = Diagram.from_labels([(i, i + 1) for i in range(1500)], (), dict.fromkeys(range(1501), 2), [2] * 1500)
    plan, backend = (
        xebnb.Plan(diagram=diagram, tree=Tree.in_order(1500), k=2, memory_bytes=2**26),
        make_backend("numpy", 8, 1),
    )
    assert 0 < guard.guard(Job(plan, random_keys(plan, 2), backend.traits, 2**26), backend, H100, 1) < 2e-5


@on_stand_in
def test_a_run_is_guarded_once_and_only_on_a_gpu(sliced, errors, tmp_path):
    expected = xebnb.amplitudes(CIRCUIT, SHOTS, plan=sliced, backend="numpy")
    assert not errors
    for _ in range(2):  # the second finds nothing left to do
        values = xebnb.amplitudes(CIRCUIT, SHOTS, plan=sliced, backend="gpu", checkpoint=tmp_path)
        assert len(errors) == 1 and errors[0] < 1e-5 and np.allclose(values, expected, atol=1e-6)


@on_stand_in
def test_slices_that_are_zero_raise_no_alarm(errors):
    ghz = Circuit(12, (gate("h", 0), *(gate("cx", qubit, qubit + 1) for qubit in range(11))))
    diagram = circuit_network(ghz, fusion="gates").network.diagram
    tree, memory = Tree.in_order(len(diagram.inputs)), 2**26
    plan = xebnb.Plan(diagram=diagram, tree=tree, k=2, sliced=(0, 1), fusion="gates", memory_bytes=memory)
    for shots, expected in ((["0" * 12, "1" * 12], 0.5**0.5), (["01" * 6, "10" * 6], 0), (["0" * 12] * 50, 0.5**0.5)):
        assert np.allclose(xebnb.amplitudes(ghz, shots, plan=plan, backend="gpu"), expected)
    assert len(errors) == 3 and all(0 < error < 1e-5 for error in errors)


def swapped_in_a_row(store):
    return lambda self, leaf, rows, exponents: store(self, leaf, rows[..., ::-1] if leaf.node == 5 else rows, exponents)


FAULTS = {
    "another slice": ("select", lambda select: lambda self, leaf, setting: select(self, leaf, 0)),
    "another row": ("store_tables", lambda store: lambda self, node, a, b: store(self, node, a, b[::-1].copy())),
    "another element": ("store_leaf", swapped_in_a_row),
    "another exponent": ("store_leaf", lambda store: lambda self, leaf, rows, e: store(self, leaf, rows, e[:, ::-1])),
    "lost digits": ("take_total", lambda take: lambda self: take(self) * (1 + 2**-11)),
    "no numbers": ("take_total", lambda take: lambda self: take(self) * np.nan),
}


def spoil(fault, change=setattr):
    method, wrong = FAULTS[fault]
    change(_GpuWorkspace, method, wrong(getattr(_GpuWorkspace, method)))


@pytest.mark.parametrize("fault", FAULTS)
def test_a_wrong_backend_is_stopped_before_the_job(stand_in, sliced, errors, monkeypatch, fault):  # noqa: F811
    spoil(fault, monkeypatch.setattr)
    monkeypatch.setattr(Job, "run", None)
    with pytest.raises(InputError, match=r"the GPU computes this job wrongly.*xebnb selftest --backend gpu"):
        xebnb.amplitudes(CIRCUIT, SHOTS, plan=sliced, backend="gpu")
    assert len(errors) == 1 + (fault == "lost digits") and not stand_in.allocations


@on_stand_in
def test_the_jobs_own_generated_kernels_are_tried(monkeypatch):
    inputs, sizes = ["abcdefghij", "ajAJ", "cfCF", "bdeghi"], dict.fromkeys("abcdefghijAJCF", 2)
    _, plan, keys = product_job(np.random.default_rng(0), inputs, "AJCF", sizes, [3, 2, 2, 2], 20)
    backend, sources, write = GpuBackend(gpu_traits(8, least_work=0)), [], gpu.fused_kernel
    job = Job(plan, keys, backend.traits, plan.memory_bytes)
    monkeypatch.setattr(gpu, "fused_kernel", lambda *given: sources.append(write(*given)) or sources[-1])
    assert guard.guard(job, backend, H100, 1) < 1e-5
    tried = set(sources)
    backend.open(job.schedule, job.schedule.emulate()).close()
    assert tried and tried == set(sources)
    monkeypatch.setattr(gpu, "fused_kernel", lambda *given: write(*given)._replace(group_rows=2**20))
    with pytest.raises(InputError, match="computes this job wrongly"):
        guard.guard(job, backend, H100, 1)


def share_of_trial(plan, keys):
    """The trial's estimated share of a job, on a device so slow that the job takes a minute or more."""
    job = Job(plan, keys, GPU.traits, plan.memory_bytes)

    def seconds(profile):
        rows = count_rows(plan.diagram, plan.tree, job.schedule.k)
        return job.key_ranges * sum(GPU.chain_seconds(job.schedule, rows, profile, 1).values())

    slow, by = H100, 1
    while seconds(slow) < 60:
        by *= 1.5
        rates = {name: getattr(H100, name) / by for name in ("multiply_adds_per_second", "bytes_per_second")}
        slow = replace(H100, **rates)
    trial = guard.choose_trial(job, GPU, slow, seconds(slow))
    assert trial.schedule.emulate().peak_bytes <= plan.memory_bytes
    return trial.seconds / seconds(slow), trial.schedule is job.schedule


@pytest.mark.parametrize(
    ("shape", "k", "own_kernels"), [((5, 8, 14), 500_000, True), ((6, 9, 12), 500_000, True), ((5, 6, 12), 3, False)]
)
def test_the_trial_takes_less_than_two_percent(shape, k, own_kernels):
    plan = xebnb.plan(xebnb.random_circuit(*shape), k, device="H100", memory="16GiB", steps=1_000_000)
    share, own = share_of_trial(plan, random_keys(plan, k))
    assert share < 0.02 and own == own_kernels


def test_the_trial_of_one_product_is_a_smaller_product():
    _, plan, keys = product_job(np.random.default_rng(0), ["ab", "bc"], "ac", dict.fromkeys("abc", 500), [1, 1], 1)
    share, own = share_of_trial(plan, keys)
    assert share < 0.02 and not own


def plug_in(uuid, memory_bytes=2**33):
    device = StandIn()
    device.properties["uuid"], device.memory_bytes = uuid, memory_bytes
    sys.modules["cupy"] = device.cupy


def test_workers_share_the_memory_of_a_card_and_each_is_guarded():
    with LocalCluster(n_workers=2, **QUIET) as local, Client(local, set_as_default=False) as client:

        def offer():
            with open_cluster(Request("gpu", 8, None), client=client) as cluster:
                return cluster.offer

        for uuid, worker in zip((b"one", b"two"), client.nthreads(), strict=True):
            client.run(plug_in, uuid, workers=[worker])
        alone = offer()
        client.run(plug_in, b"one")
        shared = offer()
        assert alone.most_bytes == 7.5 * 2**30 and shared.most_bytes == 3.5 * 2**30
        assert (shared.default_bytes, shared.free_bytes) == (alone.default_bytes // 2, alone.free_bytes // 2)

        task, expected = ring_task()
        run = run_task(task, Settings.of(client=client, backend="gpu", memory="6GiB"))
        assert run.settings.memory_bytes == shared.most_bytes and np.allclose(run.values, expected, atol=1e-3)

        client.run(spoil, "another row")
        with pytest.raises(InputError, match=r"the worker tcp://127.0.0.1.* computes this job wrongly"):
            run_task(task, Settings.of(client=client, backend="gpu"))

        client.run(plug_in, b"one", 2**30)
        with pytest.raises(InputError, match="too little free memory for 2 workers"):
            offer()
