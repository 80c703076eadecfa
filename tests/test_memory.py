"""The bytes held for each shot, which decide the peak at millions. The benchmark `memory` measures whole processes."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import xebnb
from xebnb import Circuit, InputError, Samples
from xebnb.api import scoring, settings
from xebnb.circuits.gates import gate
from xebnb.cli import amplitudes as command
from xebnb.formats.amplitudes import Amplitudes

K = 200_000
HALF = xebnb.random_circuit(3, 6, 4)
HALVES = Circuit(36, (*HALF.gates, *(replace(g, qubits=tuple(q + 18 for q in g.qubits)) for g in HALF.gates)))
LEANING = Circuit(8, tuple(gate("ry", qubit, parameters=[0.3]) for qubit in range(8)))


def peak_bytes(work, *arguments, **options):
    """Of NumPy's arrays. The arena is not among them."""
    tracemalloc.start()
    try:
        work(*arguments, **options)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("circuit", "open_count"),
    [(xebnb.random_circuit(2, 4, 12), None), (xebnb.random_circuit(2, 4, 12), 4), (LEANING, 3)],
    ids=["exact", "rejection", "gate by gate"],
)
def test_sampling_holds_no_more_than_it_counts(circuit, open_count, monkeypatch):
    monkeypatch.setattr(settings, "_LEAST_PIECE_BYTES", 2**23)
    options = {"fidelity": 0.9, "open_count": open_count, "memory": "16MiB", "seconds": 0}
    xebnb.sample(circuit, 100, **options)  # loads the kernels
    assert peak_bytes(xebnb.sample, circuit, K, **options) < settings.job_bytes(K, 8) + 2**23


def test_the_analysis_holds_no_more_than_it_counts():
    shots = Samples.random(50, K)
    table = Amplitudes(shots, np.random.default_rng(0).normal(0, 2**-25.5, (K, 2)).view(complex)[:, 0])
    given = shots.words.nbytes + shots.counts.nbytes
    assert given + peak_bytes(xebnb.verify, None, shots, amplitudes=table) < 48 * K + 2**22


def test_wide_patches_in_pieces_give_the_same_result(monkeypatch):
    shots, options = (
        Samples.random(36, 3000),
        {"method": "contraction", "precision": "double", "unbiased": False, "seconds": 0},
    )
    whole = xebnb.verify(HALVES, shots, **options)
    monkeypatch.setattr(scoring, "piece_bytes", lambda settings: 200_000)
    pieces = xebnb.verify(HALVES, shots, **options)
    assert len(whole.patches) > 1
    assert all(np.allclose(a.x, b.x) for a, b in zip(whole.patches, pieces.patches, strict=True))


def test_batches_are_written_in_order_across_blocks(tmp_path):
    shots, values = Samples.random(30, 2**17 >> 6), np.full((2**17 >> 6, 64), 0.5j)
    notes = {"qubits": 30, "bit_order": "big", "open_qubits": range(6)}
    command._write(shots.words, values, notes, tmp_path / "batches.txt")
    read = xebnb.read_samples(tmp_path / "batches.txt")
    assert np.array_equal(read.words[:, 0] >> 58, np.arange(2**17) % 64) and (read.amplitudes == 0.5j).all()
    assert np.array_equal(read.words[::64] << 6, shots.words << 6)


@pytest.mark.parametrize("work", [xebnb.verify, xebnb.amplitudes, xebnb.plan])
def test_a_budget_that_cannot_hold_the_shots_is_refused(work, monkeypatch):
    monkeypatch.setattr(settings, "_SPARE_BYTES", 0)
    with pytest.raises(InputError, match="budget of 8 MiB cannot hold 100,000 rows of shots: allow at least 12MiB"):
        work(LEANING, Samples.random(8, 100_000), memory="8MiB")


def test_sample_refuses_before_it_draws():
    with pytest.raises(InputError, match="cannot hold 1,000,000,000 shots: allow at least"):
        xebnb.sample(LEANING, 10**9, memory="1GiB")
    with pytest.raises(InputError, match=r"cannot hold batches of 2\^30 amplitudes"):
        xebnb.sample(HALVES, 10, open_qubits=range(30), memory="1GiB")
