"""Losses of linear models, as functions of a target `y` and a margin `z = x . w + b`."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
