"""Exact amplitudes and cross-entropy benchmarks of quantum circuits, by multi-tensor contraction.

The names here are the public interface. The sub-packages show how it works, and may change from release to release.
"""

from importlib import import_module

import lazy_loader

from . import support as support  # which notes the time, before any other module is loaded

# The names are listed in __init__.pyi, where type checkers and editors read them too.
# Each is imported on first use, so that the command line starts without NumPy and Numba.
_public_name, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("analysis", "design")]


def __getattr__(name):
    if name != "__version__":
        return _public_name(name)
    metadata = import_module("importlib.metadata")
    try:
        return metadata.version(__name__)
    except metadata.PackageNotFoundError:
        raise AttributeError("a checkout that is not installed has no __version__") from None
