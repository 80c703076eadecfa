"""Designing an experiment: random circuits for a chip, the versions that cross-check them, and the price of verifying.

The names here are public, and its modules are not. A `circuit` is anything that `xebnb.read_circuit` takes, and a circuit
made from it has the same qubit labels, registers and order of measurements.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .cuts import balanced_cut as balanced_cut
    from .graphs import heavy_hex as heavy_hex, random_on_graph as random_on_graph, random_pairs as random_pairs
    from .prices import price_by_depth as price_by_depth
    from .versions import elided as elided, mirrored as mirrored, patched as patched, shortened as shortened

# Each name is imported on first use, so that cutting a circuit does not load the planner.
_NAMES = {
    "cuts": "balanced_cut",
    "graphs": "heavy_hex random_on_graph random_pairs",
    "prices": "price_by_depth",
    "versions": "elided mirrored patched shortened",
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
