"""Prox-SVRG."""

from dataclasses import dataclass

import numpy as np

from proxel.core.problem import Objective, Point
from proxel.core.solver import InnerRun
from proxel.docstrings import documented
from proxel.margins.objective import LinearPoint
from proxel.solvers.incremental.base import STEP, SteppingSolver
from proxel.solvers.incremental.batches import BatchRun
from proxel.solvers.incremental.variance_reduced import VarianceReducedRun


@documented(STEP)
@dataclass(frozen=True)
class SVRG(SteppingSolver):
    """Prox-SVRG, an incremental proximal gradient method that needs no table of gradients.

    It takes a full gradient, and corrects each sample's gradient by it for one pass [1]_. The step
    is ``1 / (L + kappa)``, where ``L`` bounds a sample's curvature and ``kappa`` is an
    accelerator's weight. It takes a ``LinearProblem`` with a smooth loss, or a ``FiniteSum``, and
    runs alone or under an accelerator.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"svrg"``.

    References
    ----------
    .. [1] L. Xiao and T. Zhang, "A proximal stochastic gradient method with progressive variance
       reduction", 2014.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, penalties, solve, solvers
    >>> X = np.random.default_rng(0).normal(size=(50, 4))
    >>> problem = LinearProblem(X, X[:, 0] > 0, losses.Logistic(), penalties.L2(0.01))
    >>> result = solve(problem, solvers.SVRG())
    >>> result.success
    True
    """

    name = "svrg"
    has_table = False

    def begin(self, objective: Objective, start: Point, rng: np.random.Generator) -> InnerRun:
        if isinstance(start, LinearPoint):
            return _OnRows(start, rng, self.is_baseline, self.step)
        return _OnBatches(objective, start, rng, self.is_baseline, self.step and 1 / self.step)


@documented(STEP)
@dataclass(frozen=True)
class NonconvexSVRG(SVRG):
    """`SVRG` with the short step for which a nonconvex rate is proven.

    The step is ``1 / (L n^(2/3))`` for ``n`` samples whose curvature is at most ``L``, after [1]_.
    It is a baseline for comparisons: ``FourWD(SVRG())`` is usually faster.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"nc-svrg"``.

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
    >>> result = solve(problem, solvers.NonconvexSVRG())
    >>> result.success
    True
    """

    name = "nc-svrg"
    is_baseline = True


class _OnRows(VarianceReducedRun):
    def run_pass(self) -> LinearPoint:
        if not self.takes_gradients:
            self._anchor()
        point = self.take_steps(refresh=False)
        if self.takes_gradients:  # This anchor is free, and serves wherever the next pass starts.
            self._anchor()
        return point

    def _anchor(self) -> None:
        self.mean_gradient, self.stored = self.point.loss_gradient, self.point.slopes


class _OnBatches(BatchRun):
    def sweep(self) -> Point:
        point = anchor = self.point
        length = 1 / (self.smoothness * self.slowdown)
        for batch in self.shuffled():
            change = self.gradient(point.x, batch) - self.gradient(anchor.x, batch)
            point = self.step(point, anchor.gradient + change, length)
        return point
