"""From one point of a path to the next: warm starts and screening."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from proxel.api.auto import choose
from proxel.api.names import resolve
from proxel.api.paths.lanes import in_lanes
from proxel.api.paths.row_space import RowSpace
from proxel.api.solve import family_budget, generator, run
from proxel.arrays import Array, Seed
from proxel.certificates.screening import Screen, can_screen
from proxel.core.capabilities import offered
from proxel.core.driver import Controls, drive
from proxel.core.result import Result
from proxel.core.solver import Solver
from proxel.families.remote import Remote
from proxel.families.routes import solve_scales
from proxel.families.solutions import Solutions
from proxel.margins.moments import Moments
from proxel.margins.objective import LinearObjective, LinearPoint
from proxel.matrices import Operator
from proxel.penalties.forms import Separable
from proxel.problems.linear import LinearProblem
from proxel.runtime.clock import deadline_in, time_until


def follow_path(
    problem: LinearProblem,
    scales: Array,
    solver: Solver | str,
    controls: Controls,
    random_state: Seed,
    x0: object = None,
    moments: Moments | None = None,
) -> Iterator[Solutions]:
    """The solutions under the falling multiples of the penalty, some at a time.

    A family goes first, with the problem's `moments` if they are known. Solves of their own take
    over from the first point that it cannot certify.
    """
    units, rng = problem.units, generator(random_state)
    controls = replace(controls, callback=units.callback(controls.callback))
    x0 = units.inward(problem.check_start(x0))
    if moments and units.scales is not None:
        moments = moments.scaled(units.scales)
    for part in _follow(problem.in_own_units(), scales, solver, controls, rng, x0, moments):
        given = part.given and units.result(part.given)
        yield replace(part, x=units.outward(part.x, axis=1), given=given)


def _follow(
    problem: LinearProblem,
    scales: Array,
    solver: Solver | str,
    controls: Controls,
    rng: np.random.Generator,
    x0: Array | None,
    moments: Moments | None,
) -> Iterator[Solutions]:
    if budget := family_budget(solver, controls):
        family = solve_scales(problem, scales, budget, x0, moments)
        while len(scales):
            with problem.threads(), np.errstate(all="ignore"):
                if not (found := next(family, None)):
                    break
            yield found
            scales, x0 = scales[len(found) :], found.x[-1]
        controls = controls.after(time.perf_counter() - budget.began)
    if len(scales):
        walk = in_lanes if isinstance(problem, Remote) else _one_by_one
        yield from map(Solutions.of, walk(problem, scales, solver, controls, rng, x0))


def _one_by_one(
    problem: LinearProblem,
    scales: Array,
    solver: Solver | str,
    controls: Controls,
    rng: np.random.Generator,
    x0: object,
) -> Iterator[Result]:
    walk = _Walk(solver, controls, rng, len(scales))
    is_screened = can_screen(problem.design, problem.loss, problem.whole_form)
    screened = _Screened(problem, walk) if is_screened and not controls.callback else None
    is_lifted, space = solver == "auto" and RowSpace.suits(problem) and not controls.callback, None
    try:
        for scale in map(float, scales):
            with problem.threads(), np.errstate(all="ignore"):
                result = screened.solve(scale, x0) if screened and scale else None
                if is_lifted and scale:
                    space = space or RowSpace(problem)
                    inside = walk.solve(space.problem, scale, None)
                    result = walk.solve_apart(problem, scale, space.lift(inside.x))
                    result = replace(result, nit=inside.nit + result.nit)
                if result is None:
                    result, screened = walk.solve(problem, scale, x0), None
            x0 = result.x
            yield result
    finally:
        walk.forget(0)


class _Walk:
    """Solves that go on from the last two, for as long as the problem stays the same."""

    def __init__(
        self, solver: Solver | str, controls: Controls, rng: np.random.Generator, length: int
    ) -> None:
        self._solver, self._controls, self._rng, self._length = solver, controls, rng, length
        self._deadline = deadline_in(controls.max_time)
        self._setting: tuple[LinearProblem, bool] | None = None
        self.ends: list[tuple[float, LinearPoint]] = []

    def _controls_now(self) -> Controls:
        if self._controls.max_time in (None, np.inf):
            return self._controls
        return replace(self._controls, max_time=time_until(self._deadline))

    def solve_apart(self, problem: LinearProblem, scale: float, x0: object) -> Result:
        """A solve that later ones do not go on from."""
        return run(problem.scaled(scale), self._solver, x0, self._controls_now(), self._rng)

    def solve(self, problem: LinearProblem, scale: float, x0: object) -> Result:
        stage, controls = problem.scaled(scale), self._controls_now()
        chosen = resolve(
            choose(stage, self._length) if self._solver == "auto" else self._solver, stage
        )
        # Without a penalty the columns may need another basis.
        if self._setting == (problem, chosen.by_rows) and scale > 0:
            last = self.ends[-1][1]
            objective = last.objective.variant(penalty=stage.whole_form)
            objective.start = last.under(objective)
        else:  # Solvers that read rows have other coordinates.
            objective = stage.objective(x0, by_rows=chosen.by_rows)
            objective.is_on_path, self._setting = True, (problem, chosen.by_rows)
            self.forget(0)
        if (guess := self._extrapolated(objective, scale)) is not None:
            ahead = objective.at(guess)
            objective.start = ahead if ahead.fun < objective.start.fun else objective.start
        result, end = drive(objective, chosen, controls, self._rng)
        assert isinstance(end, LinearPoint)
        self.ends.append((scale, end))
        self.forget(2)
        return result

    def forget(self, kept: int) -> None:
        while len(self.ends) > kept:
            self.ends.pop(0)[1].objective.release()

    def _extrapolated(self, objective: LinearObjective, scale: float) -> Array | None:
        """Where the last two solutions point. With an l1 term, the last's zeros and signs stay."""
        if len(self.ends) < 2 or objective.concave:
            return None
        (first_scale, first), (last_scale, last) = self.ends
        if not first_scale > last_scale > scale:
            return None
        if objective.is_smooth:  # Such a path is nearly straight in the logarithm of the scale.
            reach = (
                math.log(last_scale / scale) / math.log(first_scale / last_scale) if scale else 1.0
            )
            return last.x + reach * (last.x - first.x)
        x = last.x + (last_scale - scale) / (first_scale - last_scale) * (last.x - first.x)
        x[objective.penalised] *= (x * last.x > 0)[objective.penalised]
        return objective.prox(x, 0.0)


