"""Diagonal gates as tables on uncut wires."""

from collections import Counter
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import unitary_group
from test_batches import anything, indices, ions, rzz, rzz_of_cnots

import xebnb
from xebnb import Circuit, Gate, Samples
from xebnb.api.fitting import networks_of
from xebnb.circuits.gates import gate, named_matrix
from xebnb.circuits.state_vector import state_vector
from xebnb.contraction.eval_all import eval_all
from xebnb.contraction.jobs import Job
from xebnb.contraction.stacks import Mode
from xebnb.cpu.backend import CpuBackend
from xebnb.cpu.machine import cpu_traits
from xebnb.cpu.reference import NumpyBackend
from xebnb.networks.batches import all_members, with_inputs
from xebnb.networks.fusion import circuit_network
from xebnb.networks.tree import Tree

both_fusions = pytest.mark.parametrize("fusion", ["uncut", "reduced"])


def diagram_of(circuit, fusion="reduced"):
    return circuit_network(circuit, fusion=fusion).network.diagram


def all_amplitudes(circuit, fusion="reduced"):
    n, built = circuit.n_qubits, circuit_network(circuit, fusion=fusion)
    keys = built.keys(Samples.from_strings([f"{s:0{n}b}" for s in range(2**n)]))
    return eval_all(built.network, Tree.in_order(len(built.bits)), keys)


def controlled(matrix, *qubits):
    whole = np.eye(2 ** len(qubits), dtype=complex)
    whole[-len(matrix) :, -len(matrix) :] = matrix
    return Gate("controlled", qubits, whole)


def turns(qubits, rng):
    return [Gate("u", (qubit,), unitary_group.rvs(2, random_state=rng)) for qubit in qubits]


X, Z, SWAP, FSIM = named_matrix("x"), named_matrix("z"), named_matrix("sw"), named_matrix("fs", 1.1, 0.5)


def random_gate(rng, n):
    a, b, c = rng.permutation(n)[:3].tolist()
    angle, controlled = rng.choice([0, 1e-9, np.pi, rng.uniform(0, 6)]), np.eye(4, dtype=complex)
    controlled[2:, 2:] = unitary_group.rvs(2, random_state=rng)
    choices = [gate(name, a, b) for name in ("cz", "cnot", "sw", "is")] + [gate(name, a) for name in "hxtz"]
    choices += [*rzz(a, b, angle), gate("fs", a, b, parameters=[np.pi / 2, angle]), Gate("cu", (a, b), controlled)]
    choices += [Gate("u", qubits, unitary_group.rvs(2 ** len(qubits), random_state=rng)) for qubits in ((a,), (a, b))]
    return [*choices, Gate("u", (a, b, c), unitary_group.rvs(8, random_state=rng))]


@pytest.mark.parametrize("seed", range(150))
def test_any_mixture_of_gates_gives_the_state_vector(seed):
    rng = np.random.default_rng(seed)
    n, chances = int(rng.integers(3, 7)), rng.dirichlet(np.full(14, 0.3))
    circuit = Circuit(n, tuple(random_gate(rng, n)[rng.choice(14, p=chances)] for _ in range(rng.integers(1, 40))))
    for fusion in ("uncut", "reduced"):
        np.testing.assert_allclose(all_amplitudes(circuit, fusion), state_vector(circuit), rtol=0, atol=1e-13)


def random_control(rng, n):
    a, b, c, d = rng.permutation(n)[:4].tolist()
    angle, u = rng.choice([0, 1e-9, np.pi, rng.uniform(0, 6)]), unitary_group.rvs(2, random_state=rng)
    choices = [controlled(matrix, a, b, c) for matrix in (X, Z, SWAP, FSIM, named_matrix("rx", angle))]
    choices += [controlled(matrix, a, b, c, d) for matrix in (X, 1j * SWAP)] + [controlled(u, a, b), *rzz(a, b, angle)]
    choices += [gate(name, a, b) for name in ("cz", "cnot", "is")] + [gate(name, a) for name in "hxty"]
    return [*choices, Gate("u", (a,), u), Gate("projector", (a, b), np.diag([1, 1, 0, 0]))]


