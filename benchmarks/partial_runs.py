"""Scoring a part of the shots: how many fit in a time, and how often the interval holds."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import DATA, Row, process

import xebnb
from xebnb.analysis.clusters import ones_by_qubit, widened, widening_of
from xebnb.analysis.patches import Patch
from xebnb.api.prepared import prepare
from xebnb.formats.shots.text import write_shots
from xebnb.states.evolution import indices_of

CIRCUITS = {
    "grid, 16 cycles": lambda seed: xebnb.random_circuit(4, 5, 16, seed=seed),
    "grid, 5 cycles": lambda seed: xebnb.random_circuit(4, 5, 5, pattern="EFGH", seed=seed),
    "chain, 8 layers": lambda seed: xebnb.design.random_on_graph([(q, q + 1) for q in range(19)], 8, seed=seed),
    "heavy-hex, 9 layers": lambda seed: xebnb.design.heavy_hex(20, 9, seed=seed),
    "ions, 4 layers": lambda seed: xebnb.design.random_pairs(20, 4, seed=seed),
}


def _holds(estimate, value: float) -> bool:
    low, high = estimate.interval()
    return bool(low <= value <= high)


def partial_coverage() -> Iterator[Row]:
    """For each kind of circuit, ten instances: half by maximum likelihood, and half by the unbiased linear XEB."""
    for name, make in CIRCUITS.items():
        for readout in ((0, 0), (0.02, 0.055)):
            rng = np.random.default_rng(len(name))
            held: dict[str, list[float]] = {"one_cluster": [], "not_widened": [], "by_stderr": [], "scored": []}
            for seed in range(100, 110):
                circuit = make(seed)
                bits = xebnb.sample(circuit, 200_000, fidelity=rng.uniform(0.1, 0.9), seed=seed, progress=False).bits()
                shots = xebnb.Samples.from_bits(bits ^ (rng.random(bits.shape) < np.array(readout)[bits]))
                unbiased = bool(seed % 2)
                whole = xebnb.verify(circuit, shots, unbiased=unbiased, progress=False)
                plan = xebnb.plan(circuit, len(shots), steps=200_000, seed=seed, progress=False)
                leaves = prepare(circuit).network(plan.fusion).bits
                qubits = list(dict.fromkeys(q for leaf in plan.tree.variables(plan.tree.root) for q in leaves[leaf]))
                ones = ones_by_qubit(shots)
                for shared in (2, 3, 4, 5, 6) * 3:
                    clusters = indices_of(shots.words, qubits[:shared])
                    own = clusters == rng.choice(clusters)
                    estimate = Patch(range(20), whole.x[own], None, whole.findings.moments).fidelity
                    factor = widening_of(whole.x[own], estimate, shots[own], ones, qubits)
                    held["not_widened"].append(_holds(estimate, whole.fidelity.value))
                    held["one_cluster"].append(_holds(widened(estimate, factor), whole.fidelity.value))
                for draw in range(10):
                    options = {"plan": plan, "seed": draw, "unbiased": unbiased, "progress": False}
                    some = xebnb.verify(circuit, shots, stderr=0.05, **options)
                    held["by_stderr"].append(_holds(some.fidelity, whole.fidelity.value))
                    held["scored"].append(some.shots / len(shots))
            yield {"circuit": name, "readout": readout} | {key: float(np.mean(each)) for key, each in held.items()}


LONGEST_RUN_SECONDS = 60


def within_a_sixteenth() -> Iterator[Row]:
    """What a sixteenth of a job's time scores: in a run if that is short, and in the cost model."""
    grid = [(q, q + 1) for q in range(36) if q % 6 < 5] + [(q, q + 6) for q in range(30)]
    circuits = {"CZ grid, 36 qubits, 22 layers": xebnb.design.random_on_graph(grid, 22, one_qubit="u3")}
    for qubits, cycles in ((36, 14), (40, 14), (44, 14), (53, 12), (53, 16), (53, 20)):
        pattern = "EFGH" if qubits < 53 else "ABCDCDAB"
        path = DATA / f"sycamore/circuit_n{qubits}_m{cycles}_s0_e0_p{pattern}.qsim"
        circuits[f"Google, {qubits} qubits, {cycles} cycles"] = xebnb.read_circuit(path)
    for name, circuit in circuits.items():
        plan = xebnb.plan(circuit, 500_000, memory="8GiB", seconds=10, progress=False)
        given = plan.predicted_seconds / 16
        fitting = [row["shots"] / plan.k for row in plan.error_bars() if row["seconds"] <= given]
        row = {"circuit": name, "whole_seconds": plan.predicted_seconds, "in_model": max(fitting, default=0)}
        if given <= LONGEST_RUN_SECONDS:
            with tempfile.TemporaryDirectory() as folder:
                files = Path(folder, "circuit.qasm" if "CZ" in name else "circuit.qsim"), Path(folder, "shots.txt")
                xebnb.write_circuit(circuit, files[0])
                write_shots(xebnb.Samples.random(circuit.n_qubits, plan.k), files[1])
                options = "--bit-order", "big", "--memory", "8GiB", "--within", f"{given:.2f}s", "--json"
                run = process("-m", "xebnb", "verify", *files, *options)
            row |= {"seconds": run.seconds, "scored": json.loads(run.output)["shots"] / plan.k}
        yield row
