"""Random circuits, their cuts and versions, their prices, and pretend shots of patches."""

import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from qiskit.transpiler import CouplingMap
from scipy.stats import unitary_group

import xebnb
from xebnb import Circuit, Gate, InputError, design, random_circuit
from xebnb.analysis.error_model import depth_of
from xebnb.circuits.gates import _NAMED, gate
from xebnb.circuits.parts import connected_parts
from xebnb.circuits.state_vector import noisy_samples, state_vector
from xebnb.design.graphs import _coloured, _heavy_hex_sites, _neighbours
from xebnb.design.prices import DepthPrices
from xebnb.formats.qasm.gates import library_gate, library_names

GRID = random_circuit(3, 4, 12, pattern="EFGH")


def pairs_of(circuit):
    return [each.qubits for each in circuit.gates if len(each.qubits) > 1]


def on_edges(graph):
    return Circuit(len(graph), [gate("cz", *edge) for edge in graph.edges])


def spelled(circuit):
    """With three gates in the place of each two-qubit gate."""

    def pieces(a, b):
        return [gate("cx", a, b), gate("ry", b, parameters=[0.4]), gate("cx", a, b)]

    return replace(circuit, gates=[p for e in circuit.gates for p in (pieces(*e.qubits) if e.qubits[1:] else [e])])


@pytest.mark.parametrize("seed", range(10))
def test_colours_are_matchings_and_as_few_as_can_be_on_a_bipartite_graph(seed):
    for graph, spare in [(nx.bipartite.random_graph(9, 9, 0.5, seed), 0), (nx.gnp_random_graph(13, 0.6, seed), 2)]:
        edges = [tuple(edge) for edge in np.random.default_rng(seed).permutation(graph.edges).tolist()]
        colours = _coloured(edges)
        assert sorted(itertools.chain(*colours)) == sorted(edges)
        assert all(len(set(itertools.chain(*colour))) == 2 * len(colour) for colour in colours)
        assert len(colours) <= max(dict(graph.degree).values()) + spare


def test_graphs_come_from_qiskit_and_networkx():
    assert set(pairs_of(design.random_on_graph(CouplingMap([(2, 1), (0, 1), (1, 0)]), 4))) == {(2, 1), (0, 1)}
    grid = design.random_on_graph(nx.grid_2d_graph(3, 3), 8, gate=gate("is", 5, 6))
    assert grid.labels[1] == "(0, 1)" and len(set(pairs_of(grid))) == 12 and depth_of(grid) == 8


def test_heavy_hex_of_any_size_is_connected_and_has_rings_of_twelve():
    for qubits in [*range(2, 60), 156, 1000]:
        graph = nx.Graph(_neighbours(_heavy_hex_sites(qubits)))
        assert len(graph) == qubits and nx.is_connected(graph) and nx.girth(graph) == (12 if qubits > 11 else np.inf)
        assert not any(graph.degree[a] + graph.degree[b] > 5 for a, b in graph.edges)


@pytest.mark.parametrize(
    ("make", "qubits"), [(design.heavy_hex, 14), (design.random_pairs, 4), (design.random_pairs, 7)]
)
def test_a_random_circuit_has_its_depth_and_follows_its_seed(make, qubits):
    assert depth_of(circuit := make(qubits, 9, seed=1)) == 9 and circuit.n_qubits == qubits
    assert circuit == make(qubits, 9, seed=1) != make(qubits, 9, seed=2)


@pytest.mark.parametrize("seed", range(8))
def test_a_cut_is_the_best_of_the_even_and_connected_ones(seed):
    graph = nx.random_regular_graph(3, 10, seed)
    sides = [set(side) for side in itertools.combinations(graph, 5) if 0 in side]
    sound = [
        side for side in sides if all(nx.is_connected(graph.subgraph(part)) for part in (side, graph.nodes - side))
    ]
    left, _ = design.balanced_cut(on_edges(graph))
    assert set(left) in sound and nx.cut_size(graph, left) == min(nx.cut_size(graph, side) for side in sound)


def test_cuts_of_awkward_graphs():
    assert sorted(map(len, design.balanced_cut(on_edges(nx.star_graph(9))))) == [5, 5]
    two = nx.disjoint_union_all([nx.cycle_graph(4), nx.empty_graph(2), nx.cycle_graph(4)])
    assert design.balanced_cut(on_edges(two)) in [((0, 1, 2, 3, a), (9 - a, 6, 7, 8, 9)) for a in (4, 5)]
    assert design.balanced_cut(on_edges(nx.path_graph(6)), 3) == ((0, 1), (2, 3), (4, 5))
    assert design.balanced_cut(on_edges(nx.path_graph(2))) == ((0,), (1,))


