"""The one loop that runs every solver: stopping, budgets, history and the best point."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from proxel.checks import check_callable, check_integer, check_number
from proxel.core.observers import adapt_callback, progress_bar
from proxel.core.problem import Certificate, Objective, Point
from proxel.core.result import Progress, Record, Result, Status
from proxel.core.schedule import Schedule
from proxel.core.solver import Solver, Stalled
from proxel.core.verdict import certified
from proxel.runtime.clock import OutOfTime, time_limit
from proxel.tolerances import noise

_ENDINGS = {
    Status.MAX_ITER: "Reached max_iter{figure}. Raise max_iter or tol, or try another solver.",
    Status.MAX_TIME: "Reached max_time{figure}. Raise max_time or tol, or try another solver.",
    Status.CALLBACK: "The callback stopped the solve{figure}.",
    Status.STALLED: "Stalled{figure}. {advice}",
    Status.NON_FINITE: (
        "Met a value that is not finite, and kept the best finite point{figure}. "
        "{non_finite_advice}"
    ),
}


@dataclass(frozen=True, kw_only=True)
class Controls:
    """The options that every solve shares."""

    tol: float
    rtol: float = 0.0
    max_iter: int | None
    max_time: float | None
    callback: Callable[..., object] | None
    verbose: bool | int
    abandon: threading.Event | None = None  # Ctrl-C reaches other threads only through this.

    def __post_init__(self) -> None:
        check_number("tol", self.tol)
        check_number("rtol", self.rtol)
        if self.max_iter is not None:
            check_integer("max_iter", self.max_iter)
        if self.max_time is not None:
            check_number("max_time", self.max_time, finite=False)
        if self.callback is not None:
            check_callable("callback", self.callback)

    def after(self, seconds: float) -> Self:
        """What is left once so much time has been spent."""
        return replace(self, max_time=self.max_time and max(self.max_time - seconds, 0.0))


@time_limit(math.inf)  # A user's function may start a solve within another.
def drive(
    objective: Objective,
    solver: Solver,
    controls: Controls,
    rng: np.random.Generator,
    *,
    steps_taken: int = 0,
    is_stopped: bool = False,
) -> tuple[Result, Point]:
    """Run `solver` until a certificate meets the tolerance or something else ends the solve.

    The start may come from `steps_taken` earlier steps, after which the callback `is_stopped`.
    """
    if solver.name not in objective.ran:
        objective.ran.append(solver.name)
    objective.tolerance = objective.absolute_tolerance = controls.tol
    objective.relative_tolerance = controls.rtol
    if controls.rtol:
        objective.tolerance += controls.rtol * objective.residual(objective.start)
    with progress_bar(solver.name, objective.tolerance, bool(controls.verbose)) as show:
        solve = _Solve(objective, controls, Schedule(objective.tolerance, solver.patience), show)
        solve.nit = steps_taken
        status = solve.check(objective.start, None)
        if is_stopped:
            status = status or Status.CALLBACK
        elif status is None or (solver.is_direct and status is Status.CONVERGED):
            with solve.limit():
                status = solve.follow(lambda: solver.iterate(objective, objective.start, rng))
        return solve.result(status), solve.best


class _Solve:
    def __init__(
        self,
        objective: Objective,
        controls: Controls,
        schedule: Schedule,
        show: Callable[[Record], None],
    ) -> None:
        self.objective = objective
        self.tol = objective.tolerance
        self.show = show
        self.max_iter = (
            objective.default_max_iter if controls.max_iter is None else controls.max_iter
        )
        self.max_time = math.inf if controls.max_time is None else controls.max_time
        self.callback = controls.callback and adapt_callback(controls.callback)
        self.schedule = schedule
        self.verbose = bool(controls.verbose)
        self.abandon = controls.abandon
        self.history: list[Record] = []
        self.began = time.perf_counter()
        self.nit = 0
        self.best = objective.start
        self.best_error = math.inf

    def limit(self) -> contextlib.AbstractContextManager[None]:
        return time_limit(self.began + self.max_time, self.abandon)

    def follow(self, iterate: Callable[[], Iterator[Point]]) -> Status:
        if spent := self.budget_spent():
            return spent
        point = self.best
        try:
            for point in iterate():
                self.nit += 1
                spent = self.budget_spent()
                estimate = self.objective.estimate_error(point)
                due = spent or self.is_watched() or self.schedule.is_due(self.nit, estimate)
                if due and (status := self.check(point, estimate) or spent):
                    return status
        except Stalled:
            pass
        except OutOfTime:
            return self.check_last(point) or Status.MAX_TIME
        except FloatingPointError:
            return self.check_last(point) or Status.NON_FINITE
        return self.check_last(point) or (
            Status.NON_FINITE if self.objective.is_failing else Status.STALLED
        )

    def is_watched(self) -> bool:
        """A callback sees every iterate, and the progress bar moves about once a second."""
        if self.callback:
            return True
        return self.verbose and time.perf_counter() - self.began > self.history[-1].time + 1

    def budget_spent(self) -> Status | None:
        if self.abandon and self.abandon.is_set():
            raise KeyboardInterrupt
        if self.nit >= self.max_iter:
            return Status.MAX_ITER
        return Status.MAX_TIME if time.perf_counter() - self.began >= self.max_time else None

    def check_last(self, point: Point) -> Status | None:
        try:
            return self.check(point, None) if self.history[-1].nit < self.nit else None
        except FloatingPointError:
            return Status.NON_FINITE

    @time_limit(math.inf)  # A point that has been paid for gets its certificate.
    def check(self, point: Point, estimate: float | None) -> Status | None:
        """Certify `point`, and say if the solve ends with it."""
        certificate = self.objective.certify(point)
        fun = point.fun
        if not math.isfinite(fun) or math.isnan(certificate.error):
            return Status.NON_FINITE
        record = Record(
            nit=self.nit,
            passes=self.objective.passes,
            time=time.perf_counter() - self.began,
            fun=fun,
            gap=certificate.gap,
            error=certificate.error,
        )
        if len(self.history) > 1 and self.nit < 1.001 * self.history[-2].nit:  # Thins a long run.
            self.history.pop()
        self.history.append(record)
        self.show(record)
        self.schedule.note(record, estimate)
        met = certificate.meets(self.tol)
        if met or certificate.infeasible or self.is_best(record):
            self.best = point
            self.best_error = record.error
        stopped = len(self.history) > 1 and self.asks_to_stop(point, record)
        if met:
            return Status.CONVERGED
        if stopped:
            return Status.CALLBACK
        is_over = certificate.is_at_floor or certificate.infeasible or self.schedule.has_stalled()
        return Status.STALLED if is_over else None

    def is_best(self, record: Record) -> bool:
        lowest = self.best.fun
        if not self.objective.is_ranked_by_value or abs(record.fun - lowest) <= noise(record.fun):
            return record.error <= self.best_error
        return record.fun < lowest

    def asks_to_stop(self, point: Point, record: Record) -> bool:
        if not self.callback:
            return False
        return self.callback(Progress(x=self.objective.export(point.x), **vars(record)))

    def result(self, status: Status) -> Result:
        objective = self.objective
        best = self.best
        if status is Status.STALLED:
            objective.polish(best)
        certificate = objective.certify(best)  # Later points may have tightened the lower bound.
        if certificate.no_optimum:
            status = Status.NO_OPTIMUM
        elif certificate.meets(self.tol) and math.isfinite(best.fun):
            status = Status.CONVERGED
        elif certificate.infeasible:
            status = Status.INFEASIBLE
        elif status is Status.CONVERGED:  # A closer look at the point has withdrawn its proof.
            status = Status.STALLED
        residual = objective.residual(best)
        with self.limit():
            report = objective.report(best)
        return Result(
            x=objective.export(best.x),
            fun=best.fun,
            success=status is Status.CONVERGED,
            status=status,
            message=" ".join(filter(None, [self.explain(status, certificate), certificate.remark])),
            nit=self.nit,
            nfev=objective.nfev,
            njev=objective.njev,
            passes=objective.passes,
            gap=certificate.gap,
            residual=residual,
            solver=", then ".join(objective.ran),
            history=tuple(self.history),
            details=objective.details | report,
            **objective.conclusions(best),
        )

    def explain(self, status: Status, certificate: Certificate) -> str:
        if verdict := certificate.no_optimum or certificate.waiver or certificate.infeasible:
            return verdict
        figure = f"a {certificate.name} of {certificate.error:.2g}"
        if status is Status.CONVERGED and certificate.is_exact_fit:
            return "Certified with an objective that is zero to the rounding of the targets."
        if status is Status.CONVERGED:
            return certified(certificate.name, certificate.error)
        objective = self.objective
        ending = _ENDINGS[status].format(
            figure=f" with {figure}, where {self.tol:.2g} was asked",
            advice=objective.floor_advice if certificate.is_at_floor else objective.stall_advice,
            non_finite_advice=objective.non_finite_advice,
        )
        return f"{ending} {certificate.objection}" if certificate.objection else ending
