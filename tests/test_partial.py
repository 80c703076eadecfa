"""Scoring a part of the shots. Time is a pretend clock that the contraction moves, so nothing here is timed."""

import json
import math
import time
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from distributed import Client, LocalCluster
from test_cluster import QUIET
from test_gpu import stand_in  # noqa: F401

import xebnb
from xebnb import InputError, Samples
from xebnb.analysis import pool
from xebnb.api import clusters, engine
from xebnb.api.effort import SearchOptions
from xebnb.api.prepared import prepare
from xebnb.api.settings import Settings
from xebnb.cli import main
from xebnb.contraction.parts import Accumulator
from xebnb.planning.devices import TYPICAL_CPU
from xebnb.support.units import parse_seconds

K = 20_000


@pytest.fixture(autouse=True)
def typical_machine(monkeypatch):
    monkeypatch.setattr("xebnb.api.settings.profile_of", lambda name: TYPICAL_CPU)


@cache
def job(columns=6, cycles=10, seed=0):
    circuit = xebnb.random_circuit(4, columns, cycles, pattern="EFGH", seed=seed)
    shots = xebnb.sample(circuit, K, fidelity=0.4)
    settings = replace(Settings.of(memory="8MiB"), job_fraction=0.1)  # for a tree that suits clusters
    return circuit, shots, prepare(circuit).search(shots, settings, SearchOptions(steps=1_000_000))


@pytest.fixture
def clock(monkeypatch):
    """A clock that goes on by `slowness` times the forecast as each cluster is contracted, and otherwise stands."""
    state = SimpleNamespace(now=time.perf_counter(), slowness=1.0, clusters=[])
    contract = engine.Run.contract

    def timed(run, keys, forecast, advance):
        began = state.now

        def report(done):
            state.now = began + done * forecast.seconds * state.slowness
            advance(done)

        contract(run, keys, forecast, report)
        state.clusters.append(keys)

    monkeypatch.setattr(clusters, "time", SimpleNamespace(perf_counter=lambda: state.now))
    monkeypatch.setattr(engine.Run, "contract", timed)
    monkeypatch.setattr("xebnb.api.prediction._SET_UP_SECONDS", 0)  # as for a long job
    return state


def exact(circuit, shots):
    return xebnb.amplitudes(circuit, shots, method="state_vector")


@pytest.mark.parametrize("slowness", [0.5, 1, 2])
def test_a_run_fills_its_time_and_keeps_it_whatever_the_pace(clock, slowness):
    circuit, shots, plan = job()
    clock.slowness = slowness
    began = clock.now
    given = 0.4 * slowness * plan.predicted_seconds
    result = xebnb.verify(circuit, shots, plan=plan, within=given)
    assert 0.6 * given < clock.now - began < 1.1 * given
    assert 0 < result.shots == K - result.unscored_shots < K and f"and {result.unscored_shots:,} not" in repr(result)
    assert np.allclose(result.amplitudes, exact(circuit, result.samples), atol=1e-7) and result.warnings == ()


def test_too_little_time_is_said_before_any_work(clock):
    circuit, shots, plan = job()
    with pytest.raises(InputError, match=r"not one cluster .* the first would take about"):
        xebnb.verify(circuit, shots, plan=plan, within=1e-6)
    assert clock.clusters == []


def test_enough_time_or_a_state_vector_scores_all():
    circuit, shots, plan = job()
    whole = xebnb.verify(circuit, shots)
    for options in (
        {"plan": plan, "within": "1h"},
        {"plan": plan, "stderr": 1e-4},
        {"stderr": 0.1, "method": "state_vector"},
    ):
        result = xebnb.verify(circuit, shots, **options)
        assert (result.shots, result.unscored_shots, result.widening) == (K, 0, 1)
        assert result.fidelity.interval() == pytest.approx(whole.fidelity.interval(), abs=1e-5)


