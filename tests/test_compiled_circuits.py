"""Circuits as compilers leave them: routed through spare qubits, with resets and hints, and from pytket."""

import json
import os
from contextlib import suppress

import numpy as np
import pytest

import xebnb
from xebnb import design
from xebnb.circuits.gates import Circuit, Gate, gate
from xebnb.circuits.random import random_circuit
from xebnb.circuits.samples import Samples
from xebnb.circuits.state_vector import noisy_samples, state_vector
from xebnb.circuits.unmeasured import all_measured, without_spares
from xebnb.cli.program import main
from xebnb.formats.shots.text import write_shots
from xebnb.support.errors import InputError

ROUTED = int(os.environ.get("XEBNB_ROUTED_CIRCUITS", "4"))
QASM2, QASM3 = 'OPENQASM 2.0; include "qelib1.inc";\n', 'OPENQASM 3.0; include "stdgates.inc";\n'
IONS = 'OPENQASM 2.0; include "hqslib1_dev.inc";\n'


def everything(n):
    return [f"{index:0{n}b}" for index in range(2**n)]


def probabilities(source):
    circuit = xebnb.read_circuit(source)
    return (abs(state_vector(all_measured(circuit))) ** 2).reshape(2**circuit.n_qubits, -1).sum(axis=1)


def verified(circuit, **options):
    n = xebnb.read_circuit(circuit).n_qubits
    return xebnb.verify(circuit, everything(n), bit_order="big", **options).x / 2**n


def with_unmeasured(circuit, count):
    return Circuit(circuit.n_qubits - count, circuit.gates, unmeasured=tuple(f"spare {j}" for j in range(count)))


