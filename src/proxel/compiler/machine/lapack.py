"""Calls of SciPy's BLAS and LAPACK from machine code."""

from collections.abc import Callable

from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from proxel.arrays import Array
from proxel.compiler import lapack
from proxel.compiler.machine.instructions import (
    ADDRESS,
    Context,
    Signature,
    data_of,
    declared,
    instead_of,
)

_PLAIN = ord("N")
_TRANSPOSED = ord("T")
_LOWER = ord("L")


def _fortran(library: str, name: str, characters: int) -> Callable[[tuple[object, ...]], None]:
    """A routine that takes a tuple by address: `characters` first, and then numbers and arrays."""
    bits = 8 * lapack.integer_type().itemsize
    # A named symbol, unlike an address, can be stored in the kernel cache.
    for letter in "sd":
        address = lapack.address_of(library, letter + name)
        binding.add_symbol(f"proxel_{letter}{name}", address)

    def call(_: object, arguments: types.Tuple) -> tuple[Signature, Callable[..., None]]:
        arrays = [kind for kind in arguments if isinstance(kind, types.Array)]
        (real,) = {kind.dtype for kind in arrays if isinstance(kind.dtype, types.Float)}
        symbol = f"proxel_{'s' if real == types.float32 else 'd'}{name}"

        def emit(context: Context, builder: ir.IRBuilder, _: Signature, args: list) -> None:
            addresses = []
            for place, kind in enumerate(arguments):
                value = builder.extract_value(args[0], place)
                if isinstance(kind, types.Array):
                    address = data_of(context, builder, kind, value)
                else:
                    if isinstance(kind, types.Integer):
                        value = builder.trunc(value, ir.IntType(8 if place < characters else bits))
                    else:
                        value = context.cast(builder, value, kind, real)
                    with builder.goto_entry_block():  # Elsewhere, a loop would fill the stack.
                        address = builder.alloca(value.type)
                    builder.store(value, address)
                addresses.append(builder.bitcast(address, ADDRESS))
            shape = ir.FunctionType(ir.VoidType(), [ADDRESS] * len(addresses))
            builder.call(declared(builder, symbol, shape), addresses)

        return types.void(arguments), emit

    return intrinsic(call)


_gemm = _fortran("blas", "gemm", 2)
_syrk = _fortran("blas", "syrk", 2)
_potrf = _fortran("lapack", "potrf", 1)


@instead_of(lapack.row_products)
def _row_products(left: Array, right: Array, out: Array) -> None:
    (m, k), n = left.shape, len(right)
    _gemm((_TRANSPOSED, _PLAIN, n, m, k, 1.0, right, k, left, k, 0.0, out, out.shape[1]))


@instead_of(lapack.add_column_products)
def _add_column_products(left: Array, right: Array, out: Array) -> None:
    (k, n), m = right.shape, left.shape[1]
    _gemm((_PLAIN, _TRANSPOSED, n, m, k, 1.0, right, n, left, m, 1.0, out, n))


@instead_of(lapack.add_gram)
def _add_gram(rows: Array, length: int, out: Array) -> None:
    n, lead = rows.shape
    if n * n < 1200:  # OpenBLAS has a general product for such sizes that packs nothing.
        _gemm((_TRANSPOSED, _PLAIN, n, n, length, 1.0, rows, lead, rows, lead, 1.0, out, n))
    else:
        _syrk((_LOWER, _TRANSPOSED, n, length, 1.0, rows, lead, 1.0, out, n))


@instead_of(lapack.add_column_gram)
def _add_column_gram(rows: Array, out: Array) -> None:
    k, n = rows.shape
    _syrk((_LOWER, _PLAIN, n, k, 1.0, rows, n, 1.0, out, n))


@instead_of(lapack.factorise)
def _factorise(matrix: Array, size: int, status: Array) -> bool:
    status[0] = 0  # LAPACK may write only half of it.
    _potrf((_LOWER, size, matrix, matrix.shape[1], status))
    return status[0] == 0
