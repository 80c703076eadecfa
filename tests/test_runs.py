"""Parts, checkpoints and shares: however a job is cut up or cut short, the result is the same or there is none."""

import errno
import hashlib
import multiprocessing
import os
import re
import resource
import shutil
import signal
import time
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from long_jobs import CIRCUIT, SHOTS, endless_task, random_task, ring_task, sliced_plan

import xebnb
from xebnb import Circuit, InputError, Samples
from xebnb.api import engine
from xebnb.api.engine import run_task
from xebnb.api.settings import Settings
from xebnb.circuits.gates import gate
from xebnb.cli import main
from xebnb.contraction.jobs import Job, Runner
from xebnb.contraction.parts import Accumulator, Grid, Part, WorkQueue, without
from xebnb.contraction.stacks import Traits
from xebnb.formats.qsim import write_qsim
from xebnb.formats.shots.text import write_shots
from xebnb.networks.diagram import Network
from xebnb.runs import checkpoints, splitting
from xebnb.runs.identity import Identity
from xebnb.runs.records import read_record, write_record
from xebnb.runs.shares import add_shares, parts_of_share, write_share
from xebnb.support import progress

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(task, **options):
    return run_task(task, Settings.of(**{"checkpoint": "run", "precision": "double", **options})).values


def run_for(parts, task, **options):
    """Run until so many parts are done, and then press Ctrl-C."""
    compute, count = Runner.run, iter(range(parts))

    def limited(*arguments):
        if next(count, None) is None:
            raise KeyboardInterrupt
        return compute(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Runner, "run", limited)
        patch.setattr(checkpoints, "_LONGEST_PAUSE_SECONDS", 0)
        try:
            return run(task, **options)
        except KeyboardInterrupt:
            return None


def left_on_disk(folder="run"):
    """How much the latest checkpoint has left to do, or None if there is none."""
    records = [read_record("checkpoint", path, {"plan", "sums"}) for path in Path(folder).glob("checkpoint-?.bin")]
    return min((sum(part.size for part in record.parts) for record in records), default=None)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize("seed", range(40))
