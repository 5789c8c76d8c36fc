"""The rule behind `solver="auto"`."""

import math

from proxel.core.problem import Problem
from proxel.core.solver import Solver
from proxel.problems.linear import LinearProblem
from proxel.solvers import CD, SDCA, Catalyst, Newton, QNing


def choose(problem: Problem) -> Solver:
    assert isinstance(problem, LinearProblem)
    if not problem.loss.is_smooth:
        return Catalyst(SDCA())
    if math.prod(problem.shape) <= 500:
        return Newton()
    return QNing(SDCA() if problem.penalty.is_smooth else CD())
