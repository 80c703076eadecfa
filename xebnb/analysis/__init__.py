"""From the probabilities of measured bitstrings to fidelities and figures.

The names here are public, and its modules are not. Functions of shots take `x`, which is 2^n times the ideal
probability of each shot, and optionally the `counts` of each. Functions of many circuits take `Verification`s, or what
their `to_dict` gave.
"""

import lazy_loader

# The names are listed in __init__.pyi, where type checkers and editors read them too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
