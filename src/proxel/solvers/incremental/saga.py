"""SAGA."""

from dataclasses import dataclass

import numpy as np

from proxel.core.problem import Objective, Point
from proxel.core.solver import InnerRun
from proxel.docstrings import documented
from proxel.margins.objective import LinearPoint
from proxel.solvers.incremental.base import STEP, SteppingSolver
from proxel.solvers.incremental.batches import TableRun
from proxel.solvers.incremental.variance_reduced import VarianceReducedRun

_STEP_SHARE = 1 / 3  # The step times `L`, with which SAGA needs no knowledge of `mu`.


@documented(STEP)
@dataclass(frozen=True)
class SAGA(SteppingSolver):
    """SAGA, an incremental proximal gradient method for problems with many samples.

    A step follows one sample's gradient, corrected by a table of stored gradients [1]_. Its length
    is ``1 / (3 (L + kappa))``, where ``L`` bounds a sample's curvature and ``kappa`` is an
    accelerator's weight. It takes a ``LinearProblem`` with a smooth loss, or a ``FiniteSum``, and
    runs alone or under an accelerator.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"saga"``.

    References
    ----------
    .. [1] A. Defazio, F. Bach and S. Lacoste-Julien, "SAGA: a fast incremental gradient method with
       support for non-strongly convex composite objectives", 2014.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, penalties, solve, solvers
    >>> X = np.random.default_rng(0).normal(size=(50, 4))
    >>> problem = LinearProblem(X, X[:, 0] > 0, losses.Logistic(), penalties.L1(0.05))
    >>> result = solve(problem, solvers.SAGA())
    >>> result.success
    True
    """

    name = "saga"

    def begin(self, objective: Objective, start: Point, rng: np.random.Generator) -> InnerRun:
        if isinstance(start, LinearPoint):
            return _OnRows(start, rng, self.is_baseline, self.step)
        smoothness = self.step and _STEP_SHARE / self.step
        return _OnBatches(objective, start, rng, self.is_baseline, smoothness)


@documented(STEP)
@dataclass(frozen=True)
class NonconvexSAGA(SAGA):
    """`SAGA` with the short step for which a nonconvex rate is proven.

    The step is ``1 / (3 L n^(2/3))`` for ``n`` samples whose curvature is at most ``L``, after
    [1]_. It is a baseline for comparisons: ``FourWD(SAGA())`` is usually faster.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"nc-saga"``.

    References
    ----------
    .. [1] S. Reddi, S. Sra, B. Poczos and A. Smola, "Proximal stochastic methods for nonsmooth
       nonconvex finite-sum optimization", 2016.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, penalties, solve, solvers
    >>> X = np.random.default_rng(0).normal(size=(50, 4))
    >>> problem = LinearProblem(X, X[:, 0] > 0, losses.Logistic(), penalties.L2(0.1))
    >>> result = solve(problem, solvers.NonconvexSAGA())
    >>> result.success
    True
    """

    name = "nc-saga"
    is_baseline = True


class _OnRows(VarianceReducedRun):
    step_share = _STEP_SHARE

    def passes_to_halve(self) -> int:
        """Alone it evaluates nothing, so an accelerator doubles the cost of a pass."""
        return 8

    def run_pass(self) -> LinearPoint:
        return self.take_steps(refresh=True)


class _OnBatches(TableRun):
    def sweep(self) -> Point:
        point = self.point
        length = _STEP_SHARE / (self.smoothness * self.slowdown)
        for batch in self.shuffled():
            gradient = self.gradient(point.x, batch)
            point = self.step(point, gradient - self.table[batch] + self.mean, length)
            self.store(batch, gradient)
        return point
