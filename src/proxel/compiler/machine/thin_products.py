"""Matrix products with only a few vectors on one side, in tiles that stay in the registers.

BLAS first packs both matrices, which for so few vectors takes as long as the product itself.
"""

from proxel.arrays import Array
from proxel.compiler import lapack
from proxel.compiler.language import unsigned
from proxel.compiler.lapack import add_column_products, row_products
from proxel.compiler.machine.instructions import instead_of
from proxel.compiler.rebinding import inlined

_MOST_VECTORS = 16  # With more, packing pays.
_LEAST_LENGTH = 64  # Of the rows. Shorter ones do not pay for adding up a tile's registers.
_SPAN = 512  # So many entries of eight rows stay in the first cache while every vector uses them.


@inlined
def _is_thin(vectors: Array) -> bool:
    return len(vectors) <= _MOST_VECTORS and vectors.shape[1] >= _LEAST_LENGTH


@instead_of(lapack.thin_row_products)
def _thin_row_products(rows: Array, vectors: Array, out: Array) -> None:
    """A tile has two rows and five vectors. One that would pass the end repeats the last."""
    if not _is_thin(vectors):
        row_products(rows, vectors, out)
        return
    last = len(vectors) - 1
    for top in range(0, len(rows), 2):
        bottom = min(top + 1, len(rows) - 1)
        for k0 in range(0, len(vectors), 5):
            k1 = min(k0 + 1, last)
            k2 = min(k0 + 2, last)
            k3 = min(k0 + 3, last)
            k4 = min(k0 + 4, last)
            top0 = top1 = top2 = top3 = top4 = rows.dtype.type(0)
            bottom0 = bottom1 = bottom2 = bottom3 = bottom4 = top0
            for j in range(unsigned(rows.shape[1])):
                top0 += rows[top, j] * vectors[k0, j]
                top1 += rows[top, j] * vectors[k1, j]
                top2 += rows[top, j] * vectors[k2, j]
                top3 += rows[top, j] * vectors[k3, j]
                top4 += rows[top, j] * vectors[k4, j]
                bottom0 += rows[bottom, j] * vectors[k0, j]
                bottom1 += rows[bottom, j] * vectors[k1, j]
                bottom2 += rows[bottom, j] * vectors[k2, j]
                bottom3 += rows[bottom, j] * vectors[k3, j]
                bottom4 += rows[bottom, j] * vectors[k4, j]
            out[top, k0], out[bottom, k0] = top0, bottom0
            out[top, k1], out[bottom, k1] = top1, bottom1
            out[top, k2], out[bottom, k2] = top2, bottom2
            out[top, k3], out[bottom, k3] = top3, bottom3
            out[top, k4], out[bottom, k4] = top4, bottom4


@instead_of(lapack.add_thin_column_products)
def _add_thin_column_products(scales: Array, rows: Array, vectors: Array) -> None:
    """Eight rows at a time share each load and store of a vector."""
    if not _is_thin(vectors) or len(rows) % 8:
        add_column_products(scales, rows, vectors)
        return
    length = rows.shape[1]
    for i in range(0, len(rows), 8):
        for first in range(0, length, _SPAN):
            for k in range(len(vectors)):
                s0 = scales[i, k]
                s1 = scales[i + 1, k]
                s2 = scales[i + 2, k]
                s3 = scales[i + 3, k]
                s4 = scales[i + 4, k]
                s5 = scales[i + 5, k]
                s6 = scales[i + 6, k]
                s7 = scales[i + 7, k]
                for j in range(unsigned(first), unsigned(min(first + _SPAN, length))):
                    vectors[k, j] += (
                        s0 * rows[i, j]
                        + s1 * rows[i + 1, j]
                        + s2 * rows[i + 2, j]
                        + s3 * rows[i + 3, j]
                        + s4 * rows[i + 4, j]
                        + s5 * rows[i + 5, j]
                        + s6 * rows[i + 6, j]
                        + s7 * rows[i + 7, j]
                    )
