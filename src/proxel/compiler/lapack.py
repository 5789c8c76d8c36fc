"""BLAS and LAPACK for kernels, on C-contiguous matrices: all float64, or all float32."""

import ctypes
import functools
import importlib

import numpy as np
from scipy.linalg.lapack import dpotrf, spotrf

from proxel.arrays import Array


def address_of(library: str, name: str) -> int:
    """That of a routine in SciPy's "blas" or "lapack"."""
    capsule = importlib.import_module(f"scipy.linalg.cython_{library}").__pyx_capi__[name]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    label = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    return pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, label)


@functools.cache
def integer_type() -> np.dtype:
    """That of LAPACK's integers, as shown by how much it writes when asked for its version."""
    version = np.full((3, 2), -1, np.int32)
    ilaver = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(address_of("lapack", "ilaver"))
    ilaver(*(number.ctypes.data for number in version))
    return np.dtype(np.int32 if version[0, 1] == -1 else np.int64)


def new_status() -> Array:
    """Room for LAPACK's answer, whatever the width of its integers."""
    return np.zeros(1, np.int64)


def row_products(left: Array, right: Array, out: Array) -> None:
    """Write `left @ right.T` into the top left corner of `out`."""
    out[: len(left), : len(right)] = left @ right.T


def add_column_products(left: Array, right: Array, out: Array) -> None:
    out += left.T @ right


def thin_row_products(rows: Array, vectors: Array, out: Array) -> None:
    """`row_products`, which in machine code is faster if the vectors are few."""
    row_products(rows, vectors, out)


def add_thin_column_products(scales: Array, rows: Array, vectors: Array) -> None:
    """The same for `add_column_products`. It is fastest if eight divides the number of rows."""
    add_column_products(scales, rows, vectors)


def add_gram(rows: Array, length: int, out: Array) -> None:
    """Add the products of the rows' first `length` entries to the upper triangle of `out`."""
    out += rows[:, :length] @ rows[:, :length].T


def add_column_gram(rows: Array, out: Array) -> None:
    """Add `rows.T @ rows` to the upper triangle of `out`."""
    out += rows.T @ rows


def factorise(matrix: Array, size: int, status: Array) -> bool:
    """Replace the leading upper triangle by its Cholesky factor. `status` is from `new_status`."""
    potrf = spotrf if matrix.dtype == np.float32 else dpotrf
    matrix[:size, :size], failed = potrf(matrix[:size, :size])
    return not failed
