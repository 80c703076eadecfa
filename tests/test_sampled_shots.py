"""Shots sampled by Cirq and by Qiskit, passed as they come, against the circuit in each of its forms."""

import json

import numpy as np
import pytest

from xebnb.circuits.state_vector import state_vector
from xebnb.formats.circuit_sources import read_circuit
from xebnb.formats.inputs import read_samples
from xebnb.support.errors import InputError

cirq = pytest.importorskip("cirq")
qiskit = pytest.importorskip("qiskit")
SHOTS, MEASURED = 4000, [3, 0, 5, 1, 6, 2, 4]  # a permutation that is not its own inverse


def sigmas_from_one(circuit, samples):
    """How many standard errors the unbiased linear fidelity is from 1."""
    p = np.abs(state_vector(circuit)) ** 2
    x = np.repeat(len(p) * p[[int(bits, 2) for bits in samples.strings()]], samples.counts)
    assert len(x) == SHOTS
    return abs(x.mean() - len(p) * p @ p) / (x.std(ddof=1) / np.sqrt(len(x)))


def check(circuit, source, bit_order=None, *, alone=True):
    circuit = read_circuit(circuit)
    assert sigmas_from_one(circuit, read_samples(source, circuit=circuit, bit_order=bit_order)) < 4
    if alone:
        assert sigmas_from_one(circuit, read_samples(read_samples(source, bit_order=bit_order), circuit=circuit)) < 4


def written(path, text):
    path.write_text(text)
    return path


def qiskit_circuit(widths, seed):
    from qiskit.circuit.random import random_circuit

    circuit = random_circuit(7, 12, max_operands=2, seed=seed)
    circuit = qiskit.transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)
    circuit.add_register(*(qiskit.ClassicalRegister(width, name) for name, width in widths.items()))
    circuit.measure(MEASURED, circuit.clbits[-7:])
    return circuit


@pytest.mark.parametrize("widths", [{"c": 7}, {"z": 2, "a": 4, "data_bit": 1}, {"spare": 3, "meas": 7}], ids=str)
def test_qiskit(tmp_path, widths):
    from qiskit import qasm2, qasm3
    from qiskit.primitives import StatevectorSampler
    from qiskit.providers.basic_provider import BasicSimulator

    circuit = qiskit_circuit(widths, len(widths))
    result = BasicSimulator().run(circuit, shots=SHOTS, memory=True, seed_simulator=1).result()
    sampled = StatevectorSampler(seed=1).run([circuit], shots=SHOTS).result()
    counts, data = result.get_counts(), sampled[0].data
    by_register = {name: data[name].get_bitstrings() for name in widths}
    for form in map(read_circuit, (circuit, qasm2.dumps(circuit), qasm3.dumps(circuit))):
        for source in (result, counts, counts.hex_outcomes(), sampled, sampled[0], data, sampled[0].join_data()):
            check(form, source)
        for source in (dict(counts), counts.int_outcomes(), result.get_memory(), by_register):
            check(form, source, "little")
        check(form, written(tmp_path / "result.json", json.dumps(result.to_dict(), default=str)))
        check(form, written(tmp_path / "counts.json", json.dumps(counts)), "little")
        check(form, written(tmp_path / "shots.json", json.dumps(by_register, sort_keys=True)), "little")
        check(form, written(tmp_path / "memory.txt", "\n".join(result.get_memory())), "little", alone=len(widths) == 1)
        if "meas" in widths:
            check(form, data.meas)
            check(form, data.meas.get_counts(), "little")
        else:
            assert sigmas_from_one(form, read_samples(dict(counts), bit_order="big")) > 8
    assert read_samples(counts).bit_order == read_samples(sampled).bit_order == "little"


@pytest.mark.parametrize("keys", [{"m": 7}, {"z": 2, "result": 4, "a": 1}, {f"q({q})": 1 for q in MEASURED}], ids=len)
def test_cirq(tmp_path, keys):
    qubits, order = cirq.LineQubit.range(7), iter(MEASURED)
    circuit = cirq.testing.random_circuit(qubits, 30, 0.9, random_state=len(keys))
    circuit += cirq.Moment(cirq.ry(0.2 * (1 + q.x)).on(q) for q in qubits)
    circuit += cirq.Moment(cirq.measure(*(qubits[next(order)] for _ in range(n)), key=key) for key, n in keys.items())
    result = cirq.Simulator(seed=1).run(circuit, repetitions=SHOTS)
    for form in map(
        read_circuit, (circuit, written(tmp_path / "circuit.json", cirq.to_json(circuit)), circuit.to_qasm())
    ):
        for source in (result, [result], written(tmp_path / "result.json", cirq.to_json(result))):
            check(form, source)
        check(form, result.measurements, "big")
        if len(keys) == 1:
            check(form, result.measurements["m"], "big")
            check(form, result.histogram(key="m"), "big")
            check(form, result.histogram(key="m", fold_func=tuple))
        if len(keys) == 7:
            check(form, result.data)
            check(form, written(tmp_path / "data.csv", result.data.to_csv()), alone=False)


def test_several_experiments_are_not_pooled():
    from qiskit.primitives import StatevectorSampler

    circuit = qiskit.QuantumCircuit(2)
    circuit.rx(qiskit.circuit.Parameter("t"), 0)
    circuit.measure_all()
    job = StatevectorSampler().run([(circuit, [[0.1], [0.2]]), (circuit, [0.3])], shots=5)
    for source, cause in [
        (job, "pass its result"),
        (job.result(), "3 results"),
        (job.result()[0], "2 results"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_samples(source)
