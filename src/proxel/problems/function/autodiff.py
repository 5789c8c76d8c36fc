"""Values and gradients from JAX or PyTorch, as functions of NumPy arrays."""

import importlib
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from proxel.arrays import Array


def _require(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"jac={name!r} needs the package {name}: install proxel's extra {name!r}."
        ) from error


def with_jax(function: Callable[..., object]) -> Callable[..., object]:
    """In float64, whatever JAX's global setting; compiled if the function can be traced."""
    jax = _require("jax")
    in_float64 = (jax if hasattr(jax, "enable_x64") else _require("jax.experimental")).enable_x64
    plain = jax.value_and_grad(function)
    current = jax.jit(plain)

    def evaluate(x: Array | tuple[Array, ...]) -> tuple[float, object]:
        nonlocal current
        with in_float64(True):
            try:
                return current(x)
            except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):  # It branches on values.
                current = plain
                return plain(x)

    return evaluate


def with_torch(
    function: Callable[..., Any], x0: Any
) -> tuple[Callable[..., object], type[np.floating]]:
    """On the device of `x0`, in float32 if that is a float32 tensor. Returns the NumPy type too."""
    torch = _require("torch")
    model = x0[0] if isinstance(x0, tuple) else x0
    is_tensor = isinstance(model, torch.Tensor)
    is_single = is_tensor and model.dtype == torch.float32
    options = {
        "dtype": torch.float32 if is_single else torch.float64,
        "device": model.device if is_tensor else None,
    }

    def evaluate(x: Array | tuple[Array, ...]) -> tuple[float, object]:
        is_tuple = isinstance(x, tuple)
        blocks = tuple(
            torch.tensor(block, requires_grad=True, **options) for block in (x if is_tuple else [x])
        )
        with torch.enable_grad():
            value = function(blocks if is_tuple else blocks[0])
            gradients = torch.autograd.grad(value, blocks, materialize_grads=True)
        return value.item(), gradients if is_tuple else gradients[0]

    return evaluate, np.float32 if is_single else np.float64
