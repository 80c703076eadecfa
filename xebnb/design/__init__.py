"""Designing an experiment: random circuits for a chip, the versions that cross-check them, and the price of verifying.

The names here are public, and its modules are not. A `circuit` is anything that `xebnb.read_circuit` takes, and a circuit
made from it has the same qubit labels, registers and order of measurements.
"""

import lazy_loader

# The names are listed in __init__.pyi, where type checkers and editors read them too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
