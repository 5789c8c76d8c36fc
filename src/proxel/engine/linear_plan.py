"""The plan for a linear model. Every such choice is made here, from the figures in `costs`.

Times are in nanoseconds, and `costs` explains the limits that they are compared with.
"""

import math

import numpy as np

from proxel import costs
from proxel.arrays import Array
from proxel.core.capabilities import Capability, offered
from proxel.core.problem import Problem
from proxel.core.solver import Solver
from proxel.engine.plans import UNTIL_IT_ENDS, Job, Plan, Route
from proxel.engine.remote import Remote
from proxel.margins.chunks import has_many_margins
from proxel.margins.columns import NO_FREE_COLUMNS, FreeColumns
from proxel.margins.moments import Moments
from proxel.margins.samples import Samples
from proxel.matrices import HasGram
from proxel.penalties.forms import Form
from proxel.problems.linear import LinearProblem
from proxel.solvers import catalogue
from proxel.solvers.newton.direct import is_affordable, is_wide
from proxel.solvers.structures import structure_of

_MOST_FREE = 100  # Unpenalised coefficients, whose Hessian a route factorises for every point.

# The limits below are empirical, from the workloads of `benchmarks.counts`.
_MOST_ROWS_FOR_ROUTE = 5000  # With more, a single fit gains from a Hessian of sampled rows.
_MOST_ROWS_IN_ROW_SPACE = 1000
_MOST_COLUMNS_ON_DASK = 1000  # With more, a sample of those in use holds more rows than one of all.
_FEW_COLUMNS = 100  # A Hessian of all of them is as cheap as choosing some.
_MANY_SPARSE_ROWS = 500_000  # Their margins leave the cache, so sweeps and SDCA wait for memory.
_FEW_ROWS_PER_COLUMN = 2  # With fewer, a Hessian is better kept in the span of the rows.
_WELL_CONDITIONED = 10  # The condition number over the rows, below which SDCA is best left alone.
_FEW_ROWS = 200  # A hinge has at most so many corners to find, which takes Newton few steps.
# About how many passes a whole solve takes.
_PASSES_OF_WORKING_SETS = 60
_PASSES_OF_LBFGS = 200
_BEARABLE_PASSES = 3000
# The iterations after which a method that was expected to be quick hands over.
_SHORT_TURN = 200
_TURN = 300
_LONG_TURN = 1000
_FOR_ROUTES = (
    Capability.GRADIENT,
    Capability.CONVEXITY,
    Capability.CURVATURE,
    Capability.RESTRICTION,
    Capability.GRAM,
)


def linear_plan(whole: Problem, job: Job) -> Plan:
    problem = offered(whole, LinearProblem)
    if isinstance(problem, Remote):
        return _on_dask(problem, job)
    return (job.may_share and _route(problem, job)) or _solver(problem, job)


def _on_dask(problem: LinearProblem, job: Job) -> Plan:
    remote = offered(problem, Remote)
    if job.may_share and remote.has_moments(job.solves):
        return Plan("one round then serves every solution", route=Route.MOMENTS)
    if not problem.loss.is_smooth:
        return Plan("only the rows near a kink need to be fetched", remote.kink_solver())
    has_hessian = not catalogue.Newton().objection(problem)
    is_narrow = problem.design.d <= _MOST_COLUMNS_ON_DASK
    if problem.form.has_thresholds and not (has_hessian and is_narrow):
        return Plan(
            "a sample of the columns in use gives Hessians in few rounds", catalogue.WorkingSet()
        )
    return _by_products(problem)


def _route(problem: LinearProblem, job: Job) -> Plan | None:
    if not problem.has_gap or problem.lacks(*_FOR_ROUTES):
        return None
    free = _free_columns(problem)
    if free is None:
        return None
    design = offered(problem.design, HasGram)
    penalty = problem.form
    width = problem.samples.width
    if problem.loss.is_quadratic and width == 1:
        if job.has_moments or _wants_moments(problem, job.solves):
            return Plan("least squares needs nothing else", route=Route.MOMENTS, free=free)
        if Capability.RIDGE in problem.offers and is_wide(design) and is_affordable(design):
            return Plan("a ridge's solution lies in their span", route=Route.ROW_GRAM)
    if reason := _why_by_passes(problem, job):
        return Plan(reason, route=Route.PASSES, free=free)
    side = (design.d + 1) * width
    step = design.gram_cost(width) + side**3 / 30  # A Hessian and its Cholesky factor.
    is_path = job.solves > 2
    if not penalty.has_thresholds:
        # All columns are then in use, and only a small Hessian beats one from a sample of rows.
        # A path spreads each Hessian over many points, and can afford a far dearer one.
        longest = (10 if is_path else 0.3) * costs.SMALL_STEP
        if step < longest and side < max(design.n, _FEW_COLUMNS):
            return Plan("the Hessian is small", route=Route.STRETCHES, free=free)
        is_very_wide = design.n <= _MOST_ROWS_IN_ROW_SPACE and design.entries > 5 * design.n**2
        if job.solves > 1 and is_very_wide and Capability.RIDGE in problem.offers:
            return Plan("there are far fewer rows than columns", route=Route.ROW_SPACE)
        return None
    if is_path:
        return Plan("one Hessian then serves many strengths", route=Route.STRETCHES, free=free)
    has_few_rows = not design.is_sparse and design.n <= _MOST_ROWS_FOR_ROUTE and width == 1
    if step < costs.SMALL_STEP or has_few_rows or problem.lacks(Capability.SEPARABLE):
        return Plan("few columns are likely to be in use", route=Route.STRETCHES, free=free)
    return None


