"""What accelerators share: an inner solver, and subproblems for it."""

import math
from abc import abstractmethod
from collections.abc import Callable, Generator, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from proxel.arrays import Array
from proxel.checks import check_integer, check_optional_constant
from proxel.core.problem import Objective, Point, Problem
from proxel.core.solver import Constants, InnerRun, InnerSolver, Solver, passes
from proxel.solvers.accelerators.lead_in import lead_in
from proxel.solvers.accelerators.measured import measure_kappa, with_measured_kappa
from proxel.solvers.line_search.backtracking import proximal_term
from proxel.tolerances import HUGE, noise

MOST_PASSES = 1000  # On one subproblem, in case rounding hides its accuracy.

ACCELERATOR_OPTIONS = """
    inner : solver
        The solver of the subproblems: ``ISTA``, ``CD``, ``SAG``, ``SAGA``, ``SVRG``, ``MISO``,
        ``SDCA``, or your own as a ``FromFunction``, an ``InnerSolver`` or a ``CustomSolver``.
    kappa : float, optional
        The weight of the proximal term ``kappa/2 |x - y|^2``. By default the inner solver suggests
        it, and runs alone if the problem is too well conditioned to gain. For a solver that
        suggests none, it is measured from the first passes. The printed variant takes the thesis's
        value.
"""


@dataclass(frozen=True)
class Accelerator(Solver):
    inner: InnerSolver
    _: KW_ONLY
    kappa: float | None = None
    passes: int = 1
    variant: str = "practical"
    prefix: ClassVar[str]
    has_lead_in: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not isinstance(self.inner, InnerSolver):
            raise ValueError(
                f"{type(self).__name__} wraps an inner solver such as MISO(); got {self.inner!r}."
            )
        check_optional_constant("kappa", self.kappa)
        check_integer("passes", self.passes, at_least=1)

    @property
    def name(self) -> str:
        return f"{self.prefix}-{self.inner.name}"

    @property
    def by_rows(self) -> bool:
        return self.inner.by_rows

    def objection(self, problem: Problem) -> str | None:
        return self.inner.objection(problem) or super().objection(problem)

    def iterate(
        self, objective: Objective, start: Point, rng: np.random.Generator
    ) -> Iterator[Point]:
        return self.inner.run_with(self._drive, start, rng)

    def _drive(self, run: InnerRun, start: Point) -> Iterator[Point]:
        suggested = run.suggest_kappa()
        is_measured = suggested is None and not self.kappa
        if is_measured:
            start, suggested = yield from measure_kappa(run, start)
        kappa = float(self.kappa or self.default_kappa(run, suggested or 0.0, start.objective))
        if not kappa > 0:
            # The list is empty on a stage of another solver, which the driver does not run.
            start.objective.ran[-1:] = [f"{self.name} (no acceleration needed)"]
            yield from passes(run)
        elif self.variant == "printed":
            yield from self.as_printed(run, start, kappa)
        elif is_measured:
            yield from with_measured_kappa(self.accelerate, run, start, kappa)
        else:
            if self.has_lead_in and self.is_free_to_tune and run.passes_to_halve():
                start = yield from lead_in(run, start)
            yield from self.accelerate(run, start, kappa)

    @property
    def is_free_to_tune(self) -> bool:
        """Whether the user has left `kappa` and the work on a subproblem open."""
        return False

    def strong_convexity(self, objective: Objective) -> float:
        """The thesis's `mu`."""
        return objective.strong_convexity

    def default_kappa(self, run: InnerRun, suggested: float, objective: Objective) -> float:
        """From the weight that suits the inner solver, which knows only the penalty's `mu`."""
        known = objective.strong_convexity
        mu = self.strong_convexity(objective)
        if self.variant != "printed":
            return suggested + known - mu
        # A solver that searches for its steps counts as ISTA, which suggests L - 2 mu.
        return self.printed_kappa(run.constants() or Constants(suggested + 2 * known, 1), mu)

    @abstractmethod
    def printed_kappa(self, constants: Constants, mu: float) -> float:
        """The weight in the thesis's experiments. Its `L` is `constants.L + mu`."""

    @abstractmethod
    def as_printed(self, run: InnerRun, start: Point, kappa: float) -> Iterator[Point]:
        """Yield the point of every inner pass of the thesis's box."""

    @abstractmethod
    def accelerate(self, run: InnerRun, start: Point, kappa: float) -> Iterator[Point]:
        """Yield the point of every inner pass, with restarts, tuning and recovery."""


def first_gap(x: Point, kappa: float) -> float:
    """Stands for `f(x) - f*` in a schedule of accuracies. Any positive number keeps the rate."""
    return x.objective.certify(x).gap or abs(x.fun) or Subproblem(kappa, x.x).gap(x)


def finite(point: Point) -> Point:
    """Ends a printed method that has diverged, since nothing would bring it back."""
    if not math.isfinite(point.fun):
        raise FloatingPointError
    return point


class Envelope(NamedTuple):
    """Estimates of the Moreau envelope's value `F`, gradient `g` and proximal point `z` at `x`."""

    x: Array
    F: float
    g: Array
    z: Point


@dataclass(frozen=True, eq=False)
class Subproblem:
    """`f + h + kappa/2 |x - centre|^2`."""

    kappa: float
    centre: Array

    def value(self, point: Point) -> float:
        return point.fun + proximal_term(point, self.kappa, self.centre)

    def gap(self, point: Point) -> float:
        """A bound on `value(point)` minus the minimum, from the point's minorant of `f`."""
        objective, (slack, slope) = point.objective, point.minorant()
        lowest = objective.prox(self.centre - slope / self.kappa, 1 / self.kappa)
        midpoint_slope = slope + self.kappa * ((point.x + lowest) / 2 - self.centre)
        penalties = objective.penalty_value(point.x) - objective.penalty_value(lowest)
        return slack + float(midpoint_slope @ (point.x - lowest)) + penalties

    def solve(
        self,
        run: InnerRun,
        warm_start: Callable[[], Point],
        accuracy: Callable[[Point], float] | None,
        least_passes: float = 1,
    ) -> Generator[Point, None, Point]:
        """Run passes until the gap is within `accuracy`, if given, and return the last point."""
        run.move(self.kappa, self.centre, warm_start)
        for done in range(1, MOST_PASSES + 1):
            point = run.run_pass()
            if not math.isfinite(point.fun):  # The caller's safeguard takes it from here.
                if self.kappa > HUGE:
                    raise FloatingPointError
                break
            yield point
            if done >= least_passes and not (
                accuracy and self.gap(point) > accuracy(point) + 4 * noise(point.fun)
            ):
                break
        return point
