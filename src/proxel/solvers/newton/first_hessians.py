"""Cheap Hessians of many coefficients, from which L-BFGS starts.

Each leaves out how the classes interact. Each also has the intercepts eliminated, which centres
every column on its mean under a class's curvatures. Vectors hold one class after another.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve

from proxel import costs
from proxel.arrays import Array, Values
from proxel.compiler.lapack import new_status
from proxel.linalg.cholesky import Cholesky
from proxel.matrices import HasGram
from proxel.runtime.threads import in_parts
from proxel.solvers.newton.sampling import draw_rows
from proxel.solvers.structures.block_faces import (
    Blocks,
    bend_steps,
    factorise_faces,
    solve_on_faces,
)
from proxel.solvers.structures.faces import Face
from proxel.tolerances import TINY

_ROWS_PER_COEFFICIENT = 3  # With fewer, a sample misjudges too many directions.
_CLASSES_PER_ROW = 5  # A row has curvature in about so many classes.
_PASSES_PER_HESSIAN = 3  # What a sample may cost, if it has more than the least rows.
_LEAST_CURVATURE = 1e-3  # As a share of what a column would have if all rows were alike.
_SIMILAR = 2.0  # Classes whose curvatures are within this factor share a Cholesky factor.


class ClassCurvatures(NamedTuple):
    """The diagonal of each row's Hessian, times the row's weight.

    Attributes
    ----------
    totals
        Their sum for each class.
    means
        The mean of each column under each class's. It is zero without an intercept.
    """

    of_rows: Array
    totals: Array
    means: Array


class FirstHessian(ABC):
    """The part of a first Hessian that is an approximation.

    Attributes
    ----------
    passes
        Over the columns, that it took to build.
    """

    passes = 0.0

    def restrict(self, is_free: Array) -> None:  # noqa: B027
        """Hold the other coordinates still from now on."""

    @abstractmethod
    def solve(self, vector: Array) -> Array: ...

    def moved(self, x: Array, step: Array, lower: Values, upper: Values) -> Array:
        """A point within the ends that is near to `x + step`, as this matrix measures it."""
        return x + step


def _floor(design: HasGram, columns: Array | slice, total: float) -> Array:
    variances = design.variances[columns]
    return _LEAST_CURVATURE * total * variances + (variances == 0) + TINY


def _centred_gram(
    design: HasGram, rows: Array, weights: Array, columns: Array | None = None
) -> Array:
    gram = design.gram(rows, np.sqrt(weights)[:, None], np.float32, columns)
    centred = gram[:-1, :-1]
    if gram[-1, -1] > 0:
        centred -= gram[:-1, -1:] * (gram[-1, :-1] / gram[-1, -1])
    return centred


class SharedByClasses(FirstHessian):
    """For a smooth penalty on all columns: each class has a multiple of one covariance matrix.

    It suits classes that differ mostly in their means, and costs little however many they are.
    """

    def __init__(
        self, design: HasGram, curvatures: ClassCurvatures, l2: Array, rng: np.random.Generator
    ) -> None:
        of_rows, totals, means = curvatures
        importance = of_rows.sum(axis=1, dtype=float)
        rows, chances = draw_rows(importance, self.sample_size(design, len(totals)), rng)
        self.passes = len(rows) / design.n
        covariance = _centred_gram(design, rows, importance[rows] / chances) / totals.sum()
        if design.constant:
            shares = totals / totals.sum()
            apart = (means - (means @ shares)[:, None]) * np.sqrt(shares)
            covariance -= apart @ apart.T  # This leaves the covariance within the classes.
        variances = covariance.diagonal() + _floor(design, slice(None), 1.0)
        levels = np.floor(np.log(totals.max() / totals) / np.log(_SIMILAR))
        l2_of_columns = l2.reshape(len(totals), -1).mean(axis=0)
        self._groups = []
        for level in np.unique(levels):
            classes = np.flatnonzero(levels == level)
            np.fill_diagonal(covariance, variances + l2_of_columns / totals[classes].mean())
            self._groups.append((classes, Cholesky(covariance).lower))
        self._totals = totals[:, None]

    @staticmethod
    def sample_size(design: HasGram, width: int) -> int:
        affordable = design.n * design.pass_cost(width) / design.gram_cost(1)
        return min(max(int(affordable), _ROWS_PER_COEFFICIENT * design.d), design.n)

    @staticmethod
    def cost(design: HasGram, width: int) -> float:
        share = SharedByClasses.sample_size(design, width) / design.n
        return share * design.gram_cost(1) + costs.factorisation(design.d)

    def solve(self, vector: Array) -> Array:
        by_class = vector.reshape(len(self._totals), -1) / self._totals
        for classes, lower in self._groups:
            by_class[classes] = cho_solve((lower, True), by_class[classes].T, check_finite=False).T
        return by_class.ravel()


class BlockDiagonal(FirstHessian):
    """Each class has dense blocks of at most `side` of its `columns`.

    Dense columns are all in blocks of neighbours. Of sparse ones only the first are, which should
    be the longest, and the others have just their diagonal.
    """

    def __init__(
        self,
        design: HasGram,
        curvatures: ClassCurvatures,
        l2: Array,
        rng: np.random.Generator,
        columns: list[Array],
        side: int,
    ) -> None:
        size = len(l2)
        firsts = np.cumsum([0, *map(len, columns)])
        spans = [list(_spans(design, len(own), side)) for own in columns]
        starts = [firsts[k] + span.start for k, own in enumerate(spans) for span in own]
        sides = [span.stop - span.start for own in spans for span in own]
        self._blocks = Blocks.of(np.array(starts, int), np.array(sides, int), size)
        self._work = float(self._blocks.offsets[-1])
        self._scratch = Face.of(size)
        diagonal = l2.copy()
        block = 0
        for k, own in enumerate(columns):
            total = curvatures.totals[k]
            of_rows = curvatures.of_rows[:, k].astype(float)
            own_diagonal = diagonal[firsts[k] : firsts[k + 1]]
            own_diagonal += _floor(design, own, total)
            count = self.sample_size(design, len(columns), len(own), side)
            rows, chances = draw_rows(of_rows, count, rng)
            self.passes += len(rows) / design.n / len(columns)
            for span in spans[k]:
                gram = _centred_gram(design, rows, of_rows[rows] / chances, own[span])
                own_diagonal[span] += np.maximum(gram.diagonal(), 0.0)
                units = own_diagonal[span] ** -0.5
                gram *= units
                matrix = self._blocks.matrix(block)
                np.multiply(gram, units[:, None], out=matrix, casting="same_kind")
                np.fill_diagonal(matrix, 1.0)
                block += 1
            if design.is_sparse and len(own) > side:
                rest = own[side:]
                squares = design.column_squares(of_rows)[rest]
                squares -= total * curvatures.means[rest, k] ** 2
                own_diagonal[side:] += np.maximum(squares, 0.0)
                self.passes += 1 / len(columns)
        self._units = diagonal**-0.5
        self._free_units = self._units

    @staticmethod
    def sample_size(design: HasGram, width: int, count: int, side: int) -> int:
        """The rows for a class that has `count` columns."""
        side = min(side, count)
        whole = costs.block_grams(design.n, design.d, design.entries, count, side, design.is_sparse)
        share = min(_PASSES_PER_HESSIAN * design.pass_cost(width) / width / whole, 1.0)
        if width > 1:
            share = 1.0 if design.is_sparse else min(share, _CLASSES_PER_ROW / width)
        return min(max(int(share * design.n), _ROWS_PER_COEFFICIENT * side), design.n)

    @staticmethod
    def cost(design: HasGram, counts: list[int], side: int) -> float:
        """For classes that have so many columns."""
        total = 0.0
        for count in counts:
            rows = BlockDiagonal.sample_size(design, len(counts), count, side)
            own = min(side, count)
            whole = costs.block_grams(
                design.n, design.d, design.entries, count, own, design.is_sparse
            )
            total += whole * rows / design.n + costs.factorisation(own)
        return total

    def restrict(self, is_free: Array) -> None:
        self._free_units = self._units * is_free

        def part(first: int, stop: int) -> None:
            factorise_faces(self._blocks, is_free, new_status(), first, stop)

        in_parts(part, len(self._blocks.sides), 3 * self._work)

    def solve(self, vector: Array) -> Array:
        scaled = vector * self._free_units

        def part(first: int, stop: int) -> None:
            solve_on_faces(self._blocks, scaled, self._scratch.x, first, stop)

        in_parts(part, len(self._blocks.sides), self._work)
        scaled *= self._units
        return scaled

    def moved(self, x: Array, step: Array, lower: Values, upper: Values) -> Array:
        scaled = step / self._units
        least = (lower - x) / self._units
        most = (upper - x) / self._units

        def part(first: int, stop: int) -> None:
            status = new_status()
            bend_steps(self._blocks, scaled, (least, most), self._scratch, status, first, stop)

        in_parts(part, len(self._blocks.sides), 3 * self._work)
        # A coordinate that has reached an end must lie exactly on it.
        inside = np.clip(x + scaled * self._units, lower, upper)
        return np.where(scaled <= least, lower, np.where(scaled >= most, upper, inside))


def _spans(design: HasGram, count: int, side: int) -> Iterator[slice]:
    """The blocks among a class's `count` columns."""
    for first in range(0, min(count, side) if design.is_sparse else count, side):
        yield slice(first, min(first + side, count))
