"""From the probabilities of measured bitstrings to fidelities and figures.

The names here are public, and its modules are not. Functions of shots take `x`, which is 2^n times the ideal
probability of each shot, and optionally the `counts` of each. Functions of many circuits take `Verification`s, or what
their `to_dict` gave.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .cross_checks import plot_cross_checks as plot_cross_checks
    from .distribution import porter_thomas_test as porter_thomas_test
    from .error_model import SYCAMORE as SYCAMORE, ErrorModel as ErrorModel
    from .estimators import Estimate as Estimate, collision_ratio as collision_ratio, heavy_output as heavy_output
    from .estimators import linear as linear, logarithmic as logarithmic, max_likelihood as max_likelihood
    from .estimators import scaled_probabilities as scaled_probabilities, unbiased_linear as unbiased_linear
    from .figures import fit_decay as fit_decay, plot_convergence as plot_convergence, plot_depths as plot_depths
    from .figures import plot_histogram as plot_histogram, plot_instances as plot_instances, plot_qubits as plot_qubits
    from .intervals import bootstrap as bootstrap, shots_needed as shots_needed
    from .pooling import pool as pool

# Each name is imported on first use, so that importing one module does not load the others.
_NAMES = {
    "cross_checks": "plot_cross_checks",
    "distribution": "porter_thomas_test",
    "error_model": "ErrorModel SYCAMORE",
    "estimators": "Estimate collision_ratio heavy_output linear logarithmic max_likelihood scaled_probabilities unbiased_linear",
    "figures": "fit_decay plot_convergence plot_depths plot_histogram plot_instances plot_qubits",
    "intervals": "bootstrap shots_needed",
    "pooling": "pool",
}
_HOME_OF = {name: module for module, names in _NAMES.items() for name in names.split()}
if not TYPE_CHECKING:
    __all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOME_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(_HOME_OF)
