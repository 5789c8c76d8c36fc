"""Weighted least squares over some coefficients of a linear model.

A *weighting* gives the factors of a block's rows, as `RowLoss.hessian_factors` does. With the
loss's own factors the system's matrix is the Hessian. With zeros and ones it measures by how much a
direction moves some chosen margins.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from proxel.arrays import Array
from proxel.linalg.cholesky import Cholesky
from proxel.margins.row_source import RowBlock, RowSource

Weighting: TypeAlias = Callable[[RowBlock], Array]

# As shares of an ordinary curvature. The damping is a little over the rounding of a Gram matrix.
_DAMPING = 1e-14
_LEAST_CLEAR_PIVOT = 1e-9
_CG_TOLERANCE = 1e-6
_MOST_CG_STEPS = 150  # Each is a pass, and a certificate should not outlast the solve.


class NormalEquations(ABC):
    """The system on the coefficients at `places`. All vectors are flat, like a point's `x`.

    Attributes
    ----------
    is_definite
        Whether every direction is known to have a curvature that is clear of rounding.
    """

    is_definite = False

    def __init__(
        self, source: RowSource, weighting: Weighting, places: Array, width: int, curvature: float
    ) -> None:
        """`curvature` is the size of an ordinary row's squared factors."""
        self._source = source
        self._weighting = weighting
        self._places = places
        self._width = width
        self._units = np.sqrt(curvature * source.design.all_variances[places // width])

    def multiply(self, vector: Array) -> Array:
        """The product with the matrix, from the rows. It has all coefficients' entries."""
        moves = vector.reshape(-1, self._width)
        return self._source.gather(_product, self._weighting, moves).ravel()

    def solve(self, vector: Array) -> Array:
        """A solution that is zero outside `places`, and stays short along flat directions."""
        solution = np.zeros(len(vector))
        scaled = self._solve_scaled(vector[self._places] / self._units)
        solution[self._places] = scaled / self._units
        return solution

    @abstractmethod
    def _solve_scaled(self, vector: Array) -> Array:
        """The same on `places` alone, for columns of unit size."""


class _Factorised(NormalEquations):
    def __init__(
        self,
        source: RowSource,
        weighting: Weighting,
        places: Array,
        width: int,
        curvature: float,
    ) -> None:
        super().__init__(source, weighting, places, width, curvature)
        with_constant = np.union1d(places // width, [source.design.d])
        inside = np.searchsorted(with_constant, places // width) * width + places % width
        matrix = source.gather(_matrix, weighting, with_constant[:-1])[np.ix_(inside, inside)]
        matrix /= self._units
        matrix /= self._units[:, None]
        matrix[np.diag_indices_from(matrix)] += _DAMPING
        self._factor = Cholesky(matrix)
        self.is_definite = bool(self._factor.lower.diagonal().min() ** 2 > _LEAST_CLEAR_PIVOT)

    def _solve_scaled(self, vector: Array) -> Array:
        return self._factor.solve(vector)


class _ByConjugateGradients(NormalEquations):
    def _solve_scaled(self, vector: Array) -> Array:
        whole = np.zeros((self._source.design.d + 1) * self._width)

        def multiply(scaled: Array) -> Array:
            whole[self._places] = scaled / self._units
            return self.multiply(whole)[self._places] / self._units + _DAMPING * scaled

        matrix = LinearOperator((len(vector), len(vector)), multiply, dtype=float)
        return cg(matrix, vector, rtol=_CG_TOLERANCE, maxiter=_MOST_CG_STEPS)[0]


def normal_equations(
    source: RowSource, weighting: Weighting, places: Array, width: int, curvature: float
) -> NormalEquations:
    """By Cholesky's method where its matrix is affordable, and else by conjugate gradients."""
    columns = len(np.unique(places // width))
    kind = _Factorised if source.affords_gram(columns, width) else _ByConjugateGradients
    return kind(source, weighting, places, width, curvature)


def _matrix(block: RowBlock, weighting: Weighting, columns: Array) -> Array:
    samples = block.samples
    factors = block.remembered(weighting)
    if samples.width == 1 and (factors == 1).all():  # A least-squares fit has this matrix already.
        return block.gram(columns)
    matrix = block.gram(columns, factors)
    samples.row_loss.fold_hessian(matrix, samples.width)
    return matrix


def _product(block: RowBlock, weighting: Weighting, direction: Array) -> Array:
    factors = block.remembered(weighting)
    moves = block.design.multiply(direction)
    if block.samples.loss.couples_classes:
        # For probabilities `p`, this is the product with `diag(p) - p p'`.
        totals = factors.sum(axis=1, keepdims=True)
        changes = factors * (totals * moves - (factors * moves).sum(axis=1, keepdims=True))
    else:
        changes = factors**2 * moves
    return block.design.multiply_transposed(block.samples.weigh(changes))
