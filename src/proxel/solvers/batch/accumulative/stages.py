"""The subroutines of accumulative regularisation, as the paper prints them.

With a penalty, "gradient" means the shortest known subgradient at a proximal point, and the
gradient mapping elsewhere.
"""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple, TypeAlias, TypeVar

from proxel.arrays import Array, norm
from proxel.core.problem import Point
from proxel.solvers.line_search.backtracking import backtrack, estimate_smoothness
from proxel.solvers.momentum import Momentum
from proxel.tolerances import TINY

T = TypeVar("T")
Steps: TypeAlias = Generator[Point, None, T]  # Yields once per gradient step, and returns a T.
Exit: TypeAlias = Callable[[Array, float], bool]  # Whether a point and its gradient norm suffice.


class ProximalTerm(NamedTuple):
    """The term `weight/2 |x - centre|^2`."""

    weight: float
    centre: Array

    def plus(self, weight: float, centre: Array) -> "ProximalTerm":
        total = self.weight + weight
        return ProximalTerm(total, self.centre + weight / total * (centre - self.centre))

    def gradient(self, x: Array) -> Array:
        return self.weight * (x - self.centre)


class Stages:
    """One solve's estimate of L, and the subroutines that share it.

    The driver sees only the points that the paper tests: in between, it gets `shown` again.

    Attributes
    ----------
    keeps_rejected : bool
        Whether to go on from a point that the paper rejects, if it is an improvement.
    """

    keeps_rejected = False

    def __init__(self, start: Point, known_smoothness: float | None) -> None:
        self.objective = start.objective
        self.is_known = known_smoothness is not None
        self.smoothness = known_smoothness or estimate_smoothness(start)
        self.shown = start

    def residual(self, point: Point, term: ProximalTerm | None = None) -> float:
        """The norm of a subgradient of `f + h + term`."""
        gradient = point.gradient + term.gradient(point.x) if term else point.gradient
        return norm(self.objective.subgradient(point, gradient))

    def _step(self, origin: Point, term: ProximalTerm, relaxation: float = 1.0) -> Point:
        if self.is_known:
            return self.objective.model_step(origin, self.smoothness, *term)
        point, self.smoothness = backtrack(origin, max(relaxation * self.smoothness, TINY), *term)
        return point

    def _show(self, point: Point) -> Point:
        return self.shown

    def backtracking(self, point: Point, term: ProximalTerm) -> float:
        """Algorithm 4.1."""
        if not self.is_known:
            self.smoothness = backtrack(point, self.smoothness / 2, *term)[1]
        return self.smoothness

    def subroutine(
        self, start: Point, sigma: float, term: ProximalTerm, base: ProximalTerm, done: Exit | None
    ) -> Steps[tuple[Point, bool]]:
        """Assumption 4.1's subroutine, with `L_k = 2 L`: FISTA on `f + h + term`.

        Returns its point, and whether it left early because `done` held, which it never does.
        """
        momentum, point, steps = Momentum(start), start, 0
        while steps < 8 * math.sqrt(4 * self.smoothness / sigma):
            point, steps = self._step(momentum.ahead(point), term), steps + 1
            yield self._show(point)
        return point, False

    def is_enough(self, term: ProximalTerm, x: Array, residual: float) -> bool:
        """Whether SCAR-PM on `f + h + term` may end at `x`, short of its accuracy."""
        return False