def test_circuits_that_qiskit_routes_on_a_heavy_hex_chip():
    from qiskit import QuantumCircuit, qasm2, qasm3, transpile
    from qiskit.quantum_info import Statevector, random_unitary
    from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeSherbrooke, FakeTorino

    chips, routed = [FakeGuadalupeV2()] if ROUTED < 10 else [FakeSherbrooke(), FakeTorino()], 0
    for seed in range(ROUTED):
        rng = np.random.default_rng(seed)
        logical = QuantumCircuit(n := 10 + seed % 3)
        for _ in range(3 + seed % 4):
            for a, b in rng.permutation(n)[: n // 2 * 2].reshape(-1, 2).tolist():
                for qubit in (a, b):
                    logical.unitary(random_unitary(2, seed=rng), qubit)
                logical.cz(a, b) if seed % 2 else logical.rzz(0.7, a, b)
        expected = Statevector(logical).reverse_qargs().data
        compiled = transpile(logical.measure_all(inplace=False), chips[seed // 2 % len(chips)], seed_transpiler=seed)
        if not (circuit := xebnb.read_circuit(compiled)).unmeasured:
            continue
        routed += 1
        assert without_spares(circuit).width == n
        assert np.allclose(verified(circuit), abs(expected) ** 2, atol=1e-6)
        for source in (qasm2.dumps(compiled), qasm3.dumps(compiled)) if routed == 1 or ROUTED >= 10 else ():
            computed = xebnb.amplitudes(source, everything(n), bit_order="big")
            assert abs(np.vdot(computed, expected)) == pytest.approx(1, abs=1e-4)
    print(f"{routed} of {ROUTED} circuits were routed through unmeasured qubits")
    assert routed


@pytest.mark.parametrize("seed", range(12))
def test_taking_out_spares_changes_no_amplitude(seed):
    rng, place, gates = np.random.default_rng(seed), list(range(7)), []

    def unitary(size):
        return np.linalg.qr(rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size)))[0]

    def swap(a, b):
        gates.extend(gate("cnot", *pair) for pair in [(place[a], place[b]), (place[b], place[a]), (place[a], place[b])])
        place[a], place[b] = place[b], place[a]

    for _ in range(25):
        (a, b), spare = rng.permutation(4)[:2], rng.integers(4, 7)
        gates.append(Gate("u", (place[a], place[b]), unitary(4)))
        if rng.random() < 0.3:  # a bridge
            copy = gate("cnot", place[a], place[spare])
            gates += [copy, gate("cnot", place[spare], place[b]), copy]
        swap(*rng.permutation(7)[:2])
    order = np.argsort(place).tolist()
    whole = Circuit(7, [Gate(each.name, [order[q] for q in each.qubits], each.matrix) for each in gates])
    circuit = with_unmeasured(whole, 3)
    assert not without_spares(circuit).unmeasured
    assert np.allclose(state_vector(circuit), state_vector(whole)[::8])


ENTANGLED = with_unmeasured(random_circuit(2, 3, 10), 2)


def test_entangled_qubits_are_summed_over():
    exact = probabilities(ENTANGLED)
    plan = xebnb.plan(ENTANGLED, everything(4), steps=100)
    assert plan.open_qubits == (4, 5) and np.allclose(verified(ENTANGLED, plan=plan), exact, atol=1e-6)
    result = xebnb.verify(ENTANGLED, noisy_samples(ENTANGLED, 100_000, fidelity=0.6))
    assert result.amplitudes is None and result.background.moments.collision == pytest.approx(16 * exact @ exact, 1e-5)
    assert abs(result.fidelity.value - 0.6) < 4 * result.fidelity.stderr < 0.1
    drawn = xebnb.sample(ENTANGLED, 20_000)
    assert np.allclose([drawn.strings().count(each) / 20_000 for each in everything(4)], exact, atol=0.01)
    assert len(xebnb.plan(ENTANGLED, 10, steps=100, open_count=1).open_qubits) == 3
    with pytest.raises(InputError, match="a probability but no amplitude"):
        xebnb.amplitudes(ENTANGLED, ["0000"])
    with pytest.raises(InputError, match="initial state of the unmeasured qubit"):
        xebnb.amplitudes(ENTANGLED, ["0000"], initial_state="0000")


def test_the_linear_xeb_of_a_wide_marginal_is_not_taken_for_its_fidelity():
    circuit = with_unmeasured(random_circuit(3, 4, 14), 1)
    result = xebnb.verify(circuit, noisy_samples(circuit, 20_000, fidelity=0.6), unbiased=False)
    assert result.estimator == "max_likelihood" and abs(result.fidelity.value - 0.6) < 0.05
    assert result.linear.value < 0.4 and "not fidelities here" in result.notes[0]


def test_patches_keep_their_own_unmeasured_qubits(method):
    places = [(0, 1, 2, 3, 8, 9), (4, 5, 6, 7, 10, 11)]
    gates = [Gate("u", [own[q] for q in each.qubits], each.matrix) for own in places for each in ENTANGLED.gates]
    circuit = with_unmeasured(Circuit(12, gates), 4)
    result = xebnb.verify(circuit, noisy_samples(circuit, 50_000, fidelity=0.64), method=method)
    assert [patch.qubits for patch in result.patches] == [(0, 1, 2, 3), (4, 5, 6, 7)]
    assert abs(result.fidelity.value - 0.64) < 4 * result.fidelity.stderr < 0.15


def ghz_with_ancilla(n, uncomputed):
    chain = [gate("h", 0), *(gate("cnot", j, j + 1) for j in range(n - 1))]
    parity = [gate("cnot", j, n) for j in range(7)]
    return with_unmeasured(Circuit(n + 1, [*chain, *parity, gate("s", n), *parity * uncomputed, gate("h", n)]), 1)


def test_an_uncomputed_ancilla_of_a_wide_circuit_leaves_amplitudes(tmp_path):
    circuit, shots = ghz_with_ancilla(64, True), ["0" * 64, "1" * 64, "01" * 32]
    assert without_spares(circuit).unmeasured
    expected = np.array([1, 1j, 0]) / np.sqrt(2)
    assert np.allclose(xebnb.amplitudes(circuit, shots), expected, atol=1e-6)
    with pytest.raises(InputError, match="no amplitude"):
        xebnb.amplitudes(ghz_with_ancilla(64, False), shots[:1])

    file, text, plan, out = (str(tmp_path / name) for name in ("c.qasm", "shots.txt", "plan.json", "out.txt"))
    xebnb.write_circuit(circuit, file)
    (tmp_path / "shots.txt").write_text("\n".join(["# bit order: big", *shots]) + "\n")
    xebnb.plan(file, text, steps=100).save(plan)
    for part in "12":
        assert not main(["amplitudes", file, text, "--plan", plan, "--part", f"{part}/2", "-o", out + part])
    assert not main(["merge", out + "1", out + "2", "-o", out])
    assert np.allclose(abs(xebnb.read_samples(out).amplitudes), abs(expected), atol=1e-6)


SWAPPED = QASM3 + "bit[2] c; h $4; swap $4, $7; cx $7, $2; c[0] = measure $7; c[1] = measure $2;"


def test_an_unmeasured_qubit_has_errors_of_gates_and_none_of_readout():
    model = xebnb.ErrorModel(
        kind="pauli", one_qubit={4: 0.1}, two_qubit={(4, 7): 0.2, (2, 7): 0}, readout={7: 0.5, 2: 0}
    )
    expected = (1 - 0.1 * 64 / 63) * (1 - 0.2 * 64 / 63) * 0.5
    assert model.predict(SWAPPED) == pytest.approx(expected)
    assert xebnb.verify(SWAPPED, ["00", "11"], error_model=model).predicted == pytest.approx(expected)


@pytest.mark.parametrize("ending", ["qasm2", "qasm3", "qsim"])
def test_written_circuits_measure_the_same_qubits(ending, tmp_path):
    for circuit in (ENTANGLED, xebnb.read_circuit(SWAPPED)):
        xebnb.write_circuit(circuit, path := tmp_path / f"circuit.{ending}")
        assert np.allclose(probabilities(path), probabilities(circuit))


def test_versions_of_a_circuit_with_unmeasured_qubits():
    mirror = design.mirrored(ENTANGLED, ideal="0110")
    assert verified(mirror)[0b0110] == pytest.approx(1, abs=1e-5)
    assert design.shortened(ENTANGLED, 4).unmeasured == ENTANGLED.unmeasured
    assert design.patched(ENTANGLED, [0, 1, "spare 0"]) == with_unmeasured(
        design.patched(random_circuit(2, 3, 10), [0, 1, 4]), 2
    )
    assert len(design.elided(ENTANGLED, [[0, 1], [2, 3]]).gates) > len(
        design.patched(ENTANGLED, [[0, 1], [2, 3]]).gates
    )


def test_a_set_is_priced_verified_and_stored(tmp_path):
    (folder := tmp_path / "set").mkdir()
    for name in "ab":
        xebnb.write_circuit(ENTANGLED, folder / f"{name}.qasm")
        write_shots(noisy_samples(ENTANGLED, 500, fidelity=1, seed=ord(name)), folder / f"{name}.txt")
    assert not main(["plan", str(folder), "--steps", "100", "-o", str(tmp_path / "plans")])
    first, again = (xebnb.verify_all(folder, store=tmp_path / "store", plan=tmp_path / "plans") for _ in range(2))
    alone = xebnb.verify(folder / "a.qasm", folder / "a.txt").fidelity.value
    assert [row["reused"] for row in again.circuits] == [True, True]
    assert [each.circuits[0]["fidelity"]["value"] for each in (first, again)] == pytest.approx([alone] * 2, abs=1e-4)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (QASM2 + "qreg q[2]; x q[1]; reset q[0]; reset q[0]; barrier q; h q[0];", [0, 0.5, 0, 0.5]),
        (QASM3 + "qubit[3] q; x q[2]; measure q[1]; measure q[2];", [0, 1, 0, 0]),
        (QASM3 + "qubit[2] q; bit c; h q[0]; cx q[0], q[1]; measure q[0]; c = measure q[1];", [0.5, 0.5]),
        (QASM3 + "gate turn(a) { gphase(a); } qubit q; h q; turn(1); ctrl @ turn(pi) q; h q;", [0, 1]),
        (IONS + "qreg q[3]; x q[2]; order3 q[0], q[1], q[2]; sleep(1) q; group2 q[2], q[0];", np.eye(8)[1]),
        ("2\n3 x 0\n0 x 1\n1 x 1\n", [0, 0, 1, 0]),
        (
            "import cirq, cirq_google\na, b = cirq.LineQubit.range(2)\n"
            "c = cirq.Circuit(cirq.reset(b), cirq.X(b), cirq_google.WILLOW(a, b))",
            [0, 0, 1, 0],
        ),
        (
            "import cirq, sympy\nt, u = sympy.symbols('t u')\nq = cirq.q(0)\n"
            "turn = cirq.FrozenCircuit(cirq.X(q) ** (2 * t))\n"
            "inner = cirq.CircuitOperation(turn, param_resolver={t: u})\n"
            "c = cirq.Circuit(cirq.CircuitOperation(cirq.FrozenCircuit(inner)).with_params({'u': 0.25}))",
            [0.5, 0.5],
        ),
    ],
)
def test_what_does_nothing_to_the_state_is_read(source, expected):
    assert np.allclose(probabilities(source), expected)


