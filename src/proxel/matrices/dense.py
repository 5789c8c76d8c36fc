"""Dense data, read in place in either memory order."""

import numpy as np
from numpy.typing import DTypeLike

from proxel import costs
from proxel.arrays import Array, aligned_zeros, read_only
from proxel.caching import cached_property
from proxel.compiler.jit import array_kernel, each, keep_scalar, kernel, summed, unsigned
from proxel.compiler.lapack import add_column_products, row_products
from proxel.compiler.storage import for_kernels
from proxel.matrices import products
from proxel.matrices.constant import is_constant
from proxel.matrices.gram import dense_gram, narrow_gram
from proxel.matrices.lines import DenseColumns, DenseRows
from proxel.matrices.stored import StoredDesign, replace_columns
from proxel.runtime.threads import in_parts, sum_of_parts

_SMALL = 100_000  # Entries of which a centred copy is cheap, and spares compiling several kernels.
_MANY_COPIED = 1_000_000  # Entries whose copy is worth a kernel, and all cores.
_BLOCK_ENTRIES = 50_000  # With several outputs, BLAS works on centred blocks that fit the cache.


@array_kernel
def _gather_blocks(
    rows: DenseRows, vectors: Array, out: Array, buffer: Array, start: int, stop: int
) -> None:
    for first in range(start, stop, len(buffer)):
        block = buffer[: stop - first]
        rows.copy_block(first, block)
        row_products(block, vectors, out[first : first + len(block)])


@array_kernel
def _scatter_blocks(
    rows: DenseRows, scales: Array, out: Array, buffer: Array, start: int, stop: int
) -> None:
    for first in range(start, stop, len(buffer)):
        block = buffer[: stop - first]
        rows.copy_block(first, block)
        add_column_products(scales[first : first + len(block)], block, out)


@array_kernel
def _gather_tiles(columns: DenseColumns, vectors: Array, out: Array, start: int, stop: int) -> None:
    """Two columns meet four vectors at a time, so that each entry is converted only once for four.

    Where a tile would pass the end, it takes the last column or vector again.
    """
    width = len(vectors)
    for left in range(start, stop, 2):
        right = min(left + 1, stop - 1)
        for k0 in range(0, width, 4):
            k1 = min(k0 + 1, width - 1)
            k2 = min(k0 + 2, width - 1)
            k3 = min(k0 + 3, width - 1)
            left0 = left1 = left2 = left3 = 0.0
            right0 = right1 = right2 = right3 = 0.0
            for i in each(unsigned(vectors.shape[1])):
                of_left = columns.entry(left, i)[1]
                of_right = columns.entry(right, i)[1]
                left0 += summed(of_left * vectors[k0, i])
                left1 += summed(of_left * vectors[k1, i])
                left2 += summed(of_left * vectors[k2, i])
                left3 += summed(of_left * vectors[k3, i])
                right0 += summed(of_right * vectors[k0, i])
                right1 += summed(of_right * vectors[k1, i])
                right2 += summed(of_right * vectors[k2, i])
                right3 += summed(of_right * vectors[k3, i])
            out[left, k0], out[right, k0] = left0, right0
            out[left, k1], out[right, k1] = left1, right1
            out[left, k2], out[right, k2] = left2, right2
            out[left, k3], out[right, k3] = left3, right3


@kernel
def _take_columns(X: Array, columns: Array, out: Array, start: int, stop: int) -> None:
    for i in range(unsigned(start), unsigned(stop)):
        for place in range(unsigned(len(columns))):
            out[i, place] = X[i, keep_scalar(unsigned(columns[place]))]


def _rows(X: Array, offsets: Array) -> DenseRows:
    return DenseRows(for_kernels(np.ascontiguousarray(X)), offsets)


def _columns(X: Array, offsets: Array) -> DenseColumns:
    return DenseColumns(for_kernels(np.ascontiguousarray(X.T)), offsets)


