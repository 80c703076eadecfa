"""Circuit files written by hand, saved in other ways, made too large, and damaged."""

import gzip
import json
import math
import random
import re
import subprocess
import sys

import numpy as np
import pytest

from xebnb import Circuit, InputError, read_circuit
from xebnb.circuits.gates import gate
from xebnb.circuits.state_vector import state_vector
from xebnb.formats.qsim import write_qsim

QSIM = """4
0 h 0
0 x_1_2 1
0 p 0.25
1 c 0 1 ry 2 0.75
2 fs 2 3 1.25 0.5
3 m 2 0
3 m 3 1
"""
QASM2 = """OPENQASM 2.0;
include "qelib1.inc";
gate turn(a, b) x, y { rx(a^2/2) x; barrier x, y; cu1(-sin(b)) y, x; }
gate wide(t) x, y, z { turn(t, 2*t) z, x; ccx x, y, z; }
opaque unused(t) x;
qreg q[2];
qreg r[2];
creg c[2];
creg d[2];
h q;
cx q, r;
wide(pi/3) q[1], r[0], q[0];
U(0.1, 2e-1, .3) r[1];
measure r -> c;
measure q[0] -> d[1];
measure q[1] -> d[0];
"""
QASM3 = """OPENQASM 3.0;
include "stdgates.inc";
const int[32] n = 4;
float turn = pi / 8;
gate pair(t) a, b { gphase(t); negctrl @ ry(t) a, b; }
qubit[n] q;
bit[n] c;
let ends = q[0] ++ q[{3}];
h ends;
for uint i in [0:n - 2] {
  turn *= 2;
  inv @ pow(0.5) @ pair(turn + i) q[i], q[i + 1];
}
box [10ns] { delay[5ns] q; ctrl(2) @ x q[0], q[-1], q[1]; }
c[0:1] = measure q[2:3];
measure q[1:-1:0] -> c[2:3];
"""
SCRIPT = """import cirq
import numpy as np
from cirq_google import SYC

a, b = cirq.GridQubit(3, 4), cirq.GridQubit(3, 3)
QUBIT_ORDER = [a, b, *cirq.LineQubit.range(1)]
CIRCUIT = cirq.Circuit([
    cirq.Moment(operations=[(cirq.X**0.5).on(a), cirq.Rz(np.pi * -0.25)(b)]),
    cirq.Moment(SYC.on(a, b).with_tags("t"), cirq.H(QUBIT_ORDER[2])),
    cirq.MatrixGate(np.array([[0, 1j], [1j, 0]])).on(b).controlled_by(a),
    cirq.CircuitOperation(cirq.FrozenCircuit(cirq.T.on_each(a, b)), repetitions=2),
    cirq.measure(*QUBIT_ORDER, key="m", invert_mask=(True,)),
])
"""


def typed(name, /, **fields):
    return {"cirq_type": name, **fields}


def on(gate, *qubits):
    return typed("GateOperation", gate=gate, qubits=[typed("LineQubit", x=x) for x in qubits])


def moments(kind, *operations):
    return typed(kind, moments=[typed("Moment", operations=[each]) for each in operations])