def test_resets_and_symbols_of_live_and_saved_circuits():
    import cirq
    import cirq_google
    import qiskit
    import sympy

    a, b = cirq.LineQubit.range(2)
    inner = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(a) ** (sympy.Symbol("t") / 3))).with_params({"t": 1})
    theirs = cirq.Circuit(cirq.reset_each(a, b), inner, cirq.H(b), cirq_google.WILLOW(a, b))
    for source in (theirs, cirq.to_json(theirs), repr(theirs)):
        assert np.allclose(state_vector(xebnb.read_circuit(source)), cirq.final_state_vector(theirs[1:]), atol=1e-6)
    with pytest.raises(InputError, match="is a reset"):
        xebnb.read_circuit(cirq.to_json(theirs + cirq.reset(a)))
    prepared = qiskit.QuantumCircuit(1)
    prepared.reset(0)
    prepared.initialize([0.6, 0.8])
    assert np.allclose(probabilities(prepared), [0.36, 0.64])


@pytest.mark.parametrize(
    ("source", "expected", "told"),
    [
        (QASM3 + "qubit[2] q; h q[0]; ctrl @ U(2 * pi, 0, 0) q[0], q[1]; h q[0];", [1, 0, 0, 0], True),
        (QASM3 + "qubit[2] q; h q[0]; ctrl @ u(2 * pi, 0, 0) q[0], q[1]; h q[0];", [0, 0, 1, 0], False),
        (QASM3 + "qubit[2] q; h q[0]; ctrl @ u3(0, 0, 2 * pi) q[0], q[1]; h q[0];", [0, 0, 1, 0], True),
        (QASM3 + "qubit[2] q; h q[0]; ctrl @ U(pi, 0, 0) q[0], q[1];", [0.5, 0, 0, 0.5], False),
        (QASM3 + "qubit[2] q; x q[0]; ctrl @ U(pi, 0, 0) q[0], q[1]; h q[0];", [0, 0.5, 0, 0.5], False),
        (QASM3 + "qubit q; inv @ U(pi, 0, 0) q;", [0, 1], False),
        (IONS + "qreg q[2]; h q[0]; cu3(0.0, 2.0*pi, 0.0) q[0], q[1]; h q[0];", [0, 0, 1, 0], True),
        (IONS + "qreg q[2]; h q[0]; cu3(0, 1, -1) q[0], q[1]; h q[0];", [1, 0, 0, 0], False),
        (QASM2 + "qreg q[2]; h q[0]; cu3(0, 2*pi, 0) q[0], q[1]; h q[0];", [1, 0, 0, 0], False),
    ],
)
def test_a_gate_with_two_meanings_follows_its_specification(source, expected, told, capsys):
    assert np.allclose(probabilities(source), expected)
    assert ("different probabilities" in capsys.readouterr().err) == told
    circuit = xebnb.read_circuit(source)
    result = xebnb.verify(circuit, Samples.from_strings(["0" * circuit.n_qubits]), ideal="0" * circuit.n_qubits)
    assert any("different probabilities" in text for text in result.warnings) == told


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (QASM3 + "qubit[2] q; yy(0.1) q[0], q[1];", "line 2: .*Braket"),
        (QASM3 + "qubit[2] q; zz(0.1) q[0], q[1];", "line 2: .*takes 0 parameters"),
        ('defcal x $3 { }\nx $3;\ndefcalgrammar "openpulse";', "line 1: 'defcal' belongs to a calibration"),
        ("3\n0 h 1\n1 rx(0.5) 2\n", "line 3: .*qFlex"),
        ("2\n0 h 11\n1 cz 11 12\n", "line 2: .*qFlex"),
        ("2\n1 h 0\n0 x 0\n", "qubit 0 has already reached time 1"),
        (QASM3 + "qubit q; measure q; x q;", "already measured"),
        ("DECLARE ro BIT[1]\nH 0\nMEASURE 0 ro[0]\n", "Quil is not read"),
        ('{"__type__": "QuantumCircuit", "__value__": "eJw="}', "QPY"),
        (
            "import cirq, sympy\nCIRCUIT = cirq.Circuit(cirq.X(cirq.q(0)) ** sympy.Symbol('t'))",
            "line 2: 't' is an unbound",
        ),
        ('{"commands": [{"op": {"type": "H"}}], "qubits": [["q", [0]]]}', "not a circuit as pytket saves it: 'args'"),
    ],
)
def test_a_refusal_names_the_cause(source, message):
    with pytest.raises(InputError, match=message):
        xebnb.read_circuit(source)


