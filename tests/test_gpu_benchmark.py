"""benchmarks/gpu.py, on the stand-in, so that it cannot fail on a typo when it meets a GPU."""

import json
import math
import os
import subprocess
import sys
import time
from dataclasses import replace
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

import numpy as np
import pytest
from random_jobs import einsum_reference, random_job
from stand_in import StandIn
from test_executor import random_plan
from test_gpu import stand_in  # noqa: F401

from xebnb.api.prepared import Prepared
from xebnb.cli import selftest
from xebnb.contraction.jobs import Job
from xebnb.contraction.stacks import Traits
from xebnb.gpu.backend import gpu_traits
from xebnb.gpu.timing import chain_work
from xebnb.planning.devices import GPUS

SCRIPT = Path(__file__).parent.parent / "benchmarks" / "gpu.py"
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


@pytest.fixture(scope="module")
def benchmark():
    spec = spec_from_file_location("gpu_benchmark", SCRIPT)
    spec.loader.exec_module(module := module_from_spec(spec))
    return module


def test_the_quick_mode_reaches_every_kind_of_result(tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | {"OUT": str(tmp_path)}
    run = subprocess.run([sys.executable, SCRIPT, "--quick"], env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    content = json.loads((tmp_path / "gpu_quick.json").read_text())
    kinds = {row.get("kind") for row in content["rows"]}
    assert content["hardware"] == "Stand-in" and kinds >= {"check", "setup", "guard", "tuned", "cpu", "chain", "plain"}
    assert "rescaling, generated" in run.stdout and "times its roofline" in run.stdout


@pytest.mark.parametrize(("element_bytes", "error"), [(8, 2e-5), (16, 1e-12)])
def test_the_plain_executor_gives_what_einsum_gives(benchmark, element_bytes, error):
    plain = benchmark.plain_backend(np, Traits())
    for seed in range(100):
        rng = np.random.default_rng(seed)
        network, tree, keys = random_job(seed, k=int(rng.integers(1, 40)))
        plan = random_plan(rng, network.diagram, tree, len(keys))
        traits = Traits(element_bytes=element_bytes, tile_elements=16, block_elements=2 ** int(rng.integers(8)))
        results = Job(plan, keys, traits, plan.memory_bytes).run(network, plain._replace(traits=traits))
        expected = einsum_reference(network, keys)
        np.testing.assert_allclose(results, expected, atol=error * max(abs(expected).max(), 1), strict=True)


def test_the_circuits_have_their_qubits_and_sycamores_couplers(benchmark):
    circuits = {spec.qubits: benchmark.sycamore(spec) for spec in benchmark.JOBS}
    assert all(circuit.n_qubits == qubits for qubits, circuit in circuits.items())
    assert len({gate.qubits for gate in circuits[53].gates if len(gate.qubits) == 2}) == 86


@pytest.mark.usefixtures("stand_in")
def test_a_job_that_does_not_fit_its_time_is_extrapolated(benchmark):
    timing = benchmark.Timing(benchmark.Spec(14, 8, "EFGH", 3000, 1), 0.1)
    whole = timing.multiply_adds(timing.job.whole)
    assert whole == pytest.approx(timing.plan.cost, rel=0.2)
    for seconds in (500, 1e4):
        part, _, row = timing.largest(lambda part: (1000 * timing.multiply_adds(part) / whole, None), seconds)
        assert row["seconds"] == pytest.approx(1000) and row["measured_seconds"] < seconds
        assert ("extrapolated" in row) == (part != timing.job.whole) == (seconds < 1000)


@pytest.mark.usefixtures("stand_in")
@pytest.mark.parametrize("key_ranges", [1, 2])
def test_the_executors_agree_on_a_job_in_slices_and_ranges(benchmark, monkeypatch, key_ranges):
    search = Prepared.search
    cuts = {"sliced": (1, 3), "kept": (), "key_ranges": key_ranges}
    monkeypatch.setattr(Prepared, "search", lambda *given: replace(search(*given), **cuts))
    rows = list(benchmark.whole_job(benchmark.QUICK_JOBS[0], True, 100))
    assert rows[0]["slices"] == 4 and [row["passed"] for row in rows if "passed" in row] == [True] * 3


@pytest.mark.parametrize(
    ("mishap", "told"),
    [(lambda: 1 / 0, "ZeroDivisionError"), (lambda: os._exit(3), "status 3"), (lambda: time.sleep(60), "stopped")],
)
def test_a_section_that_fails_keeps_its_rows_and_loses_no_other(benchmark, monkeypatch, tmp_path, mishap, told):
    def failing(quick, seconds):
        yield {"error": math.nan, "passed": False}
        mishap()

    sections = [("first", "check", 1, failing), ("second", "check", 3, lambda quick, seconds: [{"done": True}])]
    monkeypatch.setattr(benchmark, "sections", lambda quick: sections)
    rows = benchmark.measure(True, tmp_path / "gpu.json", time.monotonic() + 4)
    assert rows == json.loads((tmp_path / "gpu.json").read_text())["rows"] and rows[0]["error"] == "NaN"
    assert told in list(benchmark.table(rows))[-1] and rows[-1]["done"]


def test_without_a_gpu_it_says_so_and_writes_nothing(benchmark, monkeypatch, tmp_path):
    (device := StandIn()).status = 100
    monkeypatch.setitem(sys.modules, "cupy", device.cupy)
    rows = benchmark.measure(False, tmp_path / "gpu.json", time.monotonic() + 400)
    assert "there is no CUDA device" in list(benchmark.table(rows))[-1] and not list(tmp_path.iterdir())


def test_the_checks_reach_both_kinds_of_generated_kernel():
    kernels = {}
    for name, case, _ in selftest._fusable_cases(selftest.CHECKED_SIZES):
        schedule = Job(case.plan, case.keys, gpu_traits(8, 0), 2**30).schedule
        kernels[name] = {work.kernel for work in chain_work(schedule, schedule.most_rows, GPUS["H100"]).values()}
    assert "dot" in kernels["long sums"] and "fused" in kernels["gates on a state"] & kernels["rescaling"]


@pytest.mark.parametrize("least_work", [0, math.inf])
@pytest.mark.parametrize("element_bytes", [8, 16])
@pytest.mark.parametrize("free_gib", [9, 15, 31, 78])
def test_the_check_of_large_offsets_reaches_them_and_fits(free_gib, element_bytes, least_work):
    row_bytes = selftest.longest_row(free_gib * 2**30)
    _, case, _ = selftest._large_case(row_bytes // element_bytes)
    schedule = Job(case.plan, case.keys, gpu_traits(element_bytes, least_work), 2 * row_bytes + 2**29).schedule
    assert 2**33 <= 2 * row_bytes < schedule.emulate().peak_bytes < free_gib * 2**30
    assert any(chain.fused and chain.result.size * element_bytes == row_bytes for chain in schedule.chains) == (
        not least_work
    )
