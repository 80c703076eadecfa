"""The estimators, on Google's measurements and on shots of a known fidelity."""

import math
from dataclasses import astuple

import numpy as np
import pytest

from xebnb.analysis.estimators import heavy_output, linear, logarithmic, max_likelihood, scaled_probabilities
from xebnb.circuits.state_vector import state_vector
from xebnb.formats.inputs import shots_from
from xebnb.formats.qsim import read_qsim
from xebnb.support.errors import InputError

ESTIMATORS = [linear, logarithmic, heavy_output, max_likelihood]


def porter_thomas(fidelity, shots, seed):
    """x is exponential for a uniformly random bitstring, and the sum of two exponentials for an ideal shot."""
    rng = np.random.default_rng(seed)
    return rng.gamma(1 + (rng.random(shots) < fidelity))


def test_the_12_qubit_experiment(data):
    state = state_vector(read_qsim(data / "sycamore/circuit_n12_m14_s0_e0_pEFGH.qsim"))
    samples = shots_from(data / "sycamore/counts_n12_m14_s0_e0_pEFGH.txt")
    x = scaled_probabilities(state[[int(bits, 2) for bits in samples.strings()]], 12)
    assert samples.shots == 500_000
    values = [estimator(x, samples.counts).value for estimator in ESTIMATORS]
    assert values == pytest.approx([0.380665, 0.374583, 0.369803, 0.375119], abs=1e-6)
    assert linear(x, samples.counts).stderr == pytest.approx(0.001826, abs=1e-6)


def test_the_30_qubit_experiment_from_googles_amplitudes(data):
    x = scaled_probabilities(shots_from(data / "sycamore/amplitudes_n30_m14_s0_e0_pEFGH.txt").amplitudes, 30)
    values = [estimator(x).value for estimator in ESTIMATORS]
    assert values == pytest.approx([0.076179, 0.084612, 0.074732, 0.076762], abs=1e-6)
    assert linear(x).stderr == pytest.approx(0.010652, abs=1e-6)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("fidelity", [0.05, 0.3, 0.8])
def test_a_planted_fidelity_is_recovered_with_true_error_bars(estimator, fidelity):
    runs = np.array([astuple(estimator(porter_thomas(fidelity, 2000, seed))) for seed in range(200)])
    scatter = runs[:, 0].std(ddof=1)
    assert runs[:, 0].mean() == pytest.approx(fidelity, abs=4 * scatter / math.sqrt(len(runs)))
    assert runs[:, 1:].mean(axis=0) == pytest.approx([scatter, scatter], rel=0.2)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_counts_are_the_same_as_repeated_shots(estimator):
    x = np.append(porter_thomas(0.4, 50, 0), 0)
    counts = np.append(np.arange(50) % 4, 0)
    assert astuple(estimator(x, counts)) == pytest.approx(astuple(estimator(np.repeat(x, counts))))


def test_what_cannot_be_estimated_is_not_made_up():
    assert linear([3.0]).value == 2 and math.isnan(linear([3.0]).stderr)
    assert logarithmic([0.0, 2.0]).value == -math.inf
    assert str(max_likelihood([2.0, 3.0])) == "undefined"


@pytest.mark.parametrize("n_qubits", [1, 300, 1501])
def test_a_uniform_state_has_x_equal_to_1_at_any_size(n_qubits):
    assert scaled_probabilities([2 ** (-n_qubits / 2)], n_qubits) == pytest.approx([1])


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    ("x", "counts", "cause"),
    [
        ([], None, "no shots"),
        ([1.0], [0], "no shots"),
        ([1j], None, "complex"),
        ([math.nan], None, "negative or NaN"),
        ([1.0], [-1], "whole numbers"),
        ([1.0], [1, 2], "one length"),
    ],
)
def test_bad_arguments_are_refused(estimator, x, counts, cause):
    with pytest.raises(InputError, match=cause):
        estimator(x, counts)
