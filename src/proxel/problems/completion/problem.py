"""Matrix completion with a log-sum penalty on the singular values: (46) of Liang and Monteiro.

General solvers get the paper's form, whose variable is the whole matrix `Z`. The low-rank solver
gets thin factors. Both are certified by the same subgradient in `Z`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from proxel.arrays import Array
from proxel.core.capabilities import Capability
from proxel.exports import name_publicly
from proxel.penalties import LogSum, NuclearNorm
from proxel.problems.completion.entries import Entries
from proxel.problems.completion.sparse_products import products_at
from proxel.problems.function.blocks import BlockPenalty
from proxel.problems.function.composite import CompositePoint
from proxel.problems.function.layout import Layout
from proxel.problems.nonconvex import Model, ModelObjective
from proxel.runtime.memory import shortage


class LowRank(NamedTuple):
    """A matrix of low rank with row and column effects, as `MatrixCompletion` fits it.

    Its entry ``(i, j)`` is
    ``mean + row_effects[i] + column_effects[j] + (left * values @ right.T)[i, j]``. The method
    ``at(rows, columns)`` computes the entries that two arrays of indices name, without forming the
    whole matrix.

    Parameters
    ----------
    left : ndarray of shape (n_rows, rank)
        The left singular vectors.
    values : ndarray of shape (rank,)
        The singular values.
    right : ndarray of shape (n_columns, rank)
        The right singular vectors.
    row_effects : ndarray of shape (n_rows,)
        What is added to each row.
    column_effects : ndarray of shape (n_columns,)
        What is added to each column.
    mean : float
        What is added to every entry.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LowRank
    >>> unit = np.array([[1.0], [0.0]])
    >>> matrix = LowRank(unit, np.array([2.0]), unit, np.zeros(2), np.zeros(2), mean=3.0)
    >>> matrix.at(np.array([0, 1]), np.array([0, 1])).tolist()
    [5.0, 3.0]
    """

    left: Array
    values: Array
    right: Array
    row_effects: Array
    column_effects: Array
    mean: float

    def at(self, rows: Array, columns: Array) -> Array:
        effects = self.mean + self.row_effects[rows] + self.column_effects[columns]
        return effects + products_at(self.left * self.values, self.right, rows, columns)


name_publicly(LowRank)


class Completion(Model):
    """The penalty of a singular value is `alpha * theta * log(1 + sigma / theta)`."""

    offers = Model.offers | {Capability.LOW_RANK}

    def __init__(self, entries: Entries, alpha: float, theta: float, n_jobs: int | None) -> None:
        super().__init__(n_jobs)
        self.entries = entries
        self.alpha = alpha
        self.theta = theta
        self.penalty = LogSum(alpha * theta, theta)

    def rates(self, values: Array) -> Array:
        """The penalty's derivative at each singular value."""
        return self.alpha / (1 + values / self.theta)

    def first(self, x0: LowRank | None) -> LowRank:
        n, d = self.entries.shape
        return x0 or LowRank(
            np.zeros((n, 0)),
            np.zeros(0),
            np.zeros((d, 0)),
            np.zeros(n),
            np.zeros(d),
            self.entries.mean,
        )

    def objective(self, x0: Any, *, by_rows: bool) -> "_WholeObjective":
        if lack := shortage(
            "This solver's copies of the whole matrix", 20 * math.prod(self.entries.shape)
        ):
            raise ValueError(f"{lack}. Use solver='auto', which does not form it.")
        return _WholeObjective(self, self.first(x0))


class _WholeObjective(ModelObjective):
    """(47): the nuclear norm is `h`, and the concave rest of the penalty is part of `f`."""

    def __init__(self, problem: Completion, start: LowRank) -> None:
        self._problem, self.unit = problem, problem.entries.unit
        layout = Layout(
            (start.left * start.values @ start.right.T, problem.entries.flatten(*start[3:]))
        )
        super().__init__(
            BlockPenalty((NuclearNorm(problem.alpha), None), None, layout), layout, layout.start
        )

    def compute(self, point: CompositePoint) -> tuple[float, Array]:
        problem = self._problem
        entries = self._problem.entries
        Z, flat = self._layout.blocks(point.x)
        value, errors, of_effects = entries.misfit(Z[entries.rows, entries.columns], flat)
        left, values, right = np.linalg.svd(Z, full_matrices=False)
        gradient = left * (problem.rates(values) - problem.alpha) @ right
        gradient[entries.rows, entries.columns] += errors
        concave = problem.penalty.value(values) - problem.alpha * float(values.sum())
        return value + concave, np.append(gradient, of_effects)

    def export(self, x: Array) -> LowRank:
        Z, flat = self._layout.blocks(x)
        left, values, right = np.linalg.svd(Z, full_matrices=False)
        kept = values > 1e-12 * values[0]
        return LowRank(
            left[:, kept], values[kept], right[kept].T, *self._problem.entries.effects(flat)
        )
