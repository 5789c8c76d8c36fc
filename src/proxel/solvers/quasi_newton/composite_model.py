"""An L-BFGS model of `f` plus the exact penalty, minimised without evaluating `f`."""

import numpy as np

from proxel.arrays import Array, norm, squared_norm
from proxel.core.problem import Point
from proxel.penalties.forms import Separable
from proxel.solvers.momentum import advance
from proxel.solvers.quasi_newton.memory import Memory

_COLUMNS_AT_ONCE = 8192
_ACCURACY = 0.1  # The share of the residual at the origin that may remain in the model.
_MOST_PROX_STEPS = 50


class CompositeModel:
    """`gradient . d + d . (B + damping) d / 2 + h(origin + d)`, with `B` from the memory."""

    def __init__(self, origin: Point, memory: Memory, damping: float) -> None:
        self._origin, self._diagonal = origin, 1 / memory.scale + damping
        self._vectors, self._middle = np.empty((0, len(origin.x))), np.empty((0, 0))
        if memory:
            self._vectors, self._middle = memory.compact_form()
        self._inverse = np.linalg.inv(self._middle)
        self._smoothness = self._diagonal

    def times(self, step: Array) -> Array:
        """The model's Hessian times `step`."""
        return self._diagonal * step - (self._inverse @ (self._vectors @ step)) @ self._vectors

    def minimiser(self) -> Point:
        separable = self._origin.objective.separable
        return self._by_faces(separable) if separable else self._by_momentum()

    def _prox_step(self, x: Array, gradient: Array) -> tuple[Point, Array]:
        """A proximal gradient step on the model, and the model's gradient after it."""
        while True:
            point = self._origin.objective.prox_point(
                x - gradient / self._smoothness, 1 / self._smoothness
            )
            step = point.x - x
            pushed = self.times(step)
            curvature_along, square = float(step @ pushed), squared_norm(step)
            if not curvature_along > 1.001 * self._smoothness * square:
                return point, gradient + pushed
            self._smoothness = max(1.5 * self._smoothness, curvature_along / square)

    def _by_momentum(self) -> Point:
        """FISTA with restart, for any penalty."""
        objective = self._origin.objective
        x, gradient = self._origin.x, self._origin.gradient
        ahead, ahead_gradient, weight = x, gradient, 1.0
        goal = _ACCURACY * objective.residual(self._origin)
        for _ in range(_MOST_PROX_STEPS):
            point, new_gradient = self._prox_step(ahead, ahead_gradient)
            if not norm(objective.subgradient(point, new_gradient)) > goal:
                break
            if (ahead - point.x) @ (point.x - x) > 0:
                weight = 1.0
            momentum, weight = advance(weight)
            ahead = point.x + momentum * (point.x - x)
            ahead_gradient = new_gradient + momentum * (new_gradient - gradient)
            x, gradient = point.x, new_gradient
        return point

    def _by_faces(self, penalty: Separable) -> Point:
        """A proximal step picks the coordinates that are free; a Newton step moves them."""
        x, gradient = self._origin.x, self._origin.gradient
        goal = _ACCURACY * norm(penalty.least_subgradient(x, gradient))
        for rounds_left in reversed(range(10 if len(x) < 100_000 else 1)):
            point, gradient = self._prox_step(x, gradient)
            x = point.x
            free, lower, upper = penalty.active_set(x)
            slope = penalty.least_subgradient(x, gradient) * free
            direction = self._solve_on_face(slope, free / (self._diagonal + penalty.l2))
            for share in (1.0, 0.5, 0.2, 0.05, 0.01):
                moved = np.minimum(np.maximum(x - share * direction, lower), upper)
                step = moved - x
                pushed = self.times(step)
                if step @ (slope + (pushed + penalty.l2 * step) / 2) < 0:
                    x, gradient = moved, gradient + pushed
                    break
            if not (rounds_left and norm(penalty.least_subgradient(x, gradient)) > goal):
                break
        return self._origin.objective.at(x)

    def _solve_on_face(self, slope: Array, inverse_diagonal: Array) -> Array:
        """Woodbury's formula, where `inverse_diagonal` is zero off the face."""
        system, roots = self._middle.copy(), np.sqrt(inverse_diagonal)
        for first in range(0, len(slope), _COLUMNS_AT_ONCE):
            part = slice(first, first + _COLUMNS_AT_ONCE)
            scaled = self._vectors[:, part] * roots[part]
            system -= scaled @ scaled.T
        plain = inverse_diagonal * slope
        return plain + inverse_diagonal * (
            np.linalg.solve(system, self._vectors @ plain) @ self._vectors
        )
