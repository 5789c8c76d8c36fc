"""Benchmarks. Run them from the root of the project with `python -m`."""
