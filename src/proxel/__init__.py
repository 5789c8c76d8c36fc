"""Accelerated first-order optimisation, with nothing to tune and a certificate on the answer."""

# These cannot be imported once the main thread has ended, when a lazy import may yet need them.
import concurrent.futures.process
import concurrent.futures.thread  # noqa: F401

import lazy_loader

from proxel import moved

__version__ = "0.1.0"

moved.install()

# The names in `__init__.pyi` load on first use, which lets the command line start at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
