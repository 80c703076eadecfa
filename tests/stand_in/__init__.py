"""A stand-in for CuPy and a CUDA device, on which the GPU backend runs unchanged.

`StandIn.cupy` has only the names that the backend uses, with the parameters of the real ones. Kernels are compiled from
their CUDA source with g++ and run by device.cpp. It refuses what CUDA would refuse or get wrong in silence, and, while
`in_part` is set, anything that would make the host wait. It shows that the backend is right, and nothing of its speed.
"""

import ctypes
import hashlib
import mmap
import re
import shutil
import subprocess
import tempfile
import weakref
from collections import Counter
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np

HERE = Path(__file__).parent
EVERYWHERE = ((0, 2**63), (0, 0))
MOST_GRID, MOST_THREADS, MOST_SHARED_BYTES, MOST_ARGUMENT_BYTES = (2**31 - 1, 65535), 1024, 48 * 1024, 4096


class DeviceFault(AssertionError):
    """Something that must not happen on a real device."""


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


def require(condition, reason):
    if not condition:
        raise DeviceFault(reason)


@cache
def _folder():
    return tempfile.TemporaryDirectory()


def _compiler(*arguments):
    assert shutil.which("g++"), "the GPU backend is tested on the host, which needs g++: install it (Debian: g++)"
    run = subprocess.run(["g++", "-std=c++17", "-fPIC", *map(str, arguments)], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@cache
def _device_object():
    _compiler("-O2", "-fno-semantic-interposition", "-c", HERE / "device.cpp", "-o", Path(_folder().name, "device.o"))
    return Path(_folder().name, "device.o")


@cache
def compile_for_host(source):
    """A library of the kernels in some CUDA source, with every access to memory watched."""
    base = Path(_folder().name, hashlib.sha256(source.encode()).hexdigest()[:16])
    code, unit, library = (base.with_suffix(suffix) for suffix in (".cpp", ".o", ".so"))
    names = re.findall(r'(?m)^(?:GENERATED|extern "C" __global__ void(?: __launch_bounds__\(.*?\))?) (\w+)', source)
    code.write_text(source + "".join(f"\nEXPOSE({name})" for name in names))
    # Without -fno-tree-sra an access of 16 bytes would be seen as four of 4, and its alignment would go unchecked.
    watched = ["-fno-tree-sra", "-fsanitize=thread", "--param=tsan-instrument-func-entry-exit=0"]
    _compiler("-O1", "-fno-strict-aliasing", *watched, "-include", HERE / "cuda_on_host.h", "-c", code, "-o", unit)
    _compiler("-shared", "-Wl,-Bsymbolic", unit, _device_object(), "-o", library)
    loaded = ctypes.CDLL(str(library))
    loaded.run_grid.restype = ctypes.c_char_p
    return loaded


def _as_argument(value):
    """As CuPy passes it: an int in 64 bits, and a NumPy array of one element by value."""
    require(type(value) is int or (isinstance(value, np.ndarray) and value.size == 1), "an argument of a wrong type")
    return np.array([value], np.int64) if type(value) is int else value.copy()


def _at(address, count, dtype):
    return np.frombuffer((ctypes.c_char * (count * np.dtype(dtype).itemsize)).from_address(address), dtype)


class StandIn:
    """One device. The attributes that `__init__` sets first are for tests to change, and the next ones to read."""

    def __init__(self):
        self.properties = {"name": b"Stand-in", "multiProcessorCount": 2, "major": 8, "minor": 0}
        self.properties["uuid"] = bytes(range(1, 17))
        self.memory_bytes, self.devices, self.status = 2**31, 1, 0
        self.attributes = {13: 1_410_000, 36: 1_593_000, 37: 5120, 38: 40 * 2**20, 87: 2}  # those of an A100
        self.forces_tf32 = self.in_part = False
        self.writable = EVERYWHERE  # two ranges of addresses
        self.traffic = None  # see device.cpp

        self.allocations, self.launches, self.products, self.math_modes = {}, Counter(), 0, {}

        self._streams = []  # those that are entered
        self.cupy = SimpleNamespace(
            RawModule=self._module_class(),
            cuda=SimpleNamespace(
                Device=self._device_class(),
                Stream=self._stream_class(),
                Memory=self._memory_class(),
                runtime=self._names(
                    "getDeviceCount getDevice getDeviceProperties deviceGetAttribute "
                    "memGetInfo memcpyAsync memsetAsync deviceSynchronize",
                    CUDARuntimeError=CUDARuntimeError,
                    cudaDevAttrClockRate=13,
                    cudaDevAttrMemoryClockRate=36,
                    cudaDevAttrGlobalMemoryBusWidth=37,
                    cudaDevAttrL2CacheSize=38,
                    cudaDevAttrSingleToDoublePrecisionPerfRatio=87,
                    memcpyHostToDevice=1,
                    memcpyDeviceToHost=2,
                ),
                cublas=self._names(
                    "create destroy setMathMode cgemmBatched zgemmBatched", CUBLAS_OP_N=0, CUBLAS_OP_T=1
                ),
            ),
        )

    def _names(self, methods, **others):
        return SimpleNamespace(**{name: getattr(self, name) for name in methods.split()}, **others)

    def _may_wait(self, what):
        require(not self.in_part, f"{what} inside a part")

    def _allocation(self, address, size, writes=False):
        """The allocation in which these bytes lie."""
        if writes:
            require(any(a <= address <= address + size <= b for a, b in self.writable), "a write in the wrong place")
        for start, (stop, _) in self.allocations.items():
            if start <= address <= address + size <= stop:
                return start, stop
        raise DeviceFault("an access outside the allocation")

    def _on_stream(self, address, stream=None):
        """Nothing orders two streams, so all work on an allocation must go into one."""
        start, stop = self._allocation(address, 0)
        stream = stream or (self._streams[-1] if self._streams else 0)
        require(stream and self.allocations[start][1] in (None, stream), "work in another stream")
        self.allocations[start] = stop, stream

    # cupy.cuda.runtime

    def getDeviceCount(self):
        if self.status:
            raise CUDARuntimeError(self.status)
        return self.devices

    def getDevice(self):
        return 0

    def getDeviceProperties(self, device):
        return self.properties

    def deviceGetAttribute(self, attrib, device):
        return self.attributes[attrib]

    def memGetInfo(self):
        return self.memory_bytes - sum(stop - start for start, (stop, _) in self.allocations.items()), self.memory_bytes

    def memcpyAsync(self, dst, src, size, kind, stream):
        self._may_wait("a copy between host and device")
        on_device = {1: dst, 2: src}[kind]
        self._allocation(on_device, size)
        self._on_stream(on_device, stream)
        ctypes.memmove(dst, src, size)

    def memsetAsync(self, ptr, value, size, stream):
        self._allocation(ptr, size, writes=True)
        self._on_stream(ptr, stream)
        ctypes.memset(ptr, value, size)

    def deviceSynchronize(self):
        self._may_wait("a synchronisation")

    # cupy.cuda.cublas

    def create(self):
        self._may_wait("a new cuBLAS handle")
        self.math_modes[handle := max(self.math_modes, default=0) + 1] = 0
        return handle

    def destroy(self, handle):
        del self.math_modes[handle]

    def setMathMode(self, handle, mode):
        self.math_modes[handle] = mode

    def _matrices(self, dtype, pointers, count, rows, columns, leading, writes=False):
        """Views of a batch of matrices that are stored by columns."""
        require(leading >= rows, "a leading dimension that is too small")
        self._allocation(pointers, 8 * count)
        self._on_stream(pointers)
        for address in _at(pointers, count, np.int64).tolist():
            length = leading * (columns - 1) + rows
            self._allocation(address, length * dtype.itemsize, writes)
            strides = (dtype.itemsize, leading * dtype.itemsize)
            yield np.lib.stride_tricks.as_strided(_at(address, length, dtype), (rows, columns), strides)

    def _gemm(self, dtype, handle, transa, transb, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc, count):
        require(all(0 < each < 2**31 for each in (m, n, k, lda, ldb, ldc, count)), "a size that is no positive int")
        require(self.math_modes[handle] == 2, "cuBLAS is not in pedantic mode")
        dtype = np.dtype(dtype)
        (alpha,), (beta,) = _at(alpha, 1, dtype), _at(beta, 1, dtype)
        lefts = self._matrices(dtype, a, count, *((k, m) if transa else (m, k)), lda)
        rights = self._matrices(dtype, b, count, *((n, k) if transb else (k, n)), ldb)
        for left, right, result in list(
            zip(lefts, rights, self._matrices(dtype, c, count, m, n, ldc, True), strict=True)
        ):
            require(k % 4 or all(each.ctypes.data % 16 == 0 for each in (left, right, result)), "a misaligned matrix")
            if self.forces_tf32:
                left, right = (x.real.astype(np.float16) + 1j * x.imag.astype(np.float16) for x in (left, right))
            product = alpha * ((left.T if transa else left) @ (right.T if transb else right))
            result[:] = product + beta * result if beta else product
        self.products += count

    def cgemmBatched(
        self, handle, transa, transb, m, n, k, alpha, Aarray, lda, Barray, ldb, beta, Carray, ldc, batchCount
    ):
        self._gemm(
            "c8", handle, transa, transb, m, n, k, alpha, Aarray, lda, Barray, ldb, beta, Carray, ldc, batchCount
        )

    def zgemmBatched(
        self, handle, transa, transb, m, n, k, alpha, Aarray, lda, Barray, ldb, beta, Carray, ldc, batchCount
    ):
        self._gemm(
            "c16", handle, transa, transb, m, n, k, alpha, Aarray, lda, Barray, ldb, beta, Carray, ldc, batchCount
        )

    # Kernels

    def _launch(self, library, name, grid, block, args, shared_mem):
        require(type(grid) is type(block) is type(args) is tuple, "CuPy takes tuples")
        (threads,), grid = block, (*grid, 1)[:2]
        require(all(1 <= size <= most for size, most in zip(grid, MOST_GRID, strict=True)), f"a grid of {grid}")
        require(1 <= threads <= MOST_THREADS and shared_mem <= MOST_SHARED_BYTES, "a block that is too large")
        arguments, sizes = [_as_argument(each) for each in args], library[f"{name}_sizes"]
        sizes.restype, given = ctypes.POINTER(ctypes.c_long), [each.nbytes for each in arguments]
        require(sizes()[: len(given) + 1] == [*given, 0] and sum(given) <= MOST_ARGUMENT_BYTES, "wrong arguments")
        self._on_stream(args[0])
        addresses = np.array([each.ctypes.data for each in arguments])
        entry = ctypes.cast(library[f"{name}_entry"], ctypes.c_void_p).value
        ranges = [*self._allocation(args[0], 0), *self.writable[0], *self.writable[1]]
        traffic = (0, 0) if self.traffic is None else (self.traffic[0].ctypes.data, self.traffic[1])
        launch = np.array([entry, addresses.ctypes.data, *grid, threads, shared_mem, *ranges, *traffic], np.uint64)
        fault = library.run_grid(ctypes.c_void_p(launch.ctypes.data))
        require(not fault, f"{name}: {fault and fault.decode()}")
        self.launches[name] += 1

    # Classes

    def _module_class(stand_in):
        class RawModule:
            def __init__(self, code=None, *, options=()):
                stand_in._may_wait("compiling")
                require(type(options) is tuple and set(options) <= {"--std=c++17"}, "an option that is not modelled")
                self._library = compile_for_host(code)

            def get_function(self, name):
                def kernel(grid, block, args, *, shared_mem=0):
                    stand_in._launch(self._library, name, grid, block, args, shared_mem)

                return kernel

        return RawModule

    def _device_class(stand_in):
        class Device:
            id = 0

            def __init__(self, device=None):
                require(device in (None, 0), "another device")

            def __enter__(self):
                return self

            def __exit__(self, *args):
                pass

        return Device

    def _stream_class(stand_in):
        class Stream:
            def __init__(self, *, non_blocking=False):
                self.ptr = id(self)

            def __enter__(self):
                stand_in._streams.append(self.ptr)

            def __exit__(self, *args):
                stand_in._streams.pop()

            def synchronize(self):
                stand_in._may_wait("a synchronisation")

        return Stream

    def _memory_class(stand_in):
        class Memory:
            def __init__(self, size):
                stand_in._may_wait("an allocation")
                if size > stand_in.memGetInfo()[0]:
                    raise CUDARuntimeError(2)
                self._pages = np.frombuffer(mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE), np.uint8)
                self._pages[: 2**26] = 255  # fresh memory holds anything: here NaN, or -1
                self.ptr = self._pages.ctypes.data
                stand_in.allocations[self.ptr] = self.ptr + size, None
                weakref.finalize(self, stand_in.allocations.pop, self.ptr)

        return Memory


