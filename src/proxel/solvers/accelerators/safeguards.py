"""Restarts, recovery and tuning, which the thesis's boxes do not have.

A guard's methods are passed to a box as arguments. When one of them ends the box, the solver
starts it again.
"""

import itertools
import math
from collections.abc import Callable, Generator

from proxel.arrays import Array, squared_norm
from proxel.core.problem import Point
from proxel.core.solver import InnerRun
from proxel.solvers.accelerators.base import Envelope, Subproblem
from proxel.solvers.line_search.backtracking import RELAXATION, proximal_term
from proxel.solvers.quasi_newton.memory import Memory
from proxel.tolerances import noise

_GAP_PER_PROXIMAL_TERM = 6.0  # The best fixed kappa gives 2 to 10 on smooth losses.
_MOST_PASSES = 16  # That a guard demands of one subproblem.
_LEAST_SHARE = 1 / 64  # Of a quasi-Newton step. One that fails even so is of no use.


class Checkpoint:
    """The best point so far with the inner solver's state there, to return to after divergence."""

    def __init__(self, run: InnerRun, start: Point) -> None:
        self._run = run
        self._saved = run.save()
        self.best = start
        self._ceiling = start.fun + 100 * abs(start.fun)  # Dual methods may overshoot at first.

    def offer(self, point: Point) -> None:
        if point.fun < self.best.fun:
            self.best, self._saved = point, self._run.save()

    def has_diverged(self, point: Point) -> bool:
        return not point.fun <= self._ceiling + 4 * noise(self._ceiling)

    def go_back(self) -> Point:
        self._run.restore(self._saved)
        return self.best


class CatalystGuard:
    """Restarts Catalyst when the objective rises, and chooses `kappa` and the least `passes`."""

    def __init__(self, run: InnerRun, start: Point, kappa: float, *, tunes: bool) -> None:
        self.kappa, self.passes = kappa, 1
        self._is_tuning_due = itertools.cycle([False] * (run.tuning_interval - 1) + [tunes])
        self._least_kappa, self._largest_kappa = 1e-6 * kappa, kappa
        self._checkpoint, self._start = Checkpoint(run, start), start
        self._record, self._failures = start.fun, 0

    def next_kappa(self, h: Subproblem, previous: Point, point: Point) -> float | None:
        """The weight after a step from `previous` to `point`, or None for a restart."""
        self._checkpoint.offer(point)
        if next(self._is_tuning_due):
            self._tune(h, point)
        if abs(point.fun - previous.fun) <= previous.objective.value_noise(previous) / 10:
            # Rounding hides the objective's change, so the envelope's gradient decides.
            return None if (h.centre - point.x) @ (point.x - previous.x) > 0 else self.kappa
        return self.kappa if point.fun < previous.fun else None

    def _tune(self, h: Subproblem, point: Point) -> None:
        """Steer a subproblem's gap after its pass to a set multiple of its proximal term.

        A smaller gap means that the problem is more strongly convex than is known, and that the
        proximal term holds the inner solver back.
        """
        term = proximal_term(point, h.kappa, h.centre)
        if 100 * noise(point.fun) < term < math.inf:
            ratio = h.gap(point) / term / _GAP_PER_PROXIMAL_TERM
            kappa = self.kappa * min(max(0.03, ratio) ** 0.2, 1.5)
            self.kappa = min(max(kappa, self._least_kappa), self._largest_kappa)

    def restart(self, point: Point) -> Point:
        """Where to go on after a run that ended at `point`. Two vain runs bring more caution."""
        best = self._checkpoint.best.fun
        failures = 0 if best < self._record else self._failures + 1
        is_lost = (
            failures >= 2
            and self.passes >= 4
            and point.fun > self._start.fun + 4 * noise(point.fun)
        )
        if is_lost or self._checkpoint.has_diverged(point):
            point, failures = self._checkpoint.go_back(), 0
            self.kappa = self._least_kappa = 4 * self.kappa
            self._largest_kappa = max(self._largest_kappa, self.kappa)
        elif failures >= 2 and self.kappa < self._largest_kappa:
            self.kappa, failures = min(4 * self.kappa, self._largest_kappa), 0
        elif failures >= 2:
            self.passes, failures = min(2 * self.passes, _MOST_PASSES), 0
        self._record, self._failures = best, failures
        return point


class QNingGuard:
    """Shortens QNing's steps after a refusal, chooses the least `passes`, and sees divergence."""

    def __init__(self, run: InnerRun, checkpoint: Checkpoint, kappa: float, H: Memory) -> None:
        self._run = run
        self._checkpoint = checkpoint
        self._kappa = kappa
        self._H = H
        self.passes, self._share = 1.0, 1.0
        self._refused_at: Envelope | None = None

    def goes_on(self, current: Envelope) -> bool:
        if self._refused_at and not _improves(current, self._refused_at, 0.0):
            self.passes = min(2 * self.passes, _MOST_PASSES)
        if self._checkpoint.has_diverged(current.z):
            return False
        self._checkpoint.offer(current.z)
        self._saved, self._refused_at = self._run.save(), None
        return True

    def step(self, g: Array) -> Array:
        """A mixture of the quasi-Newton step and the proximal point step."""
        return self._share * self._H.solve(g) + (1 - self._share) / self._kappa * g

    def accepts(self, test: Envelope, current: Envelope) -> bool:
        """Asks for half of the decrease (4.5). L-BFGS learns from a refused step too."""
        if _improves(test, current, squared_norm(current.g) / (4 * self._kappa)):
            self._share, self.passes = min(2 * self._share, 1.0), max(self.passes - 0.1, 1.0)
            return True
        if self._share > _LEAST_SHARE:
            self._share /= 2
            self._H.add(test.x - current.x, test.g - current.g)
        else:
            # Inexact gradients have spoilt the memory. The share stays small, since whole steps
            # from a new one can be refused for so long that the solve stalls.
            self._H.clear()
        self._refused_at = current
        self._run.restore(self._saved)
        return False


def _improves(test: Envelope, current: Envelope, decrease: float) -> bool:
    """By the envelope's value or, where rounding hides its change, by its gradient."""
    if abs(test.F - current.F) <= current.z.objective.value_noise(current.z) / 10:
        return squared_norm(test.g) <= 4 * squared_norm(current.g)
    return current.F - decrease >= test.F


class FourWDGuard:
    """Lets 4WD-Catalyst's `kappa` fall again, and restarts it when the extrapolated step rises."""

    def __init__(self, run: InnerRun, kappa: float) -> None:
        self._run = run
        self.kappa = kappa
        self._least_kappa = kappa

    def relaxing(
        self, adapt: Callable[[Point, float], Generator[Point, None, tuple[Point, float]]], x: Point
    ) -> Generator[Point, None, Point]:
        """The step `adapt(x, kappa)`, after which `kappa` falls towards its first value."""
        x_bar, kappa = yield from adapt(x, self.kappa)
        self.kappa, self._saved = max(RELAXATION * kappa, self._least_kappa), self._run.save()
        return x_bar

    def accepts(self, x: Point, y: Array, x_tilde: Point) -> bool:
        """Whether the step went downhill. If not, the inner solver forgets it."""
        is_downhill = x_tilde.fun < x.fun
        if abs(x_tilde.fun - x.fun) <= noise(x.fun):
            is_downhill = bool((y - x_tilde.x) @ (x_tilde.x - x.x) >= 0)
        if not is_downhill:
            self._run.restore(self._saved)
        return is_downhill
