"""Sampled shots against exact distributions."""

from functools import partial

import numpy as np
import pytest
from scipy.stats import chi2

import xebnb
from xebnb import Circuit, Gate, InputError, Samples
from xebnb.circuits.gates import gate
from xebnb.circuits.state_vector import state_vector
from xebnb.sampling import states
from xebnb.sampling.methods import Weights, first_ceiling


def p_value(shots, probabilities):
    """Of the chi-squared test, with the rare outcomes in one bin."""
    seen = np.bincount((shots.words[:, 0] >> (64 - shots.n_qubits)).astype(int), minlength=len(probabilities))
    expected = len(shots) * probabilities
    assert not seen[expected < 1e-9].any()
    common = expected >= 5
    seen, expected = (np.append(each[common], each[~common].sum()) for each in (seen, expected))
    return chi2.sf(np.sum((seen - expected) ** 2 / np.maximum(expected, 1)), common.sum())


def ideal(circuit):
    return np.abs(state_vector(circuit)) ** 2


def test_googles_twelve_qubits_through_batches(data):
    circuit = xebnb.read_circuit(data / "sycamore/circuit_n12_m14_s0_e0_pEFGH.qsim")
    shots = xebnb.sample(circuit, 100_000, open_count=6)
    assert shots.method == "rejection" and len(shots) == 100_000 and shots.truncation_bound < 0.01
    assert p_value(shots, ideal(circuit)) > 0.001


@pytest.mark.parametrize("qubits", [[], [7], [5, 0, 3], None])
@pytest.mark.parametrize("fidelity", [1, 0.3])
def test_shots_have_the_distribution_asked_for(qubits, fidelity):
    circuit = xebnb.random_circuit(2, 4, 14)
    shots = xebnb.sample(circuit, 30_000, open_qubits=qubits, fidelity=fidelity)
    assert shots.fidelity == fidelity and shots.method == ("exact" if qubits is None else "rejection")
    assert p_value(shots, fidelity * ideal(circuit) + (1 - fidelity) / 256) > 0.001


def test_the_test_notices_uniform_closed_qubits():
    probabilities = ideal(xebnb.random_circuit(3, 4, 14)).reshape(64, 64)
    wrong = np.random.default_rng(0).choice(
        4096, 100_000, p=(probabilities.T / probabilities.sum(axis=1)).T.ravel() / 64
    )
    shots = Samples.from_strings([f"{index:012b}" for index in wrong])
    assert p_value(shots, probabilities.ravel()) < 1e-6


def test_shots_are_independent():
    circuit = xebnb.random_circuit(2, 2, 8)
    bits = xebnb.sample(circuit, 40_000, open_qubits=[1]).bits()
    assert p_value(Samples.from_bits(bits.reshape(-1, 8)), np.kron(ideal(circuit), ideal(circuit))) > 0.001


def spiked(share):
    """A deep circuit of 12 qubits that runs only if a 13th is 1. Otherwise all stay 0."""
    gates = [gate("ry", 12, parameters=[2 * np.arccos(np.sqrt(share))])]
    for each in xebnb.random_circuit(3, 4, 6).gates:
        matrix = np.eye(2 * len(each.matrix), dtype=complex)
        matrix[len(each.matrix) :, len(each.matrix) :] = each.matrix
        gates.append(Gate("controlled", (12, *each.qubits), matrix))
    return Circuit(13, tuple(gates))


LEANING = Circuit(14, tuple(gate("ry", qubit, parameters=[0.5]) for qubit in range(14)))
CHAIN = Circuit(14, (*LEANING.gates, *(gate("cnot", q + 1, q) for q in range(13)), *LEANING.gates))


@pytest.mark.parametrize("circuit", [LEANING, CHAIN, spiked(0.1)], ids=["product", "shallow", "spiked"])
def test_a_peaked_distribution_is_sampled_exactly(circuit, capsys):
    shots = xebnb.sample(circuit, 20_000, open_count=2)
    assert shots.method == "gate by gate" and "too peaked" in capsys.readouterr().err
    assert p_value(shots, ideal(circuit)) > 0.001


def test_300_qubits():
    ghz = Circuit(300, (gate("h", 0), *(gate("cnot", qubit, qubit + 1) for qubit in range(299))))
    assert set(xebnb.sample(ghz, 50).bits().sum(axis=1)) == {0, 300}
    uniform = xebnb.sample(Circuit(300, tuple(gate("h", qubit) for qubit in range(300))), 100, method="contraction")
    assert uniform.method == "rejection" and abs(uniform.bits().mean() - 0.5) < 0.015


def test_the_bound_covers_the_true_error():
    rng = np.random.default_rng(0)
    for spread in (0.1, 0.5, 1.0):
        population = rng.lognormal(0, spread, 10**6)
        population /= population.mean()
        for _ in range(5):
            found = Weights(6).add(rng.choice(population, 2000)).survey()
            assert found.ceiling >= first_ceiling(6)
            assert np.maximum(population - found.ceiling, 0).mean() <= found.error_bound


@pytest.mark.parametrize(("columns", "method", "memory"), [(7, "contraction", "8MiB"), (8, "auto", "96MiB")])
def test_the_seed_fixes_the_shots_whatever_the_machine(columns, method, memory):
    draw = partial(xebnb.sample, xebnb.random_circuit(3, columns, 8), 200, method=method, precision="double")
    first = draw(seed=5).strings()
    assert draw(seed=5, threads=1, memory=memory).strings() == first and draw(seed=6).strings() != first


@pytest.mark.parametrize("circuit", [LEANING, CHAIN, spiked(0.1)], ids=["product", "shallow", "spiked"])
@pytest.mark.parametrize("piece_qubits", [20, 9])
def test_shots_from_states_are_exact_in_pieces_of_any_size(circuit, piece_qubits, monkeypatch):
    monkeypatch.setattr(states, "_PIECE_QUBITS", piece_qubits)
    shots = xebnb.sample(circuit, 50_000)
    assert shots.method == "exact" and p_value(shots, ideal(circuit)) > 0.001


@pytest.mark.parametrize(("k", "fidelity"), [(0, 1), (1, 1), (10, 0)])
def test_few_shots(k, fidelity):
    assert len(xebnb.sample(xebnb.random_circuit(2, 3, 8), k, fidelity=fidelity, open_count=2)) == k


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="number of shots"):
        xebnb.sample(LEANING, -1)
    with pytest.raises(InputError, match="not unitary"):
        xebnb.sample(Circuit(1, (Gate("twice", (0,), 2 * np.eye(2)),)), 1)
    with pytest.raises(InputError, match="not both"):
        xebnb.sample(LEANING, 1, open_qubits=[0], open_count=1)


def test_sampling_resumes_from_its_checkpoints(tmp_path, capsys):
    first = xebnb.sample(LEANING, 100, open_count=2, checkpoint=tmp_path).strings()
    assert xebnb.sample(LEANING, 100, open_count=2, checkpoint=tmp_path).strings() == first
    assert capsys.readouterr().err.count("resuming") == len(list(tmp_path.iterdir())) > 1
