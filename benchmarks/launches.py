"""What the GPU backend would launch for large plans, and the machine code of its kernels. It needs no GPU.

The backend runs one slice with real row tables on a device that only takes notes. Each launch is decoded, and stands
for as many as its chain has repeats. NVIDIA's compiler and disassembler then give the instructions of the kernels.
"""

import re
import subprocess
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from importlib.metadata import distribution
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from harness import Row, circuit_path

import xebnb
from xebnb.contraction.arena import Schedule
from xebnb.contraction.chains import Chain
from xebnb.contraction.executor import Executor
from xebnb.contraction.jobs import Job, fit
from xebnb.contraction.stacks import Stack
from xebnb.contraction.tables import RowTables
from xebnb.gpu import backend
from xebnb.gpu.launches import Stage
from xebnb.gpu.roles import FusedStep, divide_chain
from xebnb.gpu.source import KERNELS, OPTIONS, cuda_source
from xebnb.gpu.tiles import RESULT, K
from xebnb.gpu.timing import Work, chain_work
from xebnb.networks.fusion import circuit_network
from xebnb.planning.cost import count_rows
from xebnb.planning.devices import GPUS

PAPERS_V100 = replace(GPUS["V100"], multiply_adds_per_second=14e12 / 8)  # the PCIe card
# Qubits, cycles, k, and the V100 hours that Kalachev, Panteleev and Yung measured (arXiv:2108.05665).
JOBS = [(qubits, 14, k, None) for qubits in (36, 40) for k in (10_000, 500_000)]
JOBS += [(53, 12, 500_000, 103), (53, 14, 500_000, 504), (53, 16, 2_000_000, 4380)]
WARP = 32


def _read(operand: Stack, picks: np.ndarray, rows: int) -> int:
    """The numbers that come from device memory: each row once if the stack fits the cache, else once for each use."""
    cached = 8 * rows * operand.size <= PAPERS_V100.cache_bytes / 2
    return operand.size * (len(np.unique(picks)) if cached else len(picks))


@cache
def _fused_steps(chain: Chain) -> list[FusedStep]:
    return divide_chain(chain, 8).steps


class Notes:
    """Stands where the device would be, and counts the arithmetic and the traffic of each launch."""

    processors = 80
    address = 0

    def __init__(self, schedule: Schedule, tables: RowTables) -> None:
        self.schedule = schedule
        self.tables = tables
        self.chain: Chain = schedule.chains[0]
        self.counts: dict[Chain, Counter[str]] = defaultdict(Counter)
        self.sources: dict[Chain, str] = {}

    def __getattr__(self, name: str) -> Any:
        return lambda *arguments: None  # copies, which only happen before the first slice

    def _picks(self, step: Stack, start: int, stop: int) -> list[np.ndarray]:
        if step.tabled:
            return [self.tables.a[step.node][start:stop], self.tables.b[step.node][start:stop]]
        return [np.arange(start, stop) * operand.varies for operand in step.operands]

    def _count_step(self, step: Stack, start: int, stop: int, sides: tuple[int, ...]) -> None:
        for side, picks in enumerate(self._picks(step, start, stop)):
            operand = step.operands[side]
            self.counts[self.chain]["moved"] += _read(operand, picks, self.tables.rows[operand.node]) * (side in sides)

    def _count_fused(self, launches: np.ndarray) -> None:
        """Follow the kernel's loops over slabs. A warp with any row to make does the arithmetic of all its lanes."""
        chain = self.chain
        counts = self.counts[chain]
        steps = _fused_steps(chain)
        parents = self._picks(chain.steps[0], launches[0]["start"], launches[0]["stop"])[0]
        counts["moved"] += int(parents[-1] + 1 - parents[0]) * chain.source.size
        edges = np.append(np.arange(parents[0], parents[-1] + 1, steps[0].left.slab.rows), parents[-1] + 1)
        for step, launch in zip(steps, launches, strict=True):
            start = int(launch["start"])
            stop = int(launch["stop"])
            families = start + self._picks(step.stack, start, stop)[0].searchsorted(edges)
            within = np.arange(stop - start) - np.repeat(families[:-1] - start, np.diff(families))
            edges = np.append(start + np.flatnonzero(within % step.rows == 0), stop)
            row_threads = 2 ** len(step.roles.threads)
            warps = np.ceil(np.diff(edges) * row_threads / WARP).sum()
            counts["issued"] += int(warps) * WARP / row_threads * step.stack.products
            self._count_step(step.stack, start, stop, sides=(1,))

    def _count_dot(self, source: str, start: int, stop: int) -> None:
        step = self.chain.result
        counts = self.counts[self.chain]
        counts["issued"] += (stop - start) * step.products
        self._count_step(step, start, stop, sides=(1,))
        parents = self._picks(step, start, stop)[0]
        group_rows = int(re.findall(r"low = .* \* (\d+);", source)[0])
        is_fetched = (np.diff(parents, prepend=-1) > 0) | (np.arange(len(parents)) % group_rows == 0)
        counts["moved"] += _read(step.operands[0], parents[is_fetched], self.tables.rows[step.operands[0].node])

    def _count_general(self, program: np.void, launch: np.void, splits: int) -> None:
        counts = self.counts[self.chain]
        tasks = int(launch["groups"]) * int(program["tasks_per_group"])
        tile_bits = int(program["sides"]["bits"].sum() + program["row_bits"])
        counts["issued"] += tasks * int(program["sides"]["turns"][K]) << tile_bits
        written = splits * tasks * int(program["tiles"]["size"][RESULT])
        if launch["stage"] >= Stage.FROM_SPLITS:  # it reads as much from the scratch area
            counts["moved"] += 2 * written
        else:
            counts["moved"] += written
            self._count_step(self.chain.result, int(launch["start"]), int(launch["stop"]), sides=(0, 1))

    def launch(self, kernel: str, grid: tuple[int, ...], *arguments: Any, shared_bytes: int = 0) -> None:
        counts = self.counts[self.chain]
        counts["launches"] += 1
        if kernel == "multiply":
            (program,), (launch,) = arguments
            self._count_general(program, launch, splits=grid[1])
        elif kernel not in KERNELS:
            self.sources[self.chain] = kernel
            launches = arguments[0][0]["at"]
            start = int(launches[-1]["start"])
            stop = int(launches[-1]["stop"])
            counts["moved"] += (stop - start) * self.chain.result.size
            if self.chain.fused:
                self._count_fused(launches)
            else:
                self._count_dot(kernel, start, stop)

    def multiply(self, m: int, n: int, k: int, pointers: int, count: int) -> None:
        self.counts[self.chain].update(issued=count * m * n * k, moved=count * (m * k + n * k + m * n), launches=1)


