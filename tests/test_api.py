"""`amplitudes` and `verify`, against state vectors, closed forms and published numbers."""

import math
import subprocess
import sys
import threading

import numpy as np
import pytest

import xebnb
from xebnb import Circuit, Gate, InputError, Samples
from xebnb.circuits.gates import gate
from xebnb.circuits.state_vector import state_vector
from xebnb.contraction.jobs import Job

HADAMARD = np.array([[1, 1], [1, -1]]) / math.sqrt(2)
CNOT = np.eye(4)[[0, 1, 3, 2]]


def random_gates(rng, n_qubits):
    """Random unitaries on one to three qubits. Some qubits stay idle, and the rest may fall into several groups."""
    groups = rng.integers(rng.integers(1, 4), size=n_qubits)
    gates = []
    for _ in range(rng.integers(0, 6 * n_qubits)):
        qubits = rng.permutation(np.flatnonzero(groups == rng.integers(2)))[: rng.choice([1, 2, 2, 3])].tolist()
        if qubits:
            shape = (2 ** len(qubits),) * 2
            gates.append(
                Gate("u", tuple(qubits), np.linalg.qr(rng.normal(size=shape) + 1j * rng.normal(size=shape))[0])
            )
    return Circuit(n_qubits, tuple(gates))


def from_state_vector(circuit, samples):
    return state_vector(circuit)[samples.words[:, 0] >> np.uint64(64 - circuit.n_qubits)]


def rms_error(ours, theirs, n_qubits):
    return np.sqrt(np.mean(np.abs(ours - theirs) ** 2) * 2.0**n_qubits)


@pytest.mark.parametrize("seed", range(60))
def test_amplitudes_match_the_state_vector(seed):
    rng = np.random.default_rng(seed)
    n_qubits = 1 + seed % 13
    circuit, samples = random_gates(rng, n_qubits), Samples.random(n_qubits, int(rng.choice([0, 1, 2, 50, 3000])), seed)
    options = {"backend": rng.choice(["cpu", "numpy"]), "precision": rng.choice(["single", "double"])}
    options |= {"memory": rng.choice(["64KiB", "1MiB", "1GiB"]), "threads": int(rng.integers(1, 4)), "seconds": 0}
    computed = xebnb.amplitudes(circuit, samples, seed=seed, method="contraction", **options)
    assert computed.shape == (len(samples),) and computed.dtype == np.complex128
    tolerance = 2e-6 if options["precision"] == "single" else 1e-13
    np.testing.assert_allclose(computed, from_state_vector(circuit, samples), rtol=0, atol=tolerance)


@pytest.mark.parametrize("memory", ["100KiB", "400KiB", "2MiB", "1GiB"])
def test_a_small_budget_is_kept_and_changes_nothing(memory):
    circuit, samples = xebnb.random_circuit(4, 4, 12), Samples.random(16, 5000)
    result = xebnb.verify(circuit, samples, memory=memory, seconds=0.1, method="contraction")
    assert result.plan.peak_bytes <= result.plan.memory_bytes
    assert rms_error(result.amplitudes, from_state_vector(circuit, samples), 16) < 1e-5


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_a_ghz_state_of_300_qubits(backend):
    gates = (Gate("h", (0,), HADAMARD), *(Gate("cx", (q, q + 1), CNOT) for q in range(299)))
    strings = ["1" * 300, "0" * 299 + "1", "0" * 300, "01" * 150, "1" * 300]
    computed = xebnb.amplitudes(Circuit(300, gates), strings, backend=backend)
    np.testing.assert_allclose(computed, np.array([1, 0, 1, 0, 1]) / math.sqrt(2), atol=1e-6)


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_hadamards_on_300_qubits(backend):
    circuit = Circuit(300, tuple(Gate("h", (q,), HADAMARD) for q in range(300)))
    result = xebnb.verify(circuit, Samples.random(300, 200), backend=backend, method="contraction")
    np.testing.assert_allclose(result.amplitudes, 2.0**-150, rtol=1e-5)
    assert abs(result.linear.value) < 2e-5


def test_amplitudes_of_very_different_sizes_each_keep_their_precision():
    angle, n_qubits = 0.02, 100
    rotation = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    ladder = [Gate("cz", (q, q + 1), np.diag([1, 1, 1, -1])) for q in range(n_qubits - 1)]
    circuit = Circuit(n_qubits, (*(Gate("ry", (q,), rotation) for q in range(n_qubits)), *ladder))
    ones = np.arange(n_qubits + 1)
    computed = xebnb.amplitudes(circuit, np.tri(n_qubits + 1, n_qubits, -1, dtype=int))
    expected = math.sin(angle) ** ones * math.cos(angle) ** (n_qubits - ones) * (-1) ** np.maximum(ones - 1, 0)
    np.testing.assert_allclose(computed, expected, rtol=1e-4)


