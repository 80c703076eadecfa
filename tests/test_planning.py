"""The annealer's scalars, the search, and what a plan promises."""

import itertools
import json
import math
from dataclasses import replace
from pathlib import Path

import cotengra
import numpy as np
import opt_einsum
import pytest
from counting import CountingBackend
from random_jobs import einsum_reference, random_diagram, random_job, random_tree

import xebnb
from xebnb import InputError, Plan, Samples
from xebnb.api.settings import Settings
from xebnb.circuits.state_vector import noisy_samples, state_vector
from xebnb.contraction.jobs import Job
from xebnb.networks.diagram import Diagram
from xebnb.networks.fusion import circuit_network
from xebnb.networks.tree import Tree
from xebnb.planning.arithmetic import uniform
from xebnb.planning.arrays import add_up, measure
from xebnb.planning.cost import CostModel, Objective, count_rows, tally
from xebnb.planning.devices import TYPICAL_CPU
from xebnb.planning.population import Population
from xebnb.planning.problems import Candidate, Problem
from xebnb.planning.rotations import accepts, sweep
from xebnb.planning.slice_moves import move_slices, slicing_scratch
from xebnb.planning.subtrees import solve_subtrees

FIXTURE = Path(__file__).parent / "fixtures/plan_version_1.json"
CIRCUIT = xebnb.random_circuit(4, 4, 12)
QUICK = {"steps": 300_000}


@pytest.mark.parametrize("seed", range(60))
def test_updated_costs_equal_those_from_scratch(seed):
    rng = np.random.default_rng(seed)
    diagram = random_diagram(rng, tensors=int(rng.integers(2, 30)))
    diagram = replace(diagram, values=tuple(2 ** rng.integers(3, size=len(diagram.inputs))))
    k = int(rng.integers(1, 500))
    keep_limit = rng.choice([0, 30.3, 1e30])
    cost_model = CostModel(alpha=2, streamed=1, per_row=3)
    problem = Problem(diagram, k)
    start = Candidate(random_tree(rng, diagram), keep_limit=keep_limit)
    state = problem.load(start, Objective(cost_model=cost_model, budget_elements=50), seed)
    for turn in range(12):
        sweep(state, 1.0, 0.0)
        updated = state.scalars.copy()[0]
        add_up(state)
        now = problem.read(state)
        rows = count_rows(diagram, now.tree, k)
        sizes = tally(diagram, now.tree, rows, now.sliced).sizes
        kept = [node for node, size in enumerate(sizes) if rows[node] * size <= keep_limit]
        counts = tally(diagram, now.tree, rows, now.sliced, kept)
        assert updated["work"] == pytest.approx(cost_model.work(counts), rel=1e-3)
        afresh = problem.load(now, Objective()).scalars[0]
        assert updated["cached"] == pytest.approx(afresh["cached"], rel=1e-4, abs=1e-4)
        move_slices(state, slicing_scratch(state), turn % 3 == 2, True, math.inf)
        measure(state)
    before = problem.read(state).score
    solve_subtrees(state)
    assert problem.read(state).score <= before


def steps_from_the_root(children):
    steps = [max(children)]
    for node in steps:
        steps += [child for child in children[node] if child in children]
    return steps


def recounted(diagram, k, children):
    """The cost of each step of a tree whose steps may be numbered in any order."""
    steps = steps_from_the_root(children)[::-1]
    number = {node: place for place, node in enumerate([*range(len(diagram.inputs)), *steps])}
    tree = Tree([(number[left], number[right]) for left, right in map(children.get, steps)])
    counts = tally(diagram, tree, count_rows(diagram, tree, k))
    return {node: counts.cost_of(number[node]) for node in steps}


