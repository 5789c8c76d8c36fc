"""The frame of SAGA and SVRG: proximal steps along a sample's gradient less a stored one.

A step touches only the sample's nonzero columns. Each takes the mean gradient and the penalty
scaled by the inverse of how often it is visited, which keeps the step unbiased (Pedregosa,
Leblond and Lacoste-Julien, "Breaking the nonsmooth barrier"). On dense data the scale is one.
"""

from collections.abc import Callable

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import kernel
from proxel.core.capabilities import offered
from proxel.core.problem import Point
from proxel.losses.rows import RowLoss
from proxel.margins.objective import LinearPoint
from proxel.matrices.lines import Lines, coordinate
from proxel.penalties.forms.shrinkage import Shrinkage
from proxel.solvers.incremental.base import IncrementalRun, look_ahead


@kernel
def _variance_reduced_pass(
    rows: Lines,
    loss: RowLoss,
    shrink: Shrinkage,
    order: Array,
    table: Array,
    stored: Array,
    refresh: bool,
    point: tuple[Array, Array],
    drifts: tuple[Array, Array],
    column_steps: tuple[Array, Array],
    scales: tuple[float, float, float],
    scratch: Array,
) -> None:
    (w, intercept), (drift, intercept_drift) = point, drifts
    (steps, decays), (step, intercept_decay, constant) = column_steps, scales
    margins = scratch[0]
    slopes = scratch[1]
    width = len(intercept)
    for position in range(len(order)):
        look_ahead(rows, order, position, table, stored)
        i = order[position]
        rows.dot(i, w, margins)
        for k in range(width):
            margins[k] += constant * intercept[k]
        loss.sample_slopes(table[i, 0], margins, slopes)
        start, stop = rows.span(i)
        for k in range(width):
            change = slopes[k] - stored[i, k]
            push, remembered = step * table[i, 2] * change, table[i, 1] * change * refresh
            for entry in range(start, stop):
                j, value = rows.entry(i, entry)
                slot = rows.slot(j, k, width)
                moved = w[slot] - push * value - steps[j] * drift[slot]
                w[slot] = shrink.apply(
                    coordinate(j, k, width), decays[j] * moved, decays[j] * steps[j]
                )
                drift[slot] += remembered * value
            intercept[k] = intercept_decay * (
                intercept[k] - push * constant - step * intercept_drift[k]
            )
            intercept_drift[k] += remembered * constant
            if refresh:
                stored[i, k] = slopes[k]


class PrimalRun(IncrementalRun):
    """A point, stored slopes for each sample, and the mean gradient that they give.

    Attributes
    ----------
    given_step
        The user's length of a step, if any.
    step_share
        The default length times `L`.
    """

    step_share = 1.0

    def __init__(
        self, start: LinearPoint, rng: np.random.Generator, given_step: float | None = None
    ) -> None:
        super().__init__(start.objective, rng)
        self.given_step = given_step
        if given_step:
            self.assume_smoothness(self.step_share / given_step)
        self.point = start
        self.kappa = 0.0
        self.centre = start.x
        self.mean_gradient, self.stored = start.loss_gradient, start.slopes
        unbiased = self.samples.weights * len(self.order) / np.maximum(self.visits, 1)
        self.table = np.stack([self.samples.targets, self.samples.weights, unbiased], axis=1)
        self.takes_gradients = False

    def expect_gradients(self) -> None:
        self.takes_gradients = True

    def arrive(self, x: Array) -> LinearPoint:
        """End a pass at `x`. A gradient taken before the value shares its pass over the data."""
        self.point = self.objective.at(x)
        if self.takes_gradients:
            _ = self.point.loss_gradient
        return self.point

    def move(self, kappa: float, centre: Array, warm_start: Callable[[], Point]) -> None:
        self.point = offered(warm_start(), LinearPoint)
        self.kappa = kappa
        self.centre = centre

    def save(self) -> tuple[Array, Array]:
        return self.stored, self.mean_gradient

    def restore(self, saved: tuple[Array, Array]) -> None:
        self.stored, self.mean_gradient = saved


class VarianceReducedRun(PrimalRun):
    def __init__(
        self,
        start: LinearPoint,
        rng: np.random.Generator,
        is_nonconvex: bool,
        given_step: float | None,
    ) -> None:
        super().__init__(start, rng, given_step)
        self.slowdown = len(self.order) ** (2 / 3) if is_nonconvex else 1.0
        visits = self.design.column_visits(self.visits)
        self.rarity = len(self.order) / np.maximum(visits, 1)
        self.unvisited = np.flatnonzero(np.repeat(visits == 0, self.samples.width))

    def take_steps(self, *, refresh: bool) -> LinearPoint:
        """One pass. With `refresh`, each step stores the slopes that it computes."""
        objective, kappa = self.objective, self.kappa
        step = self.given_step or self.step_share / (self.smoothness * self.slowdown + kappa)
        # A concave part lies below its tangent, which stands in for it during the pass.
        x = self.point.x.copy()
        linear_term = kappa * self.centre - objective.concave_gradient(self.point.x)
        if len(self.unvisited):
            length = 1 / kappa if kappa else 1e100
            x[self.unvisited] = objective.blocks.take(self.unvisited).prox(
                length * linear_term[self.unvisited], length
            )
        point, drifts = self.split(x), self.split(self.mean_gradient - linear_term)
        steps = step * self.rarity
        decays = 1 / (1 + steps * (objective.strong_convexity + kappa))
        if refresh:
            self.stored = self.stored.copy()  # Points and saved states keep theirs.
        for order in self.next_pass():
            _variance_reduced_pass(
                self.design.rows,
                self.samples.row_loss,
                objective.blocks.shrinkage,
                order,
                self.table,
                self.stored,
                refresh,
                point,
                drifts,
                (steps, decays),
                (step, 1 / (1 + step * kappa), self.design.constant),
                np.empty((2, self.samples.width)),
            )
        self.mean_gradient = self.join(*drifts) + linear_term
        return self.arrive(self.join(*point))
