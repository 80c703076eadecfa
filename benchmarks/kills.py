"""What the snapshots of a checkpointed run cost, where a slice takes more than a minute."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from unittest.mock import patch

import numpy as np
from harness import Row, circuit_path

import xebnb
from xebnb.runs.checkpoints import Checkpoint
from xebnb.runs.snapshots import Snapshots

_SNAPSHOTS = 2


def _watch(function, *arguments, **options) -> Row:
    """Run a job on one core up to its second snapshot."""
    begin, save, write = Snapshots.begin, Snapshots.save, Checkpoint._write
    started, saved, writes, sizes = [], [], [], []

    def timed_save(snapshots, at):
        began = time.perf_counter()
        save(snapshots, at)
        saved.append(time.perf_counter())
        writes.append(saved[-1] - began)
        sizes.append(sum(path.stat().st_size for path in snapshots.folder.iterdir()) / 2**20)
        if len(writes) == _SNAPSHOTS:
            raise KeyboardInterrupt

    def timed_write(checkpoint, record):
        write(checkpoint, record)
        saved.append(time.perf_counter())

    def timed_begin(snapshots, executor, part):
        started.append(time.perf_counter())
        return begin(snapshots, executor, part)

    timers = (
        patch.multiple(Snapshots, save=timed_save, begin=timed_begin),
        patch.object(Checkpoint, "_write", timed_write),
    )
    with tempfile.TemporaryDirectory() as folder, timers[0], timers[1], suppress(KeyboardInterrupt):
        function(*arguments, checkpoint=folder, memory="4GiB", seconds=2, threads=1, progress=False, **options)
    start_up, saved[0] = started[0] - saved[0], started[0]
    row = {"snapshot_mib": sizes, "write_seconds": writes, "most_seconds_unsaved": float(np.diff(saved).max())}
    return row | {"start_up_seconds": start_up, "overhead": sum(writes) / (saved[-1] - saved[0] - sum(writes))}


def snapshots() -> Iterator[Row]:
    """A million shots of 36 qubits, and one trace of five large matrices."""
    yield {"job": "36 qubits", "k": 10**6} | _watch(xebnb.amplitudes, circuit_path(36), xebnb.Samples.random(36, 10**6))
    matrices = np.random.default_rng(0).standard_normal((5, 8192, 8192), np.float32)
    yield {"job": "five matrices", "k": 1} | _watch(xebnb.contract, "ab,bc,cd,de,ea->", *matrices)