def sweep_by_recounting(diagram, k, children, temperature, generator):
    """The children of each step after one sweep."""
    costs = recounted(diagram, k, children)
    waiting = [max(children)]
    for top in waiting:
        choice, draw = divmod(4 * uniform(generator), 1)
        ways = [pair for pair in (children[top], children[top][::-1]) if pair[0] in children]
        if ways:
            middle, c = ways[int(choice) % len(ways)]
            a, b = children[middle] if choice < 2 else children[middle][::-1]
            rotated = children | {top: (a, middle), middle: (b, c)}
            new_costs = recounted(diagram, k, rotated)
            increase = math.fsum(new_costs[node] - costs[node] for node in costs)
            if accepts(increase, costs[top] + costs[middle], temperature, math.log2(draw)):
                children = rotated
                costs = new_costs
        waiting += [child for child in children[top] if child in children]
    return children


@pytest.mark.parametrize("seed", range(20))
def test_the_compiled_sweep_takes_the_path_of_one_that_recounts(seed):
    rng = np.random.default_rng(seed)
    tensors, legs = (40, 70) if seed == 0 else (9, 18)  # the first has more legs than a word has bits
    diagram = random_diagram(rng, tensors=tensors, legs=legs, dimension=2 if seed < 10 else None)
    diagram = replace(diagram, values=tuple(2 ** rng.integers(3, size=tensors)))
    start = random_tree(rng, diagram)
    state = Problem(diagram, 30).load(Candidate(start), Objective(), seed)
    generator = state.scalars.copy()[0]
    children = first = dict(enumerate(start.path, start.leaves))
    for temperature in np.geomspace(1, 0.05, 300 // tensors):
        children = sweep_by_recounting(diagram, 30, children, temperature, generator)
        sweep(state, temperature, 0.0)
        add_up(state)
        assert {node: state.nodes[["left", "right"]][node].item() for node in children} == children
    assert children != first


@pytest.mark.parametrize(("ratio", "temperature"), [(0.5, 0.1), (1.5, 1.0), (1.5, 0.3), (4.0, 0.7)])
def test_a_rotation_is_accepted_with_the_probability_of_annealing(ratio, temperature):
    taken = [accepts(7 * (ratio - 1), 7.0, temperature, math.log2(draw)) for draw in np.linspace(0.0005, 0.9995, 1000)]
    assert np.mean(taken) == pytest.approx(min(ratio ** (-1 / temperature), 1), abs=1e-3)


@pytest.mark.parametrize("seed", range(40))
def test_any_network_is_planned_and_contracted(seed):
    network, _, keys = random_job(seed)
    plan, settings = xebnb.plan(network.diagram, len(keys), steps=5000, seed=seed, memory="1MiB"), Settings.of()
    results = Job(plan, keys, settings.backend.traits, plan.memory_bytes).run(network, settings.backend)
    np.testing.assert_allclose(results, einsum_reference(network, keys), atol=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_small_networks_come_within_a_percent_of_the_optimum(seed):
    inputs, _, _, sizes = cotengra.utils.rand_equation(11, 3, d_min=2, d_max=6, seed=seed)
    optimal = cotengra.array_contract_tree(inputs, (), sizes, optimize="optimal").contraction_cost()
    plan = xebnb.plan(Diagram.from_labels(inputs, (), sizes), 1, objective="cost", **QUICK)
    assert plan.cost <= 1.01 * optimal


@pytest.mark.parametrize(("memory", "sliced"), [("1GiB", False), ("150KiB", True)])
@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_cost_and_peak_are_what_a_run_takes(memory, sliced, backend):
    samples = noisy_samples(CIRCUIT, 1000, fidelity=1)
    plan = xebnb.plan(CIRCUIT, samples, memory=memory, backend=backend, objective="cost", **QUICK)
    network = circuit_network(CIRCUIT, fusion=plan.fusion)
    counting = CountingBackend(Settings.of(backend=backend).backend)
    Job(plan, network.keys(samples), counting.traits, plan.memory_bytes).run(network.network, counting)
    assert (plan.cost, plan.peak_bytes) == (counting.multiply_adds, counting.high_water_bytes)
    assert plan.peak_bytes <= plan.memory_bytes and (plan.slices > 1 or not sliced)
    assert not sliced or plan.cost < plan.paper_cost


def test_a_count_gives_a_mean_cost_and_a_bound_on_memory():
    plan = xebnb.plan(CIRCUIT, 3000, memory="1MiB", **QUICK)
    runs = [xebnb.verify(CIRCUIT, Samples.random(16, 3000, seed), plan=plan).plan for seed in range(5)]
    assert all(run.peak_bytes <= plan.peak_bytes <= 2**20 for run in runs)
    assert np.mean([run.cost for run in runs]) == pytest.approx(plan.cost, rel=0.02)


def test_shots_far_from_random_are_counted_as_they_are():
    bits = Samples.random(16, 2000).bits()
    bits[:, 5:] = 0
    plans = [xebnb.plan(CIRCUIT, shots, objective="cost", **QUICK) for shots in (bits, Samples.random(16, 2000))]
    assert plans[0].rows[-1] == 32 and plans[0].cost < plans[1].cost


@pytest.mark.parametrize("objective", ["cost", "time"])
def test_the_same_seed_and_steps_give_the_same_plan_on_any_threads(objective):
    circuit, options = xebnb.random_circuit(5, 5, 12), {"memory": "64MiB", "steps": 2_000_000, "objective": objective}
    plans = [
        xebnb.plan(circuit, 1000, seed=seed, threads=threads, **options) for seed, threads in ((1, 1), (1, 3), (2, 3))
    ]
    assert (plans[0].tree, plans[0].sliced, plans[0].history) == (plans[1].tree, plans[1].sliced, plans[1].history)
    assert plans[1].tree != plans[2].tree


def test_ctrl_c_keeps_the_best_so_far(monkeypatch, capsys):
    choose, calls = Population.choose, []

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 6:
            raise KeyboardInterrupt
        return choose(*arguments)

    monkeypatch.setattr(Population, "choose", interrupted)
    plan = xebnb.plan(CIRCUIT, 1000, memory="200KiB", seconds=1000)
    assert 0 < plan.peak_bytes <= plan.memory_bytes and "best plan so far" in capsys.readouterr().err


def test_a_search_continues_from_a_file(tmp_path):
    circuit = xebnb.random_circuit(6, 6, 12)
    first = xebnb.plan(circuit, 1000, memory="64MiB", objective="cost", method="climb", steps=0)
    first.save(tmp_path / "plan.json")
    same, better = (
        xebnb.plan(circuit, 1000, plan=tmp_path / "plan.json", objective="cost", steps=n) for n in (0, 10**6)
    )
    assert better.cost < same.cost <= first.cost and better.memory_bytes == first.memory_bytes


def test_the_objectives_pull_in_their_own_directions():
    circuit, options = xebnb.random_circuit(5, 6, 12), {"memory": "1GiB", "steps": 2_000_000}
    cheap, dense = (xebnb.plan(circuit, 1000, alpha=alpha, **options) for alpha in (0, 100))
    assert cheap.cost < dense.cost and cheap.read_writes > dense.read_writes


def test_gpus_are_priced_as_estimates():
    v100 = xebnb.plan(xebnb.random_circuit(6, 7, 14), 10**5, device="V100", **QUICK)
    h100 = xebnb.plan(xebnb.random_circuit(6, 7, 14), 10**5, device="h100", plan=v100, steps=0)
    assert "estimate" in str(v100) and 2**34 < v100.memory_bytes <= 32 * 10**9
    assert 8 * v100.cost / 15.7e12 < v100.predicted_seconds and h100.predicted_seconds < v100.predicted_seconds / 2


def test_trees_travel_to_and_from_cotengra():
    ours = xebnb.plan(CIRCUIT, 1, objective="cost", memory="1GiB", **QUICK)
    tree = ours.to_cotengra()
    theirs = cotengra.array_contract_tree(tree.inputs, tree.output, tree.size_dict, optimize="greedy").slice(
        target_slices=4
    )
    taken = xebnb.plan(CIRCUIT, 1, start=theirs, objective="cost", memory="1GiB", steps=0)
    assert tree.contraction_cost() == ours.paper_cost
    assert (taken.slices, taken.paper_cost) == (theirs.nslices, theirs.contraction_cost())
    assert xebnb.plan(CIRCUIT, 1, start=theirs, objective="cost", memory="1GiB", **QUICK).cost < taken.cost
    for wrong in (theirs, ours.to_opt_einsum()[2]):
        with pytest.raises(InputError, match="to start from"):
            xebnb.plan(xebnb.random_circuit(4, 4, 6), 1, start=wrong)


def test_a_search_starts_from_its_own_tree_or_plan():
    circuit = xebnb.random_circuit(5, 5, 12)
    options = {"objective": "cost", "steps": 0}
    whole = xebnb.plan(circuit, 100, memory="1PiB", objective="cost", **QUICK)
    again = xebnb.plan(circuit, 100, memory="1PiB", start=whole.tree, **options)
    assert whole.slices == 1
    assert (again.tree, again.fusion, again.cost) == (whole.tree, whole.fusion, whole.cost)

    sliced = xebnb.plan(circuit, 100, memory="2MiB", objective="cost", **QUICK)
    again = xebnb.plan(circuit, 100, memory="2MiB", start=sliced, **options)
    assert sliced.slices > 1
    assert (again.tree, again.sliced) == (sliced.tree, sliced.sliced)

    for wrong in (whole, whole.tree):
        with pytest.raises(InputError, match="to start from"):
            xebnb.plan(CIRCUIT, 100, start=wrong)
    with pytest.raises(InputError, match=r"start must be .* not int"):
        xebnb.plan(CIRCUIT, 100, start=7)


def test_an_exported_path_contracts_in_opt_einsum():
    plan, samples = xebnb.plan(CIRCUIT, 1, **QUICK), Samples.random(16, 1)
    network = circuit_network(CIRCUIT, fusion=plan.fusion)
    tensors = [
        stack[value] for stack, value in zip(network.network.tensors, network.keys(samples).table()[0], strict=True)
    ]
    equation, _, path = plan.to_opt_einsum()
    assert opt_einsum.contract(equation, *tensors, optimize=path) == pytest.approx(
        xebnb.amplitudes(CIRCUIT, samples)[0], rel=1e-4
    )


@pytest.mark.parametrize("k", [1, 200, 20_000])
def test_a_released_plan_runs_any_circuit_of_its_layout(k, tmp_path):
    plan = Plan.load(FIXTURE)
    plan.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(FIXTURE.read_text())
    circuit, samples = xebnb.random_circuit(3, 4, 10, seed=k), Samples.random(12, k)
    exact = state_vector(circuit)[samples.words[:, 0] >> np.uint64(52)]
    assert plan.sliced and plan.kept
    np.testing.assert_allclose(xebnb.amplitudes(circuit, samples, plan=FIXTURE), exact, atol=1e-6)


@pytest.mark.parametrize(
    ("circuit", "reason"),
    [
        (xebnb.random_circuit(4, 4, 10), "12 qubits, not 16"),
        (xebnb.random_circuit(3, 4, 14), "a layout of"),
        (xebnb.random_circuit(3, 4, 10, pattern="BADCDCBA"), "a layout of|joined differently"),
    ],
)
def test_a_plan_for_another_circuit_is_refused(circuit, reason):
    with pytest.raises(InputError, match=f"plan_version_1.json: the plan does not fit this circuit: .*({reason})"):
        xebnb.amplitudes(circuit, Samples.random(circuit.n_qubits, 5), plan=FIXTURE)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"version": 2}, "line 2: .*version is 2"),
        ({"path": [[0, 1]]}, "joins 2 tensors"),
        ({"path": [[0, 0]]}, "line 7: .*a second time"),
        ({"sliced": ["?"]}, "line 8: .*on no tensor"),
        ({"sliced": ["a", "a"]}, "named twice"),
        ({"kept": [10**6]}, "can be kept"),
        ({"k": "many"}, "'k' must be a whole number"),
        ({"values": [1]}, "numbers of values for 1"),
        ({"rows": [1]}, "rows for 1 nodes"),
        ({"size_dict": {}}, "has no size"),
    ],
)
def test_a_damaged_plan_is_refused_with_the_reason(change, reason, tmp_path):
    content = json.loads(FIXTURE.read_text()) | change
    lines = ",\n".join(f'"{key}": {json.dumps(value)}' for key, value in content.items())
    (tmp_path / "plan.json").write_text(f"{{\n{lines}}}")
    with pytest.raises(InputError, match=reason):
        Plan.load(tmp_path / "plan.json")


