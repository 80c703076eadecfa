"""What `write_circuit` writes is the same circuit to Qiskit, to Cirq and to our own readers."""

import json
from dataclasses import replace

import cirq
import numpy as np
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.quantum_info import Statevector
from scipy.stats import unitary_group

import xebnb
from xebnb import Circuit, Gate, InputError, design, read_circuit, write_circuit
from xebnb.circuits.gates import _NAMED, gate
from xebnb.circuits.state_vector import state_vector
from xebnb.formats import writing
from xebnb.formats.qasm.gates import library_gate, library_names

FORMATS = ["qasm2", "qasm3", "qsim"]


@pytest.fixture
def written(tmp_path):
    writing._say_once.cache_clear()

    def write(circuit, format, **options):
        write_circuit(circuit, tmp_path / "circuit", format, **options)
        return (tmp_path / "circuit").read_text()

    return write


def scrambled(n, matrices, rng):
    """Each (name, matrix, angles) on random qubits of a random product state."""
    gates = [Gate("start", (qubit,), unitary_group.rvs(2, random_state=rng)) for qubit in range(n)]
    for name, matrix, angles in matrices:
        gates.append(Gate(name, rng.permutation(n)[: len(matrix).bit_length() - 1], matrix, angles))
    return Circuit(n, gates)


def named_gates(rng, widest, angle=None):
    def angles(count):
        return rng.uniform(-7, 7, count).tolist() if angle is None else [angle] * count

    for name, (width, count, _) in _NAMED.items():
        each = gate(name, *range(width), parameters=angles(count))
        yield name, each.matrix, each.parameters
    for name in library_names():
        if 0 < (known := library_gate(name)).width <= widest:
            (each,) = known.expand(*angles(known.n_parameters))
            yield name, each.matrix, each.parameters


def matrices(rng, sizes):
    return [("mine", unitary_group.rvs(size, random_state=rng), ()) for size in sizes]


def assert_same_state(state, circuit):
    ours = state_vector(circuit)
    np.testing.assert_allclose(state / np.vdot(ours, state), ours, rtol=0, atol=1e-9)


def qiskit_state(loaded):
    return Statevector(loaded.remove_final_measurements(inplace=False)).reverse_qargs().data


@pytest.mark.parametrize("format", ["qasm2", "qasm3"])
def test_qiskit_and_cirq_read_back_the_same_state(written, format):
    rng = np.random.default_rng(int(format[-1]))
    wide = [(name, library_gate(name).expand()[0].matrix, ()) for name in ("ccx", "cswap")]
    text = written(circuit := scrambled(4, [*named_gates(rng, 2), *wide, *matrices(rng, [2, 4, 8])], rng), format)
    for load in (qasm2.loads, QuantumCircuit.from_qasm_str) if format == "qasm2" else (qasm3.loads,):
        loaded = load(text)
        assert loaded.count_ops()["measure"] == 4
        assert_same_state(qiskit_state(loaded), circuit)
    assert_same_state(cirq.drop_terminal_measurements(circuit_from_qasm(text)).final_state_vector(), circuit)


@pytest.mark.parametrize("angle", [None, 0, np.pi, 1e-7])
@pytest.mark.parametrize("format", FORMATS)
def test_we_read_back_the_same_state(written, format, angle):
    rng = np.random.default_rng(len(str(angle)))
    gates = [*named_gates(rng, 4 if angle is None else 2, angle), *matrices(rng, [2, 4] * 3 + [16] * (angle is None))]
    back = read_circuit(written(circuit := scrambled(4, gates, rng), format))
    assert_same_state(state_vector(back), circuit)
    if format == "qsim":
        np.testing.assert_allclose(state_vector(back), state_vector(circuit), rtol=0, atol=1e-9)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("name", ["cz", "ecr", "rzz", "iswap", "fsim"])
def test_a_native_gate_stays_one_gate(written, format, name):
    back = read_circuit(written(circuit := design.heavy_hex(4, 3, gate=name), format))
    assert [each.qubits for each in back.gates if each.qubits[1:]] == [e.qubits for e in circuit.gates if e.qubits[1:]]
    if format != "qsim":
        assert [(each.name, each.parameters) for each in back.gates] == [(e.name, e.parameters) for e in circuit.gates]


def test_cirqs_gates_are_recognised_by_their_matrices(written):
    a, b = cirq.GridQubit(3, 4), cirq.GridQubit(3, 5)
    source = cirq.Circuit(cirq.X(a) ** 0.5, cirq.CZ(a, b), cirq.FSimGate(1.5, 0.5)(a, b), cirq.ZZ(a, b) ** 0.3)
    text = written(source, "qasm2")
    assert [each.name for each in read_circuit(text).gates] == ["sx", "cz", "fsim", "rzz"] and '"q(3, 5)"]' in text


