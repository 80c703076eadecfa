"""Circuits of thousands of gates get few tensors, a plan without annealing, and the right amplitudes."""

import math
import tracemalloc

import numpy as np
import pytest

import xebnb
from xebnb.api import fitting, planner, shortlist
from xebnb.circuits.gates import Circuit, gate
from xebnb.circuits.samples import Samples
from xebnb.circuits.state_vector import state_vector
from xebnb.support.errors import InputError


def chain(n, layers, entangler="cz", order=None, seed=0):
    rng, gates, order = np.random.default_rng(seed), [], order or range(n)
    for layer in range(layers):
        gates += [gate(str(rng.choice(["x_1_2", "y_1_2", "hz_1_2"])), qubit) for qubit in range(n)]
        angles = (1.5, 0.5) if entangler == "fs" else ()
        gates += [gate(entangler, order[j], order[j + 1], parameters=angles) for j in range(layer % 2, n - 1, 2)]
    return Circuit(n, tuple(gates))


def close(found, expected):
    return np.linalg.norm(found - expected) < 1e-4 * np.linalg.norm(expected)


@pytest.mark.parametrize(("n", "layers", "tensors"), [(10, 120, 1), (15, 150, 400)])
def test_a_deep_circuit_comes_in_blocks(n, layers, tensors, tmp_path):
    circuit, shots = chain(n, layers, "fs"), Samples.random(n, 20)
    state, places = state_vector(circuit), np.array([int(each, 2) for each in shots.strings()])
    xebnb.plan(circuit, 20, steps=0).save(tmp_path / "plan.json")
    plan = xebnb.Plan.load(tmp_path / "plan.json")
    assert plan.fusion == "blocks" and plan.tree.leaves <= tensors
    assert close(xebnb.amplitudes(circuit, shots, plan=plan), state[places])
    batches = xebnb.amplitudes(circuit, shots, open_qubits=[n - 2, n - 1], seconds=0, method="contraction")
    assert close(batches, state.reshape(-1, 4)[places // 4])


@pytest.mark.parametrize("entangler", ["cz", "fs"])
def test_a_long_chain_comes_wire_by_wire_however_it_is_numbered(entangler, monkeypatch, tmp_path):
    monkeypatch.setattr(fitting, "_LONG_GATES", 500)
    order = np.random.default_rng(0).permutation(130).tolist()
    circuit, shots = chain(130, 8, entangler, order), Samples.random(130, 5)
    xebnb.plan(circuit, shots, seconds=0).save(tmp_path / "plan.json")
    plan = xebnb.Plan.load(tmp_path / "plan.json")
    assert plan.fusion == "wires" and plan.cost < 1e7
    found = xebnb.amplitudes(circuit, shots, plan=plan)
    monkeypatch.setattr(fitting, "_FEW_GATES", math.inf)
    usual = xebnb.plan(circuit, shots, steps=0)
    assert usual.fusion != "wires" and close(found, xebnb.amplitudes(circuit, shots, plan=usual))


def test_a_diagram_too_large_to_anneal_is_swept(monkeypatch):
    monkeypatch.setattr(planner, "_MOST_ANNEALED_BITS", 100)
    circuit, shots = chain(15, 150), Samples.random(15, 5)
    plan = xebnb.plan(circuit, shots)
    assert not plan.history and plan.gain is None
    expected = state_vector(circuit)[[int(each, 2) for each in shots.strings()]]
    assert close(xebnb.amplitudes(circuit, shots, plan=plan), expected)
    with pytest.raises(InputError, match="too small for any plan that is tried"):
        xebnb.plan(circuit, shots, memory="256KiB")


def test_a_circuit_far_out_of_reach_is_refused(monkeypatch):
    for module in (planner, shortlist):
        monkeypatch.setattr(module, "MOST_SLICE_BITS", 5)
    with pytest.raises(InputError, match=r"over 2\^5 slices"):
        xebnb.plan(xebnb.random_circuit(5, 6, 16), 10, memory="256KiB", steps=0)


def test_the_memory_of_planning_does_not_grow_with_the_square_of_the_gates():
    peaks = []
    for layers in (150, 150, 600):
        circuit = chain(10, layers)
        tracemalloc.start()
        xebnb.plan(circuit, 100, seconds=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 4 * peaks[1]
