"""Check and time the GPU backend on the card at hand, within 8 minutes.

It runs from a bare checkout, with no install, network or data, given CuPy, NumPy, Numba, SciPy, matplotlib, tqdm and
threadpoolctl. Each result goes into gpu.json as soon as it is known: in the folder $OUT if that is set, or else in
benchmarks/results. The exit status is 1 if a check or a section failed.

Each section is a process of its own, since one bad access makes CUDA refuse all later calls, and is stopped if it
overruns its share of the time. A job that does not fit its share is timed on some of its keys and slices and scaled
up by multiply-adds: its row then has `extrapolated`. All three executors follow the plan that was made for the GPU.

With --quick it runs on the tests' stand-in for a GPU, whose times mean nothing.
"""

import argparse
import ast
import json
import math
import multiprocessing
import os
import platform
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import cache, partial
from importlib import import_module
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

BEGAN = time.monotonic()
ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT))

import numpy as np  # noqa: E402

import xebnb  # noqa: E402
from xebnb.api.effort import SearchOptions  # noqa: E402
from xebnb.api.prepared import prepare  # noqa: E402
from xebnb.api.settings import Settings  # noqa: E402
from xebnb.cli.selftest import CHECKED_SIZES, Check, CircuitJob, Sizes, check_results, longest_row, rms_error  # noqa: E402
from xebnb.contraction.executor import Executor  # noqa: E402
from xebnb.contraction.jobs import Job, Runner  # noqa: E402
from xebnb.contraction.parts import Part  # noqa: E402
from xebnb.contraction.stacks import Traits  # noqa: E402
from xebnb.gpu.device import Gpu  # noqa: E402
from xebnb.gpu.timing import chain_work  # noqa: E402
from xebnb.runs.backends import free_bytes, make_backend, profile_of  # noqa: E402
from xebnb.runs.guard import choose_trial, guard  # noqa: E402
from xebnb.support.machine import default_threads, usable_memory  # noqa: E402

Row = dict[str, Any]
SECONDS = 460
MEMORY_BYTES = 16 * 2**30  # the paper's budget
PLAIN_BLOCK_ELEMENTS = 2**25
SHOWN_CHAINS = 8
DEFINITIONS = (ast.Import, ast.ImportFrom, ast.FunctionDef, ast.ClassDef)
# For each row of Sycamore's grid, its columns. The 54th qubit, at (2, 3), did not work.
SYCAMORE = [(5, 7), (4, 8), (4, 9), (2, 10), (1, 10), (0, 9), (1, 8), (2, 7), (3, 6), (4, 5)]


class Spec(NamedTuple):
    """A job, and its weight when the time is shared out."""

    qubits: int
    cycles: int
    pattern: str
    shots: int
    weight: float


JOBS = [  # the one that matters most comes first
    Spec(40, 14, "EFGH", 500_000, 5),
    Spec(53, 12, "ABCDCDAB", 500_000, 5),
    Spec(36, 14, "EFGH", 10_000, 2.5),
    Spec(30, 14, "EFGH", 500_000, 2),
]
QUICK_JOBS = [Spec(12, 6, "EFGH", 100, 5)]
QUICK_SIZES = Sizes(CircuitJob(3, 3, cycles=4, shots=50), matrix=16, steps=1000, row_bytes=2**15)


def sycamore(spec: Spec) -> xebnb.Circuit:
    """A random circuit on Sycamore's qubits, taken from one edge on. At 40 it costs about as much as Google's."""
    sites = [(row, column) for row, columns in enumerate(SYCAMORE) for column in range(*columns)]
    sites.sort(key=sum)
    return xebnb.random_circuit(10, 10, spec.cycles, pattern=spec.pattern, sites=sites[: spec.qubits])


