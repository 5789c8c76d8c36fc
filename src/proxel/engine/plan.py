"""What `solver="auto"` runs, and why. `linear_plan` has the part for linear models.

A plan is a *route* or a *solver*. A route shares work between the solutions of a path, or between
targets, and certifies many at once. It also suits a single small fit, since it stays in compiled
code. A solver works on one problem under the driver, and takes whatever a route cannot certify.

The plan depends on the problem and on how many solutions are wanted, and on nothing else.
"""

from proxel.core.capabilities import Capability
from proxel.core.problem import Problem
from proxel.engine.plans import UNTIL_IT_ENDS, Job, Plan
from proxel.solvers import catalogue


def plan(problem: Problem, job: Job) -> Plan:
    if Capability.MARGINS in problem.offers:
        from proxel.engine.linear_plan import linear_plan  # A function need not import all that.

        return linear_plan(problem, job)
    return _for_other_problem(problem)


def _for_other_problem(problem: Problem) -> Plan:
    is_function = not problem.lacks(Capability.CONVEXITY)  # Otherwise it is one of Proxel's models.
    if not is_function:
        for structured in catalogue.Alternating(), catalogue.LowRankSteps():
            if not structured.objection(problem):
                return Plan("it is made for this model", structured)
    if catalogue.LBFGS().objection(problem):
        return Plan("the objective is nested", catalogue.AR())
    if problem.is_prox_costly:
        return Plan(
            "each proximal step is costly",
            catalogue.Walled(catalogue.FISTA()) if is_function else catalogue.FISTA(),
        )
    if is_function:
        return Plan(
            "it takes the fewest calls, and NASCAR guards it",
            catalogue.Walled(catalogue.WeighingProx(catalogue.DefaultNASCAR())),
        )
    return Plan(
        "the model is not convex",
        catalogue.Relay(catalogue.LBFGS(), catalogue.ACACG(), UNTIL_IT_ENDS),
    )