@pytest.mark.parametrize(
    ("labels", "format", "expected"),
    [
        (("$9", "$2", "$5"), "qasm3", ("$9", "$2", "$5")),
        (("$9", "$2", "$5"), "qasm2", ("q[9]", "q[2]", "q[5]")),
        (("$9", "$2", "$5"), "qsim", ("9", "2", "5")),
        (("b[1]", "a[3]", "b[0]"), "qasm2", ("b[1]", "a[3]", "b[0]")),
        (("b[1]", "a[3]", "b[0]"), "qsim", ()),
        (("2", "0", "1"), "qasm3", ("q[2]", "q[0]", "q[1]")),
        (("x\nreset q;", "b", "b"), "qasm3", ("q[0]", "q[1]", "q[2]")),
    ],
)
def test_qubits_registers_and_the_order_of_a_shot_are_kept(written, labels, format, expected):
    plain = scrambled(3, matrices(rng := np.random.default_rng(0), [4, 4]), rng)
    circuit = replace(plain, labels=labels, registers=(("out", 1), ("meas", 3)), unused_bits=(2,))
    back = read_circuit(written(circuit, format))
    assert back.labels == expected
    assert format == "qsim" or (back.registers, back.unused_bits) == (circuit.registers, circuit.unused_bits)
    assert_same_state(state_vector(back), circuit)


def test_qsim_measures_at_most_63_qubits_in_a_line(written):
    labels = tuple(map(str, range(70)))[::-1]
    text = written(Circuit(70, (), labels=labels), "qsim")
    assert [len(line.split()) - 2 for line in text.splitlines()[1:]] == [63, 7] and read_circuit(text).labels == labels


def test_names_that_openqasm_forbids_are_changed_with_a_note(written, capsys):
    circuit = Circuit(4, [gate("h", 0)], registers=(("x", 1), ("q(0),q(1)", 1), ("M", 1), ("q", 1)))
    assert [each.name for each in qasm2.loads(written(circuit, "qasm2")).cregs] == ["x_", "q_0_q_1_", "reg_M", "q"]
    assert "register named 'M'" in capsys.readouterr().err


def test_a_gate_in_pieces_is_mentioned_once(written, capsys):
    circuit = scrambled(3, matrices(rng := np.random.default_rng(0), [8, 8]), rng)
    assert written(circuit, "qasm2") == written(circuit, "qasm2")
    assert capsys.readouterr().err.count("no gate like 'mine'") == 1


def test_barriers_take_a_mirror_through_a_compiler(written, tmp_path, capsys):
    mirror = design.mirrored(design.heavy_hex(5, 4), seed=1)

    def compiled(**options):
        loaded = QuantumCircuit.from_qasm_str(written(mirror, "qasm2", **options))
        return transpile(loaded, basis_gates=["rz", "sx", "x", "cz"], optimization_level=3).count_ops().get("cz", 0)

    assert compiled(barriers=True) == sum(each.name == "cz" for each in mirror.gates) and not capsys.readouterr().err
    assert compiled() < compiled(barriers=True) and "barriers=True" in capsys.readouterr().err
    assert json.loads((tmp_path / "circuit_ideal_bitstring.json").read_text()) == list(map(int, mirror.ideal))
    written(design.heavy_hex(5, 4), "qasm2")
    assert "circuit_ideal_bitstring.json is from before" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "labels", "start"),
    [
        ("a.qasm", (), "OPENQASM 2"),
        ("a.QASM", ("$4",), "OPENQASM 3"),
        ("a.qasm3", (), "OPENQASM 3"),
        ("a.qsim", (), "1"),
    ],
)
def test_the_ending_names_the_format(tmp_path, name, labels, start):
    xebnb.write_circuit(Circuit(1, (), labels=labels), tmp_path / name)
    assert (tmp_path / name).read_text().startswith(start) and read_circuit(tmp_path / name).n_qubits == 1


@pytest.mark.parametrize(
    ("gates", "name", "options", "message"),
    [
        ((), "a.txt", {}, "give a format"),
        ((), "a.qasm", {"format": "quil"}, "format must be one of"),
        ((), "a.qsim", {"barriers": True}, "has no barriers"),
        ((), "absent/a.qasm", {}, "absent"),
        ((Gate("leak", (0,), np.diag([1, 0])),), "a.qasm", {}, "a.qasm: cannot write the circuit: gate 'leak'"),
        ((Gate("leak", (0,), np.diag([1, 0])),), "a.qsim", {}, "is not unitary"),
    ],
)
def test_what_cannot_be_written_leaves_no_file(tmp_path, gates, name, options, message):
    with pytest.raises(InputError, match=message):
        write_circuit(Circuit(1, gates), tmp_path / name, **options)
    assert list(tmp_path.iterdir()) == []
