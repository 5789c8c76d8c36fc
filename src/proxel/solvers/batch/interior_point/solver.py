"""The iteration: which columns take part, and which points are offered for a certificate."""

import contextlib
import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array
from proxel.certificates.rounding import margin_error
from proxel.core.capabilities import Capability, offered
from proxel.core.problem import Problem
from proxel.core.solver import Solver, Stalled
from proxel.margins.objective import LinearObjective, LinearPoint
from proxel.matrices import HasGram
from proxel.penalties.forms import Separable
from proxel.problems.linear import LinearProblem
from proxel.solvers.batch.interior_point.central_path import CentralPath
from proxel.solvers.batch.interior_point.program import Program
from proxel.solvers.batch.interior_point.systems import MOST_UNKNOWNS, step_cost
from proxel.solvers.newton.solver import WorkingSet

_FIRST_COLUMNS = 100
_MOST_STEPS = 200  # On one set of columns. Ten to thirty are usual.
_MOST_PRUNINGS = 8  # Later sets of columns only grow, so that they come to an end.
_CHEAP_STEP, _CHEAP_PASSES = 1e8, 60  # In the units of `Design.pass_cost`, and in passes.
# Relative gaps: at which the duals tell which columns are missing, and which kinks are tied.
_ROUGH, _FINE = 1e-2, 1e-5


@dataclass(frozen=True)
class InteriorPoint(Solver):
    """A primal-dual interior-point method for the quantile and epsilon-insensitive losses.

    It is the Frisch-Newton method [1]_ with Mehrotra's corrector [2]_, and takes l1 and l2 terms,
    bounds, or no penalty. An iteration factorises a weighted Gram matrix of the columns or of the
    rows, whichever are fewer. The units of the data do not slow it down. A last step puts the
    solution exactly on its kinks, so zeros are exact. Under an l1 penalty on many columns, it works
    on a few of them and adds those that the dual variables ask for.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"interior-point"``.

    References
    ----------
    .. [1] S. Portnoy and R. Koenker, "The Gaussian hare and the Laplacian tortoise", 1997.
    .. [2] S. Mehrotra, "On the implementation of a primal-dual interior point method", 1992.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, penalties, solve, solvers
    >>> X = np.random.default_rng(0).normal(size=(50, 4))
    >>> problem = LinearProblem(X, 2 * X[:, 0], losses.Quantile(0.5), penalties.L1(0.1))
    >>> solve(problem, solvers.InteriorPoint()).x.round(6).tolist()
    [2.0, 0.0, 0.0, 0.0]
    """

    name = "interior-point"
    needs = Capability.MARGINS, Capability.KINKS, Capability.SEPARABLE, Capability.GRAM

    def objection(self, problem: Problem) -> str | None:
        if lack := super().objection(problem):
            return lack
        linear = offered(problem, LinearProblem)
        if linear.samples.width > 1 or not isinstance(linear.whole_form, Separable):
            return "it needs one target, and no penalty but l1 and l2 terms and bounds"
        side = min(linear.design.n, int(_always_needed(linear.form, linear.design.d).sum()))
        return "its Gram matrix would be too large" if side > MOST_UNKNOWNS else None

    @staticmethod
    def suits(problem: LinearProblem) -> bool:
        """Under an l2 penalty alone, dual coordinate ascent goes first if a step here is costly."""
        if InteriorPoint().objection(problem):
            return False
        design = offered(problem.design, HasGram)
        is_cheap = step_cost(design) < max(_CHEAP_STEP, _CHEAP_PASSES * design.pass_cost(1))
        return is_cheap or not (problem.form.is_smooth and problem.form.ridge)

    def iterate(
        self, objective: LinearObjective, start: LinearPoint, rng: np.random.Generator
    ) -> Iterator[LinearPoint]:
        design, point = objective.design, start
        needed = _always_needed(objective.blocks, design.d)
        is_chosen, loads = needed, _loads(objective, start.gradient)
        for count in range(design.d + _MOST_PRUNINGS):
            if count < _MOST_PRUNINGS:
                is_chosen = needed | (is_chosen & (loads > 0.7))
            is_chosen = _enlarged(is_chosen | (point.x[:-1] != 0), loads)
            if min(design.n, int(is_chosen.sum())) > MOST_UNKNOWNS:
                objective.ran.append(WorkingSet.name)
                yield from WorkingSet().iterate(objective, point, rng)
                return
            if not (found := (yield from _OnColumns(objective, is_chosen).descend(point))):
                return
            point, loads = found


