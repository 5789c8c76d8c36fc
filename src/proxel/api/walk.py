"""The one walk along a path, for every solver, in memory and on Dask. A fit is a path of one.

If the plan has a route, that goes first and yields the points that it certifies. The first that it
cannot certify goes to a solver under the driver, from where the route `left` it, and the route then
goes on. Without a route every point goes to a solver, from a start that the last two suggest.
"""

import math
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from proxel.api.names import resolve
from proxel.api.row_space import RowSpace
from proxel.arrays import Array, Seed
from proxel.caching import cached_property
from proxel.core.capabilities import offered
from proxel.core.driver import Controls, drive
from proxel.core.observers import progress_bar
from proxel.core.result import Result, Status
from proxel.core.solver import Solver
from proxel.engine.least_squares import OnMoments, OnRowGram
from proxel.engine.plans import Job, Plan, Route
from proxel.engine.remote import Remote
from proxel.engine.solutions import Solutions, Unfinished
from proxel.engine.stretches import Stretches
from proxel.engine.watch import Watch
from proxel.margins.columns import NO_FREE_COLUMNS
from proxel.margins.moments import Moments
from proxel.margins.objective import LinearObjective
from proxel.matrices import HasGram
from proxel.problems.linear import LinearProblem
from proxel.runtime.clock import OutOfTime, deadline_in, time_limit, time_until
from proxel.runtime.memory import explaining_memory
from proxel.runtime.seeds import generator