ANGLE = typed("sympy.Mul", args=[typed("sympy.Symbol", name="t"), typed("sympy.pi")])
JSON = moments(
    "Circuit",
    on(typed("HPowGate", exponent=1.0, global_shift=0.0), 0),
    on(typed("ControlledGate", sub_gate=typed("_PauliX"), control_values=[[0]], control_qid_shape=[2]), 0, 1),
    typed(
        "CircuitOperation",
        circuit=typed("VAL", key=0, val=moments("FrozenCircuit", on(typed("Ry", rads=ANGLE), 1))),
        repetitions=2,
        param_resolver=typed("ParamResolver", param_dict=[["t", 0.1]]),
    ),
    on(typed("MeasurementGate", num_qubits=2, key="m", invert_mask=[]), 1, 0),
)
SAMPLES = {"qsim": QSIM, "qasm2": QASM2, "qasm3": QASM3, "script": SCRIPT, "json": json.dumps(JSON, indent=1)}
WAYS_TO_SAVE = {
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "no final newline": lambda text: text.rstrip().encode(),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "circuit"


def state(source):
    return state_vector(read_circuit(source))


@pytest.mark.parametrize("form", SAMPLES)
def test_how_a_file_was_saved_does_not_matter(path, form):
    for way, save in WAYS_TO_SAVE.items():
        path.write_bytes(save(SAMPLES[form]))
        assert read_circuit(path) == read_circuit(str(path)) == read_circuit(SAMPLES[form]), way


@pytest.mark.parametrize("text", [QSIM, QASM2, QASM3])
def test_capitals_and_comments_do_not_matter(text):
    comment = " # import cirq\n" if text == QSIM else " // import cirq; x q;\n/* qubit\n */"
    np.testing.assert_array_equal(state(text.upper()), state(text))
    assert read_circuit(comment + text.replace("\n", comment)) == read_circuit(text)


def test_the_qsim_sample_means_what_this_qasm_does():
    qasm = """OPENQASM 3; qubit[4] q; h q[0]; sx q[1]; gphase(0.25); ctrl(2) @ ry(0.75) q[0], q[1], q[2];
    rxx(1.25) q[2], q[3]; ryy(1.25) q[2], q[3]; cp(-0.5) q[2], q[3]; bit[4] c = measure q[{2, 0, 3, 1}];"""
    np.testing.assert_allclose(state(QSIM), state(qasm), atol=1e-15)
    assert read_circuit(QSIM).labels == ("2", "0", "3", "1")


def test_a_global_phase_is_kept_without_adding_a_gate_and_can_be_written(path):
    circuit = read_circuit("1\n0 p 0.5\n0 h 0\n1 p 0.25\n")
    assert [each.name for each in circuit.gates] == ["h"]
    write_qsim(circuit, path)
    np.testing.assert_allclose(state(path), np.exp(0.75j) / math.sqrt(2) * np.ones(2))
    np.testing.assert_allclose(state("1\n0 p 0.5\n"), [np.exp(0.5j), 0])


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("h q; cx q[0], q[1:3];", "h q[0]; h q[1]; h q[2]; h q[3]; cx q[0], q[1]; cx q[0], q[2]; cx q[0], q[3];"),
        ("cx q[:1], q[-1:-1:2];", "cx q[0], q[3]; cx q[1], q[2];"),
        ("let r = q[{3, 0}] ++ q[2]; ccx r[0], r[1], r[2]; t r[1:][1];", "ccx q[3], q[0], q[2]; t q[2];"),
        ("negctrl @ ctrl @ x q[2], q[0], q[1];", "x q[2]; ccx q[2], q[0], q[1]; x q[2];"),
        ("ctrl @ gphase(0.3) q[1]; gphase(0.2) q[0]; gphase(-0.2);", "p(0.3) q[1];"),
        ("pow(1/2) @ x q[0]; pow(-0.25) @ z q[1]; pow(0) @ h q[2];", "sx q[0]; tdg q[1];"),
        ("pow(0.5) @ inv @ z q[0]; inv @ pow(0.5) @ z q[1];", "s q[0]; sdg q[1];"),
        ("gate g a, b, c { h a; cswap a, b, c; t c; } pow(-2) @ g q[0], q[1], q[2]; pow(2) @ g q[0], q[1], q[2];", ""),
        ("gate g a, b, c { cz a, b; z c; } pow(2) @ pow(0.5) @ g q[3], q[1], q[0];", "cz q[3], q[1]; z q[0];"),
        ("gate g a, b, c { gphase(1); cx a, c; } ctrl @ g q[0], q[1], q[2], q[3];", "p(1) q[0]; ccx q[0], q[1], q[3];"),
        ("for int i in [3:-2:0] for int j in {0, 2} cx q[i], q[j];", "cx q[3], q[0:2:2]; cx q[1], q[0:2:2];"),
        ("for int i in [1:0] for int j in {0, 2} { x q[j]; } y q[1];", "y q[1];"),
        ("int k = 7 / 2; k -= 1; const angle a = -pi / 2; rx(a) q[k % 3];", "rx(1.5 * pi) q[2];"),
        ("rz(arccos(0) + 2**-1 + 0x10 + 1_0 + mod(7, 4) + (1 << 2)) q[0];", "rz(pi / 2 + 33.5) q[0];"),
        ("gate h a { x a; } h q[0];", "x q[0];"),
        ("\n#pragma anything; x q;\n@note x q;\nduration d = 2us; delay[d] q; barrier;", ""),
        ("U1q(0.3, 0.4) q[0]; Rz(1) q[0];", "rz(-0.4) q[0]; rx(0.3) q[0]; rz(1.4) q[0];"),
        ("Rxxyyzz(1, 2, 3) q[0], q[1];", "rxx(1) q[0], q[1]; ryy(2) q[0], q[1]; rzz(3) q[0], q[1];"),
        ("opaque ZZ() a, b; ZZ() q[0], q[1];", "rzz(pi / 2) q[0], q[1];"),
        ('include "hqslib1.inc"; cu3(1, 2, 3) q[0], q[1];', "crz(3) q[0], q[1]; cry(1) q[0], q[1]; crz(2) q[0], q[1];"),
    ],
)
def test_a_construct_means_what_it_spells_out(short, long):
    start = "OPENQASM 3; qubit[4] q;" + "".join(f"U({j + 0.4}, {j}, 1) q[{j}];" for j in range(4))
    np.testing.assert_allclose(state(start + short), state(start + long), atol=1e-13)


