"""Each maker's results and dialect, as their SDKs write them, and the fields that must not be passed over."""

import json
import math

import numpy as np
import pandas as pd
import pytest
import qiskit.primitives
from qiskit.result import Result
from qiskit_ibm_runtime import RuntimeEncoder
from qiskit_ibm_runtime.results.quantum_program import QuantumProgramResult

import xebnb
from xebnb import Circuit, InputError, read_circuit, read_samples
from xebnb.circuits.gates import gate
from xebnb.circuits.state_vector import state_vector
from xebnb.formats.qsim import write_qsim

# The bits of a shot come from the qubits 7, 2 and 5.
CIRCUIT = read_circuit("OPENQASM 3; bit[2] z; bit a; z[0] = measure $7; z[1] = measure $2; a = measure $5;")
SHOTS = {"100": 3, "011": 1}
ROWS = [[1, 0, 0]] * 3 + [[0, 1, 1]]


def seen(source, circuit=CIRCUIT, **options):
    samples = read_samples(source, circuit=circuit, **options)
    strings = np.repeat(samples.strings(), samples.counts).tolist()
    return {bits: strings.count(bits) for bits in strings}


def written(tmp_path, text):
    (tmp_path / "shots").write_text(text)
    return tmp_path / "shots"


def of_class(module, name, **members):
    """An object that stands in for one of an SDK that is too heavy to install."""
    return type(name, (), {"__module__": module, **members})()


BRAKET = {"braketSchemaHeader": {"name": "braket.task_result.gate_model_task_result"}, "measuredQubits": [2, 5, 7]}
BY_QUBIT = [[0, 0, 1]] * 3 + [[1, 1, 0]]
SAVED = {
    "Braket": BRAKET | {"measurements": BY_QUBIT},
    "Braket, shares": BRAKET | {"measurementProbabilities": {"001": 0.75, "110": 0.25}, "taskMetadata": {"shots": 4}},
    "Braket, more qubits": BRAKET | {"measuredQubits": [0, 2, 5, 7], "measurements": [[1, *row] for row in BY_QUBIT]},
    "IQM": [{"a_1_1_0": [[0], [0], [0], [1]], "z_2_0_1": [[0], [0], [0], [1]], "z_2_0_0": [[1], [1], [1], [0]]}],
    "IQM, counts": {"measurement_keys": ["z_2_0_1", "a_1_1_0", "z_2_0_0"], "counts": {"001": 3, "110": 1}},
    "Quantinuum": [[["a", row[2]], ["z", row[:2]]] for row in ROWS],
    "Quantinuum, by bit": [[["z[1]", row[1]], ["a", [row[2]]], ["z[0]", row[0]]] for row in ROWS],
    "Quantinuum, one tag in turn": [[["z", row[0]], ["z", row[1]], ["a", row[2]]] for row in ROWS],
    "a Result with no header": {
        "backend_name": "",
        "success": True,
        "results": [{"shots": 4, "success": True, "data": {"counts": {"0 01": 3, "1 10": 1}}}],
    },
}


@pytest.mark.parametrize("maker", SAVED)
def test_a_saved_result_needs_no_option(maker, tmp_path):
    assert seen(SAVED[maker]) == seen(written(tmp_path, json.dumps(SAVED[maker]))) == SHOTS
    assert seen(read_samples(SAVED[maker])) == SHOTS


def test_live_results_need_no_option():
    braket = {"measurements": np.array(BY_QUBIT), "measured_qubits": [2, 5, 7]}
    by_register = {"a": np.array(ROWS)[:, 2:], "z": np.array(ROWS)[:, :2]}
    results = [
        of_class("braket.tasks", "GateModelQuantumTaskResult", **braket),
        of_class("cudaq.runtime", "SampleResult", items=lambda self: SHOTS.items(), __iter__=lambda self: iter(SHOTS)),
        of_class("qibo.result", "MeasurementOutcomes", samples=lambda self, registers: by_register),
        Result.from_dict(SAVED["a Result with no header"] | {"backend_version": "", "job_id": ""}),
    ]
    assert [seen(each) for each in results] == [SHOTS] * 4


