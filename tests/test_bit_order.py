"""Names decide which bit is which. Without them widths are checked, and every doubt is said."""

import json
from collections import Counter

import cirq
import numpy as np
import pytest
import qiskit.primitives
import qiskit.qasm2
import qiskit.qasm3

import xebnb
from xebnb import design
from xebnb.circuits.gates import Circuit, gate
from xebnb.cli import main
from xebnb.support.errors import InputError

SPLIT = Circuit(5, (gate("x", 0), gate("x", 4)), registers=(("z", 3), ("b", 2)))  # its one shot is 100 01
QUICK = {"backend": "numpy", "seconds": 0}


def written(tmp_path, text, name="shots"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


@pytest.mark.parametrize("wrappers", [(), ("data",), ("results", "measurements"), ("result", "data", "records")])
def test_names_decide_through_any_wrapper(wrappers):
    value = {"b": [[0, 1]], "z": [[1, 0, 0]]}
    for name in reversed(wrappers):
        value = {name: value, "status": "done"}
    assert xebnb.read_samples(value, circuit=SPLIT).strings() == ["10001"]
    assert xebnb.read_samples(xebnb.read_samples(value), circuit=SPLIT).strings() == ["10001"]


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ({"b": [[0, 1, 0]], "z": [[1, 0]]}, "register '[bz]' has"),
        ({"x": [[1, 0, 0]], "y": [[0, 1]]}, "the circuit's registers are"),
        ({"z": [[1, 0, 0]], "b": [[0, 1], [0, 1]]}, "numbers of shots"),
    ],
)
def test_parts_that_are_not_the_registers_are_refused(value, cause):
    with pytest.raises(InputError, match=cause):
        xebnb.read_samples(value, circuit=SPLIT)


def test_the_widths_of_groups_are_evidence(tmp_path):
    assert xebnb.read_samples(written(tmp_path, "100 01\n100 01\n"), circuit=SPLIT).strings() == ["10001"] * 2
    for source in (written(tmp_path, "10 001\n10 001\n"), {"10 001": 2}):
        assert set(xebnb.read_samples(source, circuit=SPLIT, bit_order="little").strings()) == {"10001"}
        with pytest.raises(InputError, match="They fit as 'little'"):
            xebnb.read_samples(source, circuit=SPLIT, bit_order="big")
    with pytest.raises(InputError, match="another circuit's"):
        xebnb.read_samples({"1 0001": 2}, circuit=SPLIT, bit_order="big")


def test_an_order_that_contradicts_the_source_is_followed_and_said():
    result = {"data": {"counts": {"0x1": 3}}, "header": {"memory_slots": 2}}
    with pytest.warns(UserWarning, match="their source writes them as 'little'"):
        assert xebnb.read_samples(result, bit_order="big").strings() == ["01"]
    found = xebnb.verify(Circuit(2, (gate("h", 0), gate("h", 1))), result, bit_order="big", **QUICK)
    assert any("writes them as 'little'" in text for text in found.warnings)


def test_measurements_out_of_the_order_of_the_qubits(tmp_path):
    a, b, c = cirq.LineQubit.range(3)
    circuit = cirq.Circuit(cirq.X(a), cirq.X(b), cirq.X(b), [cirq.measure(each) for each in (a, b, c)])
    result = cirq.Simulator().run(circuit)
    for form in (circuit, written(tmp_path, cirq.qasm(circuit), "circuit.qasm")):
        assert np.allclose(abs(xebnb.amplitudes(form, result, **QUICK)), 1)
        with pytest.warns(UserWarning, match="not in the order of its qubits"):
            assert np.allclose(abs(xebnb.amplitudes(form, ["010"], bit_order="big", **QUICK)), 1)


