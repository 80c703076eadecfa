"""The backends for the CPU: the compiled kernel, and NumPy to check it against."""
