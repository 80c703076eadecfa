"""The command line. Each command's module adds its own arguments, and imports NumPy only once it runs."""

from .program import main

__all__ = ["main"]
