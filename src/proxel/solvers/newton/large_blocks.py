"""Blocks for `LimitedMemory`, which asks for the rows' curvatures and never for a whole Hessian."""

from abc import abstractmethod

import numpy as np
from numpy.typing import DTypeLike

from proxel.arrays import Array
from proxel.margins.fused import curvature_sweep, loss_and_gradient, streamed_sweep
from proxel.margins.samples import Samples
from proxel.matrices import HasGram
from proxel.solvers.newton.blocks import Block

# A row that is badly misclassified has a slope and hardly any curvature. It is given this share of
# its slope, or a Newton step on a rare column would go much too far.
_CURVATURE_PER_SLOPE = 0.1
_SINGLE_ROUNDING = 1e-7  # Of the value, when its margins come from products in float32.
# The first value in float64 is compared with one in float32, whose error no halving would remove.
# That step is too short to do harm, so it may seem to rise by this much.
_ROUNDING_AT_CHANGE = 1e-3
_LEAST_SINGLE_STEP = 1e-5  # As a share of the point. Shorter ones are lost in float32.
_SINGLE_RANGE = 1e20  # Of the columns' variances, so that no product leaves that of float32.


class LargeBlock(Block):
    def __init__(self, design: HasGram, samples: Samples) -> None:
        self.design = design
        self.samples = samples
        self.pass_work = 5 * design.pass_cost(samples.width)
        self.hessian_passes = 1.0

    @abstractmethod
    def class_curvatures(self, x: Array) -> tuple[Array, Array]:
        """The rows' weighted curvatures, and their product with the transposed matrix.

        `x` is the point that was last evaluated.
        """


def _weighted_curvatures(samples: Samples, margins: Array, slopes: Array) -> Array:
    curvatures = samples.curvatures(margins, slopes)
    if not samples.loss.is_quadratic:
        least = np.abs(slopes)
        least *= _CURVATURE_PER_SLOPE / samples.loss.margin_unit
        np.maximum(curvatures, least, out=curvatures)
    curvatures *= samples.weights[:, None]
    return curvatures


class OneOutputBlock(LargeBlock):
    def evaluate_at(self, x: Array, gradient: Array) -> float:
        self._margins, evaluation, found = loss_and_gradient(self.design, self.samples, x[:, None])
        value, self._slopes = evaluation
        gradient[:] = found[:, 0]
        return value

    def class_curvatures(self, x: Array) -> tuple[Array, Array]:
        curvatures = _weighted_curvatures(self.samples, self._margins, self._slopes)
        return curvatures, self.design.multiply_transposed(curvatures)


class StreamedBlock(LargeBlock):
    """For several classes. It keeps nothing of the size of rows times classes.

    Dense products are in float32, which takes half the time, until the steps get too short for it.
    """

    def __init__(self, design: HasGram, samples: Samples) -> None:
        super().__init__(design, samples)
        varying = design.variances[design.variances > 0]
        is_in_range = np.all((varying < _SINGLE_RANGE) & (varying > 1 / _SINGLE_RANGE))
        self._is_single = bool(is_in_range) and not design.is_sparse
        self._last: Array | float = np.inf

    @property
    def _dtype(self) -> DTypeLike:
        return np.float32 if self._is_single else np.float64

    def evaluate_at(self, x: Array, gradient: Array) -> float:
        coefficients = x.reshape(-1, self.samples.width)
        self.rounding = Block.rounding
        if self._is_single:
            variances = self.design.all_variances
            moved = (variances @ (coefficients - self._last) ** 2).sum()
            least = _LEAST_SINGLE_STEP**2 * (variances @ coefficients**2).sum()
            self._is_single = not moved < least
            self._last = coefficients.copy()
            self.rounding = _SINGLE_ROUNDING if self._is_single else _ROUNDING_AT_CHANGE
        value, found = streamed_sweep(self.design, self.samples, coefficients, self._dtype)
        gradient[:] = found.ravel()
        return value

    def class_curvatures(self, x: Array) -> tuple[Array, Array]:
        coefficients = x.reshape(-1, self.samples.width)
        per_slope = _CURVATURE_PER_SLOPE / self.samples.loss.margin_unit
        return curvature_sweep(self.design, self.samples, coefficients, per_slope, self._dtype)