def test_qpy_is_refused_with_the_lines_that_load_it(tmp_path, capsys):
    from qiskit import QuantumCircuit, qpy

    with open(path := tmp_path / "circuit.qpy", "wb") as file:
        qpy.dump(QuantumCircuit(3), file)
    with pytest.raises(InputError, match="QPY") as refusal:
        xebnb.read_circuit(path)
    lines = [line.strip() for line in str(refusal.value).splitlines()[-2:]]
    assert lines == ["from qiskit import qpy", f'circuit = qpy.load(open({str(path)!r}, "rb"))[0]']
    assert main(["plan", str(path), "-k", "1"]) == 2 and "qpy.load" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("head", "line"),
    [
        ("1\n", "0 x 0\n"),
        (QASM2 + "qreg q[1];\n", "x q;\n"),
        ("import cirq\nCIRCUIT = cirq.Circuit(\n", "X(q),\n"),
        ('{"cirq_type": "Circuit", "moments": [\n', '"GateOperation",\n'),
        ('{"commands": [\n', '{"op": 0},\n'),
    ],
)
def test_too_many_gates_are_refused_before_any_is_built(head, line, monkeypatch):
    monkeypatch.setattr("xebnb.circuits.operations.MAX_OPERATIONS", 1000)
    monkeypatch.setattr("xebnb.circuits.recorder.Recorder.add_qubits", None)
    with pytest.raises(InputError, match=r"line (99\d|100\d): the circuit has more than 1,000 "):
        xebnb.read_circuit(head + line * 1001)


