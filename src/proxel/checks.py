"""Checks of a user's arguments, with errors that say what is wrong and where."""

import difflib
import math
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from proxel.arrays import Array, Seed

T = TypeVar("T")
Weights = ArrayLike | Mapping[str, float]  # A penalty's, by place or by the name of a column.


def check_number(
    name: str,
    value: object,
    *,
    positive: bool = False,
    at_most: float = math.inf,
    finite: bool = True,
) -> float:
    """Return `value` as a float that is at least zero, or above zero if `positive`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real):
        number = float(value)
        above = number > 0 if positive else number >= 0
        if above and number <= at_most and not (finite and math.isinf(number)):
            return number
    bounds = "> 0" if positive else ">= 0"
    if at_most < math.inf:
        bounds += f" and <= {at_most:g}"
    raise ValueError(f"{name} must be a {'finite ' * finite}number {bounds}; got {value!r}.")


def check_optional_constant(name: str, value: object) -> None:
    """A solver's constant is positive, or None for the solver to find it."""
    if value is not None:
        check_number(name, value, positive=True)


def check_integer(name: str, value: object, *, at_least: int = 0) -> int:
    if not isinstance(value, Integral) or int(value) < at_least:
        raise ValueError(f"{name} must be an integer >= {at_least}; got {value!r}.")
    return int(value)


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_callable(name: str, value: T) -> T:
    if not callable(value):
        raise ValueError(f"{name} must be callable; got {value!r}.")
    return value


def check_choice(name: str, value: object, choices: Collection[str | None]) -> None:
    if isinstance(value, str | None) and value in choices:
        return
    close = difflib.get_close_matches(str(value).lower(), [str(choice) for choice in choices], 1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise ValueError(
        f"Unknown {name} {value!r}.{hint} Choose from {', '.join(map(repr, choices))}."
    )


def check_n_jobs(n_jobs: object) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or an integer other than 0; got {n_jobs!r}.")


def as_real_array(name: str, value: object, dtype: DTypeLike = np.float64) -> Array:
    """`value` as an array of floats, which may share its memory."""
    try:
        array = np.asarray(value)
        if array.dtype.kind != "c":
            return array.astype(dtype, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from error
    raise ValueError(f"{name} must be an array of real numbers, not complex ones.")


def non_finite_error(name: str, value: float, position: tuple[int, ...]) -> ValueError:
    what = "NaN" if math.isnan(value) else "infinity"
    where = (
        "row {}, column {}" if len(position) == 2 else "index " + ", ".join(["{}"] * len(position))
    )
    return ValueError(f"{name} contains {what} at {where.format(*position)}.")


def check_finite(name: str, array: Array) -> Array:
    finite = np.isfinite(np.atleast_1d(array))
    if not finite.all():
        position = np.unravel_index(finite.argmin(), finite.shape)
        raise non_finite_error(
            name, float(np.atleast_1d(array)[position]), tuple(map(int, position))
        )
    return array


def check_weights(weights: Weights | None) -> Array | dict[str, float] | None:
    """A copy of a penalty's weights, if it has any."""
    if weights is None:
        return None
    if isinstance(weights, Mapping):
        return {
            str(name): check_number(f"weights[{name!r}]", weight)
            for name, weight in weights.items()
        }
    weights = as_real_array("weights", weights).copy()
    if not ((weights >= 0) & (weights < math.inf)).all():
        raise ValueError("The weights of a penalty must be finite and nonnegative.")
    return weights


def check_per_row(name: str, value: object, n_rows: int) -> Array:
    """Return a finite vector with one entry for each row of `X`."""
    vector = as_real_array(name, value)
    if vector.shape != (n_rows,):
        raise ValueError(
            f"{name} must have one entry per row of X, shape ({n_rows},); got shape {vector.shape}."
        )
    check_finite(name, vector)
    return vector


def check_sample_weight(sample_weight: ArrayLike | None, n_rows: int) -> Array:
    if sample_weight is None:
        return np.ones(n_rows)
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_rows, sample_weight)
    weights = check_per_row("sample_weight", sample_weight, n_rows)
    if weights.min() < 0:
        row = int(np.argmax(weights < 0))
        raise ValueError(f"sample_weight is negative at index {row}: {weights[row]:g}.")
    if not weights.any():
        raise ValueError("Every sample_weight is zero; at least one weight must be positive.")
    return weights


def check_seed(random_state: Seed) -> Seed:
    is_generator = isinstance(random_state, np.random.Generator | np.random.RandomState)
    if (
        is_generator
        or random_state is None
        or (isinstance(random_state, int | np.integer) and random_state >= 0)
    ):
        return random_state
    raise ValueError(
        f"random_state must be None, an integer >= 0 or a NumPy generator; got {random_state!r}."
    )
