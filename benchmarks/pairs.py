"""XEB on pairs: how well it finds planted gates, and its speed beside Cirq's."""

import time
from collections.abc import Iterator

import cirq
import numpy as np
import pandas as pd
from cirq.experiments import random_quantum_circuit_generation as generation
from cirq.experiments import xeb_fitting
from harness import Row
from planted_pairs import ANGLES, NOMINAL, Planted, measured_bits

import xebnb

DEPTHS = (3, 6, 12, 24, 40, 60)
SHOTS = 3000


def pair_accuracy() -> Iterator[Row]:
    """The worst misses and the coverage over 60 pairs of each gate, with and without readout errors."""
    edges = [(qubit, qubit + 1) for qubit in range(0, 120, 2)]
    for seed, (gate, readout) in enumerate((gate, readout) for gate in NOMINAL for readout in ((0, 0), (0.01, 0.05))):
        rng = np.random.default_rng(seed)
        chip = {edge: Planted.random(gate, rng) for edge in edges}
        circuits = xebnb.design.parallel_pairs(edges, DEPTHS, gate=gate, one_qubit="u3", seed=seed)
        shots = [measured_bits(circuit, chip, SHOTS, rng, readout) for circuit in circuits]
        angle_misses = []
        covered = []
        error_misses = []
        purity_misses = []
        for row in xebnb.verify_pairs(circuits, shots, fit_angles=True, progress=False).table():
            planted = chip[row["qubits"]]
            truth = dict(zip(ANGLES, planted.angles, strict=True)) | {"pauli_error": planted.error}
            misses = {name: abs(row[name] - value) for name, value in truth.items() if row[name] is not None}
            covered += [miss < 1.96 * row[f"{name}_stderr"] for name, miss in misses.items()]
            error_misses.append(misses.pop("pauli_error") / planted.error)
            angle_misses += misses.values()
            purity_misses.append(abs(row["purity_error"] / planted.error - 1))
        yield {
            "gate": gate,
            "readout": readout,
            "pairs": len(edges),
            "worst_angle": max(angle_misses),
            "worst_error": max(error_misses),
            "worst_purity_error": max(purity_misses),
            "covered": float(np.mean(covered)),
        }


def _cirqs_experiment(seed: int) -> tuple[list[cirq.Circuit], list[cirq.Circuit], list[np.ndarray]]:
    """Cirq's library of circuits for one pair, each of them cut to each depth, and the shots of those."""
    rng = np.random.default_rng(seed)
    library = generation.generate_library_of_2q_circuits(20, cirq.SQRT_ISWAP, max_cycle_depth=60, random_state=seed)
    cut = [each[: 2 * depth + 1] + cirq.measure(*cirq.LineQubit.range(2)) for each in library for depth in DEPTHS]
    chip = {(0, 1): Planted.random("sqrt_iswap", rng)}
    return library, cut, [measured_bits(xebnb.read_circuit(each), chip, SHOTS, rng) for each in cut]


def _cirqs_table(shots: list[np.ndarray]) -> pd.DataFrame:
    """The frequencies of each run, counted as Cirq's `sample_2q_xeb_circuits` counts them."""
    rows = []
    for number, bits in enumerate(shots):
        outcomes = cirq.ResultDict(measurements={"m": bits}).data.values[:, 0]
        frequencies = np.bincount(outcomes, minlength=4) / len(outcomes)
        circuit, depth = divmod(number, len(DEPTHS))
        rows.append({"circuit_i": circuit, "cycle_depth": DEPTHS[depth], "sampled_probs": frequencies})
    table = pd.DataFrame(rows)
    table["pair"] = [tuple(cirq.LineQubit.range(2))] * len(rows)
    return table.set_index(["circuit_i", "cycle_depth"])


def _cirqs_fit(library: list[cirq.Circuit], shots: list[np.ndarray], fit_angles: bool) -> None:
    table = _cirqs_table(shots)
    if not fit_angles:
        xeb_fitting.benchmark_2q_xeb_fidelities(table, library, DEPTHS)
        return
    options = xeb_fitting.XEBPhasedFSimCharacterizationOptions().with_defaults_from_gate(cirq.SQRT_ISWAP)
    free = [xeb_fitting.parameterize_circuit(each, options) for each in library]
    xeb_fitting.characterize_phased_fsim_parameters_with_xeb(table, free, DEPTHS, options, verbose=False)


def pair_speed() -> Iterator[Row]:
    """One pair on Cirq's own circuits beside Cirq's functions, and then a whole chip."""
    xebnb.verify_pairs(*_cirqs_experiment(0)[1:], fit_angles=True, progress=False)
    for seed, fit_angles in enumerate((False, True), 1):
        library, circuits, shots = _cirqs_experiment(seed)
        began = time.perf_counter()
        xebnb.verify_pairs(circuits, shots, fit_angles, progress=False)
        ours = time.perf_counter() - began
        _cirqs_fit(library, shots, fit_angles)
        yield {"pairs": 1, "angles": fit_angles, "seconds": ours, "cirq_seconds": time.perf_counter() - began - ours}

    rng = np.random.default_rng(0)
    edges = [(q, q + 1) for q in range(100) if q % 10 < 9] + [(q, q + 10) for q in range(90)]
    chip = {edge: Planted.random("sycamore", rng) for edge in edges}
    circuits = xebnb.design.parallel_pairs(edges, DEPTHS, gate="sycamore")
    shots = [measured_bits(circuit, chip, SHOTS, rng) for circuit in circuits]
    for fit_angles in (False, True):
        circuits = xebnb.design.parallel_pairs(edges, DEPTHS, gate="sycamore")
        began = time.perf_counter()
        xebnb.verify_pairs(circuits, shots, fit_angles, progress=False)
        yield {"pairs": len(edges), "angles": fit_angles, "seconds": time.perf_counter() - began}
