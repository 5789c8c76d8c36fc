"""A matrix as kernels see it: a sequence of rows, or of columns."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import (
    Compilable,
    each,
    each_index,
    inlined,
    keep_scalar,
    prefetch,
    summed,
    unsigned,
)
from proxel.compiler.storage import widen
from proxel.compiler.vectors import add_multiple

_CACHED = 250_000  # Entries of vectors that stay near the processor, however they are met.
_LINES_AHEAD = 3
_MOST_PREFETCHED = 64  # Along a longer line, the processor runs ahead by itself.


@inlined
def _clear(out: Array) -> None:
    for k in range(len(out)):
        out[k] = 0.0


@inlined
def coordinate(j: int, k: int, width: int) -> int:
    """The place of entry `(j, k)` in a flattened matrix of `width` columns."""
    return unsigned(j) * unsigned(width) + unsigned(k)


class Lines(Compilable):
    """Lines of a matrix, to be multiplied with `width` vectors at once.

    The vectors share one flat array, laid out as `slot` says and in `order` as NumPy says it.
    """

    order: ClassVar[Any]

    def span(self, i: int) -> tuple[int, int]:
        """The positions that `entry` accepts for line `i`."""
        raise NotImplementedError

    def entry(self, i: int, position: int) -> tuple[int, float]:
        """The index within line `i`, and the value."""
        raise NotImplementedError

    def slot(self, j: int, k: int, width: int) -> int:
        """Where entry `j` of vector `k` is."""
        raise NotImplementedError

    def runs_across(self, width: int) -> bool:
        """Whether the innermost loop should run across the vectors, not along the line."""
        return False

    def prefetch_span(self, i: int) -> None:
        """Start loading what `span` reads."""

    def prefetch_line(self, i: int) -> None:
        """Start loading the entries of line `i`."""

    def prefetch_targets(self, i: int, vectors: Array, width: int) -> None:
        """Start loading the entries of `vectors` that a line soon after line `i` will meet."""

    def prefetch_across(self, i: int, vectors: Array, width: int) -> None:
        """Start loading the entries of many `vectors` that line `i` itself will meet."""

    def add_moments(
        self, start: int, stop: int, weights: Array, totals: Array, squares: Array
    ) -> int:
        """Add weighted lines and their squares from `start` on, as far as there is a fast way."""
        return start

    def dot_several(self, start: int, stop: int, vectors: Array, out: Array) -> int:
        """The same for `dot` of each line `i`, into `out[i]`. Returns the first line left."""
        return start

    def add_several(self, start: int, stop: int, scales: Array, vectors: Array) -> int:
        """The same for `add` of each line `i`, by `scales[i]`."""
        return start

    def product(self, i: int, vector: Array) -> float:
        """That of line `i` with one vector."""
        start, stop = self.span(i)
        total = 0.0
        for position in range(start, stop):
            j, value = self.entry(i, position)
            total += value * vector[j]
        return total

    def dot(self, i: int, vectors: Array, out: Array) -> None:
        """`out[k]` becomes the product of line `i` with vector `k`."""
        self.dot_through(i, vectors, self, 1.0, out)

    def apply(self, index: int, value: float, step: float) -> float:
        """For `dot`, the lines themselves stand in as the shrinkage that changes nothing."""
        return value

    def changes_nothing(self) -> bool:
        return True

    def dot_through(self, i: int, vectors: Array, shrink: Any, step: float, out: Array) -> None:
        """Like `dot`, with the vectors scaled by `step` and passed through a shrinkage."""
        start, stop = self.span(i)
        width = len(out)
        if self.runs_across(width) and shrink.changes_nothing():
            _clear(out)
            for position in range(start, stop):
                j, value = self.entry(i, position)
                first = self.slot(j, 0, width)
                add_multiple(out, unsigned(0), step * value, vectors, first, width)
            return
        if self.runs_across(width):
            _clear(out)
            for position in range(start, stop):
                j, value = self.entry(i, position)
                for k in range(width):
                    entry = step * vectors[self.slot(j, k, width)]
                    out[k] += value * shrink.apply(coordinate(j, k, width), entry, step)
            return
        for k in range(width):
            total = 0.0
            for position in range(start, stop):
                j, value = self.entry(i, position)
                entry = step * vectors[self.slot(j, k, width)]
                total += value * shrink.apply(coordinate(j, k, width), entry, step)
            out[k] = total

    def add(self, i: int, scales: Array, vectors: Array) -> None:
        """Add `scales[k]` times line `i` to vector `k`."""
        start, stop = self.span(i)
        if self.runs_across(len(scales)):
            for position in range(start, stop):
                j, value = self.entry(i, position)
                first = self.slot(j, 0, len(scales))
                add_multiple(vectors, first, value, scales, unsigned(0), len(scales))
            return
        for k in range(len(scales)):
            scale = scales[k]
            if scale != 0.0:
                for position in range(start, stop):
                    j, value = self.entry(i, position)
                    vectors[self.slot(j, k, len(scales))] += scale * value


@dataclass(frozen=True)
class _DenseLines(Lines):
    values: Array
    offsets: Array
    order = "F"

    def span(self, i: int) -> tuple[int, int]:
        return unsigned(0), unsigned(self.values.shape[1])

    def slot(self, j: int, k: int, width: int) -> int:
        return unsigned(k * self.values.shape[1]) + unsigned(j)

    def prefetch_line(self, i: int) -> None:
        length = self.values.shape[1]
        for position in range(0, min(length, 96), 8):  # The hardware follows on from there.
            prefetch(self.values, np.int64(i) * length + position)

    # Four lines at a time share each load and store of the vectors.

    def dot_several(self, start: int, stop: int, vectors: Array, out: Array) -> int:
        length = self.values.shape[1]
        for i in range(start, stop - 3, 4):
            for k in range(out.shape[1]):
                vector = vectors[k * length :]
                a = b = c = d = 0.0
                for j in each(unsigned(length)):
                    a += summed(self.entry(i, j)[1] * vector[j])
                    b += summed(self.entry(i + 1, j)[1] * vector[j])
                    c += summed(self.entry(i + 2, j)[1] * vector[j])
                    d += summed(self.entry(i + 3, j)[1] * vector[j])
                out[i, k], out[i + 1, k], out[i + 2, k], out[i + 3, k] = a, b, c, d
        return stop - (stop - start) % 4

    def add_several(self, start: int, stop: int, scales: Array, vectors: Array) -> int:
        if scales.shape[1] > 1:
            return start
        first = second = third = fourth = start  # The latest lines whose scales are not zero.
        waiting = 0
        done = start
        for i in range(start, stop):
            if scales[i, 0] == 0.0:
                continue
            first = second
            second = third
            third = fourth
            fourth = i
            waiting += 1
            if waiting < 4:
                continue
            a = scales[first, 0]
            b = scales[second, 0]
            c = scales[third, 0]
            d = scales[fourth, 0]
            for j in each(unsigned(len(vectors))):
                vectors[j] += (
                    a * self.entry(first, j)[1]
                    + b * self.entry(second, j)[1]
                    + c * self.entry(third, j)[1]
                    + d * self.entry(fourth, j)[1]
                )
            waiting = 0
            done = i + 1
        return done


@dataclass(frozen=True)
class DenseRows(_DenseLines):
    """Rows of a dense matrix, centred as they are read."""

    def entry(self, i: int, position: int) -> tuple[int, float]:
        return position, widen(self.values[unsigned(i), position]) - self.offsets[position]

    def copy_block(self, start: int, out: Array) -> None:
        """Fill `out` with the rows from `start` on."""
        for row in each_index(len(out)):
            for j in each(unsigned(out.shape[1])):
                out[row, j] = self.entry(start + row, j)[1]

    def add_moments(
        self, start: int, stop: int, weights: Array, totals: Array, squares: Array
    ) -> int:
        for i in range(start, stop - 3, 4):
            p = weights[i]
            q = weights[i + 1]
            r = weights[i + 2]
            s = weights[i + 3]
            for j in each(unsigned(len(totals))):
                a = self.entry(i, j)[1]
                b = self.entry(i + 1, j)[1]
                c = self.entry(i + 2, j)[1]
                d = self.entry(i + 3, j)[1]
                totals[j] += p * a + q * b + r * c + s * d
                squares[j] += p * a * a + q * b * b + r * c * c + s * d * d
        return stop - (stop - start) % 4

    def add_four(self, first: int, scales: Array, vector: Array) -> None:
        """`add` for four rows from `first` on, with one load and store of `vector`."""
        a = scales[0]
        b = scales[1]
        c = scales[2]
        d = scales[3]
        for j in each(unsigned(len(vector))):
            vector[j] += (
                a * self.entry(first, j)[1]
                + b * self.entry(first + 1, j)[1]
                + c * self.entry(first + 2, j)[1]
                + d * self.entry(first + 3, j)[1]
            )


@dataclass(frozen=True)
class DenseColumns(_DenseLines):
    """Columns of a dense matrix, centred as they are read."""

    def entry(self, i: int, position: int) -> tuple[int, float]:
        return position, widen(self.values[unsigned(i), position]) - self.offsets[unsigned(i)]


@dataclass(frozen=True)
class Compressed(Lines):
    """Rows of a CSR matrix, or columns of a CSC one, with unsigned indices."""

    values: Array
    indices: Array
    pointers: Array
    order = "C"

    def span(self, i: int) -> tuple[int, int]:
        return self.pointers[unsigned(i)], self.pointers[unsigned(i) + unsigned(1)]

    def entry(self, i: int, position: int) -> tuple[int, float]:
        return keep_scalar(unsigned(self.indices[position])), widen(self.values[position])

    def slot(self, j: int, k: int, width: int) -> int:
        return coordinate(j, k, width)

    def product(self, i: int, vector: Array) -> float:
        """It keeps two sums, since each addition to one would wait for the one before."""
        start, stop = self.span(i)
        one = unsigned(1)
        even = 0.0
        odd = 0.0
        for pair in range((stop - start) >> one):
            position = start + pair + pair
            j, value = self.entry(i, position)
            even += value * vector[j]
            j, value = self.entry(i, position + one)
            odd += value * vector[j]
        if (stop - start) & one:
            j, value = self.entry(i, stop - one)
            even += value * vector[j]
        return even + odd

    def runs_across(self, width: int) -> bool:
        return width > 3

    def prefetch_span(self, i: int) -> None:
        prefetch(self.pointers, i)

    def prefetch_line(self, i: int) -> None:
        start = np.int64(self.pointers[unsigned(i)])
        for ahead in (0, 8, 16):
            prefetch(self.values, start + ahead)
        for ahead in (0, 16):
            prefetch(self.indices, start + ahead)

    def prefetch_targets(self, i: int, vectors: Array, width: int) -> None:
        if width == 1 and len(vectors) > _CACHED:
            start, stop = self.span(min(i + _LINES_AHEAD, len(self.pointers) - 2))
            for position in range(start, min(stop, start + unsigned(_MOST_PREFETCHED))):
                prefetch(vectors, self.indices[position])

    def prefetch_across(self, i: int, vectors: Array, width: int) -> None:
        if self.runs_across(width) and len(vectors) > 4 * _CACHED:
            start, stop = self.span(i)
            for position in range(start, min(stop, start + unsigned(_MOST_PREFETCHED))):
                first = np.int64(self.indices[position]) * width
                for k in range(0, width + 7, 8):
                    prefetch(vectors, first + k)


@dataclass(frozen=True)
class Pattern(Compressed):
    """The same with a one in the place of each stored value."""

    def entry(self, i: int, position: int) -> tuple[int, float]:
        return keep_scalar(unsigned(self.indices[position])), 1.0
