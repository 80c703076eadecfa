"""Names decide which bit is which. Without them widths are checked, and every doubt is said."""

import json

import numpy as np
import pytest

import xebnb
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
    cirq = pytest.importorskip("cirq")
    a, b, c = cirq.LineQubit.range(3)
    circuit = cirq.Circuit(cirq.X(a), cirq.X(b), cirq.X(b), [cirq.measure(each) for each in (a, b, c)])
    result = cirq.Simulator().run(circuit)
    for form in (circuit, written(tmp_path, cirq.qasm(circuit), "circuit.qasm")):
        assert np.allclose(abs(xebnb.amplitudes(form, result, **QUICK)), 1)
        with pytest.warns(UserWarning, match="not in the order of its qubits"):
            assert np.allclose(abs(xebnb.amplitudes(form, ["010"], bit_order="big", **QUICK)), 1)


def test_a_job_of_several_circuits(tmp_path, capsys):
    qiskit, runtime = pytest.importorskip("qiskit"), pytest.importorskip("qiskit_ibm_runtime")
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
