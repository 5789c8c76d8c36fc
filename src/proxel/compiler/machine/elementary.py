"""`exp` and `log` in machine code, where a call to the C library would keep a loop scalar."""

import math

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from proxel.compiler import elementary
from proxel.compiler.machine.instructions import (
    Context,
    Lowering,
    Signature,
    instead_of,
    instruction,
)
from proxel.tolerances import TINY

_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest integer in the lowest bits.
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(14))
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(12))


def _bit_cast(
    context: Context, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
) -> ir.Value:
    return builder.bitcast(args[0], context.get_value_type(signature.return_type))


@intrinsic
def _to_bits(_: object, value: types.Type) -> Lowering:
    return types.int64(types.float64), _bit_cast


@intrinsic
def _from_bits(_: object, bits: types.Type) -> Lowering:
    return types.float64(types.int64), _bit_cast


@intrinsic
def _fma(_: object, a: types.Type, b: types.Type, c: types.Type) -> Lowering:
    """`a * b + c`, fused where the processor can."""

    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
    ) -> ir.Value:
        product = builder.fmul(args[0], args[1], flags=["contract"])
        return builder.fadd(product, args[2], flags=["contract"])

    return types.float64(types.float64, types.float64, types.float64), emit


@instead_of(elementary.polynomial, is_in_order=True)
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Horner's rule on the even and the odd terms apart, which halves its latency."""
    square = x * x
    even = coefficients[-2]
    odd = coefficients[-1]
    for k in range(len(coefficients) - 4, -1, -2):
        even = _fma(even, square, coefficients[k])
        odd = _fma(odd, square, coefficients[k + 1])
    return _fma(odd, x, even)


@instead_of(elementary.exp, is_in_order=True)
def _exp(x: float) -> float:
    x = -600.0 if x < -600.0 else x
    rounded = _fma(x, 1.4426950408889634, _ROUNDER)
    power = _ROUNDER - rounded
    rest = _fma(power, _LOG2_LOW, _fma(power, _LOG2_HIGH, x))
    return _polynomial(_EXP_SERIES, rest) * _from_bits((_to_bits(rounded) + 1023) << 52)


@instead_of(elementary.log, is_in_order=True)
def _log(x: float) -> float:
    power = (_to_bits(x) - _ROOT_HALF_BITS) >> 52
    mantissa = _from_bits(_to_bits(x) - (power << 52))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = ratio * _polynomial(_ATANH_SERIES, ratio * ratio)
    return _fma(power, _LOG2_HIGH, _fma(power, _LOG2_LOW, series))


@instead_of(elementary.log1p, is_in_order=True)
def _log1p(x: float) -> float:
    rounded = 1.0 + x
    return _log(rounded) + (x - (rounded - 1.0)) / (rounded + TINY)


@instead_of(elementary.clip)
def _clip(value: float, lower: float, upper: float) -> float:
    raised = lower if value < lower else value
    return upper if raised > upper else raised


@instruction(elementary.exact_fma)
def _exact_fma(_: object, a: types.Type, b: types.Type, c: types.Type) -> Lowering:
    def emit(
        context: Context, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
    ) -> ir.Value:
        return builder.fma(*args)

    return types.float64(types.float64, types.float64, types.float64), emit
