"""The headline is a fidelity: for deep, shallow, patched and mirror circuits, alone, pooled and stored."""

import json
import math
import pickle
from collections import Counter
from dataclasses import replace
from functools import partial

import cirq
import coverage_runs as runs
import families
import numpy as np
import pytest
from matplotlib.figure import Figure

import xebnb
from xebnb import Circuit, Gate, InputError, Samples, analysis
from xebnb.analysis.headline import Moments
from xebnb.analysis.layers import DECOMPOSED
from xebnb.api.results import Verification
from xebnb.circuits.gates import gate
from xebnb.circuits.state_vector import StateVectors
from xebnb.experiments.migration import rescored
from xebnb.experiments.store import StoreEntry
from xebnb.experiments.verifier import entry_of_findings, findings_of_entry


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def through_json(value):
    return json.loads(json.dumps(value, allow_nan=False))


@pytest.mark.parametrize(
    ("kind", "shots", "estimator"),
    [
        ("pair, 2 qubits", 20, "unbiased_linear"),
        ("Clifford with four T, 8 qubits", 200, "unbiased_linear"),
        ("IQP, 10 qubits", 20, "unbiased_linear"),
        ("number-conserving, 12 qubits", 2000, "unbiased_linear"),
        ("two patches of 8 qubits", 200, "patch_product"),
        ("shallow chain, 26 qubits", 20, "max_likelihood"),
        ("mirror, 48 qubits", 40, "return_probability"),
    ],
)
def test_the_interval_covers_a_planted_fidelity(kind, shots, estimator):
    found = runs.covered(runs.KINDS[kind], shots, 400)
    assert 0.92 <= found["covered"] <= 0.98 and found["estimators"] == {estimator: 400}
    assert found["covered_by_stderr"] >= 0.9 and found["false_alarms"] <= 0.01


@pytest.mark.parametrize("seed", range(8))
def test_one_headline_however_it_is_asked_for(seed, tmp_path):
    rng = np.random.default_rng(seed)
    family, qubits, depth = [
        (families.chain, 2, 7),
        (families.real_gates, 7, 20),
        (families.iqp, 11, 4),
        (families.conserving, 12, 8),
        (families.sycamore, 15, 14),
        (families.qaoa, 16, 1),
        (None, 22, 3),
        (None, 23, 4),
    ][seed]
    circuit, draw = runs.instance(family, qubits, depth, seed)
    drawn = draw(int(rng.choice([20, 300, 5000])), rng, rng.uniform(0.2, 1))
    strings = drawn.strings()
    ways = [
        xebnb.verify(circuit, Counter(strings)),
        xebnb.verify(circuit, drawn.bits()[::-1], memory="4MiB", threads=1, seconds=0),
        xebnb.verify(circuit, strings, method="contraction", seconds=0),
        xebnb.verify(circuit, strings, method="state_vector", precision="double"),
        xebnb.verify(circuit, strings, amplitudes=drawn),
    ]
    records = [each.to_dict() for each in ways]
    for method in ("contraction", "auto"):
        records += xebnb.verify_all([circuit], [strings], store=tmp_path, method=method, seconds=0).circuits
    expected = xebnb.verify(circuit, strings).to_dict()
    assert records[-1]["reused"] and expected["estimator"] == ("unbiased_linear" if qubits <= 22 else "max_likelihood")
    for record in records:
        assert (record["estimator"], record["warnings"]) == (expected["estimator"], expected["warnings"])
        assert record["fidelity"] == pytest.approx(expected["fidelity"], rel=1e-4, abs=1e-5)


def test_a_deep_circuit_of_real_gates_is_not_scored_twice_too_high(rng):
    result = runs.whole(families.real_gates, 15, 40, 3000, rng, 0.9)
    assert result.linear.value > 1.6 and result.fidelity.value == pytest.approx(0.9, abs=3 * result.fidelity.stderr)


