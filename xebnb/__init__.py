"""Exact amplitudes and cross-entropy benchmarks of quantum circuits, by multi-tensor contraction.

The names here are the public interface. The sub-packages show how it works, and may change from release to release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis.error_model import ErrorModel
    from .api.amplitudes import amplitudes
    from .circuits.gates import Circuit, Gate
    from .circuits.random import random_circuit
    from .circuits.samples import Samples
    from .api.einsum import contract
    from .support.errors import InputError
    from .experiments.batch import verify_all
    from .formats.circuit_sources import read_circuit
    from .formats.inputs import read_samples
    from .planning.plan import Plan
    from .api.plans import plan
    from .sampling.sample import sample
    from .api.verification import verify

__all__ = [
    "Circuit",
    "ErrorModel",
    "Gate",
    "InputError",
    "Plan",
    "Samples",
    "amplitudes",
    "contract",
    "plan",
    "random_circuit",
    "read_circuit",
    "read_samples",
    "sample",
    "verify",
    "verify_all",
]

# Each name is imported on first use, so that the command line starts without NumPy and Numba.
_HOMES = {
    "analysis.error_model": ("ErrorModel",),
    "api.amplitudes": ("amplitudes",),
    "circuits.gates": ("Circuit", "Gate"),
    "circuits.random": ("random_circuit",),
    "circuits.samples": ("Samples",),
    "api.einsum": ("contract",),
    "support.errors": ("InputError",),
    "experiments.batch": ("verify_all",),
    "formats.circuit_sources": ("read_circuit",),
    "formats.inputs": ("read_samples",),
    "planning.plan": ("Plan",),
    "api.plans": ("plan",),
    "sampling.sample": ("sample",),
    "api.verification": ("verify",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
