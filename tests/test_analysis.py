"""Pooling, the error model and the figures."""

import ast
import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import xebnb
from xebnb import Circuit, Gate, InputError, Samples, analysis, read_circuit
from xebnb.analysis import ErrorModel
from xebnb.analysis.error_model import depth_of
from xebnb.analysis.estimators import SHOT_ESTIMATORS
from xebnb.analysis.patches import ESTIMATORS
from xebnb.api.results import Verification
from xebnb.circuits.gates import gate


def result(fidelity, shots, seed=0, qubits=30):
    rng = np.random.default_rng(seed)
    p = rng.gamma(1 + (rng.random(shots) < fidelity)) / 2.0**qubits
    return Verification(Samples.random(qubits, shots, seed), p)


def test_every_public_name_is_there_for_python_and_for_type_checkers():
    tree = ast.parse(Path(analysis.__file__).with_suffix(".pyi").read_text(encoding="utf-8"))
    declared = {node.asname for node in ast.walk(tree) if isinstance(node, ast.alias) and node.asname}
    assert declared == set(analysis.__all__) and all(getattr(analysis, name).__doc__ for name in declared)
    assert not hasattr(analysis, "nothing")


@pytest.mark.parametrize(
    ("name", "estimator"),
    [("linear", analysis.linear), ("log", analysis.logarithmic), ("heavy_output", analysis.heavy_output)],
)
def test_the_pool_is_the_mean_over_all_shots_also_after_storage(name, estimator):
    results = [result(0.3, shots, seed) for seed, shots in enumerate([1, 20, 300, 5000])]
    pooled = analysis.pool(results, name)
    assert pooled.value == pytest.approx(estimator(np.concatenate([each.x for each in results])).value)
    assert (pooled.circuits, pooled.shots) == (4, 5321) and pooled.stderr >= pooled.shot_stderr > 0
    assert analysis.pool(json.loads(json.dumps([each.to_dict() for each in results])), name) == pooled


def test_a_row_in_the_table_of_estimators_reaches_the_output(monkeypatch):
    new = SHOT_ESTIMATORS["log"]._replace(title="another XEB")
    assert ESTIMATORS.items() >= {name: each.title for name, each in SHOT_ESTIMATORS.items()}.items()
    monkeypatch.setitem(SHOT_ESTIMATORS, "another", new)
    monkeypatch.setitem(ESTIMATORS, "another", new.title)  # as importing the package would
    results = [result(0.3, 500, seed) for seed in range(3)]
    stored = json.loads(json.dumps([each.to_dict() for each in results]))
    assert stored[0]["another"] == analysis.logarithmic(results[0].x).to_dict() and "another XEB" in str(results[0])
    (row,) = xebnb.verify_all([(CIRCUIT, ["001", "101"])], store=False).table()
    assert list(row).index("another_stderr") == list(row).index("another") + 1
    assert analysis.pool(stored, "another").value == analysis.pool(results, "log").value
    assert analysis.shots_needed(0.01, estimator="another") == analysis.shots_needed(0.01, estimator="log")


def test_a_pool_of_one_is_that_one():
    alone = result(0.3, 2000)
    assert analysis.pool([alone]).interval() == pytest.approx(alone.fidelity.interval())


def test_what_cannot_be_pooled_is_undefined():
    few = [result(0.3, 20, seed) for seed in range(3)]
    many = [result(0.3, 2000, seed) for seed in range(3)]
    assert str(analysis.pool(many, "unbiased_linear")) == "undefined"
    for results in (few, many):
        together = analysis.max_likelihood(np.concatenate([each.x for each in results]))
        assert analysis.pool(results).value == pytest.approx(together.value, abs=0.02 * together.stderr)


@pytest.mark.parametrize("results", [[], [0.3], [{}], [{"shots": 0}], [{"shots": 5, "fidelity": 0.3}]])
def test_what_is_no_result_is_refused(results):
    with pytest.raises(InputError):
        analysis.pool(results)


CIRCUIT = Circuit(
    3,
    (gate("h", 0), gate("x", 2), gate("t", 1), gate("cz", 0, 1), gate("cz", 1, 0), gate("cx", 2, 1)),
    labels=("a", "b", "c"),
)


@pytest.mark.parametrize(
    ("rates", "errors"),
    [
        ({"one_qubit": 0.1}, [0.1] * 2),
        ({"one_qubit": 0.1, "virtual_z": False}, [0.1] * 3),
        ({"one_qubit": 0.1, "kind": "infidelity"}, [0.15] * 2),
        ({"one_qubit": np.array([0.1, 0.2, 0.3])}, [0.1, 0.3]),
        ({"one_qubit": {"a": 0.1, "c": 0.3, "elsewhere": 0.5}}, [0.1, 0.3]),
        ({"two_qubit": 0.1}, [0.1] * 3),
        ({"two_qubit": 0.1, "kind": "infidelity"}, [0.125] * 3),
        ({"two_qubit": {(1, 0): 0.1, ("b", "c"): 0.2, (7, 8): 0.3}}, [0.1, 0.1, 0.2]),
        ({"two_qubit": {"0-1": 0.1, "(1, 2)": 0.2}}, [0.1, 0.1, 0.2]),
        ({"idle": [0.1, 0.5, 0.2]}, [0.1, 0.2, 0.2]),
        ({"readout": {"0": 0.1, "1": 0.2, 2: 0.3}, "kind": "infidelity"}, [0.1, 0.2, 0.3]),
    ],
)
def test_the_error_model_counts_each_error(rates, errors):
    decays = np.array(errors) * (1 if "readout" in rates else 64 / 63)
    assert ErrorModel(**{"kind": "pauli", **rates}).predict(CIRCUIT) == pytest.approx(np.prod(1 - decays))


