"""QNing: L-BFGS on the Moreau envelope."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

from proxel.arrays import Array, squared_norm
from proxel.checks import check_choice, check_integer
from proxel.core.problem import Point
from proxel.core.solver import InnerRun
from proxel.solvers.accelerators.base import Accelerator, Checkpoint, Subproblem
from proxel.solvers.quasi_newton.memory import Memory


class _Envelope(NamedTuple):
    """An estimate of the Moreau envelope at `centre`."""

    centre: Array
    value: float
    gradient: Array
    proximal: Point


def _improves(trial: _Envelope, current: _Envelope, decrease: float) -> bool:
    """By the envelope's value or, where rounding hides its change, by its gradient."""
    if (
        abs(trial.value - current.value)
        <= current.proximal.objective.value_noise(current.proximal) / 10
    ):
        return squared_norm(trial.gradient) <= 4 * squared_norm(current.gradient)
    return trial.value <= current.value - decrease


@dataclass(frozen=True, kw_only=True)
class QNing(Accelerator):
    """Algorithms 5 and 6 of Lin's thesis (there QuickeNing), around any inner solver.

    A quasi-Newton step that does not lower the envelope enough gives way to a proximal point
    step, and the next one is shortened. If that fails too, subproblems get more passes. If the
    objective diverges, the run returns to its best state with a larger `kappa`.

    Args:
        inner: The solver of the subproblems.
        kappa: The weight of the proximal term. By default the inner solver suggests it, and runs
            alone if the problem is too well conditioned to gain.
        stopping: When a subproblem is solved: after `"one-pass"`, or `"adaptive"`, at a gap of
            `kappa/36 |z - x|^2`.
        memory: How many steps L-BFGS remembers.
    """

    stopping: Literal["one-pass", "adaptive"] = "one-pass"
    memory: int = 20
    prefix = "qning"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("stopping", self.stopping, ("one-pass", "adaptive"))
        check_integer("memory", self.memory, at_least=1)

    def accelerate(self, run: InnerRun, start: Point, kappa: float) -> Iterator[Point]:
        checkpoint = Checkpoint(run, start)
        while True:
            yield from self._descend(run, checkpoint, kappa)
            checkpoint.go_back()
            kappa *= 2

    def _descend(self, run: InnerRun, checkpoint: Checkpoint, kappa: float) -> Iterator[Point]:
        """Algorithm 5 from the best point, unless the inner solver diverges."""
        estimate = partial(self._estimate, run, kappa)
        memory, passes, share = Memory(self.memory, 1 / kappa), 1.0, 1.0
        current = yield from estimate(checkpoint.best.x, checkpoint.best, passes)
        while not checkpoint.has_diverged(current.proximal):
            checkpoint.offer(current.proximal)
            saved = run.save()
            step = share * memory.solve(current.gradient) + (1 - share) / kappa * current.gradient
            trial = yield from estimate(current.centre - step, current.proximal, passes)
            if _improves(trial, current, squared_norm(current.gradient) / (4 * kappa)):
                share, passes = min(2 * share, 1.0), max(passes - 0.1, 1.0)
            else:
                share = max(share / 2, 1 / 64)
                memory.add(trial.centre - current.centre, trial.gradient - current.gradient)
                run.restore(saved)
                trial = yield from estimate(current.proximal.x, current.proximal, passes)
                if not _improves(trial, current, 0.0):
                    passes = min(2 * passes, 16.0)
            memory.add(trial.centre - current.centre, trial.gradient - current.gradient)
            current = trial

    def _estimate(
        self, run: InnerRun, kappa: float, centre: Array, last: Point, passes: float
    ) -> Generator[Point, None, _Envelope]:
        """Algorithm 6."""
        subproblem = Subproblem(kappa, centre)

        def warm_start() -> Point:
            point = last if centre is last.x else last.objective.at(centre)
            return point if point.is_finite else last

        def accuracy(point: Point) -> float:
            return kappa / 36 * squared_norm(point.x - centre)

        adaptive = self.stopping == "adaptive"
        point = yield from subproblem.solve(run, warm_start, accuracy if adaptive else None, passes)
        return _Envelope(centre, subproblem.value(point), kappa * (centre - point.x), point)
