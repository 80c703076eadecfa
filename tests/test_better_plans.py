"""Ways in which a search could miss a better plan, or drop it. Every search here is of so many steps."""

from dataclasses import replace

import numpy as np
import pytest

import xebnb
from xebnb import Circuit, Samples
from xebnb.api.contest import Contest
from xebnb.api.effort import SearchOptions
from xebnb.api.planner import Planner
from xebnb.api.prepared import prepare
from xebnb.api.settings import Settings
from xebnb.circuits.gates import gate
from xebnb.circuits.state_vector import state_vector
from xebnb.networks.fusion import circuit_network
from xebnb.planning.annealing import Cooling, anneal
from xebnb.planning.candidates import as_candidate
from xebnb.planning.coarse import coarse_start
from xebnb.planning.cost import Objective
from xebnb.planning.devices import TYPICAL_CPU
from xebnb.planning.population import Population, Result
from xebnb.planning.problems import Problem
from xebnb.planning.starts import Starts

TIME = Objective(cost_model=TYPICAL_CPU.cost_model(8), budget_elements=2**30)


def cz_diagram(rows, columns, cycles):
    layers = xebnb.random_circuit(rows, columns, cycles, pattern="EFGH").gates
    gates = [each if len(each.qubits) == 1 else gate("cz", *each.qubits) for each in layers]
    return circuit_network(Circuit(rows * columns, tuple(gates)), fusion="reduced").network.diagram


def ion_diagram(n_qubits, depth):
    rng = np.random.default_rng(0)
    gates = []
    for _ in range(depth):
        gates += [gate("rx", qubit, parameters=[rng.uniform(1, 2)]) for qubit in range(n_qubits)]
        gates += [gate("cz", *pair) for pair in rng.permutation(n_qubits).reshape(-1, 2).tolist()]
    gates += [gate("h", qubit) for qubit in range(n_qubits)]
    return circuit_network(Circuit(n_qubits, tuple(gates)), fusion="reduced").network.diagram


def agreeing(n_qubits, k, qubits):
    bits = Samples.random(n_qubits, k).bits()
    bits[:, qubits] = 1
    return xebnb.read_samples(bits)


def typical():
    return replace(Settings.of(memory="1GiB", threads=2, progress=False), typical=True)


@pytest.mark.parametrize("objective", ["cost", "time"])
def test_shots_that_agree_on_some_qubits_get_a_tree_of_their_own(objective):
    circuit = xebnb.random_circuit(5, 6, 14, pattern="EFGH")
    shots = agreeing(30, 5000, list(range(20, 30)))
    options = {"objective": objective, "steps": 1_000_000, "memory": "1GiB"}
    for_random_shots = xebnb.plan(circuit, len(shots), **options)
    borrowed = prepare(circuit).priced(for_random_shots, shots, Settings.of(memory="1GiB"))
    own = xebnb.plan(circuit, shots, **options)
    assert own.cost < 0.8 * borrowed.cost


def test_a_plan_for_agreeing_shots_serves_any_others_within_its_budget(tmp_path):
    circuit = xebnb.random_circuit(4, 4, 10)
    xebnb.plan(circuit, agreeing(16, 300, [0, 1, 2, 3]), memory="256KiB", steps=200_000).save(tmp_path / "plan.json")
    others = Samples.random(16, 300, seed=1)
    run = xebnb.verify(circuit, others, plan=tmp_path / "plan.json").plan
    assert run.peak_bytes <= 256 * 1024 and run.key_ranges == xebnb.Plan.load(tmp_path / "plan.json").key_ranges
    expected = state_vector(circuit)[[int(each, 2) for each in others.strings()]]
    assert np.allclose(xebnb.amplitudes(circuit, others, plan=tmp_path / "plan.json"), expected, atol=1e-6)


def test_overheads_do_not_keep_small_tensors_in_disorder(monkeypatch):
    problem = Problem(ion_diagram(40, 8), 20)
    starts = Starts(problem.diagram, problem.k)

    def mean_score():
        trees = [coarse_start(starts, TIME, 2**25, seed) for seed in range(6)]
        return np.mean([anneal(problem, TIME, tree, Cooling(sweeps=400, temperature=0.6)).score for tree in trees])

    ours = mean_score()
    monkeypatch.setattr("xebnb.planning.annealing._charge_overheads", lambda *arguments, **options: None)
    assert ours < mean_score() - 0.3


def test_new_starts_keep_their_share_and_are_of_the_kinds_that_do_well():
    """Here no run is made: a start of another kind than a coarse one is said to be 40 bits worse."""
    population = Population([Problem(cz_diagram(3, 4, 12), 100)], TIME)
    rng = np.random.default_rng(0)
    first_runs = []
    for _ in range(300):
        run = population.choose(donors=[])
        score = run.lineage.best.score - 1
        if run.rung == 0:
            first_runs.append(run)
            score = rng.normal(50 if run.lineage.kind == "coarse" else 90)
        population.take(run, replace(run.lineage.best, score=score))
    assert sum(run.steps for run in first_runs) > 0.2 * population.steps
    assert np.mean([run.lineage.kind == "coarse" for run in first_runs]) > 0.85


@pytest.fixture(scope="module")
def fast_and_cheap():
    """Two plans for one key of an ion circuit. The second has fewer multiply-adds, and is the slower."""
    diagrams = {None: ion_diagram(36, 8)}
    fast = Planner(diagrams, 1, typical(), SearchOptions(steps=3_000_000)).run()
    cheap = Planner(diagrams, 1, typical(), SearchOptions(steps=3_000_000, objective="cost", start=fast)).run()
    assert cheap.cost < fast.cost and cheap.predicted_seconds > fast.predicted_seconds
    return fast, cheap


def test_a_runner_up_can_be_the_fastest_plan(fast_and_cheap):
    """The annealer is said to rate the slower tree a little better, after a search that pays for one runner-up."""
    fast, cheap = fast_and_cheap
    contest = Contest({None: fast.diagram}, 1, typical(), SearchOptions(), None, seed=0)
    population = contest.population
    leader = population.offer(0, as_candidate(cheap))
    population.results.append(Result(0, replace(as_candidate(fast), score=leader.best.score + 0.1)))
    contest.review(1)
    assert contest.shortlist.best().cost == cheap.cost
    population.steps = 15_000 * fast.tree.leaves
    contest.review(1)
    assert contest.shortlist.best().cost == fast.cost


def test_asking_for_the_gain_does_not_drop_the_fastest_plan(fast_and_cheap):
    """The search for one key is said to have found only the slower tree."""
    fast, cheap = fast_and_cheap
    planner = Planner({None: fast.diagram}, 2, typical(), SearchOptions(), gain=True)
    planner._anneals = False
    planner._one_key.shortlist.try_plan(cheap, ranges=1)
    for each in (cheap, fast):
        planner._job.shortlist.try_plan(each, ranges=2)
    chosen = planner.run()
    assert chosen.tree == fast.tree and chosen.gain == pytest.approx(1)