def count_launches(circuit: xebnb.Circuit, plan: xebnb.Plan) -> tuple[Notes, dict[Chain, Work]]:
    """The work of each chain for random shots, over all slices."""
    built = circuit_network(circuit, fusion=plan.fusion)
    traits = backend.gpu_traits(8)
    job = Job(plan, built.keys(xebnb.Samples.random(circuit.n_qubits, plan.k)), traits, plan.memory_bytes)
    assert job.key_ranges == 1
    notes = Notes(job.schedule, job.tables(range(job.distinct)))
    with patch.object(backend, "Gpu", lambda *arguments: notes):
        executor = Executor(built.network, job.schedule, notes.tables, backend.GpuBackend(traits))
    run = executor.workspace.run

    def run_and_note(chain: Chain, *rows: int) -> None:
        notes.chain = chain
        run(chain, *rows)

    with patch.multiple(executor.workspace, run=run_and_note, take_total=lambda: np.zeros((job.distinct, 1))):
        executor.run(range(1))
    modelled = chain_work(job.schedule, notes.tables.rows, PAPERS_V100)
    work = {}
    for chain, counts in notes.counts.items():
        repeats = job.schedule.turns[chain.result.level]
        numbers = (float(counts["issued"]), 8.0 * float(counts["moved"]), float(counts["launches"]))
        work[chain] = Work(*(repeats * number for number in numbers), modelled[chain].kernel)
    return notes, work


def unfused_bytes(notes: Notes) -> float:
    """The least that the plan moves one step at a time: each stack written once and read once, and large right operands
    for each use. It is less than the general kernel would move."""
    rows = notes.tables.rows
    total = 0.0
    for step in (step for chain in notes.schedule.chains for step in chain.steps):
        left, right = step.operands
        moved = rows[step.node] * step.size + rows[left.node] * left.size
        moved += _read(right, notes._picks(step, 0, rows[step.node])[1], rows[right.node])
        total += 8.0 * notes.schedule.turns[step.level] * moved
    return total


@cache
def compiled(source: str, architecture: str) -> tuple[bytes, str, float]:
    """A generated kernel's machine code, the compiler's report and its seconds, with the options that CuPy adds."""
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(cuda_source(8, source), "xebnb.cu", [], [])
    began = time.perf_counter()
    as_cupy_does = ["-ftz=true", "--device-as-default-execution-space", f"-arch={architecture}"]
    nvrtc.compileProgram(program, [*OPTIONS, *as_cupy_does, "--ptxas-options=-v"])
    result = nvrtc.getCUBIN(program), nvrtc.getProgramLog(program), time.perf_counter() - began
    nvrtc.destroyProgram(program)
    return result


