"""Diagrams, trees, keys, the networks of circuits, and their drawings."""

import zlib
from collections import Counter
from itertools import chain
from typing import get_args

import numpy as np
import opt_einsum
import pytest
from matplotlib.figure import Figure
from random_jobs import einsum_reference, random_job

from xebnb.circuits.gates import Circuit, Gate, gate
from xebnb.circuits.random import random_circuit
from xebnb.circuits.samples import Samples
from xebnb.circuits.state_vector import state_vector
from xebnb.contraction.eval_all import eval_all
from xebnb.formats.qsim import read_qsim
from xebnb.networks.diagram import Diagram, Network
from xebnb.networks.drawing import draw_diagram, draw_tree
from xebnb.networks.fusion import Fusion, circuit_network
from xebnb.networks.keys import Keys
from xebnb.networks.tree import Tree
from xebnb.support.errors import InputError

every_fusion = pytest.mark.parametrize("fusion", ["none", "gates", "full", "split", "uncut", "reduced"])
VECTOR = Diagram(((0,),), (), (2,), (1,))
WORDS = np.zeros((1, 1), np.uint64)


def random_gate(rng, qubits):
    size = 2 ** len(qubits)
    return Gate("u", tuple(qubits), np.linalg.qr(rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size)))[0])


def any_circuit(seed):
    """Up to seven qubits, with gates on up to five of them in any order, and often with idle or separate ones."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 8))
    widths = rng.choice([1, 2, 3, 5], rng.integers(0, 16), p=[0.4, 0.45, 0.12, 0.03])
    return Circuit(n, tuple(random_gate(rng, rng.permutation(n)[:width]) for width in widths))


def amplitudes(circuit, samples, fusion):
    built = circuit_network(circuit, fusion=fusion)
    diagram = built.network.diagram
    path = opt_einsum.paths.greedy(list(map(set, diagram.inputs)), set(), dict(enumerate(diagram.sizes)))
    return eval_all(built.network, Tree.from_linear(path, len(built.bits)), built.keys(samples))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Diagram((), (), (), ()), "at least one tensor"),
        (lambda: Diagram(((0, 0),), (), (2,), (1,)), "tensor 0 has the same leg twice"),
        (lambda: Diagram(((0,),), (0, 0), (2,), (1,)), "output has the same leg twice"),
        (lambda: Diagram(((0, 1),), (), (2,), (1,)), "leg 1 has no size"),
        (lambda: Diagram(((0,),), (1,), (2,), (1,)), "leg 1 has no size"),
        (lambda: Diagram(((0,),), (1,), (2, 2), (1,)), "leg 1 is on no tensor"),
        (lambda: Diagram(((-1,),), (), (2,), (1,)), "legs must be at least 0"),
        (lambda: Diagram(((0,),), (), (0,), (1,)), "bond dimensions must be at least 1"),
        (lambda: Diagram(((0,),), (), (2.5,), (1,)), "whole numbers"),
        (lambda: Diagram(((0,),), (), (2,), (0,)), "values must be at least 1"),
        (lambda: Diagram(((0,),), (), (2,), (1, 1)), "numbers of values for 2"),
        (lambda: Diagram(((0,),), (), (2,), (1,), ("a", "b")), "2 labels"),
        (lambda: Diagram.from_labels(["a"], "b", {"a": 2, "b": 2}), "open leg 'b' is on no tensor"),
        (lambda: Diagram.from_labels(["ab"], "", {"a": 2}), "leg 'b' has no size"),
        (lambda: Network(VECTOR, ()), "1 tensors, not 0"),
        (lambda: Network(VECTOR, (np.ones(2),)), "has the shape"),
        (lambda: Network(VECTOR, (np.array([["a", "b"]]),)), "not numbers"),
        (lambda: Tree(((0, 2),)), "node 2, which is not made yet"),
        (lambda: Tree(((0, 0),)), "node 0 a second time"),
        (lambda: Tree(((0, -1),)), "at least 0"),
        (lambda: Tree(((0, 1, 2),)), "must join two nodes"),
        (lambda: Tree((0, 1)), "whole numbers"),
        (lambda: Tree(()).children(1), "nodes 0 to 0, not 1"),
        (lambda: Tree(((0, 1),)).legs(VECTOR), "2 leaves"),
        (lambda: Tree.from_linear([(0, 1)], 3), "leaves 2 operands"),
        (lambda: Tree.from_linear([(0, 1), (0, 2)], 3), "step 1"),
        (lambda: Tree.from_linear([(1, 1)], 2), "step 0"),
        (lambda: Tree.from_linear([()], 1), "step 0"),
        (lambda: Keys(WORDS.astype(np.int64), ()), "uint64"),
        (lambda: Keys(WORDS, ((64,),)), "bit 64 lies beyond"),
        (lambda: Keys(WORDS, (tuple(range(64)),)), "at most 63 bits"),
        (lambda: Keys.from_table([[-1]], [2]), "picks value -1"),
        (lambda: Keys.from_table([[1]], [1]), "picks value 1"),
        (lambda: Keys.from_table([[0.5]], [2]), "whole numbers"),
        (lambda: Keys.from_table([0, 1], [2, 2]), "has the shape"),
        (lambda: Keys.from_table([[0, 1], [0]], [2, 2]), "same length"),
        (lambda: circuit_network(Circuit(1, ()), fusion="most"), "fusion must be"),
        (lambda: draw_diagram(VECTOR, sliced=[1]), "no leg 1"),
        (lambda: draw_tree(Tree.in_order(3), counts=[1, 1]), "no count for node 3"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_lists_and_arrays_become_hashable_values():
    assert {Diagram([np.array([0])], [], np.array([2]), [1]), VECTOR} == {VECTOR}
    assert {Tree(np.array([[0, 1], [3, 2]])), Tree.in_order(3)} == {Tree.in_order(3)}


@pytest.mark.parametrize("seed", range(40))
def test_a_node_keeps_the_legs_that_are_needed_outside_it(seed):
    network, tree, _ = random_job(seed)
    inputs, legs = network.diagram.inputs, tree.legs(network.diagram)
    assert legs[: tree.leaves] == list(map(frozenset, inputs))
    for node in range(tree.leaves, tree.root + 1):
        under = tree.variables(node)
        outside = set(chain(network.diagram.output, *(own for j, own in enumerate(inputs) if j not in under)))
        assert legs[node] == set(chain(*(inputs[j] for j in under))) & outside


@pytest.mark.parametrize("seed", range(20))
def test_linear_paths_are_those_of_opt_einsum(seed):
    _, tree, _ = random_job(seed, tensors=2 + seed)
    assert opt_einsum.paths.linear_to_ssa(tree.linear()) == list(tree.path)
    assert Tree.from_linear(tree.linear(), tree.leaves) == tree


def test_linear_steps_of_one_and_of_many_operands():
    assert str(Tree.from_linear([(0,), (0, 1, 3), (0, 1)], 4)) == "(X3*((X1*X2)*X0))"
    assert Tree.from_linear([], 1) == Tree.from_linear(Tree(()).linear(), 1) == Tree(())


def test_a_caterpillar_of_5000_leaves():
    m = 5000
    tree, ring = Tree.in_order(m), Diagram(tuple((j, (j + 1) % m) for j in range(m)), (), (2,) * m, (1,) * m)
    assert tree.variables(tree.root) == tuple(range(m))
    assert tree.legs(ring)[-2:] == [{0, m - 1}, set()]
    assert str(tree).startswith("(" * (m - 1) + "X0*X1)*X2)")
    assert Tree.from_linear(tree.linear(), m) == tree


@pytest.mark.parametrize("k", [0, 1, 50])
def test_keys_of_several_words_survive_packing(k):
    rng = np.random.default_rng(k)
    values = [*rng.integers(1, 40, 100), 2**63 - 1]
    table = rng.integers(0, values, (k, len(values)))
    keys = Keys.from_table(table, values)
    assert keys.words.shape[1] > 2
    np.testing.assert_array_equal(keys.table(), table, strict=True)


def test_the_keys_of_a_circuit_are_the_words_of_its_shots():
    bits = np.random.default_rng(0).integers(0, 2, (20, 130))
    samples = Samples.from_bits(bits)
    built = circuit_network(Circuit(130, (gate("cz", 129, 3),)))
    keys = built.keys(samples)
    assert keys.words is samples.words
    assert keys.column(built.bits.index((3, 129))).tolist() == (2 * bits[:, 3] + bits[:, 129]).tolist()


@pytest.mark.parametrize("seed", range(60))
def test_the_network_of_a_circuit_gives_its_state_vector(seed):
    circuit = any_circuit(seed)
    chosen = np.random.default_rng(seed).permutation(2**circuit.n_qubits)[:24]
    samples = Samples.from_strings([f"{s:0{circuit.n_qubits}b}" for s in chosen])
    for fusion in ("none", "gates", "full", "split"):
        np.testing.assert_allclose(amplitudes(circuit, samples, fusion), state_vector(circuit)[chosen], atol=1e-12)


@every_fusion
def test_one_qubit_and_no_gates(fusion):
    built = circuit_network(Circuit(1, ()), fusion=fusion)
    assert einsum_reference(built.network, built.keys(Samples.from_strings(["1", "0"]))).tolist() == [0, 1]


@pytest.mark.parametrize("seed", range(30))
def test_the_diagram_depends_only_on_which_qubits_the_larger_gates_touch(seed):
    circuit, rng = any_circuit(seed), np.random.default_rng(seed)
    n = circuit.n_qubits
    revalued = [random_gate(rng, rng.permutation(each.qubits)) for each in circuit.gates]
    bare = [Gate("id", each.qubits, np.eye(len(each.matrix))) for each in revalued if len(each.qubits) > 1]
    padded = [*chain(*((random_gate(rng, [rng.integers(n)]), each) for each in revalued))]
    reordered = list(revalued)
    for i in range(len(reordered) - 1):
        if not set(reordered[i].qubits) & set(reordered[i + 1].qubits):
            reordered[i], reordered[i + 1] = reordered[i + 1], reordered[i]
    others = [revalued, bare, padded, reordered]
    for fusion, variants in {"none": [revalued], "gates": others, "full": others}.items():
        built = [circuit_network(Circuit(n, tuple(gates)), fusion=fusion) for gates in (circuit.gates, *variants)]
        assert len({(each.network.diagram, each.bits) for each in built}) == 1


@pytest.mark.parametrize("fusion", ["gates", "full"])
@pytest.mark.parametrize("cycles", [2, 5, 14])
def test_fusion_goes_as_far_as_it_may_and_no_further(fusion, cycles):
    diagram = circuit_network(random_circuit(5, 6, cycles, seed=0), fusion=fusion).network.diagram
    assert max(map(len, diagram.inputs)) <= 4
    assert max(diagram.values) <= {"gates": 4, "full": 16}[fusion]
    assert set(Counter(chain(*diagram.inputs)).values()) <= {2}
    for j, legs in enumerate(diagram.inputs):
        for i, others in enumerate(diagram.inputs):
            if i != j and 0 < len(legs) <= 2 * len(set(legs) & set(others)):
                assert diagram.values[j] > 1
                assert fusion == "gates" or diagram.values[i] * diagram.values[j] > 16


@every_fusion
def test_300_qubits_match_their_closed_forms(fusion):
    samples = Samples.from_strings(["0" * 300, "1" * 300, "0" * 299 + "1"])
    ghz = Circuit(300, (gate("h", 0), *(gate("cnot", q, q + 1) for q in range(299))))
    hadamards = Circuit(300, tuple(gate("h", q) for q in range(300)))
    np.testing.assert_allclose(amplitudes(ghz, samples, fusion), [2**-0.5, 2**-0.5, 0], atol=1e-12)
    np.testing.assert_allclose(amplitudes(hadamards, samples, fusion), 2.0**-150, rtol=1e-12)


@pytest.mark.parametrize("entangled", [False, True])
def test_nothing_underflows_with_3000_qubits(entangled):
    gates = [gate("h", q) for q in range(3000)] + [gate("cz", q, q + 1) for q in range(2999) if entangled]
    tensors = circuit_network(Circuit(3000, tuple(gates))).network.tensors
    assert min(abs(stack).reshape(len(stack), -1).max(axis=1).min() for stack in tensors) > 0.1


@every_fusion
def test_a_sycamore_circuit_matches_cirq(fusion, data):
    circuit = read_qsim(data / "sycamore" / "circuit_n12_m14_s0_e0_pEFGH.qsim")
    (reference,) = (data / "sycamore").glob("reference_n12_*.txt")
    rows = np.loadtxt(reference, dtype=str, max_rows=10)
    expected = rows[:, 1:].astype(float) @ [1, 1j]
    np.testing.assert_allclose(amplitudes(circuit, Samples.from_strings(rows[:, 0]), fusion), expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_any_job_can_be_drawn_and_always_looks_the_same(seed):
    network, tree, _ = random_job(seed, tensors=1 + seed % 6)
    first, second, third = Figure().subplots(1, 3)
    places = [draw_diagram(network.diagram, ax).collections[0].get_offsets() for ax in (first, second)]
    np.testing.assert_array_equal(*places)
    assert np.isfinite(places[0]).all()
    assert len(np.unique(places[0].round(1), axis=0)) == tree.leaves
    assert len(draw_tree(tree, counts=np.ones(tree.root + 1), ax=third).texts) == tree.root + 1


def mixed_circuit():
    """Eighteen qubits with diagonal gates, controls, fSim gates and fixed bits, made without any random number."""
    toffoli = np.eye(8)[[0, 1, 2, 3, 4, 5, 7, 6]]
    gates = [gate("x", 0), gate("cnot", 0, 1), *(gate("h", qubit) for qubit in range(4, 18))]
    for layer, step in enumerate([1, 5, 7, 11, 13, 5]):
        order = [(step * place + layer) % 18 for place in range(18)]
        gates.append(Gate("ccx", order[:3], toffoli))
        gates.append(gate("fs", *order[3:5], parameters=[1.1, 0.5]))
        gates += [gate("cz", *order[place : place + 2]) for place in range(6, 18, 2)]
        if layer in (1, 2, 3):
            gates += [gate("rx", qubit, parameters=[1 + qubit / 10]) for qubit in range(18)]
    return Circuit(18, tuple(gates))


def checksum(fusion):
    built = circuit_network(mixed_circuit(), fusion=fusion)
    return zlib.crc32(repr((built.network.diagram.inputs, built.bits)).encode())


RELEASED_CHECKSUMS = {
    "none": 997699996,
    "gates": 86556589,
    "full": 2167432964,
    "split": 3540647628,
    "uncut": 3736754093,
    "reduced": 4099166190,
    "blocks": 2333241675,
    "wires": 2617695476,
}


@pytest.mark.parametrize("fusion", get_args(Fusion))
def test_each_fusion_gives_the_diagram_that_saved_plans_were_made_for(fusion):
    assert checksum(fusion) == RELEASED_CHECKSUMS[fusion]
