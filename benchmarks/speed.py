"""Whole jobs, beside qsim, quimb and BLAS. Bitstrings are uniformly random unless a row says otherwise."""

import json
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import DATA, HERE, Row, cgemm, circuit_path, integers, process, rms_error, timed
from peers import quimb_amplitudes

import xebnb
from xebnb.circuits.gates import gate
from xebnb.formats.shots.text import write_shots

MEMORY = "8GiB"
FUSED_GATE_SIZES = (2, 3, 4)


def thirty_qubits() -> Iterator[Row]:
    """Whole processes, planning included, with no options. qsim tries each setting on the first job."""
    measured, circuit, sizes = DATA / "sycamore/amplitudes_n30_m14_s0_e0_pEFGH.txt", circuit_path(30), FUSED_GATE_SIZES
    with tempfile.TemporaryDirectory() as folder:
        write_shots(xebnb.Samples.random(30, 500_000), random := Path(folder) / "shots.txt")
        for name, shots in (("10,000 measured", measured), ("500,000 random", random)):
            ours = process("-m", "xebnb", "verify", circuit, shots, "--json")
            runs = {n: process(HERE / "peers.py", "qsim", circuit, shots, "--max-fused-gate-size", n) for n in sizes}
            best = min(runs, key=lambda n: runs[n].seconds)
            sizes, linear = (best,), json.loads(ours.output)["linear"]
            row = {"shots": name, "linear": linear["value"], "stderr": linear["stderr"]}
            row |= {"seconds": ours.seconds, "peak_mib": ours.peak_mib, "fused_gate_size": best}
            yield row | {"qsim_seconds": runs[best].seconds, "qsim_peak_mib": runs[best].peak_mib}


def cz_grid(rows: int, columns: int, seed: int = 0) -> xebnb.Circuit:
    """Twenty layers of CZ gates on a grid, spelled as fSim(0, π) so that qsim's format can hold them."""
    layers = xebnb.random_circuit(rows, columns, 20, pattern="EFGH", seed=seed).gates
    gates = (each if len(each.qubits) == 1 else gate("fs", *each.qubits, parameters=[0, np.pi]) for each in layers)
    return xebnb.Circuit(rows * columns, tuple(gates))


def _share_of_a_run(path: Path, samples: xebnb.Samples, most_seconds: float) -> Row:
    """A job by whole processes. Of a long one only the first of some equal parts is run, and its time is scaled up."""
    with tempfile.TemporaryDirectory() as folder:
        shots, saved, output = (Path(folder) / name for name in ("shots.txt", "plan.json", "output"))
        write_shots(samples, shots)
        planning = process("-m", "xebnb", "plan", path, shots, "--memory", MEMORY, "-o", saved).seconds
        plan, (before, kernel) = xebnb.Plan.load(saved), cgemm()
        parts = min(2 ** max(math.ceil(math.log2(plan.predicted_seconds / most_seconds)), 0), plan.slices)
        run = process("-m", "xebnb", "amplitudes", path, shots, "--plan", saved, "--part", f"1/{parts}", "-o", output)
    row = {"qubits": samples.n_qubits, "k": len(samples), "planning_seconds": planning, "cost": plan.cost}
    row |= {"parts": parts, "seconds": parts * run.seconds, "predicted_seconds": plan.predicted_seconds}
    return row | {"cgemm_gflops": max(before, cgemm()[0]), "cgemm_kernel": kernel}


def efficiency() -> Iterator[Row]:
    """The rate of a default plan beside BLAS's, and the cost of the cheapest plan that 15 s find."""
    for qubits, k in ((36, 10_000), (40, 10_000), (40, 500_000)):
        row = _share_of_a_run(circuit_path(qubits), xebnb.Samples.random(qubits, k), 70)
        cheapest = xebnb.plan(circuit_path(qubits), k, memory=MEMORY, objective="cost", seconds=15, seed=1)
        yield row | {"least_cost": cheapest.cost}


def _quimb_is_warm() -> None:
    for seconds in (None, 1):
        quimb_amplitudes(circuit_path(18), [0], seconds=seconds)


def few_amplitudes() -> Iterator[Row]:
    """Small jobs on 40 qubits, planning included. quimb gets the better of its preset and a search of 5 s."""
    _quimb_is_warm()
    for k in (1, 20):
        path, samples = circuit_path(40), xebnb.Samples.random(40, k)
        seconds, ours = timed(xebnb.amplitudes, path, samples, memory=MEMORY)
        # Its time for each amplitude is the same, so a slow plan need not be sat through twenty times.
        runs = [quimb_amplitudes(path, integers(samples)[:2], seconds=s, memory_bytes=8 << 30) for s in (None, 5)]
        theirs = min(run.planning_seconds + run.contraction_seconds * k / len(run.amplitudes) for run in runs)
        yield {
            "k": k,
            "seconds": seconds,
            "quimb_seconds": theirs,
            "rms_error": rms_error(ours[:2], runs[0].amplitudes, 40),
        }


def many_amplitudes() -> Iterator[Row]:
    """500,000 amplitudes of 36 qubits. quimb searches for a minute, and its time for 20 is scaled up."""
    _quimb_is_warm()
    path, samples = circuit_path(36), xebnb.Samples.random(36, 500_000)
    theirs = quimb_amplitudes(path, integers(samples)[:20], seconds=60, memory_bytes=8 << 30)
    row, ours = _share_of_a_run(path, samples, 70), xebnb.amplitudes(path, samples.bits()[:20], memory=MEMORY)
    row |= {"quimb_seconds_each": theirs.contraction_seconds / 20, "quimb_cost_each": theirs.multiply_adds}
    yield row | {"rms_error": rms_error(ours, theirs.amplitudes, 36)}


def threads() -> Iterator[Row]:
    """One plan and BLAS, on one thread and on two. Each is the better of two turns."""
    path, samples = circuit_path(28), xebnb.Samples.random(28, 10_000)
    plan = xebnb.plan(path, samples, memory=MEMORY, seconds=2)
    turns = [(n, timed(xebnb.amplitudes, path, samples, plan=plan, threads=n)[0], cgemm(n)[0]) for n in (1, 2, 1, 2)]
    for count in (1, 2):
        _, seconds, rates = zip(*(turn for turn in turns if turn[0] == count), strict=True)
        yield {"threads": count, "seconds": min(seconds), "cgemm_gflops": max(rates)}
