"""Qiskit, Cirq and pytket build random circuits, run them, and save circuit and result in every way that they offer.

Each pair must give the probabilities of that tool's own simulator. Where xebnb asks for the bit order, the test answers
as the tool's manual would. `XEBNB_ROUND_TRIPS` sets the number of circuits for each tool.
"""

import json
import os
import random
import warnings
from collections import Counter
from itertools import pairwise, product

import numpy as np
import pytest

import xebnb
from xebnb.circuits.samples import Samples

CIRCUITS, SHOTS = int(os.environ.get("XEBNB_ROUND_TRIPS", 12)), 24
NAMES = ["c", "meas", "a", "b", "z", "out", "data", "result", "c0", "c1", "c10", "c2", "m0", "m1", "counts", "n", "q1"]


def registers_of(rng, most):
    """Names with their widths, and the qubit that each bit measures."""
    qubits = rng.sample(range(most), rng.randint(max(most - 1, 2), most))
    cuts = [0, *sorted(rng.sample(range(1, len(qubits)), rng.randint(0, min(2, len(qubits) - 1)))), len(qubits)]
    return {name: qubits[start:stop] for name, (start, stop) in zip(rng.sample(NAMES, 3), pairwise(cuts), strict=False)}


def steps_of(rng, n):
    """Layers of three angles for each qubit, and a pair to entangle."""
    return [([[rng.uniform(0.1, 1.9) for _ in range(3)] for _ in range(n)], rng.sample(range(n), 2)) for _ in range(n)]


def likelihoods(state, measured, rows):
    """The probability of each row of bits of the `measured` qubits, from a state with qubit 0 first."""
    table = (np.abs(state) ** 2).reshape((2,) * int(np.log2(state.size)))
    table = np.einsum(table, range(table.ndim), measured)
    return [table[tuple(map(int, row))] for row in rows]


def qiskit_case(rng, n):
    qiskit, runtime = pytest.importorskip("qiskit"), pytest.importorskip("qiskit_ibm_runtime")
    from qiskit import qasm2, qasm3
    from qiskit.primitives import BackendSamplerV2
    from qiskit.providers.basic_provider import BasicSimulator
    from qiskit.quantum_info import Statevector

    registers, seed, cut = registers_of(rng, n), rng.getrandbits(30), rng.randint(1, n - 1)
    circuit = qiskit.QuantumCircuit(qiskit.QuantumRegister(cut, "y"), qiskit.QuantumRegister(n - cut, "k"))
    for angles, pair in steps_of(rng, n):
        for qubit in range(n):
            circuit.u(*angles[qubit], qubit)
        circuit.cx(*pair)
    state = Statevector(circuit).reverse_qargs().data
    for qubit in rng.sample(range(n), rng.randint(0, 2)):
        circuit.delay(rng.choice([16, 32]), qubit)
    targets = []
    for name, qubits in registers.items():
        circuit.add_register(bits := qiskit.ClassicalRegister(len(qubits), name))
        targets += zip(qubits, bits, strict=True)
    for qubit, bit in rng.sample(targets, len(targets)):
        circuit.measure(qubit, bit)
    if rng.random() < 0.7:
        line = qiskit.transpiler.CouplingMap.from_line(n + 2)
        options = {"initial_layout": rng.sample(range(n + 2), n), "optimization_level": rng.randint(0, 1)}
        basis = ["rz", "sx", "cz", "delay"]
        circuit = qiskit.transpile(circuit, coupling_map=line, basis_gates=basis, seed_transpiler=seed, **options)
    yield {"live": circuit, "2.qasm": qasm2.dumps(circuit), "3.qasm": qasm3.dumps(circuit)}

    runnable, measured = circuit.copy(), [qubit for qubits in registers.values() for qubit in qubits]
    runnable.data = [each for each in circuit.data if each.name != "delay"]
    job = BasicSimulator().run(runnable, shots=SHOTS, memory=True, seed_simulator=seed).result()
    memory, counts = job.get_memory(), job.get_counts()
    forms = {"result": job, "result.json": json.dumps(job.to_dict(), default=str), "dict": job.to_dict()}
    forms |= {"counts": counts, "counts.json": json.dumps(counts), "hex.json": json.dumps(counts.hex_outcomes())}
    forms |= {"hex": job.data(), "plain": dict(counts), "integers": counts.int_outcomes()}
    yield forms, "little", likelihoods(state, measured, [each.replace(" ", "")[::-1] for each in memory])

    sampled = BackendSamplerV2(backend=BasicSimulator(), options={"seed_simulator": seed})
    result = sampled.run([runnable], shots=SHOTS).result()
    data, joined = result[0].data, result[0].join_data(list(registers))
    forms = {"primitive": result, "pub": result[0], "bin": data, "arrays": dict(data.items()), "joined": joined}
    for name, value in {"primitive": result, "pub": result[0], "bin": data, "joined": joined}.items():
        forms[f"{name}.json"] = json.dumps(value, cls=runtime.RuntimeEncoder, sort_keys=rng.random() < 0.5)
    forms["strings.json"] = json.dumps({name: data[name].get_bitstrings() for name in registers}, sort_keys=True)
    forms |= {"int counts": joined.get_int_counts(), "counts.json": json.dumps(joined.get_counts())}
    yield forms, "little", likelihoods(state, measured, [each[::-1] for each in joined.get_bitstrings()])