def test_an_elided_circuit_has_gates_across_only_at_the_end():
    left, _ = design.balanced_cut(GRID)
    circuit = design.elided(GRID, keep=4)
    across = [[p for p in pairs_of(each) if (p[0] in left) != (p[1] in left)] for each in (GRID, circuit)]
    assert (len(across[0]), len(across[1])) == (9, 3)
    assert circuit.gates[-80:] == GRID.gates[-80:] and len(connected_parts(circuit)) == 1


@pytest.mark.parametrize("version", [design.patched, design.elided, lambda circuit: design.shortened(circuit, 5)])
def test_spelled_gates_go_or_stay_whole(version):
    assert version(spelled(GRID)) == spelled(version(GRID))


@pytest.mark.parametrize("circuit", [GRID, random_circuit(3, 3, 9), design.heavy_hex(13, 7), design.random_pairs(5, 6)])
def test_a_shortened_circuit_has_the_depth_asked_for(circuit):
    depths = range(depth_of(circuit) + 1)
    assert [depth_of(design.shortened(circuit, depth)) for depth in depths] == list(depths)
    assert design.shortened(circuit, depths[-1]) == circuit


@pytest.mark.parametrize("version", [design.patched, design.elided, design.mirrored, lambda c: design.shortened(c, 2)])
def test_versions_keep_the_qubits_and_the_shot(version):
    source = """OPENQASM 3.0; bit[2] a; bit[3] b; h $4; cz $4, $9; h $9; cz $9, $2; h $2; cz $2, $6;
        b[2] = measure $4; a[0] = measure $2; b[0] = measure $9; a[1] = measure $6;"""
    made = version(source)
    assert (made.labels, made.registers, made.unused_bits) == (("$2", "$6", "$9", "$4"), (("a", 2), ("b", 3)), (3,))
    assert connected_parts(design.patched(source, ["$4", "$9"])) == [(0, 1), (2, 3)]


def test_a_shortened_circuit_is_the_one_with_fewer_cycles():
    assert design.shortened(random_circuit(4, 4, 12), 5) == random_circuit(4, 4, 5)
    short, direct = design.shortened(design.heavy_hex(9, 8), 4), design.heavy_hex(9, 4)
    np.testing.assert_allclose(abs(state_vector(short)), abs(state_vector(direct)), rtol=0, atol=1e-12)


def test_googles_deepest_circuit_shortens_to_the_layout_of_a_shallower_one(data):
    deep, shallow = (xebnb.read_circuit(data / f"sycamore/circuit_n53_m{m}_s0_e0_pABCDCDAB.qsim") for m in (20, 12))
    assert pairs_of(design.shortened(deep, 12)) == pairs_of(shallow)
    assert sorted(map(len, connected_parts(design.patched(deep)))) == [26, 27]


def test_a_cut_whose_side_falls_apart_is_mentioned(capsys):
    design.patched(GRID)
    assert capsys.readouterr().err == ""
    design.patched(GRID, [0, 1, 10, 11])
    assert "falls into 3 pieces" in capsys.readouterr().err


def test_a_mirror_of_any_gates_returns_its_outcome():
    rng = np.random.default_rng(0)
    gates = [gate(name, *rng.permutation(5)[:w], parameters=rng.normal(size=p)) for name, (w, p, _) in _NAMED.items()]
    for known in map(library_gate, library_names()):
        for name, matrix, _, _, angles in known.expand(*rng.normal(size=known.n_parameters)) if known.width else ():
            gates.append(Gate(name, rng.permutation(5)[: known.width], matrix, angles))
    circuit = Circuit(5, [*gates, Gate("mine", (3, 1), unitary_group.rvs(4, random_state=rng))])
    mirrors = [
        design.mirrored(circuit, seed=1),
        design.mirrored(circuit, seed=2),
        design.mirrored(circuit, ideal="00110"),
    ]
    assert len({each.ideal for each in mirrors}) == 3 and mirrors[2].ideal == "00110"
    assert all(abs(state_vector(each)[int(each.ideal, 2)]) == pytest.approx(1) for each in mirrors)
    assert not hasattr(design.shortened(mirrors[0], 1), "ideal")


