"""The plain block executor on CuPy arrays."""
