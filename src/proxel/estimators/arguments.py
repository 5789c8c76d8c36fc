"""The types of the arguments that several estimators take, and how constructors keep them."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol, TypeAlias

from numpy.typing import ArrayLike


class Splitter(Protocol):
    def split(self, X: ArrayLike, y: ArrayLike) -> Iterable[tuple[ArrayLike, ArrayLike]]: ...


Callback: TypeAlias = Callable[..., object]
ClassWeight: TypeAlias = Mapping[Any, float] | str | None  # The keys are labels of any type.
Folds: TypeAlias = int | Splitter | Iterable[tuple[ArrayLike, ArrayLike]] | None


def store_arguments(arguments: dict[str, object]) -> None:
    """Keep a constructor's `locals()` as attributes, unchanged, as scikit-learn requires."""
    estimator = arguments["self"]
    for name, value in arguments.items():
        if name not in ("self", "__class__"):
            setattr(estimator, name, value)