def test_counts_that_are_no_mapping_keep_their_counts():
    counts = of_class("elsewhere", "Tally", items=lambda self: SHOTS.items(), __iter__=lambda self: iter(SHOTS))
    assert seen(counts, bit_order="big") == SHOTS


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (SAVED["Braket"] | {"measuredQubits": [0, 1, 2]}, r"of the qubits \[0, 1, 2\], but the circuit measures"),
        (SAVED["Braket, shares"] | {"taskMetadata": {"shots": 6}}, "not the shares of 6 shots"),
        (BRAKET, "Braket is damaged"),
        ({"measurement_keys": ["x", "y"], "counts": SHOTS}, "how many bits each has"),
        ([[["z", [1, 0]], ["a", 1]], [["z", [1, 0]]]], "numbers of shots"),
    ],
)
def test_a_result_that_does_not_add_up_is_refused(result, cause):
    with pytest.raises(InputError, match=cause):
        seen(result)


def test_measurement_flips_are_undone_and_randomisations_pooled(tmp_path):
    rows = np.array(ROWS, bool).reshape(2, 2, 3)
    flips = np.array([[[1, 1, 0]], [[0, 1, 1]]], bool)
    twirled = rows ^ flips
    item = {"a": twirled[..., 2:], "z": twirled[..., :2]}
    item |= {"measurement_flips.a": flips[..., 2:], "measurement_flips.z": flips[..., :2]}
    np.savez(tmp_path / "item.npz", **item)
    assert seen(item) == seen(tmp_path / "item.npz") == seen(QuantumProgramResult([item])) == SHOTS
    with pytest.raises(InputError, match="'pauli_signs'"):
        seen(item | {"pauli_signs": flips})
    with pytest.raises(InputError, match="2 results"):
        seen({name: np.stack([array, array], axis=1) for name, array in item.items()})


def test_a_sweep_of_parameters_is_a_result_for_each(tmp_path):
    circuit = qiskit.QuantumCircuit(qiskit.QuantumRegister(2), *(qiskit.ClassicalRegister(1, name) for name in "ba"))
    for qubit in range(2):
        circuit.rx(qiskit.circuit.Parameter(f"t{qubit}"), qubit)
    circuit.measure([0, 1], [0, 1])
    angles = math.pi * np.array([[0, 1], [1, 0], [1, 1]])
    result = qiskit.primitives.StatevectorSampler().run([(circuit, angles)], shots=5).result()
    file = written(tmp_path, json.dumps(result, cls=RuntimeEncoder))
    bound = [circuit.assign_parameters(each) for each in angles]
    assert seen(f"{file}#1", bound[1]) == {"10": 5}
    for source in (result, result[0], file):
        assert [row["returns"] for row in xebnb.verify_all(bound, source, store=False).circuits] == [5, 5, 5]


@pytest.mark.parametrize("qubits", [10, 16])
def test_packed_arrays(qubits):
    shots, circuit = xebnb.Samples.random(qubits, 50), Circuit(qubits, ())
    packed = qiskit.primitives.BitArray.from_bool_array(shots.bits().astype(bool), order="little").array
    assert seen(packed, circuit, bit_order="little") == seen(shots, circuit)
    assert seen(np.packbits(shots.bits(), axis=1), circuit, bit_order="big") == seen(shots, circuit)
    with pytest.raises(InputError, match="packed into bytes: give --bit-order"):
        seen(packed, circuit)


@pytest.mark.parametrize(
    "text",
    [
        "{ 100:3 011:1 }\n",
        "{np.str_('100'): np.int64(3), np.str_('011'): np.int64(1)}",
        "{'100': tensor(3, requires_grad=True), '011': tensor(1, requires_grad=True)}",
        '{"bits": "100", "count": 3}\r\n\r\n{"bits": "011", "count": 1}\r\n',
    ],
)
def test_printed_counts_and_json_lines(text, tmp_path):
    assert seen(written(tmp_path, text), Circuit(3, ())) == SHOTS


def test_counts_that_are_all_one_are_not_taken_for_a_bit(tmp_path):
    file = written(tmp_path, "      1 011\n      1 100\n")
    with pytest.raises(InputError, match="uniq -c"):
        read_samples(file)
    assert read_samples(file, columns="count,bits").strings() == ["011", "100"]