def wants_limited_memory(design: HasGram, samples: Samples, penalty: Form) -> bool:
    """Whether the Newton loop is to do without a dense Hessian, and without sweeps, on a route."""
    if Capability.SEPARABLE not in penalty.offers or Capability.PER_ROW not in samples.loss.offers:
        return False
    is_large = design.d * samples.width > costs.MOST_UPDATED
    if samples.width > 1:
        return samples.loss.couples_classes and (is_large or has_many_margins(design, samples))
    # With fewer rows a face is soon singular, which sweeps and dense Hessians bear better.
    return is_large and design.n > (
        _MANY_SPARSE_ROWS if design.is_sparse else costs.MOST_FACTORISED
    )


def wants_dual_passes(design: HasGram, samples: Samples, penalty: Form) -> bool:
    """Whether, of those, it is one on which dual coordinate ascent needs no acceleration."""
    is_wide_text = (
        design.is_sparse and samples.loss.couples_classes and design.d > costs.MOST_UPDATED
    )
    if not (is_wide_text and Capability.RIDGE in penalty.offers):
        return False
    return _condition_over_rows(design, samples, penalty) < _WELL_CONDITIONED


def _condition_over_rows(design: HasGram, samples: Samples, penalty: Form) -> float:
    l2 = float(np.mean(penalty.l2))
    total = float(design.variances.sum())
    return samples.loss.smoothness * total / (design.n * l2) if l2 else math.inf


def _why_by_passes(problem: LinearProblem, job: Job) -> str | None:
    """The reason, if a route whose steps cost about a pass each beats every solver."""
    design = offered(problem.design, HasGram)
    samples = problem.samples
    penalty = problem.form
    if not wants_limited_memory(design, samples, penalty):
        return None
    if penalty.has_thresholds:
        return "a dense Hessian of the coefficients in use would be too large"
    if job.solves == 1 and wants_dual_passes(design, samples, penalty):
        return "the l2 term is firm enough for dual coordinate ascent"
    if samples.width == 1:
        return "the rows are too many to visit in a random order" if design.is_sparse else None
    if design.is_sparse or design.n < _FEW_ROWS_PER_COLUMN * design.d:
        return None
    return "a Hessian for each class, or one for all, costs few passes"


def _free_columns(problem: LinearProblem) -> FreeColumns | None:
    """The unpenalised columns; or None if only a solver's certificate can cope with them."""
    below, above = problem.form.open_ends()
    if not np.any(below | above):
        return NO_FREE_COLUMNS
    samples = problem.samples
    is_free = np.broadcast_to(below & above, problem.design.d * samples.width)
    by_column = is_free.reshape(problem.design.d, -1)
    is_regular = np.all(below == above) and (by_column == by_column[:, :1]).all()
    is_one_loss = samples.width == 1 or samples.loss.couples_classes
    are_few = is_free.sum() <= _MOST_FREE
    if not (is_regular and is_one_loss and are_few) or problem.lacks(Capability.PER_ROW):
        return None
    columns = problem.examined_columns()
    if columns.basis.is_changed:
        return None
    every = np.flatnonzero(by_column[:, 0])
    independent = every[problem.design.variances[every] > 0]
    if columns.dependence:
        independent = np.setdiff1d(independent, columns.dependence.dependent)
    return FreeColumns(every, independent)


