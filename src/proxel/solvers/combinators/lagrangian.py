"""The augmented Lagrangian method, with a weight for each row as in Powell's form of it."""

import contextlib
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array, norm
from proxel.core.capabilities import offered
from proxel.core.problem import Point, Problem
from proxel.core.solver import Solver, Stalled
from proxel.problems.constraints.augmented import Augmented
from proxel.problems.constraints.objective import ConstrainedObjective, ConstrainedPoint
from proxel.problems.constraints.starts import (
    curvatures_at_zero,
    first_scales,
    has_flat_violation,
    nudged,
)
from proxel.problems.function.composite import CompositePoint
from proxel.solvers.batch.lbfgs import LBFGS, descend, first_memory, memory_size
from proxel.solvers.constrained.sqp import SQP
from proxel.solvers.quasi_newton.memory import Memory
from proxel.solvers.quasi_newton.units import first_units, from_curvatures

_LIGHT = 10.0  # The first weights, as a multiple of the objective's curvature.
_FIRM = 1e4
_GROWTH = 10.0  # Of the weight of a row that does not improve enough.
_ENOUGH = 0.25  # The share of the shortfall that may remain after a round.
_PATIENCE = 8  # Rounds without progress, after which larger weights are of no use.
_NOISE = 1e3  # A shortfall of so many roundings of its row may be noise, which never settles.
_MOST_ROUNDS = 200
_LEASH = 1e4  # In lengths of the variable: how far from the constraints a subproblem may stray.


@dataclass(frozen=True)
class AugmentedLagrangian(Solver):
    """`inner` solves each subproblem, only as well as the next update of the duals deserves."""

    inner: Solver

    @property
    def name(self) -> str:
        return f"augmented Lagrangian over {self.inner.name}"

    @property
    def patience(self) -> int:
        return max(self.inner.patience, 5000)  # Neither `f` nor the error falls steadily.

    def objection(self, problem: Problem) -> str | None:
        return self.inner.objection(problem)

    def iterate(
        self, objective: ConstrainedObjective, start: ConstrainedPoint, rng: np.random.Generator
    ) -> Iterator[Point]:
        """Light weights converge fastest, but may let `f` draw the iterates into a dead end."""
        if has_flat_violation(start):
            start = nudged(start) or start
        if isinstance(self.inner, LBFGS) and SQP.suits(start):
            yield from self._by_sqp(start)
        ends = []
        for firmness in _LIGHT, _FIRM:
            ends.append((yield from _Run(self.inner, start, firmness, rng).points()))
        if not all(is_stuck for _, is_stuck in ends):
            return
        least = min((point for point, _ in ends), key=lambda point: point.violation)
        if aside := nudged(least):  # It may be a saddle of the violation.
            end, is_stuck = yield from _Run(self.inner, aside, _FIRM, rng).points()
            if not is_stuck:
                return
            least = min(least, end, key=lambda point: point.violation)
        least = least.with_duals(least.duals)
        least.is_least_violation = True
        yield least

    def _by_sqp(self, start: ConstrainedPoint) -> Iterator[Point]:
        objective = start.objective
        assert isinstance(self.inner, LBFGS)
        units, _ = _first_units(start)
        size = memory_size(len(units), self.inner.memory)
        method = SQP(start, units, first_scales(start, units), size)
        objective.ran[-1:] = ["sqp"]
        with contextlib.suppress(FloatingPointError):
            last = yield from method.points()
            last = last.with_duals(last.duals)
            last.is_final = True
            method.attach_subproblem(last)
            yield objective.refitted(last)
        objective.ran.append(self.name)


def _first_units(start: ConstrainedPoint) -> tuple[Array, bool]:
    """The units of the variables, and whether they have been measured."""
    curvatures = curvatures_at_zero(start)
    if curvatures is None:
        return first_units(start.x, start.gradient), False
    return from_curvatures(curvatures), True


