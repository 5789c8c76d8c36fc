"""Sequential quadratic programming, with L-BFGS for the Lagrangian's curvature alone.

Each step solves a quadratic program in which the constraints are linearised, so linear ones are met
by the first full step, and cost no calls. A line search on Powell's exact penalty follows ("A fast
algorithm for nonlinearly constrained optimization calculations"). The method works on
`x / units`, and on rows of unit length.
"""

import math
from collections import deque
from collections.abc import Generator
from typing import NamedTuple, cast

import numpy as np

from proxel.arrays import Array, norm
from proxel.penalties.forms import Separable
from proxel.problems.constraints.augmented import Augmented
from proxel.problems.constraints.objective import ConstrainedPoint
from proxel.problems.constraints.starts import Scales
from proxel.solvers.constrained.program import Program, Terms
from proxel.solvers.constrained.systems import Hessian, in_best_format, is_affordable
from proxel.solvers.quasi_newton.memory import Memory

_ARMIJO = 1e-4
_DAMPING = 0.2  # Powell's: a pair keeps at least this share of the curvature that was assumed.
_CAP = 1e6  # A multiplier of so many times the gradient shows rows that cannot all be met.
_ATTAINED = 0.9  # Such rows are asked for this share of what a step can do for them.
_LONGEST = 10.0  # A first trial moves by at most so many times the size of the variable.
_MOST_TRIALS = 12  # Of a line search.
_PATIENCE = 12  # Steps without progress.
_TESTED_WEIGHT = 10.0  # Of the rows in the tests for a decrease, as a multiple of the curvature.
_NOTED = 6  # Earlier iterates, from which those tests learn the curvature.


class _Step(NamedTuple):
    """The end of a full step, the multipliers there, and what is left of the rows' excess."""

    end: Array
    duals: Array
    excess: Array