def test_every_gate_of_pytket_has_its_own_matrix():
    from pytket import Circuit, OpType

    names = """X Y Z S Sdg T Tdg V Vdg SX SXdg H Rx Ry Rz U1 U2 U3 GPI GPI2 AAMS TK1 TK2 CX CY CZ CH CV CVdg CSX
    CSXdg CS CSdg CRz CRx CRy CU1 CU3 PhaseGadget CCX ECR SWAP CSWAP noop BRIDGE ISWAP PhasedISWAP TwinPhasedX
    PhasedXX XXPhase YYPhase ZZPhase XXPhase3 PhasedX NPhasedX CnRx CnRy CnRz CnX CnY CnZ ZZMax ESWAP FSim Sycamore
    ISWAPMax"""
    for name in names.split():
        theirs, tried = Circuit(3).add_phase(0.3), 0
        for qubit in range(3):
            theirs.TK1(0.1 + qubit, 0.3 + qubit / 7, 0.6, qubit)
        for count, width in np.ndindex(4, 3):
            with suppress(RuntimeError, ValueError, IndexError):
                alone = Circuit(3).add_gate(getattr(OpType, name), [0.31, 2.7, -1.1][:count], [2, 0, 1][: width + 1])
                alone.get_unitary()
                theirs.append(alone)
                tried += 1
        assert tried and np.allclose(state_vector(xebnb.read_circuit(theirs)), theirs.get_statevector()), name


