"""The rule behind `solver="auto"`."""

import math

from proxel.core.problem import Problem
from proxel.core.solver import Solver
from proxel.problems.linear import LinearProblem
from proxel.solvers import AR, CD, LBFGS, NASCAR, SDCA, Catalyst, Newton, QNing
from proxel.solvers.fallback import Fallback


def choose(problem: Problem) -> Solver:
    if not isinstance(problem, LinearProblem):
        return AR() if LBFGS().objection(problem) else Fallback(LBFGS(), NASCAR())
    if not problem.loss.is_smooth:
        return Catalyst(SDCA())
    size = math.prod(problem.shape)
    if size <= 500 or size <= min(2000, problem._design.entries**0.5):
        return Newton()
    return Catalyst(SDCA()) if problem.penalty.is_smooth else QNing(CD())