class _Screened:
    """Solves on the columns that a `Screen` keeps."""

    def __init__(self, problem: LinearProblem, walk: _Walk) -> None:
        self._problem, self._walk = problem, walk
        self._screen: Screen | None = None

    def _narrow(self, scale: float, x: Array, suspects: Array) -> bool:
        """Choose the columns anew. Returns whether they are few enough to be worth a copy."""
        assert self._screen
        d = self._problem.design.d
        wanted = x[:d].reshape(d, -1).any(axis=1) | suspects
        wanted[self._screen.columns] |= suspects.any()  # Repeats at one scale then come to an end.
        self._screen.choose(scale, wanted)
        self._rows = np.append(self._screen.columns, np.arange(d, len(x)))
        if is_worthwhile := len(self._screen.columns) < d / 3:
            self._part = self._problem.on_columns(self._screen.columns)
        return is_worthwhile

    def solve(self, scale: float, x0: Any) -> Result | None:
        """None if screening has no more to gain, or the solve has failed."""
        problem = self._problem
        if self._screen is None:
            objective = problem.scaled(scale).objective(x0, by_rows=False)
            self._screen = Screen(
                objective.operator,
                problem.samples,
                offered(problem.form, Separable),
                objective.start.slopes,
            )
            x0 = objective.export(objective.start.x)
            objective.release()
        screen, suspects, nit, passes = self._screen, np.zeros(1, bool), 0, 0.0
        while True:
            if (
                suspects.any() or not len(screen.columns) or screen.misses_some(scale)
            ) and not self._narrow(scale, x0, suspects):
                return None
            result = self._walk.solve(self._part, scale, x0[self._rows])
            x0 = np.zeros(problem.shape)
            if not result.success or result.gap is None:
                return None
            x0[self._rows], nit = result.x, nit + result.nit
            part, whole = (offered(each.design, Operator) for each in (self._part, problem))
            passes += result.passes * part.entries / max(whole.entries, 1)
            suspects = screen.suspects(scale, self._walk.ends[-1][1].slopes, result.gap)
            if not suspects.any():
                passes, screen.passes = passes + screen.passes, 0
                return replace(result, x=x0, nit=nit, passes=passes)
