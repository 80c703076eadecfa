"""Caches that are stale, damaged or cannot be written, outputs that fail, and signals."""

import errno
import importlib
import io
import os
import resource
import runpy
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
from test_layers import MODULES, SOURCES, imports
from test_workers import exit_code

from xebnb.api.engine import run_task
from xebnb.api.settings import Settings
from xebnb.cli import main, simulations
from xebnb.contraction.jobs import Runner
from xebnb.cpu import machine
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
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(caches, "_PACKAGE", "tiny")
    os.mkdir("tiny")
    for name, source in TINY.items():
        Path(f"tiny/{name}.py").write_text(source)

    def process(x=1, meanwhile=lambda: None):
        for remembered in (caches._direct_imports, caches._sources_of, caches.source_digest, caches._prepare):
            remembered.cache_clear()
        caches._noted.clear()
        monkeypatch.setattr(caches, "IMPORT_TIME", time.time())
        importlib.invalidate_caches()
        try:
            meanwhile()
            twice = importlib.import_module("tiny.outer").twice
            return twice(x), not twice.stats.cache_hits
        finally:
            for name in ("tiny", *(f"tiny.{each}" for each in TINY)):
                sys.modules.pop(name, None)

    return process


def notes(capsys):
    return capsys.readouterr().err.splitlines()


def kernels(pattern="*.nbc"):
    return sorted(Path().rglob(pattern))


def test_a_kernel_follows_what_it_calls_and_the_constants_of_that(start, capsys):
    assert [start(), start()] == [(4, True), (4, False)]
    Path("tiny/inner.py").write_text(TINY["inner"].replace("x + STEP", "x + 2 * STEP"))
    assert start() == (6, True)
    Path("tiny/sizes.py").write_text("STEP = 5\n")
    assert [start(), start()] == [(22, True), (22, False)]
    Path("tiny/unrelated.py").write_text("STEP = 7\n")
    assert start() == (22, False) and not notes(capsys) and len(kernels()) == 2


def test_a_process_that_outlives_an_edit_neither_takes_nor_leaves_a_mixture(start):
    def import_and_edit():
        importlib.import_module("tiny.sizes")
        time.sleep(0.02)  # the clock of a file system is coarse
        Path("tiny/sizes.py").write_text("STEP = 5\n")

    assert start(meanwhile=import_and_edit) == (4, True) and not kernels()
    assert start() == (12, True)


def test_the_users_own_functions_are_cached_as_ever(start):
    start()
    Path("tiny/own.py").write_text("import numba\n@numba.njit(cache=True)\ndef one():\n    return 1\n")
    assert runpy.run_path("tiny/own.py")["one"].stats.cache_path == "tiny/__pycache__"


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_kernels_that_were_cut_short_are_compiled_again_once(pattern, start, capsys):
    start()
    empty, half = kernels(pattern)
    empty.write_bytes(b"")
    half.write_bytes(half.read_bytes()[:200])
    assert [start(), start()] == [(4, True), (4, False)]
    assert ["is damaged" in note for note in notes(capsys)] == [True]


def test_the_code_of_another_signature_is_never_run(start, capsys):
    """Two processes that save at the same instant can leave the index of one beside the code of the other."""
    start(1), start(0.5)
    for_integers, for_reals = kernels("outer*.nbc")
    for_reals.write_bytes(for_integers.read_bytes())
    assert start(0.25)[0] == 2.5 and ["is damaged" in note for note in notes(capsys)] == [True]
    assert start(0.25) == (2.5, False)


def test_a_read_only_installation_uses_the_home_and_then_nothing(start, capsys, monkeypatch):
    Path("tiny/__pycache__").touch()  # permissions would not stop root
    assert [start(), start()] == [(4, True), (4, False)] and not notes(capsys)
    monkeypatch.setenv("XDG_CACHE_HOME", os.path.abspath("tiny/__pycache__"))
    assert start() == (4, True) and ["cannot keep the compiled kernels" in note for note in notes(capsys)] == [True]


def test_a_read_only_installation_serves_the_kernels_that_it_came_with(start, capsys, monkeypatch):
    def temporary_file(dir):
        if "__pycache__" in dir:
            raise PermissionError
        return io.BytesIO()

    start()
    monkeypatch.setattr("tempfile.TemporaryFile", temporary_file)  # by which Numba tries a folder
    assert [start(), start(0.5), start(0.5)] == [(4, False), (3, True), (3, False)] and not notes(capsys)
    assert [path.parts[0] for path in kernels()] == 4 * ["home"] + 2 * ["tiny"]


def test_a_full_disk_leaves_no_file(start, capsys):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        assert start() == (4, True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert len(notes(capsys)) == 1 and not kernels("*.nb*")


def test_no_import_of_the_real_modules_is_missed():
    modules = {".".join(path.with_suffix("").parts): path for path in MODULES if path.stem != "__init__"}
    for module, path in modules.items():
        names = set(imports(path, SOURCES[path]))
        wanted = (names | {name.rpartition(".")[0] for name in names}) & modules.keys()
        assert caches._direct_imports(module) == wanted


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


@pytest.mark.parametrize(("target", "status"), [("full", 2), ("pipe", 141)])
def test_standard_output_that_fails_is_one_message(target, status, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    reader, writer = os.pipe()
    os.close(reader)
    with open("/dev/full", "wb") as full, open(writer, "wb") as pipe:
        command = [sys.executable, "-m", "xebnb", "--help"]
        done = subprocess.run(command, stdout=full if target == "full" else pipe, stderr=subprocess.PIPE, text=True)
    assert done.returncode == status and done.stderr.count("\n") == 1 and "to standard output" in done.stderr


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
