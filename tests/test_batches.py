"""Split gates, open qubits and other inputs, against the state vector."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import unitary_group

import xebnb
from xebnb import Circuit, Gate, InputError, Plan, Samples
from xebnb.circuits.gates import gate
from xebnb.circuits.state_vector import state_vector
from xebnb.cli import main
from xebnb.formats.qsim import write_qsim
from xebnb.formats.shots.text import write_shots
from xebnb.networks.fusion import circuit_network


def rzz(a, b, angle):
    return [Gate("rzz", (a, b), np.diag(np.exp(-0.5j * angle * np.array([1, -1, -1, 1]))))]


def rzz_of_cnots(a, b, angle):
    return [gate("cnot", a, b), gate("rz", b, parameters=[angle]), gate("cnot", a, b)]


def anything(a, b, angle):
    return [gate(("cz", "cnot", "fs")[int(angle * 100) % 3], a, b, parameters=[angle, 1] * (int(angle * 100) % 3 == 2))]


def ions(n, depth, entangler=rzz, layout=0, values=0):
    """Layers of random one-qubit gates, each followed by gates on random pairs."""
    pairs, rng, gates = np.random.default_rng(layout), np.random.default_rng(values), []
    for _ in range(depth):
        gates += [Gate("u", (qubit,), unitary_group.rvs(2, random_state=rng)) for qubit in range(n)]
        for a, b in pairs.permutation(n)[: n // 2 * 2].reshape(-1, 2).tolist():
            gates += entangler(a, b, pairs.uniform(0.3, 2))
    return Circuit(n, tuple(gates))


def indices(samples):
    return [int(string, 2) for string in samples.strings()]


@pytest.mark.parametrize("entangler", [rzz, rzz_of_cnots, anything])
def test_split_gates_give_exact_amplitudes(entangler):
    circuit, samples = ions(11, 6, entangler), Samples.random(11, 50)
    diagram = circuit_network(circuit, fusion="split").network.diagram
    assert len(diagram.inputs) > len(circuit_network(circuit, fusion="gates").bits)
    plan = replace(xebnb.plan(diagram, 50, steps=1000), fusion="split")
    computed = xebnb.amplitudes(circuit, samples, plan=plan, precision="double")
    np.testing.assert_allclose(computed, state_vector(circuit)[indices(samples)], atol=1e-14)


def test_splitting_depends_neither_on_the_spelling_nor_on_one_qubit_gates():
    native = ions(10, 12)
    clifford = Circuit(10, tuple(gate("z", *each.qubits) if each.name == "u" else each for each in native.gates))
    circuits = [native, ions(10, 12, values=1), ions(10, 12, rzz_of_cnots), clifford]
    assert len({circuit_network(each, fusion="split").network.diagram for each in circuits}) == 1


def test_a_gate_that_nearly_splits_stays_whole():
    circuit = ions(10, 6, lambda a, b, angle: [gate("fs", a, b, parameters=[1e-9, angle])])
    split, whole = (circuit_network(circuit, fusion=fusion).network.diagram for fusion in ("split", "gates"))
    assert split == whole


@pytest.mark.parametrize("width", range(10))
def test_batches_are_slices_of_the_state_vector(width):
    rng = np.random.default_rng(width)
    circuit, samples = ions(9, 5, anything, layout=width), Samples.random(9, 20, seed=width)
    qubits = rng.permutation(9)[:width].tolist()
    closed = [qubit for qubit in range(9) if qubit not in qubits]
    state = state_vector(circuit).reshape((2,) * 9).transpose(closed + qubits)
    expected = [state[tuple(bits[closed])].reshape(-1) for bits in samples.bits()]
    batches = xebnb.amplitudes(
        circuit, samples, open_qubits=qubits, backend=("cpu", "numpy")[width % 2], method="contraction"
    )
    assert batches.shape == (20, 2**width)
    np.testing.assert_allclose(batches, expected, atol=1e-6)


def test_no_bitstrings_give_no_batches():
    assert xebnb.amplitudes(ions(5, 3), [], open_qubits=[1, 2]).shape == (0, 4)


def test_a_plan_keeps_the_open_qubits_that_it_chose(tmp_path):
    circuit, samples = xebnb.random_circuit(4, 4, 10), Samples.random(16, 300)
    xebnb.plan(circuit, samples, open_count=4, memory="256KiB", steps=100_000).save(tmp_path / "plan.json")
    plan = Plan.load(tmp_path / "plan.json")
    assert len(set(plan.open_qubits)) == 4 and plan.peak_bytes <= 2**18
    expected = xebnb.amplitudes(circuit, samples, open_qubits=plan.open_qubits)
    np.testing.assert_allclose(xebnb.amplitudes(circuit, samples, plan=plan), expected, atol=1e-7)
    with pytest.raises(InputError, match="its open qubits are"):
        xebnb.verify(circuit, samples, plan=plan)
    with pytest.raises(InputError, match="its open qubits are"):
        xebnb.amplitudes(circuit, samples, plan=plan, open_qubits=plan.open_qubits[::-1])


@pytest.mark.parametrize("count", [1, 12])
def test_other_inputs_are_the_circuit_after_x_gates(count):
    circuit, samples, inputs = ions(8, 4, anything), Samples.random(8, 12), Samples.random(8, count, seed=1)
    expected = []
    for bits, index in zip(np.broadcast_to(inputs.bits(), (12, 8)), indices(samples), strict=True):
        flips = [gate("x", qubit) for qubit in np.flatnonzero(bits)]
        expected.append(state_vector(Circuit(8, (*flips, *circuit.gates)))[index])
    forms = [inputs, inputs.strings(), inputs.bits()] + [inputs.strings()[0], inputs.bits()[0].tolist()] * (count == 1)
    plan = xebnb.plan(circuit, samples, initial_state=inputs)
    for form in forms:
        np.testing.assert_allclose(
            xebnb.amplitudes(circuit, samples, initial_state=form, plan=plan), expected, atol=1e-6
        )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"open_qubits": [1, 1]}, "named twice"),
        ({"open_qubits": [60]}, "out of range"),
        ({"open_qubits": [-1]}, "at least 0"),
        ({"open_qubits": "12"}, "whole numbers"),
        ({"open_qubits": 6}, "open_count"),
        ({"open_qubits": range(50)}, "leave fewer qubits open"),
        ({"initial_state": "0101"}, "in the initial state"),
        ({"initial_state": ["0" * 60] * 2}, "2 initial states"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        xebnb.amplitudes(Circuit(60, ()), Samples.random(60, 3), **options)


def test_the_commands_write_batches_whole_or_in_shares(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    circuit, samples, inputs = xebnb.random_circuit(3, 3, 8), Samples.random(9, 5), Samples.random(9, 5, seed=1)
    write_qsim(circuit, "c.qsim")
    write_shots(samples, "s.txt")
    write_shots(inputs, "t.txt")
    job = "c.qsim s.txt --initial-state t.txt"
    commands = [f"plan {job} --open-qubits 7,2 -o plan.json", f"amplitudes {job} --open-qubits 7,2 -o whole.txt"]
    commands += [f"amplitudes {job} --plan plan.json --part {i}/2 -o share{i}" for i in (1, 2)]
    assert [main(each.split()) for each in [*commands, "merge share1 share2 -o merged.txt"]] == [0] * 5
    for name in ("whole.txt", "merged.txt"):
        written = xebnb.read_samples(name)
        assert written.bits()[:4, [7, 2]].tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]
        expected = xebnb.amplitudes(circuit, written, initial_state=inputs.bits().repeat(4, axis=0))
        np.testing.assert_allclose(written.amplitudes, expected, atol=1e-6)
