"""How often the headline's 95% interval holds a planted fidelity, for each kind of experiment."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

import xebnb
from xebnb import Circuit, Gate, Samples
from xebnb.api.results import Background, Verification
from xebnb.circuits.gates import gate
from xebnb.circuits.state_vector import state_vector

Random = np.random.Generator
Experiment = Callable[[Random, float], Any]  # from a planted fidelity to a `Verification` or a pool of them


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
        sites[q], sites[q - 1] = basis.T.reshape(len(rest), 2, -1), sites[q - 1] @ rest.T
    return sites


def chain_shots(sites: list[NDArray[Any]], shots: int, rng: Random, fidelity: float) -> Samples:
    """Shots with their amplitudes, by a method that shares nothing with the contraction."""
    good, left, bits = rng.random(shots) < fidelity, np.ones((shots, 1), complex), []
    for site in sites:
        zero, one = left @ site[:, 0], left @ site[:, 1]
        weights = [(abs(each) ** 2).sum(axis=1) for each in (zero, one)]
        bits.append(rng.random(shots) < np.where(good, weights[1] / sum(weights), 0.5))
        left = np.where(bits[-1][:, None], one, zero)
    return replace(Samples.from_bits(np.transpose(bits)), amplitudes=left[:, 0])


def state_shots(state: NDArray[Any], shots: int, rng: Random, fidelity: float) -> Samples:
    """Shots with their amplitudes, from a state vector."""
    qubits, p = len(state).bit_length() - 1, abs(state) ** 2
    drawn = rng.choice(len(p), shots, p=fidelity * p / p.sum() + (1 - fidelity) / len(p))
    return replace(Samples.from_bits(drawn[:, None] >> np.arange(qubits)[::-1] & 1), amplitudes=state[drawn])


@cache
def instance(qubits: int, depth: int, seed: int) -> tuple[Circuit, Callable[[int, Random, float], Samples]]:
    """A circuit and a way to draw its shots: Sycamore-style on two rows from 16 cycles up, and else a chain."""
    if depth < 16:
        circuit = chain(qubits, depth, np.random.default_rng(seed))
        return circuit, partial(chain_shots, matrix_product_state(circuit))
    circuit = xebnb.random_circuit(2, qubits // 2, depth, seed=seed)
    return circuit, partial(state_shots, state_vector(circuit))


@cache
def background(qubits: int, depth: int, seed: int) -> Background:
    """What `verify` learns of a circuit in one piece, which is the same for any shots."""
    circuit, draw = instance(qubits, depth, seed)
    shots = draw(20, np.random.default_rng(0), 1)
    return replace(xebnb.verify(circuit, shots, amplitudes=shots).background, backwards=None)


def whole(qubits: int, depth: int, shots: int, rng: Random, fidelity: float, circuits: int = 50) -> Verification:
    """One of so many circuits, with fresh shots and their amplitudes given."""
    drawn = instance(qubits, depth, seed := int(rng.integers(circuits)))[1](shots, rng, fidelity)
    return Verification(drawn, np.asarray(drawn.amplitudes), background=background(qubits, depth, seed))


def contracted(qubits: int, depth: int, shots: int, rng: Random, fidelity: float) -> Verification:
    """A new circuit, whose amplitudes `verify` computes."""
    circuit, draw = instance.__wrapped__(qubits, depth, int(rng.integers(2**32)))
    return xebnb.verify(circuit, draw(shots, rng, fidelity).bits(), seconds=0, progress=False)


def patched(qubits: int, depth: int, shots: int, rng: Random, fidelity: float, circuits: int = 50) -> Verification:
    """Two patches of so many qubits, each with the root of the fidelity."""
    (left, first), (right, second) = (instance(qubits, depth, int(seed)) for seed in rng.integers(circuits, size=2))
    moved = (replace(each, qubits=tuple(qubit + qubits for qubit in each.qubits)) for each in right.gates)
    a, b = (draw(shots, rng, fidelity**0.5) for draw in (first, second))
    both = replace(
        Samples.from_bits(np.hstack([a.bits(), b.bits()])), amplitudes=np.multiply(a.amplitudes, b.amplitudes)
    )  # type: ignore[arg-type]
    return xebnb.verify(Circuit(2 * qubits, (*left.gates, *moved)), both, amplitudes=both, seconds=0, progress=False)


def mirror(shots: int, rng: Random, fidelity: float) -> Verification:
    """48 qubits that return their outcome, or else random bits."""
    ideal, noise = rng.integers(2, size=48), rng.integers(2, size=(shots, 48))
    return xebnb.verify(samples=np.where(rng.random((shots, 1)) < fidelity, ideal, noise), ideal=ideal)


def unknown(most: float, shots: int, rng: Random, fidelity: float) -> Verification:
    """No circuit, and probabilities from a gamma law whose collision ratio is between 2 and `most`."""
    shape = 1 / (rng.uniform(2, most) - 1)
    x = rng.gamma(shape + (rng.random(shots) < fidelity)) / shape
    return Verification(Samples.random(50, shots), x / 2.0**50)


def pooled(circuits: int, experiment: Experiment, rng: Random, fidelity: float) -> Any:
    """The pool of so many experiments."""
    return xebnb.analysis.pool([experiment(rng, fidelity) for _ in range(circuits)], resamples=500)


def covered(experiment: Experiment, count: int, seed: int = 0) -> dict[str, Any]:
    """Run an experiment `count` times, with fidelities spread evenly from 0.05 to 0.9."""
    rng, hits, errors, estimators = np.random.default_rng(seed), 0, [], Counter[str]()
    for fidelity in np.linspace(0.05, 0.9, count):
        result = experiment(rng, fidelity)
        estimate = getattr(result, "fidelity", result)
        low, high = estimate.interval()
        hits += bool(low <= fidelity <= high)
        errors.append(estimate.value - fidelity)
        estimators[result.estimator] += 1
    figures = {
        "covered": hits / count,
        "mean_error": float(np.mean(errors)),
        "rms_error": float(np.hypot.reduce(errors) / count**0.5),
    }
    return {"experiments": count, **figures, "estimators": dict(estimators.most_common())}


KINDS: dict[tuple[str, str], tuple[Experiment, int]] = {
    ("deep, 12 qubits", "5,000"): (partial(whole, 12, 24, 5000), 1000),
    ("deep, 12 qubits", "20"): (partial(whole, 12, 24, 20), 1000),
    ("deep, 12 qubits", "50 × 20"): (partial(pooled, 50, partial(whole, 12, 24, 20)), 400),
    ("shallow, 12 qubits", "5,000"): (partial(whole, 12, 5, 5000), 1000),
    ("shallow, 12 qubits", "50 × 20"): (partial(pooled, 50, partial(whole, 12, 5, 20)), 400),
    ("two deep patches of 8", "2,000"): (partial(patched, 8, 16, 2000), 400),
    ("two shallow patches of 8", "2,000"): (partial(patched, 8, 4, 2000), 400),
    ("two shallow patches of 22", "1,000"): (partial(patched, 22, 4, 1000), 200),
    ("mirror, 48 qubits", "40"): (partial(mirror, 40), 1000),
    ("mirror, 48 qubits", "50 × 20"): (partial(pooled, 50, partial(mirror, 20)), 400),
    ("shallow, 44 qubits, contracted", "500"): (partial(contracted, 44, 6, 500), 200),
    ("shallow, 44 qubits", "20"): (partial(whole, 44, 6, 20), 1000),
    ("shallow, 44 qubits", "50 × 20"): (partial(pooled, 50, partial(whole, 44, 6, 20)), 400),
    ("no circuit, Porter–Thomas", "2,000"): (partial(unknown, 2, 2000), 1000),
    ("no circuit, collision ratio 2 to 2.3", "2,000"): (partial(unknown, 2.3, 2000), 1000),
    ("no circuit, collision ratio 2 to 4", "50 × 20"): (partial(pooled, 50, partial(unknown, 4, 20)), 400),
}


def coverage() -> Iterator[dict[str, Any]]:
    """Each kind of circuit, alone and pooled."""
    for (circuit, shots), (experiment, count) in KINDS.items():
        yield {"circuit": circuit, "shots": shots, **covered(experiment, count)}