@pytest.mark.parametrize("name", ["cz", "ecr", "rzz", "iswap", "fsim"])
def test_a_mirror_has_twice_the_native_gates(name):
    mirror = design.mirrored(circuit := design.heavy_hex(6, 4, gate=name))
    assert {each.name for each in mirror.gates} <= {each.name for each in circuit.gates} | {"x", "rz"}
    assert len(pairs_of(mirror)) == 2 * len(pairs_of(circuit)) and depth_of(mirror) == 8


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: design.patched(GRID, []), "all qubits on one side"),
        (lambda: design.patched(GRID, [[0, 1], [1, 2]]), "qubit 1 twice"),
        (lambda: design.patched(GRID, [0, 12]), "from 0 to 11"),
        (lambda: design.patched(GRID, 6), "a cut is a list"),
        (lambda: design.elided(GRID, keep=13), "keep must be"),
        (lambda: design.balanced_cut(Circuit(4, ())), "too few for 2 patches"),
        (lambda: design.mirrored(GRID, ideal="01"), "12 zeros and ones"),
        (lambda: design.random_on_graph([(0, 1, 2)], 3), "pairs of qubits"),
        (lambda: design.random_on_graph([], 3), "no edges"),
        (lambda: design.heavy_hex(5, 3, gate="h"), "gate must be one of"),
        (lambda: design.heavy_hex(5, 3, gate=np.eye(2)), "4 × 4 matrix"),
        (lambda: design.heavy_hex(5, 3, gate=np.ones((4, 4))), "not unitary"),
        (lambda: design.random_pairs(4, -1), "depth must be"),
        (lambda: design.random_pairs(4, 10**9), "the limit"),
        (lambda: design.price_by_depth(GRID, 0), "shots must be"),
        (lambda: design.price_by_depth(GRID, 10, depths=[13]), "from 1 to 12"),
        (lambda: design.price_by_depth(GRID, 10, hours=0), "hours must be"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_prices_rise_and_their_plans_verify():
    prices = design.price_by_depth(GRID, 100, depths=[8, 2], seconds=0.05, memory="64MiB", progress=False)
    assert prices.deepest == 8 and "deepest that was priced" in str(prices)
    assert prices.rows[0]["cost"] < prices.rows[1]["cost"] and prices.rows[1]["peak_bytes"] <= 2**26
    short = design.shortened(GRID, 8)
    assert xebnb.verify(short, noisy_samples(short, 100, fidelity=1), plan=prices.plans[8]).shots == 100

    def judged(*searches, seconds=15):
        plans = [replace(prices.plans[8], predicted_seconds=3600 * hours, spread=spread) for hours, spread in searches]
        made = DepthPrices(dict(enumerate(plans, 1)), {1: seconds, 2: seconds}, 1)
        assert ("not ruled out" in str(made)) != made.sure
        return made.deepest, made.sure

    assert judged((0.5, 3), (5, 1.1)) == (1, True)
    assert judged((0.5, 1), (5, 3)) == judged((0.5, 1), (5, None)) == judged((0.5, 1), (1.5, 1)) == (1, False)
    assert judged((0.5, 1), (5, 1.1), seconds=1) == (1, False)
    assert judged((2, 3), (0.5, 1)) == (None, False)


def three_patches():
    """With an idle qubit, a flipped one, and a pair whose shots are uniform."""
    patches = design.patched(design.random_pairs(12, 24), [range(3), range(3, 7)])
    return Circuit(16, [*patches.gates, gate("x", 13), gate("h", 14), gate("h", 15), gate("cz", 14, 15)])


@pytest.mark.parametrize("method", ["state vector", "exact", "rejection", "gate by gate"])
def test_shots_of_patches_verify_at_their_fidelity(method, monkeypatch):
    circuit = design.patched(GRID) if method == "rejection" else three_patches()
    if method == "state vector":
        shots = noisy_samples(circuit, 30_000, fidelity=0.4)
    else:
        if method == "gate by gate":
            monkeypatch.setattr("xebnb.sampling.sample._by_rejection", lambda *_: None)
        opened = None if method == "exact" else [0, 1, 2, 3]
        shots = xebnb.sample(circuit, 30_000, fidelity=0.4, open_qubits=opened, progress=False)
        assert shots.method == method
    found = xebnb.verify(circuit, shots, progress=False).fidelity
    assert abs(found.value - 0.4) < 3.5 * found.stderr < 0.07
