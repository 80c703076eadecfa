"""Gates, samples, random circuits and the state vector, against closed forms and Cirq's amplitudes."""

import math

import numpy as np
import pytest
from scipy.sparse import csgraph

from xebnb.circuits.gates import Circuit, Gate, gate, signature
from xebnb.circuits.random import random_circuit
from xebnb.circuits.samples import Samples
from xebnb.circuits.state_vector import noisy_samples, state_vector
from xebnb.formats.inputs import shots_from
from xebnb.formats.qsim import read_qsim
from xebnb.support.errors import InputError
from xebnb.support.graphs import Hypergraph, connected_components

NAMES = "id1 x y z h s t x_1_2 y_1_2 hz_1_2 rx ry rz rxy id2 cz cnot cx sw is cp fs fsim"


@pytest.mark.parametrize("n", [12, 18])
def test_the_state_vector_matches_cirq_in_phase_too(data, n):
    circuit = read_qsim(data / f"sycamore/circuit_n{n}_m14_s0_e0_pEFGH.qsim")
    reference = shots_from(data / f"sycamore/reference_n{n}_m14_s0_e0_pEFGH.txt", n_qubits=n)
    amplitudes = state_vector(circuit)[[int(bits, 2) for bits in reference.strings()]]
    assert len(amplitudes) == 1000
    np.testing.assert_allclose(amplitudes, reference.amplitudes, rtol=0, atol=1e-11 * 2 ** (-n / 2))


@pytest.mark.parametrize("name", NAMES.split())
def test_every_named_gate_is_unitary(name):
    width, n_parameters = signature(name)
    matrix = gate(name, *range(width), parameters=[0.3, -1.1][:n_parameters]).matrix
    np.testing.assert_allclose(matrix @ matrix.conj().T, np.eye(2**width), atol=1e-15)


def test_the_square_roots_square_to_their_axes():
    x, y = gate("x", 0).matrix, gate("y", 0).matrix
    for name, axis in {"x_1_2": x, "y_1_2": y, "hz_1_2": (x + y) / math.sqrt(2)}.items():
        np.testing.assert_allclose(np.linalg.matrix_power(gate(name, 0).matrix, 2), axis, atol=1e-15)


@pytest.mark.parametrize(("control", "target", "bits"), [(0, 2, "101"), (2, 0, "101"), (1, 0, "110"), (2, 1, "011")])
def test_qubit_0_is_leftmost_and_the_control_comes_first(control, target, bits):
    state = state_vector(Circuit(3, (gate("x", control), gate("cnot", control, target))))
    np.testing.assert_array_equal(state, np.eye(8)[int(bits, 2)])


@pytest.mark.parametrize("n_qubits", [1, 7, 8, 53, 63, 64, 65, 128, 300])
def test_packing_loses_nothing(n_qubits):
    bits = np.random.default_rng(n_qubits).integers(2, size=(20, n_qubits))
    samples = Samples.from_bits(bits)
    assert samples.strings() == ["".join(map(str, row)) for row in bits]
    np.testing.assert_array_equal(samples.bits(), bits)
    np.testing.assert_array_equal(Samples.from_strings(samples.strings()).words, samples.words)


@pytest.mark.parametrize("seed", range(20))
def test_connected_components_are_those_of_scipy(seed):
    rng = np.random.default_rng(seed)
    edges = [rng.permutation(40)[:width].tolist() for width in rng.integers(1, 5, 2 * seed)]
    among = rng.permutation(40)[:25].tolist() if seed % 2 else None
    nodes = among or list(range(40))
    adjacent = np.zeros((40, 40))
    for edge in edges:
        adjacent[np.ix_(edge, edge)] = 1
    count, labels = csgraph.connected_components(adjacent[np.ix_(nodes, nodes)])
    expected = [tuple(np.array(nodes)[labels == label].tolist()) for label in range(count)]
    assert connected_components(Hypergraph.from_edges(40, edges), among) == expected


def test_a_seed_fixes_a_random_circuit():
    assert random_circuit(2, 3, 5, seed=1) == random_circuit(2, 3, 5, seed=1) != random_circuit(2, 3, 5, seed=2)


@pytest.mark.parametrize("pattern", ["ABCD", "EFGH"])
def test_four_cycles_use_each_coupler_once_and_no_one_qubit_gate_twice_running(pattern):
    gates = random_circuit(3, 4, 4, pattern=pattern).gates
    couplers = [(q, q + 1) for q in range(12) if q % 4 < 3] + [(q, q + 4) for q in range(8)]
    assert sorted(each.qubits for each in gates if each.name == "fs") == sorted(couplers)
    names = np.array([each.name for each in gates if each.name != "fs"]).reshape(5, 12)
    assert (names[1:] != names[:-1]).all()


def test_noisy_samples_mix_the_ideal_and_the_uniform_distribution():
    samples = noisy_samples(Circuit(2, (gate("x", 0),)), 40_000, fidelity=0.6, seed=0)
    shares = np.bincount(samples.bits() @ [2, 1]) / samples.shots
    np.testing.assert_allclose(shares, [0.1, 0.1, 0.7, 0.1], atol=0.01)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: gate("hadamard", 0), "unknown gate 'hadamard'"),
        (lambda: gate("cz", 0), "takes 2 qubits, not 1"),
        (lambda: gate("cz", 1, 1), "repeated qubit"),
        (lambda: gate("h", -1), "out of range"),
        (lambda: gate("rz", 0, parameters=[math.inf]), "must be finite"),
        (lambda: Gate("u", (0,), np.eye(4)), "needs a 2 × 2 matrix"),
        (lambda: Circuit(2, (gate("h", 2),)), "qubit 2 of gate 'h' is out of range"),
        (lambda: Circuit(0, ()), "at least 1"),
        (lambda: Samples.from_strings(["01", "011"]), "bitstring 1 has 3 bits"),
        (lambda: Samples.from_strings(["01", "0x"]), "other than 0 and 1"),
        (lambda: Samples.from_bits([[0, 2]]), "the numbers 0 and 1"),
        (lambda: Samples.from_bits([[0, 1]], [0.5]), "whole numbers"),
        (lambda: random_circuit(2, 2, 1, pattern="AZ"), "letters A to H"),
        (lambda: state_vector(Circuit(40, ())), "too large"),
        (lambda: noisy_samples(Circuit(1, ()), 1, fidelity=1.5), "between 0 and 1"),
    ],
)
def test_bad_arguments_are_refused(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
