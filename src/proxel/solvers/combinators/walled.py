"""A solver that never evaluates a user's function outside its bounds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from proxel.core.problem import Objective, Point
from proxel.problems.function.composite import CompositeObjective
from proxel.solvers.combinators.wrapper import Wrapper


@dataclass(frozen=True)
class Walled(Wrapper):
    """Whatever `inner` extrapolates or probes is clipped to the bounds."""

    def iterate(
        self, objective: Objective, start: Point, rng: np.random.Generator
    ) -> Iterator[Point]:
        if isinstance(objective, CompositeObjective):
            objective.keep_within_bounds()
        return self.inner.iterate(objective, start, rng)
