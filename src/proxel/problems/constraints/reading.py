"""SciPy's three forms of a constraint, checked and put on the flat variable."""

import contextlib
import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning
from scipy.sparse.linalg import LinearOperator

from proxel.arrays import Array, Matrix
from proxel.checks import as_real_array, check_callable, check_choice, check_finite
from proxel.problems.constraints.differenced import DifferencedJacobian
from proxel.problems.constraints.rows import MOST_PULLBACKS, Block, Constraints
from proxel.problems.function.autodiff import is_traced, rows_with_jax, rows_with_torch
from proxel.problems.function.connection import Connection, Disconnected
from proxel.problems.function.layout import Layout
from proxel.problems.function.nest import Leaf, nest_of

_DIFFERENCES = None, False, "2-point", "3-point", "cs"
_LIBRARIES = "jax", "torch"


@dataclass(frozen=True)
class Setting:
    """What a constraint must know of the call.

    Attributes
    ----------
    start
        The flat `x0`, within the bounds.
    jac
        That of the objective, whose library a constraint without a Jacobian tries first.
    """

    layout: Layout
    start: Array
    bounds: tuple[Array, Array]
    jac: object


def listed(constraints: object) -> list[object]:
    if constraints is None:
        return []
    is_many = isinstance(constraints, Iterable) and not isinstance(constraints, Mapping | str)
    return list(constraints) if is_many else [constraints]  # type: ignore[call-overload]


def read_constraints(constraints: list[object], setting: Setting) -> Constraints:
    with np.errstate(all="ignore"):
        blocks = [_block(each, f"constraints[{k}]", setting) for k, each in enumerate(constraints)]
    return Constraints(blocks, setting.bounds)


def _block(given: Any, name: str, setting: Setting) -> Block:
    if np.any(getattr(given, "keep_feasible", False)):
        message = f"{name} has keep_feasible, which is ignored: only bounds hold at every call."
        warnings.warn(message, OptimizeWarning, stacklevel=2)
    if isinstance(given, LinearConstraint):
        matrix = _matrix(given.A, f"The matrix of {name}", given.A.shape[0], setting.layout)
        check_finite(f"The matrix of {name}", matrix.data if sp.issparse(matrix) else matrix)
        limits = _limits(given.lb, given.ub, matrix.shape[0], name)
        return Block(matrix.__matmul__, lambda x, values: matrix, *limits)
    if isinstance(given, NonlinearConstraint):
        ends, pattern = (given.lb, given.ub), given.finite_diff_jac_sparsity
        return _nonlinear(given.fun, given.jac, (), ends, pattern, name, setting)
    if not isinstance(given, Mapping):
        raise ValueError(
            f"{name} must be a dictionary, a LinearConstraint or a NonlinearConstraint; "
            f"got {given!r}."
        )
    if unknown := set(given) - {"type", "fun", "jac", "args"}:
        raise ValueError(f"{name} has the key {unknown.pop()!r}; use type, fun, jac and args.")
    kind = given.get("type")
    kind = kind.lower() if isinstance(kind, str) else kind
    check_choice(f"The type of {name}", kind, ["eq", "ineq"])
    args, ends = given.get("args", ()), (0.0, 0.0 if kind == "eq" else math.inf)
    args = _arguments(args, given.get("fun"))
    return _nonlinear(given.get("fun"), given.get("jac"), args, ends, None, name, setting)


def _arguments(args: Any, fun: Any) -> tuple[object, ...]:
    """SciPy spreads an array over the arguments. It stays whole if `fun` has room for only one."""
    if isinstance(args, np.ndarray) and args.ndim:
        with contextlib.suppress(TypeError, ValueError):
            inspect.signature(fun).bind(None, *args)
            return tuple(args)
    return tuple(args) if isinstance(args, tuple | list | range) else (args,)


def _nonlinear(
    fun: Any,
    jac: Any,
    args: tuple[object, ...],
    ends: tuple[object, object],
    pattern: Matrix,
    name: str,
    setting: Setting,
) -> Block:
    check_callable(f"The fun of {name}", fun)
    if not callable(jac) and not (
        isinstance(jac, str | bool | None) and jac in (*_DIFFERENCES, *_LIBRARIES)
    ):
        raise ValueError(f"The jac of {name} must be a callable, None, 'jax' or 'torch'.")
    layout = setting.layout

    def rows(x: object) -> object:
        return fun(x, *args)

    if jac in _LIBRARIES:
        return _by_library(rows, jac, ends, name, setting, is_named=True)
    if not callable(jac) and setting.jac in _LIBRARIES:
        # It may be written in NumPy. Any other fault shows again below.
        with contextlib.suppress(TypeError, RuntimeError, AttributeError, Disconnected):
            return _by_library(rows, setting.jac, ends, name, setting, is_named=False)
    values, count = _checked(rows, name, setting)
    limits = _limits(*ends, count, name)
    if callable(jac):
        return Block(
            values,
            lambda x, _: _matrix(jac(layout.unpack(x), *args), f"The jac of {name}", count, layout),
            *limits,
        )
    if pattern is not None:
        pattern = sp.csc_array(_matrix(pattern, f"The sparsity of {name}", count, layout) != 0)
    differenced = DifferencedJacobian(values, setting.bounds, pattern)
    return Block(values, differenced, *limits, differenced.second_opinion)