@pytest.mark.parametrize(
    "field",
    [
        {"qubits": [2, 0, 1]},
        {"endianness": "little"},
        {"reversed": True},
        {"xor": [0, 1, 1]},
        {"metadata": {"final_layout": {"0": 2}}},
        {"mitigated": {"100": 4}},
    ],
)
def test_a_field_that_may_change_the_meaning_is_named(field):
    result = {"device": "a chip", "shots": 4, "metadata": {"t1": [50.5, 41.5], "tags": ["xeb"]}, "counts": SHOTS}
    assert seen(result, bit_order="big") == SHOTS
    (name,) = field
    with pytest.raises(InputError, match=f"'{name}=skip'"):
        seen(result | field, bit_order="big")
    assert seen(result | field, bit_order="big", columns=f"{name}=skip") == SHOTS


def outcome(source, circuit):
    try:
        return seen(source, circuit, bit_order="big")
    except InputError as error:
        return error.cause


@pytest.mark.parametrize("circuit", [None, Circuit(3, ())])
@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("bitstring,job,count/100,0010,3/011,0011,1", SHOTS),
        ("count,note,state/3,cold,100/1,cold,011", SHOTS),
        ("Ergebnis,Anzahl/100,3/011,1", SHOTS),
        ("q1,q2,q0,n/0,0,1,3/1,1,0,1", SHOTS),
        ("circuit,bits,count/A,100,3/A,011,1", SHOTS),
        ("circuit,bits,count/A,100,3/B,011,1", "'circuit=skip'"),
        ("bits,seed/" + "100,7/" * 400 + "011,8", "'seed=skip'"),
        ("bits,count,which/100,3,x/011,1,x/100,2,y", "'which=skip'"),
        ("bits,seen/100,3/011,1", "'seen=count'"),
        ("state,result/100,011/011,100", "'state=bits'"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_table_reads_alike_from_a_file_a_data_frame_and_records(table, expected, circuit, tmp_path):
    file = written(tmp_path, table.replace("/", "\n") + "\n")
    frame = pd.read_csv(file, dtype=str)
    for source in (file, frame, frame.to_dict("records"), frame.to_dict("list")):
        found = outcome(source, circuit)
        assert found == expected if isinstance(expected, dict) else expected in found


def test_a_layout_with_no_measurements_is_asked_about():
    circuit = qiskit.QuantumCircuit(2)
    circuit.x(0)
    circuit.swap(0, 1)
    compiled = qiskit.transpile(circuit, basis_gates=["x", "cz", "sx", "rz"], optimization_level=2)
    with pytest.raises(InputError, match="measure_all"):
        xebnb.verify(compiled, ["01"], bit_order="big")
    measured = qiskit.transpile(circuit.measure_all(inplace=False), basis_gates=["x", "cz", "sx", "rz"])
    assert xebnb.verify(measured, ["01"], bit_order="big").returns == xebnb.plan(compiled, 1, steps=0).k == 1


def test_cudaqs_shots_follow_its_qubits():
    body = "OPENQASM 2.0; qreg q[2]; x q[0]; creg a[1]; measure q[1] -> a[0]; creg b[1]; measure q[0] -> b[0];"
    exported = read_circuit("// Code generated by NVIDIA's nvq++ compiler\n" + body)
    assert state_vector(exported)[0b10] == state_vector(read_circuit(body))[0b01] == 1 and exported.doubts


def matrix(text):
    (only,) = read_circuit(text).gates
    return only.matrix


def test_qibos_cu3_has_determinant_one():
    body = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; cu3(0.3, 0.5, 0.9) q[0], q[1];'
    turned = body.replace("cu3", "h q; cu3") + " h q;"
    ours, qiskits = (read_circuit(start + turned).gates[2].matrix for start in ("// Generated by QIBO 0.3.6\n", ""))
    assert np.linalg.det(ours) == pytest.approx(1) and np.linalg.det(qiskits) == pytest.approx(np.exp(1.4j))


def ms(first, second, theta):
    hops = np.exp(1j * np.array([-first - second, second - first, first - second, first + second]))
    return math.cos(theta / 2) * np.eye(4) - 1j * math.sin(theta / 2) * np.fliplr(np.diag(hops))


PHASE, HALF = np.exp(0.4j), np.exp(0.2j)
NATIVE = {
    "prx(pi, 0.4)": [[0, -1j / PHASE], [-1j * PHASE, 0]],
    "gpi(0.4)": [[0, 1 / PHASE], [PHASE, 0]],
    "gpi2(0.4)": np.array([[1, -1j / PHASE], [-1j * PHASE, 1]]) / math.sqrt(2),
    "vi": np.array([[1 - 1j, 1 + 1j], [1 + 1j, 1 - 1j]]) / 2,
    "ms(0.4, 0.1, 0.7)": ms(0.4, 0.1, 0.7),
    "zz(0.4)": np.diag([1 / HALF, HALF, HALF, 1 / HALF]),
    "xy(pi)": [[1, 0, 0, 0], [0, 0, 1j, 0], [0, 1j, 0, 0], [0, 0, 0, 1]],
    "pswap(0.4)": [[1, 0, 0, 0], [0, 0, PHASE, 0], [0, PHASE, 0, 0], [0, 0, 0, 1]],
    "cphaseshift01(0.4)": np.diag([1, PHASE, 1, 1]),
    "#pragma braket unitary([[0, 1.0im], [0.6 - 0.8im, 0]])": [[0, 1j], [0.6 - 0.8j, 0]],
}


@pytest.mark.parametrize("call", NATIVE)
def test_brakets_gates(call):
    qubits = "q[0]" if len(NATIVE[call]) == 2 else "q[0], q[1]"
    end = "\n" if call.startswith("#") else ";"
    np.testing.assert_allclose(matrix(f"OPENQASM 3.0;\nqubit[2] q;\n{call} {qubits}{end}"), NATIVE[call], atol=1e-12)


def test_ionqs_gates_count_turns_in_cirqs_json_and_are_not_guessed_in_qasm():
    qubits = [{"cirq_type": "LineQubit", "x": x} for x in range(2)]
    native = {"cirq_type": "MSGate", "phi0": 0.1, "phi1": 0.3, "theta": 0.2}
    moment = {"cirq_type": "Moment", "operations": [{"cirq_type": "GateOperation", "gate": native, "qubits": qubits}]}
    text = json.dumps({"cirq_type": "Circuit", "moments": [moment]})
    np.testing.assert_allclose(matrix(text), ms(*math.tau * np.array([0.1, 0.3, 0.2])), atol=1e-12)
    for declared in ("", "opaque gpi(phi) a;"):
        with pytest.raises(InputError, match="gpi"):
            read_circuit(f'OPENQASM 2.0; include "qelib1.inc"; {declared} qreg q[1]; gpi(0.25) q[0];')


def test_qsims_newer_syntax():
    circuit = read_circuit(
        "3\nh 0; rz 1 -pi/2\n5 fs 0 1 pi / 2 pi / 6\nrxy 2 0.5 -2*pi\nm 2 0 out\nm 1 flag\nhistogram out"
    )
    angles = [(), (-math.pi / 2,), (math.pi / 2, math.pi / 6), (0.5, -math.tau)]
    assert [each.parameters for each in circuit.gates] == angles
    assert (circuit.labels, circuit.registers) == (("2", "0", "1"), (("out", 2), ("flag", 1)))
    for line, cause in [("noise depolarize 0.1", "is noise"), ("if m1", "condition"), ("rz 0 pi 2", "1 parameter")]:
        with pytest.raises(InputError, match=f"line 2: .*{cause}"):
            read_circuit(f"1\n{line}\n")


def test_googles_amplitudes_serve_as_the_shots_of_a_folder(tmp_path):
    write_qsim(Circuit(2, (gate("x", 0), gate("cz", 0, 1))), tmp_path / "circuit_n2_s0.qsim")
    (tmp_path / "amplitudes_n2_s0.txt").write_text("10 1.0 0.0\n10 1.0 0.0\n01 0.0 0.0\n")
    (row,) = xebnb.verify_all(tmp_path, store=False).circuits
    assert (row["returns"], row["shots"]) == (2, 3)


@pytest.mark.parametrize("other", ["B", "AB", '"B"'])
@pytest.mark.parametrize("layout", ["{},{}", "{1},{0}"])
def test_one_row_of_another_circuit_is_found_far_down_a_table(tmp_path, other, layout):
    rows = [("circuit", "bits"), *[("A", "011")] * 300_000]
    (tmp_path / "one.csv").write_text("".join(layout.format(*row) + "\n" for row in rows))
    assert xebnb.read_samples(tmp_path / "one.csv").shots == 300_000
    rows[-5] = other, "011"
    (tmp_path / "two.csv").write_text("".join(layout.format(*row) + "\n" for row in rows))
    with pytest.raises(InputError, match="the column 'circuit' has both 'A' and"):
        xebnb.read_samples(tmp_path / "two.csv")