def disassembled(code: bytes) -> tuple[list[str], list[range]]:
    """A kernel's instructions, and its loops: each from a label to the last branch back to it."""
    tool = next(file.locate() for file in distribution("nvidia-cuda-nvdisasm").files or () if file.name == "nvdisasm")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.cubin").write_bytes(code + b"\0")  # CuPy drops the last byte, as that of a string
        text = subprocess.run([tool, "-c", Path(folder, "kernel.cubin")], check=True, capture_output=True, text=True)
    labels = dict[str, int]()
    instructions = list[str]()
    spans = dict[int, int]()
    for line in text.stdout.splitlines():
        if label := re.match(r"(\.L_x_\d+):", line):
            labels[label[1]] = len(instructions)
        elif found := re.match(r"\s+/\*[0-9a-f]+\*/\s+(?:@!?U?P\d+ )?(\S+)(?:.*(\.L_x_\d+))?", line):
            instructions.append(found[1].partition(".")[0])
            if found[1].startswith("BRA") and found[2] in labels:
                spans[labels[found[2]]] = len(instructions)
    return instructions, [range(first, last) for first, last in sorted(spans.items())]


def ffma_fractions(source: str) -> dict[str, float]:
    """FFMA among a kernel's instructions for sm_90: in the loops over the sums, and in a whole task with its loading
    and storing. Each sum's loop counts as often as it turns, and any other loop once."""
    instructions, loops = disassembled(compiled(source, "sm_90")[0])
    is_ffma = np.array(instructions) == "FFMA"
    weights = np.zeros(len(instructions))
    loops = [loop for loop in loops if is_ffma[loop].any()]
    sums = [loop for loop in loops if not {"BAR", "STG"} & set(instructions[loop.start : loop.stop])]
    turns = [int(count) for count in re.findall(r"turn < (\d+);", source) if count != "1"]
    weights[loops[0]] = 1
    in_sums = np.zeros(len(instructions), bool)
    for loop, count in zip(sums, turns, strict=True):
        weights[loop] = count
        in_sums[loop] = True
    whole, inner = (float(np.average(is_ffma, weights=weights * each)) for each in (1, in_sums if in_sums.any() else 1))
    return {"ffma_in_sums": inner, "ffma_in_task": whole}


def modelled_hours(plan: xebnb.Plan) -> float:
    """The time at the roofline of the paper's card, by the planner's own model."""
    schedule, ranges = fit(plan, plan.k, backend.gpu_traits(8), plan.memory_bytes)
    work = chain_work(schedule, count_rows(plan.diagram, plan.tree, schedule.k), PAPERS_V100)
    return ranges * sum(each.roofline_seconds(PAPERS_V100, 8) for each in work.values()) / 3600


def launch_row(circuit: xebnb.Circuit, plan: xebnb.Plan) -> Row:
    """The figures of one plan."""
    notes, work = count_launches(circuit, plan)
    schedule = notes.schedule
    rows = notes.tables.rows
    seconds = {chain: each.roofline_seconds(PAPERS_V100, 8) for chain, each in work.items()}
    cost = sum(schedule.turns[s.level] * rows[s.node] * s.products for chain in work for s in chain.steps)
    reports = [compiled(each, name) for each in set(notes.sources.values()) for name in ("sm_70", "sm_80", "sm_90")]
    costliest = [
        {
            "kernel": work[chain].kernel,
            "steps": len(chain.steps),
            "time_fraction": seconds[chain] / sum(seconds.values()),
        }
        | (ffma_fractions(notes.sources[chain]) if chain in notes.sources else {})
        for chain in sorted(seconds, key=seconds.__getitem__, reverse=True)[:5]
    ]
    return {
        "cost": float(cost),
        "arithmetic_ratio": sum(each.multiply_adds for each in work.values()) / cost,
        "traffic_ratio": sum(each.moved_bytes for each in work.values()) / unfused_bytes(notes),
        "roofline_hours": sum(seconds.values()) / 3600,
        "predicted_hours": plan.predicted_seconds / 3600,
        "kernels": len(reports) // 3,
        "compile_seconds": sum(report[2] for report in reports[::3]),
        "spilled_bytes": sum(int(n) for _, log, _ in reports for n in re.findall(r"(\d+) bytes (?:spill|stack)", log)),
        "costliest": costliest,
    }


def gpu_launches() -> Iterator[Row]:
    """Plans for a V100 in 16 GiB, with the default objective and up to a minute of search. Of three seeds, the
    launches of the median are counted. Only the searches, which come first, need a quiet machine."""
    planned = []
    for qubits, cycles, k, hours in JOBS:
        circuit = xebnb.read_circuit(circuit_path(qubits, cycles))
        options = {"seconds": 60} if hours else {}
        plans = (xebnb.plan(circuit, k, device="V100", memory="16GiB", seed=seed, **options) for seed in range(3))
        row = {"qubits": qubits, "cycles": cycles, "k": k, "paper_hours": hours}
        planned.append((row, circuit, sorted(plans, key=modelled_hours)))
    for row, circuit, plans in planned:
        yield row | {"modelled_hours": list(map(modelled_hours, plans))} | launch_row(circuit, plans[1])