@pytest.mark.parametrize("n_qubits", [12, 18, 20, 24])
def test_the_reference_amplitudes(data, n_qubits, method):
    name = f"n{n_qubits}_m14_s0_e0_pEFGH"
    samples = xebnb.read_samples(data / f"sycamore/reference_{name}.txt")
    computed = xebnb.amplitudes(data / f"sycamore/circuit_{name}.qsim", samples, method=method)
    assert rms_error(computed, samples.amplitudes, n_qubits) < 1e-5


def test_googles_12_qubit_experiment(data, method):
    result = xebnb.verify(
        *(data / f"sycamore/{name}" for name in ("circuit_n12_m14_s0_e0_pEFGH.qsim", "counts_n12_m14_s0_e0_pEFGH.txt")),
        method=method,
    )
    assert (result.shots, round(result.linear.value, 6), round(result.linear.stderr, 6)) == (
        500_000,
        0.380665,
        0.001826,
    )


def test_googles_30_qubit_experiment(data):
    samples = xebnb.read_samples(data / "sycamore/amplitudes_n30_m14_s0_e0_pEFGH.txt")
    result = xebnb.verify(data / "sycamore/circuit_n30_m14_s0_e0_pEFGH.qsim", samples, memory="3GiB")
    assert (round(result.linear.value, 4), round(result.linear.stderr, 4)) == (0.0762, 0.0107)
    assert rms_error(result.amplitudes, samples.amplitudes, 30) < 1e-4


def test_shots_in_every_form_give_the_same_fidelity(tmp_path):
    circuit = xebnb.random_circuit(2, 2, 6)
    strings = ["0001", "0110", "0001", "1011"]
    (path := tmp_path / "shots.txt").write_text("\n".join(each[::-1] for each in strings) + "\n")
    results = [
        xebnb.verify(circuit, strings),
        xebnb.verify(circuit, np.array(strings)),
        xebnb.verify(circuit, {"0001": 2, "0110": 1, "1011": 1}, bit_order="big"),
        xebnb.verify(circuit, [list(map(int, each)) for each in strings]),
        xebnb.verify(circuit, (each[::-1] for each in strings), bit_order="little"),
        xebnb.verify(circuit, path, bit_order="little"),
    ]
    expected = 16 * np.mean(np.abs(state_vector(circuit)[[1, 6, 1, 11]]) ** 2) - 1
    assert [each.linear.value for each in results] == pytest.approx([expected] * 6, abs=1e-5)


def test_a_long_job_says_so_before_it_starts(monkeypatch, capsys):
    def stop(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(Job, "run", stop)
    with pytest.raises(KeyboardInterrupt):
        xebnb.amplitudes(xebnb.random_circuit(7, 7, 16), Samples.random(49, 1000), memory="1GiB", seconds=0)
    assert "this job will take about" in capsys.readouterr().err


def test_progress_runs_to_the_end_and_no_thread_is_left(monkeypatch):
    fractions, run, threads = [], Job.run, threading.active_count()
    monkeypatch.setattr(Job, "run", lambda *arguments: run(*arguments[:4], fractions.append))
    xebnb.amplitudes(
        xebnb.random_circuit(4, 4, 12), Samples.random(16, 5000), memory="200KiB", threads=3, method="contraction"
    )
    assert fractions == sorted(fractions) and fractions[-1] == pytest.approx(1)
    assert threading.active_count() == threads


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (["010"], {}, "3 bits, but the circuit has 2"),
        ([], {}, "no shots"),
        (7, {}, "expected bitstrings"),
        ([1, 2], {}, "which end is bit 0"),
        (["01"], {"memory": "1KiB", "method": "contraction"}, "too small for any plan"),
        (["01"], {"memory": "plenty"}, "such as 4GiB"),
        (["01"], {"memory": -1}, "such as 4GiB"),
        (["01"], {"threads": 0}, "threads"),
        (["01"], {"seconds": float("nan")}, "seconds"),
        (["01"], {"seed": -1}, "seed"),
        (["01"], {"backend": "abacus"}, "backend must be one of"),
        (["01"], {"method": "guess"}, "method must be one of"),
        (["01"], {"method": "state_vector", "backend": "numpy"}, "state vector"),
        (["01"], {"precision": "half"}, "precision must be one of"),
        (["01"], {"bit_order": "middle"}, "bit_order must be one of"),
        (Samples.random(2, 1), {"bit_order": "little"}, "give bit_order to read_samples"),
        (["01"], {"plan": 3}, "expected a Plan"),
    ],
)
def test_bad_arguments_are_refused(samples, options, message):
    with pytest.raises(InputError, match=message):
        xebnb.verify(Circuit(2, (gate("x_1_2", 0),)), samples, **options)


def test_every_public_name_can_be_had():
    assert [getattr(xebnb, name).__name__ for name in xebnb.__all__] == xebnb.__all__


def test_analysis_comes_with_the_package_once_it_is_asked_for():
    code = "import sys, xebnb; print('numpy' in sys.modules, 'analysis' in dir(xebnb), xebnb.analysis.pool.__name__)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["False", "True", "pool"]
    assert not hasattr(xebnb, "nothing")
