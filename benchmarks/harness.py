"""What the benchmarks share: the data, timers, the rate of BLAS, and the files of results."""

import compileall
import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from importlib.metadata import distributions
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from peers import CORES

import xebnb

HERE = Path(__file__).resolve().parent
DATA = (HERE.parent / (os.environ.get("XEBNB_DATA") or "../shared/data")).resolve()
Row = dict[str, Any]
_Value = TypeVar("_Value")


def circuit_path(qubits: int, cycles: int = 14) -> Path:
    """One of Google's circuits: the hard pattern for 53 qubits, and the easier one for fewer."""
    return DATA / "sycamore" / f"circuit_n{qubits}_m{cycles}_s0_e0_p{'ABCDCDAB' if qubits == 53 else 'EFGH'}.qsim"


def integers(samples: xebnb.Samples) -> NDArray[np.uint64]:
    """Bitstrings as the peers take them."""
    return samples.words[:, 0] >> np.uint64(64 - samples.n_qubits)


def rms_error(ours: NDArray[Any], theirs: NDArray[Any], qubits: int) -> float:
    """The root mean square difference of two lists of amplitudes, in units of 2^(-n/2)."""
    return float(np.sqrt(np.mean(np.abs(ours - theirs) ** 2) * 2.0**qubits))


def timed(function: Callable[..., _Value], *arguments: Any, **options: Any) -> tuple[float, _Value]:
    """The seconds that a call takes, and its result."""
    began = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - began, result


_CGEMM = """
import json, sys, time, numpy as np, threadpoolctl
matrix = np.random.default_rng(0).random((4096, 8192), np.float32).view(np.complex64)
other, product, times = matrix.copy(), matrix.copy(), [time.perf_counter()]
with threadpoolctl.threadpool_limits(int(sys.argv[1])):
    for _ in range(2):
        np.matmul(matrix, other, out=product)
        times.append(time.perf_counter())
(blas,) = (each for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas")
print(json.dumps([8e-9 * 4096**3 / np.diff(times).min(), f"{blas['internal_api']} {blas.get('architecture')}"]))
"""


def cgemm(threads: int = CORES) -> tuple[float, str]:
    """GFLOP/s of BLAS on two complex64 matrices of 4096 by 4096, the better of two products, and which kernel ran.

    Some machines pin OpenBLAS to an older kernel, which would flatter us. So this runs in a process without the pins.
    """
    unpinned = {
        name: value for name, value in os.environ.items() if name not in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
    }
    command = [sys.executable, "-c", _CGEMM, str(threads)]
    rate, kernel = json.loads(subprocess.run(command, check=True, capture_output=True, env=unpinned).stdout)
    return rate, kernel


class Process(NamedTuple):
    seconds: float
    peak_mib: float
    output: str


# A child's peak starts at its parent's, so a small process stands between this one and the command.
_LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def process(*arguments: object) -> Process:
    """Run Python with these arguments, as a whole process."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    output, _, last = (
        subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout[:-1].rpartition("\n")
    )
    seconds, peak = map(float, last.split())
    return Process(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10), output)


def warm_up() -> None:
    """Compile the modules as an install does, fill Numba's cache and measure the machine's profile."""
    compileall.compile_dir(Path(xebnb.__file__).parent, quiet=1)
    job = xebnb.random_circuit(4, 4, 12), xebnb.Samples.random(16, 100)
    for precision in ("single", "double"):
        for method in ("contraction", "state_vector"):
            xebnb.verify(*job, seconds=2, precision=precision, method=method).to_dict()


def _hardware() -> str:
    from llvmlite.binding import get_host_cpu_features, get_host_cpu_name

    vectors = next((name for name in ("avx512f", "avx2", "neon") if get_host_cpu_features().get(name)), "no vectors")
    return f"{CORES} cores, {platform.machine()} {get_host_cpu_name()}, {vectors}"


def save(name: str, command: str, rows: list[Row]) -> None:
    """Write the rows of one benchmark, with what they were measured on."""
    wanted = ("numpy", "numba", "qsimcirq", "quimb", "cotengra", "nvidia-cuda-nvrtc-cu12")
    versions = {each.name: each.version for package in wanted for each in distributions(name=package)}
    content = {"command": command, "hardware": _hardware(), "versions": versions, "rows": rows}
    (HERE / "results").mkdir(exist_ok=True)
    (HERE / "results" / f"{name}.json").write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")
