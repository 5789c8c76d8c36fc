"""The subproblem of proximal L-BFGS: a quadratic model of `f` plus the exact penalty `h`.

Around a point `x`, the model of a step `d` is

    gradient . d + d . (B + damping I) d / 2 + h(x + d),

where `B` is the L-BFGS matrix. It is minimised roughly, and without evaluating `f`.

`ProximalModel` runs FISTA, and so takes any penalty. `FaceModel` is an active-set method for bounds
and l1 and l2 terms. A *face* is the set of points at which the same coordinates are held at a bound
or at zero, and the free ones keep their signs. There the model is quadratic, so one Newton step
minimises it.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from proxel.arrays import Array, norm, squared_norm
from proxel.core.problem import Objective, Point
from proxel.problems.function.tabulated import TabulatedPenalty
from proxel.solvers.momentum import advance
from proxel.solvers.quasi_newton.low_rank import LowRank
from proxel.solvers.quasi_newton.memory import Memory

# The model is only an approximation, so it gets limited effort. These values are empirical.
_ACCURACY = 0.1  # The share of the residual at `x` that may remain in the model.
_MOST_PROX_STEPS = 50
_MOST_FACES = 10
_MANY_VARIABLES = 100_000  # From this size on, only one face is tried.
_STEP_LENGTHS = 1.0, 0.5, 0.2, 0.05, 0.01, 0.0  # For backtracking. The last means staying put.
_SMOOTHNESS_GROWTH = 1.5  # The least factor by which a rejected proximal step raises the estimate.
_PAIRS_PER_MULTIPLIER = 4  # With fewer pairs for each held coordinate, Woodbury's formula is used.

_SMOOTHNESS_SLACK = 1.001  # Rounding must not reject a step whose curvature equals the estimate.
_COLUMNS_AT_ONCE = 8192  # This bounds the size of a scaled copy of the memory.


class _Model:
    """The quadratic part of the model, and a backtracking estimate of its largest curvature."""

    def __init__(self, x: Array, gradient: Array, memory: Memory, damping: float) -> None:
        self._x = x
        self._gradient = gradient
        self._memory = memory
        self._smoothness = self._diagonal = 1 / memory.scale + damping
        self._is_damped = damping > 0
        self._low_rank: LowRank | None = None  # Factorised on first use, which many steps avoid.

    def _hessian_times(self, step: Array) -> Array:
        if not self._memory:
            return self._diagonal * step
        if self._low_rank is None:
            self._low_rank = LowRank(*self._memory.compact_form())
        return self._diagonal * step - self._low_rank.times(step)

    def _try_step(self, step: Array) -> Array | None:
        """Return the change in the model's gradient over a proximal step, or None to reject it.

        A step is rejected if the curvature along it exceeds `_smoothness`, which is then raised.
        """
        change = self._hessian_times(step)
        curvature_along = float(step.dot(change))
        square = squared_norm(step)
        if not curvature_along > _SMOOTHNESS_SLACK * self._smoothness * square:
            return change
        self._smoothness = max(_SMOOTHNESS_GROWTH * self._smoothness, curvature_along / square)
        return None


class ProximalModel(_Model):
    """Minimises the model under any penalty, by FISTA with adaptive restart."""

    def minimiser(self, origin: Point) -> tuple[Point, Array]:
        """Return an approximate minimiser, and the model's Hessian times the step to it."""
        objective = origin.objective
        x = ahead = self._x  # `ahead` is FISTA's extrapolated point.
        gradient = ahead_gradient = self._gradient
        weight = 1.0
        goal = _ACCURACY * objective.residual(origin)
        for _ in range(_MOST_PROX_STEPS):
            point, change = self._prox_step(objective, ahead, ahead_gradient)
            new_gradient = ahead_gradient + change
            if not norm(objective.subgradient(point, new_gradient)) > goal:
                break
            if (ahead - point.x) @ (point.x - x) > 0:  # The momentum points uphill, so restart.
                weight = 1.0
            momentum, weight = advance(weight)
            ahead = point.x + momentum * (point.x - x)
            # The model's gradient is affine, so it can be extrapolated too.
            ahead_gradient = new_gradient + momentum * (new_gradient - gradient)
            x = point.x
            gradient = new_gradient
        return point, self._hessian_times(point.x - self._x)

    def _prox_step(self, objective: Objective, x: Array, gradient: Array) -> tuple[Point, Array]:
        """Take a proximal gradient step. Return its end, and the change in the model's gradient."""
        while True:
            point = objective.prox_point(x - gradient / self._smoothness, 1 / self._smoothness)
            change = self._try_step(point.x - x)
            if change is not None:
                return point, change


