"""Many problems on the same data: on one Gram matrix where that is possible, or side by side."""

import itertools
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from proxel.api.names import resolve
from proxel.api.solve import run
from proxel.api.walk import Walk
from proxel.arrays import Array, Seed
from proxel.core.capabilities import offered
from proxel.core.driver import Controls
from proxel.core.observers import counter
from proxel.core.result import Result
from proxel.core.solver import Solver
from proxel.engine.least_squares import OnMoments, OnRowGram, charge_moments
from proxel.engine.plans import Job, Route
from proxel.engine.remote import Remote
from proxel.engine.watch import Watch
from proxel.margins.columns import NO_FREE_COLUMNS
from proxel.margins.moments import Moments
from proxel.matrices import HasGram
from proxel.penalties import Penalty
from proxel.problems.linear import LinearProblem
from proxel.runtime.clock import OutOfTime, deadline_in, time_limit, time_until
from proxel.runtime.seeds import generator
from proxel.runtime.threads import map_in_threads

_LEAST_PASS = 5e4  # With cheaper passes a solve is mostly Python, and threads only take turns.


def solve_together(
    problem: LinearProblem,
    targets: Array,
    penalties: Sequence[Penalty],
    solver: Solver | str,
    controls: Controls,
    starts: Array | None,
) -> dict[int, Result]:
    """The results for those columns of `targets` that one Gram matrix settles.

    `problem` has the data and the loss. There is a penalty, and a column of `starts`, for each.
    """
    if solver != "auto" or isinstance(problem, Remote) or not problem.loss.is_quadratic:
        return {}
    units = problem.units
    controls = replace(controls, callback=units.callback(controls.callback), verbose=False)
    starts = units.inward(starts)
    watch = Watch(controls)
    by_penalty: dict[int, list[int]] = {}
    for target, penalty in enumerate(penalties):
        by_penalty.setdefault(id(penalty), []).append(target)
    results = {}
    moments = None
    limit = time_limit(deadline_in(controls.max_time), controls.abandon)
    with problem.threads(), np.errstate(all="ignore"), limit, suppress(OutOfTime):
        for group in by_penalty.values():
            own = problem.in_own_units().with_task(None, penalties[group[0]])
            plan = resolve(solver, own, Job(len(penalties)))
            if plan.route not in (Route.MOMENTS, Route.ROW_GRAM) or not watch.goes_on():
                continue
            if plan.route is Route.ROW_GRAM:
                attempt = OnRowGram(own, watch).solve(targets[:, group], np.ones(1))
            else:
                is_first = moments is None
                moments = moments or Moments.of(offered(own.design, HasGram), targets)
                free = plan.free or NO_FREE_COLUMNS
                route = OnMoments(moments, own.form, free, own.fit_intercept, watch)
                own_starts = None if starts is None else starts.T[group]
                attempt = route.solve(np.array(group), np.ones(1), own_starts)
                if is_first:
                    charge_moments(attempt)
            attempt.points.details["plan"] = str(plan)
            for place, has_passed in enumerate(attempt.passing(controls.tol)):
                target = group[place]
                if has_passed:
                    results[target] = units.result(attempt.points.result(place))
                elif (left := attempt.unfinished(place)).steps:
                    alone = own.with_task(targets[:, target], penalties[target])
                    walk = Walk(alone, solver, controls.after(watch.seconds), 0)
                    results[target] = units.result(walk.solve_one(plan, 1.0, left))
    return results


def solve_each(
    problems: Iterable[tuple[LinearProblem, Array | None]],
    most: int,
    solver: Solver | str,
    controls: Controls,
    random_state: Seed,
    n_jobs: int | None,
) -> list[Result]:
    """Solve up to `most` problems from their starts within one time budget, each on a core.

    A problem is made only when a core is free for it.
    """
    numbered = enumerate(problems)
    first = list(itertools.islice(numbered, 2))
    problem, start = first[0][1]
    if len(first) == 1:
        return [run(problem, solver, start, controls, random_state)]
    queue: Iterator[tuple[int, tuple[LinearProblem, Array | None]]] = itertools.chain(
        first, numbered
    )
    deadline = deadline_in(controls.max_time)
    lock = threading.Lock()
    abandon = threading.Event()
    results = {}
    seeds = [random_state] * most
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        seeds = generator(random_state).integers(2**31, size=most).tolist()

    with counter("outputs", most, bool(controls.verbose)) as advance:

        def solve_next(_: int) -> None:
            with lock:
                taken = list(itertools.islice(queue, 1))
            for number, (problem, start) in taken:
                own = replace(
                    controls, max_time=time_until(deadline), abandon=abandon, verbose=False
                )
                results[number] = run(problem, solver, start, own, seeds[number])
                advance()

        is_large = isinstance(problem.design, HasGram) and problem.design.pass_cost(1) > _LEAST_PASS
        if isinstance(problem, Remote):
            queue = iter(list(queue))  # Making a problem may take a round.
            turns = iter(range(most))
            problem.together(
                [lambda: list(map(solve_next, turns))] * min(most, problem.most_together)
            )
        elif is_large and not controls.callback:  # A callback is called from one thread.
            map_in_threads(solve_next, range(most), n_jobs, abandon)
        else:
            for turn in range(most):
                solve_next(turn)
    return [results[number] for number in range(len(results))]