def test_the_seed_draws_the_clusters_and_the_scores_have_no_say(clock):
    circuit, shots, plan = job()

    def scored(of, seed):
        return xebnb.verify(of, shots, plan=plan, within=0.3 * plan.predicted_seconds, seed=seed).samples.strings()

    other = job(seed=1)[0]
    assert scored(circuit, 1) == scored(other, 1) and len({tuple(scored(circuit, seed)) for seed in range(4)}) > 1


@pytest.mark.parametrize("cycles", [5, 14])
def test_the_interval_of_a_part_holds_the_whole_runs_value(cycles):
    circuit, _, plan = job(4, cycles)
    bits = xebnb.sample(circuit, K, fidelity=0.8).bits()
    shots = Samples.from_bits(bits ^ (np.random.default_rng(0).random(bits.shape) < np.array([0.02, 0.055])[bits]))
    whole = xebnb.verify(circuit, shots).fidelity.value
    parts = [xebnb.verify(circuit, shots, plan=plan, stderr=0.1, seed=seed) for seed in range(60)]
    assert all(each.fidelity.stderr <= 0.1 for each in parts) and sum(each.unscored_shots > 0 for each in parts) > 15
    assert np.mean([low <= whole <= high for low, high in (each.fidelity.interval() for each in parts)]) >= 0.93


def test_killed_and_resumed_under_changing_limits_no_shot_is_scored_twice(clock, tmp_path, monkeypatch):
    circuit, shots, plan = job()
    assert plan.slices > 1
    monkeypatch.setattr(engine, "PART_SECONDS", 0)
    sizes = []
    add = Accumulator.add

    def counted(accumulator, part, values):
        add(accumulator, part, values)
        sizes.append(part.size)
        if len(sizes) in (1, 4, 9):
            raise KeyboardInterrupt

    monkeypatch.setattr(Accumulator, "add", counted)
    seconds = plan.predicted_seconds
    limits = [{"within": 0.3 * seconds}, {"stderr": 0.1}, {"within": 0.2 * seconds, "seed": 3}, {"stderr": 0.03}] * 2
    scored = []
    for limit in limits:
        try:
            scored.append(set(xebnb.verify(circuit, shots, plan=plan, checkpoint=tmp_path, **limit).samples.strings()))
        except KeyboardInterrupt:
            continue
    last = xebnb.verify(circuit, shots, checkpoint=tmp_path)
    assert len(scored) == len(limits) - 3 and scored[0] < scored[-1] and sorted(scored) == scored
    assert sum(sizes) == len(set(shots.strings())) * plan.slices and last.unscored_shots == 0
    assert np.allclose(last.amplitudes, exact(circuit, shots), atol=1e-7)


def test_a_long_job_shows_its_fidelity_so_far_and_says_how_to_resume(clock, tmp_path, monkeypatch, capsys):
    circuit, shots, plan = job()
    monkeypatch.setattr(clusters, "_MOST_OVERHEAD", 1.5)
    monkeypatch.setattr(clusters, "LONG_SECONDS", 0)
    contract = engine.Run.contract

    def interrupted(run, *arguments):
        contract(run, *arguments)
        if len(clock.clusters) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(engine.Run, "contract", interrupted)
    with pytest.raises(KeyboardInterrupt):
        xebnb.verify(circuit, shots, plan=plan, checkpoint=tmp_path)
    said = capsys.readouterr().err
    assert "fidelity so far 0." in said and "of 20,000 shots" in said and f"the checkpoint {tmp_path}" in said
    result = xebnb.verify(circuit, shots, checkpoint=tmp_path, progress=True)
    assert "left, fidelity so far" in capsys.readouterr().err and result.unscored_shots == 0
    assert np.allclose(result.amplitudes, xebnb.amplitudes(circuit, shots, plan=plan), atol=1e-8)


