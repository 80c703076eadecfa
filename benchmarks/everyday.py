"""Jobs of 2 to 28 qubits beside qsim, in one warm process, with Cirq's circuits and arrays of bits on both sides.

Every turn draws new circuits. qsim gets the best of its fused gate sizes, and of its two ways to a few amplitudes.
"""

import statistics
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import cirq
import families
import numpy as np
import qsimcirq
from harness import Row, timed
from numpy.typing import NDArray
from peers import CORES

import xebnb


class Job(NamedTuple):
    family: families.Family
    qubits: int
    depth: int
    circuits: int
    shots: int


SCORING = [
    Job(families.chain, 2, 40, 300, 1000),
    Job(families.chain, 2, 5, 300, 20),
    Job(families.cz_grid, 4, 20, 50, 100_000),
    Job(families.quantum_volume, 8, 8, 100, 200),
    Job(families.sycamore, 12, 14, 30, 20_000),
    Job(families.toffolis, 15, 8, 20, 1000),
    Job(families.ions, 16, 12, 30, 20),
    Job(families.qaoa, 18, 3, 10, 5000),
    Job(families.sycamore, 20, 14, 10, 20_000),
    Job(families.chain, 22, 6, 4, 100_000),
    Job(families.quantum_volume, 23, 23, 1, 100),
    Job(families.qaoa, 24, 4, 1, 20_000),
    Job(families.cz_grid, 25, 60, 1, 100_000),
    Job(families.ions, 26, 6, 1, 20),
    Job(families.sycamore, 28, 20, 1, 100_000),
]
SAMPLING = [
    Job(families.quantum_volume, 6, 6, 100, 100),
    Job(families.cz_grid, 14, 20, 10, 100_000),
    Job(families.ions, 21, 10, 3, 20),
    Job(families.sycamore, 26, 14, 1, 100_000),
]


def _simulator(fused: int) -> Any:
    return qsimcirq.QSimSimulator(
        qsimcirq.QSimOptions(max_fused_gate_size=fused, cpu_threads=CORES, denormals_are_zeros=True)
    )


def _qsim_scores(circuits: list[cirq.Circuit], bits: list[NDArray[Any]], fused: int, whole: bool) -> list[float]:
    simulator = _simulator(fused)
    scores = []
    for circuit, rows in zip(circuits, bits, strict=True):
        indices = rows @ (1 << np.arange(rows.shape[1])[::-1])
        if whole:
            amplitudes = simulator.simulate_into_1d_array(circuit)[1][indices]
        else:
            amplitudes = np.array(simulator.compute_amplitudes(circuit, indices.tolist()))
        scores.append(2.0 ** rows.shape[1] * float(np.mean(np.abs(amplitudes) ** 2)) - 1)
    return scores


def _qsim_shots(circuits: list[cirq.Circuit], shots: int, fused: int) -> list[Any]:
    simulator = _simulator(fused)
    return [simulator.run(circuit, repetitions=shots) for circuit in circuits]


def _one_by_one(circuits: list[cirq.Circuit], bits: list[NDArray[Any]]) -> list[float]:
    results = [xebnb.verify(circuit, rows) for circuit, rows in zip(circuits, bits, strict=True)]
    return [each.linear.value for each in results]


def _all_together(circuits: list[cirq.Circuit], bits: list[NDArray[Any]]) -> list[float]:
    return [row["linear"]["value"] for row in xebnb.verify_all(circuits, bits, store=False).circuits]


def _amplitudes(circuits: list[cirq.Circuit], bits: list[NDArray[Any]]) -> list[float]:
    each = (xebnb.amplitudes(circuit, rows) for circuit, rows in zip(circuits, bits, strict=True))
    return [2.0 ** bits[0].shape[1] * float(np.mean(np.abs(amplitudes) ** 2)) - 1 for amplitudes in each]


def _drawn(job: Job, rng: families.Random) -> list[cirq.Circuit]:
    return [job.family(job.qubits, job.depth, rng) for _ in range(job.circuits)]


def _row(job: Job, turns: list[dict[str, float]]) -> Row:
    medians = {name: statistics.median(turn[name] for turn in turns) for name in turns[0]}
    ours = {name: seconds for name, seconds in medians.items() if not name.startswith("qsim")}
    theirs = min(seconds for name, seconds in medians.items() if name not in ours)
    return job._asdict() | {"family": job.family.__name__, "seconds": ours, "qsim_seconds": theirs}


def scoring(job: Job, seed: int = 0) -> Row:
    """The median seconds of three turns for each way to a linear XEB, on which all must agree."""
    ways: dict[str, Callable[..., list[float]]] = {
        "verify": _one_by_one,
        "verify_all": _all_together,
        "amplitudes": _amplitudes,
    }
    wholes = [True] * (job.qubits < 27) + [False] * (job.shots <= 1000 or job.qubits > 22)
    for fused in (2, 3, 4) if job.qubits < 23 else (3, 4):
        ways |= {f"qsim {fused} {whole}": partial(_qsim_scores, fused=fused, whole=whole) for whole in wholes}
    rng = np.random.default_rng([seed, job.qubits, job.depth])
    turns = []
    for _ in range(3):
        circuits = _drawn(job, rng)
        bits = [rng.integers(2, size=(job.shots, job.qubits), dtype=np.uint8) for _ in circuits]
        runs = {name: timed(way, [each.copy() for each in circuits], bits) for name, way in ways.items()}
        for name, (_, scores) in runs.items():
            np.testing.assert_allclose(scores, runs["verify"][1], rtol=1e-3, atol=1e-3, err_msg=name)
        turns.append({name: seconds for name, (seconds, _) in runs.items()})
    return _row(job, turns)


def sampling(job: Job, seed: int = 0) -> Row:
    """The median seconds of three turns for the shots of each circuit."""
    rng = np.random.default_rng([seed, job.qubits, job.depth])
    turns = []
    for _ in range(3):
        circuits = [each + cirq.measure(*sorted(each.all_qubits()), key="m") for each in _drawn(job, rng)]
        turn = {"sample": timed(list, (xebnb.sample(each, job.shots) for each in circuits))[0]}
        turns.append(turn | {f"qsim {fused}": timed(_qsim_shots, circuits, job.shots, fused)[0] for fused in (2, 3, 4)})
    return _row(job, turns)


def everyday(seed: int = 0) -> Iterator[Row]:
    """Every job above."""
    scoring(Job(families.ions, 23, 3, 2, 10))
    sampling(Job(families.ions, 4, 3, 2, 10))
    yield from (scoring(job, seed) for job in SCORING)
    yield from (sampling(job, seed) for job in SAMPLING)
