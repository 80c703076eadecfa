"""The command line. A command's module, and with it NumPy, is imported only when that command runs."""

from .program import main

__all__ = ["main"]
