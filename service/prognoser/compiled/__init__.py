"""Turning the hot loops into machine code with numba, and keeping that code between runs."""
