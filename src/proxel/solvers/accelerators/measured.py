"""A `kappa` for an inner solver that suggests none, from what it achieves alone.

Where progress is slow, a pass acts like a gradient step of some length `t`, and so lowers the
objective by its squared move over `t`. One pass then solves a fair share of a subproblem whose
`kappa` is about `1 / t`. That gives the thesis's `L` for gradient descent, and `L / n` for an
incremental method.
"""

import itertools
import math
from collections import deque
from collections.abc import Callable, Generator, Iterator

from proxel.arrays import Array, squared_norm
from proxel.core.problem import Point
from proxel.core.solver import InnerRun, WrappedRun
from proxel.solvers.accelerators.lead_in import lead_in
from proxel.solvers.line_search.backtracking import estimate_smoothness

_MEASURED_PASSES = 4  # Over so many, the noise of a stochastic method is small beside its drift.
_FIRST_INTERVAL = 32  # Passes until `kappa` is measured again. Later intervals double.
_COMPARED_PASSES = 16  # The latest accelerated ones. Over fewer, a restart could pass for no gain.
_WORTH_A_RESTART = 5.0  # A `kappa` that is so many times too large costs over twice the passes.


def measure_kappa(run: InnerRun, start: Point) -> Generator[Point, None, tuple[Point, float]]:
    """Run alone until progress is slow. Returns the point to accelerate from, and a `kappa`."""
    first = yield from lead_in(run, start)
    saved = run.save()
    if first is not start:
        last, kappa = yield from _passes_alone(run, first)
        if kappa:
            return last, kappa
    # It does not descend alone. A weight as large as the curvature steadies its steps.
    run.restore(saved)
    return first, estimate_smoothness(first, rounds=3)


def _passes_alone(run: InnerRun, first: Point) -> Generator[Point, None, tuple[Point, float]]:
    """The last point and the `kappa` that they suggest, which is zero if they do not descend."""
    run.move(0.0, first.x, lambda: first)
    for _ in range(_MEASURED_PASSES):
        last = run.run_pass()
        if not math.isfinite(last.fun):
            return first, 0.0
        yield last
    fall = first.fun - last.fun
    move = squared_norm(last.x - first.x)
    if not (move and fall > first.objective.value_noise(first)):
        return first, 0.0
    return last, _MEASURED_PASSES * fall / move


class _Resumable(WrappedRun):
    """It remembers its subproblem and its point, to go on after passes that came between."""

    def move(self, kappa: float, centre: Array, warm_start: Callable[[], Point]) -> None:
        self._term = kappa, centre
        super().move(kappa, centre, warm_start)

    def run_pass(self) -> Point:
        self._point = super().run_pass()
        return self._point

    def resume(self) -> None:
        super().move(*self._term, lambda: self._point)


def with_measured_kappa(
    accelerate: Callable[[InnerRun, Point, float], Iterator[Point]],
    run: InnerRun,
    start: Point,
    kappa: float,
) -> Iterator[Point]:
    """Measure `kappa` again now and then, and begin afresh if it has changed much.

    A method that adapts to the variables' scales takes far longer steps in some directions. A
    proximal term holds it back there, which shows once those are all that is left to solve:
    the method then gains more alone than it does under the accelerator.
    """
    resumable = _Resumable(run)
    points = accelerate(resumable, start, kappa)
    first_kappa = kappa
    best = start
    latest = deque[float](maxlen=_COMPARED_PASSES + 1)
    for doublings in itertools.count():
        for point in itertools.islice(points, _FIRST_INTERVAL * 2**doublings):
            # The driver looks at few points, and would take a run of bad trials for a stall.
            if point.fun <= best.fun + point.objective.value_noise(best):
                best = point
            yield best
            latest.append(best.fun)
        saved = run.save()
        last, measured = yield from _passes_alone(run, best)
        gain_alone = (best.fun - last.fun) / _MEASURED_PASSES
        is_held_back = gain_alone > (latest[0] - latest[-1]) / _COMPARED_PASSES
        measured = min(measured, first_kappa)
        has_fallen = is_held_back and 0 < measured < kappa / _WORTH_A_RESTART
        if has_fallen or measured > _WORTH_A_RESTART * kappa:
            kappa = measured
            points = accelerate(resumable, last, kappa)
        else:
            run.restore(saved)
            resumable.resume()