def test_plain_statements_are_read_as_the_grammar_reads_them(monkeypatch):
    def outcome(text):
        try:
            return [
                (each.name, each.qubits, each.parameters, each.matrix.tobytes()) for each in read_circuit(text).gates
            ]
        except InputError as error:
            return str(error)

    rng, texts = random.Random(0), []
    angles = ["0.31*pi", "-0.7 * pi", "-0.0", "0.0", "1.5e-3", "2.", "pi/2", "3", "1.0*pi*pi", "9" * 400 + ".0"]
    qubits = ["q[0]", "q[1]", "q[2]", "q[02]", "r[1]", "q[3]", "c[0]", "q", "s[0]", "s"]
    for _ in range(600):
        name, count, width = rng.choice([("U1q", 2, 1), ("rz", 1, 1), ("RZZ", 1, 2), ("cx", 0, 2), ("gphase", 1, 1)])
        listed = ",".join(rng.choices(angles, k=count + (rng.random() < 0.1)))
        before = rng.choice(["", "", "const float pi = 3;", "gate rz(t) a { x a; }"])
        call = f"{name}{f'({listed})' * bool(listed)} {','.join(rng.choices(qubits, k=width + (rng.random() < 0.1)))};"
        texts.append(f"OPENQASM 3;\nqubit[3] q; qubit s; bit[1] c; let r = q[1:2]; {before}\n{call}")
    quick = list(map(outcome, texts))
    monkeypatch.setattr("xebnb.formats.qasm.programs._plain_call", lambda program: None)
    assert quick == list(map(outcome, texts)) and sum(isinstance(each, list) for each in quick) > 100


def test_version_2_has_real_division_powers_and_fewer_reserved_words():
    text = "OPENQASM 2.0; qreg input[1]; gate pow(tau) bit { rx(tau) bit; } pow(1/2 + -2^2*3) input;"
    np.testing.assert_allclose(state(text), gate("rx", 0, parameters=[-11.5]).matrix[:, 0])


def test_small_gates_stay_whole_and_wide_ones_stay_small():
    assert [each.name for each in read_circuit(QASM2).gates] == ["h", "h", "cx", "cx", "turn", "ccx", "U"]
    controls = " ".join(map(str, range(39)))
    assert max(len(each.qubits) for each in read_circuit(f"40\n0 c {controls} x 39\n").gates) == 2


def test_bits_that_nothing_writes_and_qubits_that_nothing_reads():
    circuit = read_circuit("OPENQASM 3; bit[2] c; bit d; x $5; cx $1, $0; d = measure $5; c[0] = measure $3;")
    assert (circuit.labels, circuit.registers, circuit.unused_bits) == (("$3", "$5"), (("c", 2), ("d", 1)), (1,))
    assert state_vector(circuit)[0b01] == 1
    unmeasured = read_circuit("OPENQASM 2.0; qreg b[1]; qreg a[2]; creg c[5]; x a[0];")
    assert (unmeasured.labels, unmeasured.registers, unmeasured.unused_bits) == (("b[0]", "a[0]", "a[1]"), (), ())


def test_a_file_includes_its_neighbour(path):
    path.write_text('OPENQASM 2.0;\ninclude "mine.inc";\nqreg q[1];\nflip q;\n')
    (library := path.with_name("mine.inc")).write_text("gate flip a { x a; }\n")
    assert state(path)[1] == 1
    for text, cause in [
        ("\ngate flip a { y b; }", "in mine.inc, line 2: expected one"),
        ('include "mine.inc";', "twice"),
    ]:
        library.write_text(text)
        with pytest.raises(InputError, match=f"circuit, line 2: .*{cause}"):
            read_circuit(path)


