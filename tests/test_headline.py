"""The headline is a fidelity: for deep, shallow, patched and mirror circuits, alone, pooled and stored."""

import json
import math
import pickle
import runpy
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure

import xebnb
from xebnb import Circuit, Gate, InputError, Samples, analysis
from xebnb.analysis.diagnosis import kind_of
from xebnb.analysis.headline import Moments
from xebnb.analysis.layers import DECOMPOSED
from xebnb.experiments.migration import rescored
from xebnb.analysis.scrambling import expected_collision
from xebnb.api import verification
from xebnb.api.results import Verification, rebuilt
from xebnb.circuits.gates import gate

ROOT = Path(__file__).parent.parent
runs = SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks/coverage_runs.py")))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def no_contraction(monkeypatch):
    for module in (verification, import_module("xebnb.api.amplitudes")):
        monkeypatch.setattr(module, "run_task", lambda *_: pytest.fail("something was contracted"))


def through_json(value):
    return json.loads(json.dumps(value, allow_nan=False))


@pytest.mark.parametrize(
    ("experiment", "estimator"),
    [
        (partial(runs.whole, 12, 24, 1000, circuits=5), "linear"),
        (partial(runs.whole, 12, 5, 1000, circuits=5), "unbiased_linear"),
        (partial(runs.patched, 4, 3, 300, circuits=5), "patch_product"),
        (partial(runs.mirror, 40), "return_probability"),
        (partial(runs.whole, 44, 4, 100, circuits=2), "max_likelihood"),
    ],
)
def test_the_interval_covers_a_planted_fidelity(experiment, estimator):
    found = runs.covered(experiment, 200)
    assert 0.92 <= found["covered"] <= 0.98 and found["estimators"] == {estimator: 200}


def test_the_heavy_hex_data_needs_no_option(data):
    files = data / "analysis/heavy_hex_n19_d18.qasm", data / "analysis/heavy_hex_n19_d18_shots.txt"
    result = xebnb.verify(*files)
    assert result.estimator == "unbiased_linear" and result.linear.value == pytest.approx(0.4339, abs=1e-4)
    assert (result.fidelity.value, result.fidelity.stderr) == pytest.approx((0.312, 0.009), abs=6e-4)
    for circuit in (files[0], None):
        given = xebnb.verify(circuit, files[1], amplitudes=replace(result.samples, amplitudes=result.amplitudes))
        assert given.estimator == "max_likelihood" and given.fidelity.value == pytest.approx(0.3, abs=0.02)


def test_published_circuits_count_as_deep_and_shallow_ones_do_not(data):
    def deep(name):
        circuit = xebnb.read_circuit(data / name)
        return Moments(expected_collision=expected_collision(circuit)).deep(circuit.n_qubits)

    google = ["n18_m14_s0_e0_pEFGH", "n30_m14_s0_e0_pEFGH", "n53_m14_s0_e0_pEFGH", "n53_m10_s0_e0_pABCDCDAB"]
    assert all(deep(f"sycamore/circuit_{name}.qsim") for name in google)
    assert deep("formats/ions_n20_d10.qasm") and deep("diagonal/ions_n32_d12.qasm")
    assert not deep("analysis/heavy_hex_n19_d18.qasm")


def test_instances_of_twenty_shots_share_an_estimator_and_pool_without_bias(rng, no_contraction):
    results = [runs.whole(44, 4, 20, rng, 0.1, circuits=2) for _ in range(100)]
    assert {each.estimator for each in results} == {"max_likelihood"}
    assert len({kind_of(text) for each in results for text in each.warnings if "shallow" in text}) == 1
    pooled = analysis.pool(through_json([each.to_dict() for each in results]))
    together = analysis.max_likelihood(np.concatenate([each.x for each in results]))
    assert pooled.estimator == "max_likelihood" and not pooled.warnings
    assert (pooled.value, pooled.shot_stderr) == pytest.approx((together.value, together.stderr), rel=0.01)
    assert pooled.stderr == pytest.approx(together.stderr, rel=0.3)


def test_wide_shallow_patches_are_pooled_patch_by_patch(rng):
    def record():
        patches = [runs.whole(44, 4, 20, rng, 0.5, circuits=2).to_dict() | {"qubits": range(44)} for _ in range(2)]
        return {"shots": 20, "qubits": 88, "estimator": "patch_product", "patches": patches}

    pooled = analysis.pool([record() for _ in range(40)])
    assert pooled.estimator == "patch_product" and pooled.value == pytest.approx(0.25, abs=3 * pooled.stderr)
    assert pooled.stderr == pytest.approx(math.sqrt(2 * 0.25 * 0.25 / 800), rel=0.35)