def plain_backend(xp: Any, traits: Traits) -> Any:
    """The backend of chapter 4's first page, on the arrays of `xp`. It is not exported, so we take it from there."""
    notebook = json.loads((ROOT / "nbs" / "4_gpu" / "01_executor.ipynb").read_text(encoding="utf-8"))
    code = "\n".join("".join(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == "code")
    page = ast.parse(code)
    page.body = [each for each in page.body if isinstance(each, DEFINITIONS)]
    names: dict[str, Any] = {}
    exec(compile(page, "01_executor.ipynb", "exec"), names)
    return names["ArrayBackend"](xp, traits)


def synchronize() -> None:
    import_module("cupy").cuda.runtime.deviceSynchronize()


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    """The seconds until a call's work on the device is done, and its result."""
    synchronize()
    began = time.perf_counter()
    result = function(*arguments)
    synchronize()
    return time.perf_counter() - began, result


def attempt(name: str, rows: Callable[[], Iterator[Row]]) -> Iterator[Row]:
    """Some rows, up to a failure, which is a row too."""
    try:
        yield from ({"kind": name} | row for row in rows())
    except Exception:
        yield {"kind": name, "passed": False, "failure": traceback.format_exc()}


def card(quick: bool, seconds: float) -> Iterator[Row]:
    """The card and its two ceilings: cuBLAS's rate without TF32, and the bytes that a copy reads and writes."""
    began = time.perf_counter()
    free = free_bytes("gpu")
    profile = profile_of("gpu")
    cupy = import_module("cupy")
    opened = time.perf_counter() - began
    xp = np if quick else cupy
    runtime = cupy.cuda.runtime
    size = 64 if quick else 8192
    row = {"name": runtime.getDeviceProperties(runtime.getDevice())["name"].decode(), "free_bytes": free}
    row |= {"general_compile_seconds": opened, "assumed_efficiency": profile.efficiency}
    row |= {"roofline_gflops": 8e-9 * profile.rate(8), "roofline_gb_per_second": 1e-9 * profile.bytes_per_second}
    if not quick:
        row |= {"cupy": cupy.__version__, "cuda": runtime.runtimeGetVersion(), "driver": runtime.driverGetVersion()}
    yield row
    a, b = (xp.asarray(np.random.default_rng(i).random((size, 2 * size), np.float32).view("c8")) for i in range(2))
    c = a @ b

    def median(function: Callable[[], Any], repeats: int) -> float:
        return float(np.median([timed(lambda: [function() for _ in range(repeats)])[0] for _ in range(5)])) / repeats

    gflops = 8e-9 * size**3 / median(lambda: xp.matmul(a, b, out=c), 1)
    yield {"cgemm_gflops": gflops, "copy_gb_per_second": 2e-9 * a.nbytes / median(lambda: xp.copyto(c, a), 20)}
    with closing(Gpu(8, 3 * a.nbytes + 24)) as ours:  # the same product in the pedantic mode that the backend sets
        for place in range(2):
            ours.upload(place * a.nbytes, np.random.default_rng(place).random((size, 2 * size), np.float32))
        ours.upload(3 * a.nbytes, ours.address + a.nbytes * np.arange(3, dtype=np.int64))
        seconds = median(lambda: ours.multiply(size, size, size, 3 * a.nbytes, 1), 1)
        yield {"pedantic_cgemm_gflops": 8e-9 * size**3 / seconds}


def correctness(generated: bool, quick: bool, seconds: float) -> Iterator[Row]:
    """The checks of the self-test."""
    settings = Settings.of(backend="gpu", memory=2**30, progress=False)
    sizes = QUICK_SIZES if quick else CHECKED_SIZES._replace(row_bytes=longest_row(free_bytes("gpu")))
    for check in check_results(settings, sizes, generated=generated):
        yield check._asdict() | {"passed": check.passed}
    if not sizes.row_bytes:
        yield {"skipped": "offsets beyond 2^32, which need 9 GiB of free memory"}


class Timing:
    """One job on each executor. The methods that make rows take about the seconds that they are given."""

    def __init__(self, spec: Spec, planning_seconds: float) -> None:
        memory = min(MEMORY_BYTES, int(0.9 * free_bytes("gpu")), usable_memory() // 2)
        settings = Settings.of(backend="gpu", memory=memory, seconds=planning_seconds, progress=False)
        self.backend = settings.backend
        self.profile = settings.profile
        prepared = prepare(sycamore(spec))
        self.plan = prepared.search(spec.shots, settings, SearchOptions())
        built = prepared.network_for(self.plan)
        self.network = built.network
        keys = built.keys(xebnb.Samples.random(spec.qubits, spec.shots))
        self.job = Job(self.plan, keys, self.backend.traits, memory)
        self.bands = cache(self._bands)

    def _bands(self, keys: range) -> list[list[int]]:
        grid = self.job.grid(Part(keys, range(1)), 1)
        return [self.job.tables(grid.band(band)).rows for band in range(grid.bands)]

    def repeats(self, level: int, part: Part) -> int:
        """How often a node of this level is made in a part that begins with the first slice."""
        return -(-part.slices.stop * self.job.schedule.turns[level] // self.plan.slices)

    def multiply_adds(self, part: Part) -> float:
        steps = [step for chain in self.job.schedule.chains for step in chain.steps]
        each = [(step.node, self.repeats(step.level, part) * step.products) for step in steps]
        return float(sum(rows[node] * work for rows in self.bands(part.keys) for node, work in each))

    def largest(self, run: Callable[[Part], tuple[float, Any]], seconds: float) -> tuple[Part, Any, Row]:
        """Run ever larger parts while time allows, and return the last with its values. The first only warms up."""
        end = time.monotonic() + seconds
        whole = self.job.whole
        parts = [Part(range(-(-len(whole.keys) >> bits)), range(1)) for bits in range(20, -1, -1)]
        parts += [Part(whole.keys, range(min(2**bits, self.plan.slices))) for bits in range(1, 20)]
        best = parts[0]
        run(best)
        while True:
            part = best
            spent, values = run(best)
            affordable = self.multiply_adds(part) * 0.7 * (end - time.monotonic()) / spent
            best = [part, *takewhile(lambda each, most=affordable: self.multiply_adds(each) <= most, parts)][-1]
            if best.size <= part.size:
                break
        row = {"seconds": spent * self.multiply_adds(whole) / self.multiply_adds(part), "measured_seconds": spent}
        row["gflops"] = 8e-9 * self.multiply_adds(part) / spent
        if part != whole:
            row["extrapolated"] = f"from {len(part.keys):,} sorted keys and {len(part.slices):,} slices"
        return part, values, row

    def run(self, job: Job, backend: Any, part: Part) -> tuple[float, Any]:
        """The time of a part, without that of making its tables and its arena."""
        with closing(Runner(job, self.network, backend)) as runner:
            runner.run(Part(part.keys, range(0)))
            return timed(runner.run, part)

    def plain(self, xp: Any, seconds: float) -> Iterator[Row]:
        """The plain executor of chapter 4, on the arrays of `xp`."""
        backend = plain_backend(xp, Traits(block_elements=PLAIN_BLOCK_ELEMENTS))
        job = Job(self.plan, self.job.keys, backend.traits, max(self.job.memory_bytes, free_bytes("gpu") // 2))

        def run(part: Part) -> tuple[float, Any]:
            try:
                # As for the tuned path, compiling and taking memory are not timed.
                self.run(job, backend, Part(part.keys, range(1)))
                return self.run(job, backend, part)
            finally:
                if xp is not np:
                    xp.get_default_memory_pool().free_all_blocks()

        yield from self.compared(run, seconds)

    def setup(self) -> Iterator[Row]:
        """The plan, and the time to open a workspace: first with new kernels, then with those compiled."""
        job = self.job
        chains = self.job.schedule.chains
        row = {"multiply_adds": self.multiply_adds(job.whole), "slices": self.plan.slices, "keys": job.distinct}
        row |= {"memory_bytes": job.memory_bytes, "predicted_seconds": self.plan.predicted_seconds}
        yield row | {"chains": len(chains), "fused_chains": sum(chain.fused for chain in chains)}
        cold, warm = (timed(self.run, job, self.backend, Part(job.whole.keys, range(0)))[0] for _ in range(2))
        yield {"compile_seconds": max(cold - warm, 0), "setup_seconds": warm}

    def tuned(self, seconds: float) -> Iterator[Row]:
        """The tuned path, and the `Profile.efficiency` with which the model would have given its time."""
        self.tuned_part, _, row = self.largest(partial(self.run, self.job, self.backend), seconds)
        schedule = self.job.schedule
        roofline = 0.0
        launches = 0.0
        model = 0.0  # the part of the predicted time that the efficiency divides
        for rows in self.bands(self.tuned_part.keys):
            predicted = self.backend.chain_seconds(schedule, rows, self.profile, 1)
            for chain, work in chain_work(schedule, rows, self.profile).items():
                share = self.repeats(chain.result.level, self.tuned_part) / schedule.turns[chain.result.level]
                roofline += share * work.roofline_seconds(self.profile, 8)
                launches += share * work.launches * self.profile.step_seconds
                model += share * (predicted[chain] - work.launches * self.profile.step_seconds)
        spent = row["measured_seconds"]
        row["fraction_of_roofline"] = roofline / spent
        yield row | {"efficiency": self.profile.efficiency * model / (spent - launches) if spent > launches else None}

    def compared(self, run: Callable[[Part], tuple[float, Any]], seconds: float) -> Iterator[Row]:
        """Another executor's time, and the tuned path's difference from it on the same part."""
        part, values, row = self.largest(run, seconds)
        yield row
        check = Check("", "single", rms_error(self.run(self.job, self.backend, part)[1], values))
        yield {"error": check.error, "compared_keys": len(part.keys), "passed": check.passed}

    def cpu(self, seconds: float) -> Iterator[Row]:
        backend = make_backend("cpu", 8, default_threads())
        job = Job(self.plan, self.job.keys, backend.traits, max(self.job.memory_bytes, usable_memory() // 2))
        yield from self.compared(partial(self.run, job, backend), seconds)

    def guard(self) -> Iterator[Row]:
        given = self.job, self.backend, self.profile, self.plan.predicted_seconds
        trial = choose_trial(*given)
        seconds, error = timed(guard, *given)
        row = {"seconds": seconds, "estimated_seconds": trial.seconds, "keys": len(trial.keys), "error": error}
        yield row | {"own_kernels": trial.schedule is self.job.schedule, "passed": True}

    def chains(self) -> Iterator[Row]:
        """The costliest chains of one slice, with a wait for the device after each call."""
        schedule = self.job.schedule
        keys = self.tuned_part.keys[: self.job.schedule.k]
        if self.tuned_part.slices == range(1):  # or it would take as long again
            keys = keys[: -(-len(keys) // 4)]
        tables = self.job.tables(keys)
        spent = dict.fromkeys(schedule.chains, 0.0)
        executor = Executor(self.network, schedule, tables, self.backend)

        def observe(chain: Any, rows: int) -> None:
            nonlocal last
            synchronize()
            before = last
            last = time.perf_counter()
            spent[chain] += (last - before) * schedule.turns[chain.result.level]

        with closing(executor.workspace):
            synchronize()
            last = time.perf_counter()
            executor.run(range(1), observe)
        works = chain_work(schedule, tables.rows, self.profile)
        for chain in sorted(spent, key=spent.get, reverse=True)[:SHOWN_CHAINS]:
            work = works[chain]
            seconds = spent[chain]
            row = {"node": chain.result.node, "kernel": work.kernel, "keys": len(keys)}
            row["steps"] = [{"size": step.size, "summed": step.products // step.size} for step in chain.steps]
            row |= {"share": seconds / sum(spent.values()), "gflops": 8e-9 * work.multiply_adds / seconds}
            row |= {"gb_per_second": 1e-9 * work.moved_bytes / seconds}
            yield row | {"times_roofline": seconds / work.roofline_seconds(self.profile, 8)}


def whole_job(spec: Spec, quick: bool, seconds: float) -> Iterator[Row]:
    """The plain executor comes last, as its temporary arrays lie outside the budget and it may run out of memory."""
    end = time.monotonic() + seconds
    timing = Timing(spec, 0.1 if quick else 0.12 * seconds)

    def left(fraction: float) -> float:
        return min(fraction * (end - time.monotonic()), 1 if quick else math.inf)

    yield from ({"kind": "setup"} | row for row in timing.setup())
    yield from attempt("guard", timing.guard)
    yield from ({"kind": "tuned"} | row for row in timing.tuned(left(0.35)))
    yield from attempt("cpu", lambda: timing.cpu(left(0.35)))
    yield from attempt("chain", timing.chains)
    yield from attempt("plain", lambda: timing.plain(np if quick else import_module("cupy"), left(0.4)))


def in_a_process(rows: Callable[[], Iterator[Row]], seconds: float) -> Iterator[Row]:
    """The rows that a forked process makes within these seconds. Only such processes may touch CUDA."""
    context = multiprocessing.get_context("fork")
    end = time.monotonic() + seconds
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=lambda: [theirs.send(row) for row in rows()])
    process.start()
    theirs.close()
    try:
        while ours.poll(max(end - time.monotonic(), 0)):
            yield ours.recv()
        yield {"passed": False, "failure": f"stopped after {seconds:.0f} s"}
    except EOFError:
        process.join(5)
        if process.exitcode:
            yield {"passed": False, "failure": f"the process ended with the status {process.exitcode}"}
    finally:
        process.kill()
        process.join(5)


def merged(rows: list[Row], section: str, kind: str) -> Row:
    return {k: v for row in rows if (row["section"], row.get("kind")) == (section, kind) for k, v in row.items()}


def table(rows: list[Row]) -> Iterator[str]:
    """The headlines."""

    def shown(row: Row, name: str, form: str = ".3g") -> str:
        mark = "~" if name == "seconds" and "extrapolated" in row else ""
        return mark + format(row[name], form) if isinstance(row.get(name), int | float) else "-"

    device = merged(rows, "card", "card")
    checks = [row["passed"] for row in rows if "error" in row]
    rates = f"cgemm {shown(device, 'cgemm_gflops', ',.0f')} GFLOP/s, copy {shown(device, 'copy_gb_per_second', ',.0f')}"
    yield f"{device.get('name', 'No card')}: {rates} GB/s. {sum(checks)} of {len(checks)} checks passed."
    heads = ("tuned s", "plain s", "CPU s", "x plain", "of cgemm", "RMS", "compile s", "guard s", "efficiency")
    yield f"{'job (~: extrapolated)':38}" + "".join(f"{head:>11}" for head in heads)
    for section in dict.fromkeys(row["section"] for row in rows if row.get("kind") == "setup"):
        setup, tuned, plain, cpu, trial = (
            merged(rows, section, k) for k in ("setup", "tuned", "plain", "cpu", "guard")
        )
        ratios = {"plain": plain.get("gflops"), "cgemm": device.get("cgemm_gflops")}
        ratios = {name: tuned["gflops"] / rate for name, rate in ratios.items() if rate and "gflops" in tuned}
        cells = [shown(each, "seconds") for each in (tuned, plain, cpu)]
        cells += [shown(ratios, "plain"), shown(ratios, "cgemm", ".0%"), shown(cpu, "error", ".0e")]
        cells += [shown(setup, "compile_seconds"), shown(trial, "seconds"), shown(tuned, "efficiency", ".2f")]
        yield f"{section:38}" + "".join(f"{cell:>11}" for cell in cells)
        for row in [row for row in rows if row["section"] == section and "times_roofline" in row][:3]:
            what = f"node {row['node']} ({row['kernel']}, {len(row['steps'])} steps)"
            yield f"  {what}: {row['share']:.0%} of the time, {row['times_roofline']:.3g} times its roofline"
    if measured := [row["efficiency"] for row in rows if row.get("efficiency")]:
        yield f"Profile.efficiency is {device['assumed_efficiency']}; the jobs' median is {np.median(measured):.2f}."
    for row in (row for row in rows if row.get("passed") is False):
        what = row["failure"].strip().splitlines()[-1][:200] if "failure" in row else f"error {row['error']}"
        names = [row[name] for name in ("section", "kind", "name", "precision") if name in row]
        yield f"FAILED: {', '.join(names)}: {what}"


def sections(quick: bool) -> list[tuple[str, str, float, Callable[[bool, float], Iterator[Row]]]]:
    """Each with its name, the kind of its rows, and its weight."""
    checks = [
        (f"{name} kernels", "check", 2.5, partial(correctness, name == "generated"))
        for name in ("general", "generated")
    ]
    name = "{0.qubits} qubits, {0.cycles} cycles, {0.shots:,} shots".format
    jobs = [(name(spec), "job", spec.weight, partial(whole_job, spec)) for spec in (QUICK_JOBS if quick else JOBS)]
    return [("card", "card", 2, card), *checks, *jobs]


def measure(quick: bool, path: Path, end: float) -> list[Row]:
    """Run all sections before the time `end`, and write the file anew after each row."""
    rows = []
    waiting = sections(quick)
    versions = {name: import_module(name).__version__ for name in ("numpy", "numba")}
    command = "python benchmarks/gpu.py --quick" if quick else "python benchmarks/gpu.py"
    about = {"command": command, "cpu_threads": default_threads()}
    about["versions"] = versions | {"python": platform.python_version()}

    def write(row: Row) -> None:
        row = json.loads(json.dumps(row), parse_constant=str)  # JSON has no NaN
        rows.append(row)
        print(f"{time.monotonic() - BEGAN:5.0f} s {row}", flush=True)
        hardware = merged(rows, "card", "card").get("name")
        if not hardware and row["section"] == "card":
            return  # there is no card, so earlier results stay
        content = {"hardware": hardware, **about, "rows": rows}
        path.with_suffix(".tmp").write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")
        path.with_suffix(".tmp").replace(path)

    while waiting:
        left = end - time.monotonic()
        weights = sum(weight for _, _, weight, _ in waiting)
        name, kind, weight, section = waiting.pop(0)
        share = left * weight / weights
        made = partial(attempt, kind, partial(section, quick, 0.9 * share))
        for row in in_a_process(made, min(left, 2 * share)):
            write({"section": name} | row)
        if kind == "card":
            if "name" not in merged(rows, "card", "card"):
                break
            began = time.monotonic()  # here, so that every later process inherits Numba's kernels
            xebnb.amplitudes(
                xebnb.random_circuit(4, 4, 12),
                xebnb.Samples.random(16, 100),
                seconds=0.3,
                progress=False,
                method="contraction",
            )
            write({"section": "numba", "compile_seconds": time.monotonic() - began})
    return rows


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="tiny sizes on the stand-in, which needs g++ and no GPU")
    parser.add_argument("--seconds", type=float, default=SECONDS, help="the time for everything (default %(default)s)")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ |= {"CUPY_CACHE_DIR": scratch, "CUPY_TF32": "0"}  # an empty cache, so that compiling is measured
        if options.quick:
            sys.path.insert(0, str(ROOT / "tests"))
            sys.modules["cupy"] = import_module("stand_in").StandIn().cupy
            free_bytes("gpu")  # compiles the general kernel once for all processes
        folder = Path(os.environ.get("OUT") or (scratch if options.quick else ROOT / "benchmarks" / "results"))
        folder.mkdir(parents=True, exist_ok=True)
        rows = measure(
            options.quick, folder / ("gpu_quick.json" if options.quick else "gpu.json"), BEGAN + options.seconds
        )
    print("", *table(rows), sep="\n")
    return int(any(row.get("passed") is False for row in rows))


if __name__ == "__main__":
    sys.exit(main())