class FaceModel(_Model):
    """Minimises the model under a separable penalty.

    A proximal gradient step chooses a face, and a projected Newton step moves within it.
    """

    def minimiser(self, penalty: TabulatedPenalty) -> tuple[Array, float, Array]:
        """Return an approximate minimiser, `h` there, and the model's Hessian times the step."""
        x = self._x
        gradient = self._gradient
        hessian_step = np.zeros(len(x))  # The model's Hessian times `x - self._x`.
        subgradient, free, n_held, is_settled = penalty.face(x, gradient)
        goal = _ACCURACY * norm(subgradient)
        rounds = _MOST_FACES if len(x) < _MANY_VARIABLES else 1
        for done in range(rounds):
            # Most steps stay on the face of the last. So the first of several rounds skips the
            # proximal step, unless the gradient would release a held coordinate.
            if done or rounds == 1 or not is_settled:
                x, change = self._prox_step(penalty, x, gradient)
                hessian_step = hessian_step + change
                subgradient, free, n_held, _ = penalty.face(x, self._gradient + hessian_step)
            direction, decrease = self._solve_on_face(penalty, subgradient, free, n_held)
            moved, value, is_cut = penalty.move(x, direction, 1.0)
            if is_cut:  # The Newton step left the face, and its projection may be no descent.
                moved, value, decrease = self._backtrack(penalty, x, subgradient, direction)
            x = moved
            hessian_step = hessian_step - decrease
            # A full Newton step in all the coordinates is the exact minimiser.
            if done == rounds - 1 or not (n_held or is_cut):
                break
            gradient = self._gradient + hessian_step
            if not norm(penalty.face(x, gradient)[0]) > goal:
                break
        return x, value, hessian_step

    def _prox_step(
        self, penalty: TabulatedPenalty, x: Array, gradient: Array
    ) -> tuple[Array, Array]:
        """Take a proximal gradient step. Return its end, and the change in the model's gradient."""
        while True:
            moved = penalty.prox(x - gradient / self._smoothness, 1 / self._smoothness)
            change = self._try_step(moved - x)
            if change is not None:
                return moved, change

    def _backtrack(
        self, penalty: TabulatedPenalty, x: Array, subgradient: Array, direction: Array
    ) -> tuple[Array, float, Array]:
        """Shorten a projected step until it lowers the model.

        Return the new point, `h` there, and the decrease in the model's gradient.
        """
        for length in _STEP_LENGTHS:
            moved, value, _ = penalty.move(x, direction, length)
            back = x - moved
            decrease = self._hessian_times(back)
            with_l2 = decrease + penalty.l2 * back if penalty.has_l2 else decrease
            if back.dot(with_l2) < 2 * back.dot(subgradient):
                break
        return moved, value, decrease

    def _solve_on_face(
        self, penalty: TabulatedPenalty, subgradient: Array, free: Array, n_held: int
    ) -> tuple[Array, Array]:
        """Return minus the Newton step on a face, and the model's Hessian times that.

        `free` is 1 at the coordinates that may move, and 0 at the others. The two-loop recursion
        is the cheapest way, but it inverts only the L-BFGS matrix itself, with nothing added.
        """
        is_plain_bfgs = not (self._is_damped or penalty.has_l2)
        if is_plain_bfgs and not n_held:
            return self._memory.solve(subgradient), subgradient
        if is_plain_bfgs and n_held <= len(self._memory) // _PAIRS_PER_MULTIPLIER:
            return self._solve_by_multipliers(subgradient, free)
        return self._solve_by_woodbury(penalty, subgradient, free)

    def _solve_by_multipliers(self, subgradient: Array, free: Array) -> tuple[Array, Array]:
        """Use the range-space method, which costs a two-loop recursion for each held coordinate."""
        (held,) = (free == 0).nonzero()
        right_side = subgradient * free
        direction = self._memory.solve(right_side)
        columns = np.zeros((len(held), len(subgradient)))  # Those of the inverse Hessian.
        for column, j in zip(columns, held, strict=True):
            column[j] = 1.0
            column[:] = self._memory.solve(column)
        # The Lagrange multipliers cancel the move of the held coordinates.
        _, multipliers, failed = dposv(columns.take(held, 1), direction[held])
        if failed:
            raise np.linalg.LinAlgError("The inverse Hessian is not positive definite.")
        right_side[held] = -multipliers
        return (direction - multipliers.dot(columns)) * free, right_side

    def _solve_by_woodbury(
        self, penalty: TabulatedPenalty, subgradient: Array, free: Array
    ) -> tuple[Array, Array]:
        """Invert the free block of the compact form, a diagonal less a low-rank term."""
        inverse_diagonal = free / (
            self._diagonal + penalty.l2 if penalty.has_l2 else self._diagonal
        )
        diagonal_solution = inverse_diagonal * subgradient
        if not self._memory:
            return diagonal_solution, self._diagonal * diagonal_solution
        vectors, capacitance = self._memory.compact_form()
        roots = np.sqrt(inverse_diagonal)
        for first in range(0, len(subgradient), _COLUMNS_AT_ONCE):
            part = slice(first, first + _COLUMNS_AT_ONCE)
            scaled = vectors[:, part] * roots[part]
            capacitance -= scaled.dot(scaled.T)
        correction = LowRank(vectors, capacitance).times(diagonal_solution)
        direction = diagonal_solution + inverse_diagonal * correction
        return direction, self._diagonal * direction - correction
