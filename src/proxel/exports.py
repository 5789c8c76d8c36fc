"""Public classes carry their public path, so that pickles do not name their files."""

import sys
from collections.abc import Callable


def is_proxels(kind: Callable[..., object]) -> bool:
    """Whether a class or a function is Proxel's own, and not a user's."""
    module = kind.__module__ or ""  # A function that `exec` has made may have none.
    return module.partition(".")[0] == "proxel"


def name_publicly(kind: type) -> None:
    """Give `kind` the path of the nearest package that exports its name, if it is Proxel's own."""
    package = kind.__module__
    while package.startswith("proxel."):
        package = package.rpartition(".")[0]
        if kind.__qualname__ in getattr(sys.modules[package], "__all__", ()):
            kind.__module__ = package
            return