def test_a_saved_circuit_of_pytket_is_recognised_by_commands_and_in_folders(tmp_path):
    from pytket import Circuit

    (path := tmp_path / "flip.json").write_text(json.dumps(Circuit(2).X(1).measure_all().to_dict()))
    (tmp_path / "flip.txt").write_text("01\n" * 20)
    assert not main(["plan", str(path), "-k", "1", "--steps", "10"])
    assert xebnb.verify_all(tmp_path, store=False, bit_order="big").circuits[0]["returns"] == 20


def test_boxes_permutations_and_registers_of_pytket():
    import sympy
    from pytket import Circuit, OpType, circuit
    from pytket.passes import DecomposeBoxes
    from pytket.pauli import Pauli

    inner = Circuit(3).H(0).Ry(0.3, 1).SWAP(0, 1).SWAP(1, 2).CX(0, 2).add_phase(0.2)
    inner.replace_SWAPs()
    angle, matrix = sympy.Symbol("a"), Circuit(2).Ry(0.2, 0).CRx(0.7, 0, 1).get_unitary()
    theirs = Circuit(3).H(0).Rx(0.4, 1).Ry(0.7, 2).add_gate(circuit.CircBox(inner), [2, 0, 1])
    theirs.add_gate(circuit.Unitary2qBox(matrix), [2, 0]).add_barrier([0, 1])
    theirs.add_custom_gate(circuit.CustomGateDef.define("g", Circuit(1).Rx(angle**2 / 3, 0), [angle]), [0.9], [1])
    theirs.add_gate(circuit.QControlBox(circuit.Op.create(OpType.Rx, 0.3), 2, [True, False]), [1, 0, 2])
    theirs.add_gate(circuit.PauliExpBox([Pauli.X, Pauli.I, Pauli.Y], 0.2), [0, 1, 2]).SWAP(0, 1).SWAP(
        1, 2
    ).replace_SWAPs()
    DecomposeBoxes().apply(compiled := theirs.copy())  # pytket's simulator overlooks a permutation inside a box
    expected = compiled.get_statevector()
    assert np.allclose(state_vector(xebnb.read_circuit(json.dumps(theirs.to_dict()))), expected)

    theirs.add_gate(circuit.DiagonalBox(np.array([1, 1j])), [0])
    with pytest.raises(InputError, match="'DiagonalBox' is not read from files"):
        xebnb.read_circuit(json.dumps(theirs.to_dict()))
    DecomposeBoxes().apply(compiled := theirs.copy())
    assert np.allclose(state_vector(xebnb.read_circuit(theirs)), compiled.get_statevector())

    late, early = theirs.add_c_register("z", 1), theirs.add_c_register("a", 2)
    for qubit, bit in zip(theirs.qubits, [late[0], early[0], early[1]], strict=True):
        theirs.Measure(qubit, bit)
    assert xebnb.read_circuit(theirs).registers == (("a", 2), ("z", 1))
    assert np.allclose(probabilities(theirs), abs(expected.reshape(2, 4).T.ravel()) ** 2)
