"""The rule behind `solver="auto"`. Times are estimates, in the units of `Design.pass_cost`."""

import math

import numpy as np

from proxel.core.capabilities import Capability, offered
from proxel.core.problem import Problem
from proxel.core.solver import Solver
from proxel.families.remote import Remote
from proxel.matrices import HasGram
from proxel.penalties.forms import Separable
from proxel.problems.linear import LinearProblem
from proxel.solvers import (
    ACACG,
    AR,
    FISTA,
    LBFGS,
    SDCA,
    Alternating,
    InteriorPoint,
    LowRankSteps,
    Newton,
    WorkingSet,
)
from proxel.solvers.accelerators.catalyst import EagerCatalyst
from proxel.solvers.batch.accumulative.default import DefaultNASCAR
from proxel.solvers.batch.newton.direct import Direct
from proxel.solvers.batch.scaled_fista import ScaledFISTA
from proxel.solvers.combinators.continuation import Continuation
from proxel.solvers.combinators.nearly_exact import NearlyExact
from proxel.solvers.combinators.relay import Relay
from proxel.solvers.combinators.rescaled import Rescaled
from proxel.solvers.combinators.walled import Walled
from proxel.solvers.incremental.shrinking import ShrinkingSDCA
from proxel.solvers.norms.solver import SortedWorkingSet

# Each says whether it `suits` a linear problem better than the general rule.
_SPECIALISTS = Direct, InteriorPoint
_INSTANT = 2e7  # Below this, Newton's accuracy and indifference to scaling come free.
_BEARABLE = 3e10  # Below this, Newton is the way out when another method is slow.
_SDCA_PASS = 5  # In passes: it reads rows at random, on one core.


def choose(problem: Problem, repeats: int = 1) -> Solver:
    """`repeats` counts the solves of a path, which share a quadratic loss's Hessian."""
    if isinstance(problem, Remote) and (own := problem.own_solver()):
        return own
    if isinstance(problem, LinearProblem):
        if ScaledFISTA.suits(problem):
            return ScaledFISTA()
        if problem.is_prox_costly:
            return FISTA()
        for specialist in _SPECIALISTS:
            if specialist.suits(problem):
                return specialist()
        if not SortedWorkingSet().objection(problem):
            return NearlyExact(Continuation(SortedWorkingSet()))
        if problem.lacks(*Newton.needs, Capability.ROWS, Capability.COLUMNS, Capability.GRAM):
            return _by_products(problem)
        if problem.lacks(Capability.PER_ROW):
            return _for_joint_loss(problem)
        solver = _for_linear_model(problem, repeats)
        return NearlyExact(solver) if problem.has_gap else solver
    for structured in Alternating(), LowRankSteps():
        if not structured.objection(problem):
            return structured
    if problem.lacks(Capability.CONVEXITY):  # One of Proxel's own models.
        return FISTA() if problem.is_prox_costly else Relay(LBFGS(), ACACG(), 10**9)
    if LBFGS().objection(problem):
        return AR()
    return Walled(FISTA() if problem.is_prox_costly else DefaultNASCAR())


def _by_products(problem: LinearProblem) -> Solver:
    """For a matrix, a loss or a penalty that offers little beyond gradients and a prox."""
    first_order = Rescaled(LBFGS()) if isinstance(problem.form, Separable) else LBFGS()
    return first_order if Newton().objection(problem) else Relay(Newton(), first_order, 300)


def _for_joint_loss(problem: LinearProblem) -> Solver:
    """Its Hessians are dense and exact, so they suit few columns, or few columns in use."""
    design, form, time = offered(problem.design, HasGram), problem.form, Newton.cost(problem)
    first_order = Rescaled(LBFGS()) if isinstance(form, Separable) else LBFGS()
    if not form.is_smooth and design.d > 100 and min(design.n, design.d) <= 3000:
        return Continuation(WorkingSet())
    if time < max(10 * _INSTANT, 300 * design.pass_cost(1)):
        return (
            Continuation(Newton())
            if design.d > design.n / 4 or problem.lacks(Capability.CONVEXITY)
            else Newton()
        )
    return Relay(first_order, Newton(), 200) if time < _BEARABLE else first_order


def _for_linear_model(problem: LinearProblem, repeats: int) -> Solver:
    design, penalty = offered(problem.design, HasGram), problem.form
    sdca, width = EagerCatalyst(SDCA()), problem.samples.width
    one_pass = design.pass_cost(width)
    time = Newton.cost(problem)
    if problem.loss.is_quadratic and repeats > 1 and design.n > 2 * design.d:
        time /= min(repeats, 10)
    is_bearable = time < max(3000 * one_pass, _BEARABLE)
    newton = Continuation(Newton()) if design.d * width > design.n / 4 else Newton()
    if not penalty.is_smooth and design.d > design.n:
        newton = Continuation(WorkingSet())  # Few of so many columns can be in use.
    if not problem.loss.is_smooth:
        shrinking = ShrinkingSDCA(300 if is_bearable else 3000)
        if not shrinking.objection(problem):
            return Relay(shrinking, newton if is_bearable else sdca, 10**9)
        if time < _INSTANT or (design.n < 200 and not penalty.is_smooth):
            return newton
        exact = newton if is_bearable else None if penalty.is_smooth else Continuation(WorkingSet())
        return Relay(sdca, exact, 200) if exact and not sdca.objection(problem) else exact or sdca
    if problem.form is not problem.whole_form:  # Nonconvex penalties give very sparse models.
        return Continuation(Newton() if penalty.is_smooth else WorkingSet())
    if time < _INSTANT:
        return newton
    if not penalty.is_smooth:
        return newton if time < 60 * one_pass else Continuation(WorkingSet())

    if problem.lacks(Capability.CONVEXITY, Capability.BOUNDED_CURVATURE):
        if time < 200 * one_pass:
            return newton
        return Relay(LBFGS(), newton, 1000) if is_bearable else LBFGS()
    # The condition number over n sets the passes of accelerated SDCA.
    total, l2 = float(design.variances.sum()), float(np.mean(penalty.l2))
    hardness = problem.loss.smoothness * total / (design.n * l2) if l2 else math.inf
    passes = 8 + 3.5 * math.sqrt(hardness)
    if time < min(_SDCA_PASS * passes, 1000) * one_pass:
        return newton
    # A few columns that dwarf the rest hold up SDCA, but not a method that rescales them.
    if not penalty.ridge or (hardness > 100 and design.variances.max() > 0.2 * total):
        return Relay(LBFGS(), newton if is_bearable else sdca, 1000)
    accelerated = Relay(sdca, newton if is_bearable else LBFGS(), int(min(4 * passes, 400)))
    # Acceleration evaluates every pass, which on an easy problem costs more than it saves.
    shrinking = ShrinkingSDCA(4 * passes)
    if design.is_sparse and hardness < 10 and not shrinking.objection(problem):
        return Relay(shrinking, accelerated, 10**9)
    return accelerated
