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
    size = math.prod(problem.shape)
    if size <= 500 or size <= min(2000, problem._design.entries**0.5):
        return Newton()
    return Catalyst(SDCA()) if problem.penalty.is_smooth else QNing(CD())
