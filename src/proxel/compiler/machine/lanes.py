"""Lanes as vector registers."""

import operator
from collections.abc import Callable

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from proxel.compiler import lanes
from proxel.compiler.lanes import WIDTH
from proxel.compiler.machine.instructions import (
    Context,
    Lowering,
    Signature,
    data_of,
    declared,
    instruction,
)

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("Lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _define(operation: Callable[..., object], instruction: str) -> None:
    type_callable(operation)(lambda _: lambda a, b: _LANES if a == b == _LANES else None)

    @lower_builtin(operation, _Lanes, _Lanes)
    def emit(_: Context, builder: ir.IRBuilder, __: Signature, args: list[ir.Value]) -> ir.Value:
        return getattr(builder, instruction)(*args, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _address(
    context: Context, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
) -> ir.Value:
    data = data_of(context, builder, signature.args[0], args[0])
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [args[1]])


@instruction(lanes.load)
def _load(_: object, array: types.Type, row: types.Type) -> Lowering:
    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
    ) -> ir.Value:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _LANES(array, types.intp), emit


@instruction(lanes.store)
def _store(_: object, array: types.Type, row: types.Type, values: types.Type) -> Lowering:
    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
    ) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.void(array, types.intp, _LANES), emit


@instruction(lanes.spread)
def _spread(_: object, number: types.Type) -> Lowering:
    def emit(_: Context, builder: ir.IRBuilder, __: Signature, args: list[ir.Value]) -> ir.Value:
        index = ir.IntType(32)
        first = builder.insert_element(_VECTOR(None), args[0], index(0))
        return builder.shuffle_vector(first, first, ir.VectorType(index, WIDTH)(None))

    return _LANES(types.float64), emit


@instruction(lanes.root)
def _root(_: object, values: types.Type) -> Lowering:
    def emit(_: Context, builder: ir.IRBuilder, __: Signature, args: list[ir.Value]) -> ir.Value:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{WIDTH}f64"
        return builder.call(declared(builder, name, kind), args)

    return _LANES(_LANES), emit


@instruction(lanes.if_above)
def _if_above(_: object, left: types.Type, right: types.Type, value: types.Type) -> Lowering:
    def emit(_: Context, builder: ir.IRBuilder, __: Signature, args: list[ir.Value]) -> ir.Value:
        return builder.select(builder.fcmp_ordered(">", *args[:2]), args[2], _VECTOR(None))

    return _LANES(_LANES, _LANES, _LANES), emit
