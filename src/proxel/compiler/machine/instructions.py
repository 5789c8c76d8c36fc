"""What the words of `language` and `storage` mean in machine code."""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from proxel.compiler import language, storage
from proxel.compiler.rebinding import Helper

F = TypeVar("F", bound=Callable[..., object])
# Numba's context and a signature, as the function that emits an instruction gets them.
Context: TypeAlias = Any
Signature: TypeAlias = Any
# What an intrinsic returns: its types, and the function that emits it.
Lowering: TypeAlias = tuple[Signature, Callable[..., ir.Value | None]]

ADDRESS = ir.IntType(8).as_pointer()
# For a function that Python runs as it is: the helper or the intrinsic that takes its place.
IN_MACHINE_CODE: dict[object, object] = {language.each: range, language.each_index: range}

_SIGN_OF_HALF = 0x8000
_INFINITE_HALF = 0x7C00
_SINGLE_OVER_HALF = 2.0**112  # The exponents of the two types differ in their bias by 112.


def instruction(plain: Callable[..., object]) -> Callable[[Callable[..., Lowering]], Any]:
    """Numba's `intrinsic`, which then stands for `plain`."""
    return lambda define: IN_MACHINE_CODE.setdefault(plain, intrinsic(define))


def instead_of(plain: Callable[..., object], is_in_order: bool = False) -> Callable[[F], F]:
    """Decorates the helper that stands for `plain`."""

    def register(source: F) -> F:
        IN_MACHINE_CODE[plain] = IN_MACHINE_CODE[source] = Helper(source, is_in_order)
        return source

    return register


def data_of(context: Context, builder: ir.IRBuilder, kind: types.Type, array: ir.Value) -> ir.Value:
    return context.make_array(kind)(context, builder, array).data


def declared(builder: ir.IRBuilder, name: str, kind: ir.FunctionType) -> ir.Function:
    return builder.module.globals.get(name) or ir.Function(builder.module, kind, name)


@instruction(language.flat)
def _flat(_: object, array: types.Array) -> Lowering:
    assert array.layout == "C"
    vector = array.copy(ndim=1)

    def emit(context: Context, builder: ir.IRBuilder, _: Signature, args: list[ir.Value]) -> Any:
        whole = context.make_array(array)(context, builder, args[0])
        view = context.make_array(vector)(context, builder)
        sizes = {"shape": [whole.nitems], "strides": [whole.itemsize], "itemsize": whole.itemsize}
        context.populate_array(view, data=whole.data, meminfo=None, **sizes)
        return view._getvalue()

    return vector(array), emit


@intrinsic
def _unchanged(_: object, term: types.Type) -> Lowering:
    return term(term), lambda context, builder, signature, args: args[0]


IN_MACHINE_CODE |= dict.fromkeys([language.summed, language.least, language.for_row], _unchanged)


@instruction(language.where)
def _where(_: object, condition: types.Type, if_true: types.Type, if_false: types.Type) -> Lowering:
    signature = types.float64(types.boolean, types.float64, types.float64)
    return signature, lambda context, builder, signature, args: builder.select(*args)


def _extreme(beats: Callable[[Any, Any], bool]) -> object:
    """`min` or `max` of two or more numbers. As in Python, the first stays until one beats it."""

    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
    ) -> ir.Value:
        kind = signature.return_type
        compare = context.get_function(beats, types.boolean(kind, kind))
        best, others = args
        for place in range(len(signature.args[1])):
            other = builder.extract_value(others, place)
            best = builder.select(compare(builder, (other, best)), other, best)
        return best

    @intrinsic
    def extreme(typing: Any, first: types.Type, *others: types.Type) -> Lowering:
        assert others, "The extreme of a sequence needs a loop."
        common = typing.unify_types(*map(types.unliteral, (first, *others)))
        return common(common, types.StarArgUniTuple(common, len(others))), emit

    return extreme


@intrinsic
def _integer(_: object, number: types.Type) -> Lowering:
    """Numba itself casts the argument to the type that the signature names."""
    kind = types.unliteral(number) if isinstance(number, types.Integer) else types.intp
    return kind(kind), lambda context, builder, signature, args: args[0]


# For Proxel's own kernels. Numba compiles a whole function for each signature of these built-ins.
FOR_NUMBERS = {"min": _extreme(operator.lt), "max": _extreme(operator.gt), "int": _integer}


@instruction(language.prefetch)
def _prefetch(_: object, array: types.Type, index: types.Type) -> Lowering:
    def emit(context: Context, builder: ir.IRBuilder, _: Signature, args: list[ir.Value]) -> None:
        data = data_of(context, builder, array, args[0])
        address = builder.bitcast(builder.gep(data, [args[1]]), ADDRESS)
        i32 = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [ADDRESS, i32, i32, i32])
        builder.call(declared(builder, "llvm.prefetch.p0", kind), [address, i32(0), i32(3), i32(1)])

    return types.void(array, types.intp), emit


@instruction(language.keep_scalar)
def _keep_scalar(_: object, index: types.Type) -> Lowering:
    def emit(_: Context, builder: ir.IRBuilder, __: Signature, args: list[ir.Value]) -> ir.Value:
        kind = ir.FunctionType(args[0].type, [args[0].type])
        call = builder.asm(kind, "", "=r,0", args, side_effect=False)
        call.attributes.add("readnone")
        return call

    return index(index), emit


def _emit_half(builder: ir.IRBuilder, bits: ir.Value) -> ir.Value:
    """By integer steps, since not every processor has an instruction for it."""
    word = ir.IntType(32)
    double = ir.DoubleType()
    bits = builder.zext(bits, word)
    sign = builder.and_(bits, word(_SIGN_OF_HALF))
    size = builder.xor(bits, sign)
    single = builder.or_(builder.shl(sign, word(16)), builder.shl(size, word(13)))
    value = builder.fpext(builder.bitcast(single, ir.FloatType()), double)
    is_finite = builder.icmp_unsigned("<", size, word(_INFINITE_HALF))
    return builder.select(
        is_finite, builder.fmul(value, double(_SINGLE_OVER_HALF)), double(math.nan)
    )


@instruction(storage.widen)
def _widen(_: object, entry: types.Type) -> Lowering:
    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
    ) -> ir.Value:
        if entry == types.uint16:
            return _emit_half(builder, args[0])
        return context.cast(builder, args[0], entry, types.float64)

    return types.float64(entry), emit
