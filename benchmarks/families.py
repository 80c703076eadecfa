"""Random circuits of the kinds that laboratories run, as Cirq's objects. Each is drawn afresh from a generator."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence

import cirq
import numpy as np

Random = np.random.Generator
Family = Callable[[int, int, Random], cirq.Circuit]  # of the qubits and the depth
_Pair = Sequence[cirq.Qid]


def _layered(
    qubits: Sequence[cirq.Qid],
    layers: Iterable[list[_Pair]],
    one_qubit: Callable[[], cirq.Gate],
    two_qubit: Callable[[], cirq.Gate],
) -> cirq.Circuit:
    moments = []
    for layer in layers:
        moments.append(cirq.Moment(one_qubit().on(qubit) for qubit in qubits))
        moments.append(cirq.Moment(two_qubit().on(*pair) for pair in layer))
    return cirq.Circuit(*moments, cirq.Moment(one_qubit().on(qubit) for qubit in qubits))


def _phased_xz(rng: Random) -> cirq.Gate:
    x, z, axis = rng.uniform(-1, 1, 3).tolist()
    return cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)


def _grid(n: int, depth: int) -> tuple[list[cirq.GridQubit], list[list[_Pair]]]:
    """The first `n` sites of a nearly square grid, and layers that take its four sets of couplers in turn."""
    columns = math.isqrt(n - 1) + 1
    qubits = [cirq.GridQubit(*divmod(place, columns)) for place in range(n)]
    couplers: list[list[_Pair]] = [
        [(each, each + step) for each in qubits if each + step in qubits and (each.row + each.col) % 2 == parity]
        for step, parity in (((1, 0), 0), ((0, 1), 0), ((1, 0), 1), ((0, 1), 1))
    ]
    return qubits, list(itertools.islice(itertools.cycle(filter(None, couplers)), depth))


def _random_pairs(qubits: Sequence[cirq.Qid], rng: Random) -> list[_Pair]:
    order = [qubits[place] for place in rng.permutation(len(qubits))]
    return list(zip(order[::2], order[1::2], strict=False))


def sycamore(n: int, depth: int, rng: Random) -> cirq.Circuit:
    """fSim gates on a grid, between square roots of X, Y and W."""
    roots = [cirq.X**0.5, cirq.Y**0.5, cirq.PhasedXPowGate(phase_exponent=0.25, exponent=0.5)]
    fsim = cirq.FSimGate(math.pi / 2, math.pi / 6)
    return _layered(*_grid(n, depth), lambda: roots[rng.integers(3)], lambda: fsim)


def cz_grid(n: int, depth: int, rng: Random) -> cirq.Circuit:
    """CZ gates on a grid, between one-qubit gates that all differ."""
    return _layered(*_grid(n, depth), lambda: _phased_xz(rng), lambda: cirq.CZ)


def chain(n: int, depth: int, rng: Random) -> cirq.Circuit:
    """Square roots of iSWAP on a line. On two qubits this is the benchmark of a gate."""
    qubits = cirq.LineQubit.range(n)
    pairs: list[_Pair] = list(itertools.pairwise(qubits))
    layers = (pairs[layer % 2 :: 2] or pairs for layer in range(depth))
    return _layered(qubits, layers, lambda: _phased_xz(rng), lambda: cirq.SQRT_ISWAP)


def ions(n: int, depth: int, rng: Random) -> cirq.Circuit:
    """ZZ gates on pairs that are drawn anew for each layer."""
    qubits = cirq.LineQubit.range(n)
    layers = [_random_pairs(qubits, rng) for _ in range(depth)]

    def pulse() -> cirq.Gate:
        return cirq.PhasedXPowGate(phase_exponent=rng.uniform(-1, 1), exponent=math.acos(rng.uniform(-1, 1)) / math.pi)

    return _layered(qubits, layers, pulse, lambda: cirq.ZZ**0.5)


def quantum_volume(n: int, depth: int, rng: Random) -> cirq.Circuit:
    """Haar-random gates on random pairs."""
    qubits = cirq.LineQubit.range(n)

    def haar() -> cirq.Gate:
        return cirq.MatrixGate(cirq.testing.random_unitary(4, random_state=int(rng.integers(2**31))))

    layers = (cirq.Moment(haar().on(*pair) for pair in _random_pairs(qubits, rng)) for _ in range(depth))
    return cirq.Circuit(layers)


def qaoa(n: int, depth: int, rng: Random) -> cirq.Circuit:
    """Rounds of diagonal gates on a random graph of degree six, and of rotations about X."""
    qubits = cirq.LineQubit.range(n)
    edges = [pair for _ in range(6) for pair in _random_pairs(qubits, rng)]
    circuit = cirq.Circuit(cirq.H.on_each(qubits))
    for cost, mixing in rng.uniform(0.1, 0.4, (depth, 2)).tolist():
        circuit.append([(cirq.ZZ**cost).on(*edge) for edge in edges] + cirq.rx(math.pi * mixing).on_each(qubits))
    return circuit


def toffolis(n: int, depth: int, rng: Random) -> cirq.Circuit:
    """Toffoli gates on random triples."""
    qubits = cirq.LineQubit.range(n)
    triples = (rng.permutation(n)[: n - n % 3].reshape(-1, 3) for _ in range(depth))
    layers = [[[qubits[place] for place in triple] for triple in layer] for layer in triples]
    return _layered(qubits, layers, lambda: _phased_xz(rng), lambda: cirq.TOFFOLI)  # type: ignore[arg-type]


def real_gates(n: int, depth: int, rng: Random) -> cirq.Circuit:
    """CZ gates on a grid, between rotations about Y. All amplitudes are real."""
    return _layered(*_grid(n, depth), lambda: cirq.ry(rng.uniform(0, 2 * math.pi)), lambda: cirq.CZ)


def few_t_gates(n: int, depth: int, rng: Random) -> cirq.Circuit:
    """Clifford gates on a grid, with four T gates half way."""
    cliffords = cirq.SingleQubitCliffordGate.all_single_qubit_cliffords
    first, second = (
        _layered(*_grid(n, depth // 2), lambda: cliffords[rng.integers(24)], lambda: cirq.CZ) for _ in "ab"
    )
    qubits = sorted(first.all_qubits())[:3]
    return first + cirq.T.on_each(qubits) + cirq.H.on_each(qubits) + cirq.T.on_each(qubits[:1]) + second


def conserving(n: int, depth: int, rng: Random) -> cirq.Circuit:
    """Gates that keep the number of ones, on a grid that is half full of them."""
    qubits, layers = _grid(n, depth)
    hopping = _layered(qubits, layers, lambda: cirq.rz(rng.uniform(0, 2 * math.pi)), lambda: cirq.FSimGate(0.8, 0.5))
    return cirq.Circuit(cirq.X.on_each(qubits[::2])) + hopping


def iqp(n: int, depth: int, rng: Random) -> cirq.Circuit:
    """Diagonal gates on random pairs, between two layers of Hadamard gates."""
    qubits = cirq.LineQubit.range(n)
    layers = [_random_pairs(qubits, rng) for _ in range(depth)]
    middle = _layered(
        qubits, layers, lambda: cirq.T ** int(rng.integers(8)), lambda: cirq.CZ ** (rng.integers(1, 4) / 2)
    )
    return cirq.Circuit(cirq.H.on_each(qubits)) + middle + cirq.Moment(cirq.H.on_each(qubits))
