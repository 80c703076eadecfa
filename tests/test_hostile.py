"""Caches that are stale, damaged or cannot be written, outputs that fail, and signals."""

import errno
import importlib
import multiprocessing
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from long_jobs import ring_task

from xebnb import InputError
from xebnb.api.engine import run_task
from xebnb.api.settings import Settings
from xebnb.cli import main, simulations
from xebnb.contraction.jobs import Runner
from xebnb.cpu import machine
from xebnb.experiments import batch
from xebnb.experiments.store import Store
from xebnb.gpu import device
from xebnb.runs.checkpoints import Checkpoint
from xebnb.support import caches
from xebnb.support.files import write_atomically

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
COMPILED = "from xebnb.support.compiling import compiled\n"
TINY = {
    "sizes": "STEP = 1\n",
    "inner": COMPILED + "from .sizes import STEP\n@compiled\ndef step(x):\n    return x + STEP\n",
    "outer": COMPILED + "from .inner import step\n@compiled\ndef twice(x):\n    return 2 * step(x)\n",
}


@pytest.fixture(autouse=True)
def own_machine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(caches, "_noted", [])
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Installs a tiny compiled package. Calling it is a new process, which tells its result and if it compiled."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    os.mkdir("tiny")
    for name, source in TINY.items():
        Path(f"tiny/{name}.py").write_text(source)

    def process():
        caches._stamp.cache_clear(), caches.source_digest.cache_clear(), caches._noted.clear()
        importlib.invalidate_caches()
        try:
            twice = importlib.import_module("tiny.outer").twice
            return twice(1), not twice.stats.cache_hits
        finally:
            for name in ("tiny", *(f"tiny.{each}" for each in TINY)):
                del sys.modules[name]

    return process


def notes(capsys):
    return capsys.readouterr().err.splitlines()


def test_a_kernel_follows_what_it_calls_and_the_constants_of_that(start, capsys):
    assert [start(), start()] == [(4, True), (4, False)]
    Path("tiny/inner.py").write_text(TINY["inner"].replace("x + STEP", "x + 2 * STEP"))
    assert start() == (6, True)
    Path("tiny/sizes.py").write_text("STEP = 5\n")
    assert [start(), start()] == [(22, True), (22, False)]
    assert not notes(capsys) and len(os.listdir("tiny/__pycache__")) == 2


def test_damaged_kernels_are_compiled_again_once(start, capsys):
    start()
    cut, flipped = Path("tiny/__pycache__").iterdir()
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 1
    cut.write_bytes(b""), flipped.write_bytes(content)
    assert [start(), start()] == [(4, True), (4, False)]
    assert ["is damaged" in note for note in notes(capsys)] == [True]


def test_a_read_only_installation_uses_the_home_and_then_nothing(start, capsys, monkeypatch):
    Path("tiny/__pycache__").touch()  # permissions would not stop root
    assert [start(), start()] == [(4, True), (4, False)] and not notes(capsys)
    monkeypatch.setenv("XDG_CACHE_HOME", os.path.abspath("tiny/__pycache__"))
    assert start() == (4, True) and ["cannot keep the compiled kernels" in note for note in notes(capsys)] == [True]