class SQP:
    """One run, under a separable penalty or none."""

    def __init__(self, start: ConstrainedPoint, units: Array, scales: Scales, size: int) -> None:
        self._objective = start.objective
        self._penalty = cast("Separable", start.objective.separable)
        self._point = start
        self._length = scales.length
        self._memory = Memory(size, 1 / max(scales.curvature, scales.measured))
        self._memory.units = units
        self._merit_weights = np.zeros(len(start.duals))
        self._earlier: deque[ConstrainedPoint] = deque(maxlen=_NOTED)

    @staticmethod
    def suits(start: ConstrainedPoint) -> bool:
        if not start.objective.separable:
            return False
        jacobian = start.rows.matrix()
        return jacobian is not None and is_affordable(jacobian)

    @property
    def _units(self) -> Array:
        assert self._memory.units is not None
        return self._memory.units

    def points(self) -> Generator[ConstrainedPoint, None, ConstrainedPoint]:
        """Returns the last point, once no progress is left."""
        least_error = math.inf
        idle = 0
        has_restarted = False
        while idle < _PATIENCE:
            try:
                step = self._solve_program()
            except np.linalg.LinAlgError:
                step = None
            found = None
            if step:
                self._point = self._with_tests(self._point.with_duals(step.duals))
                yield self._point
                found = self._line_search(step)
            if step and found:
                error = max(self._objective.residual(self._point), self._point.violation)
                idle += 1
                if error < 0.9 * least_error or self._has_fallen(found):
                    least_error = min(error, least_error)
                    idle = 0
                    has_restarted = False
                self._remember(found)
            elif has_restarted or not self._memory:
                break
            else:
                has_restarted = True
                self._memory.clear()
        return self._point

    def _with_tests(self, point: ConstrainedPoint) -> ConstrainedPoint:
        """Near a solution, the certificate needs an augmented Lagrangian to test for a decrease.

        The point's `twin` is the same `x` as a point of that function.
        """
        objective = self._objective
        np.maximum(objective.largest, np.abs(point.x), out=objective.largest)
        point.twin = None
        if max(objective.residual(point), point.violation) <= objective.tolerance:
            self.attach_subproblem(point)
        return point

    def attach_subproblem(self, point: ConstrainedPoint) -> None:
        weights = _TESTED_WEIGHT / self._memory.scale / self._row_norms(point) ** 2
        subproblem = Augmented(point, weights, np.full(len(weights), math.inf))
        for earlier in self._earlier:
            subproblem.note(subproblem.inner_point(earlier))
        point.twin = subproblem.start
        subproblem.note(subproblem.start)

    def _row_norms(self, point: ConstrainedPoint) -> Array:
        norms = point.rows.row_norms(self._units)
        return np.where(norms > 0, norms, 1.0)

    def _solve_program(self) -> _Step | None:
        point = self._point
        units = self._units
        limits = self._objective.constraints
        norms = self._row_norms(point)
        jacobian = in_best_format(point.rows.matrix()) * units * (1 / norms)[:, None]
        jacobian = jacobian if isinstance(jacobian, np.ndarray) else jacobian.tocsr()
        l1, l2, lower, upper = (np.full(len(units), each) for each in self._penalty.columns)
        gradient = (point.gradient + l2 * point.x) * units
        curvature = 1 / self._memory.scale + float((l2 * units**2).max())
        count = len(norms)
        values = point.rows.values
        cap = _CAP * (norm(gradient) + norm(l1 * units) + curvature * self._length)
        terms = Terms(
            lower=np.append((limits.lower - values) / norms, (lower - point.x) / units),
            upper=np.append((limits.upper - values) / norms, (upper - point.x) / units),
            l1=np.append(np.zeros(count), l1 * units),
            kink=np.append(np.zeros(count), -point.x / units),
            cap=np.append(np.full(count, cap), np.full(len(units), math.inf)),
        )
        slopes = point.gradient + point.rows.pull_back(point.duals)
        of_penalty = self._penalty.least_subgradient(point.x, slopes) - slopes - l2 * point.x
        guess = np.append(point.duals * norms, of_penalty * units)
        program = Program(gradient, Hessian(self._memory, l2 * units**2), jacobian)
        found = program.solve(terms, guess, curvature)
        if np.any(np.abs(found.pieces) == 3):
            attained = _ATTAINED * (jacobian @ found.step)
            np.minimum(terms.lower[:count], attained, out=terms.lower[:count])
            np.maximum(terms.upper[:count], attained, out=terms.upper[:count])
            found = program.solve(terms, guess, curvature)
        if not np.isfinite(found.step).all():
            return None
        pieces = found.pieces[count:]
        end = np.select(
            [pieces == -2, pieces == 0, pieces == 2],
            [lower, 0.0, upper],
            point.x + found.step * units,
        )
        moved = values + jacobian @ found.step * norms
        excess = moved - np.clip(moved, limits.lower, limits.upper)
        return _Step(self._penalty.clip(end), found.multipliers[:count] / norms, excess)

    def _merit(self, point: ConstrainedPoint) -> float:
        return point.fun + float(self._merit_weights @ np.abs(point.rows.excess))

    def _merit_noise(self) -> float:
        point = self._point
        return self._objective.value_noise(point) + float(self._merit_weights @ point.row_rounding)

    def _has_fallen(self, found: ConstrainedPoint) -> bool:
        return self._merit(found) < self._merit(self._point) - 10 * self._merit_noise()

    def _line_search(self, step: _Step) -> ConstrainedPoint | None:
        point = self._point
        objective = self._objective
        sizes = np.abs(step.duals)
        self._merit_weights = np.maximum(sizes, (self._merit_weights + sizes) / 2)
        direction = step.end - point.x
        slope = float(point.gradient @ direction)
        slope += objective.penalty_value(step.end) - objective.penalty_value(point.x)
        slope += float(self._merit_weights @ (np.abs(step.excess) - np.abs(point.rows.excess)))
        before = self._merit(point)
        noise = self._merit_noise()
        if not (slope < noise and direction.any()):
            return None
        reach = _LONGEST * max(norm(point.x / self._units), self._length)
        share = min(reach / norm(direction / self._units), 1.0)
        for _ in range(_MOST_TRIALS):
            x = step.end if share == 1 else self._penalty.clip(point.x + share * direction)
            trial = objective.at(x)
            rise = self._merit(trial) - before
            if rise <= _ARMIJO * share * slope + noise and _is_finite(trial):
                return trial.with_duals(step.duals)
            if -share * slope < noise:
                break
            parabola = -slope * share / (2 * (rise - slope * share))
            share *= min(parabola, 0.5) if parabola > 0.1 else 0.1
        return None

    def _remember(self, found: ConstrainedPoint) -> None:
        """Move to `found`, and learn the Lagrangian's curvature along the step."""
        point = self._point
        memory = self._memory
        step = (found.x - point.x) / self._units
        change = found.gradient - point.gradient
        change += found.rows.pull_back(found.duals) - point.rows.pull_back(found.duals)
        change *= self._units
        assumed = Hessian(memory, np.zeros(len(step))).times(step)
        expected = float(step @ assumed)
        observed = float(step @ change)
        if observed < _DAMPING * expected:
            share = (1 - _DAMPING) * expected / (expected - observed)
            change = share * change + (1 - share) * assumed
        if memory.add(step, change):
            # The longer of the two usual scales, since a line search mends a long step cheaply.
            memory.scale = float(step @ step / (step @ change))
        self._earlier.append(point)
        point.twin = None  # Otherwise each point would hold on to all before it.
        self._point = found


def _is_finite(point: ConstrainedPoint) -> bool:
    """One is added so that the rows whose multiplier is zero are checked too."""
    return point.is_finite and bool(np.isfinite(point.rows.pull_back(point.duals + 1)).all())