def cirq_case(rng, n):
    cirq = pytest.importorskip("cirq")
    named = [cirq.NamedQubit(f"q{number}") for number in (1, 2, 10, 11, 20)]
    qubits = rng.sample(rng.choice([cirq.LineQubit.range(12), cirq.GridQubit.rect(3, 3), named]), n)
    circuit, registers = cirq.Circuit(), registers_of(rng, n)
    for angles, pair in steps_of(rng, n):
        circuit.append(
            cirq.PhasedXZGate(x_exponent=a / 3, z_exponent=b, axis_phase_exponent=c)(qubit)
            for qubit, (a, b, c) in zip(qubits, angles, strict=True)
        )
        circuit.append(cirq.CZ(*(qubits[each] for each in pair)))
    state = cirq.final_state_vector(circuit, qubit_order=qubits, dtype=np.complex128)
    if waits := rng.random() < 0.3:
        circuit.append(cirq.wait(rng.choice(qubits), nanos=20))
    keys, odd = [], rng.random() < 0.5
    for name, places in registers.items():
        key = rng.choice([None, f"{name} {len(keys)}", name]) if odd else name
        circuit.append(measurement := cirq.measure(*(qubits[each] for each in places), key=key))
        keys.append(cirq.measurement_key_name(measurement))
    forms = {"live": circuit, "circuit.json": cirq.to_json(circuit), "circuit.py": repr(circuit)}
    yield forms | (
        {} if waits else {f"{v}.qasm": cirq.qasm(circuit, args=cirq.QasmArgs(version=v)) for v in ("2.0", "3.0")}
    )

    result = cirq.Simulator(seed=rng.getrandbits(30)).run(circuit, repetitions=SHOTS)
    lists = {key: result.measurements[key].tolist() for key in keys}
    forms = {
        "result": result,
        "result.json": cirq.to_json(result),
        "sorted.json": json.dumps(json.loads(cirq.to_json(result)), sort_keys=True),
    }
    forms |= {"measurements": result.measurements, "records": result.records, "list": [result]}
    forms |= {"lists.json": json.dumps(lists, sort_keys=True), "frame": result.data, "frame.csv": result.data.to_csv()}
    forms |= {"histogram": result.data.value_counts(), "arrays.npz": result.measurements}
    rows = np.hstack([lists[key] for key in keys])
    yield forms, "big", likelihoods(state, [qubit for places in registers.values() for qubit in places], rows)


