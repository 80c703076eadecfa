"""The executor on a CUDA device: CuPy arrays, and kernels that are generated for each job."""
