"""The solvers that a plan may choose, public or not. Each is imported when it is first used."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub("proxel.solvers", __file__)
