"""BLAS and LAPACK for kernels, on C-contiguous matrices: all float64, or all float32."""

from collections.abc import Callable

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import get_cython_function_address, intrinsic
from scipy.linalg.lapack import dpotrf

from proxel.arrays import Array
from proxel.compiler.jit import instead_of

_PLAIN, _TRANSPOSED, _LOWER = ord("N"), ord("T"), ord("L")


def _fortran(library: str, name: str, characters: int) -> Callable[[tuple[object, ...]], None]:
    """A routine that takes a tuple by address: `characters` first, and sizes in 32 bits."""
    # A named symbol, unlike an address, can be stored in the kernel cache.
    for letter in "sd":
        address = get_cython_function_address(f"scipy.linalg.cython_{library}", letter + name)
        binding.add_symbol(f"proxel_{letter}{name}", address)

    def call(_: object, arguments: types.Tuple) -> tuple[Signature, Callable[..., None]]:
        arrays = [kind for kind in arguments if isinstance(kind, types.Array)]
        (real,) = {kind.dtype for kind in arrays if isinstance(kind.dtype, types.Float)}
        symbol = f"proxel_{'s' if real == types.float32 else 'd'}{name}"

        def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: list) -> None:
            addresses = []
            for place, value in enumerate(cgutils.unpack_tuple(builder, args[0])):
                kind = arguments[place]
                if isinstance(kind, types.Array):
                    address = context.make_array(kind)(context, builder, value).data
                else:
                    if isinstance(kind, types.Integer):
                        value = builder.trunc(value, ir.IntType(8 if place < characters else 32))
                    else:
                        value = context.cast(builder, value, kind, real)
                    address = cgutils.alloca_once_value(builder, value)
                addresses.append(builder.bitcast(address, cgutils.voidptr_t))
            shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(addresses))
            builder.call(cgutils.get_or_insert_function(builder.module, shape, symbol), addresses)

        return types.void(arguments), emit

    return intrinsic(call)


_gemm = _fortran("blas", "gemm", 2)
_syrk = _fortran("blas", "syrk", 2)
_potrf = _fortran("lapack", "potrf", 1)


def _row_products(left: Array, right: Array, out: Array) -> None:
    out[: len(left), : len(right)] = left @ right.T


@instead_of(_row_products)
def row_products(left: Array, right: Array, out: Array) -> None:
    """Write `left @ right.T` into the top left corner of `out`."""
    (m, k), n = left.shape, len(right)
    _gemm((_TRANSPOSED, _PLAIN, n, m, k, 1.0, right, k, left, k, 0.0, out, out.shape[1]))


def _add_column_products(left: Array, right: Array, out: Array) -> None:
    out += left.T @ right


@instead_of(_add_column_products)
def add_column_products(left: Array, right: Array, out: Array) -> None:
    """`out += left.T @ right`."""
    (k, n), m = right.shape, left.shape[1]
    _gemm((_PLAIN, _TRANSPOSED, n, m, k, 1.0, right, n, left, m, 1.0, out, n))


def _add_gram(rows: Array, length: int, out: Array) -> None:
    out += rows[:, :length] @ rows[:, :length].T


@instead_of(_add_gram)
def add_gram(rows: Array, length: int, out: Array) -> None:
    """Add the products of the rows' first `length` entries to the upper triangle of `out`."""
    n, lead = rows.shape
    if n * n < 1200:  # OpenBLAS has a general product for such sizes that packs nothing.
        _gemm((_TRANSPOSED, _PLAIN, n, n, length, 1.0, rows, lead, rows, lead, 1.0, out, n))
    else:
        _syrk((_LOWER, _TRANSPOSED, n, length, 1.0, rows, lead, 1.0, out, n))


def _add_column_gram(rows: Array, out: Array) -> None:
    out += rows.T @ rows


@instead_of(_add_column_gram)
def add_column_gram(rows: Array, out: Array) -> None:
    """Add `rows.T @ rows` to the upper triangle of `out`."""
    k, n = rows.shape
    _syrk((_LOWER, _PLAIN, n, k, 1.0, rows, n, 1.0, out, n))


def _factorise(matrix: Array, size: int, status: Array) -> bool:
    matrix[:size, :size], failed = dpotrf(matrix[:size, :size])
    return not failed


@instead_of(_factorise)
def factorise(matrix: Array, size: int, status: Array) -> bool:
    """Replace the leading upper triangle by its Cholesky factor. `status` is one int32 of room."""
    _potrf((_LOWER, size, matrix, matrix.shape[1], status))
    return status[0] == 0