def chain(first, step, count):
    return first + "".join(step.format(i=i, j=i + 1) for i in range(count))


V2, V3, PY = "OPENQASM 2.0; qreg q[2]; creg c[2];\n", "OPENQASM 3; qubit[2] q; bit[2] c;\n", "import cirq\n"
ONE = "CIRCUIT = cirq.Circuit(cirq.X(cirq.q(0)))"


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("2\n0 m 0\n1 h 0\n", 3, "already measured"),
        ("2\n0 c 0 x 0\n", 2, "repeated qubit"),
        ("2\n0 c x 0\n", 2, "at least one control"),
        ("2\n0 h 0\n0 c 0 x 1\n", 3, "already has a gate at time 0"),
        ("2\n0 p 0 0.5\n", 2, "expected 'time p parameter'"),
        (V2 + "h q[0]\nh q[1];", 2, "expected ',' or ';'"),
        (V2 + "h q[2];", 2, r"q\[2\] is out of range"),
        (V2 + "h q[-1];", 2, "out of range"),
        (V2 + "h r[0];", 2, "'r' is not declared"),
        (V2 + "h c[0];", 2, "expected a qubit"),
        (V2 + "cx q[0];", 2, "takes 2 qubits, not 1"),
        (V2 + "cx q[0], q;", 2, "repeated qubit"),
        (V2 + "rx(0,5) q;", 2, "takes 1 parameter, not 2"),
        (V2 + "rx(1/0) q;", 2, "divides by zero"),
        (V2 + "rx(1e999) q;", 2, "no finite"),
        (V2 + "rx(theta) q;", 2, "'theta' is an unbound parameter"),
        (V2 + "gate g a {\nh a;\nfoo a; }", 4, "unknown gate 'foo'"),
        (V2 + "gate g a { reset a; }", 2, "body of a gate, not 'reset'"),
        (V2 + "opaque g a;\ng q;", 3, "'g' is opaque"),
        (V2 + "qreg q[3];", 2, "already declared"),
        (V2 + "measure q[0] -> c;", 2, "1 qubits, but 2 bits"),
        (V2 + "measure q[0] -> c[0];\nmeasure q[1] -> c[0];", 3, "same bit"),
        (V2 + "measure q -> c;\nx q[0]; // a comment", 3, "already measured"),
        (V2 + "measure q -> c;\nc[0] = 0;", 3, "other than by a measurement"),
        (V2 + "/* h q;", 2, "ends in a comment"),
        (V2 + V2, 2, "more than one circuit"),
        (V2 + 'include "absent.inc";', 2, "neither a standard library"),
        ("My circuit\n" + V2, 1, "unknown gate 'My'"),
        ("OPENQASM 4.0;\n", 1, "versions 2 and 3"),
        ("OPENQASM 2.0;\n", None, "no qubits"),
        (V3 + "rx(1/2) q;", 2, "divides integers"),
        (V3 + "rx(2^2) q;", 2, "not a power"),
        (V3 + "while (true) { x q; }", 2, "classical condition"),
        (V3 + "input float[64] gamma;", 2, "'gamma' is an unbound parameter"),
        (V3 + "const int n = 1;\nn = 2;", 3, "expected a classical bit"),
        (V3 + "def f(qubit a) { x a; }", 2, "'def' is beyond"),
        (V3 + "#pragma braket noise bit_flip(0.1) q[0]", 2, "is noise"),
        (V3 + "x $0;", 2, "one kind or the other"),
        (PY + ONE + "\nCIRCUIT.insert(0, [])", 3, "'insert' is not read"),
        (PY + ONE + "\nCIRCUIT += []", 3, "never run"),
        (PY + ONE + "\nif __name__ == '__main__': pass\nelse: CIRCUIT = 0", 3, "never run"),
        (PY + "CIRCUIT = cirq.Circuit([\ncirq.X(cirq.q(0)),\n", 2, "not valid Python"),
        (PY + "CIRCUIT = cirq.Circuit(cirq.CZ(cirq.q(0)))", 2, "takes 2 qubits, not 1"),
        (PY + "CIRCUIT = cirq.X.__class__.__mro__", 2, "never run"),
        (PY + "a = cirq.Circuit()\nb = cirq.Circuit()", None, "named CIRCUIT"),
        (PY + "QUBIT_ORDER = q = cirq.LineQubit.range(2)\nc = cirq.Circuit(cirq.M(q[::-1]))", None, "different orders"),
        ("from qiskit import QuantumCircuit\n", None, "export the circuit as OpenQASM"),
        ('{"0101": 3}', None, "is it shots"),
        (SAMPLES["json"].replace("_PauliX", "Mystery"), 30, "'Mystery' is not read"),
        # The limits.
        ("1000000000\n", 1, "1 to 1,000,000"),
        (V2 + "qreg r[1000000000];", 2, "limit of 1,000,000"),
        (V2 + "creg d[1000000000];", 2, "limit of 1,000,000"),
        (V2 + chain("gate g0 a { }", "gate g{j} a {{ g{i} a; g{i} a; }}", 80) + "\ng80 q;", 3, "1,000,000 operations"),
        (V2 + chain("gate g0 a { }", "gate g{j} a {{ g{i} a; }}", 5000), 2, "nested more than 100"),
        (V2 + "rx(" + "-" * 100_000 + "1) q;", 2, "nested more than 100"),
        (V3 + "box {" * 100_000, 2, "nested more than 100"),
        (V3 + "inv @ " * 100_000 + "x q;", 2, "nested more than 100"),
        (V3 + "for i in [0:999] for j in [0:999] for k in [0:999] x q[0];", 2, "1,000,000 operations"),
        (V3 + "for i in [0:10**15] { }", 2, "1,000,000 operations"),
        (V3 + "pow(1e30) @ x q;", 2, "beyond the limit"),
        (V3 + chain("let r0 = q;", "let r{j} = r{i} ++ r{i};", 80), 2, "limit of 1,000,000"),
        ("OPENQASM 3;\nx $99999999;", 2, "limit of 1,000,000"),
        ("5001\n0 c " + " ".join(map(str, range(5000))) + " x 5000\n", 2, "1,000,000 operations"),
        (PY + "q = cirq.LineQubit.range(10**9)", 2, "limit of 1,000,000"),
        (PY + "x = 9**9**9**9", 2, "wrong arguments"),
        (PY + "x = " + "[" * 100_000, 2, "not valid Python"),
        (PY + "x = " + "1+" * 100_000 + "1", None, "too deeply"),
        (PY + "x = [];" + "x = [x, x];" * 80 + "cirq.Circuit(x)", 2, "1,000,000 operations"),
        (PY + "cirq.CircuitOperation(cirq.Circuit(cirq.X(cirq.q(0))), 10**9)", 2, "1,000,000 operations"),
        (json.dumps(typed("VAL", key=0, val=typed("REF", key=0))), 1, "too often or too deeply"),
        ("[" * 100_000, None, "nested too deeply"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_an_error_names_file_line_and_cause(path, text, line, cause):
    path.write_text(text)
    with pytest.raises(InputError, match=cause) as caught:
        read_circuit(path)
    assert (caught.value.path, caught.value.line) == (str(path), line)


def test_nesting_up_to_every_limit_at_once_fits_the_stack():
    definitions = chain("gate g0(t) a { rx(t) a; }", "gate g{j}(t) a {{ g{i}(t) a; }}", 99)
    call = "g99(" + "(" * 99 + "pi" + ")" * 99 + ") q[0];"
    assert abs(state(V3 + definitions + "for int i in [0:0] {" + "box {" * 99 + call + "}" * 100)[0b10]) == 1


def test_a_script_is_never_run(path):
    witness = path.with_name("witness")
    touch = f"open({str(witness)!r}, 'w')"
    for harmless in (f"if __name__ == '__main__':\n    {touch}", f"print({touch})", f"def f(x={touch}): pass"):
        assert read_circuit(f"{PY}{ONE}\n{harmless}").n_qubits == 1
    with pytest.raises(InputError, match="never run"):
        read_circuit(f"{PY}{ONE}\n{touch}")
    assert not witness.exists()


def test_reading_files_imports_neither_cirq_nor_qiskit():
    code = f"import sys, xebnb; [*map(xebnb.read_circuit, {[*SAMPLES.values()]!r})]; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "xebnb.formats.cirq.documents" in modules and not {"cirq", "qiskit", "sympy", "numba"} & set(modules)


ODD = ["-1", "0", "1e308", "1e999", "9" * 30, "nan", "None", "null", "true", "[]", "{}", '""', "1j", "٣", "²", "$", "é"]


def damaged(text, rng):
    """`text` with a few of its tokens or lines lost, repeated or exchanged, or its end cut off."""
    pieces = re.findall(r'"\w*"|[\w.]+|\s+|.' if rng.random() < 0.8 else r".*\n?", text)
    for _ in range(rng.choice([1, 1, 2, 3])):
        at = rng.randrange(len(pieces))
        alike = [each for each in pieces if each[:1].isalnum() == pieces[at][:1].isalnum()]
        pieces[at] = rng.choice(["", rng.choice(ODD), rng.choice(alike), pieces[at] + rng.choice(pieces)])
    return "".join(pieces[: rng.randrange(len(pieces))] if rng.random() < 0.05 else pieces)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SAMPLES)