def _wants_moments(problem: LinearProblem, solves: int) -> bool:
    """Whether the whole Gram matrix is worth its cost, when so many solves share it."""
    design = offered(problem.design, HasGram)
    if problem.form.is_smooth:
        return not is_wide(design) and is_affordable(design)
    cost = costs.moments(design.gram_cost(1), design.d)
    is_tall = design.d < 2 * design.n and design.d <= 3 * costs.MOST_UPDATED
    # Many rows put many columns to use, so working sets would save little.
    negligible = 4 * costs.INSTANT if design.n > 4 * design.d else costs.NEGLIGIBLE / 7
    is_cheaper = is_tall and cost < costs.solves_on_working_sets(solves, design.pass_cost(1))
    return (cost < negligible or is_cheaper) and structure_of(problem.form, design.d).takes_gram


def shared_moments(problem: LinearProblem, scales: Array) -> Moments | None:
    """The moments of all rows, if paths on folds would each build their own otherwise.

    They are in the user's units, since each fold has deviations of its own.
    """
    with problem.threads(), np.errstate(all="ignore"):
        chosen = _route(problem, Job(len(scales))) if scales.min() > 0 else None
        if not (chosen and chosen.route is Route.MOMENTS and problem.fit_intercept):
            return None
        design = offered(problem.design, HasGram)
        if design.gram_cost(1) <= costs.NEGLIGIBLE / 2:
            return None
        moments = Moments.of(design, problem.samples.targets[:, None])
        factors = problem.units.scales
        return moments if factors is None else moments.scaled(1 / factors)


def _solver(problem: LinearProblem, job: Job) -> Plan:
    if catalogue.ScaledFISTA.suits(problem):
        return Plan("its steps follow the columns' very different scales", catalogue.ScaledFISTA())
    if problem.is_prox_costly:
        return Plan("each proximal step is costly", catalogue.FISTA())
    if catalogue.Direct.suits(problem):
        return Plan("one factorisation solves it", catalogue.Direct())
    if catalogue.InteriorPoint.suits(problem):
        return Plan("the loss is piecewise linear", catalogue.InteriorPoint())
    if problem.lacks(Capability.BLOCKS) and not catalogue.WorkingSet().objection(problem):
        return Plan(
            "the penalty ties all coefficients together",
            catalogue.NearlyExact(catalogue.Continuation(catalogue.WorkingSet())),
        )
    if problem.lacks(*catalogue.Newton.needs, Capability.ROWS, Capability.COLUMNS, Capability.GRAM):
        return _by_products(problem)
    if problem.lacks(Capability.PER_ROW):
        return _for_joint_loss(problem)
    reason, solver = _ForRowLoss(problem, job).choose()
    return Plan(reason, catalogue.NearlyExact(solver) if problem.has_gap else solver)


def _quasi_newton(problem: LinearProblem) -> Solver:
    rescaled = catalogue.Rescaled(catalogue.LBFGS())
    return catalogue.LBFGS() if rescaled.objection(problem) else rescaled


def _by_products(problem: LinearProblem) -> Plan:
    """For a matrix, a loss or a penalty that offers little beyond gradients and a prox."""
    if catalogue.Newton().objection(problem):
        return Plan("no Hessian is to be had", _quasi_newton(problem))
    solver = catalogue.Relay(catalogue.Newton(), _quasi_newton(problem), _TURN)
    return Plan("a sample of the rows gives Hessians", solver)


def _for_joint_loss(problem: LinearProblem) -> Plan:
    """Its Hessians are dense and exact, so they suit few columns, or few columns in use."""
    design = offered(problem.design, HasGram)
    time = catalogue.Newton.cost(problem)
    is_sparse_model = not problem.form.is_smooth and design.d > _FEW_COLUMNS
    if is_sparse_model and min(design.n, design.d) <= costs.MOST_FACTORISED:
        return Plan(
            "few of the columns will be in use", catalogue.Continuation(catalogue.WorkingSet())
        )
    if time < max(10 * costs.INSTANT, 300 * design.pass_cost(1)):
        can_overshoot = design.d > design.n / 4 or problem.lacks(Capability.CONVEXITY)
        return Plan(
            "its Hessians are cheap",
            catalogue.Continuation(catalogue.Newton()) if can_overshoot else catalogue.Newton(),
        )
    if time < costs.BEARABLE:
        return Plan(
            "Hessians are costly",
            catalogue.Relay(_quasi_newton(problem), catalogue.Newton(), _SHORT_TURN),
        )
    return Plan("Hessians are too costly", _quasi_newton(problem))