def _by_library(
    rows: Callable[..., object],
    library: Any,
    ends: tuple[object, object],
    name: str,
    setting: Setting,
    *,
    is_named: bool,
) -> Block:
    """`is_named` says that the user asked for this library, so differences cannot step in."""
    layout = setting.layout
    if library == "jax":
        traced = rows_with_jax(rows, layout)
    else:
        traced = rows_with_torch(rows, layout, takes_numbers=is_named)
    values, count = _checked(traced.values, name, setting)

    def jacobian(x: Array, _: object) -> LinearOperator:
        def pull_back(weights: Array) -> Array:
            return layout.pack("The gradient", traced.with_gradient(layout.unpack(x), weights)[1])

        return LinearOperator((count, len(x)), None, rmatvec=pull_back, dtype=float)

    start = setting.start
    if (mix := _mix_of_flat_rows(jacobian(start, None))).any():  # Faults show before any work.
        has_path = is_traced(library, lambda x: traced.weighted_sum(x, mix), start, layout)
        connection = Connection(
            lambda x: float(values(x) @ mix), start, setting.bounds, slice(None)
        )
        connection.check(f"The value of {name}", library, is_traced=has_path, may_be_constant=True)
    return Block(values, jacobian, *_limits(*ends, count, name))


def _mix_of_flat_rows(jacobian: LinearOperator) -> Array:
    """Irregular weights, under which nothing cancels, on the rows that have no gradient."""
    count = jacobian.shape[0]
    mix = np.random.default_rng(0).uniform(0.5, 1, count)
    if count > MOST_PULLBACKS:
        return np.zeros(count) if jacobian.rmatvec(mix).any() else mix
    return np.where([jacobian.rmatvec(row).any() for row in np.eye(count)], 0.0, mix)


def _checked(
    rows: Callable[..., Any], name: str, setting: Setting
) -> tuple[Callable[[Array], Array], int]:
    """The values as a function of the flat variable, and how many there are."""

    def flat(x: Array) -> Array:
        return as_real_array(f"The value of {name}", rows(setting.layout.unpack(x))).flatten()

    count = len(flat(setting.start))

    def values(x: Array) -> Array:
        if len(found := flat(x)) != count:
            raise ValueError(f"{name} returned {count} value(s) at x0, and now {len(found)}.")
        return found

    return values, count


def _limits(lower: Any, upper: Any, count: int, name: str) -> tuple[Array, Array]:
    ends = [as_real_array(f"A limit of {name}", end).ravel() for end in (lower, upper)]
    if any(len(end) not in (1, count) for end in ends):
        raise ValueError(f"{name} has {count} value(s), but {max(map(len, ends))} limits.")
    low, high = (np.full(count, end) for end in ends)
    if (is_empty := ~((low <= high) & (low < math.inf) & (high > -math.inf))).any():
        row = int(is_empty.argmax())
        raise ValueError(f"Row {row} of {name} admits no value: {low[row]:g} to {high[row]:g}.")
    return low, high


def _matrix(given: Any, name: str, count: int, layout: Layout) -> Matrix:
    """A copy, with a row for each value and a column for each entry of the flat variable."""
    shape = count, len(layout.start)
    if sp.issparse(given):
        matrix = sp.csr_array(
            given.reshape(1, -1) if given.ndim == 1 else given, dtype=float, copy=True
        )
    elif isinstance(given, LinearOperator):
        matrix = given
    elif layout.is_nested and (isinstance(given, tuple) or not isinstance(nest_of(given), Leaf)):
        parts = layout.leaves(given, name)
        matrix = np.hstack([as_real_array(name, part).reshape(count, -1) for part in parts])
    else:
        matrix = np.array(as_real_array(name, given))
        is_unambiguous = min(shape) == 1 or matrix.shape[:1] == (count,)
        if is_unambiguous and matrix.size == math.prod(shape):
            matrix = matrix.reshape(shape)
    if matrix.shape != shape:
        raise ValueError(f"{name} must have shape {shape}; got {matrix.shape}.")
    return matrix