def test_a_damaged_file_gives_a_unitary_circuit_or_our_own_error(path, form):
    rng, accepted, trials = random.Random(0), 0, 500
    for _ in range(trials):
        path.write_text(text := damaged(SAMPLES[form], rng), encoding="utf-8")
        try:
            circuit = read_circuit(path)
        except InputError as error:
            assert error.path == str(path) and 1 <= (error.line or 1) <= text.count("\n") + 1, text
        else:
            accepted += 1
            for each in circuit.gates:
                assert abs(each.matrix @ each.matrix.conj().T - np.eye(len(each.matrix))).max() < 1e-9, text
    assert 0.02 * trials < accepted < 0.9 * trials


@pytest.mark.parametrize(
    ("circuit", "amplitudes"),
    [
        *((f"cirq_script_{letter}.py", "cirq_script_amplitudes.txt") for letter in "abc"),
        *((f"ions_{size}.qasm", f"ions_{size}_amplitudes.txt") for size in ("n12_d8", "n20_d10")),
    ],
)
def test_files_shaped_like_published_ones_match_in_phase_too(data, circuit, amplitudes):
    rows = [line.split() for line in (data / "formats" / amplitudes).read_text().splitlines()]
    ours = state(data / "formats" / circuit)[[int(bits, 2) for bits, _, _ in rows]]
    np.testing.assert_allclose(ours, [complex(float(re), float(im)) for _, re, im in rows], rtol=1e-10)


