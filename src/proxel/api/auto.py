"""The rule behind `solver="auto"`. Times are estimates, in units of `Design.pass_cost`."""

import math

from proxel.core.problem import Problem
from proxel.core.solver import Solver
from proxel.problems.linear import LinearProblem
from proxel.solvers import AR, LBFGS, NASCAR, SDCA, Catalyst, Newton, WorkingSet
from proxel.solvers.continuation import Continuation
from proxel.solvers.fallback import Fallback
from proxel.solvers.relay import Relay

_INSTANT = 2e7  # Below this, Newton's accuracy and indifference to scaling come free.
_BEARABLE = 3e10
_SDCA_PASS = 5  # In passes: it reads rows at random, on one core.


def choose(problem: Problem) -> Solver:
    if not isinstance(problem, LinearProblem):
        return AR() if LBFGS().objection(problem) else Fallback(LBFGS(), NASCAR())
    if not problem.loss.is_smooth:
        return Catalyst(SDCA())

    design, penalty = problem._design, problem.penalty
    one_pass, newton = design.pass_cost(problem._samples.width), Newton.cost(problem)
    is_wide = design.d > design.n / 4
    second_order = Continuation(Newton()) if is_wide else Newton()
    if newton < _INSTANT:
        return second_order
    if not penalty.is_smooth:
        return second_order if newton < 60 * one_pass else Continuation(WorkingSet())

    # The condition number over n sets the passes of accelerated SDCA.
    total = float(design.variances.sum())
    hardness = problem.loss.smoothness * total / (design.n * penalty.l2) if penalty.l2 else math.inf
    passes = 8 + 3.5 * math.sqrt(hardness)
    if newton < min(_SDCA_PASS * passes, 1000) * one_pass:
        return second_order
    # A few columns that dwarf the rest hold up SDCA, but not a method that rescales them.
    is_unscaled = hardness > 100 and design.variances.max() > 0.2 * total
    if is_unscaled or not penalty.l2:
        return Relay(LBFGS(), second_order if newton < math.inf else Catalyst(SDCA()), 1000)
    rescuer = second_order if newton < max(3000 * one_pass, _BEARABLE) else LBFGS()
    return Relay(Catalyst(SDCA()), rescuer, int(min(4 * passes, 400)))
