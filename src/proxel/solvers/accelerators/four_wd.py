"""4WD-Catalyst: Catalyst for objectives that may not be convex."""

import itertools
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from proxel.arrays import Array, norm
from proxel.checks import check_choice, check_integer, check_optional_constant
from proxel.core.capabilities import Capability
from proxel.core.problem import Objective, Point
from proxel.core.solver import InnerRun, Stalled
from proxel.solvers.accelerators.base import MOST_PASSES, Accelerator, Subproblem
from proxel.solvers.line_search.backtracking import RELAXATION
from proxel.tolerances import HUGE, TINY, noise


@dataclass(frozen=True, kw_only=True)
class FourWD(Accelerator):
    """Algorithms 7 to 9 of Lin's thesis, around any inner solver. The objective never rises.

    Each round takes a proximal point step, which carries the guarantee for nonconvex objectives,
    and an extrapolated one, which accelerates convex ones. It keeps the better.

    Args:
        inner: The solver of the subproblems.
        kappa: The first weight of the proximal point step. By default the inner solver's choice.
        kappa_convex: The weight of the extrapolated step. By default `kappa`.
        variant: `"adaptive"` (Algorithm 8) gives each subproblem a fixed number of passes, and
            doubles `kappa` until they suffice (Auto-adapt). `"basic"` (Algorithm 9) runs as many
            as (D.5) and (D.7) need, so `kappa` must exceed the weak convexity.
        passes: That fixed number; the thesis's `T` and `S`.
    """

    kappa_convex: float | None = None
    variant: Literal["adaptive", "basic"] = "adaptive"
    passes: int = 1
    prefix = "4wd"
    needs = Capability.SUM, Capability.GRADIENT

    def __post_init__(self) -> None:
        super().__post_init__()
        check_optional_constant("kappa_convex", self.kappa_convex)
        check_choice("variant", self.variant, ("adaptive", "basic"))
        check_integer("passes", self.passes, at_least=1)

    def iterate(
        self, objective: Objective, start: Point, rng: np.random.Generator
    ) -> Iterator[Point]:
        # The inner solver never runs alone, since a penalty's modulus says nothing about `f`.
        run = self.inner.begin(objective, start, rng)
        suggested = run.suggest_kappa() + objective.strong_convexity
        return self.accelerate(run, start, float(self.kappa or (suggested if suggested > 0 else 1)))

    def accelerate(self, run: InnerRun, start: Point, kappa: float) -> Iterator[Point]:
        return _FourWD(run, start, kappa, self).rounds()


def _is_stationary(subproblem: Subproblem, point: Point, share: float) -> bool:
    """Whether a subgradient of the subproblem is within `share * kappa |point - centre|`."""
    if not point.is_finite:
        return False
    proximal_gradient = subproblem.kappa * (point.x - subproblem.centre)
    return norm(
        point.objective.subgradient(point, point.gradient + proximal_gradient)
    ) <= share * norm(proximal_gradient)


class _FourWD:
    """Every inner pass yields `point`, the thesis's `x_k`, whether or not the pass improved it."""

    def __init__(self, run: InnerRun, start: Point, kappa: float, options: FourWD) -> None:
        self.run, self.point, self.options, self.objective = run, start, options, start.objective
        self.kappa = self.least_kappa = kappa
        self.kappa_convex = options.kappa_convex or kappa

    def rounds(self) -> Iterator[Point]:
        alpha, ahead = 1.0, self.point.x
        for k in itertools.count(1):
            previous = self.point
            yield from self.proximal_step()
            saved = self.run.save()
            centre = previous.x + alpha * (ahead - previous.x)  # (5.3)
            found = yield from self.extrapolated_step(Subproblem(self.kappa_convex, centre), k)
            if self.is_downhill(previous, centre, found):
                ahead = previous.x + (found.x - previous.x) / alpha  # (5.5)
                alpha = (math.sqrt(alpha**4 + 4 * alpha**2) - alpha**2) / 2
                if found.fun <= self.point.fun + noise(self.point.fun):
                    self.point = found
            else:
                self.run.restore(saved)
                alpha, ahead = 1.0, self.point.x
            yield self.point

    def is_downhill(self, previous: Point, centre: Array, found: Point) -> bool:
        if abs(found.fun - previous.fun) <= noise(previous.fun):
            return bool((centre - found.x) @ (found.x - previous.x) >= 0)
        return found.fun < previous.fun

    def proximal_step(self) -> Iterator[Point]:
        """Algorithm 7, or step 1 of Algorithm 9."""
        start, saved, is_basic = self.point, self.run.save(), self.options.variant == "basic"
        while self.kappa < HUGE:
            subproblem = Subproblem(self.kappa, start.x)
            self.run.move(self.kappa, start.x, lambda: start)
            for done in range(1, 1 + (MOST_PASSES if is_basic else self.options.passes)):
                found = self.run.run_pass()
                descends = subproblem.value(found) <= start.fun + noise(start.fun)
                is_due = is_basic or done == self.options.passes
                if is_due and descends and _is_stationary(subproblem, found, 1.0):
                    self.point, self.objective.details["kappa"] = found, self.kappa
                    self.kappa = max(RELAXATION * self.kappa, self.least_kappa)
                    yield found
                    return
                yield start
                if not math.isfinite(found.fun):
                    break
            if is_basic:
                break
            if not descends:
                self.run.restore(saved)
            self.kappa *= 2
        raise Stalled

    def extrapolated_step(self, subproblem: Subproblem, k: int) -> Generator[Point, None, Point]:
        """(5.6), or step 3 of Algorithm 9."""

        def warm_start() -> Point:
            point = self.objective.prox_point(subproblem.centre, TINY)
            return point if point.is_finite else self.point

        is_basic = self.options.variant == "basic"
        self.run.move(subproblem.kappa, subproblem.centre, warm_start)
        found = self.run.run_pass()
        for _ in range(1, MOST_PASSES if is_basic else self.options.passes):
            if not found.is_finite or (is_basic and _is_stationary(subproblem, found, 1 / (k + 1))):
                break
            yield self.point
            found = self.run.run_pass()
        return found