def test_the_queue_hands_out_each_cell_once_as_workers_come_and_go(seed):
    rng = np.random.default_rng(seed)
    k, slices = int(rng.integers(1, 400)), int(rng.choice([1, 2, 7, 1000, 2**62])) ** int(rng.integers(1, 3))
    words, whole = np.sort(rng.integers(2**64, size=(k, 1), dtype=np.uint64), axis=0), Part(range(k), range(slices))
    bands = int(rng.integers(1, min(k, 12) + 1))
    capacity = int(rng.integers(-(-k // bands), k + 1))
    queue, left, busy, present = WorkQueue([Grid(words, whole, bands, capacity)], 1e60), [whole], {}, [0, 1, 2]
    while left:
        if rng.random() < 0.002:
            queue.keep_only(present := [*present[1:], present[-1] + 1])
        busy |= queue.assign([worker for worker in present if worker not in busy])
        part = busy.pop(rng.choice(list(busy)))
        left = without(left, part)
        assert 0 < len(part.keys) <= capacity and part.size and len(left) <= 30
    assert not busy and not queue.assign(present)


def test_parts_are_sized_by_the_clock(monkeypatch):
    now, sizes = [0.0], []
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    queue = WorkQueue([Grid(np.zeros((1, 1), np.uint64), Part(range(1), range(2**70)), 1, 1)], seconds=5)
    for slice_seconds in [2**-6] * 7 + [2**-4] * 2 + [60] * 2:
        sizes.append(len(queue.assign([0])[0].slices))
        now[0] += sizes[-1] * slice_seconds
    assert sizes == [1, 4, 16, 64, 256, 320, 320, 320, 80, 80, 1]


def test_kept_results_and_tables_last_from_part_to_part(monkeypatch):
    from counting import CountingBackend

    monkeypatch.setattr(engine, "PART_SECONDS", 0)
    counting = CountingBackend(Settings.of().backend)
    monkeypatch.setattr(Settings, "backend", counting)
    result = xebnb.verify(CIRCUIT, SHOTS, plan=sliced_plan(4), checkpoint="run", unbiased=False)
    assert counting.multiply_adds == result.plan.cost < result.plan.paper_cost


@pytest.mark.parametrize("seed", range(40))
def test_any_network_resumes_whatever_the_threads_and_backend(seed):
    (task, expected), rng = random_task(seed), np.random.default_rng(seed)
    values = run_for(1, task)
    while values is None:
        options = {"backend": rng.choice(["cpu", "numpy"]), "threads": int(rng.integers(1, 4))}
        values = run_for(int(rng.integers(1, 4)), task._replace(search=None), **options)
    assert values.shape == expected.shape
    np.testing.assert_allclose(values, expected, atol=1e-11)


def test_a_run_resumes_with_less_memory_and_then_with_more():
    (task, expected), ranges = ring_task(size=32), set()
    for memory in ("64MiB", "48KiB", "56KiB"):
        assert run_for(2, task, memory=memory) is None
        plan = task.search(None)
        settings = Settings.of(memory=memory, precision="double")
        ranges.add(Job(plan, task.bind(plan)[1], settings.backend.traits, settings.memory_bytes).key_ranges)
    assert len(ranges) == 3
    with pytest.raises(InputError, match="allow more memory"):
        run(task, memory="2KiB")
    np.testing.assert_allclose(run(task), expected, atol=1e-10)


def test_a_long_unsliced_job_is_saved_in_ranges_of_keys(monkeypatch):
    monkeypatch.setattr(splitting, "_SHORT_SECONDS", 0)
    task, expected = ring_task(sliced=(), size=128)
    assert run_for(1, task) is None and 0 < left_on_disk() < len(expected)
    np.testing.assert_allclose(run(task), expected, atol=1e-8)


def test_two_to_the_hundred_slices_are_no_burden(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_LINE_SECONDS", 0)
    task, sizes = endless_task(100), []
    for _ in range(3):
        run_for(3, task)
        sizes.append(max(path.stat().st_size for path in Path("run").iterdir()))
    assert 0 < 3 * 2**100 - left_on_disk() <= 3 * 3 * 21 and sizes[2] <= sizes[0] + 10
    assert re.search(r"contracting: [0-9.]+e-[0-9]+% done, [0-9.e+]+ years left", capsys.readouterr().err)
    plan = task.search(None)
    job = Job(plan, task.bind(plan)[1], Traits(), 2**26)
    assert parts_of_share(job, (3, 4)) == [Part(range(3), range(2**99, 3 * 2**98))]


def in_a_child(work):
    """A forked process, which starts with the kernels loaded."""
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    return child


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_twenty_kills_at_random_moments(monkeypatch):
    plan, rng = sliced_plan(12), np.random.default_rng(0)
    began = time.perf_counter()
    unbroken = xebnb.amplitudes(CIRCUIT, SHOTS, plan=plan, threads=1)
    seconds, left = time.perf_counter() - began, []
    # The child does little but write, so that many kills strike in mid-write.
    with monkeypatch.context() as patch:
        patch.setattr(engine, "PART_SECONDS", 0)
        patch.setattr(checkpoints, "_LONGEST_PAUSE_SECONDS", 0)
        for kill in range(20):
            options = {"plan": plan if left_on_disk() is None else None, "threads": 1 + kill % 2, "checkpoint": "run"}
            before, child = left_on_disk(), in_a_child(lambda own=options: xebnb.amplitudes(CIRCUIT, SHOTS, **own))
            while kill % 4 and child.is_alive() and left_on_disk() == before:  # the other kills strike as it starts
                time.sleep(0.005)
            time.sleep(rng.uniform(0, min(seconds / 40, 0.1)))
            child.kill()
            child.join()
            assert child.exitcode == -signal.SIGKILL
            left.append(left_on_disk())
    saved = [each for each in left if each is not None]
    assert saved == sorted(saved, reverse=True) and len(set(saved)) >= 14 and saved[-1] > 0
    resumed = xebnb.amplitudes(CIRCUIT, SHOTS, checkpoint="run", threads=1)
    np.testing.assert_allclose(resumed, unbroken, rtol=0, atol=1e-6 * 2**-8)
    assert sum(len(content) > 0 for content in contents("run").values()) <= 4


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("moment", ["planning", 0, 1, 2, 3])
def test_a_kill_while_planning_or_in_the_first_writes_is_harmless(moment):
    task, expected = ring_task()

    def die(*arguments):
        os.kill(os.getpid(), signal.SIGKILL)

    def work():
        renames = iter([os.replace] * (0 if moment == "planning" else moment))
        os.replace, checkpoints._LONGEST_PAUSE_SECONDS = lambda *paths: next(renames, die)(*paths), 0
        run(task._replace(search=die) if moment == "planning" else task)

    run(task, checkpoint=None)
    (child := in_a_child(work)).join()
    assert child.exitcode == -signal.SIGKILL and (left_on_disk() is None) == (moment in ("planning", 0, 1))
    np.testing.assert_allclose(run(task), expected, atol=1e-11)
    assert not any(name.endswith(".tmp") and b"xebnb" in content for name, content in contents("run").items())


def test_a_checkpoint_is_written_at_least_every_fifteen_seconds(monkeypatch):
    now, written, write, compute = [0.0], [], checkpoints.write_record, Runner.run

    def slow(function, seconds, times):
        def call(*arguments):
            now[0] += seconds(*arguments)
            times.append(now[0])
            return function(*arguments)

        return call

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(checkpoints, "write_record", slow(write, lambda *_: 2, written))
    monkeypatch.setattr(Runner, "run", slow(compute, lambda runner, part, advance: len(part.slices), []))
    run(ring_task(sliced=(0, 1), size=16)[0])
    assert len(written) > 10 and np.diff(written).max() <= 15 + 5 + 2 and np.median(np.diff(written)) >= 15


@pytest.mark.parametrize("seed", range(12))
def test_a_damaged_file_is_passed_over_and_two_are_refused(seed, capsys):
    (task, expected), rng = ring_task(), np.random.default_rng(seed)

    def damage(path):
        content = bytearray(path.read_bytes())
        place = int(rng.integers(len(content)))
        content[place] ^= 1 << int(rng.integers(8))
        path.write_bytes(content[:place] if seed % 2 else content)

    run_for(2, task)
    shutil.copytree("run", "worse")
    for name in ("checkpoint-plan.json", f"checkpoint-{seed // 2 % 2}.bin"):
        damage(Path("run", name))
    np.testing.assert_allclose(run(task._replace(search=None)), expected, atol=1e-11)
    assert "going on from the other copy" in capsys.readouterr().err

    for path in Path("worse").glob("*.bin"):
        damage(path)
    before = contents("worse")
    with pytest.raises(InputError, match=r"checkpoint-0\.bin: .*damaged.*remove it to start again"):
        run(task, checkpoint="worse")
    assert contents("worse") == before


@pytest.mark.parametrize("parts", [0, 1])
def test_a_full_disk_is_an_error_from_which_the_run_resumes(parts):
    task, expected = ring_task()
    run(task, checkpoint=None)
    if parts:
        run_for(parts, task)
    before, limits = left_on_disk(), resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(InputError, match=r"checkpoint-.\.bin: cannot write: File too large"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
        try:
            run(task)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert left_on_disk() == before and not list(Path("run").glob(".*"))
    np.testing.assert_allclose(run(task), expected, atol=1e-11)


def test_ctrl_c_in_the_middle_of_an_addition_saves_no_half_sum(monkeypatch):
    (task, expected), add = ring_task(), Accumulator.add

    def interrupted(accumulator, part, values):
        if part.slices.start > 1:
            monkeypatch.setattr(np, "isfinite", lambda sums: signal.raise_signal(signal.SIGINT))
        add(accumulator, part, values)

    monkeypatch.setattr(checkpoints.Checkpoint, "_due", property(lambda _: np.inf, lambda *_: None), raising=False)
    monkeypatch.setattr(Accumulator, "add", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(task)
    monkeypatch.setattr(np, "isfinite", np._core.umath.isfinite)
    monkeypatch.setattr(Accumulator, "add", add)
    np.testing.assert_allclose(run(task), expected, atol=1e-11)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_second_writer_is_refused_until_the_first_is_dead():
    task, expected = ring_task()
    planning = multiprocessing.get_context("fork").Event()
    child = in_a_child(lambda: run(task._replace(search=lambda settings: (planning.set(), time.sleep(60)))))
    try:
        assert planning.wait(60)
        with pytest.raises(InputError, match="run: another run is using this checkpoint"):
            run(task)
    finally:
        child.kill()
        child.join()
    np.testing.assert_allclose(run(task), expected, atol=1e-11)


def test_a_file_system_without_locks_gets_a_warning(monkeypatch, capsys):
    def refuse(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", refuse)
    task, expected = ring_task()
    np.testing.assert_allclose(run(task), expected, atol=1e-11)
    assert "cannot be locked" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"circuit": Circuit(16, (*CIRCUIT.gates, gate("rz", 3, parameters=(1e-8,))))}, "another circuit"),
        ({"circuit": xebnb.random_circuit(4, 4, 8)}, "the plan does not fit this circuit"),
        ({"samples": Samples.random(16, 400, seed=1)}, "other bitstrings"),
        ({"samples": SHOTS.bits()[:-1]}, "other bitstrings"),
        ({"samples": SHOTS.bits()[::-1]}, "other bitstrings"),
        ({"precision": "double"}, "single precision, not double"),
        ({"plan": 2}, "another plan"),
    ],
)
def test_the_checkpoint_of_another_job_is_refused_and_left_alone(change, message):
    xebnb.amplitudes(CIRCUIT, SHOTS, plan=sliced_plan(1), checkpoint="run")
    before, job = contents("run"), {"circuit": CIRCUIT, "samples": SHOTS} | change
    if "plan" in job:
        job["plan"] = sliced_plan(job["plan"])
    with pytest.raises(InputError, match=f"run: this checkpoint is of another job .*{message}"):
        xebnb.amplitudes(**job, checkpoint="run")
    assert contents("run") == before


def test_tensors_that_differ_in_their_last_bits_are_the_same_job():
    task, expected = ring_task()
    network, keys = task.bind(None)
    rng = np.random.default_rng(0)
    rounded = Network(network.diagram, tuple(t + 1e-15 * rng.normal(size=t.shape) for t in network.tensors))
    run_for(1, task)
    np.testing.assert_allclose(run(task._replace(bind=lambda plan: (rounded, keys))), expected, atol=1e-11)


def test_a_checkpoint_of_version_1_resumes(capsys):
    task, expected = ring_task()
    os.mkdir("run")
    shutil.copy(FIXTURES / "checkpoint_version_1.bin", "run/checkpoint-0.bin")
    np.testing.assert_allclose(run(task._replace(search=None)), expected, atol=1e-11)
    assert "with 25% done" in capsys.readouterr().err


def test_shares_of_version_1_merge():
    assert main(["merge", *map(str, FIXTURES.glob("share_version_1_*.bin")), "-o", "out.txt"]) == 0
    merged = xebnb.read_samples("out.txt")
    assert merged.strings() == ["011", "000", "110", "011"]  # of a GHZ state with its first qubit flipped
    np.testing.assert_allclose(merged.amplitudes, np.array([1, 0, 0, 1]) / np.sqrt(2), atol=1e-7)


def rewrite(path, old, new):
    content = Path(path).read_bytes()[:-32]
    assert old in content
    content = content.replace(old, new, 1)
    Path(path).write_bytes(content + hashlib.sha256(content).digest())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"checkpoint 1\n", b"checkpoint 2\n", "has version 2, and this xebnb reads version 1"),
        (b'"<c16"', b'"|O"', "not a valid checkpoint"),
        (b'"parts"', b'"pieces"', "not a valid checkpoint"),
        (b'"<c16", [108]', b'"<c16", [109]', "not a valid checkpoint"),
    ],
)
def test_a_newer_or_foreign_file_is_refused_even_beside_a_sound_one(old, new, message):
    task, _ = ring_task()
    run_for(2, task)
    rewrite("run/checkpoint-1.bin", old, new)
    with pytest.raises(InputError, match=message):
        run(task)


