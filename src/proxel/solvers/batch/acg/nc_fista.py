"""Liang, Monteiro and Sim's extensions of FISTA to nonconvex problems."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from proxel.checks import check_number, check_optional_constant
from proxel.core.problem import Point
from proxel.core.solver import Stalled
from proxel.solvers.batch.acg.frame import FrameSolver, State, Step
from proxel.solvers.line_search.backtracking import curvature
from proxel.tolerances import TINY


def _unit_step(state: State) -> Step:
    """These methods keep the curvature out of the weights."""
    return Step(state, 1.0)


@dataclass(frozen=True, kw_only=True)
class NCFISTA(FrameSolver):
    """NC-FISTA.

    Args:
        M: The Lipschitz constant of the gradient. Without it, backtracking.
        m: The lower curvature. Without it, the largest negative curvature seen so far.
        A0: The first weight `A`, which sets how much momentum there is from the start.
    """

    m: float | None = None
    A0: float = 5000.0
    name = "nc-fista"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("m", self.m or 0.0)
        check_number("A0", self.A0)

    def run(self, state: State, M: float) -> Iterator[Point]:
        state, m = State(self.A0, state.x, state.y), self.m or 0.0
        while True:
            step, state, M = self.advance(partial(_nc_step, _unit_step(state), m), M)
            yield state.y
            if self.m is None:
                m = min(max(m, -curvature(step.origin, state.y)), M)


def _nc_step(step: Step, m: float, M: float) -> tuple[Step, State]:
    a, length = step.weight, 0.99 / M
    tau = 2 * 1.05 * m * length / a
    y = step.origin.objective.model_step(step.origin, (1 + tau) / length)
    x = ((1 + tau) * step.total * y.x - step.state.total * step.state.y.x) / (a * (tau * a + 1))
    return step, State(step.total, x, y)


@dataclass(frozen=True, kw_only=True)
class AdapNCFISTA(FrameSolver):
    """ADAP-NC-FISTA, which searches for both curvatures.

    Args:
        M: The first guess of the Lipschitz constant; by default the curvature at the start.
        m: The first guess of the lower curvature; by default a thousandth of `M`.
        theta: The least factor by which a search shortens the step.
    """

    m: float | None = None
    theta: float = 1.25
    name = "adap-nc-fista"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_optional_constant("m", self.m)
        if check_number("theta", self.theta) <= 1:
            raise ValueError(f"theta must be above 1; got {self.theta!r}.")

    def run(self, state: State, M: float) -> Iterator[Point]:
        start, length, xi = state.y, 1 / M, 2 * (self.m or M / 1000)
        while True:
            step, before = _unit_step(state), length
            a, origin = step.weight, step.origin
            m = max(-curvature(origin, step.mix(start.x)), 0.0)
            while True:
                y = origin.objective.model_step(origin, 1 / length + 2 * xi / a)
                observed = curvature(origin, y, 0.9 / length)
                if length * observed > 0.9:
                    length = min(length / self.theta, max(0.9 / observed, length / 10))
                elif a > 1 and xi * (before - length / a) < m * length / 2 < math.inf:
                    xi *= 2
                else:
                    break
                if length < TINY:
                    raise Stalled
            x = ((a + xi * length) * y.x - (a - 1) * step.state.y.x) / (xi * length + 1)
            state = State(step.total, x, y)
            yield y