@pytest.mark.parametrize("kind", ["pair, 2 qubits", "two patches of 8 qubits", "mirror, 48 qubits", "no circuit"])
def test_the_error_bar_is_that_of_the_interval_and_both_are_shown(kind, rng):
    result = runs.KINDS[kind](20, rng, 0.8)
    for estimate in (result.fidelity, analysis.pool([result, *(runs.KINDS[kind](20, rng, 0.8) for _ in range(9))])):
        low, high = estimate.interval()
        assert low <= estimate.value <= high and 0.99 <= 3.92 * estimate.stderr / (high - low) <= 2.01
    assert "95% interval" in repr(result) and "noise of the shots" in repr(result)


@pytest.mark.parametrize("fidelity", [1, 0.5])
def test_honest_shots_that_conserve_a_number_get_no_warning(fidelity, rng):
    result = runs.whole(families.conserving, 12, 16, 20_000, rng, fidelity)
    alone = xebnb.verify(samples=replace(result.samples, amplitudes=result.amplitudes))
    assert result.warnings == alone.warnings == ()


def test_the_other_order_is_not_advised_when_its_score_refutes_it():
    (warning,) = xebnb.verify(xebnb.random_circuit(3, 4, 14), Samples.random(12, 5000)).warnings
    assert "backwards does not help" in warning and "--bit-order" not in warning