class Watched:
    """A GPU backend that tells the stand-in when a part is under way, and where each call may write."""

    def __init__(self, inner, stand_in):
        self.inner, self.traits, self.stand_in = inner, inner.traits, stand_in
        self.high_water_bytes = 0

    def open(self, schedule, arena):
        device, workspace = self.stand_in, self.inner.open(schedule, arena)
        self.high_water_bytes = max(self.high_water_bytes, device.memory_bytes - device.memGetInfo()[0])

        def watch(name, in_part, ranges):
            method, base = getattr(workspace, name), workspace.gpu.address

            def watched(*arguments):
                device.in_part, device.writable = in_part, [(base + a, base + b) for a, b in ranges(*arguments)]
                try:
                    return method(*arguments)
                finally:
                    device.writable = EVERYWHERE

            setattr(workspace, name, watched)

        def of_chain(chain, *rows):
            buffer = arena.buffers[chain.result]
            return (buffer.offset, buffer.end), (arena.scratch, arena.peak_bytes)

        total = [(arena.total, arena.scratch)] * 2
        watch("select", True, lambda leaf, setting: [(0, 0)] * 2)
        watch("run", True, of_chain)
        watch("add_to_total", True, lambda start, stop: total)
        watch("take_total", False, lambda: total)
        watch("close", False, lambda: total)
        return workspace