class _Run:
    def __init__(
        self, inner: Solver, start: ConstrainedPoint, firmness: float, rng: np.random.Generator
    ) -> None:
        self._inner = inner
        self._point = start
        self._rng = rng
        self._objective, self._memory = start.objective, None
        units, self._is_gauged = _first_units(start)
        self._units = units
        scales = first_scales(start, units)
        self._norms = scales.norms
        self._weights = firmness * scales.curvature / self._norms**2
        self._leash = _LEASH * (np.abs(start.rows.excess) + self._norms * scales.length)

    _memory: Memory | None

    def _steps(self, subproblem: Augmented) -> Iterator[Point]:
        if not isinstance(self._inner, LBFGS):
            return self._inner.iterate(subproblem, subproblem.start, self._rng)
        if self._memory is None:  # New duals hardly change the Hessian.
            self._memory = first_memory(subproblem.start, self._inner.memory)
            if self._is_gauged and subproblem.separable:
                self._memory.units = self._units
                self._memory.scale = 1 / float(np.max(self._weights * self._norms**2))
        return descend(subproblem.start, self._memory)

    def _round(self, subproblem: Augmented) -> Generator[Point, None, ConstrainedPoint | None]:
        """Returns the last point, or None if the subproblem has no minimum nearby."""
        latest = subproblem.outer_point(subproblem.start)
        first = norm(
            subproblem.subgradient(subproblem.start, subproblem.start.gradient) * self._units
        )
        with contextlib.suppress(Stalled, FloatingPointError):
            for step in self._steps(subproblem):
                step = offered(step, CompositePoint)
                if not step.is_finite:
                    break
                latest = subproblem.outer_point(step)
                if np.any(np.abs(latest.rows.excess) > self._leash / 10):
                    return None
                subproblem.note(step)
                yield latest
                residual = norm(subproblem.subgradient(step, step.gradient) * self._units)
                update = norm(self._weights * subproblem.shortfall(latest) * self._norms)
                if residual + step.slack <= 0.1 * min(update, first):
                    return latest
        latest = latest.with_duals(latest.duals)
        latest.is_final = True
        yield self._objective.refitted(latest)
        return latest

    def _renormalise(self) -> None:
        """Far from a solution, a row's gradient may have had quite another length."""
        norms = self._point.rows.row_norms(self._units)
        has_grown = np.isfinite(norms) & (norms > 10 * self._norms)
        self._weights = np.where(
            has_grown, self._weights * (self._norms / norms) ** 2, self._weights
        )
        self._norms = np.where(has_grown, norms, self._norms)

    def points(self) -> Generator[Point, None, tuple[ConstrainedPoint, bool]]:
        """Returns the last point, and whether it is a local minimum of a violation that remains."""
        before = math.inf
        # The least error so far: the shortfall while a row is not met, and then the residual.
        least = {False: math.inf, True: math.inf}
        idle = 0
        violations: list[float] = []
        kept: list[Augmented] = []
        for count in range(_MOST_ROUNDS):
            kept.append(subproblem := Augmented(self._point, self._weights, self._leash))
            if len(kept) > 2:  # The driver may still certify a point of the last one.
                kept.pop(0).release()
            if (found := (yield from self._round(subproblem))) is None:
                self._weights, self._memory = _GROWTH * self._weights, None
                continue
            self._point, shortfall = (
                found.with_duals(found.duals),
                np.abs(subproblem.shortfall(found)),
            )
            self._point.twin = None  # Otherwise each round would hold on to all before it.
            if count < 3:
                self._renormalise()
            tolerances = self._objective.row_tolerances(self._point)
            distances = shortfall / self._norms  # In the variables' units, so that rows compare.
            is_open = shortfall > np.maximum(0.1 * tolerances, self._point.row_rounding)
            is_slow = is_open & (distances > _ENOUGH * before)
            self._weights = np.where(is_slow, _GROWTH * self._weights, self._weights)
            before = float(distances.max(initial=0.0))
            if found.is_final and not is_open.any():  # Rounding, times the weights, is in the way.
                self._weights = self._weights / _GROWTH
            is_met = bool(np.all(shortfall <= tolerances))
            error = self._objective.residual(found) if is_met else before
            if error < 0.9 * least[is_met]:
                least[is_met] = error
                idle = 0
            else:
                idle += 1
            violations.append(float(np.max(np.abs(found.rows.excess) / self._norms)))
            is_noise = bool(np.all(shortfall <= tolerances + _NOISE * self._point.row_rounding))
            if idle >= _PATIENCE and (is_noise or _has_settled(violations)):
                break
        return self._point, self._is_stuck(violations)

    def _is_stuck(self, violations: list[float]) -> bool:
        point, objective = self._point, self._objective
        if not (violations and min(violations) > 0 and _has_settled(violations)):
            return False
        rows = point.rows
        allowed = objective.row_tolerances(point) + _NOISE * point.row_rounding
        if np.all(np.abs(rows.excess) <= allowed):
            return False
        # A wrong Jacobian also leaves a violation, but then the weighted gradients do not cancel.
        slopes: Array = objective.subgradient(point, rows.pull_back(point.duals))
        return norm(slopes * self._units) <= 1e-3 * norm(point.duals * self._norms)


def _has_settled(violations: list[float]) -> bool:
    latest = violations[-4:]
    return len(latest) == 4 and max(latest) <= 1.05 * min(latest)
