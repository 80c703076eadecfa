"""Exact amplitudes and cross-entropy benchmarks of quantum circuits, by multi-tensor contraction.

The names here are the public interface. The sub-packages show how it works, and may change from release to release.
"""

from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import analysis as analysis, design as design
    from .analysis.error_model import ErrorModel as ErrorModel
    from .api.amplitudes import amplitudes as amplitudes
    from .api.einsum import contract as contract
    from .api.plans import plan as plan
    from .api.verification import verify as verify
    from .circuits.gates import Circuit as Circuit, Gate as Gate
    from .circuits.random import random_circuit as random_circuit
    from .circuits.samples import Samples as Samples
    from .experiments.batch import verify_all as verify_all
    from .formats.circuit_sources import read_circuit as read_circuit
    from .formats.inputs import read_samples as read_samples
    from .formats.writing import write_circuit as write_circuit
    from .planning.plan import Plan as Plan
    from .sampling.sample import sample as sample
    from .support.errors import InputError as InputError

# Each name is imported on first use, so that the command line starts without NumPy and Numba.
_HOMES = {
    "Circuit": "circuits.gates",
    "ErrorModel": "analysis.error_model",
    "Gate": "circuits.gates",
    "InputError": "support.errors",
    "Plan": "planning.plan",
    "Samples": "circuits.samples",
    "amplitudes": "api.amplitudes",
    "contract": "api.einsum",
    "plan": "api.plans",
    "random_circuit": "circuits.random",
    "read_circuit": "formats.circuit_sources",
    "read_samples": "formats.inputs",
    "sample": "sampling.sample",
    "verify": "api.verification",
    "verify_all": "experiments.batch",
    "write_circuit": "formats.writing",
}
if not TYPE_CHECKING:  # a type checker reads the imports above
    __all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        metadata = import_module("importlib.metadata")
        with suppress(metadata.PackageNotFoundError):  # a checkout that is not installed has no version
            return metadata.version(__name__)
    if name in ("analysis", "design"):
        return import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*_HOMES, "analysis", "design"]
