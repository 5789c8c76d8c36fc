"""Hessians on all columns that learn from their steps, by quasi-Newton updates."""

from collections.abc import Callable

import numpy as np

from proxel.arrays import Array
from proxel.core.capabilities import offered
from proxel.margins.objective import LinearPoint
from proxel.penalties.forms import Blockwise, Restrictable
from proxel.solvers.quasi_newton.memory import Memory
from proxel.solvers.structures import structure_of

_MEMORY = 20  # Steps, which is more than one Hessian usually serves.
# BFGS learns from a step unless the model's curvature along it was off by more than this factor.
MOST_SURPRISE = 1e3


def modelled(point: LinearPoint) -> tuple[Restrictable, Array]:
    """The penalty that a second-order model holds exactly, and the gradient of the rest.

    With a quadratic loss the model is the objective, so it can keep a concave part. Otherwise that
    is replaced by its tangent, which keeps the model's minimiser a direction of descent.
    """
    objective = point.objective
    if objective.samples.loss.is_quadratic:
        return offered(objective.whole_penalty, Restrictable), point.loss_gradient
    return offered(objective.penalty, Restrictable), point.gradient


class Factorised:
    """For a smooth penalty: L-BFGS, starting from a Hessian that `solve` inverts."""

    def __init__(self, solve: Callable[[Array], Array]) -> None:
        self._solve = solve
        self._memory = Memory(_MEMORY, 1.0)

    def minimiser(self, point: LinearPoint) -> Array:
        return point.x - self._memory.solve(point.smooth_gradient, self._solve)

    def learn(self, before: LinearPoint, after: LinearPoint) -> None:
        self._memory.add(after.x - before.x, after.smooth_gradient - before.smooth_gradient)


class Composite:
    """For a penalty that is not smooth: a dense Hessian, with the l2 term, and BFGS updates."""

    def __init__(self, hessian: Array, is_exact: bool) -> None:
        self._hessian = hessian
        # The minimiser of a sampled Hessian's model need be no better than the sample.
        self._accuracy = 1e-10 if is_exact else 1e-2

    def minimiser(self, point: LinearPoint) -> Array:
        penalised = point.objective.penalised
        penalty, gradient = modelled(point)
        gradient = gradient.copy()
        gradient[penalised] += penalty.l2 * point.x[penalised]
        structure = structure_of(offered(penalty, Blockwise).without_l2(), penalised.stop)
        return structure.minimise_dense(self._hessian, gradient, point.x, self._accuracy)

    def learn(self, before: LinearPoint, after: LinearPoint) -> None:
        objective = before.objective
        step = after.x - before.x
        change = after.smooth_gradient - before.smooth_gradient
        if objective.concave:
            change -= objective.concave_gradient(after.x) - objective.concave_gradient(before.x)
        predicted_change = self._hessian @ step
        observed = step @ change
        predicted = step @ predicted_change
        if predicted / MOST_SURPRISE < observed < predicted * MOST_SURPRISE:
            update = np.column_stack([change / observed, -predicted_change / predicted])
            self._hessian += update @ np.stack([change, predicted_change])
