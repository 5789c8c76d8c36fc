"""Columns that provably stay at zero, so that a path need not read them.

Let `a` be the slopes at a point whose gap, on the kept columns, is `g`. The optimal slopes lie
within `sqrt(2 L g)` of `a`. If no slopes that near can pull an absent column past its threshold,
the optimum of the kept columns is that of all (the Gap Safe rule of Ndiaye et al.).
"""

import math

import numpy as np

from proxel.core.arrays import Array
from proxel.penalties.forms import Separable
from proxel.problems.linear.problem import LinearProblem

_LEAST_COLUMNS = 1000
_KEPT, _CLOSE = 0.55, 0.9  # Shares of the threshold, at which a column is kept and is missed.


def can_screen(problem: LinearProblem) -> bool:
    form, loss = problem._whole_form, problem.loss
    is_sparse = isinstance(form, Separable) and form.has_l1 and form.bounds_only_signs
    is_tame = loss.is_convex and loss.is_smooth and loss.has_bounded_curvature
    return is_sparse and is_tame and problem._design.d >= _LEAST_COLUMNS


class Screen:
    """Pulls on all columns are known at reference slopes, and bounded elsewhere by the distance.

    Attributes:
        columns: Those that are kept.
        passes: Over the whole matrix, since this was last reset.
    """

    def __init__(self, problem: LinearProblem, slopes: Array) -> None:
        self._problem, self.columns, self.passes = problem, np.zeros(0, int), 0
        self._measure(slopes)

    def _measure(self, slopes: Array) -> None:
        """In units of each column's threshold: its pull, and how far a change can move that."""
        design, samples = self._problem._design, self._problem._samples
        gradient = design.multiply_transposed(samples.weigh(slopes))[:-1].ravel()
        pull, threshold = self._problem._form.pressure(gradient)
        self._loads = (
            np.where(threshold > 0, pull / threshold, np.inf).reshape(design.d, -1).max(axis=1)
        )
        if not hasattr(self, "_reach"):
            least = np.broadcast_to(threshold, len(pull)).reshape(design.d, -1).min(axis=1)
            self._reach = np.where(least > 0, np.sqrt(design.variances) / least, 0.0)
        self._reference, self.passes = slopes, self.passes + 1
        self._loads[self.columns] = -np.inf

    def choose(self, scale: float, in_use: Array) -> None:
        """Keep the columns that are `in_use` or near their threshold, and those kept before."""
        is_kept = (self._loads >= _KEPT * scale) | (self._loads == -np.inf) | in_use
        is_kept[self._loads.argmax()] = True
        self.columns = np.flatnonzero(is_kept)
        self._loads[self.columns] = -np.inf

    def misses_some(self, scale: float) -> bool:
        """The strong rule of Tibshirani et al.: whether an absent column is likely to be needed."""
        return bool(self._loads.max() >= _CLOSE * scale)

    def doubts(self, scale: float, slopes: Array, gap: float) -> Array:
        """Whether each column is absent and cannot be shown to stay at zero."""
        samples, change = self._problem._samples, slopes - self._reference
        radius = math.sqrt(2 * samples.loss.smoothness * gap)
        distance = math.sqrt(samples.mean_size(change, change))
        is_doubted = ~(self._loads + self._reach * (radius + distance) < scale)
        if distance and is_doubted.any():
            self._measure(slopes)
            return self.doubts(scale, slopes, gap)
        return is_doubted
