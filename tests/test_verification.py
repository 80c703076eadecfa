"""What `verify` makes of honest, shallow, reversed, spoofed and patched experiments."""

import json
import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import xebnb
from xebnb import Circuit, InputError, Samples, analysis
from xebnb.api.results import Verification
from xebnb.circuits.gates import gate
from xebnb.circuits.state_vector import noisy_samples, state_vector

DEEP = xebnb.random_circuit(3, 4, 20)
WIDE = xebnb.random_circuit(3, 8, 8)
ESTIMATORS = ("linear", "log", "heavy_output", "max_likelihood")


def with_amplitudes(circuit, samples):
    return replace(samples, amplitudes=state_vector(circuit)[samples.words[:, 0] >> np.uint64(64 - circuit.n_qubits)])


def backwards(samples):
    return Samples.from_bits(samples.bits()[:, ::-1], samples.counts)


def drawn(fidelity, shots, seed, qubits=56):
    """The result for shots of a wide circuit, with probabilities drawn from the law."""
    rng = np.random.default_rng(seed)
    x = rng.gamma(1 + (rng.random(shots) < fidelity))
    return Verification(Samples.random(qubits, shots, seed), x / 2.0**qubits)


def warned(result, phrase):
    return any(phrase in text for text in result.warnings)


@pytest.fixture
def twelve(data):
    circuit = xebnb.read_circuit(data / "sycamore/circuit_n12_m14_s0_e0_pEFGH.qsim")
    return circuit, xebnb.read_samples(data / "sycamore/counts_n12_m14_s0_e0_pEFGH.txt")


def test_googles_12_qubit_row(twelve, method):
    result = xebnb.verify(*twelve, error_model=analysis.SYCAMORE, method=method)
    values = [getattr(result, name).value for name in (*ESTIMATORS, "unbiased_linear")]
    assert values == pytest.approx([0.380665, 0.374583, 0.369803, 0.375119, 0.374122], abs=1e-6)
    assert result.linear.stderr == pytest.approx(0.001826, abs=1e-6) and result.fidelity.value == values[-1]
    assert (result.warnings, result.notes, result.patches, result.depth) == ((), (), (), 14)
    assert result.porter_thomas.p_value > 0.05 and result.pure_noise.p_value < 1e-30
    assert result.predicted == pytest.approx(0.9984**180 * 0.9938**60 * 0.962**12)


def test_googles_30_qubit_row_with_no_circuit(data):
    result = xebnb.verify(samples=data / "sycamore/amplitudes_n30_m14_s0_e0_pEFGH.txt")
    values = [getattr(result, name).value for name in ESTIMATORS]
    assert values == pytest.approx([0.076179, 0.084612, 0.074732, 0.076762], abs=1e-6)
    assert result.linear.stderr == pytest.approx(0.010652, abs=1e-6) and result.unbiased_linear is None
    assert result.warnings == result.notes == ()
    assert result.porter_thomas.p_value > 0.05 and result.pure_noise.p_value < 1e-6


@pytest.mark.parametrize("name", ["ions_n12_d8", "ions_n20_d10"])
def test_twenty_noiseless_shots_need_no_remark(name, data):
    files = data / f"formats/{name}_counts.json", data / f"formats/{name}_amplitudes.txt"
    result = xebnb.verify(samples=files[0], amplitudes=files[1])
    assert result.shots == 20 and result.warnings == result.notes == ()


def test_googles_shots_read_backwards_are_noticed(twelve):
    circuit, samples = twelve
    result = xebnb.verify(circuit, backwards(samples))
    assert warned(result, "may be reversed") and warned(result, "0.3741")


def test_amplitudes_and_probabilities_are_joined_to_the_shots(tmp_path, contractions):
    samples = with_amplitudes(DEEP, noisy_samples(DEEP, 500, fidelity=0.7))
    expected = xebnb.verify(None, samples)
    table = dict(sorted(zip(samples.strings(), samples.amplitudes.tolist(), strict=True)))
    (path := tmp_path / "amplitudes.txt").write_text("".join(f"{s} {a.real} {a.imag}\n" for s, a in table.items()))
    by_tuple = {tuple(map(int, bits)): abs(amplitude) ** 2 for bits, amplitude in table.items()}
    for circuit, source in ((None, path), (None, by_tuple), (DEEP, path)):
        result = xebnb.verify(circuit, samples.bits(), amplitudes=source)
        assert result.linear.value == pytest.approx(expected.linear.value) and result.plan is None
        assert (result.amplitudes is None) == (source is by_tuple)
        assert (result.unbiased_linear is None) == (circuit is None)
    assert contractions == []