@pytest.mark.parametrize("seed", range(150))
def test_any_mixture_of_controls_and_fixed_bits_gives_the_state_vector(seed):
    rng = np.random.default_rng(seed)
    n, chances = int(rng.integers(4, 7)), rng.dirichlet([0.3] * 17 + [0.03])
    gates = [gate(name, qubit) for qubit in range(n) if (name := rng.choice(["", "x", "h", "h"]))]
    gates += [random_control(rng, n)[rng.choice(18, p=chances)] for _ in range(rng.integers(1, 20))]
    circuit = Circuit(n, tuple(gates))
    np.testing.assert_allclose(all_amplitudes(circuit), state_vector(circuit), rtol=0, atol=1e-13)


@pytest.mark.parametrize(("matrix", "most_legs"), [(X, 3), (Z, 3), (SWAP, 5), (FSIM, 5)])
def test_the_controls_of_wide_gates_cut_no_wire_whatever_the_one_qubit_gates(matrix, most_legs):
    def of_values(seed):
        layout, rng, gates = np.random.default_rng(0), np.random.default_rng(seed), []
        for _ in range(5):
            gates += [gate("t", *each.qubits) if rng.random() < 0.2 else each for each in turns(range(30), rng)]
            gates += [controlled(matrix, *three) for three in layout.permutation(30).reshape(-1, 3).tolist()]
        return Circuit(30, (*gates, *turns(range(30), rng)))

    (diagram,) = {diagram_of(of_values(seed)) for seed in range(4)}
    assert max(map(len, diagram.inputs)) == most_legs


def fourier(n, spelled_out):
    gates = turns(range(n), np.random.default_rng(0))
    for i in range(n):
        gates.append(gate("h", i))
        for j in range(i + 1, n):
            half = np.pi / 2 ** (j - i + 1)
            phases = [gate("rz", qubit, parameters=[half]) for qubit in (i, j)]
            gates += rzz_of_cnots(j, i, -half) + phases if spelled_out else [gate("cp", j, i, parameters=[-2 * half])]
    return Circuit(n, tuple(gates))


@pytest.mark.parametrize("spelled_out", [False, True])
def test_measured_bits_reach_back_through_a_fourier_transform(spelled_out):
    circuit, samples = fourier(14, spelled_out), Samples.random(14, 300)
    assert max(map(len, diagram_of(circuit).inputs)) == 1
    plan = xebnb.plan(circuit, samples, steps=20_000, objective="cost")
    computed = xebnb.amplitudes(circuit, samples, plan=plan, precision="double")
    assert plan.fusion == "reduced" and list(networks_of(circuit))[:2] == ["reduced", "uncut"]
    np.testing.assert_allclose(computed, state_vector(circuit)[indices(samples)], rtol=0, atol=1e-14)


def fixed_at_both_ends(seed):
    """Two Toffoli gates on basis states, three qubits that begin as controls, and two last layers of CZ gates."""
    layout, rng = np.random.default_rng(0), np.random.default_rng(seed)
    layer = [[gate("cz", *pair) for pair in layout.permutation(10).reshape(-1, 2).tolist()] for _ in range(6)]
    gates = [controlled(X, 0, 1, 2), controlled(X, 2, 0, 1), *turns(range(3, 10), rng), *layer[0], *layer[1]]
    gates += [*turns(range(10), rng), *layer[2], controlled(SWAP, 4, 1, 7), *turns(range(10), rng), *layer[3]]
    return Circuit(10, (*gates, *turns(range(10), rng), *layer[4], *layer[5]))


