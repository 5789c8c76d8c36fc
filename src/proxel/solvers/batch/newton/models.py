"""Second-order models of a linear model's objective, which learn from the steps that they give."""

from collections.abc import Callable

import numpy as np

from proxel.arrays import Array
from proxel.margins.objective import LinearPoint
from proxel.solvers.quasi_newton.memory import Memory
from proxel.solvers.second_order.descent import modelled
from proxel.solvers.second_order.gram_model import minimise_model


class Factorised:
    """For a smooth penalty: L-BFGS, starting from a Hessian that `solve` inverts."""

    def __init__(self, solve: Callable[[Array], Array]) -> None:
        self._solve, self._memory = solve, Memory(20, 1.0)

    def minimiser(self, point: LinearPoint) -> Array:
        return point.x - self._memory.solve(point.smooth_gradient, self._solve)

    def learn(self, before: LinearPoint, after: LinearPoint) -> None:
        self._memory.add(after.x - before.x, after.smooth_gradient - before.smooth_gradient)


class Composite:
    """For a penalty that is not smooth: a dense Hessian with BFGS updates."""

    def __init__(self, hessian: Array, is_exact: bool) -> None:
        self._hessian, self._accuracy = hessian, 1e-10 if is_exact else 1e-2

    def minimiser(self, point: LinearPoint) -> Array:
        penalty, gradient = modelled(point)
        gradient[point.objective.penalised] += penalty.l2 * point.x[point.objective.penalised]
        return minimise_model(
            self._hessian,
            gradient,
            point.x,
            penalty.without_l2(),
            point.objective.shape[1],
            self._accuracy,
        )

    def learn(self, before: LinearPoint, after: LinearPoint) -> None:
        step, change = after.x - before.x, after.smooth_gradient - before.smooth_gradient
        if before.objective.concave:
            change -= after.objective.concave_gradient(after.x) - before.objective.concave_gradient(
                before.x
            )
        pushed = self._hessian @ step
        observed, predicted = step @ change, step @ pushed
        if 1e-3 * predicted < observed < 1e3 * predicted:
            update = np.column_stack([change / observed, -pushed / predicted])
            self._hessian += update @ np.stack([change, pushed])
