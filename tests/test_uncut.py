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
from xebnb.circuits.gates import gate
from xebnb.circuits.state_vector import state_vector
from xebnb.contraction.blocks import block_job, eval_blocks
from xebnb.cpu.backend import CpuBackend
from xebnb.cpu.machine import cpu_traits
from xebnb.cpu.reference import NumpyBackend
from xebnb.networks.fusion import circuit_network
from xebnb.networks.tree import Tree
from xebnb.schedule.jobs import Job
from xebnb.schedule.stacks import Mode


def diagram_of(circuit):
    return circuit_network(circuit, fusion="uncut").network.diagram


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
    built, everything = circuit_network(circuit, fusion="uncut"), [f"{s:0{n}b}" for s in range(2**n)]
    job = block_job(built.network, Tree.in_order(len(built.bits)), built.keys(Samples.from_strings(everything)))
    np.testing.assert_allclose(eval_blocks(job), state_vector(circuit), atol=1e-13)


@pytest.mark.parametrize("entangler", [rzz, rzz_of_cnots, anything])
@pytest.mark.parametrize("open_qubits", [None, (7, 2)])
def test_a_saved_plan_gives_exact_amplitudes(entangler, open_qubits, tmp_path, monkeypatch):
    circuit, samples = ions(11, 6, entangler), Samples.random(11, 50)
    monkeypatch.setattr("xebnb.api.plans.networks_of", lambda *given: {"uncut": networks_of(*given)["uncut"]})
    xebnb.plan(circuit, 50, steps=1000, memory="200KiB", open_qubits=open_qubits).save(tmp_path / "plan.json")
    assert xebnb.Plan.load(tmp_path / "plan.json").fusion == "uncut"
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


def test_the_diagram_depends_neither_on_the_spelling_nor_on_lucky_one_qubit_gates():
    native, rng = ions(16, 12), np.random.default_rng(0)
    lucky = [gate("t", *each.qubits) if each.name == "u" and rng.random() < 0.3 else each for each in native.gates]
    circuits = [native, ions(16, 12, values=1), ions(16, 12, rzz_of_cnots), replace(native, gates=tuple(lucky))]
    (diagram,) = set(map(diagram_of, circuits))
    assert max(Counter(chain(*diagram.inputs)).values()) == 3 and np.median([*map(len, diagram.inputs)]) == 2


@pytest.mark.parametrize("between", [[], ["t"], ["x"]])
def test_a_wire_stays_whole_through_diagonal_layers(between):
    gates = [gate("h", qubit) for qubit in range(12)]
    for step in (1, 2, 3):
        pairs = np.random.default_rng(step).permutation(12).reshape(-1, 2).tolist()
        gates += [gate("cz", *pair) for pair in pairs] + [gate(name, qubit) for name in between for qubit in range(12)]
    assert len(diagram_of(Circuit(12, tuple(gates))).sizes) <= 12


def test_an_iswap_crosses_its_wires_and_a_gate_that_is_nearly_one_stays_whole():
    def of_angle(theta):
        return ions(10, 6, lambda a, b, angle: [gate("fs", a, b, parameters=[theta, 0.5])])

    assert np.median([*map(len, diagram_of(of_angle(np.pi / 2)).inputs)]) == 2
    for nearly in (of_angle(np.pi / 2 - 1e-9), of_angle(1e-9)):
        assert diagram_of(nearly) == circuit_network(nearly, fusion="gates").network.diagram


def test_rounding_does_not_change_the_slices():
    """Another machine's linear algebra rounds otherwise, and must still be able to add its slices to ours."""
    circuit, rng = ions(10, 6, anything), np.random.default_rng(0)
    nudged = tuple(
        replace(each, matrix=each.matrix * (1 + 2e-16 * rng.normal(size=each.matrix.shape))) for each in circuit.gates
    )
    ours, theirs = (circuit_network(each, fusion="uncut").network for each in (circuit, replace(circuit, gates=nudged)))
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
