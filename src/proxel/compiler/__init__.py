"""Kernels: loops that run in Python while there is little to do, and as machine code after that."""