def test_hexadecimal_shots_take_their_width_from_the_amplitudes():
    result = xebnb.verify(samples={"0x1": 3, "0x2": 1}, amplitudes={(1, 0, 0, 0): 0.25, (0, 1, 0, 0): 0.125})
    assert result.qubits == 4 and result.linear.value == pytest.approx((3 * 4 + 2) / 4 - 1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"circuit": DEEP}, "no shots"),
        ({"samples": ["01"]}, "without a circuit"),
        ({"samples": ["01"], "error_model": analysis.SYCAMORE}, "needs the circuit"),
        ({"circuit": DEEP, "samples": ["0" * 12], "error_model": 0.01}, "must be an ErrorModel"),
        ({"circuit": DEEP, "samples": ["0" * 12], "unbiased": "yes"}, "True, False or None"),
        ({"circuit": xebnb.random_circuit(6, 6, 8), "samples": ["0" * 36], "unbiased": True}, "needs a budget"),
        ({"circuit": WIDE, "samples": ["0" * 24], "unbiased": True, "memory": "100MiB"}, "needs a budget of 128"),
        ({"circuit": WIDE, "samples": ["0" * 24], "method": "state_vector", "memory": "100MiB"}, "needs a budget"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_contraction(arguments, cause, contractions):
    with pytest.raises(InputError, match=cause):
        xebnb.verify(**arguments)
    assert contractions == []


def test_the_bit_order_is_stated():
    samples = replace(with_amplitudes(DEEP, Samples.random(12, 2000)), bit_order="little")
    result = Verification(samples, samples.amplitudes)
    assert result.to_dict()["bit_order"] == "little" and "little (bit 0 rightmost)" in repr(result)
    assert warned(result, "consistent with zero") and warned(result, "--bit-order big")


def test_the_user_may_ask_for_all_probabilities_or_do_without(contractions):
    samples = Samples.random(24, 50)
    plan = xebnb.plan(WIDE, samples, steps=2000)
    assert xebnb.verify(WIDE, samples, plan=plan).unbiased_linear is None
    result = xebnb.verify(WIDE, samples, plan=plan, unbiased=True, memory="200MiB")
    assert [each.plan for each in contractions] == [plan, plan] and result.estimator == "unbiased_linear"
    perfect = 2**24 * np.sum(abs(state_vector(WIDE)) ** 4) - 1
    assert result.unbiased_linear.value == pytest.approx(result.linear.value / perfect, rel=1e-5)
    assert xebnb.verify(DEEP, Samples.random(12, 50), unbiased=False).estimator == "max_likelihood"


@pytest.mark.parametrize("fidelity", [0.1, 0.3, 0.9])
def test_fifty_circuits_of_twenty_shots_raise_no_warning(fidelity):
    results = [drawn(fidelity, 20, seed) for seed in range(500)]
    assert [each.warnings for each in results] == [()] * 500
    if fidelity >= 0.3:
        assert not any(analysis.pool(results[start : start + 50]).warnings for start in range(0, 500, 50))


def test_twenty_shots_of_noise_get_the_hint_as_a_note_and_their_pool_as_a_warning():
    results = [drawn(0, 20, seed) for seed in range(50)]
    assert sum("may be reversed" in repr(each) and not each.warnings for each in results) >= 48
    assert warned(analysis.pool(results), "may be reversed")


@pytest.mark.parametrize(("fidelity", "shots"), [(0.01, 1_000_000), (0.3, 100), (0.5, 5000), (1, 100_000)])
def test_honest_shots_of_a_wide_circuit_raise_no_warning(fidelity, shots):
    assert drawn(fidelity, shots, 0).warnings == ()


@pytest.mark.parametrize("seed", range(12))
def test_honest_shots_of_small_deep_circuits_raise_no_warning(seed):
    circuit = xebnb.random_circuit(2, 1 + seed % 6, 40, seed=seed)
    samples = noisy_samples(circuit, 50_000, fidelity=[0.3, 1][seed // 6], seed=seed)
    result = xebnb.verify(circuit, samples, seconds=0)
    assert result.warnings == ()
    assert result.unbiased_linear.value == pytest.approx([0.3, 1][seed // 6], abs=4 * result.unbiased_linear.stderr)


def test_a_shallow_circuit_is_noticed_with_the_circuit_and_without():
    circuit = xebnb.random_circuit(4, 4, 5)
    samples = with_amplitudes(circuit, noisy_samples(circuit, 20_000, fidelity=0.5))
    known, alone = xebnb.verify(circuit, samples, seconds=0), xebnb.verify(None, samples)
    assert known.warnings == alone.warnings == ()
    assert "A perfect device would score" in known.notes[0] and "do not follow the Porter–Thomas law" in alone.notes[0]
    assert all(each.fidelity.value == pytest.approx(0.5, abs=4 * each.fidelity.stderr) for each in (known, alone))


def test_pooling_shows_noise_that_is_not_white_where_twenty_shots_cannot():
    circuit = xebnb.random_circuit(3, 4, 5)
    chances = abs(state_vector(circuit))  # every error leaves a trace of the circuit
    picks = np.random.default_rng(0).choice(2**12, (100, 20), p=chances / chances.sum())
    results = [xebnb.verify(circuit, [f"{index:012b}" for index in each]) for each in picks]
    assert sum(warned(each, "not white") for each in results) < 20 and warned(analysis.pool(results), "not white")


def test_zero_probabilities_are_noise_and_survive_json():
    ghz = Circuit(4, (gate("h", 0), *(gate("cx", q, q + 1) for q in range(3))))
    shots = with_amplitudes(ghz, Samples.from_strings(["0000", "1111", "0100"], [45, 45, 10]))
    result = xebnb.verify(ghz, shots, amplitudes=shots)
    assert result.warnings == ()
    assert result.unbiased_linear.value == pytest.approx((0.9 * 8 - 1) / 7, abs=1e-5)
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert record["log"]["value"] is None and record["warnings"] == list(result.warnings)
    assert analysis.pool([record, record], "log").to_dict()["value"] is None


def test_the_heaviest_of_a_batch_pass_the_linear_xeb_and_are_caught():
    circuit = xebnb.random_circuit(4, 4, 20)
    heaviest = np.argsort(abs(state_vector(circuit)[:2048]))[-700:]
    result = xebnb.verify(circuit, Samples(16, heaviest[:, None].astype(np.uint64) << 48, np.ones(700, int)))
    assert result.linear.value > 0.9
    assert warned(result, "never vary in 700 shots: 0, 1, 2, 3, 4.")


def test_the_best_of_several_random_bitstrings_are_remarked_on_though_all_bits_vary():
    x = np.random.default_rng(0).standard_exponential((5000, 6)).max(axis=1)
    result = Verification(Samples.random(53, 5000), x / 2.0**53)
    assert "shots that were picked" in result.notes[0] and not warned(result, "never vary")


def test_a_stuck_bit_is_found_beyond_the_first_word_and_unmeasured_rows_do_not_hide_it():
    honest = drawn(0.5, 1000, 0, qubits=100)
    bits = honest.samples.bits()
    bits[:, 70] = np.arange(1000) > 0
    assert warned(Verification(Samples.from_bits(bits, bits[:, 70]), honest.x / 2.0**100), "999 shots: 70.")


def side_by_side(parts, shots, seed=0):
    """One circuit with the qubits of several shuffled together, and its shots at each part's own fidelity."""
    n = sum(circuit.n_qubits for circuit, _ in parts)
    places, gates, bits = np.random.default_rng(seed).permutation(n), [], np.zeros((shots, n), np.uint8)
    for index, (circuit, fidelity) in enumerate(parts):
        own, places = places[: circuit.n_qubits], places[circuit.n_qubits :]
        gates += [replace(each, qubits=tuple(own[list(each.qubits)])) for each in circuit.gates]
        bits[:, own] = noisy_samples(circuit, shots, fidelity=fidelity, seed=seed + index).bits()
    return Circuit(n, tuple(gates)), Samples.from_bits(bits)


IDLE, COIN = Circuit(1, ()), Circuit(1, (gate("h", 0),))
FLAT_PAIR = Circuit(2, (gate("h", 0), gate("h", 1), gate("cz", 0, 1)))


def test_the_fidelity_of_patches_is_the_product_of_their_own(contractions, method):
    parts = [(DEEP, 0.7), (xebnb.random_circuit(2, 3, 30), 0.5), (xebnb.random_circuit(1, 2, 20), 0.9)]
    result = xebnb.verify(
        *side_by_side([*parts, (IDLE, 0.9), (COIN, 1), (FLAT_PAIR, 1)], 50_000), seconds=0, method=method
    )
    by_size = sorted(result.patches, key=lambda patch: -len(patch.qubits))
    for patch, (circuit, fidelity) in zip(by_size, parts, strict=True):
        assert len(patch.qubits) == circuit.n_qubits
        assert patch.fidelity.value == pytest.approx(fidelity, abs=4 * patch.fidelity.stderr)
    assert result.fidelity.value == pytest.approx(0.315, abs=4 * result.fidelity.stderr) and result.linear.value > 2
    assert result.warnings == () and "4 here" in result.notes[0] and len(contractions) == (method == "contraction")
    assert len(json.loads(json.dumps(result.to_dict(), allow_nan=False))["patches"]) == 3
    assert result.plot(Figure().subplots()).get_title().endswith("of 3")


def test_small_patches_read_backwards_are_noticed():
    circuit, samples = side_by_side([(xebnb.random_circuit(2, 2, 20, seed=seed), 0.8) for seed in range(2)], 100_000)
    assert xebnb.verify(circuit, samples).warnings == ()
    assert warned(xebnb.verify(circuit, backwards(samples)), "Read backwards, the shots give a fidelity of 0.6")


def test_large_patches_have_their_own_exact_probabilities_and_leave_the_users_plan_alone(contractions):
    sites = [(row, column) for row in range(3) for column in range(6)][1:]
    parts = [(xebnb.random_circuit(3, 6, 6, seed=seed, sites=sites), 0.8) for seed in range(2)]
    circuit, samples = side_by_side([*parts, (IDLE, 0.9)], 400)
    plan = xebnb.plan(circuit, samples, steps=20_000)
    result = xebnb.verify(circuit, samples, plan=plan, precision="double", unbiased=False, method="contraction")
    assert [each.plan for each in contractions] == [plan]
    expected = [
        2**17 * abs(with_amplitudes(own, noisy_samples(own, 400, fidelity=0.8, seed=seed)).amplitudes) ** 2
        for seed, (own, _) in enumerate(parts)
    ]
    ours = sorted((patch.x for patch in result.patches), key=np.mean)
    np.testing.assert_allclose(ours, sorted(expected, key=np.mean), atol=1e-8)
    assert [patch.estimator for patch in result.patches] == ["max_likelihood"] * 2
    assert result.fidelity.value == pytest.approx(math.prod(analysis.max_likelihood(x).value for x in expected))


def test_a_circuit_without_entanglement_has_no_patches_and_says_why():
    result = xebnb.verify(Circuit(8, tuple(gate("h", q) for q in range(8))), Samples.random(8, 2000))
    assert result.patches == () and warned(result, "equally likely") and math.isnan(result.unbiased_linear.value)


def test_a_single_shot_and_a_very_wide_circuit_give_results_that_display():
    chains = [gate("h", 0), gate("h", 600), *(gate("cx", q, q + 1) for q in range(1199) if q != 599)]
    for result in (xebnb.verify(DEEP, ["0" * 12]), xebnb.verify(Circuit(1200, tuple(chains)), ["0" * 1200] * 2)):
        json.dumps([result.to_dict(), analysis.pool([result]).to_dict()], allow_nan=False)
        assert "fidelity" in repr(result) and "fidelity" in result._repr_html_()


def test_a_verification_loads_no_heavy_library():
    code = "import sys, xebnb; print(xebnb.verify(xebnb.random_circuit(2, 2, 8), ['0110'] * 3), *sys.modules)"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "xebnb.analysis.diagnosis" in printed and not {"matplotlib", "scipy.stats", "scipy.optimize"} & set(printed)