_MOST_MISSES = 2  # After so many points in a row that a route cannot certify, it is given up.
_MOST_LANES = 10  # Each begins far from its solutions, which costs the workers more in all.
# The least that a route keeps at one time, and what a solver keeps besides.
_COPIES_OF_COEFFICIENTS = 6
_COPIES_OF_MARGINS = 3
_SATURATED = (
    "The path stopped at a stronger penalty, where the model saturates and has no finite optimum. "
    "This is the solution there. Use a larger eps, or add an l2 term to the penalty."
)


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

    `moments` are those of the problem's rows, if they are known.
    """
    units = problem.units
    start = units.inward(problem.check_start(x0))
    if units.scales is None:
        yield from Walk(problem, solver, controls, random_state, moments).along(scales, start)
        return
    controls = replace(controls, callback=units.callback(controls.callback))
    moments = moments and moments.scaled(units.scales)
    walk = Walk(problem.in_own_units(), solver, controls, random_state, moments)
    for part in walk.along(scales, start):
        yield replace(
            part, x=units.outward(part.x, axis=1), given=part.given and units.result(part.given)
        )


class Walk:
    """For a problem in its own units. `max_time` covers the whole walk."""

    def __init__(
        self,
        problem: LinearProblem,
        solver: Solver | str,
        controls: Controls,
        random_state: Seed,
        moments: Moments | None = None,
    ) -> None:
        self._problem = problem
        self._solver = solver
        self._controls = controls
        self._random_state = random_state
        self._moments = moments
        self._deadline = deadline_in(controls.max_time)
        self._solves = 1
        self._ends: list[tuple[float, Array]] = []  # The last two solutions, with their scales.

    @cached_property
    def _rng(self) -> np.random.Generator:
        return generator(self._random_state)

    def _controls_now(self) -> Controls:
        if self._deadline == math.inf:
            return self._controls
        return replace(self._controls, max_time=time_until(self._deadline))

    def _memory(self, has_margins: bool = False) -> AbstractContextManager[None]:
        problem = self._problem
        design = problem.design
        width = problem.samples.width
        numbers = _COPIES_OF_COEFFICIENTS * (design.d + 1) * width
        if has_margins and not isinstance(problem, Remote):
            numbers += _COPIES_OF_MARGINS * design.n * width
        outputs = f" and {width:,} outputs" if width > 1 else ""
        what = f"A fit of {design.n:,} rows, {design.d:,} features{outputs}"
        return explaining_memory(what, numbers)

    @contextmanager
    def _working(self) -> Iterator[None]:
        """Hold the threads and the time limit, which must not last while the caller has a turn."""
        limit = time_limit(self._deadline, self._controls.abandon)
        # Overflow in a trial step is routine; what matters shows in the certificate.
        with self._problem.threads(), np.errstate(all="ignore"), limit, self._memory():
            yield

    def along(self, scales: Array, x0: Array | None) -> Iterator[Solutions]:
        problem = self._problem
        self._solves = len(scales)
        job = Job(len(scales), self._moments is not None, may_share=scales[0] > 0)
        with self._working():
            plan = resolve(self._solver, problem if job.may_share else problem.scaled(0.0), job)
        if plan.route is Route.ROW_SPACE:
            return self._in_row_space(plan, scales, x0)
        if not plan.route and isinstance(problem, Remote) and len(scales) > 1:
            return self._in_lanes(plan, scales, x0)
        return self._in_order(plan, scales, x0)

    def _in_order(self, plan: Plan, scales: Array, x0: Array | None) -> Iterator[Solutions]:
        self._solves = len(scales)
        misses = 0
        is_saturated = False
        while len(scales):
            left = Unfinished(x0)
            if plan.route and misses < _MOST_MISSES and scales[0] > 0:
                reached, last, left = yield from self._on_route(plan, scales[scales > 0], x0)
                if reached:
                    scales = scales[reached:]
                    x0 = last
                    misses = 0
                    self._ends = []
                if not len(scales):
                    return
                left = left if left.x is not None else left._replace(x=x0)
                misses += 1
            result = self.solve_one(plan, float(scales[0]), left, is_saturated)
            # A weaker nonconvex penalty would only leave the same coefficients free to grow.
            is_nonconvex = self._problem.form is not self._problem.whole_form
            is_saturated = is_nonconvex and result.status is Status.NO_OPTIMUM
            yield Solutions.of(result)
            scales = scales[1:]
            x0 = result.x

    def _on_route(
        self, plan: Plan, scales: Array, x0: Array | None
    ) -> Generator[Solutions, None, tuple[int, Array | None, Unfinished]]:
        """Returns how many points it certified, the last of them, and the next one's state."""
        problem = self._problem
        controls = self._controls_now()
        reached = 0
        last = None
        with progress_bar("newton", controls.tol, bool(controls.verbose)) as show:
            watch = Watch(controls, show if controls.verbose else None)
            if not watch.goes_on():
                return 0, None, Unfinished(x0)
            parts = self._route_parts(plan, watch, scales, x0)
            while True:
                with self._working():
                    try:
                        found = next(parts)
                    except StopIteration as end:
                        return reached, last, end.value
                    except OutOfTime:
                        return reached, last, Unfinished(None)
                found.details["plan"] = str(plan)
                if isinstance(problem, Remote):
                    found.details["rounds"] = problem.rounds
                if controls.verbose:
                    show(found.result(len(found) - 1).history[-1])
                yield found
                reached += len(found)
                last = found.x[-1]

    def _route_parts(
        self, plan: Plan, watch: Watch, scales: Array, x0: Array | None
    ) -> Generator[Solutions, None, Unfinished]:
        problem = self._problem
        free = plan.free or NO_FREE_COLUMNS
        if plan.route in (Route.STRETCHES, Route.PASSES):
            return (yield from Stretches(problem, free, watch).follow(scales, x0))
        if plan.route is Route.ROW_GRAM:
            return (yield from OnRowGram(problem, watch).follow(scales, x0))
        if self._moments is None and isinstance(problem, Remote):
            self._moments = problem.moments()
        elif self._moments is None:
            targets = problem.samples.targets[:, None]
            self._moments = Moments.of(offered(problem.design, HasGram), targets)
        route = OnMoments(self._moments, problem.form, free, problem.fit_intercept, watch)
        return (yield from route.follow(scales, x0))

    def solve_one(
        self, plan: Plan, scale: float, left: Unfinished, is_saturated: bool = False
    ) -> Result:
        """One point under the driver. `plan` is that of the whole walk."""
        problem = self._problem.scaled(scale)
        with self._working(), self._memory(has_margins=True):
            own = plan
            if plan.route or problem is not self._problem:
                own = resolve(self._solver, problem, Job(self._solves, may_share=False))
            assert own.solver
            objective = offered(own.solver.prepare(problem, left.x), LinearObjective)
            try:
                self._take_over(objective, scale, left)
                controls = self._controls_now()
                if is_saturated:
                    controls = replace(controls, max_iter=0)
                result, _ = drive(
                    objective,
                    own.solver,
                    controls,
                    self._rng,
                    steps_taken=left.steps,
                    is_stopped=left.is_stopped,
                )
            finally:
                objective.release()
        self._ends = [*self._ends[-1:], (scale, result.x)]
        if self._solver == "auto":
            result.details["plan"] = str(plan if plan.route else own)
        if plan.route and result.nit > left.steps:
            result.details["plan"] += f" It left this point to another plan. {own}"
        elif left.steps and result.nit == left.steps:
            result = replace(result, solver=left.solver)
        if is_saturated and not result.success:
            return replace(result, status=Status.NO_OPTIMUM, message=_SATURATED)
        return result

    def _take_over(self, objective: LinearObjective, scale: float, left: Unfinished) -> None:
        """Give the objective the work that has been spent on its point, and the best start."""
        objective.is_on_path = self._solves > 1
        objective.passes += left.passes
        objective.hessians += left.hessians
        if left.steps:
            objective.ran.append(left.solver)
        # On Dask a second start would cost a round.
        elif len(self._ends) == 2 and not (objective.concave or isinstance(self._problem, Remote)):
            guess = objective.imported(self._extrapolated(scale))
            ahead = objective.at(objective.prox(guess.x, 0.0))  # This projects on any bounds.
            if ahead.fun < objective.start.fun:
                objective.start = ahead

    def _extrapolated(self, scale: float) -> Array:
        """Where the last two solutions point. With an l1 term, the last's zeros and signs stay."""
        (first_scale, first), (last_scale, last) = self._ends
        if not first_scale > last_scale > scale > 0:
            return last
        if self._problem.form.is_smooth:  # Such a path is nearly straight in the scale's logarithm.
            reach = math.log(last_scale / scale) / math.log(first_scale / last_scale)
            return last + reach * (last - first)
        x = last + (last_scale - scale) / (first_scale - last_scale) * (last - first)
        penalised = slice(self._problem.design.d)
        x[penalised] = np.where(x * last > 0, x, 0.0)[penalised]
        return x

    def _in_lanes(self, plan: Plan, scales: Array, x0: Array | None) -> Iterator[Solutions]:
        """On Dask, parts of the path are walked side by side, so that they share their rounds."""
        remote = offered(self._problem, Remote)
        # The folds of a search walk at the same time, and share the limit on questions in a round.
        count = min(remote.most_together // remote.folds, _MOST_LANES, len(scales))
        lanes = np.array_split(scales, max(count, 1))

        def walk_lane(own: Array, seed: int) -> list[Solutions]:
            walk = Walk(self._problem, self._solver, self._controls_now(), seed)
            return list(Walk._in_order(walk, plan, own, x0))

        seeds = self._rng.integers(2**31, size=len(lanes)).tolist()
        calls = [partial(walk_lane, *each) for each in zip(lanes, seeds, strict=True)]
        for parts in remote.together(calls):
            yield from parts

    def _in_row_space(self, plan: Plan, scales: Array, x0: Array | None) -> Iterator[Solutions]:
        """Each solution of the square problem is certified, or improved, on the whole one."""
        with self._working(), time_limit(math.inf):  # Its few rows bound the time.
            space = RowSpace(self._problem)
        controls = self._controls_now()
        controls = replace(controls, callback=space.callback(controls.callback))
        square = Walk(space.problem, self._solver, controls, self._rng)
        inside = (part.result(k) for part in square.along(scales, None) for k in range(len(part)))
        for scale, found in zip(scales.tolist(), inside, strict=True):
            with self._problem.threads():
                x = space.lift(found.x)
            is_stopped = found.status is Status.CALLBACK
            left = Unfinished(x, found.nit, passes=1.0, solver=found.solver, is_stopped=is_stopped)
            self._ends = []
            yield Solutions.of(self.solve_one(plan, scale, left))
