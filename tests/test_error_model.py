"""Error models from calibrations, on circuits as compilers leave them."""

import csv
import json
import math
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import qiskit
from qiskit import qasm2, qasm3
from qiskit.transpiler import InstructionProperties, Target

import xebnb
from xebnb import Circuit, ErrorModel, Gate, InputError, random_circuit, read_circuit
from xebnb.analysis import SYCAMORE, Estimate
from xebnb.analysis.error_model import depth_of, prediction_of
from xebnb.analysis.layers import DECOMPOSED, layers_of, looks_decomposed
from xebnb.circuits.gates import gate

pytestmark = pytest.mark.filterwarnings("error::UserWarning:test_error_model")
BACKENDS = {"cz": "FakeTorino", "ecr": "FakeSherbrooke", "cx": "FakeGuadalupeV2", "u2": "FakeBurlingtonV2"}


@cache
def backend(name):
    from qiskit_ibm_runtime import fake_provider

    return getattr(fake_provider, BACKENDS.get(name, name))()


@cache
def compiled(name):
    """A circuit that needs routing, with an identity gate and delays, measured out of order."""
    device = backend(name)
    rng = np.random.default_rng(1)
    circuit = qiskit.QuantumCircuit(5, 5, global_phase=0.3)
    for a, b in [(0, 1), (2, 3), (4, 0), (1, 2), (3, 4), (2, 0)]:
        circuit.u(*rng.uniform(0, 3, 3), a)
        circuit.cx(a, b)
    circuit.x(1)
    circuit.id(2)
    circuit.h(3)
    for qubit in range(2) if device.dt else ():
        circuit.delay(160 * (qubit + 1), qubit)
    circuit.measure(range(5), [3, 0, 4, 1, 2])
    chains = {"cz": [62, 63, 64, 65, 66], "ecr": [62, 63, 64, 65, 66], "cx": [14, 13, 12, 10, 7]}
    layout = chains.get(name, [4, 3, 1, 0, 2])
    return qiskit.transpile(circuit, device, initial_layout=layout, optimization_level=0, seed_transpiler=0)


def kept(error, qubits):
    """What a Pauli error leaves of the XEB of a part of so many qubits."""
    return 1 - error / (1 - 4**-qubits)


def product(circuit, target):
    """The prediction, from Qiskit's objects alone."""
    fidelity = 1.0
    parts = {qubit: {qubit} for qubit in circuit.qubits}
    for each in circuit.data:
        joined = set().union(*(parts[qubit] for qubit in each.qubits))
        parts |= dict.fromkeys(joined, joined)
    for each in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in each.qubits)
        error = getattr(target[each.name].get(qubits), "error", None) or 0
        size = 2 ** len(qubits)
        width = len(parts[each.qubits[0]])
        fidelity *= 1 - error if each.name == "measure" else max(kept(error * (size + 1) / size, width), 0)
    return fidelity


@pytest.mark.parametrize("form", [lambda circuit: circuit, qasm2.dumps, qasm3.dumps], ids=["object", "qasm2", "qasm3"])
@pytest.mark.parametrize("name", BACKENDS)
def test_the_prediction_is_the_product_from_the_target(name, form):
    circuit = compiled(name)
    target = backend(name).target
    assert name in circuit.count_ops() and "id" in circuit.count_ops() and 0.1 < product(circuit, target) < 0.95
    assert ErrorModel.from_target(target).predict(form(circuit)) == pytest.approx(product(circuit, target), rel=1e-12)


@pytest.mark.parametrize("name", BACKENDS)
def test_saved_properties_say_what_the_target_says(name, tmp_path):
    properties = backend(name).properties()
    path = tmp_path / "properties.json"
    path.write_text(json.dumps(properties.to_dict(), default=str))
    circuit = read_circuit(compiled(name))
    expected = product(compiled(name), backend(name).target)
    for source in (properties, properties.to_dict(), path):
        assert ErrorModel.from_properties(source).predict(circuit) == pytest.approx(expected, rel=1e-12)
    assert len(str(ErrorModel.from_file(path))) < 400


