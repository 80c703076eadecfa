"""Circuits that Cirq and Qiskit wrote, in each format, against those tools' own states."""

import random

import cirq
import numpy as np
import pytest
import qiskit
import sympy
from cirq.circuits.qasm_output import QasmUGate
from qiskit import qasm2, qasm3
from qiskit.circuit import library
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.quantum_info import Operator, Statevector, random_clifford, random_unitary

import xebnb
from xebnb import InputError, read_circuit
from xebnb.circuits.operations import unitary
from xebnb.circuits.state_vector import state_vector
from xebnb.formats.cirq.gates import NAMED_GATES
from xebnb.formats.qasm.gates import library_gate, library_names
from xebnb.networks.fusion import circuit_network

N = 7
CIRQ_FORMS = {
    "live": lambda circuit: circuit,
    "json": cirq.to_json,
    "script": lambda circuit: f"import cirq\nimport numpy as np\nCIRCUIT = {circuit!r}\n",
    "qasm2": lambda circuit: circuit.to_qasm(precision=15),
    "qasm3": lambda circuit: circuit.to_qasm(precision=15, version="3.0"),
}
QISKIT_FORMS = {"live": lambda circuit: circuit, "qasm2": qasm2.dumps, "qasm3": qasm3.dumps}


def assert_same_state(source, theirs, *, in_phase=True, atol=1e-11):
    ours = state_vector(read_circuit(source))
    overlap = 1 if in_phase else np.vdot(theirs, ours)
    np.testing.assert_allclose(ours, theirs * overlap / abs(overlap), rtol=0, atol=atol)


def cirq_gates(rng):
    """Every class of gate that is read, with random arguments."""

    def t():
        return rng.uniform(-3, 3)

    powers = ["X", "Y", "Z", "H", "CZ", "CX", "CY", "Swap", "ISwap", "XX", "YY", "ZZ", "CCZ", "CCX", "CCY"]
    return [
        *(getattr(cirq, name) for name in NAMED_GATES if hasattr(cirq, name)),
        *(getattr(cirq, f"{name}PowGate")(exponent=t(), global_shift=shift) for name in powers for shift in (0, t())),
        *(make(t()) for make in (cirq.rx, cirq.ry, cirq.rz, cirq.ms, cirq.givens, cirq.riswap, cirq.cphase)),
        *(gate**exponent for gate in (cirq.X, cirq.Y, cirq.Z) for exponent in (0.5, -0.5, 0.25, -0.25)),
        cirq.PhasedXPowGate(phase_exponent=t(), exponent=t(), global_shift=t()),
        cirq.PhasedXPowGate(phase_exponent=0.25, exponent=0.5),
        cirq.PhasedXZGate(x_exponent=t(), z_exponent=t(), axis_phase_exponent=t()),
        QasmUGate(t(), t(), t()),
        cirq.FSimGate(t(), t()),
        cirq.PhasedFSimGate(t(), t(), t(), t(), t()),
        cirq.PhasedISwapPowGate(phase_exponent=t(), exponent=t()),
        *(cirq.MatrixGate(cirq.testing.random_unitary(size, random_state=rng.randrange(99))) for size in (2, 4, 8)),
        cirq.TwoQubitDiagonalGate([t() for _ in range(4)]),
        cirq.ThreeQubitDiagonalGate([t() for _ in range(8)]),
        cirq.DiagonalGate([t() for _ in range(16)]),
        cirq.IdentityGate(3),
        cirq.WaitGate(cirq.Duration(nanos=5)),
        cirq.ParallelGate(cirq.Y ** t(), 3),
        cirq.PhaseGradientGate(num_qubits=3, exponent=t()),
        cirq.QubitPermutationGate([2, 0, 3, 1]),
        cirq.QuantumFourierTransformGate(4),
        cirq.QuantumFourierTransformGate(3, without_reverse=True) ** -1,
        cirq.GlobalPhaseGate(1j ** t()),
        cirq.ControlledGate(cirq.ry(t()), control_values=[0]),
        cirq.ControlledGate(cirq.H, control_values=[(0, 1), 1, 0]),
    ]


def scrambled(rng, qubits):
    return [
        cirq.PhasedXZGate(x_exponent=rng.random(), z_exponent=rng.random(), axis_phase_exponent=0)(q) for q in qubits
    ]


