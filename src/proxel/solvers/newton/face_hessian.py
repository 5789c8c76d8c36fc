"""A first Hessian for L-BFGS on some coefficients and the intercepts, at one point.

Vectors have the chosen coefficients class after class, and then the intercepts. `first_hessians`
supplies the matrix of the coefficients. This adds the two parts that are known exactly: how the
intercepts follow the coefficients, and the directions in which only the l2 term has curvature.
"""

from typing import NamedTuple

import numpy as np

from proxel.arrays import Array, Values
from proxel.solvers.newton.first_hessians import ClassCurvatures, FirstHessian
from proxel.tolerances import TINY


class FlatDirections(NamedTuple):
    """Unit vectors that change no loss. The coordinates of each share a label."""

    labels: Array
    entries: Array
    l2: float

    @staticmethod
    def of(labels: Array, entries: Array, l2: float) -> "FlatDirections":
        lengths = np.sqrt(np.bincount(labels, entries**2))
        return FlatDirections(labels, entries / (lengths[labels] + TINY), l2)

    def part_of(self, vector: Array) -> Array:
        return self.entries * np.bincount(self.labels, self.entries * vector)[self.labels]


class FaceHessian:
    """Coefficient `j` is that of `columns[j]` and `classes[j]`."""

    def __init__(
        self,
        first: FirstHessian,
        curvatures: ClassCurvatures,
        columns: Array,
        classes: Array,
        constant: float,
        flat: FlatDirections | None,
    ) -> None:
        self.first = first
        self._flat = flat
        self._classes = classes
        # By how much its class's intercept falls as each coefficient rises.
        self._coupling = curvatures.means[columns, classes] / (constant or 1.0)
        self._inverses = np.zeros(len(curvatures.totals))
        if constant:
            self._inverses = 1 / (curvatures.totals * constant**2)

    def _intercept_falls(self, step: Array) -> Array:
        return np.bincount(self._classes, self._coupling * step, len(self._inverses))

    def solve(self, vector: Array) -> Array:
        size = len(self._classes)
        of_intercepts = vector[size:]
        along = self._flat.part_of(vector[:size]) if self._flat else 0.0
        reduced = vector[:size] - along - self._coupling * of_intercepts[self._classes]
        step = self.first.solve(reduced)
        intercepts = self._inverses * of_intercepts - self._intercept_falls(step)
        if self._flat:
            step += along / self._flat.l2 - self._flat.part_of(step)
        return np.append(step, intercepts)

    def moved(self, x: Array, step: Array, lower: Values, upper: Values) -> Array:
        """See `FirstHessian.moved`. The ends are those of the coefficients."""
        size = len(self._classes)
        trial = x + step
        within = self.first.moved(x[:size], step[:size], lower, upper)
        trial[size:] -= self._intercept_falls(within - trial[:size])
        trial[:size] = within
        return trial