def pytket_case(rng, n):
    pytket = pytest.importorskip("pytket")
    from pytket.architecture import Architecture
    from pytket.backends.backendresult import BackendResult
    from pytket.passes import AutoRebase, DelayMeasures, RoutingPass
    from pytket.qasm import circuit_to_qasm_str
    from pytket.utils import OutcomeArray

    circuit, registers, cut = pytket.Circuit(), registers_of(rng, n), rng.randint(1, n - 1)
    qubits = [*circuit.add_q_register("y", cut), *circuit.add_q_register("k", n - cut)]
    for angles, pair in steps_of(rng, n):
        for qubit, (a, b, c) in zip(qubits, angles, strict=True):
            circuit.TK1(b, a / 3, c, qubit)
        circuit.ZZPhase(angles[0][0], *(qubits[each] for each in pair))
    state, axes = circuit.get_statevector(), [circuit.qubits.index(qubit) for qubit in qubits]
    targets = [
        target
        for name, places in registers.items()
        for target in zip(places, circuit.add_c_register(name, len(places)), strict=True)
    ]
    rng.shuffle(targets)
    for place, bit in targets:
        circuit.Measure(qubits[place], bit)
    if rng.random() < 0.5:
        line = Architecture(list(pairwise(range(n + 1))))
        RoutingPass(line).apply(circuit)
        DelayMeasures().apply(circuit)
        AutoRebase({pytket.OpType.CX, pytket.OpType.Rz, pytket.OpType.Rx}).apply(circuit)
    forms = {"live": circuit, "dict": circuit.to_dict(), "circuit.json": json.dumps(circuit.to_dict())}
    yield forms | {f"{header}.qasm": circuit_to_qasm_str(circuit, header=header) for header in ("qelib1", "hqslib1")}

    # pytket has a state vector and results, but its samplers are in other packages.
    measured, bits = [axes[place] for place, _ in targets], [bit for _, bit in targets]
    every = list(product((0, 1), repeat=len(bits)))
    rows = rng.choices(every, likelihoods(state, measured, every), k=SHOTS)
    shots = BackendResult(c_bits=bits, shots=OutcomeArray.from_readouts(rows))
    counts = BackendResult(c_bits=bits, counts=Counter(OutcomeArray.from_readouts([row]) for row in rows))
    forms = {"shots": shots, "counts": counts, "list": [shots], "dict": shots.to_dict()}
    forms |= {"shots.json": json.dumps(shots.to_dict()), "counts.json": json.dumps(counts.to_dict())}
    yield forms, "big", likelihoods(state, measured, rows)


def saved(name, value, folder):
    if "." not in name:
        return value
    if name.endswith(".npz"):
        np.savez(folder / name, **value)
    else:
        (folder / name).write_text(value)
    return folder / name


def probabilities(circuit):
    every = Samples.from_bits(list(product((0, 1), repeat=circuit.n_qubits)))
    return xebnb.verify(circuit, every, unbiased=False, backend="numpy", seconds=0, progress=False).x / len(every)


def shots_of(source, circuit, order, tally):
    with warnings.catch_warnings(action="ignore"):
        try:
            return xebnb.read_samples(source, circuit=circuit)
        except xebnb.InputError as error:
            if "--bit-order" not in str(error):
                raise
            tally["asked"] += 1
            return xebnb.read_samples(source, circuit=circuit, bit_order=order)


@pytest.mark.parametrize("case", [qiskit_case, cirq_case, pytket_case])
def test_every_pair_gives_the_simulators_probabilities(case, tmp_path):
    tally, refusals, wrong = Counter(), [], []
    for seed in range(CIRCUITS):
        circuits, *runs = case(rng := random.Random(seed), rng.randint(3, 5))
        for kind, form in circuits.items():
            circuit = xebnb.read_circuit(saved(kind, form, tmp_path))
            table = probabilities(circuit)
            for forms, order, truth in runs:
                for name, value in forms.items():
                    tally["pairs"] += 1
                    try:
                        shots = shots_of(saved(name, value, tmp_path), circuit, order, tally)
                    except xebnb.InputError as error:
                        refusals.append(f"{seed} {kind} {name}: {error}")
                        continue
                    found = np.repeat(table[[int(each, 2) for each in shots.strings()]], shots.counts)
                    if len(found) != SHOTS or not np.allclose(np.sort(found), np.sort(truth), atol=1e-5):
                        wrong.append(f"{seed} {kind} {name}: {shots.warnings}")
    print(dict(tally), f"{len(refusals)} refused", *refusals[:25], *wrong[:25], sep="\n")
    assert not wrong and len(refusals) < 0.02 * tally["pairs"]
