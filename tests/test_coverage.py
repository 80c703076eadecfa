"""Error bars mean what they say: intervals cover a planted fidelity, and p-values are uniform."""

import math

import numpy as np
import pytest
from scipy import stats

from xebnb import analysis
from xebnb.analysis.patches import product

TRIALS = 2000
FIDELITIES = [0.002, 0.05, 0.3, 0.6, 0.9]


def porter_thomas(rng, fidelity, *shape):
    return rng.standard_exponential(shape) + (rng.random(shape) < fidelity) * rng.standard_exponential(shape)


def covered(intervals, truth):
    low, high = np.transpose(intervals)
    return np.mean((low <= truth) & (truth <= high))


def check(estimates, fidelity):
    values = np.array([each.value for each in estimates])
    assert len(values) == TRIALS
    assert values.mean() == pytest.approx(fidelity, abs=3.5 * values.std() / math.sqrt(TRIALS))
    assert 0.925 <= covered([each.interval() for each in estimates], fidelity) <= 0.975
    assert np.mean([each.model_stderr for each in estimates]) == pytest.approx(values.std(), rel=0.08)


@pytest.mark.parametrize("fidelity", FIDELITIES)
def test_each_estimator_is_unbiased_and_its_interval_covers(fidelity):
    trials = porter_thomas(np.random.default_rng(1), fidelity, TRIALS, 1000)
    for estimator in (analysis.linear, analysis.logarithmic, analysis.heavy_output, analysis.max_likelihood):
        check([estimator(x) for x in trials], fidelity)


@pytest.mark.parametrize("fidelity", FIDELITIES)
def test_the_unbiased_estimator_covers_on_circuits_of_8_qubits(fidelity):
    rng = np.random.default_rng(2)
    ideal = rng.dirichlet(np.ones(256), TRIALS)
    trials = list(zip(ideal, rng.multinomial(20_000, fidelity * ideal + (1 - fidelity) / 256), strict=True))
    check([analysis.unbiased_linear(256 * p, n, collision=analysis.collision_ratio(p)) for p, n in trials], fidelity)
    if fidelity >= 0.3:
        assert covered([analysis.linear(256 * p, n).interval() for p, n in trials], fidelity) < 0.7


def records(x):
    """What `linear` gives for each row of shots, all at once."""
    shots = x.shape[1]
    values = x.mean(axis=1) - 1
    clipped = values.clip(0, 1)
    figures = np.array([values, x.std(axis=1, ddof=1), np.sqrt(1 + 2 * clipped - clipped**2)])
    figures[1:] /= math.sqrt(shots)
    return [
        {"shots": shots, "fidelity": {"value": a, "stderr": b, "model_stderr": c}} for a, b, c in figures.T.tolist()
    ]


@pytest.mark.parametrize("fidelity", [0.002, 0.3, 0.9])
def test_the_pooled_mean_of_50_circuits_of_20_shots_covers(fidelity):
    trials = porter_thomas(np.random.default_rng(3), fidelity, TRIALS, 50, 20)
    assert records(trials[0])[7]["fidelity"] == pytest.approx(analysis.linear(trials[0, 7]).to_dict())
    check([analysis.pool(records(x), resamples=400, seed=seed) for seed, x in enumerate(trials)], fidelity)


def test_the_pooled_mean_covers_when_ten_circuits_differ():
    rng = np.random.default_rng(4)
    trials = [records(porter_thomas(rng, rng.normal(0.4, 0.15, (10, 1)), 10, 500)) for _ in range(600)]
    assert 0.925 <= covered([analysis.pool(each, resamples=400).interval() for each in trials], 0.4) <= 0.975


def test_the_product_of_two_patches_covers():
    rng = np.random.default_rng(5)
    trials = zip(porter_thomas(rng, 0.5, TRIALS, 1000), porter_thomas(rng, 0.3, TRIALS, 1000), strict=True)
    check([product([analysis.linear(a), analysis.linear(b)]) for a, b in trials], 0.15)


def test_the_bootstrap_over_shots_covers():
    trials = porter_thomas(np.random.default_rng(6), 0.3, 300, 200)
    intervals = [analysis.bootstrap(x, resamples=79, seed=seed) for seed, x in enumerate(trials)]
    assert 0.91 <= covered(intervals, 0.3) <= 0.985  # three standard errors of 300 trials


@pytest.mark.parametrize("estimator", [analysis.logarithmic, analysis.heavy_output, analysis.max_likelihood])
def test_the_bootstrap_of_many_shots_agrees_with_the_normal_interval(estimator):
    x = porter_thomas(np.random.default_rng(7), 0.3, 50_000)
    interval = analysis.bootstrap(x, estimator=estimator, resamples=400)
    assert interval == pytest.approx(estimator(x).interval(), abs=0.45 * estimator(x).stderr)


@pytest.mark.parametrize("shots", [20, 70_000])
def test_the_test_of_the_law_is_scipys(shots):
    rng = np.random.default_rng(8)
    x = porter_thomas(rng, 0.3, shots)
    counts = rng.integers(0, 3, shots)
    for weights in (None, counts):
        ours = analysis.porter_thomas_test(x, weights, fidelity=0.3)
        theirs = stats.kstest(np.repeat(x, 1 if weights is None else weights), lambda t: 1 - (1 + 0.3 * t) * np.exp(-t))
        assert ours.statistic == pytest.approx(theirs.statistic, abs=1e-10)
        assert ours.p_value == pytest.approx(theirs.pvalue, abs=0.025)


@pytest.mark.parametrize("fidelity", [0, 0.4, 1])
def test_few_qubits_and_many_shots_do_not_fail_the_test_of_the_law(fidelity):
    rng = np.random.default_rng(9)
    ideal = rng.dirichlet(np.ones(512), 400)
    trials = zip(ideal, rng.multinomial(10**6, fidelity * ideal + (1 - fidelity) / 512), strict=True)
    p_values = [analysis.porter_thomas_test(512 * p, n, fidelity=fidelity, qubits=9).p_value for p, n in trials]
    assert np.mean(np.less(p_values, 0.05)) < 0.075 and np.median(p_values) < 0.85


@pytest.mark.parametrize("name", ["linear", "log", "heavy_output", "max_likelihood"])
def test_the_shots_needed_give_the_precision(name):
    shots = analysis.shots_needed(0.004, fidelity=0.6, estimator=name)
    estimator = getattr(analysis, "logarithmic" if name == "log" else name)
    assert estimator(porter_thomas(np.random.default_rng(10), 0.6, shots)).stderr == pytest.approx(0.004, rel=0.02)


def test_the_fitted_error_per_cycle_covers_though_deep_circuits_score_below_zero():
    rng = np.random.default_rng(11)
    fits = []
    negative = 0
    for _ in range(300):
        results = [
            record | {"depth": depth}
            for depth in (2, 8, 16, 32, 48)
            for record in records(porter_thomas(rng, 0.8 * 0.9**depth, 3, 1000))
        ]
        negative += any(each["fidelity"]["value"] < 0 for each in results)
        fits.append(analysis.fit_decay(results))
    errors, stderrs = np.transpose([(fit.error_per_cycle, fit.stderr) for fit in fits])
    assert negative > 200 and errors.mean() == pytest.approx(0.1, abs=3.5 * errors.std() / math.sqrt(300))
    assert 0.91 <= np.mean(abs(errors - 0.1) < 1.96 * stderrs) <= 0.99