class _ForRowLoss:
    """Chooses among Newton's method, dual coordinate ascent and L-BFGS.

    A method that is only expected to be the fastest gets a limited number of iterations, after
    which Newton's method takes over if its time is bearable.
    """

    def __init__(self, problem: LinearProblem, job: Job) -> None:
        design = offered(problem.design, HasGram)
        self._problem = problem
        self._design = design
        self._pass = design.pass_cost(problem.samples.width)
        self._time = catalogue.Newton.cost(problem)
        if problem.loss.is_quadratic and design.n > 2 * design.d:  # A path shares one Hessian.
            self._time /= min(job.solves, 10)
        self._is_bearable = self._time < max(_BEARABLE_PASSES * self._pass, costs.BEARABLE)
        self._sdca = catalogue.EagerCatalyst(catalogue.SDCA())
        self._newton: Solver = catalogue.Newton()
        if not problem.form.is_smooth and design.d > design.n:
            self._newton = catalogue.Continuation(
                catalogue.WorkingSet()
            )  # Few of so many columns can be in use.
        elif design.d * problem.samples.width > design.n / 4:  # It can nearly fit every row.
            self._newton = catalogue.Continuation(catalogue.Newton())

    def choose(self) -> tuple[str, Solver]:
        problem = self._problem
        is_smooth = problem.form.is_smooth
        if not problem.loss.is_smooth:
            return self._for_hinge()
        if problem.form is not problem.whole_form:  # The two differ by a concave part.
            steps = catalogue.Newton() if is_smooth else catalogue.WorkingSet()
            return "the penalty is not convex", catalogue.Continuation(steps)
        if self._time < costs.INSTANT:
            return "it takes no time to speak of", self._newton
        if is_smooth:
            return self._for_smooth_penalty()
        if self._time < _PASSES_OF_WORKING_SETS * self._pass:
            return "its Hessians cost few passes", self._newton
        return "few of the columns will be in use", catalogue.Continuation(catalogue.WorkingSet())

    def _for_hinge(self) -> tuple[str, Solver]:
        problem = self._problem
        is_smooth = problem.form.is_smooth
        shrinking = catalogue.ShrinkingSDCA(_TURN if self._is_bearable else _BEARABLE_PASSES)
        if not shrinking.objection(problem):
            second = self._newton if self._is_bearable else self._sdca
            return "most rows of a hinge soon settle", catalogue.Relay(
                shrinking, second, UNTIL_IT_ENDS
            )
        if self._time < costs.INSTANT or (self._design.n < _FEW_ROWS and not is_smooth):
            return "the problem is small", self._newton
        if is_smooth and not self._is_bearable:
            return "Hessians are too costly", self._sdca
        exact = (
            self._newton if self._is_bearable else catalogue.Continuation(catalogue.WorkingSet())
        )
        if self._sdca.objection(problem):
            return "dual coordinate ascent cannot take this penalty", exact
        return "the dual of a hinge is smooth", catalogue.Relay(self._sdca, exact, _SHORT_TURN)

    def _for_smooth_penalty(self) -> tuple[str, Solver]:
        problem = self._problem
        design = self._design
        if problem.lacks(Capability.CONVEXITY, Capability.BOUNDED_CURVATURE):
            if self._time < _PASSES_OF_LBFGS * self._pass:
                return "its Hessians cost few passes", self._newton
            solver = (
                catalogue.Relay(catalogue.LBFGS(), self._newton, _LONG_TURN)
                if self._is_bearable
                else catalogue.LBFGS()
            )
            return "Hessians are costly, and this loss does not suit SDCA", solver
        total = float(design.variances.sum())
        condition_over_rows = _condition_over_rows(design, problem.samples, problem.form)
        passes = costs.expected_sdca_passes(condition_over_rows)
        # A gain that nobody would notice is not worth the wait for the compiler that SDCA needs.
        if self._time < costs.sdca_solve(passes, self._pass) + costs.INSTANT:
            return "dual coordinate ascent is not expected to be faster", self._newton
        # A few columns that dwarf the rest hold up SDCA, but not a method that rescales them.
        is_uneven = condition_over_rows > 100 and design.variances.max() > 0.2 * total
        if is_uneven or not problem.form.ridge:
            second = self._newton if self._is_bearable else self._sdca
            return "Hessians are costly, and SDCA would be slow", catalogue.Relay(
                catalogue.LBFGS(), second, _LONG_TURN
            )
        second = self._newton if self._is_bearable else catalogue.LBFGS()
        accelerated = catalogue.Relay(self._sdca, second, int(min(4 * passes, 400)))
        # Acceleration evaluates every pass, which on an easy problem costs more than it saves.
        shrinking = catalogue.ShrinkingSDCA(4 * passes)
        if (
            design.is_sparse
            and condition_over_rows < _WELL_CONDITIONED
            and not shrinking.objection(problem)
        ):
            return "the problem is well conditioned", catalogue.Relay(
                shrinking, accelerated, UNTIL_IT_ENDS
            )
        return f"about {passes:.0f} passes of it cost less than Hessians", accelerated