class DenseDesign(StoredDesign):
    def __init__(self, X: Array, weights: Array, fit_intercept: bool) -> None:
        d = X.shape[1]
        self._store(X)
        # Measured from a typical row, a variance survives a large mean and a constant's is 0.
        origin = X[weights.argmax()].astype(np.float64) if fit_intercept else np.zeros(d)
        if X.size <= _SMALL:
            shifted = X - origin
            means = weights @ shifted
            squares = weights @ np.square(shifted, out=shifted)
        else:
            lines = _rows(X, origin) if self.stored_by_rows else _columns(X, origin)
            means, squares = products.column_moments(lines, self.stored_by_rows, d, X.size, weights)
        self.pending = np.zeros(d)
        self.offsets = origin + means if fit_intercept else origin
        variances = squares - means**2 if fit_intercept else squares
        super().__init__(X, weights, variances, fit_intercept)
        if fit_intercept:
            self._flatten_constant_columns(origin)

    def _flatten_constant_columns(self, origin: Array) -> None:
        """In a copy, give each column that varies only by rounding the value of `origin`."""
        is_noise = (self.variances > 0) & is_constant(self.offsets, self.variances, self._X.dtype)
        if not is_noise.any():
            return
        columns = np.flatnonzero(is_noise)
        self._store(replace_columns(self._X, columns, origin[columns].astype(self._X.dtype)))
        self.offsets[columns] = origin[columns]
        super().__init__(self._X, self.weights, np.where(is_noise, 0.0, self.variances), True)

    @cached_property
    def rows(self) -> DenseRows:
        return _rows(self._X, self.offsets)

    @cached_property
    def columns(self) -> DenseColumns:
        return _columns(self._X, self.offsets)

    def block_buffer(self, width: int, dtype: DTypeLike = np.float64) -> Array:
        """Room for as many rows as fit the cache, with `width` margins each.

        BLAS packs the coefficients anew for each block, so many margins need as many rows.
        """
        rows = max(_BLOCK_ENTRIES // (self.d + 2 * width), width, 8)
        rows -= rows % 8  # See `add_thin_column_products`.
        return aligned_zeros((min(rows, 256), self.d), dtype)

    def _gather_rows(self, vectors: Array) -> Array:
        width = vectors.shape[1]
        if width == 1:
            return super()._gather_rows(vectors)
        out = np.empty((self.n, width))
        vectors = np.ascontiguousarray(vectors.T)

        def part(start: int, stop: int) -> None:
            _gather_blocks(self.rows, vectors, out, self.block_buffer(width), start, stop)

        in_parts(part, self.n, self.entries * width)
        return out

    def _scatter_rows(self, scales: Array) -> Array:
        width = scales.shape[1]
        if width == 1:
            return super()._scatter_rows(scales)

        def part(start: int, stop: int) -> Array:
            out = np.zeros((width, self.d))
            _scatter_blocks(self.rows, scales, out, self.block_buffer(width), start, stop)
            return out.T

        return sum_of_parts(part, self.n, self.entries * width)

    def _gather_columns(self, vectors: Array) -> Array:
        width = vectors.shape[1]
        if width == 1:
            return super()._gather_columns(vectors)
        out = np.empty((self.d, width))
        vectors = np.ascontiguousarray(vectors.T)

        def part(start: int, stop: int) -> None:
            _gather_tiles(self.columns, vectors, out, start, stop)

        in_parts(part, self.d, self.entries * width)
        return out

    @cached_property
    def _for_blas(self) -> tuple[Array, Array] | None:
        """A matrix for BLAS and the means to subtract afterwards, if that costs few digits."""
        if self.entries <= _SMALL:
            return self._X - self.offsets, np.zeros(self.d)
        is_near = self._X.dtype == np.float64 and (self.offsets**2 <= 9 * self.variances).all()
        return (self._X, self.offsets) if is_near else None

    def multiply_each(self, points: Array) -> Array:
        if not self._for_blas or points.shape[2] > 1:
            return super().multiply_each(points)
        X, means = self._for_blas
        w = np.ascontiguousarray(points[:, :-1, 0])
        out = np.empty((len(w), self.n))
        work = self.entries * (1 + len(w) / 8)
        in_parts(lambda i, stop: np.matmul(w, X[i:stop].T, out=out[:, i:stop]), self.n, work)
        if self.constant:
            out += self.constant * points[:, -1] - (w @ means)[:, None]
        return out[:, :, None]

    def multiply_transposed_each(self, scales: Array) -> Array:
        if not self._for_blas or scales.shape[2] > 1:
            return super().multiply_transposed_each(scales)
        X, means = self._for_blas
        a = scales[:, :, 0]
        out = np.empty((len(scales), self.d + 1))
        work = self.entries * (1 + len(a) / 8)
        totals = a.sum(axis=1)
        if self.n > self.d:
            out[:, :-1] = sum_of_parts(lambda i, stop: a[:, i:stop] @ X[i:stop], self.n, work)
        else:
            in_parts(lambda j, stop: np.matmul(a, X[:, j:stop], out=out[:, j:stop]), self.d, work)
        out[:, :-1] -= totals[:, None] * means
        out[:, -1] = self.constant * totals
        return out[:, :, None]

    @cached_property
    def covariance(self) -> Array:
        is_even = self.weights.min() == self.weights.max()
        if not self._for_blas or not (is_even or self.entries <= _SMALL):
            return super().covariance
        X, means = self._for_blas
        out = np.zeros((self.d + 1, self.d + 1))
        X, factor = (X, self.weights[0]) if is_even else (np.sqrt(self.weights)[:, None] * X, 1.0)
        work = self.entries * (1 + self.d / 25)
        products = sum_of_parts(lambda i, stop: X[i:stop].T @ X[i:stop], self.n, work, self.d**2)
        np.multiply(products, factor, out=out[:-1, :-1])
        if means.any():
            out[:-1, :-1] -= means[:, None] * means
        out[-1, -1] = self.constant**2
        return out

    def _copy_columns(self, columns: Array) -> Array:
        if not self.stored_by_rows:
            return self._X.T[columns].T
        if self.n * len(columns) < _MANY_COPIED:
            return self._X.take(columns, axis=1)
        out = np.empty((self.n, len(columns)), self._X.dtype)
        bits = f"u{out.itemsize}"
        arrays = read_only(self._X.view(bits)), columns.astype(np.uint32), out.view(bits)
        in_parts(lambda *span: _take_columns(*arrays, *span), self.n, out.size)
        return out

    def _copy_rows(self, rows: slice | Array) -> Array:
        return np.ascontiguousarray(self._X[rows])

    def _store(self, X: Array) -> None:
        self._X = X
        self.entries = X.size
        self.stored_by_rows = X.flags.c_contiguous

    @cached_property
    def column_lengths(self) -> Array:
        return np.full(self.d, self.n)

    def centred(self, rows: slice | Array) -> Array:
        return self._X[rows] - self.offsets

    def copy_columns(self, every: int, out: Array) -> None:
        columns = self._X[::every].T
        length = max(_BLOCK_ENTRIES // max(self.d, 1), 64)
        for first in range(0, out.shape[1], length):
            span = np.s_[:, first : first + length]
            out[span] = columns[span]  # NumPy transposes faster in a copy than in arithmetic.
        out -= self.offsets[:, None]

    @cached_property
    def row_gram(self) -> Array:
        if self._for_blas:
            X = self._for_blas[0]
            work = self.entries * (1 + self.n / 25)
            gram = sum_of_parts(
                lambda j, stop: X[:, j:stop] @ X[:, j:stop].T, self.d, work, self.n**2
            )
            if self.constant:
                along = gram @ self.weights
                along -= along @ self.weights / 2
                gram -= along + along[:, None]
            return gram
        return self.scaled_row_gram(np.ones(self.d))

    def scaled_row_gram(self, scales: Array) -> Array:
        work = self.entries * (1 + self.n / 25)
        length = max(4 * _BLOCK_ENTRIES // self.n, 256)

        def part(start: int, stop: int) -> Array:
            gram = np.zeros((self.n, self.n))
            for first in range(start, stop, length):
                span = slice(first, min(first + length, stop))
                block = self._X[:, span] - self.offsets[span]
                block *= scales[span]
                gram += block @ block.T
            return gram

        return sum_of_parts(part, self.d, work, self.n**2)

    def column_visits(self, row_visits: Array) -> Array:
        return np.full(self.d, float(row_visits.sum()))

    def gram(
        self, chosen: Array, factors: Array, dtype: DTypeLike, columns: Array | None = None
    ) -> Array:
        is_narrow = self.d <= (16 if len(chosen) > 2000 else 40) and factors.shape[1] == 1
        if is_narrow and columns is None:
            return narrow_gram(self._X, self.offsets, self.constant, chosen, factors)
        columns = np.arange(self.d) if columns is None else columns
        variances = self.all_variances[np.append(columns, self.d)]
        statistics = self.offsets[columns], self.constant, variances
        return dense_gram(self._X, columns, *statistics, chosen, factors, dtype)

    def gram_cost(self, width: int) -> float:
        return costs.dense_gram(self.n, (self.d + 1) * width)

    def pass_cost(self, width: int) -> float:
        return costs.dense_pass(self.n, self.d, width, self._X.itemsize)