@pytest.mark.filterwarnings("ignore:OpenQASM 2.0 does not support global phase")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("form", CIRQ_FORMS)
def test_every_gate_of_cirqs_with_measurements_in_a_cycle(form, seed):
    rng, qubits = random.Random(seed), [*cirq.GridQubit.rect(2, 2), *cirq.LineQubit.range(2), cirq.NamedQubit("a")]
    gates = cirq_gates(rng)
    if is_qasm := form.startswith("qasm"):  # Cirq 1.7 exports this gate wrongly on qubits that are not neighbours
        gates = [gate for gate in gates if not isinstance(gate, cirq.ThreeQubitDiagonalGate)]
    rng.shuffle(gates)
    circuit = cirq.Circuit(scrambled(rng, qubits), (gate(*rng.sample(qubits, gate.num_qubits())) for gate in gates))
    order = qubits[2:] + qubits[:2]
    theirs = circuit.final_state_vector(qubit_order=order, dtype=np.complex128)
    circuit.append(cirq.Moment(cirq.measure(order[:3], key="z"), cirq.measure(order[3:], key="a")))
    ours = read_circuit(CIRQ_FORMS[form](circuit))
    # OpenQASM loses the global phase, and some digits in Cirq's decompositions.
    assert_same_state(ours, theirs, in_phase=not is_qasm, atol=1e-7 if is_qasm else 1e-11)
    assert ours.registers == ((("m_z", 3), ("m_a", 4)) if is_qasm else (("z", 3), ("a", 4)))


@pytest.mark.parametrize("form", ["live", "json", "script"])
def test_cirqs_subcircuits_controls_and_tags(form):
    rng, q = random.Random(0), cirq.LineQubit.range(N)
    inner = cirq.FrozenCircuit(cirq.H(q[0]), cirq.FSimGate(0.3, 0.4)(q[0], q[1]), cirq.T(q[1]))
    twice = cirq.CircuitOperation(inner, repetitions=-2, qubit_map={q[0]: q[4], q[1]: q[0]})
    circuit = cirq.Circuit(
        scrambled(rng, q),
        twice,
        cirq.CircuitOperation(cirq.FrozenCircuit(twice, cirq.CircuitOperation(inner)), repetitions=3),
        twice.controlled_by(q[6]),
        cirq.rx(0.4)(q[2]).controlled_by(*q[3:], *q[:2], control_values=[1, 0, 1, 1, 0, 1]),
        cirq.ControlledGate(cirq.Y**0.7, control_values=cirq.SumOfProducts([[0, 1], [1, 0]]))(*q[2:5]),
        cirq.ControlledGate(cirq.ISWAP**0.3, 5)(*q),
        cirq.ControlledOperation([q[1]], cirq.global_phase_operation(1j)),
        cirq.Z(q[3]).with_tags(cirq.VirtualTag(), "mine") ** 0.3,
        cirq.X(q[3]).with_tags(cirq.VirtualTag(), "mine"),
        [] if form == "script" else -cirq.X(q[0]) * cirq.Y(q[5]),
    )
    assert_same_state(CIRQ_FORMS[form](circuit), circuit.final_state_vector(dtype=np.complex128))


@pytest.mark.parametrize(
    "gate",
    [
        "(cirq.X**3)**0.5",
        "cirq.FSimGate(4, -5)**0.3",
        "cirq.rz(7)**-0.3",
        "cirq.ms(2)**1.7",
        "cirq.SQRT_ISWAP_INV**5",
        "cirq.inverse(cirq.PhasedXZGate(x_exponent=0.1, z_exponent=0.2, axis_phase_exponent=0.3))",
        "cirq.PhasedXPowGate(phase_exponent=1.3, exponent=3)**0.5",
        "cirq.H**0.3",
        "cirq.MatrixGate(np.array([[0.6, 0.8j], [0.8j, 0.6]]))**0.3",
        "cirq.Y.controlled(2, control_values=[0, 1])**0.3",
        "cirq.givens(0.3)",
        "cirq.riswap(0.3)",
        "cirq.cphase(np.sqrt(2) / 3)",
        "cirq.TOFFOLI",
    ],
)
def test_gates_as_people_spell_them_in_scripts(gate):
    theirs = eval(gate)
    qubits = f"cirq.LineQubit.range({theirs.num_qubits()})"
    (ours,) = read_circuit(f"import cirq\ncircuit = cirq.Circuit()\ncircuit.append(({gate})(*{qubits}))").gates
    np.testing.assert_allclose(ours.matrix, cirq.unitary(theirs), atol=1e-13)