def test_a_script_of_the_size_of_googles(data):
    native = read_circuit(data / "sycamore/circuit_n53_m20_s0_e0_pABCDCDAB.qsim")
    spelled = {
        "x_1_2": "(cirq.X**0.5)",
        "y_1_2": "(cirq.Y**0.5)",
        "hz_1_2": "cirq.PhasedXPowGate(phase_exponent=0.25, exponent=0.5)",
        "rz": "cirq.Rz(rads={})",
        "fs": "cirq.FSimGate(theta={}, phi={})",
    }
    qubits = [f"cirq.GridQubit{divmod(j, 8)}," for j in range(53)]
    lines = [
        spelled[each.name].format(*each.parameters) + f".on({''.join(qubits[j] for j in each.qubits)}),"
        for each in native.gates
    ]
    text = PY + "CIRCUIT = cirq.Circuit([\n" + "\n".join(" " * 30 + line for line in lines) + "])"
    assert len(text) > 300_000
    for ours, theirs in zip(read_circuit(text).gates, native.gates, strict=True):
        assert ours.qubits == theirs.qubits and abs(ours.matrix - theirs.matrix).max() < 1e-13


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"labels": ("a",)}, "one string for each"),
        ({"labels": (0, 1)}, "one string for each"),
        ({"registers": (("c", 1), ("c", 1))}, "same name"),
        ({"registers": (("c", 2), ("d", 0))}, "at least one bit"),
        ({"registers": ("c", 2)}, r"\(name, width\)"),
        ({"registers": (("c", 2),), "unused_bits": (0,)}, "a shot has 3"),
        ({"unused_bits": (3,)}, "from 0 to 2"),
        ({"unused_bits": (1, 1)}, "different places"),
    ],
)
def test_the_description_of_a_shot_must_add_up(fields, cause):
    with pytest.raises(InputError, match=cause):
        Circuit(2, (), **fields)
