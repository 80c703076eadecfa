"""Circuits of many gates: what their job takes, and whether a search keeps to its seconds."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import Row, process

import xebnb
from xebnb.circuits.gates import Gate, gate
from xebnb.formats.shots.text import write_shots


def _write(folder: str, layout: str, qubits: int, count: int) -> tuple[Path, Path]:
    """The first `count` gates of layers of one-qubit gates and CZ, and 1,000 shots."""
    rng, gates, layer = np.random.default_rng(0), list[Gate](), 0
    while len(gates) < count:
        order = rng.permutation(qubits).tolist() if layout == "random pairs" else range(layer % 2, qubits)
        gates += [gate(("x_1_2", "y_1_2", "hz_1_2")[rng.integers(3)], qubit) for qubit in range(qubits)]
        gates += [gate("cz", *pair) for pair in zip(order[::2], order[1::2], strict=False)]
        layer += 1
    xebnb.write_circuit(xebnb.Circuit(qubits, tuple(gates[:count])), circuit := Path(folder, "circuit.qsim"))
    write_shots(xebnb.Samples.random(qubits, 1000), shots := Path(folder, "shots.txt"))
    return circuit, shots


def long_jobs() -> Iterator[Row]:
    """`xebnb amplitudes` on a chain, with a budget of 256 MiB."""
    for qubits, count in [(10, 10_000), (10, 100_000), (16, 10_000), (16, 100_000)]:
        with tempfile.TemporaryDirectory() as folder:
            files = _write(folder, "chain", qubits, count)
            for method in ("auto", "contraction"):
                options = "--memory", "256MiB", "--method", method, "-o", Path(folder, "out.txt")
                run = process("-m", "xebnb", "amplitudes", *files, *options)
                row = {"qubits": qubits, "gates": count, "method": method, "budget_mib": 256}
                yield row | {"seconds": run.seconds, "peak_mib": run.peak_mib}


def deadlines() -> Iterator[Row]:
    """`xebnb plan --seconds`, with a budget of 1 GiB."""
    chains = [(10, 10_000), (24, 10_000), (60, 1400), (60, 2700), (70, 7315), (200, 10_000), (400, 10_000)]
    pairs = [(22, 10_000), (56, 1400), (56, 2800)]
    for layout, qubits, count in [*(("chain", *each) for each in chains), *(("random pairs", *each) for each in pairs)]:
        with tempfile.TemporaryDirectory() as folder:
            files = _write(folder, layout, qubits, count)
            for given in (0, 2, 10):
                run = process("-m", "xebnb", "plan", *files, "--memory", "1GiB", "--seconds", given, "--json")
                row = {"layout": layout, "qubits": qubits, "gates": count, "given_seconds": given}
                yield row | {"seconds": run.seconds, "peak_mib": run.peak_mib, "cost": json.loads(run.output)["cost"]}