@pytest.mark.parametrize("open_qubits", [(), (7, 2, 3)])
def test_one_plan_with_fixed_bits_serves_other_gates_and_inputs(open_qubits, monkeypatch):
    monkeypatch.setattr("xebnb.api.prepared.networks_of", lambda *given: {"reduced": networks_of(*given)["reduced"]})
    plan, samples = xebnb.plan(fixed_at_both_ends(0), 40, steps=1000, open_qubits=open_qubits), Samples.random(10, 40)
    assert len(diagram_of(fixed_at_both_ends(0)).sizes) < len(diagram_of(fixed_at_both_ends(0), "uncut").sizes) - 10
    for seed, start in enumerate(["0000000000", "1100000001", "1111111111", "0110010100"]):
        circuit = fixed_at_both_ends(seed)
        flips = [gate("x", qubit) for qubit, bit in enumerate(start) if bit == "1"]
        expected = state_vector(Circuit(10, (*flips, *circuit.gates)))[indices(all_members(samples, open_qubits))]
        computed = xebnb.amplitudes(circuit, samples, plan=plan, initial_state=start, precision="double")
        np.testing.assert_allclose(computed.ravel(), expected, rtol=0, atol=1e-14)


def test_an_input_for_each_shot_is_exact_with_fixed_bits():
    circuit = Circuit(4, (controlled(X, 0, 1, 2), gate("cz", 2, 3), gate("h", 0), controlled(Z, 0, 1, 3)))
    shots, inputs = Samples.random(4, 16), Samples.from_strings([f"{t:04b}" for t in range(16)])
    wider, _ = with_inputs(circuit, shots, inputs)
    np.testing.assert_allclose(all_amplitudes(wider), state_vector(wider), rtol=0, atol=1e-14)


def test_a_classical_circuit_of_many_qubits_leaves_no_leg():
    rng, bits = np.random.default_rng(0), [1, 0, 1] * 30
    gates = [gate("x", qubit) for qubit, bit in enumerate(bits) if bit]
    for a, b, c in (rng.permutation(90)[:3].tolist() for _ in range(400)):
        gates.append(controlled(X, a, b, c))
        bits[c] ^= bits[a] & bits[b]
    circuit, samples = Circuit(90, tuple(gates)), Samples.from_strings(["".join(map(str, bits)), "0" * 90])
    assert diagram_of(circuit).sizes == ()
    np.testing.assert_allclose(xebnb.amplitudes(circuit, samples), [1, 0], atol=1e-6)


@pytest.mark.parametrize("entangler", [rzz, rzz_of_cnots, anything])
@pytest.mark.parametrize("open_qubits", [None, (7, 2)])
def test_a_saved_plan_gives_exact_amplitudes(entangler, open_qubits, tmp_path, monkeypatch):
    circuit, samples = ions(11, 6, entangler), Samples.random(11, 50)
    monkeypatch.setattr("xebnb.api.prepared.networks_of", lambda *given: {"reduced": networks_of(*given)["reduced"]})
    xebnb.plan(circuit, 50, steps=1000, memory="200KiB", open_qubits=open_qubits).save(tmp_path / "plan.json")
    assert xebnb.Plan.load(tmp_path / "plan.json").fusion == "reduced"
    computed = xebnb.amplitudes(circuit, samples, plan=tmp_path / "plan.json", precision="double")
    expected = xebnb.amplitudes(circuit, samples, open_qubits=open_qubits, precision="double")
    np.testing.assert_allclose(computed, expected, atol=1e-14)
    assert open_qubits or np.allclose(computed, state_vector(circuit)[indices(samples)], rtol=0, atol=1e-14)


@pytest.mark.parametrize("name", ["uncut_cz", "uncut_toffoli"])
def test_a_released_plan_still_gives_the_state_vector(name):
    path = Path(__file__).parent / "fixtures" / name
    circuit, plan = xebnb.read_circuit(path.with_suffix(".qsim")), xebnb.Plan.load(path.with_suffix(".json"))
    assert plan.fusion == "uncut" and plan.spread > 1
    samples = Samples.random(circuit.n_qubits, 200)
    computed = xebnb.amplitudes(circuit, samples, plan=plan, precision="double")
    np.testing.assert_allclose(computed, state_vector(circuit)[indices(samples)], rtol=0, atol=1e-14)
    assert abs(computed).max() > 0.01


