"""How kernels read a dense matrix in the type in which it is stored."""

import math

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core.base import BaseContext
from numba.core.typing import Signature

from proxel.arrays import Array, read_only
from proxel.compiler.jit import Lowering, intrinsic_or

_SIGN_OF_HALF = 0x8000
_INFINITE_HALF = 0x7C00
_SINGLE_OVER_HALF = 2.0**112  # The exponents of the two types differ in their bias by 112.


def for_kernels(X: Array) -> Array:
    """A view for `widen`. Numba has no float16, so that goes as the uint16 of its bits."""
    if X.dtype == np.bool_:
        X = X.view(np.uint8)
    if X.dtype == np.float16 and not config.DISABLE_JIT:
        X = X.view(np.uint16)
    return read_only(X)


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


@intrinsic_or(np.float64)
def widen(_: object, entry: types.Type) -> Lowering:
    """An entry of what `for_kernels` gave, as a float64. An infinite float16 becomes NaN."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
    ) -> ir.Value:
        if entry == types.uint16:
            return _emit_half(builder, args[0])
        return context.cast(builder, args[0], entry, types.float64)

    return types.float64(entry), emit
