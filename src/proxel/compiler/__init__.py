"""How kernels are compiled and stored, and what they may call."""
