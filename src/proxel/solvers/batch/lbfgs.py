"""L-BFGS, with or without a penalty."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from proxel.arrays import Array, norm, squared_norm
from proxel.checks import check_integer
from proxel.core.capabilities import Capability, offered
from proxel.core.problem import Objective, Point
from proxel.core.solver import Solver
from proxel.problems.function.composite import CompositePoint
from proxel.problems.function.gauged import GaugedObjective
from proxel.problems.function.tabulated import TabulatedPenalty
from proxel.solvers.line_search.backtracking import curvature
from proxel.solvers.line_search.wolfe import wolfe_search
from proxel.solvers.quasi_newton.composite_model import FaceModel, ProximalModel
from proxel.solvers.quasi_newton.gauged import GaugedDescent
from proxel.solvers.quasi_newton.memory import Memory

_NO_DAMPING = 1e-8  # As a share of the model's diagonal. An undamped model is cheaper to minimise.


@dataclass(frozen=True, kw_only=True)
class LBFGS(Solver):
    """Limited-memory BFGS, for a smooth function with or without a penalty.

    A smooth objective gets a Wolfe line search, as in [1]_. Otherwise each step minimises the
    quasi-Newton model of the function plus the penalty, and the model is damped when a step fails.
    The function is evaluated only where the penalty is finite.

    Parameters
    ----------
    memory : int, optional
        How many steps it remembers. By default 40, down to 8 for very many variables.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"lbfgs"``.

    References
    ----------
    .. [1] D. Liu and J. Nocedal, "On the limited memory BFGS method for large scale optimization",
       1989.

    Examples
    --------
    Least squares, given as a function that returns its value and gradient:

    >>> import numpy as np
    >>> from proxel import minimize, solvers
    >>> A, b = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([4.0, 7.0])
    >>> def fun(x):
    ...     return np.sum((A @ x - b) ** 2) / 2, A.T @ (A @ x - b)
    >>> result = minimize(fun, np.zeros(2), jac=True, solver=solvers.LBFGS(memory=10))
    >>> result.success, result.x.round(3).tolist()
    (True, [1.0, 2.0])
    """

    memory: int | None = None
    name = "lbfgs"

    def __post_init__(self) -> None:
        if self.memory is not None:
            check_integer("memory", self.memory, at_least=1)

    needs = Capability.SUM, Capability.GRADIENT

    def iterate(
        self, objective: Objective, start: Point, rng: np.random.Generator
    ) -> Iterator[Point]:
        return descend(start, first_memory(start, self.memory))


def memory_size(variables: int, given: int | None) -> int:
    return given or min(max(1_000_000 // variables, 8), 40)


def first_memory(start: Point, size: int | None = None) -> Memory:
    """An empty memory, which makes the first step of length one."""
    slope = norm(start.objective.subgradient(start, start.gradient))
    return Memory(memory_size(len(start.x), size), 1 / slope if 0 < slope < np.inf else 1.0)


def descend(start: Point, memory: Memory) -> Iterator[Point]:
    """The iterates of L-BFGS, which updates `memory` as it goes."""
    if isinstance(start.objective, GaugedObjective) and start.objective.separable:
        return GaugedDescent(offered(start, CompositePoint), memory).points()
    return _smooth(start, memory) if start.objective.is_smooth else _composite(start, memory)


def _scaled(metric: Callable[[Array], Array], scale: float, vector: Array) -> Array:
    return scale * metric(vector)


def _smooth(point: Point, memory: Memory) -> Iterator[Point]:
    objective = point.objective
    gradient, scale = objective.subgradient(point, point.gradient), 1.0
    while True:
        metric = objective.preconditioner(point)
        direction = -memory.solve(gradient, metric and partial(_scaled, metric, scale))
        slope = float(gradient.dot(direction))
        found = wolfe_search(point, direction, slope) if slope < 0 else None
        if found is None:
            if not memory:
                return
            memory.clear()
            continue
        new_gradient = objective.subgradient(found, found.gradient)
        step, change = found.x - point.x, new_gradient - gradient
        if memory.add(step, change):
            if metric is not None:
                scale = float(step @ change / (change @ metric(change)))
        elif not memory and metric is None:  # No curvature yet: begin where this search ended.
            memory.scale = norm(step) / norm(gradient)
        point, gradient = found, new_gradient
        yield point


def _model_step(
    point: Point, memory: Memory, damping: float, penalty: TabulatedPenalty | None
) -> tuple[Point, Array]:
    if penalty is None:
        return ProximalModel(point.x, point.gradient, memory, damping).minimiser(point)
    x, value, pushed = FaceModel(point.x, point.gradient, memory, damping).minimiser(penalty)
    trial = point.objective.at(x)
    trial.known_penalty = value
    return trial, pushed


def _composite(point: Point, memory: Memory) -> Iterator[Point]:
    objective = point.objective
    damping = 0.0
    failures = 0
    separable = objective.separable
    penalty = TabulatedPenalty(separable, np.ones(len(point.x))) if separable else None
    while failures < 60:
        try:
            trial, pushed = _model_step(point, memory, damping, penalty)
        except np.linalg.LinAlgError:
            failures += 10
            memory.clear()
            continue
        step = trial.x - point.x
        square = squared_norm(step)
        if not square > 0:
            failures = failures + 10
            damping = 0.0
            memory.scale = 1e3 * memory.scale
            memory.clear()
            continue
        promised = float(step.dot(pushed))
        assumed, is_finite = promised / square, trial.is_finite
        observed = curvature(point, trial) if is_finite else np.inf
        fall = point.fun - trial.fun
        is_hidden = abs(fall) <= objective.value_noise(point)
        learned = (
            is_finite
            and observed < 1e3 * max(assumed, 1 / memory.scale)
            and memory.add(step, trial.gradient - point.gradient)
        )
        is_descent = observed <= 1.9 * assumed if is_hidden else fall >= 1e-4 * promised
        if assumed > 0 and is_descent:
            point = trial
            damping = damping / 10
            failures = 0
            if damping * memory.scale < _NO_DAMPING:
                damping = 0.0
            if not learned:  # The function is flat or concave here.
                memory.scale *= 4
                memory.clear()
            yield point
        else:
            failures += 1
            if assumed <= 0:
                memory.clear()
            elif failures > 1 or not learned:
                damping = 2 * damping + min(max(observed, 2 * assumed), 30 * assumed)