def test_no_damage_to_a_plan_gives_a_wrong_amplitude_or_a_crash(tmp_path):
    rng, text, path = np.random.default_rng(0), FIXTURE.read_text(), tmp_path / "plan.json"
    circuit, samples, refused = xebnb.random_circuit(3, 4, 10), Samples.random(12, 20), 0
    exact = xebnb.amplitudes(circuit, samples)
    for _ in range(300):
        place = rng.integers(len(text))
        path.write_text(text[:place] + rng.choice([*'0129a-."[],', ""]) + text[place + rng.choice([0, 1, 1, 10**6]) :])
        try:
            np.testing.assert_allclose(xebnb.amplitudes(circuit, samples, plan=path), exact, atol=1e-6)
        except InputError:
            refused += 1
    assert 100 < refused < 300


def test_a_plan_that_splits_repeated_keys_states_what_its_run_takes():
    circuit, samples = xebnb.random_circuit(3, 4, 10), Samples.random(12, 4000)
    plan = xebnb.plan(circuit, samples, memory="48KiB", **QUICK)
    run = xebnb.verify(circuit, samples, plan=plan).plan
    assert plan.key_ranges > 2 and (run.cost, run.peak_bytes) == (plan.cost, plan.peak_bytes)


def test_a_plan_says_whether_its_search_has_settled(tmp_path):
    plan = xebnb.plan(xebnb.random_circuit(4, 4, 10), 100, steps=500_000)
    assert 1 <= plan.spread < 2
    plan.save(tmp_path / "plan.json")
    assert Plan.load(tmp_path / "plan.json").spread == plan.spread
    assert "settled: its three best independent runs agree within 4%" in str(replace(plan, spread=1.04))
    unsettled = replace(plan, spread=3.0, predicted_seconds=1e5)
    assert "not settled" in str(unsettled) and "more seconds" in str(unsettled)
    assert "5,900 times cheaper" in str(replace(plan, single_cost=5896.1 * plan.cost / plan.k))


