"""Arithmetic on `WIDTH` numbers at once, so that a kernel solves that many small systems together.

Lanes take `+`, `-`, `*` and `/`. In kernels they are vector registers, and in Python arrays.
"""

import operator
from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import lower_builtin, models, register_model, type_callable

from proxel.arrays import Array
from proxel.compiler.jit import Lowering, intrinsic_or

WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_CACHE_LINE = 64


class _Lanes(types.Type):
    pass


_LANES = _Lanes("Lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _define(operation: Callable[..., object], instruction: str) -> None:
    type_callable(operation)(lambda _: lambda a, b: _LANES if a == b == _LANES else None)

    @lower_builtin(operation, _Lanes, _Lanes)
    def emit(
        _: BaseContext, builder: ir.IRBuilder, __: Signature, args: list[ir.Value]
    ) -> ir.Value:
        return getattr(builder, instruction)(*args, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def zero_lanes(rows: int) -> Array:
    """An array for `load` and `store`, in which no vector straddles two cache lines."""
    room = np.zeros((rows + 1) * WIDTH)
    first = -room.ctypes.data % _CACHE_LINE // room.itemsize
    return room[first : first + rows * WIDTH].reshape(rows, WIDTH)


def _address(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
) -> ir.Value:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [args[1]])


@intrinsic_or(lambda array, row: array[row].copy())
def load(_: object, array: types.Type, row: types.Type) -> Lowering:
    """`array[row]`."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
    ) -> ir.Value:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _LANES(array, types.intp), emit


@intrinsic_or(operator.setitem)
def store(_: object, array: types.Type, row: types.Type, lanes: types.Type) -> Lowering:
    """`array[row] = lanes`."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
    ) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.void(array, types.intp, _LANES), emit


@intrinsic_or(lambda number: np.full(WIDTH, number))
def spread(_: object, number: types.Type) -> Lowering:
    """`number` in every lane."""

    def emit(
        _: BaseContext, builder: ir.IRBuilder, __: Signature, args: list[ir.Value]
    ) -> ir.Value:
        index = ir.IntType(32)
        first = builder.insert_element(_VECTOR(None), args[0], index(0))
        return builder.shuffle_vector(first, first, ir.VectorType(index, WIDTH)(None))

    return _LANES(types.float64), emit


@intrinsic_or(np.sqrt)
def root(_: object, lanes: types.Type) -> Lowering:
    """The square root of each lane."""

    def emit(
        _: BaseContext, builder: ir.IRBuilder, __: Signature, args: list[ir.Value]
    ) -> ir.Value:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return _LANES(_LANES), emit


@intrinsic_or(lambda left, right, value: np.where(left > right, value, 0.0))
def if_above(_: object, left: types.Type, right: types.Type, value: types.Type) -> Lowering:
    """`value` in the lanes where `left > right`, and zero in the others."""

    def emit(
        _: BaseContext, builder: ir.IRBuilder, __: Signature, args: list[ir.Value]
    ) -> ir.Value:
        return builder.select(builder.fcmp_ordered(">", *args[:2]), args[2], _VECTOR(None))

    return _LANES(_LANES, _LANES, _LANES), emit
