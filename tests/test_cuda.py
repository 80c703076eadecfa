"""What can be asked of NVIDIA's compiler and of the real CuPy without a device, and whether the stand-in is strict."""

import inspect
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib import import_module
from subprocess import run
from types import SimpleNamespace

import numpy as np
import pytest
from stand_in import DeviceFault, StandIn

from xebnb.gpu import device
from xebnb.gpu.source import KERNELS, LAUNCH, OPTIONS, STEP, cuda_source

if sys.platform != "linux":
    pytest.skip("CuPy and NVRTC are installed on Linux only", allow_module_level=True)
cupy, nvrtc = import_module("cupy"), import_module("cupy_backends.cuda.libs.nvrtc")
ARCHITECTURES = [f"sm_{each}" for each in (70, 80, 90) if each in nvrtc.getSupportedArchs()]  # CUDA 13 has no V100


def machine_code_report(element_bytes, architecture, generated):
    program = nvrtc.createProgram(cuda_source(element_bytes, generated), "xebnb.cu", [], [])
    as_cupy_does = ["-ftz=true", "--device-as-default-execution-space", f"-arch={architecture}"]
    try:
        nvrtc.compileProgram(program, [*OPTIONS, *as_cupy_does, "--ptxas-options=-v"])
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(program))
    code, log = nvrtc.getCUBIN(program), nvrtc.getProgramLog(program)
    nvrtc.destroyProgram(program)
    assert code.startswith(b"\x7fELF")
    return log


def assert_compiles_without_spills(element_bytes, architecture, generated=""):
    log = machine_code_report(element_bytes, architecture, generated)
    names, most_registers = ({"generated"}, 168 if element_bytes == 8 else 255) if generated else (set(KERNELS), 128)
    assert set(re.findall(rf"Compiling entry function '(\w+)' for '{architecture}'", log)) == names
    assert set(re.findall(r"(\d+) bytes (?:stack frame|spill)", log)) == {"0"}, log
    assert max(map(int, re.findall(r"Used (\d+) registers", log))) <= most_registers
    assert "xebnb.cu(" not in log, log  # a warning


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_every_kernel_compiles_and_stays_in_its_registers(architecture):
    with ThreadPoolExecutor() as pool:
        list(pool.map(assert_compiles_without_spills, (8, 16), [architecture] * 2))


def real_parameters(function):
    """The names of a compiled function's parameters, each with whether it must be given."""
    owner = function if inspect.isclass(function) else None
    for text in (function.__doc__, owner and owner.__init__.__doc__):
        if match := re.match(r"\s*[\w.]+\((.*?)\)( -> .*)?$", (text or "").strip().partition("\n")[0]):
            parts = [part.strip() for part in re.sub(r"\(.*?\)", "", match[1]).split(",")]
            return {part.split("=")[0].split()[-1]: "=" not in part for part in parts if part not in ("", "self", "*")}
    parameters = inspect.signature(function).parameters.values()
    return {each.name: each.default is each.empty for each in parameters if each.name != "self"}


def compare(ours, real):
    if isinstance(ours, SimpleNamespace):
        for name, value in vars(ours).items():
            # By its usual name, CuPy would first load the cuBLAS library, which is not needed to read its bindings.
            compare(value, import_module("cupy_backends.cuda.libs.cublas") if name == "cublas" else getattr(real, name))
    elif isinstance(ours, int):
        assert ours == real
    elif inspect.isclass(ours) and issubclass(ours, Exception):
        assert real(35).status == ours(35).status
    else:
        own = {name: each for name, each in inspect.signature(ours).parameters.items() if name != "self"}
        theirs, in_order = real_parameters(real), [n for n, each in own.items() if each.kind != each.KEYWORD_ONLY]
        assert in_order == list(theirs)[: len(in_order)], real
        assert {name for name, needed in theirs.items() if needed} <= set(own) <= set(theirs), real
        for name, member in vars(ours).items() if inspect.isclass(ours) else ():
            if name in ("__enter__", "__exit__", "id"):
                assert hasattr(real, name)
            elif not name.startswith("_"):
                compare(member, getattr(real, name))


