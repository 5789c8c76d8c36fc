"""Values and gradients from JAX or PyTorch, as functions of NumPy arrays."""

import importlib
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from proxel.arrays import Array
from proxel.problems.function.layout import Layout

Precision = type[np.floating]


def _require(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"jac={name!r} needs the package {name}: install proxel's extra {name!r}."
        ) from error


def precision_of(library: object, layout: Layout) -> Precision:
    """Float32 for a model that its owner holds in float32, and otherwise float64."""
    if library == "torch":
        is_single = _tensor_options(layout)["dtype"] == _require("torch").float32
    elif library == "jax":
        types = {str(block.dtype) for block in layout.given if hasattr(block, "dtype")}
        is_single = "float32" in types and "float64" not in types
    else:
        is_single = False
    return np.float32 if is_single else np.float64


def _compiled(plain: Callable[..., object], dtype: Precision) -> Callable[..., Any]:
    """Compiled if it can be traced. Float64 holds whatever JAX's global setting is."""
    jax = _require("jax")
    in_float64 = (jax if hasattr(jax, "enable_x64") else _require("jax.experimental")).enable_x64
    current = jax.jit(plain)

    def evaluate(x: object, *more: object) -> object:
        nonlocal current
        x = jax.tree_util.tree_map(lambda block: np.asarray(block, dtype), x)
        with in_float64(dtype is np.float64 or jax.config.jax_enable_x64):
            try:
                return current(x, *more)
            except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):  # It branches on values.
                current = plain
                return plain(x, *more)

    return evaluate


def with_jax(function: Callable[..., object], dtype: Precision) -> Callable[..., Any]:
    return _compiled(_require("jax").value_and_grad(function), dtype)


def is_traced(library: str, function: Callable[..., Any], x: Array, layout: Layout) -> bool:
    """Whether the library finds any path from the flat `x` to the one value of `function`."""
    if library == "jax":
        return _is_traced_by_jax(function, layout.unpack(x), precision_of(library, layout))
    return any(each is not None for each in _backward(function, layout.blocks(x), layout)[1])


def _is_traced_by_jax(function: Callable[..., object], x: object, dtype: Precision) -> bool:
    """Without a path, the backward pass brings only symbolic zeros to `x`, or nothing at all."""
    jax = _require("jax")
    arrivals = []

    @jax.custom_vjp
    def watched(block: object) -> object:
        return block

    def backward(_: None, cotangent: object) -> tuple[None]:
        arrivals.append(not isinstance(cotangent, jax.custom_derivatives.SymbolicZero))
        return (None,)

    watched.defvjp(lambda block: (block.value, None), backward, symbolic_zeros=True)
    with_jax(lambda blocks: function(jax.tree_util.tree_map(watched, blocks)), dtype)(x)
    return any(arrivals)


class Rows(NamedTuple):
    """A function of many values, in a library.

    Attributes
    ----------
    weighted_sum
        Of the values, from `x` and the weights, in the library's own types.
    with_gradient
        That sum and its gradient.
    """

    values: Callable[..., Any]
    weighted_sum: Callable[..., Any]
    with_gradient: Callable[..., Any]


def rows_with_jax(function: Callable[..., object], layout: Layout) -> Rows:
    jnp = _require("jax").numpy
    dtype = precision_of("jax", layout)

    def rows(x: object) -> object:
        return jnp.ravel(jnp.asarray(function(x)))

    def weighted_sum(x: object, weights: Array) -> object:
        return rows(x) @ weights

    return Rows(_compiled(rows, dtype), weighted_sum, with_jax(weighted_sum, dtype))


def rows_with_torch(function: Callable[..., Any], layout: Layout, *, takes_numbers: bool) -> Rows:
    """With `takes_numbers`, a value that is no tensor is a constant, and otherwise an error."""
    torch = _require("torch")
    options = _tensor_options(layout)

    def rows(x: object) -> Any:
        found = function(x)
        parts = found if isinstance(found, list | tuple) else [found]
        if takes_numbers:
            parts = [torch.as_tensor(part, **options) for part in parts]
        return torch.cat([part.reshape(-1) for part in parts])

    def values(x: object) -> Array:
        tensors = (torch.tensor(block, **options) for block in layout.leaves(x))
        return rows(layout.nested(tensors)).detach().cpu().numpy()

    def weighted_sum(x: object, weights: Array) -> Any:
        return rows(x) @ torch.tensor(weights, **options)

    return Rows(values, weighted_sum, with_torch(weighted_sum, layout))


def _tensor_options(layout: Layout) -> dict[str, Any]:
    """The first tensor decides."""
    torch = _require("torch")
    first = next((block for block in layout.given if isinstance(block, torch.Tensor)), None)
    if first is None:
        return {"dtype": torch.float64, "device": None}
    dtype = torch.float32 if first.dtype == torch.float32 else torch.float64
    return {"dtype": dtype, "device": first.device}


def _backward(
    function: Callable[..., Any], blocks: list[Array], layout: Layout
) -> tuple[float, tuple[Any, ...]]:
    """The value, and each block's gradient. That is None if the value was not made from it."""
    torch = _require("torch")
    options = _tensor_options(layout)
    tensors = [torch.tensor(block, requires_grad=True, **options) for block in blocks]
    with torch.enable_grad():
        value = function(layout.nested(tensors))
        if isinstance(value, tuple):
            raise ValueError("With jac='torch', fun must return the value alone; got a tuple.")
        if not getattr(value, "requires_grad", False):
            return float(value), (None,) * len(tensors)
        gradients = torch.autograd.grad(value, tensors, allow_unused=True)
    return value.item(), gradients


def with_torch(function: Callable[..., Any], layout: Layout) -> Callable[..., object]:
    """On the device of `x0`, and in its precision."""

    def evaluate(x: object, *more: object) -> tuple[float, object]:
        value, found = _backward(lambda each: function(each, *more), layout.leaves(x), layout)
        gradients = (
            np.zeros(shape) if each is None else each
            for each, shape in zip(found, layout.shapes, strict=True)
        )
        return value, layout.nested(gradients)

    return evaluate
