"""All that the squared loss needs of the data: first and second moments, for many targets."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from proxel.arrays import Array
from proxel.matrices import HasGram
from proxel.runtime.threads import sum_of_parts
from proxel.tolerances import EPS

_FEW_TARGETS = 8  # Whose copy takes about the memory of one fit.


def centre(targets: Array, weights: Array, has_intercept: bool) -> tuple[Array, Array]:
    """A copy of the columns of `targets` less their weighted means, and those means."""
    if not has_intercept:
        return targets.astype(float), np.zeros(targets.shape[1])
    origin = targets[weights.argmax()]  # Keeps the mean of a constant exact.
    centred = np.subtract(targets, origin, dtype=float)
    rest = weights @ centred
    centred -= rest
    return centred, origin + rest


def _by_targets(design: HasGram, targets: Array) -> tuple[Array, Array, Array]:
    """The `cross`, `means` and `variances` of `Moments`, from a copy of a few targets at a time."""
    count = targets.shape[1]
    cross = np.empty((count, design.d))
    means, variances = np.empty((2, count))
    for first in range(0, count, _FEW_TARGETS):
        some = slice(first, first + _FEW_TARGETS)
        centred, means[some] = centre(targets[:, some], design.weights, bool(design.constant))
        variances[some] = np.einsum("i,it,it->t", design.weights, centred, centred)
        centred *= design.weights[:, None]
        cross[some] = design.multiply_transposed_each(centred.T[:, :, None])[:, :-1, 0]
    return cross, means, variances


def _by_rows(design: HasGram, targets: Array) -> tuple[Array, Array, Array]:
    """The same from a copy of a few rows at a time, which reads a dense matrix only once."""
    count = targets.shape[1]
    has_intercept = bool(design.constant)
    length = min(max(design.d, 64), 512)
    origin = design.weights @ targets * has_intercept

    def part(start: int, stop: int) -> Array:
        sums = np.zeros((count, design.d + 2))
        for first in range(start, stop, length):
            rows = slice(first, min(first + length, stop))
            centred = targets[rows] - origin
            weighted = design.weights[rows, None] * centred
            sums[:, :-2] += weighted.T @ design.centred(rows)
            sums[:, -2] += weighted.sum(axis=0)
            sums[:, -1] += np.einsum("it,it->t", weighted, centred)
        return sums

    sums = sum_of_parts(part, design.n, design.entries * (1 + count / 8), count * design.d)
    rest = sums[:, -2] * has_intercept  # What rounding left of the means.
    return sums[:, :-2].copy(), origin + rest, sums[:, -1] - rest**2


@dataclass(frozen=True, eq=False)
class Moments:
    """Weighted means of products of the centred columns and the centred targets.

    Attributes
    ----------
    gram, cross, variances : ndarray
        Columns with columns, targets with columns, and each target with itself.
    offsets, means : ndarray
        What has been subtracted from the columns and from the targets.
    column_sizes, target_sizes, precision
        Rounding has changed a product by at most `precision` times the sizes of its two factors.
    """

    gram: Array
    cross: Array
    variances: Array
    offsets: Array
    means: Array
    column_sizes: Array
    target_sizes: Array
    precision: float

    @classmethod
    def of(cls, design: HasGram, targets: Array) -> Self:
        """`targets` has a column for each."""
        is_by_rows = targets.shape[1] > _FEW_TARGETS and not design.is_sparse
        cross, means, variances = (_by_rows if is_by_rows else _by_targets)(design, targets)
        # Means may be subtracted after the products, if they are within three deviations. Sparse
        # sums run term by term, and equal terms round alike.
        sizes = np.sqrt(design.variances + np.minimum(design.offsets**2, 9 * design.variances))
        precision = EPS * (8 + (design.n if design.is_sparse else math.sqrt(design.n)) / 8)
        gram = np.ascontiguousarray(design.covariance[:-1, :-1])
        sized = sizes, np.sqrt(np.abs(variances) + (EPS * means) ** 2), precision
        return cls(gram, cross, variances, design.offsets, means, *sized)

    def of_target(self, target: int) -> Self:
        names = "cross", "variances", "means", "target_sizes"
        return replace(self, **{name: getattr(self, name)[target : target + 1] for name in names})

    def scaled(self, scales: Array) -> Self:
        """Those of the columns times `scales`."""
        return replace(
            self,
            gram=self.gram * scales * scales[:, None],
            cross=self.cross * scales,
            offsets=self.offsets * scales,
            column_sizes=self.column_sizes * scales,
            precision=self.precision + 2 * EPS,
        )

    def without(self, held: Self, share: float) -> Self:
        """Those of the other rows, where the `held` rows have `share` of the weight."""
        rest = 1 - share
        columns = held.offsets - self.offsets
        targets = held.means - self.means

        def remainder(whole: Array, part: Array, apart: Array) -> Array:
            return (whole - share * (part + apart / rest)) / rest

        # Nothing of the held rows exceeds its share of the whole, but their means are rounded.
        def sizes(whole: Array, means: Array) -> Array:
            return np.sqrt(whole * (whole + EPS * np.abs(means) / self.precision))

        return type(self)(
            remainder(self.gram, held.gram, np.outer(columns, columns)),
            remainder(self.cross, held.cross, np.outer(targets, columns)),
            remainder(self.variances, held.variances, targets**2),
            self.offsets - share / rest * columns,
            self.means - share / rest * targets,
            sizes(self.column_sizes, self.offsets),
            sizes(self.target_sizes, self.means),
            4 * self.precision / rest**2,
        )
