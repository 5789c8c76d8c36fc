"""The frame of a user's own compiled inner solver."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import Compilable, kernel
from proxel.core.capabilities import Capability
from proxel.core.solver import InnerRun
from proxel.losses.rows import RowLoss
from proxel.margins.objective import LinearObjective, LinearPoint
from proxel.matrices.lines import Lines, coordinate
from proxel.penalties.forms.shrinkage import Shrinkage
from proxel.solvers.incremental.base import IncrementalSolver
from proxel.solvers.incremental.variance_reduced import PrimalRun


@dataclass(frozen=True)
class Samples(Compilable):
    """A subproblem as `CustomSolver.run_pass` sees it: `add_gradient`, `prox` and `smoothness`."""

    smoothness: float
    rows: Lines
    loss: RowLoss
    shrink: Shrinkage
    table: Array
    linear_term: Array
    kappa: float
    ridge: float
    constant: float
    scratch: Array

    def add_gradient(self, i: int, at: Array, scale: float, out: Array) -> None:
        """Add `scale` times sample `i`'s gradient at `at` to `out`, which may be `at` itself."""
        margins, slopes = self.scratch[0], self.scratch[1]
        first = len(at) - len(margins)
        self.rows.dot(i, at, margins)
        for k in range(len(margins)):
            margins[k] += self.constant * at[first + k]
        self.loss.sample_slopes(self.table[i, 0], margins, slopes)
        for k in range(len(slopes)):
            slopes[k] *= scale * self.table[i, 2]
            out[first + k] += self.constant * slopes[k]
        self.rows.add(i, slopes, out)

    def prox(self, x: Array, step: float) -> None:
        """Apply the proximal map of the penalty, and of an accelerator's term, in place."""
        width, decay = self.scratch.shape[1], 1.0 / (1.0 + step * (self.kappa + self.ridge))
        for k in range(width):
            for j in range(len(x) // width - 1):
                slot = self.rows.slot(j, k, width)
                moved = decay * (x[slot] + step * self.linear_term[slot])
                x[slot] = self.shrink.apply(coordinate(j, k, width), moved, decay * step)
        for last in range(len(x) - width, len(x)):
            x[last] = (x[last] + step * self.linear_term[last]) / (1.0 + step * self.kappa)


@dataclass(frozen=True)
class CustomSolver(IncrementalSolver, Compilable):
    """Base of your own incremental method for linear models, alone or under any accelerator.

    Subclass it as a frozen dataclass whose fields are numbers, and define `run_pass`. Numba
    compiles that method. It cannot allocate arrays, and its indices are not checked. Proxel
    certifies the points, so a wrong method fails without a false ``success``.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"custom"``, unless the subclass sets another.

    References
    ----------
    .. [1] H. Lin, "Generic acceleration schemes for gradient-based optimization in machine
       learning", PhD thesis, 2017. Chapter 3 says what an accelerator needs of an inner solver.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, penalties, solve, solvers
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class MySVRG(solvers.CustomSolver):
    ...     boldness: float = 0.5
    ...     name = "my-svrg"
    ...
    ...     def run_pass(self, samples, order, x, start, gradient):
    ...         step = self.boldness / samples.smoothness
    ...         for i in order:
    ...             samples.add_gradient(i, x, -step, x)
    ...             samples.add_gradient(i, start, step, x)
    ...             for j in range(len(x)):
    ...                 x[j] -= step * gradient[j]
    ...             samples.prox(x, step)
    >>> X = np.random.default_rng(0).normal(size=(50, 4))
    >>> problem = LinearProblem(X, X[:, 0] > 0, losses.Logistic(), penalties.L2(0.01))
    >>> result = solve(problem, MySVRG())
    >>> result.success
    True
    """

    name = "custom"
    _python_only = "objection", "prepare", "begin", "run_with", "iterate"

    @abstractmethod
    def run_pass(
        self, samples: Samples, order: Array, x: Array, start: Array, gradient: Array
    ) -> None:
        """Improve `x` in place.

        Parameters
        ----------
        samples : Samples
            The subproblem. ``samples.add_gradient(i, at, scale, out)`` adds `scale` times sample
            ``i``'s gradient at ``at`` to ``out``. ``samples.prox(x, step)`` applies the proximal
            map in place. ``samples.smoothness`` bounds each sample's curvature.
        order : ndarray of int
            The samples to visit. Their gradients average to the mean loss's.
        x : ndarray
            The coefficients and the intercept, as a flat vector.
        start : ndarray
            A copy of `x` as the pass begins.
        gradient : ndarray
            The mean loss's gradient at `start`.
        """

    needs = (Capability.MARGINS,)

    def begin(
        self, objective: LinearObjective, start: LinearPoint, rng: np.random.Generator
    ) -> InnerRun:
        run = _Run(start, rng)
        run.solver = self
        return run


@kernel
def _custom_pass(
    solver: CustomSolver, samples: Samples, order: Array, x: Array, start: Array, gradient: Array
) -> None:
    solver.run_pass(samples, order, x, start, gradient)


class _Run(PrimalRun):
    solver: CustomSolver

    def run_pass(self) -> LinearPoint:
        objective, width = self.objective, self.samples.width
        linear_term = self.kappa * self.centre - objective.concave_gradient(self.point.x)
        start, gradient, linear_term = (
            np.concatenate(self.split(each))
            for each in (self.point.x, self.point.loss_gradient, linear_term)
        )
        samples = Samples(
            self.smoothness,
            self.design.rows,
            self.samples.row_loss,
            objective.blocks.shrinkage,
            self.table,
            linear_term,
            float(self.kappa),
            float(objective.strong_convexity),
            self.design.constant,
            np.empty((2, width)),
        )
        x = start.copy()
        _custom_pass(
            self.solver, samples, np.concatenate(list(self.next_pass())), x, start, gradient
        )
        self.point = objective.at(self.join(x[:-width], x[-width:]))
        return self.point