@pytest.mark.parametrize("form", ["live", "json"])
def test_a_subcircuit_binds_its_symbols_anew_for_each_use_and_renames_keys(form):
    (a, b), t = cirq.LineQubit.range(2), sympy.Symbol("t")
    inner = cirq.FrozenCircuit(cirq.X(a) ** (t / 3 + 0.1), cirq.measure(a, key="m"))
    first = cirq.CircuitOperation(inner, param_resolver={t: 0.6}, repetition_ids=["0"], use_repetition_ids=True)
    second = cirq.CircuitOperation(inner, param_resolver={"t": 1.5}, qubit_map={a: b}, measurement_key_map={"m": "n"})
    ours = read_circuit(CIRQ_FORMS[form](circuit := cirq.Circuit(first, second)))
    assert_same_state(ours, cirq.Circuit(cirq.X(a) ** 0.3, cirq.X(b) ** 0.6).final_state_vector(dtype=np.complex128))
    assert dict(ours.registers) == dict.fromkeys(cirq.measurement_key_names(circuit), 1)


@pytest.mark.parametrize("form", CIRQ_FORMS)
def test_cirqs_order_of_qubits_and_inverted_measurements(form):
    qubits = [*map(cirq.NamedQubit, ["q10", "q9"]), cirq.LineQubit(10), cirq.LineQubit(-2), cirq.GridQubit(1, 0)]
    circuit = cirq.Circuit(scrambled(random.Random(0), qubits))
    assert_same_state(CIRQ_FORMS[form](circuit), circuit.final_state_vector(dtype=np.complex128), in_phase=False)
    inverted = cirq.Circuit(cirq.X(qubits[0]), cirq.measure(qubits[:3], key="m", invert_mask=(True, True)))
    assert abs(state_vector(read_circuit(CIRQ_FORMS[form](inverted)))[0b010]) == pytest.approx(1)


A, B = cirq.LineQubit.range(2)


@pytest.mark.parametrize("form", ["live", "json", "script"])
@pytest.mark.parametrize(
    ("operations", "cause"),
    [
        ([cirq.reset(A)], "is a reset"),
        ([cirq.measure(A, key="m"), cirq.X(B).with_classical_controls("m")], "is a classical condition"),
        ([cirq.depolarize(0.1)(A)], "is noise"),
        ([cirq.amplitude_damp(0.1)(A)], "is noise"),
        ([cirq.X(A).with_probability(0.5)], "is noise"),
        ([cirq.measure(A, confusion_map={(0,): np.array([[0.9, 0.1], [0.1, 0.9]])})], "is noise"),
        ([cirq.rx(sympy.Symbol("t"))(A)], "'t' is an unbound parameter"),
        ([cirq.measure(A), cirq.H(A)], r"acts on qubit q\(0\), which is already measured"),
        ([cirq.measure(A, key="m"), cirq.measure(B, key="m")], "'m' is measured twice"),
        ([cirq.IdentityGate(qid_shape=(3,))(cirq.LineQid(5, dimension=3))], "qudits"),
    ],
)
def test_what_has_no_amplitude_in_cirq_is_refused_by_name_and_place(form, operations, cause):
    with pytest.raises(InputError, match=rf"^(line|moment) \d+: .*{cause}"):
        read_circuit(CIRQ_FORMS[form](cirq.Circuit(cirq.H(A), operations)))


def test_googles_qasm_gives_the_diagram_of_the_native_circuit():
    native = xebnb.random_circuit(3, 3, 8, pattern="ABCDCDAB")
    q = cirq.LineQubit.range(native.n_qubits)
    theirs = cirq.Circuit(
        (cirq.FSimGate(*each.parameters) if each.name == "fs" else cirq.MatrixGate(each.matrix))(
            *(q[j] for j in each.qubits)
        )
        for each in native.gates
    )
    decomposed = read_circuit(theirs.to_qasm())
    assert sum(each.name == "cx" for each in decomposed.gates) >= 6 * sum(each.name == "fs" for each in native.gates)
    assert circuit_network(decomposed).network.diagram == circuit_network(native).network.diagram
    assert_same_state(decomposed, state_vector(native), in_phase=False, atol=1e-7)