@pytest.mark.parametrize(("shape", "k", "memory"), [((2, 30, 20), 2000, "2MiB"), ((4, 5, 10), 2, "1GiB")])
def test_no_plan_costs_more_than_its_amplitudes_one_at_a_time(shape, k, memory):
    for seed in range(3):
        plan = xebnb.plan(xebnb.random_circuit(*shape), k, memory=memory, steps=300_000, seed=seed)
        assert plan.gain >= 1 - 1e-9 and plan.peak_bytes <= plan.memory_bytes


@pytest.mark.parametrize("objective", ["cost", "time"])
def test_more_steps_never_give_a_worse_plan(objective, monkeypatch):
    # A search of so many steps minimises the time on a typical CPU, and another machine may rank two plans otherwise.
    monkeypatch.setattr("xebnb.api.settings.profile_of", lambda name: TYPICAL_CPU)
    circuit, options = xebnb.random_circuit(4, 5, 10), {"memory": "1MiB", "objective": objective, "threads": 2}
    plans = [xebnb.plan(circuit, 5000, steps=n * 10**6, **options) for n in (3, 4, 6)]
    for short, long in itertools.pairwise(plans):
        assert short.history[-1][0] < long.history[-1][0] and long.single_cost <= short.single_cost
        assert long.cost <= short.cost if objective == "cost" else long.predicted_seconds <= short.predicted_seconds


def test_the_gain_of_a_brief_search_is_measured_against_a_good_single_amplitude():
    circuit = xebnb.random_circuit(5, 5, 12)
    single = xebnb.plan(circuit, 1, objective="cost", steps=2_000_000).cost
    assert all(xebnb.plan(circuit, 10**5, steps=0, seed=seed).single_cost < 2 * single for seed in range(3))
