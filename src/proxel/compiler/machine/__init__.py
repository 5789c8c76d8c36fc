"""Kernels as machine code. Only this package imports Numba, and only when a kernel needs it."""