STANDARD = {
    name: gate
    for name, gate in library.get_standard_gate_name_mapping().items()
    if isinstance(gate, qiskit.circuit.Gate) and gate.num_qubits
}


def qiskit_gates(rng):
    def t():
        return rng.uniform(-7, 7)

    pair = qiskit.QuantumCircuit(3, name="mine", global_phase=t())
    pair.ry(t(), 2)
    pair.cx(2, 0)
    pair.rzz(t(), 0, 1)
    return [
        *(gate.base_class(*(t() for _ in gate.params)) for gate in STANDARD.values()),
        library.C4XGate(),
        library.MCXGate(6, ctrl_state=0b101100),
        library.MCPhaseGate(t(), 3),
        library.CRYGate(t(), ctrl_state=0),
        library.RYGate(t()).control(2, ctrl_state=1, annotated=False),
        library.QFTGate(3),
        *(library.UnitaryGate(random_unitary(size, seed=rng.randrange(99))) for size in (2, 4, 8)),
        pair.to_gate(),
        pair.to_gate().inverse().control(1, annotated=False),
    ]


def random_qiskit_circuit(rng, gates):
    circuit = qiskit.QuantumCircuit(qiskit.QuantumRegister(3, "a"), qiskit.QuantumRegister(N - 3, "b"), global_phase=1)
    for qubit in range(N):
        circuit.u(rng.random() * 3, rng.random() * 3, 0, qubit)
    for gate in rng.sample(gates, len(gates)):
        circuit.append(gate, rng.sample(range(N), gate.num_qubits))
    return circuit


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("form", QISKIT_FORMS)
def test_every_gate_of_qiskits_with_measurements_in_a_cycle(form, seed):
    rng = random.Random(seed)
    circuit = random_qiskit_circuit(rng, qiskit_gates(rng))
    order = [2, 3, 4, 5, 6, 0, 1]
    theirs = Statevector(circuit).reverse_qargs().data.reshape((2,) * N).transpose(order).ravel()
    circuit.add_register(qiskit.ClassicalRegister(5, "z_bits"), qiskit.ClassicalRegister(3, "a_bits"))
    circuit.barrier()
    circuit.delay(10, 0)
    circuit.measure(order, [0, 1, 2, 4, 5, 6, 7])
    ours = read_circuit(QISKIT_FORMS[form](circuit))
    assert_same_state(ours, theirs, in_phase=form == "live", atol=1e-10)
    assert (ours.registers, ours.unused_bits) == ((("z_bits", 5), ("a_bits", 3)), (3,))
    assert ours.labels == ("a[2]", "b[0]", "b[1]", "b[2]", "b[3]", "a[0]", "a[1]")


def test_the_built_in_gates_are_qiskits_in_phase_too():
    theirs = {name: gate.base_class for name, gate in STANDARD.items()}
    theirs |= {each.name: each.constructor for each in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if each.name != "u0"}
    assert set(library_names()) - set(theirs) == {"u0", "phase", "cphase", "gphase", "u1q", "zz", "rxxyyzz"}
    for name in set(library_names()) & set(theirs):
        ours = library_gate(name)
        angles = [0.3, -4.1, 2.2, 0.9][: ours.n_parameters]
        expected = Operator(theirs[name](*angles)).reverse_qargs().data
        np.testing.assert_allclose(unitary(ours.expand(*angles), ours.width), expected, atol=1e-14, err_msg=name)


def test_qiskits_annotated_operations_cliffords_and_subcircuits():
    rng = random.Random(0)
    gates = [
        library.XXPlusYYGate(0.3, 0.8).control(2, ctrl_state=1, annotated=True),
        library.SXGate().power(0.3, annotated=True).control(1, annotated=True).inverse(annotated=True),
        library.PauliGate("XYZ"),
        library.PermutationGate([2, 0, 1]),
        library.DiagonalGate(np.exp(1j * np.arange(8))),
        library.StatePreparation(np.arange(1, 9), normalize=True),
        random_qiskit_circuit(rng, []).to_instruction(),
    ]
    circuit = random_qiskit_circuit(rng, gates)
    assert_same_state(circuit, Statevector(circuit).reverse_qargs().data)
    circuit.append(random_clifford(3, seed=0), [4, 0, 2])
    assert_same_state(circuit, Statevector(circuit).reverse_qargs().data, in_phase=False)


