"""An estimator's arguments and attributes as JSON and arrays. Only listed classes are rebuilt."""

import functools
import inspect
import json
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn import model_selection

from proxel import losses, penalties, solvers
from proxel.api.paths.path import Path
from proxel.arrays import Array
from proxel.core.result import Record, Result, Status
from proxel.exports import name_publicly
from proxel.io.labels import build_label, label_parts
from proxel.matrices.validation import check_indices
from proxel.penalties.base import Sum
from proxel.problems.completion.problem import LowRank

_SPLITTERS = (
    "GroupKFold", "GroupShuffleSplit", "KFold", "LeaveOneGroupOut", "LeaveOneOut",
    "PredefinedSplit", "ShuffleSplit", "StratifiedGroupKFold", "StratifiedKFold",
    "StratifiedShuffleSplit", "TimeSeriesSplit",
)  # fmt: skip


@dataclass(frozen=True)
class Unsaved:
    """Stands for an argument that was code, such as a callback, in a loaded model.

    Parameters
    ----------
    description : str
        The name of what the model file left out.

    Examples
    --------
    >>> from proxel import Unsaved
    >>> Unsaved("my_callback").description
    'my_callback'
    """

    description: str


name_publicly(Unsaved)


@functools.cache
def _classes() -> dict[str, type]:
    """By their names in a file, which must not change."""
    found: dict[str, type] = {
        each.__name__: each for each in (LowRank, Path, Record, Result, Sum, Unsaved)
    }
    for module in losses, penalties, solvers:
        prefix = module.__name__.removeprefix("proxel.")
        found |= {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    del found["penalties.Custom"], found["penalties.Nested"], found["penalties.Sum"]
    del found["solvers.FromFunction"], found["solvers.InnerSolver"], found["solvers.InnerRun"]
    return found | {f"splitters.{name}": getattr(model_selection, name) for name in _SPLITTERS}


class Packer:
    """Turns values into JSON, in which a dictionary with one key marks a type.

    Attributes
    ----------
    arrays
        Those that the JSON refers to by their place.
    unsaved
        Descriptions of what could not be stored.
    """

    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self.unsaved: list[str] = []
        self._names = {kind: name for name, kind in _classes().items()}

    def pack(self, value: object) -> object:
        if name := self._names.get(type(value)):
            arguments = inspect.signature(type(value)).parameters
            before = len(self.unsaved)
            packed = {each: self.pack(getattr(value, each)) for each in arguments}
            if name.startswith("solvers.") and len(self.unsaved) > before:
                # A solver checks the one that it wraps, so it could not be built again.
                return self.pack(Unsaved(type(value).__name__))
            return {"object": [name, packed]}
        if isinstance(value, np.generic) and not value.dtype.hasobject:
            if value.dtype.kind in "biufU" and not isinstance(value, np.longdouble):
                return {"scalar": [value.dtype.str, self.pack(value.item())]}
            return {"item": self.pack(np.asarray(value))}
        if isinstance(value, Status):
            return {"status": value.value}
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list | range):
            return [self.pack(each) for each in value]
        if isinstance(value, tuple):
            return {"tuple": self.pack(list(value))}
        if isinstance(value, dict):
            return {"dict": [self.pack(list(pair)) for pair in value.items()]}
        if parts := label_parts(value):
            return {"label": self.pack(parts)}
        return self._pack_numeric(value)

    def _pack_numeric(self, value: Any) -> object:
        if sp.issparse(value):
            matrix = value.tocsr()
            return {"csr": self.pack([matrix.data, matrix.indices, matrix.indptr, matrix.shape])}
        if isinstance(value, np.random.RandomState):
            return {"random": self.pack(value.get_state(legacy=False))}
        if isinstance(value, np.random.Generator) and isinstance(
            value.bit_generator, np.random.PCG64
        ):
            return {"generator": self.pack(dict(value.bit_generator.state))}
        if hasattr(value, "__array__"):
            if (array := np.asarray(value)).dtype.hasobject:
                return {"objects": [list(array.shape), self.pack(array.ravel().tolist())]}
            self.arrays.append(array)
            return {"array": len(self.arrays) - 1}
        self.unsaved.append(getattr(value, "__name__", type(value).__name__))
        return self.pack(Unsaved(self.unsaved[-1]))


def unpack(packed: Any, array: Callable[[int], Array]) -> Any:
    """The inverse of `Packer.pack`."""
    if isinstance(packed, list):
        return [unpack(each, array) for each in packed]
    if not isinstance(packed, dict):
        return packed
    ((tag, content),) = packed.items()
    if tag == "object":
        name, arguments = content
        return _classes()[name](**{key: unpack(each, array) for key, each in arguments.items()})
    builders: dict[str, Callable[..., object]] = {
        "array": array,
        "csr": _csr,
        "dict": dict,
        "float": float,
        "generator": _generator,
        "item": lambda holder: holder[()],
        "label": build_label,
        "objects": lambda pair: np.fromiter(pair[1], object).reshape(pair[0]),
        "random": _random_state,
        "scalar": lambda pair: np.dtype(pair[0]).type(pair[1]) if pair[0][1] in "biufU" else None,
        "status": Status,
        "tuple": tuple,
    }
    return builders[tag](unpack(content, array))


def lost_labels(labels: Iterable[object]) -> Iterator[object]:
    """Those for which a file would give back something that is not the same key of a dictionary."""
    packer = Packer()
    for label in labels:
        try:
            packed = json.loads(json.dumps(packer.pack(label)))
            survives = unpack(packed, packer.arrays.__getitem__) in {label}
        except (ArithmeticError, LookupError, TypeError, ValueError):
            survives = False
        if not survives:
            yield label


def _csr(parts: list[Array]) -> sp.csr_matrix:
    matrix = sp.csr_matrix(tuple(parts[:3]), shape=parts[3])
    check_indices(matrix)
    return matrix


def _generator(state: Any) -> np.random.Generator:
    rng = np.random.default_rng(0)
    rng.bit_generator.state = state
    return rng


def _random_state(state: Any) -> np.random.RandomState:
    rng = np.random.RandomState(0)
    rng.set_state(state)
    return rng