def test_a_wide_clifford_circuit_is_told_by_its_impossible_shots():
    p = np.repeat([2.0**-37, 0], [475, 525])  # an eighth of all bitstrings are possible
    result = Verification(Samples.random(40, 1000), p)
    assert result.estimator == "max_likelihood" and result.fidelity.value == pytest.approx(0.4)


@pytest.mark.parametrize("qubits", [6, 40])
def test_a_flat_distribution_has_no_fidelity(qubits):
    gates = (*(gate("h", q) for q in range(qubits)), *(gate("cz", q, q + 1) for q in range(qubits - 1)))
    result = xebnb.verify(Circuit(qubits, gates), Samples.random(qubits, 200), seconds=0)
    record = through_json(result.to_dict())
    assert record["estimator"] == "none" and set(record["fidelity"].values()) == {None}
    assert "cannot be told" in repr(result) and "equally likely" in result.warnings[0]
    assert analysis.pool([record, record]).to_dict()["value"] is None
    assert result.plot(Figure().subplots()).lines


@pytest.mark.parametrize(("qubits", "returns"), [(12, 72), (48, 73)])
def test_the_mirror_data(qubits, returns, data, no_contraction):
    stems = [f"{data}/analysis/mirror/N{qubits}_d12_r{r}_MB" for r in (1, 2, 3)]
    results = [xebnb.verify(f"{stem}.qasm", f"{stem}_counts.json") for stem in stems]
    pooled = analysis.pool(through_json([each.to_dict() for each in results]))
    assert (pooled.value, pooled.estimator, pooled.warnings) == (returns / 120, "return_probability", ())
    assert not any(each.warnings or each.notes for each in results)
    assert xebnb.verify(samples=f"{stems[0]}_counts.json").fidelity == results[0].fidelity


def test_a_mirror_is_recognised_by_its_amplitudes(data):
    stem = f"{data}/analysis/mirror/N12_d12_r1_MB"
    told, found = (xebnb.verify(f"{stem}.qasm", f"{stem}_counts.json", ideal=ideal) for ideal in (None, False))
    assert found.plan and (found.fidelity, found.ideal) == (told.fidelity, told.ideal)
    assert found.linear.value == pytest.approx(told.linear.value, rel=1e-4)


@pytest.mark.parametrize(("qubits", "depth"), [(6, 3), (6, 1), (40, 2)])
def test_a_mirror_read_backwards_is_recognised_though_no_shot_returns(qubits, depth, rng):
    forth = runs.chain(qubits, depth, rng).gates
    back = (Gate("inverse", each.qubits, each.matrix.conj().T) for each in forth[::-1])
    circuit, outcome = Circuit(qubits, (*forth, *back, gate("x", 0))), "1".ljust(qubits, "0")
    result = xebnb.verify(circuit, [outcome[::-1]] * 20, seconds=0)
    assert (result.ideal, result.returns, result.patches) == (outcome, 0, ())
    assert "20 shots return the ideal outcome backwards" in result.warnings[0]


@pytest.mark.parametrize(
    ("ideal", "text"),
    [("0011", None), ("00 11", None), ([1, 1, 0, 0], None), (np.array([1, 1, 0, 0]), None)]
    + [("file", text) for text in ("[1, 1, 0, 0]", '"0011"', "0011\n", '{"ideal_bitstring": "(1, 1, 0, 0)"}')],
)
def test_strings_follow_the_order_of_the_shots_and_lists_start_at_bit_0(ideal, text, tmp_path):
    if text:
        (ideal := tmp_path / "outcome.json").write_text(text)
    result = xebnb.verify(samples={"0011": 7, "1100": 1, "0111": 2}, ideal=ideal, bit_order="little")
    assert (result.returns, result.ideal, result.warnings) == (7, "0011", ())


def test_an_outcome_gives_hexadecimal_shots_their_width_and_may_have_unused_bits():
    assert xebnb.verify(samples={"0x3": 7, "0x1": 3}, ideal="00011").returns == 7
    circuit = Circuit(2, (gate("x", 1),), unused_bits=(1,))
    assert [xebnb.verify(circuit, ["001", "101"], ideal=ideal).returns for ideal in ("001", "01")] == [1, 1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ideal": "011"}, "has 3 bits, but the shots have 4"),
        ({"ideal": "011", "circuit": Circuit(4, ())}, "has 3 bits, but the circuit has 4"),
        ({"ideal": "01x0"}, "no such file"),
        ({"ideal": [[0, 1, 1, 0]] * 2}, "one bitstring or one list"),
        ({"ideal": 6}, "one bitstring or one list"),
        ({"ideal": True}, "one bitstring or one list"),
        ({"ideal": "0110", "amplitudes": {(0, 1, 1, 0): 1}}, "not both"),
    ],
)
def test_a_bad_outcome_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        xebnb.verify(samples=["0110"], **options)


