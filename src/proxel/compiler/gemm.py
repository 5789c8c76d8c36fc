"""BLAS's matrix product for kernels, on C-contiguous float64 matrices."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import get_cython_function_address

from proxel.arrays import Array
from proxel.compiler.jit import Lowering, inlined, intrinsic_or

# A named symbol, unlike an address, can be stored in the kernel cache.
binding.add_symbol("proxel_dgemm", get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))
_PLAIN, _TRANSPOSED = ord("N"), ord("T")


def _dgemm_in_numpy(arguments: tuple[Any, ...]) -> None:
    """Only for the two calls below."""
    layout, _, width, rows, _, _, right, _, left, _, _, out, _ = arguments
    if layout == _TRANSPOSED:
        out[:rows, :width] = left @ right.T
    else:
        out += left.T @ right


@intrinsic_or(_dgemm_in_numpy)
def _dgemm(_: object, arguments: types.Type) -> Lowering:
    """Pass a tuple as Fortran expects: by address, with characters first and 32-bit sizes."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
    ) -> None:
        addresses = []
        for place, value in enumerate(cgutils.unpack_tuple(builder, args[0])):
            kind = arguments[place]
            if isinstance(kind, types.Array):
                address = context.make_array(kind)(context, builder, value).data
            else:
                if isinstance(kind, types.Integer):
                    value = builder.trunc(value, ir.IntType(8 if place < 2 else 32))
                address = cgutils.alloca_once_value(builder, value)
            addresses.append(builder.bitcast(address, cgutils.voidptr_t))
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(addresses))
        builder.call(
            cgutils.get_or_insert_function(builder.module, shape, "proxel_dgemm"), addresses
        )

    return types.void(arguments), emit


@inlined
def row_products(left: Array, right: Array, out: Array) -> None:
    """Write `left @ right.T` into the top left corner of `out`."""
    (rows, length), width = left.shape, len(right)
    _dgemm(
        (
            _TRANSPOSED,
            _PLAIN,
            width,
            rows,
            length,
            1.0,
            right,
            length,
            left,
            length,
            0.0,
            out,
            out.shape[1],
        )
    )


@inlined
def add_column_products(left: Array, right: Array, out: Array) -> None:
    """`out += left.T @ right`."""
    (rows, length), width = right.shape, left.shape[1]
    _dgemm(
        (
            _PLAIN,
            _TRANSPOSED,
            length,
            width,
            rows,
            1.0,
            right,
            length,
            left,
            width,
            1.0,
            out,
            length,
        )
    )