def test_the_stand_in_has_the_signatures_of_the_real_cupy():
    """The backend runs on the stand-in, so it can make no call that the real CuPy would not take."""
    compare(StandIn().cupy, cupy)
    assert "cublas" in inspect.getsource(cupy.cuda.__getattr__) and hasattr(cupy.cuda.Memory, "ptr")
    assert re.search(r"__call__\(self, grid, block, args, \\?\*, shared_mem=0\)", cupy.RawKernel.__call__.__doc__)
    with pytest.raises(AssertionError):
        compare(lambda ptr, size, value, stream: None, cupy.cuda.runtime.memsetAsync)


def test_the_pedantic_mode_is_that_of_cublas():
    assert pytest.importorskip("nvmath.bindings.cublas").Math.PEDANTIC_MATH == device._PEDANTIC_MATH


def test_the_constants_are_those_of_nvidias_bindings():
    bindings = pytest.importorskip("cuda.bindings.runtime")
    cudaDeviceProp, cudaError_t = bindings.cudaDeviceProp, bindings.cudaError_t
    codes = (
        cudaError_t.cudaErrorMemoryAllocation,
        cudaError_t.cudaErrorInsufficientDriver,
        cudaError_t.cudaErrorNoDevice,
    )
    assert codes == (device._OUT_OF_MEMORY, device._NO_DRIVER, device._NO_DEVICE)
    assert all(hasattr(cudaDeviceProp, name) for name in StandIn().properties)


without_a_device = pytest.mark.skipif(cupy.cuda.is_available(), reason="there is a CUDA device")


@without_a_device
def test_the_real_cupy_takes_our_kinds_of_arguments():
    """CuPy converts the arguments of a launch before it finds that there is no driver."""
    function = partial(cupy.cuda.Function.__new__(cupy.cuda.Function), stream=SimpleNamespace(ptr=0))
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError):
        function((3, 2), (256,), (2**46, np.zeros(1, STEP), np.zeros(1, LAUNCH)), shared_mem=1024)
    with pytest.raises(TypeError):
        function((3, 2), (256,), (2**46, np.zeros(2, STEP)))


@without_a_device
def test_the_real_cupy_without_a_device_gives_a_clear_error():
    with pytest.raises(ValueError, match=r"the backend gpu cannot run: there is no (NVIDIA driver|CUDA device)"):
        device.gpu_facts()


def test_cupy_is_imported_only_for_a_gpu():
    code = "import sys, xebnb.runs.backends as c; c.make_backend('gpu', 8, 1); sys.exit('cupy' in sys.modules)"
    assert run([sys.executable, "-c", code]).returncode == 0


FAULTY = r"""
extern __shared__ int shared_memory[];
extern "C" __global__ void faulty(char* arena, long long fault) {
  int* numbers = (int*)arena;
  if (fault != 1) shared_memory[threadIdx.x] = threadIdx.x;
  if (fault != 2) __syncthreads();
  if (fault == 3 && threadIdx.x) __syncthreads();
  if (fault == 2 && threadIdx.x == 0) return;
  numbers[threadIdx.x + (fault == 4)] = shared_memory[(threadIdx.x + 31) % 32 + (fault == 5)];
  if (fault == 6) *(long long*)(arena + 4) = 0;
}
"""


@pytest.mark.parametrize(
    ("fault", "change", "message"),
    [
        (1, {}, "has not written"),
        (2, {}, "a race"),
        (3, {}, "never reach"),
        (4, {}, "outside the allocation"),
        (5, {}, "beyond the launch's shared memory"),
        (6, {}, "misaligned"),
        (0, {"grid": (1, 65536)}, "a grid"),
        (0, {"grid": (0,)}, "a grid"),
        (0, {"block": (1025,)}, "too large"),
        (0, {"shared_mem": 48 * 1024 + 1}, "too large"),
        (np.zeros(1, np.int32), {}, "wrong arguments"),
    ],
)
def test_the_stand_in_notices_a_faulty_launch(fault, change, message):
    stand_in = StandIn()
    kernel, memory = stand_in.cupy.RawModule(FAULTY).get_function("faulty"), stand_in.cupy.cuda.Memory(128)
    launch = {"grid": (2,), "block": (32,), "shared_mem": 128}
    with stand_in.cupy.cuda.Stream():
        with pytest.raises(DeviceFault, match=message):
            kernel(args=(memory.ptr, fault), **launch | change)
        kernel(args=(memory.ptr, 0), **launch)
    assert memory._pages.view(np.int32).tolist() == [31, *range(31)]