def test_pairs_are_pooled_by_their_perfect_scores_and_never_across_depths(rng):
    circuits = [families.chain(2, depth, rng) for depth in (3, 10, 30) for _ in range(8)]
    shots = [xebnb.sample(each, 2000, fidelity=0.97 ** (len(each) // 2), seed=j) for j, each in enumerate(circuits)]
    for group_by in (None, "depth"):
        experiment = xebnb.verify_all(circuits, shots, group_by=group_by)
        assert [(group["depth"], group["circuits"]) for group in experiment.groups] == [(3, 8), (10, 8), (30, 8)]
    rows = experiment.circuits[:8]
    expected = sum(row["linear"]["value"] for row in rows) / sum(row["collision"] - 1 for row in rows)
    assert experiment.groups[0]["fidelity"]["value"] == pytest.approx(expected)


def test_a_pauli_error_on_a_pair_is_fitted_as_itself(rng):
    circuits, results = [families.chain(2, depth, rng) for depth in (5, 20, 40, 80)], []
    for circuit in circuits:
        error = cirq.depolarize(0.01, n_qubits=2)
        noisy = circuit.map_operations(lambda op, error=error: [op, error(*op.qubits)] if len(op.qubits) > 1 else op)
        chances = cirq.final_density_matrix(noisy, dtype=np.complex128).diagonal().real
        results.append(xebnb.verify(circuit, {f"{j:02b}": round(1e9 * p) for j, p in enumerate(chances)}))
    assert xebnb.ErrorModel(kind="pauli").fit_two_qubit(circuits, results).value == pytest.approx(0.01, abs=1e-6)


def test_the_heavy_hex_data_has_one_fidelity_beside_its_circuit(data):
    files = data / "analysis/heavy_hex_n19_d18.qasm", data / "analysis/heavy_hex_n19_d18_shots.txt"
    result = xebnb.verify(*files, bit_order="big")
    assert result.estimator == "unbiased_linear" and result.linear.value == pytest.approx(0.4339, abs=1e-4)
    assert (result.fidelity.value, result.fidelity.stderr) == pytest.approx((0.312, 0.009), abs=6e-4)
    alone = xebnb.verify(samples=replace(result.samples, amplitudes=result.amplitudes))
    assert alone.estimator == "max_likelihood" and alone.fidelity.value == pytest.approx(0.3, abs=0.02)


def test_instances_of_twenty_shots_share_an_estimator_and_pool_without_bias(rng):
    results = [runs.whole(None, 44, 4, 20, rng, 0.1) for _ in range(100)]
    assert {each.estimator for each in results} == {"max_likelihood"}
    pooled = analysis.pool(through_json([each.to_dict() for each in results]))
    together = analysis.max_likelihood(np.concatenate([each.x for each in results]))
    assert pooled.estimator == "max_likelihood" and not pooled.warnings
    assert pooled.value == pytest.approx(together.value, rel=0.01)
    assert pooled.stderr == pytest.approx(together.stderr, rel=0.3)


def test_wide_shallow_patches_are_pooled_patch_by_patch(rng):
    def record():
        patches = [runs.whole(None, 44, 4, 20, rng, 0.5).to_dict() | {"qubits": range(44)} for _ in range(2)]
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
def test_the_mirror_data(qubits, returns, data, contractions):
    stems = [f"{data}/analysis/mirror/N{qubits}_d12_r{r}_MB" for r in (1, 2, 3)]
    results = [xebnb.verify(f"{stem}.qasm", f"{stem}_counts.json") for stem in stems]
    pooled = analysis.pool(through_json([each.to_dict() for each in results]))
    assert (pooled.value, pooled.estimator, pooled.warnings) == (returns / 120, "return_probability", ())
    assert not contractions and not any(each.warnings or each.notes or each.profile for each in results)
    assert xebnb.verify(samples=f"{stems[0]}_counts.json").fidelity == results[0].fidelity


def test_a_mirror_is_recognised_by_its_amplitudes(data):
    stem = f"{data}/analysis/mirror/N12_d12_r1_MB"
    told, found = (xebnb.verify(f"{stem}.qasm", f"{stem}_counts.json", ideal=ideal) for ideal in (None, False))
    assert found.profile and (found.fidelity, found.ideal) == (told.fidelity, told.ideal)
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
        partial(runs.whole, families.sycamore, 12, 14),
        partial(runs.whole, None, 12, 5),
        partial(runs.whole, None, 44, 4),
        partial(runs.patched, 4, 3),
        runs.mirror,
    ],
    ids=["deep", "shallow", "wide", "patched", "mirror"],
)
def result(request, rng):
    return request.param(500, rng, 0.4)


def test_a_result_is_rebuilt_from_what_was_saved(result):
    facts, arrays = entry_of_findings(result.findings)
    again = Verification(result.samples, result.values, findings_of_entry(StoreEntry(through_json(facts), arrays)))
    assert again.estimator == result.estimator and again.warnings == result.warnings
    assert again.to_dict()["fidelity"] == pytest.approx(result.to_dict()["fidelity"])
    assert pickle.loads(pickle.dumps(result)).fidelity.interval() == result.fidelity.interval()


def test_a_record_without_an_estimator_is_pooled_as_it_is_and_can_be_rescored(result):
    def released(record):
        new = "estimator", "likelihood", "returns", "ideal", "backwards", *Moments().to_dict()
        return {key: value for key, value in record.items() if key not in new}

    today, bins = through_json(result.to_dict()), np.minimum(result.x * 256, 4096).astype(int)
    old = released(today) | {"patches": [released(each) for each in today["patches"]], "fidelity": today["linear"]}
    assert analysis.pool([old, old]).value == pytest.approx(result.linear.value)
    old["histogram"] = [each.tolist() for each in np.unique(bins, return_counts=True)]
    again = through_json(rescored(old, result._circuit and StateVectors(result._circuit), None).to_dict())
    assert again["estimator"] == result.estimator
    assert again["fidelity"]["value"] == pytest.approx(result.fidelity.value, rel=1e-5)
    assert analysis.pool([again, today]).value == pytest.approx(result.fidelity.value, abs=1e-3)


def test_the_prediction_comes_with_its_band_and_its_doubts():
    model = analysis.ErrorModel(kind="pauli", two_qubit=0.01, uncertainty={"two_qubit": 0.002})
    circuit = Circuit(3, tuple(gate("cx", *pair) for pair in [(0, 1), (1, 0), (0, 1), (1, 2), (2, 1), (1, 2)]))
    result = xebnb.verify(circuit, ["000", "001"], error_model=model)
    predicted = [result.to_dict()[f"predicted{end}"] for end in ("_low", "", "_high")]
    expected = (1 - np.array([0.012, 0.01, 0.008]) * 64 / 63) ** 6
    assert predicted == pytest.approx(expected, abs=1e-4) and DECOMPOSED in result.warnings
