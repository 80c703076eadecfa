"""What a seed fixes: the shots under any budget, and a plan of so many steps on any threads and any profile."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import xebnb
from xebnb import Circuit
from xebnb.api import settings
from xebnb.circuits.gates import gate
from xebnb.planning.devices import TYPICAL_CPU
from xebnb.sampling import methods

DEEP = xebnb.random_circuit(3, 4, 12)
LEANING = Circuit(12, tuple(gate("ry", qubit, parameters=[0.5]) for qubit in range(12)))
METHODS = [("exact", DEEP, None), ("rejection", DEEP, 3), ("gate by gate", LEANING, 2)]

SCRIPT = """
import json, sys, xebnb

def results(threads, memory, seconds):
    options = {"threads": threads, "seed": 3, "progress": False}
    plan = xebnb.plan(xebnb.random_circuit(4, 5, 12), 20_000, steps=300_000, memory="8MiB", **options)
    options |= {"memory": memory, "seconds": seconds, "precision": "double"}
    circuit = xebnb.random_circuit(3, 7, 7)
    shots = xebnb.sample(circuit, 300, fidelity=0.5, method="contraction", **options)
    return json.dumps([plan.tree.path, plan.sliced, plan.kept, plan.fusion, plan.cost, shots.strings()])

if __name__ == "__main__":
    print(results(1, "4MiB", 0.01))
"""


def test_another_process_with_a_new_profile_gives_the_same_plan_and_shots(tmp_path):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "PYTHONHASHSEED": "1"}
    theirs = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, check=True, capture_output=True).stdout
    exec(SCRIPT, names := {"__name__": "here"})
    assert json.loads(names["results"](5, "1GiB", None)) == json.loads(theirs)
    assert list(tmp_path.rglob("profile-*.json"))


def test_a_plan_of_so_many_steps_is_only_priced_for_the_machine(monkeypatch):
    plans = []
    for rate in (1e9, 1e11):
        profile = replace(TYPICAL_CPU, multiply_adds_per_second=rate)
        monkeypatch.setattr(settings, "profile_of", lambda name, profile=profile: profile)
        plans.append(xebnb.plan(xebnb.random_circuit(4, 5, 12), 10_000, steps=100_000, memory="64MiB"))
    assert plans[0] == plans[1] and plans[0].predicted_seconds > 2 * plans[1].predicted_seconds


def test_a_budget_too_tight_for_many_threads_still_gets_a_plan():
    plan = xebnb.plan(xebnb.random_circuit(4, 4, 10), 1, steps=5000, memory="256KiB", threads=64)
    assert plan.peak_bytes <= 256 * 1024 and plan.device == "64 CPU threads"


@pytest.mark.parametrize(("method", "circuit", "open_count"), METHODS, ids=[each[0] for each in METHODS])
def test_pieces_and_jobs_have_no_say_in_the_shots(method, circuit, open_count, monkeypatch):
    options = {"method": "contraction", "fidelity": 0.9, "open_count": open_count, "precision": "double", "seconds": 0}
    whole = xebnb.sample(circuit, 2000, **options)
    monkeypatch.setattr(methods, "piece_bytes", lambda settings: 100_000)
    assert whole.method == method and np.array_equal(xebnb.sample(circuit, 2000, **options).words, whole.words)


@pytest.mark.parametrize("open_count", [None, 3])
def test_rounding_tips_few_shots_and_moves_no_others(open_count, monkeypatch):
    """The errors here are a hundred times those of single precision, so that some acceptances do change."""
    exact, rng = methods.Drawer.probabilities, np.random.default_rng(0)
    draw = partial(xebnb.sample, DEEP, 50_000, open_count=open_count, seconds=0, method="contraction")
    first = draw()

    def rounded(*arguments):
        return (chances := exact(*arguments)) * rng.normal(1, 1e-4, chances.shape)

    monkeypatch.setattr(methods.Drawer, "probabilities", rounded)
    assert 0 < np.sum(draw().words != first.words) < 150