LAYOUTS = {
    "cz": ("{q}", "{b}:{e}", ";", {"Readout assignment error": "measure", "Pauli-X error": "x", "CZ error": "cz"}),
    "ecr": (
        "{q}",
        "{q}_{b}:{e}",
        "; ",
        {"Readout assignment error ": "measure", "Pauli-X error ": "x", "ECR error ": "ecr"},
    ),
    "cx": (
        "Q{q}",
        "{q}_{b}:{e}",
        "; ",
        {"Readout assignment error ": "measure", "Single-qubit Pauli-X error ": "x", "CNOT error ": "cx"},
    ),
    "u2": (
        "Q{q}",
        "cx{q}_{b}: {e}",
        ", ",
        {"Readout error": "measure", "Single-qubit U2 error rate": "u2", "CNOT error rate": "cx"},
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_ibms_csv_in_each_layout_says_what_the_target_says(name, tmp_path):
    label, item, separator, columns = LAYOUTS[name]
    target = backend(name).target
    columns = columns | {"ID error": "id"} | ({} if name == "u2" else {"√x (sx) error": "sx"})

    def cell(operation, q):
        errors = {qubits: each.error for qubits, each in target[operation].items() if qubits[0] == q}
        return errors.get((q,)) or separator.join(item.format(q=q, b=pair[-1], e=e) for pair, e in errors.items())

    with open(tmp_path / "chip.csv", "w", newline="", encoding="utf-8-sig") as file:
        rows = [
            [label.format(q=q), 99, *(cell(each, q) for each in columns.values())] for q in range(target.num_qubits)
        ]
        csv.writer(file).writerows([["Qubit", "T1 (us)", *columns], *rows])
    predicted = ErrorModel.from_file(tmp_path / "chip.csv").predict(compiled(name))
    assert predicted == pytest.approx(product(compiled(name), target), rel=1e-12)


def program(body, *measured, start=""):
    ends = "".join(f"c[{bit}] = measure {qubit};" for bit, qubit in enumerate(measured))
    return f"OPENQASM 3; {start} bit[{len(measured)}] c; {body} {ends}"


def test_a_dead_coupler_gives_zero_and_says_why():
    target = backend("cz").target
    a, b = next(pair for pair, each in target["cz"].items() if each.error == 1)
    model = ErrorModel.from_target(backend("cz"), uncertainty={"two_qubit": 0.001})
    with pytest.warns(UserWarning, match=rf"certain in cz on the pair \(\${a}, \${b}\)"):
        assert model.band(program(f"cz ${a}, ${b};", f"${a}", f"${b}")) == (0, 0)


@pytest.fixture
def uneven():
    library = qiskit.circuit.library
    target = Target(num_qubits=3)
    errors = {(0, 1): 0.04, (1, 0): 0.08, (1, 2): None}
    target.add_instruction(library.CXGate(), {pair: InstructionProperties(error=e) for pair, e in errors.items()})
    target.add_instruction(library.XGate(), {None: InstructionProperties(error=0.02)})
    target.add_instruction(library.SXGate(), {(0,): None})
    target.add_instruction(library.RZGate(0.1))
    target.add_instruction(qiskit.circuit.IfElseOp, name="if_else")
    target.add_instruction(qiskit.circuit.Measure(), {(q,): InstructionProperties(error=q / 10) for q in range(3)})
    return ErrorModel.from_target(target)


def test_pairs_are_directed_and_only_measured_qubits_count(uneven):
    assert uneven.predict(program("cx $0, $1; rz(1) $0; x $2;", "$1", "$0")) == pytest.approx(kept(0.05, 2) * 0.9)
    assert uneven.predict(program("cx $1, $0; x $0;", "$1", "$0")) == pytest.approx(kept(0.1, 2) * kept(0.03, 2) * 0.9)


def test_what_a_calibration_leaves_out_is_said(uneven):
    with pytest.warns(UserWarning, match=r"counts no error for cx on the pair \(\$1, \$2\) and 1 more"):
        assert uneven.predict(program("cx $1, $2; sx $0;", "$0", "$1", "$2")) == pytest.approx(0.9 * 0.8)
    with pytest.warns(UserWarning, match="has no measurements"):
        uneven.predict("OPENQASM 3; qubit[3] q; x q[0];")
    with pytest.warns(UserWarning, match="names no gate 'fsim'"):
        ErrorModel(kind="pauli", gates={"cz": 0.01}).predict(random_circuit(2, 2, 4))
    with pytest.raises(
        InputError, match=r"no rate for 'h' on qubit 1 \(\$1\), only for cx, rz, sx, x: give the circuit"
    ):
        uneven.predict(program("h $1;", "$1"))
    with pytest.raises(InputError, match=r"cx errors give no rate for the pair \(0, 2\)"):
        uneven.predict(program("cx $0, $2;", "$0", "$2"))
    with pytest.raises(InputError, match=r"such as a\[0\], lack"):
        uneven.predict("OPENQASM 3; qubit[1] a; qubit[1] b; x a; x b;")
    assert replace(uneven, one_qubit=0.2).predict(program("h $0;", "$0")) == pytest.approx(kept(0.3, 1))


LINE = "import cirq\na, b = cirq.LineQubit.range(1, 3)\nCIRCUIT = cirq.Circuit(cirq.X(a), cirq.Z(b))\n"
GRID = "import cirq\na, b = cirq.GridQubit.rect(1, 2, 4, 1)\nCIRCUIT = cirq.Circuit(cirq.X(a), cirq.Z(b))\n"
CROSSED = program("x q[1];", "q[1]", "q[0]", start="qubit[2] q;")
WIDE = program("x q[5];", "q[5]", "q[0]", start="qubit[9] q;")


@pytest.mark.parametrize(
    ("circuit", "keywords", "expected"),
    [
        (program("x $5;", "$5", "$0"), {"one_qubit": {0: 0, 1: 0, 5: 0.5}}, 0.5),
        (program("x $5;", "$5", "$0"), {"one_qubit": {"q[5]": 0.5}}, 0.5),
        (program("x $5;", "$5", "$0"), {"one_qubit": [0.1, 0.2]}, "no rate for qubit 5"),
        (program("x $5;", "$5", "$0"), {"one_qubit": [0.1, 0.2], "keyed_by": "shot"}, 0.9),
        (program("x $1;", "$1", "$0"), {"one_qubit": [0.1, 0.2]}, 0.8),
        (WIDE, {"one_qubit": {0: 0, 1: 0, "5": 0.5}}, 0.5),
        (WIDE, {"one_qubit": [0.1, 0.2]}, 0.9),
        (WIDE, {"one_qubit": [0.1, 0.2, 0.3]}, "no rate for qubit 5"),
        (CROSSED, {"one_qubit": [0.1, 0.2]}, "keyed_by='device'"),
        (CROSSED, {"one_qubit": [0.1, 0.2, 0.3]}, 0.8),
        (CROSSED, {"readout": [0.1, 0.2]}, 0.9 * 0.8),
        ("2\n0 x 1\n1 m 1 0\n", {"one_qubit": [0.1, 0.2]}, "keyed_by='device'"),
        (LINE, {"one_qubit": {1: 0.1, 2: 0.2}}, 0.9),
        (LINE, {"readout": [0.1, 0.2]}, 0.9 * 0.8),
        (GRID, {"one_qubit": [0.1, 0.2]}, 0.9),
        (GRID, {"one_qubit": {"q(4, 1)": 0.3}, "keyed_by": "device"}, 0.7),
    ],
)
def test_numbers_in_tables_are_read_by_the_evidence(circuit, keywords, expected):
    model = ErrorModel(kind="pauli", **keywords)
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            model.predict(circuit)
    else:
        assert model.predict(circuit) == pytest.approx(expected if "readout" in keywords else kept(1 - expected, 1))


def test_a_layout_makes_qubits_physical():
    circuit = qiskit.QuantumCircuit(2, 2)
    circuit.x(0)
    circuit.measure([0, 1], [0, 1])
    placed = qiskit.transpile(circuit, coupling_map=[[0, 1]], initial_layout=[1, 0], optimization_level=0)
    assert ErrorModel(kind="pauli", one_qubit=[0.1, 0.2]).predict(placed) == pytest.approx(kept(0.2, 1))


def from_text(text, folder, **more):
    (folder / "rates").write_text(text, encoding="utf-8")
    return ErrorModel.from_file(folder / "rates", **more)


IBM = "Qubit,Readout assignment error,√x (sx) error,CZ error,Operational\n"


@pytest.mark.parametrize(
    "text",
    [
        '{"kind": "pauli", "one_qubit": 0.03, "two_qubit": {"0-5": 0.05}, "readout": {"0": 0.1, "5": 0.2}}',
        "gate,qubits,error,kind\nsx,,0.02,infidelity\ncz,0-5,0.04,\nmeasure,0,0.1,\nmeasure,5,0.2,\n",
        'gate,qubit,pauli_error\none_qubit,all,0.03\ntwo_qubit,"(5, 0)",0.05\nreadout,Q0,0.1\nreadout,$5,0.2\n',
        "Chip 7\n\nGate;Qubits;Pauli error;Note\n"
        "One-qubit;5;0,03;\nCZ;5_0;5%;new\n;;;\nreadout;0;0,1;\nreadout;5;0,2;\n",
        IBM + "0,0.1,,5:0.04,Yes\n5,0.2,0.02,0:0.04;6:,Yes\n6,,,,No\n",
        IBM + ",0.1,0.3,0_5:0.04,true\n5,0.2,0.02,,true\n",
    ],
)
def test_one_calibration_in_many_files(text, tmp_path):
    predicted = from_text(text, tmp_path).predict(program("sx $5; cz $5, $0;", "$5", "$0"))
    assert predicted == pytest.approx(kept(0.03, 2) * kept(0.05, 2) * 0.9 * 0.8)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[0.01]", "has only kind"),
        ('{"two_qubit": 0.01}', "pauli or infidelity"),
        ('{"kind": "pauli", "gates": 0.01}', "dictionary by name"),
        ('{"kind": "pauli", "gates": {"cx": 0.1, "CNOT": 0.2}}', "given twice"),
        ('{"kind": "pauli", "uncertainty": {"readout": -1}}', "readout uncertainty must be"),
        ('{"qubits": [[{"name": "readout_error", "value": "2%"}]], "gates": []}', "must be a number"),
        ('{"qubits": 5, "gates": []}', "IBM's backend properties"),
        ("0.01\n0.02\n", "expected JSON"),
        ("gate,qubits,error\n", "no rows"),
        ("gate,qubits,error\ncz,0-1,0.01\n", "pauli or infidelity"),
        ("gate,qubits,error,kind\ncz,,0.01,pauli\nsx,,0.01,infidelity\n", "line 3: the rates must all be of one kind"),
        ("gate,qubits,infidelity\ncz,0-1,0.01\ncz,0-1,0.02\n", "line 3: the cz error of .* twice"),
        ("gate,qubits,infidelity\ncz,,0.01\ncz,0-1,0.02\n", "line 3: .* for all qubits and for some"),
        ("gate,qubits,infidelity\nmemmory,,0.01\n", "line 2: .* is it memory"),
        ("gate,qubits,infidelity\ntwo_qubit,3,0.01\n", "line 2: '3' is the wrong number of qubits"),
        ("gate,qubits,infidelity\ncz,0,1,0.01\n", "line 2: the row has 4 cells"),
        ("gate,qubits,infidelity\ncz,1-Feb,0.01\n", "line 2: .*date"),
        ("qubit,readout_error,one_qubit_error\n0,0.01,0.001\n", "not IBM's"),
        (IBM + "0,0.1,0.02,01:00.0,Yes\n", "line 2: expected an error rate"),
        (IBM + "0,0.1,0.02,0.04,Yes\n", "line 2: expected a coupler"),
        (IBM + "0,0.1,0.02,1:0.04,Yes\n1,0.1,0.0", "line 3: the row has 3 cells"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(text, cause, tmp_path):
    with pytest.raises(InputError, match=f"rates.*{cause}"):
        from_text(text, tmp_path)


def test_keywords_add_to_a_calibration_but_do_not_change_its_kind(tmp_path):
    assert from_text("gate,qubits,error\nidle,,0.1\n", tmp_path, kind="pauli", memory=0.2).memory == 0.2
    with pytest.raises(InputError, match="of the kind infidelity, not pauli"):
        from_text(IBM + "0,0.1,0.02,,Yes\n", tmp_path, kind="pauli")
    with pytest.raises(InputError, match="expected a Qiskit Target"):
        ErrorModel.from_target({})
    with pytest.raises(InputError, match="has no error rates"):
        ErrorModel.from_target(Target.from_configuration(["cz", "sx", "measure"], 2))


CHAIN = Circuit(3, [gate("cz", 0, 1), gate("cz", 1, 2)] * 50)


def test_memory_counts_every_qubit_in_every_layer_and_idle_only_those_left_out():
    factors = ErrorModel(kind="infidelity", memory=0.002, idle=[0.002, 0.5, 0.004]).factors(CHAIN)
    assert factors["memory"] == pytest.approx(kept(0.003, 3) ** 300)
    assert factors["idle"] == pytest.approx(kept(0.003, 3) ** 50 * kept(0.006, 3) ** 50)


@pytest.mark.parametrize("independent", [False, True])
def test_the_band_is_the_spread_of_predictions_from_rates_drawn_at_random(independent):
    spread = {(0, 1): 0.0008, (1, 2): 0.0008} if independent else 0.0008
    model = ErrorModel(
        kind="infidelity", two_qubit=0.008, readout=0.05, uncertainty={"two_qubit": spread, "readout": 0.02}
    )
    a, b, c = np.random.default_rng(0).standard_normal((3, 200_000))
    pairs = [kept(1.25 * (0.008 + 0.0008 * each), 3) ** 50 for each in (a, b if independent else a)]
    drawn = pairs[0] * pairs[1] * (0.95 - 0.02 * c) ** 3
    assert model.band(CHAIN) == pytest.approx(np.quantile(drawn, [0.15866, 0.84134]), rel=0.002)
    assert SYCAMORE.band(CHAIN) == (SYCAMORE.predict(CHAIN),) * 2


CHAINS = [Circuit(3, CHAIN.gates[:count]) for count in (4, 10, 30, 60, 100)]


def test_the_fit_covers_a_planted_error_though_fidelities_are_negative():
    rng = np.random.default_rng(0)
    model = ErrorModel(kind="infidelity", readout=0.05, uncertainty={"readout": 0.004})
    covered = 0
    negative = 0
    for _ in range(200):
        truth = (0.95 + 0.004 * rng.standard_normal()) ** 3 * kept(1.25 * 0.06, 3) ** np.array([4, 10, 30, 60, 100])
        measured = truth + 0.01 * rng.standard_normal(5)
        low, high = model.fit_two_qubit(CHAINS, measured, [0.01] * 5).interval()
        covered += low < 0.06 < high
        negative += measured.min() < 0
    assert 184 <= covered <= 198 and negative > 100


def test_the_fit_inverts_the_prediction_whatever_the_fidelities_come_as():
    model = ErrorModel(kind="pauli", gates={"cz": 0.3}, memory=0.001)
    exact = [replace(model, gates={"cz": 0.02}).predict(each) for each in CHAINS]
    for given in (exact, [Estimate(value, 0.01, 0.01) for value in exact]):
        assert model.fit_two_qubit(CHAINS, given).value == pytest.approx(0.02, rel=1e-8)
    one = ErrorModel(kind="pauli").fit_two_qubit([CHAIN], [0.5], [0.01])
    assert (one.value, one.stderr) == pytest.approx(63 / 64 * np.array([1 - 0.5**0.01, 0.5**0.01 * 0.02 / 100]))
    assert math.isnan(model.fit_two_qubit([CHAIN], [0.5]).stderr)


def test_the_fit_takes_results_of_verify():
    from xebnb.circuits.state_vector import noisy_samples, state_vector

    circuits = [random_circuit(3, 3, cycles) for cycles in (16, 24)]
    model = ErrorModel(kind="pauli", two_qubit=0.02)
    results = []
    for each in circuits:
        amplitudes = {f"{index:09b}": value for index, value in enumerate(state_vector(each))}
        results.append(
            xebnb.verify(
                samples=noisy_samples(each, 5000, fidelity=model.predict(each)), amplitudes=amplitudes, bit_order="big"
            )
        )
    fit = model.fit_two_qubit(circuits, results)
    assert abs(fit.value - 0.02) < 3 * fit.stderr < 0.005


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((CHAINS, [0.5]), "5 circuits, but 1 fidelities"),
        ((CHAIN, 0.5), "a list of circuits"),
        (([CHAIN], [math.nan]), "a fidelity must be"),
        (([CHAIN], [0.5], [0]), "a standard error must be"),
        (([CHAIN], [0.5], [0.1, 0.1]), "2 standard errors"),
        (([CHAIN], [-0.01]), "too near zero"),
        (([Circuit(1, ())], [0.5]), "has two-qubit gates"),
        (([], []), "has two-qubit gates"),
    ],
)
def test_a_fit_that_cannot_be_made_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        SYCAMORE.fit_two_qubit(*arguments)


def mirrored(circuit):
    back = [Gate(each.name, each.qubits, each.matrix.conj().T) for each in reversed(circuit.gates)]
    return Circuit(circuit.n_qubits, (*circuit.gates, *back))


def test_a_circuit_exported_as_cnots_keeps_its_depth_and_is_warned_of():
    native = random_circuit(3, 3, 14)
    theirs = qiskit.QuantumCircuit(9)
    for each in native.gates:
        theirs.unitary(each.matrix, each.qubits[::-1])
    exported = read_circuit(qasm2.dumps(qiskit.transpile(theirs, basis_gates=["u", "cx"], optimization_level=0)))
    meetings = [[{meeting.qubits for meeting in layer} for layer in layers_of(each)] for each in (native, exported)]
    assert meetings[0] == meetings[1] and depth_of(exported) == 14 and depth_of(mirrored(exported)) == 28
    with pytest.warns(UserWarning, match="look decomposed") as caught:
        assert SYCAMORE.predict(exported) < SYCAMORE.predict(native) / 2
    assert [each.filename for each in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        assert prediction_of(SYCAMORE, exported).warnings == (DECOMPOSED,)
        assert ErrorModel(kind="pauli", gates={"cx": 0.01}).predict(exported) < 1


@pytest.mark.parametrize("qubits", [2, 6, 12])
@pytest.mark.parametrize("cycles", [1, 2, 10])
def test_random_pairs_and_their_mirrors_look_native(qubits, cycles):
    rng = np.random.default_rng(cycles)
    gates = []
    for _ in range(cycles):
        gates += [gate("rxy", qubit, parameters=rng.uniform(0.5, 2.5, 2)) for qubit in range(qubits)]
        gates += [gate("cz", a, b) for a, b in rng.permutation(qubits).reshape(-1, 2)]
    circuit = Circuit(qubits, gates)
    assert not looks_decomposed(circuit) and not looks_decomposed(mirrored(circuit))
    assert depth_of(mirrored(circuit)) == 2 * depth_of(circuit) and (qubits > 2 or depth_of(circuit) == cycles)


def test_real_circuits_look_native_and_have_the_depth_in_their_names(data):
    for path in [*data.glob("analysis/mirror/*_r1_*.qasm"), *data.glob("formats/ions_n[12]*.qasm")]:
        circuit = read_circuit(path)
        assert not looks_decomposed(circuit) and f"_d{depth_of(circuit)}" in path.name