@pytest.mark.parametrize("returns", [0, 20])
def test_a_mirror_of_any_width_has_an_interval_when_all_shots_return_or_none(returns):
    result = xebnb.verify(samples=["1" * 2000] * returns + ["01" * 1000] * (20 - returns), ideal="1" * 2000)
    record, pooled = through_json(result.to_dict()), analysis.pool([result] * 5)
    reach = 1.96**2 / (20 + 1.96**2)
    expected = (1 - reach, 1) if returns else (0, reach)
    assert (record["fidelity"]["low"], record["fidelity"]["high"]) == pytest.approx(expected, abs=1e-4)
    assert np.ptp(pooled.interval()) == pytest.approx(1.96**2 / (100 + 1.96**2), abs=1e-4)
    assert f"{returns}/20" in repr(result) and "XEB" not in repr(result)
    assert result.plot(Figure().subplots()).patches[0].get_height() == returns / 20
    assert result.plot_convergence(Figure().subplots()).lines[0].get_ydata()[-1] == returns / 20


@pytest.fixture(
    params=[
        partial(runs.whole, 12, 24, 500, circuits=1),
        partial(runs.whole, 12, 5, 500, circuits=1),
        partial(runs.whole, 44, 4, 500, circuits=1),
        partial(runs.patched, 4, 3, 500, circuits=1),
        partial(runs.mirror, 500),
    ],
    ids=["deep", "shallow", "wide", "patched", "mirror"],
)
def result(request, rng):
    return request.param(rng, 0.4)


def test_a_result_is_rebuilt_from_what_was_saved(result, no_contraction):
    facts, arrays = result.background.saved()
    assert rebuilt(result.samples, result.values, through_json(facts), arrays).to_dict() == result.to_dict()
    assert pickle.loads(pickle.dumps(result.fidelity)).interval() == result.fidelity.interval()


def test_a_record_without_an_estimator_is_pooled_as_it_is_and_can_be_rescored(result):
    def released(record):
        new = "estimator", "likelihood", "returns", "ideal", *Moments().to_dict()
        return {key: value for key, value in record.items() if key not in new}

    today, bins = through_json(result.to_dict()), np.minimum(result.x * 256, 4096).astype(int)
    old = released(today) | {"patches": [released(each) for each in today["patches"]], "fidelity": today["linear"]}
    assert analysis.pool([old, old]).value == pytest.approx(result.linear.value)
    again = through_json(rescored(old | {"histogram": [each.tolist() for each in np.unique(bins, return_counts=True)]}))
    assert again["estimator"] == result.estimator and again["fidelity"]["value"] == pytest.approx(result.fidelity.value)
    assert analysis.pool([again, today]).value == pytest.approx(result.fidelity.value, abs=1e-3)


def test_the_prediction_comes_with_its_band_and_its_doubts():
    model = analysis.ErrorModel(kind="pauli", two_qubit=0.01, uncertainty={"two_qubit": 0.002})
    circuit = Circuit(3, tuple(gate("cx", *pair) for pair in [(0, 1), (1, 0), (0, 1), (1, 2), (2, 1), (1, 2)]))
    result = xebnb.verify(circuit, ["000", "001"], error_model=model)
    predicted = [result.to_dict()[f"predicted{end}"] for end in ("_low", "", "_high")]
    assert predicted == pytest.approx([0.988**6, 0.99**6, 0.992**6], abs=1e-4) and DECOMPOSED in result.warnings
    again = rebuilt(result.samples, result.values, *result.background.saved(), circuit=circuit, error_model=model)
    assert again.to_dict() == result.to_dict()


def test_the_stored_record_of_version_1_is_rescored():
    (path,) = (ROOT / "tests/fixtures/store_version_1").glob("*.json")
    record = rescored(json.loads(path.read_text(encoding="utf-8"))["result"])
    assert record["estimator"] == "unbiased_linear" and record["collision"] == pytest.approx(2)
    assert record["fidelity"]["value"] == pytest.approx(1 / 3) and rescored(record) == record
