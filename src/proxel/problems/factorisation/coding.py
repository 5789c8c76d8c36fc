"""The codes of a matrix's rows under a dictionary, a cached block of rows at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from proxel.arrays import Array, Matrix
from proxel.compiler.jit import kernel
from proxel.penalties.forms import Separable
from proxel.problems.factorisation.coder import encode
from proxel.runtime.threads import in_parts

_BLOCK_ENTRIES = 400_000


@dataclass(frozen=True, eq=False)
class Moments:
    """All that the dictionary's objective needs of the codes `A`.

    Attributes
    ----------
    gram
        `A'A`. With missing values there is one for each column, over the rows that have it.
    cross
        `A'X`.
    sizes
        The sum of `|A|` for each atom.
    squares
        The sum of `A^2` for each atom.
    """

    gram: Array
    cross: Array
    sizes: Array
    squares: Array

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(*map(np.add, vars(self).values(), vars(other).values()))

    def gram_times(self, dictionary: Array) -> Array:
        if self.gram.ndim == 2:
            return self.gram @ dictionary
        return np.einsum("jkl,lj->kj", self.gram, dictionary)


@kernel
def _add_outer_products(codes: Array, gram: Array, sizes: Array) -> None:
    """Skips the zeros, which most codes are."""
    for i in range(len(codes)):
        code = codes[i]
        for k in range(len(code)):
            weight, row = code[k], gram[k]
            if weight != 0.0:
                sizes[k] += abs(weight)
                for other in range(len(code)):
                    row[other] += weight * code[other]


def _pairs(rows: Array) -> Array:
    return (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)


class Coding:
    """Dense or CSR data in which NaN marks a missing value, and the penalty on its codes."""

    def __init__(self, X: Matrix, penalty: Separable, has_missing: bool) -> None:
        self.X, self.penalty, self.has_missing = X, penalty, has_missing

    def _blocks(
        self, dictionary: Array, start: int, stop: int, signs: Array | None
    ) -> Iterator[tuple[Matrix, Array | None, Array]]:
        """Each block's data with zeros in its holes, where it has values, and its codes."""
        (atoms, d), is_sparse = dictionary.shape, sp.issparse(self.X)
        columns = np.ascontiguousarray(dictionary.T)
        if self.has_missing:
            products, length = _pairs(columns), max(4 * _BLOCK_ENTRIES // (d + atoms**2), 1)
        else:
            gram = dictionary @ columns
            length = max(_BLOCK_ENTRIES // (d + atoms), 64, 20 * d * is_sparse // atoms)
        for first in range(start, stop, length):
            span = slice(first, min(first + length, stop))
            block, seen = self.X[span].astype(np.float64, copy=False), None
            if self.has_missing:
                block = block.toarray() if is_sparse else block
                seen = 1.0 - np.isnan(block)
                block = np.where(seen, block, 0.0)
                gram = (seen @ products).reshape(-1, atoms, atoms)
            yield (
                block,
                seen,
                encode(gram, block @ columns, self.penalty, None if signs is None else signs[span]),
            )

    def _work(self, dictionary: Array) -> float:
        return self.X.shape[0] * (dictionary.size / 10 + 50 * len(dictionary))

    def codes(self, dictionary: Array) -> Array:
        def part(start: int, stop: int) -> list[Array]:
            return [codes for _, _, codes in self._blocks(dictionary, start, stop, None)]

        parts = in_parts(part, self.X.shape[0], self._work(dictionary))
        return np.concatenate([codes for blocks in parts for codes in blocks])

    def moments(self, dictionary: Array, signs: Array) -> Moments:
        """`signs` are those of earlier codes, which speed up the coder. They are overwritten."""
        atoms, d = dictionary.shape

        def part(start: int, stop: int) -> Moments:
            gram, cross, sizes = np.zeros((atoms, atoms)), np.zeros((atoms, d)), np.zeros(atoms)
            by_column = np.zeros((d * self.has_missing, atoms**2))
            for block, seen, codes in self._blocks(dictionary, start, stop, signs):
                _add_outer_products(codes, gram, sizes)
                cross += codes.T @ block
                if seen is not None:
                    by_column += seen.T @ _pairs(codes)
            grams = by_column.reshape(d, atoms, atoms) if self.has_missing else gram
            return Moments(grams, cross, sizes, gram.diagonal())

        first, *others = in_parts(part, self.X.shape[0], self._work(dictionary), dictionary.size)
        return sum(others, first)