def test_an_experiment_shares_its_time_and_stores_no_part(clock, tmp_path):
    _, _, plan = job()
    circuits, shots, _ = map(list, zip(job(), job(seed=1), job(seed=2), strict=True))
    began = clock.now
    experiment = xebnb.verify_all(circuits, shots, plan=plan, within=plan.predicted_seconds, store=tmp_path)
    [group] = experiment.groups
    assert clock.now - began < 1.1 * plan.predicted_seconds and "not scored" in repr(experiment)
    assert (
        all(0 < row["shots"] < K for row in experiment.circuits) and group["shots"] + group["unscored_shots"] == 3 * K
    )
    assert group["fidelity"]["low"] < 0.4 < group["fidelity"]["high"]
    assert xebnb.verify_all(circuits, shots, plan=plan, store=tmp_path).groups[0]["shots"] == 3 * K


def test_a_pool_keeps_the_scatter_between_clusters():
    circuit, shots, plan = job(4, 5)
    part = xebnb.verify(circuit, shots, plan=plan, stderr=0.2)
    assert part.widening > 2 and part.linear.stderr > 2 * xebnb.verify(circuit, part.samples).linear.stderr
    for result in (part, json.loads(json.dumps(part.to_dict()))):
        assert pool([result]).stderr == pytest.approx(part.fidelity.stderr, rel=0.01)


def test_on_dask_and_on_the_stand_in_for_a_gpu(stand_in):  # noqa: F811
    circuit = xebnb.random_circuit(2, 5, 8)
    shots = xebnb.sample(circuit, 20_000, fidelity=0.5)
    with (
        LocalCluster(n_workers=2, **QUIET) as local,
        Client(local, set_as_default=False) as client,
    ):
        results = [xebnb.verify(circuit, shots, stderr=0.3, **how) for how in ({"client": client}, {"backend": "gpu"})]
    for result in results:
        assert result.unscored_shots > 0 and np.allclose(result.amplitudes, exact(circuit, result.samples), atol=1e-6)


def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    circuit, shots, _ = job()
    xebnb.write_circuit(circuit, "c.qsim")
    np.save("s.npy", shots.bits())
    assert (
        main(["verify", "c.qsim", "s.npy", "--method", "contraction", "--stderr", "0.1", "--within", "1h", "--json"])
        == 0
    )
    row = json.loads(capsys.readouterr().out)
    assert row["unscored_shots"] == K - row["shots"] > 0 and row["fidelity"]["stderr"] <= 0.1
    assert main(["verify", "c.qsim", "s.npy", "--within", "soon"]) == 2 and "10min" in capsys.readouterr().err
    assert main(["plan", "c.qsim", "-k", "10000", "--steps", "1000", "--json"]) == 0
    whole, half, *_ = json.loads(capsys.readouterr().out)["error_bars"]
    assert (whole["stderr"], half["shots"]) == (0.01, 5000) and half["seconds"] < whole["seconds"]


def test_durations():
    for text, seconds in {"90": 90, "90s": 90, "10min": 600, "2 Hours": 7200, "1h 30m": 5400, ".5d": 43200}.items():
        assert parse_seconds("within", text) == seconds
    for wrong in ("", "10ms", "1h 30", "-5s", "0s", "1.2.3", math.inf, True, "ten minutes"):
        with pytest.raises(InputError, match="within must be a time"):
            parse_seconds("within", wrong)


def test_samples_can_be_sliced():
    shots = replace(
        Samples.from_strings(["00", "01", "11"], [1, 2, 3]), amplitudes=np.array([1, 2, 3j]), bit_order="little"
    )
    for rows in (slice(1, None), [1, 2], np.array([False, True, True])):
        some = shots[rows]
        assert (some.strings(), some.shots, some.amplitudes.tolist()) == (["01", "11"], 5, [2, 3j])
        assert some.bit_order == "little"
    assert len(shots[[]]) == 0 and shots[::-2].strings() == ["11", "00"]
    with pytest.raises(TypeError, match="slice"):
        shots[0]
