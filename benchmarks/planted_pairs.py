"""A pretend chip for XEB on pairs, whose gates and errors are known. It uses none of xebnb's simulators."""

from dataclasses import dataclass

import cirq
import numpy as np

import xebnb
from xebnb.circuits.parts import connected_parts

ANGLES = ("theta", "zeta", "chi", "gamma", "phi")
NOMINAL = {
    "sqrt_iswap": (-np.pi / 4, 0, 0, 0, 0),
    "sycamore": (np.pi / 2, 0, 0, 0, np.pi / 6),
    "cz": (0, 0, 0, 0, np.pi),
}


@dataclass(frozen=True)
class Planted:
    """The true `angles` of a pair's gate, and the Pauli `error` of its cycles."""

    angles: tuple[float, ...]
    error: float

    @classmethod
    def random(cls, gate: str, rng: np.random.Generator) -> "Planted":
        """A pair with each angle off by 0.04 either way, and an error from 0.3 to 1.5%."""
        return cls(tuple(np.array(NOMINAL[gate]) + rng.choice([-0.04, 0.04], 5)), rng.uniform(0.003, 0.015))


def _chances(gates: list[xebnb.Gate], pair: tuple[int, ...], planted: Planted) -> np.ndarray:
    """The chance of each outcome of a pair, before its readout."""
    true_gate = cirq.unitary(cirq.PhasedFSimGate(*planted.angles))
    state = np.array([[1, 0], [0, 0]], complex)
    survival = 1.0
    for gate in gates:
        if gate.qubits == pair:
            state = (true_gate @ state.ravel()).reshape(2, 2)
            survival *= 1 - planted.error * 16 / 15
        elif gate.qubits == pair[:1]:
            state = gate.matrix @ state
        else:
            state = state @ gate.matrix.T
    return survival * np.abs(state.ravel()) ** 2 + (1 - survival) / 4


def measured_bits(
    circuit: xebnb.Circuit,
    chip: dict[tuple[int, ...], Planted],
    shots: int,
    rng: np.random.Generator,
    readout: tuple[float, float] = (0, 0),
) -> np.ndarray:
    """Shots of a circuit of pairs, with these `readout` errors for 0 and for 1."""
    part_of = {qubit: part for part in connected_parts(circuit) for qubit in part}
    gates_of: dict[tuple[int, ...], list[xebnb.Gate]] = {}
    for gate in circuit.gates:
        gates_of.setdefault(part_of[gate.qubits[0]], []).append(gate)
    bits = np.zeros((shots, circuit.n_qubits), np.uint8)
    for part, gates in gates_of.items():
        pair = part if part in chip else part[::-1]
        chances = _chances(gates, pair, chip[pair])
        outcomes = rng.choice(4, shots, p=chances / chances.sum())
        bits[:, pair] = np.column_stack([outcomes >> 1, outcomes & 1])
    return bits ^ (rng.random(bits.shape) < np.array(readout)[bits])