@pytest.mark.parametrize("seed", range(40))
def test_the_shares_of_any_network_add_up(seed):
    (task, expected), rng = random_task(seed), np.random.default_rng(seed)
    count = int(rng.choice([1, 2, 3, 7]))
    for index in range(1, count + 1):
        settings = Settings.of(precision="double", backend=rng.choice(["cpu", "numpy"]), threads=1 + index % 3)
        done = run_task(task, settings, (index, count))
        write_share(done.job, Identity.of(done.job, done.network), (index, count), done.values, f"share{index}")
    total = add_shares([f"share{index + 1}" for index in rng.permutation(count)])
    np.testing.assert_allclose(total.arrays["values"], expected, atol=1e-11)


@pytest.mark.parametrize("count", [2, 5, 31, 33, 200, 5000])
@pytest.mark.parametrize("sliced", [(), (0,)])
def test_shares_are_even_and_do_not_depend_on_the_memory(count, sliced):
    task, _ = ring_task(sliced, size=32)
    plan, keys = task.search(None), task.bind(None)[1]
    roomy, tight = (Job(plan, keys, Traits(), memory) for memory in (2**26, 2**14 if sliced else 2**17))
    shares = [parts_of_share(roomy, (index, count)) for index in range(1, count + 1)]
    assert tight.key_ranges > roomy.key_ranges
    assert shares == [parts_of_share(tight, (index, count)) for index in range(1, count + 1)]
    assert reduce(without, (part for share in shares for part in share), [roomy.whole]) == []
    assert max(sum(part.size for part in share) for share in shares) <= 2.5 * -(-roomy.whole.size // count)


@pytest.fixture
def share():
    """Files for the command line, and a function that writes a share."""
    write_qsim(CIRCUIT, "circuit.qsim")
    Path("shots.txt").write_text("\n".join(SHOTS.strings() + SHOTS.strings()[:5]) + "\n")
    sliced_plan(2).save("plan.json")

    def write(part, output, *options, circuit="circuit.qsim", shots="shots.txt", plan="plan.json"):
        return main(["amplitudes", circuit, shots, "--plan", plan, "--part", part, "-o", output, *options])

    return write


@pytest.mark.parametrize("order", ["big", "little"])
@pytest.mark.parametrize("count", [3, 6])
def test_merge_writes_what_amplitudes_writes(share, order, count):
    for i in range(1, count + 1):
        assert share(f"{i}/{count}", f"share{i}", "--bit-order", order, "--checkpoint", f"runs/{i}") == 0
    assert main(["merge", *(f"share{i}" for i in range(count, 0, -1)), "-o", "merged.txt"]) == 0
    assert main(["amplitudes", "circuit.qsim", "shots.txt", "--bit-order", order, "-o", "whole.txt"]) == 0
    merged, whole = xebnb.read_samples("merged.txt"), xebnb.read_samples("whole.txt")
    assert merged.strings() == whole.strings() == xebnb.read_samples("shots.txt", bit_order=order).strings()
    np.testing.assert_allclose(merged.amplitudes, whole.amplitudes, rtol=0, atol=1e-5 * 2**-8)


def test_merge_refuses_what_does_not_add_up(share, capsys):
    write_qsim(xebnb.random_circuit(4, 4, 10, seed=1), "other.qsim")
    write_shots(Samples.random(16, 400, seed=1), "other.txt")
    sliced_plan(3).save("other.json")
    statuses = [share("1/2", "a"), share("2/2", "b"), share("2/30", "of30"), share("2/2", "plan", plan="other.json")]
    statuses += [share("2/2", "circuit", circuit="other.qsim"), share("2/2", "shots", shots="other.txt")]
    statuses += [share("2/2", "double", "--precision", "double", "--checkpoint", "run")]
    assert statuses == [0] * 7
    shutil.copy("a", "copy")
    Path("cut").write_bytes(Path("b").read_bytes()[:-100])
    record = read_record("share", "b", {"values", "labels"})
    write_record(replace(record, parts=[Part(record.parts[0].keys, range(3, 4))]), "share", "gap")
    for names, message in {
        "a": "the share of part 2/2 is missing",
        "of30": "shares are missing: 1/30, 3/30, 4/30, 5/30, 6/30, 7/30, 8/30, 9/30, 10/30, 11/30 and 19 more",
        "a b copy": "copy: part 1/2 is given twice: a is the same part",
        "a of30": "of30: this is one of 30 shares, but a is one of 2",
        "a plan": "plan: this share is not of the same job as a: it has another plan",
        "a circuit": "it has another circuit",
        "a shots": "it has other bitstrings",
        "a double": "it has double precision, not single",
        "a cut": "cut: the share is cut off or damaged",
        "a gap": "overlap or leave a gap",
        "a shots.txt": "shots.txt: not a share",
        "a run/checkpoint-0.bin": "not a share",
        "a run": "run: cannot read the share",
        "a absent": "absent: cannot read the share",
    }.items():
        assert main(["merge", *names.split(), "-o", "out.txt"]) == 2
        assert message in capsys.readouterr().err and not os.path.exists("out.txt")
    assert main(["merge", "a", "b", "-o", "b"]) == 2 and "overwrite an input" in capsys.readouterr().err
    assert share("1/2", "c", "--precision", "double", "--checkpoint", "run") == 2
    assert "it is for part 2/2, not part 1/2" in capsys.readouterr().err


def test_a_missing_device_is_refused_before_planning(monkeypatch):
    def no_device(name):
        raise InputError("no device")

    monkeypatch.setattr(engine, "free_bytes", no_device)
    with pytest.raises(InputError, match="no device"):
        run(ring_task()[0]._replace(search=None), memory="1GiB", checkpoint=None)