@pytest.mark.parametrize("form", ["live", "qasm3"])
def test_qiskits_loops_and_boxes(form):
    looped, plain = qiskit.QuantumCircuit(2), qiskit.QuantumCircuit(2)
    with looped.for_loop(range(1, 6, 2)) as i, looped.box():
        looped.rx(i * 0.1, 1)
        looped.cx(1, 0)
    for i in range(1, 6, 2):
        plain.rx(i * 0.1, 1)
        plain.cx(1, 0)
    assert_same_state(QISKIT_FORMS[form](looped), Statevector(plain).reverse_qargs().data)


@pytest.mark.parametrize("form", QISKIT_FORMS)
def test_a_circuit_transpiled_for_a_larger_chip(form):
    small = library.quantum_volume(4, seed=1)
    theirs = Statevector(small).reverse_qargs().data
    small.measure_all()
    line = qiskit.transpiler.CouplingMap.from_line(20)
    options = {"basis_gates": ["rz", "sx", "x", "ecr"], "initial_layout": [9, 7, 10, 8], "seed_transpiler": 0}
    large = qiskit.transpile(small, coupling_map=line, optimization_level=1, **options)
    large.x(0)
    assert_same_state(QISKIT_FORMS[form](large), theirs, in_phase=False, atol=1e-9)


def conditional(circuit):
    circuit.measure(0, 0)
    with circuit.if_test((circuit.cregs[0], 1)):
        circuit.x(1)


@pytest.mark.parametrize("form", ["live", "qasm3"])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda circuit: (circuit.h(0), circuit.reset(0)), "'reset' is a reset"),
        (conditional, "is a classical condition"),
        (lambda circuit: circuit.rx(2 * qiskit.circuit.Parameter("beta"), 0), "'beta' is an unbound parameter"),
        (lambda circuit: (circuit.measure(0, 0), circuit.x(0)), "already measured"),
        (lambda circuit: (circuit.measure(0, 0), circuit.measure_all()), "measured twice"),
    ],
)
def test_what_has_no_amplitude_in_qiskit_is_refused_by_name_and_place(form, change, cause):
    change(circuit := qiskit.QuantumCircuit(2, 2))
    with pytest.raises(InputError, match=rf"^(line|instruction) \d+: .*{cause}"):
        read_circuit(QISKIT_FORMS[form](circuit))


@pytest.mark.parametrize("tool", ["cirq", "qiskit"])
def test_the_tools_own_shots_have_a_fidelity_of_1(tool):
    circuit, shots = library.quantum_volume(5, seed=2), 4000
    order = [1, 2, 4, 0, 3]
    if tool == "qiskit":
        circuit.add_register(qiskit.ClassicalRegister(2, "z_bits"), qiskit.ClassicalRegister(4, "a_bits"))
        circuit.measure(order, [0, 1, 2, 4, 5])
        result = BasicSimulator().run(circuit, shots=shots, seed_simulator=0).result().get_counts()
    else:
        q = cirq.LineQubit.range(5)
        circuit = cirq.Circuit(
            cirq.MatrixGate(each.matrix)(*(q[j] for j in each.qubits)) for each in read_circuit(circuit).gates
        )
        circuit.append(cirq.Moment(cirq.measure(q[1], q[2], key="z"), cirq.measure(q[4], q[0], q[3], key="a")))
        result = cirq.Simulator(seed=0).run(circuit, repetitions=shots)
    p, samples = abs(state_vector(read_circuit(circuit))) ** 2, xebnb.read_samples(result, circuit=circuit)
    x = np.repeat(32 * p[[int(bits, 2) for bits in samples.strings()]] - 1, samples.counts) / (32 * p @ p - 1)
    assert len(x) == shots and abs(x.mean() - 1) < 4 * x.std() / shots**0.5 < 0.15