def _always_needed(penalty: object, d: int) -> Array:
    """The columns whose coefficients no l1 term can hold at zero."""
    l1, _, lower, upper = offered(penalty, Separable).columns
    return np.broadcast_to((l1 == 0) | (lower > 0) | (upper < 0), d)


def _loads(objective: LinearObjective, gradient: Array) -> Array:
    """Each column's correlation over its threshold. Above 1, its coefficient cannot be zero."""
    sizes, thresholds = objective.blocks.correlations(gradient.ravel()[:-1])
    return np.divide(sizes, thresholds, out=np.zeros(len(sizes)), where=thresholds > 0)


def _enlarged(is_chosen: Array, loads: Array) -> Array:
    """With as many more columns, of the highest loads; or all, if few would be left out."""
    room, others = max(int(is_chosen.sum()), _FIRST_COLUMNS), np.flatnonzero(~is_chosen)
    if len(others) <= room:
        return np.ones(len(loads), bool)
    room = min(room, _FIRST_COLUMNS // 2 + 3 * int(np.count_nonzero(loads[others] > 1)))
    is_chosen = is_chosen.copy()
    is_chosen[others[np.argpartition(-loads[others], room)[:room]]] = True
    return is_chosen


class _OnColumns:
    """The central path of some columns, as points of the whole objective."""

    def __init__(self, objective: LinearObjective, is_chosen: Array) -> None:
        self._objective, self._is_left_out = objective, ~is_chosen
        design, columns = offered(objective.design, HasGram), np.flatnonzero(is_chosen)
        self._places = objective.places(columns)
        self._program = Program(
            design if is_chosen.all() else design.take_columns(columns),
            objective.samples,
            offered(objective.blocks.take(columns), Separable),
        )

    def descend(
        self, start: LinearPoint
    ) -> Generator[LinearPoint, None, tuple[LinearPoint, Array] | None]:
        """If columns are missing, it returns its last point and the loads there."""
        objective = self._objective
        is_free = np.any(np.logical_or(*objective.penalty.open_ends()))
        path, point = CentralPath(self._program, start.x[self._places], 1.0), start
        for _ in range(_MOST_STEPS):
            with contextlib.suppress(Stalled):
                path.advance()
            gap = path.gap / path.value if path.value else 0.0
            if not math.isfinite(gap + path.x.sum()):
                break
            point = self._point(self._program.snapped(path.x, path.is_tied))
            if gap < _ROUGH and self._is_left_out.any():
                loads = _loads(objective, objective.combine_rows(self._slopes(path.a)))
                if loads[self._is_left_out].max() > 1 + max(10 * gap, 0.1 * objective.tolerance):
                    yield point
                    return point, loads
            # An exact fit has no relative gap.
            if gap < _FINE or path.gap < _FINE**2 * objective.null.value:
                point = self._finished(path, point, gap)
            elif gap > 10 * objective.tolerance and not is_free:
                point.duals = self._slopes(path.a)  # For the gap of a solve that is cut short.
            yield point
            if gap < 1e-16 and path.gap < 1e-20 * objective.null.value:
                break
        return None

    def _finished(self, path: CentralPath, point: LinearPoint, gap: float) -> LinearPoint:
        """The point on the optimal face. An iterate is certified only if that keeps failing."""
        objective = self._objective
        x, duals = path.face(4 * margin_error(point))
        candidates = [(self._point(x), duals)]
        if gap < 1e-3 * objective.tolerance or gap < 1e-12:
            candidates += [(point, path.a), (self._point(path.x), path.a)]
        for each, duals in candidates:
            if not each.fun <= path.value + 10 * (path.gap + margin_error(each)):
                continue
            each.duals = self._slopes(duals)
            if objective.certify(each).error > objective.tolerance and len(candidates) > 1:
                objective.polish(each)
            if objective.certify(each).error <= objective.tolerance:
                return each
            point = each if each.fun < point.fun else point
        return point

    def _point(self, x: Array) -> LinearPoint:
        objective, program = self._objective, self._program
        share = program.design.entries / max(objective.operator.entries, 1)
        objective.passes, program.products = objective.passes + share * program.products / 2, 0
        whole = np.zeros(objective.design.d + 1)
        whole[self._places] = x
        return objective.at(objective.prox(whole, 0.0))

    def _slopes(self, duals: Array) -> Array:
        samples = self._objective.samples
        slopes = self._program.totals(duals)[0] / np.where(samples.weights, samples.weights, 1.0)
        return np.clip(slopes, *samples.loss.slope_range(samples.targets))[:, None]
