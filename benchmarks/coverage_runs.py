"""How often the headline's 95% interval holds a planted fidelity, and how far gate noise takes it from the truth."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import cirq
import families
import numpy as np
from numpy.typing import NDArray

import xebnb
from xebnb import Circuit, Gate, Samples
from xebnb.api.results import Verification
from xebnb.circuits.gates import gate, moved
from xebnb.circuits.state_vector import state_vector

Random = np.random.Generator
Draw = Callable[[int, Random, float], Samples]  # so many shots with a planted fidelity, and their amplitudes
Experiment = Callable[[int, Random, float], Any]  # the same, scored


def chain(qubits: int, depth: int, rng: Random) -> Circuit:
    """Random one-qubit gates between layers of CZ on a line."""
    gates = []
    for layer in range(depth + 1):
        matrices = np.linalg.qr(rng.normal(size=(qubits, 2, 2, 2)) @ np.array([1, 1j]))[0]
        gates += [Gate("random", (qubit,), matrix) for qubit, matrix in enumerate(matrices)]
        gates += [gate("cz", qubit, qubit + 1) for qubit in range(layer % 2, qubits - 1, 2) if layer < depth]
    return Circuit(qubits, tuple(gates))


def matrix_product_state(circuit: Circuit) -> list[NDArray[Any]]:
    """The exact state of a `chain`, in the right-canonical form that can be sampled from the left."""
    sites: list[NDArray[Any]] = [np.array([1, 0j]).reshape(1, 2, 1)] * circuit.n_qubits
    for each in circuit.gates:
        q = each.qubits[0]
        if len(each.qubits) == 1:
            sites[q] = each.matrix @ sites[q]
        else:  # CZ is |0⟩⟨0| ⊗ I + |1⟩⟨1| ⊗ Z
            sites[q] = np.concatenate([sites[q] * [[1], [0]], sites[q] * [[0], [1]]], axis=2)
            sites[q + 1] = np.concatenate([sites[q + 1], sites[q + 1] * [[1], [-1]]], axis=0)
    for q in range(len(sites) - 1, 0, -1):
        basis, rest = np.linalg.qr(sites[q].reshape(len(sites[q]), -1).T)
        sites[q] = basis.T.reshape(len(rest), 2, -1)
        sites[q - 1] = sites[q - 1] @ rest.T
    return sites


def chain_shots(sites: list[NDArray[Any]], shots: int, rng: Random, fidelity: float) -> Samples:
    """Shots with their amplitudes, by a method that shares nothing with the contraction."""
    good = rng.random(shots) < fidelity
    left = np.ones((shots, 1), complex)
    bits = []
    for site in sites:
        zero = left @ site[:, 0]
        one = left @ site[:, 1]
        weights = [(abs(each) ** 2).sum(axis=1) for each in (zero, one)]
        bits.append(rng.random(shots) < np.where(good, weights[1] / sum(weights), 0.5))
        left = np.where(bits[-1][:, None], one, zero)
    return replace(Samples.from_bits(np.transpose(bits)), amplitudes=left[:, 0])


def state_shots(state: NDArray[Any], totals: NDArray[Any], shots: int, rng: Random, fidelity: float) -> Samples:
    """Shots with their amplitudes, from a state vector and the running `totals` of its probabilities."""
    qubits = len(state).bit_length() - 1
    ideal = totals.searchsorted(totals[-1] * rng.random(shots), "right")
    drawn = np.where(rng.random(shots) < fidelity, ideal, rng.integers(len(state), size=shots))
    return replace(Samples.from_bits(drawn[:, None] >> np.arange(qubits)[::-1] & 1), amplitudes=state[drawn])


@cache
def instance(family: families.Family | None, qubits: int, depth: int, seed: int) -> tuple[Circuit, Draw]:
    """A circuit of a `family`, drawn from Cirq's state, or with `None` a `chain`. It is in one piece and not flat."""
    rng = np.random.default_rng([qubits, depth, seed])
    if family is None:
        circuit = chain(qubits, depth, rng)
        return circuit, partial(chain_shots, matrix_product_state(circuit))
    while True:
        theirs = family(qubits, depth, rng)
        state = cirq.Simulator().simulate(theirs).final_state_vector
        p = abs(state).astype(float) ** 2
        if len(theirs.get_independent_qubit_sets()) == 1 and len(p) * p @ p > 1.01 and p.max() < 0.99:
            return xebnb.read_circuit(theirs), partial(state_shots, state, p.cumsum())


def whole(family: families.Family | None, qubits: int, depth: int, shots: int, rng: Random, fidelity: float) -> Any:
    """One of a few circuits with fresh shots. The amplitudes of a wide one are given, to save time."""
    circuit, draw = instance(family, qubits, depth, int(rng.integers(2 if family and qubits > 16 else 20)))
    drawn = draw(shots, rng, fidelity)
    return xebnb.verify(circuit, drawn, amplitudes=drawn if qubits > 22 else None, progress=False)


def patched(qubits: int, depth: int, shots: int, rng: Random, fidelity: float) -> Verification:
    """Two chains of so many qubits, each with the root of the fidelity."""
    (left, first), (right, second) = (instance(None, qubits, depth, int(seed)) for seed in rng.integers(20, size=2))
    beside = (moved(each, [qubit + qubits for qubit in each.qubits]) for each in right.gates)
    bits = np.hstack([draw(shots, rng, fidelity**0.5).bits() for draw in (first, second)])
    return xebnb.verify(Circuit(2 * qubits, (*left.gates, *beside)), bits, progress=False)


def mirror(shots: int, rng: Random, fidelity: float) -> Verification:
    """48 qubits that return their outcome, or else random bits."""
    ideal = rng.integers(2, size=48)
    noise = rng.integers(2, size=(shots, 48))
    return xebnb.verify(samples=np.where(rng.random((shots, 1)) < fidelity, ideal, noise), ideal=ideal)


