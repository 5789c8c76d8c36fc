"""A change to FISTA, once L-BFGS spends far more time on its model than on the function."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from proxel.core.problem import Point
from proxel.problems.function.composite import CompositeObjective
from proxel.solvers.batch.fista import FISTA
from proxel.solvers.combinators.wrapper import Wrapper

# FISTA takes about 2.5 times the calls, and at most a third of the proximal maps. It gains once
# these take so many times as long as the calls.
_MOST_OVERHEAD = 5.0
# The clock is read only at two counts of proximal maps, and only where somebody would wait, so
# that nearly every problem gets the same decision in every run.
_FIRST_LOOK = 30
_COSTLY_PROX = 2e-4  # Seconds. A factorisation of 30 x 30 takes about so long.
_SECOND_LOOK = 500
_MANY_VARIABLES = 500


@dataclass(frozen=True)
class WeighingProx(Wrapper):
    """`inner` saves calls by applying the proximal map many times in each step."""

    def iterate(
        self, objective: CompositeObjective, start: Point, rng: np.random.Generator
    ) -> Iterator[Point]:
        points = self.inner.iterate(objective, start, rng)
        if objective.separable:
            yield from points
            return
        seconds = 0.0
        for look in _FIRST_LOOK, _SECOND_LOOK:
            while objective.prox_calls < look:
                began = time.perf_counter()
                point = next(points, None)
                seconds += time.perf_counter() - began
                if point is None:
                    return
                start = point
                yield point
            is_noticed = objective.quickest_prox > _COSTLY_PROX
            if look == _SECOND_LOOK and len(start.x) >= _MANY_VARIABLES:
                is_noticed = True
            # The quickest call leaves out any compilation, and what else the machine was doing.
            on_function = objective.quickest_call * objective.njev
            if is_noticed and seconds - objective.seconds_in_calls > _MOST_OVERHEAD * on_function:
                objective.ran.append(FISTA.name)
                yield from FISTA().iterate(objective, start, rng)
                return
        yield from points
