"""Members of `ElasticNet` that solvers take from its form, kept for the programs that call them."""

import math
from typing import Any

import numpy as np

from proxel.arrays import Array
from proxel.penalties.base import Variable
from proxel.penalties.forms import Separable
from proxel.penalties.forms.shrinkage import Shrinkage


class ElasticNetMembers:
    positive: bool

    def _unweighted(self: Any) -> Separable:
        if self.weights is not None:
            raise AttributeError("Only a penalty without weights has this member.")
        return self.form_for(Variable(()))

    @property
    def is_smooth(self) -> bool:
        return self._unweighted().is_smooth

    @property
    def slopes(self) -> tuple[float, float]:
        """The ends of the subdifferential at zero."""
        l1 = self._unweighted().l1
        return -math.inf if self.positive else -l1, l1

    @property
    def shrinkage(self) -> Shrinkage:
        """`shrink`, for kernels."""
        return self._unweighted().shrinkage

    def shrink(self, x: Array, step: float = 1.0) -> Array:
        """The proximal map of all but the l2 term. May return `x` itself."""
        return self._unweighted().without_l2().prox(x, step)

    def least_subgradient(self, x: Array, gradient: Array) -> Array:
        """The shortest vector in `gradient` plus the subdifferential at `x`."""
        return self._unweighted().least_subgradient(x, gradient)

    def best_shifts(self, rows: Array) -> Array:
        """For each row, the number whose subtraction leaves it the least penalty."""
        return self._unweighted().best_shifts(rows)

    def dual_norm(self, v: Array) -> float:
        """The least `l1` for which `shrink(v)` is zero."""
        return float(np.max(self._unweighted().correlations(-v)[0], initial=0.0))