@pytest.mark.parametrize(
    ("rates", "cause"),
    [
        ({"kind": "rb"}, "pauli, infidelity"),
        ({"readout": -0.1}, "from 0 to 1"),
        ({"readout": {0: "2%"}}, "readout error of 0"),
        ({"two_qubit": [0.1, 0.1]}, "must be a number"),
        ({"readout": [0.1, 0.1]}, "no rate for qubit 2"),
        ({"two_qubit": {(0, 1): 0.1, (1, 0): 0.2}}, "two different rates"),
        ({"one_qubit": 0.7, "kind": "infidelity"}, "more than an average infidelity"),
    ],
)
def test_bad_rates_are_refused(rates, cause):
    with pytest.raises(InputError, match=cause):
        ErrorModel(**{"kind": "pauli", **rates}).predict(CIRCUIT)


def test_a_gate_on_three_qubits_has_no_rate():
    with pytest.raises(InputError, match="as the device ran it"):
        analysis.SYCAMORE.predict(replace(CIRCUIT, gates=(Gate("big", (0, 1, 2), np.eye(8)),)))


def test_the_depth_of_googles_circuits_is_their_cycles_and_the_prediction_is_near_theirs(data):
    circuits = {path.stem: read_circuit(path) for path in (data / "sycamore").glob("circuit_n53*.qsim")}
    assert len(circuits) == 7 and all(f"_m{depth_of(each)}_" in name for name, each in circuits.items())
    deepest = circuits["circuit_n53_m20_s0_e0_pABCDCDAB"]
    assert analysis.SYCAMORE.predict(deepest) == pytest.approx(0.9984**1113 * 0.9938**430 * 0.962**53)


def labelled(ax, start):
    (line,) = (each for each in ax.lines if each.get_label().startswith(start))
    return line


def test_instances_have_the_papers_bars_and_band():
    results = [result(0.2, 2500, seed) for seed in range(4)]
    ax = Figure().subplots()
    assert analysis.plot_instances(results, ax=ax) is ax
    values = np.array([each.fidelity.value for each in results])
    bars = np.array(ax.containers[0].lines[2][0].get_segments())[:, :, 1]
    np.testing.assert_allclose(bars, values[:, None] + [-0.1, 0.1])
    assert (ax.patches[0].get_y(), ax.patches[0].get_height()) == pytest.approx(
        (analysis.pool(results).value - 0.02, 0.04)
    )


def test_the_predicted_curve_comes_from_the_results_or_is_given():
    results = [result(5 / n, 5000, seed, n).to_dict() | {"predicted": 5 / n} for n in (20, 10, 40) for seed in range(2)]
    own = analysis.plot_qubits(results, ax=Figure().subplots())
    given = analysis.plot_qubits(results, predicted={12: 0.4, 30: 0.1}, ax=Figure().subplots())
    assert labelled(own, "predicted").get_xydata().tolist() == [[10, 0.5], [20, 0.25], [40, 0.125]]
    assert labelled(given, "predicted").get_xydata().tolist() == [[12, 0.4], [30, 0.1]] and own.get_yscale() == "log"


def test_depths_are_drawn_with_the_fit_or_say_that_there_is_none():
    results = [result(0.9 * 0.93**depth, 20_000, depth).to_dict() | {"depth": depth} for depth in (4, 8, 16, 24)]
    depths, curve = labelled(analysis.plot_depths(results, ax=Figure().subplots()), "error per").get_data()
    np.testing.assert_allclose(curve, 0.9 * 0.93**depths, atol=0.02)
    noise = [result(0, 20, seed).to_dict() | {"depth": 4 + seed % 3} for seed in range(30)]
    assert analysis.plot_depths(noise, ax=Figure().subplots()).get_yscale() == "linear"
    assert labelled(analysis.plot_depths(results[:1], ax=Figure().subplots()), "no decay")
    with pytest.raises(InputError, match="depth of result 1"):
        analysis.plot_depths([result(0.3, 20)])


@pytest.mark.parametrize("counts", [None, [1], [0, 3], [10**12, 5 * 10**11]])
def test_convergence_ends_at_the_estimate(counts):
    x = result(0.3, 1000).x[: None if counts is None else len(counts)]
    shots, estimates = analysis.plot_convergence(x, counts, ax=Figure().subplots()).lines[0].get_data()
    assert shots[-1] == sum(counts or [1000]) and math.isclose(estimates[-1], analysis.linear(x, counts).value)
    if counts is None:
        np.testing.assert_allclose(estimates, [x[: int(n)].mean() - 1 for n in shots])