def test_a_full_disk_leaves_no_file(start, capsys):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        assert start() == (4, True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert len(notes(capsys)) == 1 and not [*Path().rglob("*.nbc"), *Path().rglob("*.tmp")]


@pytest.mark.parametrize("name", ["compiler.CompileResult._reduce", "caching.NullCache.save_overload"])
def test_another_numba_means_no_cache(name, start, capsys, monkeypatch):
    monkeypatch.setattr(f"{numba.__name__}.core.{name}", lambda *arguments: 1 / 0 if len(arguments) < 3 else None)
    assert start() == (4, True) and ["with this Numba" in note for note in notes(capsys)] == [True]


def test_the_real_kernels_depend_on_every_module_that_they_use(monkeypatch):
    read = set()
    monkeypatch.setattr(caches, "source_digest", lambda path: read.add(Path(path).stem) or b"")
    for module in ("xebnb.planning.annealing", "xebnb.cpu.kernel"):
        caches._stamp.__wrapped__(importlib.import_module(module).__name__)
    assert read >= {"arithmetic", "cost", "state", "rotations", "slice_moves", "subtrees", "microkernels"}


@pytest.mark.parametrize("fault", ["is damaged", "cannot keep"])
def test_the_profile_is_measured_again(fault, capsys, monkeypatch):
    profile, path = machine.machine_profile(), machine._profile_path()
    monkeypatch.setattr(machine, "_measure", lambda: profile)
    path.unlink(missing_ok=True)
    path.mkdir(parents=True) if fault == "cannot keep" else path.parent.mkdir(parents=True, exist_ok=True)
    if fault == "is damaged":
        path.write_bytes(b'{"name": \xff')
    assert machine.machine_profile.__wrapped__() == profile and [fault in note for note in notes(capsys)] == [True]


def test_an_entry_of_the_store_that_cannot_be_read_is_computed_again(capsys):
    os.makedirs("store/key.bin")
    assert Store("store").get("key") is None and len(notes(capsys)) == 1


def test_the_gpus_kernels_stay_in_memory_if_the_disk_fails(capsys, monkeypatch):
    def function(name):
        if not os.environ["CUPY_CACHE_IN_MEMORY"]:
            raise OSError(errno.ENOSPC, "No space left on device")
        return name

    cupy = SimpleNamespace(RawModule=lambda **source: SimpleNamespace(get_function=function))
    monkeypatch.setenv("CUPY_CACHE_IN_MEMORY", "")
    assert device._compile(cupy, "", ["add"]) == {"add": "add"}
    Path("file").touch()
    monkeypatch.setenv("CUPY_CACHE_DIR", "file/kernels")
    device._prepare_cache()
    assert os.path.isdir(os.environ["CUPY_CACHE_DIR"]) and len(notes(capsys)) == 1


def test_matplotlib_without_a_folder(capsys, monkeypatch):
    import matplotlib

    def importing(name):
        if name == "matplotlib.font_manager":
            matplotlib._get_config_or_cache_dir(None)
        return importlib.import_module(name)

    Path("file").touch()
    monkeypatch.setattr(caches, "import_module", importing)
    monkeypatch.setenv("MPLCONFIGDIR", "file/matplotlib")
    caches.load_matplotlib()
    assert ["Matplotlib cannot keep" in note for note in notes(capsys)] == [True]
    monkeypatch.setenv("MPLCONFIGDIR", "file/matplotlib")
    monkeypatch.setattr("tempfile.tempdir", "file")
    with pytest.raises(InputError, match="MPLCONFIGDIR"):
        caches.load_matplotlib()


@pytest.mark.parametrize(("target", "status"), [("full", 2), ("pipe", 141), ("closed", 2)])
def test_standard_output_that_fails_is_one_message(target, status):
    reader, writer = os.pipe()
    os.close(reader)
    with open("/dev/full", "wb") as full, open(writer, "wb") as pipe:
        output = (
            {"preexec_fn": lambda: os.close(1)} if target == "closed" else {"stdout": {"full": full}.get(target, pipe)}
        )
        done = subprocess.run([sys.executable, "-m", "xebnb", "--help"], stderr=subprocess.PIPE, text=True, **output)
    assert done.returncode == status and done.stderr.count("\n") == 1 and "to standard output" in done.stderr


def exit_code(work):
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join(60)
    child.kill()
    return child.exitcode


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
@pytest.mark.parametrize("command_line", [False, True])
def test_a_signal_leaves_no_temporary_file(number, command_line, monkeypatch):
    def write():
        with write_atomically("out.txt"):
            signal.raise_signal(number)

    def work():
        signal.signal(number, signal.SIG_DFL)
        sys.exit(main(["demo"])) if command_line else write()

    monkeypatch.setattr(simulations, "run_demo", write)
    assert exit_code(work) == (128 + number if command_line else -number) and not os.listdir()


def test_a_signal_to_all_processes_ends_the_workers_and_their_parent(monkeypatch):
    def wait():
        with batch._from_workers(lambda place: None, 10**6, 2) as answers:
            next(answers)
            for process in (*multiprocessing.active_children(), multiprocessing.current_process()):
                os.kill(process.pid, signal.SIGTERM)

    monkeypatch.setattr(simulations, "run_demo", wait)
    assert exit_code(lambda: sys.exit(main(["demo"]))) == 143


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux only")
@pytest.mark.parametrize("fault", [lambda: os.kill(os.getpid(), signal.SIGKILL), lambda: 1 / 0])
def test_the_work_of_a_worker_that_dies_falls_to_the_caller(fault):
    def work():
        with batch._from_workers(lambda place: fault() if place == 3 else {"place": place}, 7, 2) as answers:
            assert [each and each["place"] for each in answers] == [0, 1, 2, None, 4, None, 6]
        assert not multiprocessing.active_children()

    assert exit_code(work) == 0


def test_nohup_is_respected():
    def work():
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        with write_atomically("out.txt"):
            signal.raise_signal(signal.SIGHUP)

    assert exit_code(work) == 0 and os.listdir() == ["out.txt"]


def test_a_signal_that_python_drops_comes_again(monkeypatch, capsys):
    class Doomed:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(simulations, "run_demo", lambda: Doomed() and time.sleep(10))
    assert exit_code(lambda: sys.exit(main(["demo"]))) == 143


def test_sigterm_saves_the_parts_that_are_finished(monkeypatch, capsys):
    (task, expected), compute = ring_task(), Runner.run

    def work():
        Checkpoint._due = property(lambda _: np.inf, lambda *_: None)
        Runner.run = lambda *given: signal.raise_signal(signal.SIGTERM) if given[1].slices.start else compute(*given)
        run_task(task, settings)

    run_task(task, Settings.of(precision="double"))
    settings = Settings.of(precision="double", checkpoint="run")
    assert exit_code(work) == -signal.SIGTERM
    np.testing.assert_allclose(run_task(task, settings).values, expected, atol=1e-11)
    assert "with 12.5% done" in capsys.readouterr().err
