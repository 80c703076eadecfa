"""The compiled state vector against plain NumPy and Cirq, and the choice between it and contraction."""

import cirq
import families
import numpy as np
import pytest

import xebnb
from xebnb import Circuit, Gate, InputError, Samples
from xebnb.circuits.gates import gate
from xebnb.circuits.state_vector import StateVectors


def plain(circuit):
    state = np.eye(1, 2**circuit.n_qubits, dtype=complex).reshape((2,) * circuit.n_qubits)
    for each in circuit.gates:
        width = len(each.qubits)
        state = np.tensordot(each.matrix.reshape((2,) * 2 * width), state, (range(width, 2 * width), each.qubits))
        state = np.moveaxis(state, range(width), each.qubits)
    return state.ravel()


def drawn(rng, qubits, count, widest):
    """Random unitaries on any qubits, in any order."""
    gates = []
    for width in rng.integers(1, min(widest, qubits) + 1, count).tolist():
        matrix = np.linalg.qr(rng.normal(size=(2**width, 2 << width)).view(complex))[0]
        gates.append(Gate("u", tuple(rng.permutation(qubits)[:width].tolist()), matrix))
    return Circuit(qubits, tuple(gates))


@pytest.mark.parametrize("seed", range(57))
def test_any_gates_on_any_threads_give_the_plain_state(seed):
    rng = np.random.default_rng(seed)
    qubits = 1 + seed % 19
    circuit = drawn(rng, qubits, int(rng.choice([0, 3, 40, 80])), [2, 3, 6][seed // 19])
    states, expected = StateVectors(circuit, [tuple(range(qubits))]), plain(circuit)
    for element_bytes, tolerance in ((8, 2e-6), (16, 1e-14)):
        computed = states.evolution(0, element_bytes, int(rng.integers(1, 6))).run()
        assert computed.itemsize == element_bytes and np.linalg.norm(computed - expected) < tolerance


FAMILIES = ["sycamore", "cz_grid", "chain", "ions", "quantum_volume", "qaoa", "toffolis", "few_t_gates", "iqp"]


@pytest.mark.parametrize("family", FAMILIES)
def test_both_methods_give_cirqs_amplitudes(family, method):
    circuit = getattr(families, family)(9, 6, np.random.default_rng(0))
    expected = circuit.final_state_vector(dtype=np.complex128)
    shots = [f"{index:09b}" for index in range(512)]
    computed = xebnb.amplitudes(circuit, shots, method=method, precision="double", seconds=0)
    assert np.linalg.norm(computed - expected) < 1e-12


def test_parts_open_qubits_and_other_inputs_are_as_by_contraction():
    rng = np.random.default_rng(0)
    places = [(0, 3, 4, 8), (1, 2, 7)]
    gates = [
        Gate("u", [own[q] for q in g.qubits], g.matrix) for own in places for g in drawn(rng, len(own), 9, 3).gates
    ]
    job = Circuit(9, (*gates, gate("h", 5))), Samples.random(9, 40)
    for options in ({}, {"open_qubits": [8, 5, 2]}, {"initial_state": "101000110"}):
        ours = xebnb.amplitudes(*job, method="state_vector", **options)
        np.testing.assert_allclose(ours, xebnb.amplitudes(*job, method="contraction", **options), atol=1e-6)


def test_gates_that_are_not_unitary_keep_their_range():
    circuit = Circuit(2, (gate("h", 0), gate("cx", 0, 1), *[Gate("tiny", (1,), 1e-10 * np.eye(2))] * 6))
    assert xebnb.amplitudes(circuit, ["11"], method="state_vector") * 1e60 == pytest.approx(2**-0.5)


@pytest.mark.parametrize(
    ("shape", "options", "contracts"),
    [
        ((3, 4, 14), {}, False),
        ((3, 4, 14), {"memory": "64KiB"}, False),
        ((3, 4, 14), {"method": "contraction"}, True),
        ((3, 4, 14), {"backend": "numpy"}, True),
        ((4, 6, 20), {}, False),
        ((3, 8, 8), {"memory": "64MiB"}, True),
        ((2, 14, 8), {}, True),
        ((2, 20, 8), {}, True),
    ],
)
def test_the_faster_way_that_fits_is_taken(shape, options, contracts, contractions):
    circuit = xebnb.random_circuit(*shape)
    result = xebnb.verify(circuit, Samples.random(circuit.n_qubits, 20), **options)
    assert (result.profile.chains[0].steps != "state vector") == contracts == bool(contractions)


def test_a_plan_or_a_checkpoint_means_contraction(contractions, tmp_path):
    job = xebnb.random_circuit(3, 4, 14), Samples.random(12, 100)
    result = xebnb.verify(*job)
    assert not contractions and result.plan.k == 100
    for options in ({"plan": result.plan}, {"checkpoint": tmp_path}):
        np.testing.assert_allclose(xebnb.amplitudes(*job, **options), result.amplitudes, atol=1e-6)
        with pytest.raises(InputError, match="state vector"):
            xebnb.amplitudes(*job, method="state_vector", **options)
    assert len(contractions) == 2


def test_a_plan_says_when_a_state_vector_would_win():
    small, wide = (xebnb.plan(xebnb.random_circuit(rows, 8, 8), 1000, steps=1000) for rows in (2, 5))
    assert 0 < small.state_vector_seconds < small.predicted_seconds and "state vector" in repr(small)
    assert wide.state_vector_seconds is None and "state vector" not in repr(wide)


def test_cirq_gates_that_are_read_by_their_parameters_have_cirqs_matrices():
    rng = np.random.default_rng(0)
    powers = [cirq.XPowGate, cirq.YPowGate, cirq.ZPowGate, cirq.HPowGate, cirq.CZPowGate, cirq.CXPowGate]
    powers += [cirq.ZZPowGate, cirq.XXPowGate, cirq.YYPowGate, cirq.ISwapPowGate, cirq.SwapPowGate]
    gates = []
    for a, b, c, d, e in rng.uniform(-3, 3, (40, 5)).tolist():
        gates += [kind(exponent=a, global_shift=b) for kind in powers]
        gates += [cirq.rx(a), cirq.ry(b), cirq.rz(c), cirq.FSimGate(a, b), cirq.PhasedFSimGate(a, b, c, d, e)]
        gates.append(cirq.PhasedXPowGate(phase_exponent=a, exponent=b, global_shift=c))
        gates.append(cirq.PhasedXZGate(x_exponent=a, z_exponent=b, axis_phase_exponent=c))
    ours = xebnb.read_circuit(cirq.Circuit(cirq.Moment(each(*cirq.LineQid.for_gate(each))) for each in gates))
    for one, theirs in zip(ours.gates, gates, strict=True):
        np.testing.assert_allclose(one.matrix, cirq.unitary(theirs), atol=1e-14)