def test_a_job_of_several_circuits(tmp_path, capsys):
    runtime = pytest.importorskip("qiskit_ibm_runtime")
    circuits = [qiskit.QuantumCircuit(n) for n in (2, 2, 3)]
    for flipped, circuit in enumerate(circuits):
        circuit.x(flipped)
        circuit.measure_all()
    result = qiskit.primitives.StatevectorSampler(seed=0).run(circuits, shots=10).result()
    file = written(tmp_path, json.dumps(result, cls=runtime.RuntimeEncoder), "job.json")
    for source in (result, file):
        rows = xebnb.verify_all(circuits, source, store=False, **QUICK).circuits
        assert [row["fidelity"]["value"] for row in rows] == [1, 1, 1]
        with pytest.raises(InputError, match="there are 3 results here"):
            xebnb.read_samples(source, circuit=circuits[0])
        with pytest.warns(UserWarning, match="#2 was read"):
            assert xebnb.read_samples(source, circuit=circuits[2]).strings() == ["001"] * 10
        with pytest.raises(InputError, match="2 circuits, but shots for 3"):
            xebnb.verify_all(circuits[:2], source, store=False)
    second = written(tmp_path, qiskit.qasm2.dumps(circuits[1]), "second.qasm")
    assert main(["verify", str(second), f"{file}#1", "--backend", "numpy", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["fidelity"]["value"] == 1
    with pytest.raises(InputError, match="no result #3"):
        xebnb.read_samples(f"{file}#3")


@pytest.fixture(scope="module")
def ising():
    """A circuit that looks much the same from both ends, as Qiskit's object, and its perfect shots."""
    circuit = qiskit.QuantumCircuit(6)
    for _ in range(3):
        for qubit in range(6):
            circuit.rx(0.5 + 0.1 * qubit, qubit)
        for qubit in range(5):
            circuit.rzz(0.8, qubit, qubit + 1)
    circuit.measure_all()
    return circuit, qiskit.primitives.StatevectorSampler(seed=0).run([circuit], shots=5000).result()[0].data.meas


@pytest.mark.parametrize("form", [lambda circuit: circuit, qiskit.qasm2.dumps, qiskit.qasm3.dumps])
def test_bare_shots_beside_qiskit_or_qasm_are_asked_about_in_every_container(form, ising, tmp_path):
    circuit, strings = form(ising[0]), ising[1].get_bitstrings()
    right = xebnb.verify(circuit, ising[1]).fidelity
    assert right.value == pytest.approx(1, abs=3 * right.stderr)
    bits = np.array([list(map(int, each)) for each in strings])
    np.save(tmp_path / "bits.npy", bits)
    files = written(tmp_path, "\n".join(strings) + "\n"), written(tmp_path, json.dumps(strings), "list.json")
    for source in (strings, np.array(strings), bits, dict(Counter(strings)), tmp_path / "bits.npy", *files):
        with pytest.raises(InputError, match=rf"--bit-order.* as 'big', and {right} as 'little'"):
            xebnb.verify(circuit, source)
        with pytest.raises(InputError, match="--bit-order"):
            xebnb.amplitudes(circuit, source)
        assert "--bit-order" in str(xebnb.verify_all([circuit], [source], store=False).problems[0])
        assert xebnb.verify(circuit, source, bit_order="little").fidelity.value == pytest.approx(right.value)
    with pytest.raises(InputError, match="--bit-order"):
        xebnb.verify(circuit, xebnb.read_samples(strings))


def test_bare_shots_are_big_beside_qsim_cirq_and_our_own_circuits():
    a, b = cirq.LineQubit.range(2)
    flip = cirq.Circuit(cirq.X(a), cirq.I(b))
    for circuit in ("2\n0 x 0\n", flip, cirq.to_json(flip), Circuit(2, (gate("x", 0),))):
        for source in (["10"], {"10": 1}, [[1, 0]]):
            assert xebnb.verify(circuit, source).fidelity.value == 1


def test_what_we_write_reads_back_with_no_option(ising, tmp_path):
    circuit = str(written(tmp_path, qiskit.qasm2.dumps(ising[0]), "circuit.qasm"))
    shots, amplitudes = str(tmp_path / "shots.txt"), str(tmp_path / "amplitudes.txt")
    assert main(["sample", circuit, "-k", "5000", "-o", shots]) == 0
    assert main(["amplitudes", circuit, shots, "-o", amplitudes]) == 0
    expected = xebnb.verify(circuit, xebnb.sample(circuit, 5000)).fidelity.value
    for options in ({"samples": shots}, {"samples": amplitudes}, {"samples": shots, "amplitudes": amplitudes}):
        assert xebnb.verify(circuit, **options).fidelity.value == pytest.approx(expected, abs=1e-5)


def test_the_outcome_of_a_mirror_that_we_designed_holds_beside_qiskits_counts(tmp_path):
    mirror = design.mirrored(xebnb.random_circuit(2, 3, 4), ideal="110100")
    xebnb.write_circuit(mirror, tmp_path / "mirror.qasm", "qasm2")
    theirs = qiskit.QuantumCircuit.from_qasm_file(tmp_path / "mirror.qasm")
    (bits,) = qiskit.primitives.StatevectorSampler(seed=0).run([theirs], shots=50).result()[0].data.values()
    for source, order in ((bits, None), (bits.get_counts(), "little")):
        assert xebnb.verify(samples=source, ideal=mirror.ideal, bit_order=order).returns == 50
