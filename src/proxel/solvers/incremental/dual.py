"""The frame of MISO and SDCA, which differ only in how they update one sample.

Both keep a linear lower bound on each sample's loss, known by its slopes `a_i`, and stand at the
minimiser of those bounds plus the penalty and the proximal term:

    x = prox(linear / curvature),  linear = kappa * centre - sum_i s_i a_i x_i.

Where the penalty gives no curvature (the intercept, or no l2 term), a proximal term of their own
supplies it, and is moved to the current point after each pass.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import Compilable, kernel
from proxel.core.capabilities import offered
from proxel.core.problem import Point
from proxel.losses.rows import RowLoss
from proxel.margins.objective import LinearPoint
from proxel.matrices import Lines
from proxel.penalties.forms.shrinkage import Shrinkage
from proxel.solvers.incremental.base import IncrementalRun, look_ahead
from proxel.solvers.incremental.safeguards import lacks_curvature, own_weights_on_rows


class DualRule(Compilable):
    def update(
        self, loss: RowLoss, y: float, margins: Array, dual: Array, reach: float, out: Array
    ) -> None:
        """Fill `out` with a sample's new slopes. A unit of slope moves its margin by `reach`."""
        raise NotImplementedError


@kernel
def dual_pass(
    rows: Lines,
    loss: RowLoss,
    rule: DualRule,
    shrink: Shrinkage,
    order: Array,
    table: Array,
    duals: Array,
    linear: Array,
    intercept_linear: Array,
    scales: tuple[float, float, float],
    scratch: Array,
) -> None:
    step, intercept_step, constant = scales
    margins, change = scratch[0], scratch[1]
    for position in range(len(order)):
        look_ahead(rows, order, position, table, duals)
        rows.prefetch_across(order[min(position + 1, len(order) - 1)], linear, len(margins))
        i: Any = np.int64(order[position])  # As in other kernels, whose helpers it then shares.
        y = table[i, 0]
        weight = table[i, 1]
        stiffness = table[i, 2]
        rows.dot_through(i, linear, shrink, step, margins)
        for k in range(len(margins)):
            margins[k] += constant * intercept_step * intercept_linear[k]
        reach = stiffness * step + weight * constant * constant * (intercept_step - step)
        rule.update(loss, y, margins, duals[i], reach, change)
        for k in range(len(change)):
            duals[i, k], change[k] = change[k], weight * (duals[i, k] - change[k])
            intercept_linear[k] += constant * change[k]
        rows.add(i, change, linear)


def is_warm(start: LinearPoint) -> bool:
    """Whether its slopes serve as duals. Those of a poor start throw the first point far away."""
    objective = start.objective
    return start.fun < objective.null.value and (
        objective.is_on_path or (objective.estimate_error(start) or 0.0) < 1
    )


class DualRun(IncrementalRun):
    def __init__(
        self, start: LinearPoint, rng: np.random.Generator, rule: DualRule, is_uniform: bool = False
    ) -> None:
        super().__init__(start.objective, rng, is_uniform)
        self.rule, self.x = rule, start.x
        self.table = np.stack([self.samples.targets, self.samples.weights, self.stiffness], axis=1)
        self.duals, self.dual_gradient = np.zeros_like(start.margins), np.zeros_like(start.x)
        if is_warm(start):
            self.bound_at(start)
        self.kappa, self.centre = 0.0, start.x

    def passes_to_halve(self) -> int:
        return 0 if lacks_curvature(self) else super().passes_to_halve()

    def bound_at(self, point: Point) -> None:
        self.dual_gradient, self.duals = point.gradient, offered(point, LinearPoint).slopes.copy()

    def move(self, kappa: float, centre: Array, warm_start: Callable[[], Point]) -> None:
        """Keeping the bounds while the centre moves is the warm start of Proposition 10."""
        self.kappa, self.centre = kappa, centre

    def save(self) -> tuple[Array, Array, Array]:
        return self.duals, self.dual_gradient, self.x

    def restore(self, saved: tuple[Array, Array, Array]) -> None:
        self.duals, self.dual_gradient, self.x = saved

    def run_pass(self) -> LinearPoint:
        objective, part = self.objective, self.objective.penalised
        own, intercept_own = own_weights_on_rows(self, self.kappa)
        step = 1 / (objective.strong_convexity + self.kappa + own)
        intercept_step = 1 / (self.kappa + intercept_own)
        linear_term = self.kappa * self.centre
        linear_term[part.stop :] += intercept_own * self.x[part.stop :]
        if own:
            linear_term[part] += own * self.x[part]

        linear, intercept_linear = self.split(linear_term - self.dual_gradient)
        self.duals = self.duals.copy()  # Earlier points and saved states keep theirs.
        # Adjacent rows may be alike, which costs passes only where few are needed.
        for order in self.next_pass(in_groups=self.kappa > 0):
            dual_pass(
                self.design.rows,
                self.samples.row_loss,
                self.rule,
                objective.blocks.shrinkage,
                order,
                self.table,
                self.duals,
                linear,
                intercept_linear,
                (step, intercept_step, self.design.constant),
                np.empty((2, self.samples.width)),
            )
        self.dual_gradient = linear_term - self.join(linear, intercept_linear)
        length = 1 / (self.kappa + own) if self.kappa + own else 1e20 * step  # As good as infinite.
        self.x = objective.prox(
            self.join(length * linear, intercept_step * intercept_linear), length
        )

        point = objective.at(self.x)
        point.duals, point.dual_gradient = self.duals, self.dual_gradient
        return point
