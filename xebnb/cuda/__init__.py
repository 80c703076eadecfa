"""The tuned backend for NVIDIA GPUs."""
