"""Benchmarks. Run them from the root of the project with `python -m`."""

import os

# All but `first_call` measure a warm program, in which small fits would otherwise run in Python.
os.environ.setdefault("PROXEL_COMPILE", "always")
