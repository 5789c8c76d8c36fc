"""Values and gradients from JAX or PyTorch, as functions of NumPy arrays."""

import importlib
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from proxel.arrays import Array


def _require(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"jac={name!r} needs the package {name}: install proxel's extra {name!r}."
        ) from error


def _compiled(plain: Callable[..., object]) -> Callable[..., Any]:
    """In float64, whatever JAX's global setting; compiled if the function can be traced."""
    jax = _require("jax")
    in_float64 = (jax if hasattr(jax, "enable_x64") else _require("jax.experimental")).enable_x64
    current = jax.jit(plain)

    def evaluate(*arguments: object) -> object:
        nonlocal current
        with in_float64(True):
            try:
                return current(*arguments)
            except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):  # It branches on values.
                current = plain
                return plain(*arguments)

    return evaluate


def with_jax(function: Callable[..., object]) -> Callable[..., Any]:
    return _compiled(_require("jax").value_and_grad(function))


def is_traced(library: str, function: Callable[..., Any], x: Any, x0: object) -> bool:
    """Whether the library finds any path from `x` to the one value of `function`."""
    if library == "jax":
        return _is_traced_by_jax(function, x)
    return any(each is not None for each in _backward(function, x, _tensor_options(x0))[1])


def _is_traced_by_jax(function: Callable[..., object], x: object) -> bool:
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
    with_jax(lambda blocks: function(jax.tree_util.tree_map(watched, blocks)))(x)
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


def rows_with_jax(function: Callable[..., object]) -> Rows:
    jnp = _require("jax").numpy

    def rows(x: object) -> object:
        return jnp.ravel(jnp.asarray(function(x)))

    def weighted_sum(x: object, weights: Array) -> object:
        return rows(x) @ weights

    return Rows(_compiled(rows), weighted_sum, with_jax(weighted_sum))


def rows_with_torch(function: Callable[..., Any], x0: Any, *, takes_numbers: bool) -> Rows:
    """With `takes_numbers`, a value that is no tensor is a constant, and otherwise an error."""
    torch, options = _require("torch"), _tensor_options(x0)

    def rows(x: object) -> Any:
        found = function(x)
        parts = found if isinstance(found, list | tuple) else [found]
        if takes_numbers:
            parts = [torch.as_tensor(part, **options) for part in parts]
        return torch.cat([part.reshape(-1) for part in parts])

    def values(x: Array | tuple[Array, ...]) -> Array:
        blocks = tuple(
            torch.tensor(each, **options) for each in (x if isinstance(x, tuple) else [x])
        )
        return rows(blocks if isinstance(x, tuple) else blocks[0]).detach().cpu().numpy()

    def weighted_sum(x: object, weights: Array) -> Any:
        return rows(x) @ torch.tensor(weights, **options)

    return Rows(values, weighted_sum, with_torch(weighted_sum, x0)[0])


def _tensor_options(x0: Any) -> dict[str, Any]:
    torch = _require("torch")
    model = x0[0] if isinstance(x0, tuple) else x0
    is_tensor = isinstance(model, torch.Tensor)
    return {
        "dtype": torch.float32 if is_tensor and model.dtype == torch.float32 else torch.float64,
        "device": model.device if is_tensor else None,
    }


def _backward(
    function: Callable[..., Any], x: Array | tuple[Array, ...], options: dict[str, Any]
) -> tuple[float, tuple[Any, ...]]:
    """The value, and each block's gradient. That is None if the value was not made from it."""
    torch = _require("torch")
    is_tuple = isinstance(x, tuple)
    blocks = tuple(
        torch.tensor(block, requires_grad=True, **options) for block in (x if is_tuple else [x])
    )
    with torch.enable_grad():
        value = function(blocks if is_tuple else blocks[0])
        if not getattr(value, "requires_grad", False):
            return float(value), (None,) * len(blocks)
        gradients = torch.autograd.grad(value, blocks, allow_unused=True)
    return value.item(), gradients


def with_torch(
    function: Callable[..., Any], x0: Any
) -> tuple[Callable[..., object], type[np.floating]]:
    """On the device of `x0`, in float32 if that is a float32 tensor. Returns the NumPy type too."""
    torch, options = _require("torch"), _tensor_options(x0)

    def evaluate(x: Array | tuple[Array, ...], *more: object) -> tuple[float, object]:
        value, found = _backward(lambda blocks: function(blocks, *more), x, options)
        gradients = tuple(
            np.zeros(np.shape(block)) if each is None else each
            for each, block in zip(found, x if isinstance(x, tuple) else [x], strict=True)
        )
        return value, gradients if isinstance(x, tuple) else gradients[0]

    return evaluate, np.float32 if options["dtype"] == torch.float32 else np.float64
