"""Methods that may replace an accelerated step by a plain one, which secures their convergence."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from proxel.arrays import squared_norm
from proxel.checks import check_number
from proxel.core.problem import Point
from proxel.solvers.batch.acg.frame import FrameSolver, State, Step, following, search
from proxel.solvers.line_search.backtracking import backtrack, curvature, raised
from proxel.tolerances import TINY, noise


def _lower(accelerated: Point, plain: Point) -> Point:
    """The choice (23). A tie at rounding level keeps the acceleration."""
    return accelerated if accelerated.fun <= plain.fun + noise(plain.fun) else plain


@dataclass(frozen=True, kw_only=True)
class _APG(FrameSolver):
    def _with_plain_step(self, before: State, after: State, M: float) -> tuple[State, float]:
        if self.M:
            plain = before.y.objective.model_step(before.y, M / 0.99)
        else:
            plain, M = backtrack(before.y, M)
        return replace(after, y=_lower(after.y, plain)), M


@dataclass(frozen=True, kw_only=True)
class MAPG(_APG):
    """Li and Lin's monotone APG: the better of a FISTA step and a plain one.

    Args:
        M: The Lipschitz constant of the gradient. Without it, backtracking.
    """

    name = "m-apg"

    def run(self, state: State, M: float) -> Iterator[Point]:
        while True:
            _, after, M = self.advance(following(Step.by_fista, state, 0.99), M)
            state, M = self._with_plain_step(state, after, M)
            yield state.y


@dataclass(frozen=True, kw_only=True)
class NMAPG(_APG):
    """Li and Lin's nonmonotone APG: a plain step only when FISTA's does not beat an average.

    Args:
        M: The Lipschitz constant of the gradient. Without it, backtracking.
        eta: How much the average of past values remembers.
        delta: The decrease asked for, per squared length of the step.
    """

    eta: float = 0.8
    delta: float = 1.0
    name = "nm-apg"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("eta", self.eta, at_most=1)
        check_number("delta", self.delta, positive=True)

    def run(self, state: State, M: float) -> Iterator[Point]:
        average, count = state.y.fun, 1.0
        while True:
            step, after, M = self.advance(following(Step.by_fista, state, 0.99), M)
            if not after.y.fun <= average - self.delta * squared_norm(after.y.x - step.origin.x):
                after, M = self._with_plain_step(state, after, M)
            state, count = after, self.eta * count + 1
            average += (state.y.fun - average) / count
            yield state.y


@dataclass(frozen=True, kw_only=True)
class UPFAG(FrameSolver):
    """Ghadimi, Lan and Zhang's method: the better of an AT step and a plain one.

    Both search for their curvature, from Barzilai and Borwein's guess.

    Args:
        M: The first guess of the Lipschitz constant; by default the curvature at the start.
    """

    name = "upfag"

    def run(self, state: State, M: float) -> Iterator[Point]:
        while True:
            _, after, _ = search(following(Step.by_at, state), M)
            plain, M = _relaxed_step(state.y, M)
            yield plain
            before = state.y
            state = replace(
                after, y=after.y if after.y.fun < plain.fun - noise(plain.fun) else plain
            )
            step = state.y.x - before.x
            curvature_along = float(step @ (state.y.gradient - before.gradient))
            M = max(curvature_along / squared_norm(step) if curvature_along > 0 else M / 2, TINY)


def _relaxed_step(origin: Point, M: float) -> tuple[Point, float]:
    """A proximal gradient step that lowers the objective, if by less than its model promises."""
    while True:
        trial = origin.objective.model_step(origin, M)
        observed = curvature(origin, trial, 1.999 * M)
        if observed <= 1.999 * M:
            return trial, M
        M = raised(M, observed)
