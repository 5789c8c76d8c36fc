"""A piecewise-linear loss with an elastic net and a box, as one sum of kinks plus an l2 term."""

import numpy as np

from proxel.arrays import Array, Values
from proxel.margins.samples import Samples
from proxel.matrices import HasGram
from proxel.penalties.forms import Separable


class Program:
    """`sum(max(left * r, right * r)) + sum(l2 * x^2) / 2`, for `r = values[places] - knots`.

    The `values` are the `n` margins followed by `x`. A row has its loss's kinks, and an l1 term is
    a kink at zero. A bound is a kink too, which is so steep that crossing it never pays.

    Attributes
    ----------
    of_rows, of_coefficients
        Which kinks are the loss's, and which the penalty's.
    products
        How many products with the design it has taken.
    """

    def __init__(self, design: HasGram, samples: Samples, penalty: Separable) -> None:
        self.design, self.products = design, 0.0
        rows, columns = np.arange(design.n), design.n + np.arange(design.d)
        y = samples.targets
        weights = samples.weights
        l1, l2, lower, upper = penalty.columns
        self.l2 = np.append(np.broadcast_to(l2, design.d), 0.0)
        # No slope exceeds 1, so no column's correlation with the slopes exceeds its deviation.
        steep = 2 * (np.sqrt(design.variances) + l1)
        kinks: list[tuple[Values, ...]] = [
            *((rows, y + r, a * weights, b * weights) for r, a, b in samples.loss.kinks),
            (columns, 0.0, -l1, l1),
            (columns, lower, -steep - 2 * l2 * np.maximum(lower, 0.0), 0.0),
            (columns, upper, 0.0, steep - 2 * l2 * np.minimum(upper, 0.0)),
        ]
        fields = zip(*(np.broadcast_arrays(*kink) for kink in kinks), strict=True)
        places, knots, left, right = map(np.concatenate, fields)
        kept = np.isfinite(knots) & (left < right)
        self.places, self.knots = places[kept], knots[kept]
        self.left, self.right = left[kept], right[kept]
        count = np.count_nonzero(self.places < design.n)
        self.of_rows, self.of_coefficients = slice(count), slice(count, None)

    def margins(self, x: Array) -> Array:
        self.products += 1
        return self.design.multiply(x[:, None])[:, 0]

    def correlations(self, per_row: Array) -> Array:
        self.products += 1
        return self.design.multiply_transposed(per_row[:, None])[:, 0]

    def residuals(self, x: Array) -> Array:
        return np.append(self.margins(x), x)[self.places] - self.knots

    def value(self, x: Array, residuals: Array) -> float:
        slopes = np.where(residuals > 0, self.right, self.left)
        return float(slopes @ residuals + (self.l2 * x) @ x / 2)

    def totals(self, per_kink: Array) -> tuple[Array, Array]:
        """The sums over the kinks of each row, and over those of each coefficient."""
        sums = np.bincount(self.places, per_kink, self.design.n + len(self.l2))
        return sums[: self.design.n], sums[self.design.n :]

    def gradient(self, x: Array, duals: Array) -> Array:
        """Of the Lagrangian in `x`, which is zero if `duals` are feasible."""
        of_rows, of_coefficients = self.totals(duals)
        return self.correlations(of_rows) + of_coefficients + self.l2 * x

    def snapped(self, x: Array, is_tied: Array) -> Array:
        """`x` with its coefficients exactly on the kinks that are tied."""
        x, kinks = x.copy(), self.of_coefficients
        x[self.places[kinks][is_tied[kinks]] - self.design.n] = self.knots[kinks][is_tied[kinks]]
        return x