def unknown(shots: int, rng: Random, fidelity: float) -> Verification:
    """No circuit, and probabilities from a gamma law whose collision ratio is between 2 and 4."""
    shape = 1 / rng.uniform(1, 3)
    x = rng.gamma(shape + (rng.random(shots) < fidelity)) / shape
    return Verification(Samples.random(50, shots), x / 2.0**50)


def pooled(circuits: int, experiment: Experiment, shots: int, rng: Random, fidelity: float) -> Any:
    """The pool of so many experiments."""
    return xebnb.analysis.pool([experiment(shots, rng, fidelity) for _ in range(circuits)], resamples=500)


def covered(experiment: Experiment, shots: int, count: int, seed: int = 0) -> dict[str, Any]:
    """Run an experiment `count` times, with fidelities spread evenly from 0.05 to 0.9."""
    rng = np.random.default_rng([seed, shots])
    outcomes = []
    estimators = Counter[str]()
    for fidelity in np.linspace(0.05, 0.9, count):
        result = experiment(shots, rng, fidelity)
        estimate = getattr(result, "fidelity", result)
        low, high = estimate.interval()
        error = estimate.value - fidelity
        doubted = any("not white" in text or "never vary" in text for text in result.warnings)
        outcomes.append([low <= fidelity <= high, abs(error) <= 1.96 * estimate.stderr, doubted, error])
        estimators[result.estimator] += 1
    names = "covered", "covered_by_stderr", "false_alarms", "mean_error"
    means = dict(zip(names, np.nanmean(np.array(outcomes, float), axis=0).tolist(), strict=True))
    return {"shots": shots, "experiments": count, **means, "estimators": dict(estimators.most_common())}


KINDS: dict[str, Experiment] = {
    "pair, 2 qubits": partial(whole, families.chain, 2, 10),
    "quantum volume, 6 qubits": partial(whole, families.quantum_volume, 6, 6),
    "Clifford with four T, 8 qubits": partial(whole, families.few_t_gates, 8, 16),
    "IQP, 10 qubits": partial(whole, families.iqp, 10, 6),
    "number-conserving, 12 qubits": partial(whole, families.conserving, 12, 16),
    "Sycamore, 12 qubits": partial(whole, families.sycamore, 12, 14),
    "shallow chain, 14 qubits": partial(whole, None, 14, 4),
    "QAOA, 16 qubits": partial(whole, families.qaoa, 16, 2),
    "real gates, 18 qubits": partial(whole, families.real_gates, 18, 24),
    "two patches of 8 qubits": partial(patched, 8, 6),
    "number-conserving, 23 qubits": partial(whole, families.conserving, 23, 8),
    "ions, 24 qubits": partial(whole, families.ions, 24, 8),
    "shallow chain, 26 qubits": partial(whole, None, 26, 6),
    "mirror, 48 qubits": mirror,
    "no circuit": unknown,
}


def coverage() -> Iterator[dict[str, Any]]:
    """Each kind of circuit, alone and pooled."""
    for seed, (kind, experiment) in enumerate(KINDS.items()):
        for shots in (20, 200, 20_000):
            yield {"circuit": kind, "circuits": 1} | covered(experiment, shots, 500, seed)
        yield {"circuit": kind, "circuits": 50} | covered(partial(pooled, 50, experiment), 20, 200, seed)
        instance.cache_clear()


def _with_gate_noise(circuit: Circuit, fidelity: float) -> tuple[NDArray[Any], float]:
    """The distribution of the shots, and the state's true fidelity, if a run has this chance of no Pauli error."""
    n = circuit.n_qubits
    pairs = sum(len(each.qubits) == 2 for each in circuit.gates)
    decay = (1 - fidelity ** (1 / pairs)) * 16 / 15
    trace = np.eye(4).ravel()
    depolarising = (1 - decay) * np.eye(16) + decay / 4 * np.outer(trace, trace)
    gates = []  # on the density matrix, as if it were a state of 2n qubits
    for each in circuit.gates:
        twins = tuple(qubit + n for qubit in each.qubits)
        gates += [each, Gate("twin", twins, each.matrix.conj())]
        if len(twins) == 2:
            gates.append(Gate("noise", each.qubits + twins, depolarising))
    density = state_vector(Circuit(2 * n, tuple(gates))).reshape(2**n, 2**n)
    state = state_vector(circuit)
    return density.diagonal().real.clip(0), float(np.vdot(state, density @ state).real)


def gate_noise() -> Iterator[dict[str, Any]]:
    """Five circuits of 10 qubits of each kind, with a Pauli error after two-qubit gates and 100,000 shots."""
    kinds = [(families.quantum_volume, 10), (families.sycamore, 14), (families.ions, 12), (families.real_gates, 24)]
    kinds += [(families.chain, 4), (families.iqp, 6), (families.qaoa, 2), (families.conserving, 16)]
    rng = np.random.default_rng(0)
    strings = [f"{index:010b}" for index in range(2**10)]
    for family, depth in kinds:
        outcomes = []
        for _ in range(5):
            circuit = xebnb.read_circuit(family(10, depth, rng))
            chances, truth = _with_gate_noise(circuit, 0.4)
            result = xebnb.verify(
                circuit, Samples.from_strings(strings, rng.multinomial(10**5, chances / chances.sum()))
            )
            warned = any("not white" in text for text in result.warnings)
            outcomes.append([truth, result.fidelity.value, result.max_likelihood.value, warned])
        means = zip(("truth", "headline", "max_likelihood", "warned"), np.mean(outcomes, axis=0).tolist(), strict=True)
        yield {"family": family.__name__, "depth": depth, **dict(means)}
