"""FISTA with a step for each coefficient, for a penalty behind an operator."""

import contextlib
import itertools
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from proxel.arrays import Array
from proxel.core.capabilities import Capability, offered
from proxel.core.solver import Solver, Stalled
from proxel.margins.objective import LinearObjective, LinearPoint
from proxel.penalties.forms import Coupled
from proxel.penalties.forms.coupled.form import WarmCoupled
from proxel.problems.linear import LinearProblem
from proxel.solvers.batch.fista import FISTA
from proxel.solvers.line_search.backtracking import RELAXATION, raised
from proxel.solvers.momentum import advance
from proxel.tolerances import TINY

# The ratio of the largest variance of a column to the smallest, from which scaled steps may pay.
# They save at most the root of this ratio in iterations, and each may cost as much as thirty.
_UNEVEN = 1e3
_TRIAL = 200  # Plain iterations that must halve the error for plain iterations to go on.


@dataclass(frozen=True)
class ScaledFISTA(Solver):
    """FISTA in the metric of the columns' variances, so that their units do not slow it down.

    Its iterates are those of FISTA on standardised columns, while the penalty and the certificate
    stay those of the problem. Unless it is exact, its proximal map takes several sparse
    factorisations, so plain steps go first for as long as they do well. They often do, since a
    penalty can settle the coefficients of faint columns, such as those at the edge of an image.
    """

    name = "fista"
    needs = Capability.MARGINS, Capability.GRADIENT

    @staticmethod
    def suits(problem: LinearProblem) -> bool:
        """Whether the penalty allows its steps, and the columns' scales call for them."""
        form = problem.form
        variances = problem.design.variances[problem.design.variances > 0]
        is_uneven = variances.max(initial=0.0) > _UNEVEN * variances.min(initial=math.inf)
        return bool(is_uneven) and isinstance(form, Coupled) and form.takes_steps_by_entry()

    def iterate(
        self, objective: LinearObjective, start: LinearPoint, rng: np.random.Generator
    ) -> Iterator[LinearPoint]:
        variances = objective.design.all_variances
        # The loss ignores a constant column, so any positive entry will do for it.
        metric = np.where(variances > 0, variances, variances[variances > 0].min())
        metric = metric.repeat(objective.shape[1])
        smoothness = objective.samples.loss.smoothness
        point = start
        if not offered(objective.whole_penalty, Coupled).is_exact_under(
            metric[objective.penalised]
        ):
            point = yield from _plain_steps(start, rng)
        origin = point
        weight = 1.0
        while True:
            previous = point
            point, smoothness = _backtrack(origin, metric, max(RELAXATION * smoothness, TINY))
            yield point
            if (metric * (origin.x - point.x)) @ (point.x - previous.x) > 0:
                weight = 1.0  # The momentum has gone against the gradient, so it starts again.
            share, weight = advance(weight)
            origin = objective.at(point.x + share * (point.x - previous.x)) if share else point
            if not origin.is_finite:
                origin = point
                weight = 1.0


def _plain_steps(
    point: LinearPoint, rng: np.random.Generator
) -> Generator[LinearPoint, None, LinearPoint]:
    """The iterates of plain FISTA until they gain little or cost as much as scaled ones."""
    objective = point.objective
    steps = cast("Iterator[LinearPoint]", FISTA().iterate(objective, point, rng))
    error = objective.certify(point).error
    goal = math.inf
    with contextlib.suppress(Stalled):
        while error < goal:
            goal = error / 2
            for point in itertools.islice(steps, _TRIAL):
                yield point
                if offered(objective.penalty, WarmCoupled).factorises:
                    return point
            error = objective.certify(point).error
    return point


def _backtrack(origin: LinearPoint, metric: Array, smoothness: float) -> tuple[LinearPoint, float]:
    """A proximal gradient step whose model lies above the loss, and the model's curvature."""
    objective = origin.objective
    part = objective.penalised
    while True:
        steps = 1 / (smoothness * metric)
        x = origin.x - steps * origin.gradient
        x[part] = objective.penalty.prox(x[part], steps[part])
        trial = objective.at(x)
        observed = _curvature(origin, trial, metric)
        if observed <= smoothness:
            return trial, smoothness
        smoothness = raised(smoothness, observed)


def _curvature(origin: LinearPoint, trial: LinearPoint, metric: Array) -> float:
    """Of the loss between two points, in the metric. It is infinite outside the loss's domain."""
    move = trial.x - origin.x
    squared_length = float(metric @ move**2)
    excess = trial.value - origin.value - float(origin.gradient @ move)
    if not math.isfinite(excess):
        return math.inf
    if abs(excess) <= origin.objective.value_noise(origin):  # Gradients keep more digits.
        excess = float((trial.gradient - origin.gradient) @ move) / 2
    return 2 * excess / squared_length if squared_length else 0.0
