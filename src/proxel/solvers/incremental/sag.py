"""SAG."""

from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import kernel
from proxel.core.capabilities import Capability
from proxel.core.problem import Objective, Point
from proxel.core.solver import InnerRun
from proxel.docstrings import documented
from proxel.losses.rows import RowLoss
from proxel.margins.objective import LinearPoint
from proxel.matrices import Lines
from proxel.solvers.incremental.base import STEP, SteppingSolver, look_ahead
from proxel.solvers.incremental.batches import TableRun
from proxel.solvers.incremental.variance_reduced import PrimalRun


@documented(STEP)
@dataclass(frozen=True)
class SAG(SteppingSolver):
    """The stochastic average gradient method, for smooth problems with many samples.

    It stores a gradient for each sample, renews one at a time, and steps along their mean [1]_. It
    samples with replacement, as a shuffled order makes it diverge. It takes a ``LinearProblem``
    with a smooth loss, or a ``FiniteSum``, and runs alone or under an accelerator. A linear model
    may have only an l2 penalty: use `SAGA` for others.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"sag"``.

    References
    ----------
    .. [1] M. Schmidt, N. Le Roux and F. Bach, "Minimizing finite sums with the stochastic average
       gradient", 2017.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, penalties, solve, solvers
    >>> X = np.random.default_rng(0).normal(size=(50, 4))
    >>> problem = LinearProblem(X, X[:, 0] > 0, losses.Logistic(), penalties.L2(0.01))
    >>> result = solve(problem, solvers.SAG())
    >>> result.success
    True
    """

    name = "sag"
    needs_on_rows = *SteppingSolver.needs_on_rows, Capability.RIDGE

    def begin(self, objective: Objective, start: Point, rng: np.random.Generator) -> InnerRun:
        if isinstance(start, LinearPoint):
            return _OnRows(start, rng, self.step)
        return _OnBatches(objective, start, rng, given_smoothness=self.step and 1 / self.step)


class _OnBatches(TableRun):
    def sweep(self) -> Point:
        point = self.point
        for batch in self.rng.integers(len(self.batches), size=len(self.batches)):
            self.store(batch, self.gradient(point.x, batch))
            point = self.step(point, self.mean, 1 / self.smoothness)
        return point


@kernel
def _sag_pass(
    rows: Lines,
    loss: RowLoss,
    order: Array,
    table: Array,
    stored: Array,
    point: tuple[Array, Array],
    drifts: tuple[Array, Array],
    scales: tuple[float, float, float, float, float],
    scratch: Array,
) -> None:
    # The coefficients are scale * (w - elapsed * drift), so a step need not touch them all.
    (w, intercept), (drift, intercept_drift) = point, drifts
    step, decay, intercept_step, intercept_decay, constant = scales
    margins = scratch[0]
    change = scratch[1]
    scale = 1.0
    elapsed = 0.0
    for position in range(len(order)):
        look_ahead(rows, order, position, table, stored)
        i = order[position]
        rows.dot(i, w, margins)
        rows.dot(i, drift, change)
        for k in range(len(margins)):
            margins[k] = scale * (margins[k] - elapsed * change[k]) + constant * intercept[k]
        loss.sample_slopes(table[i, 0], margins, change)
        for k in range(len(change)):
            stored[i, k], change[k] = change[k], table[i, 1] * (change[k] - stored[i, k])
            intercept_drift[k] += constant * change[k]
            intercept[k] = intercept_decay * (intercept[k] - intercept_step * intercept_drift[k])
            margins[k] = elapsed * change[k]
        rows.add(i, change, drift)
        rows.add(i, margins, w)
        elapsed += step / scale
        scale *= decay
        if scale < 1e-100 or position == len(order) - 1:
            for slot in range(len(w)):
                w[slot] = scale * (w[slot] - elapsed * drift[slot])
            scale, elapsed = 1.0, 0.0


class _OnRows(PrimalRun):
    def passes_to_halve(self) -> int:
        """Alone it evaluates nothing, and its table lags behind a centre that moves."""
        return 16

    def run_pass(self) -> LinearPoint:
        kappa, ridge = self.kappa, self.kappa + self.objective.strong_convexity
        step = self.given_step or 1 / (self.smoothness + ridge)
        intercept_step = self.given_step or 1 / (self.smoothness + kappa)
        decay, intercept_decay = 1 / (1 + step * ridge), 1 / (1 + intercept_step * kappa)
        linear_term = kappa * self.centre
        point, drifts = self.split(self.point.x), self.split(self.mean_gradient - linear_term)
        self.stored = self.stored.copy()  # Points and saved states keep theirs.
        for order in self.next_pass(replace=True):
            _sag_pass(
                self.design.rows,
                self.samples.row_loss,
                order,
                self.table,
                self.stored,
                point,
                drifts,
                (step, decay, intercept_step, intercept_decay, self.design.constant),
                np.empty((2, self.samples.width)),
            )
        self.mean_gradient = self.join(*drifts) + linear_term
        return self.arrive(self.join(*point))