@both_fusions
def test_the_diagram_depends_neither_on_the_spelling_nor_on_lucky_one_qubit_gates(fusion):
    native, rng = ions(16, 12), np.random.default_rng(0)
    lucky = [gate("t", *each.qubits) if each.name == "u" and rng.random() < 0.3 else each for each in native.gates]
    circuits = [native, ions(16, 12, values=1), ions(16, 12, rzz_of_cnots), replace(native, gates=tuple(lucky))]
    (diagram,) = {diagram_of(each, fusion) for each in circuits}
    assert max(Counter(chain(*diagram.inputs)).values()) == 3 and np.median([*map(len, diagram.inputs)]) == 2


@pytest.mark.parametrize("between", [[], ["t"], ["x"]])
@both_fusions
def test_a_wire_stays_whole_through_diagonal_layers(between, fusion):
    gates = [gate("h", qubit) for qubit in range(12)]
    for step in (1, 2, 3):
        pairs = np.random.default_rng(step).permutation(12).reshape(-1, 2).tolist()
        gates += [gate("cz", *pair) for pair in pairs] + [gate(name, qubit) for name in between for qubit in range(12)]
    assert len(diagram_of(Circuit(12, tuple(gates)), fusion).sizes) <= 12


def test_an_iswap_crosses_its_wires_and_a_gate_that_is_nearly_one_stays_whole():
    def of_angle(theta):
        return ions(10, 6, lambda a, b, angle: [gate("fs", a, b, parameters=[theta, 0.5])])

    assert np.median([*map(len, diagram_of(of_angle(np.pi / 2)).inputs)]) == 2
    for nearly in (of_angle(np.pi / 2 - 1e-9), of_angle(1e-9)):
        assert diagram_of(nearly) == circuit_network(nearly, fusion="gates").network.diagram


@both_fusions
def test_rounding_does_not_change_the_slices(fusion):
    """Another machine's linear algebra rounds otherwise, and must still be able to add its slices to ours."""
    circuit, rng = ions(10, 6, anything), np.random.default_rng(0)
    wide = [controlled(X, 0, 4, 2), controlled(SWAP, 9, 1, 5), controlled(FSIM, 3, 6, 7), controlled(Z, 0, 1, 3)]
    circuit = replace(circuit, gates=(*circuit.gates, *wide, *turns(range(10), rng)))
    nudged = tuple(
        replace(each, matrix=each.matrix * (1 + 2e-16 * rng.normal(size=each.matrix.shape))) for each in circuit.gates
    )
    ours, theirs = (circuit_network(each, fusion=fusion).network for each in (circuit, replace(circuit, gates=nudged)))
    assert ours.diagram == theirs.diagram
    assert all(
        np.linalg.norm(a - b) < 1e-13 * np.linalg.norm(a) for a, b in zip(ours.tensors, theirs.tensors, strict=True)
    )


def test_diagonal_steps_run_lane_by_lane_and_in_long_chains():
    circuit, samples, modes, passed_over = ions(17, 8), Samples.random(17, 40), set(), False
    built, expected = circuit_network(circuit, fusion="uncut"), state_vector(circuit)[indices(samples)]
    for seed, element_bytes in enumerate((8, 16, 8)):
        plan = xebnb.plan(built.network.diagram, 40, steps=200_000, objective="cost", seed=seed)
        traits = replace(cpu_traits(element_bytes, 2), tile_elements=2**10)
        for backend in (CpuBackend(traits), NumpyBackend(traits)):
            job = Job(plan, built.keys(samples), traits, plan.memory_bytes)
            error = np.linalg.norm(job.run(built.network, backend) - expected) / np.linalg.norm(expected)
            assert error < (1e-5 if element_bytes == 8 else 1e-13)
        modes |= {stack.mode for stack in job.schedule.stacks}
        passed_over |= any(right.axes & each.outer for each in job.schedule.chains for right in each.rights[1:])
    assert Mode.LANEWISE in modes and passed_over
