"""Least squares for many targets and strengths, on the Gram matrix of the columns or the rows."""

from collections.abc import Generator
from dataclasses import dataclass
from functools import partial

import numpy as np

from proxel import costs
from proxel.arrays import Array
from proxel.certificates.batches import Gaps, Restriction, gaps_from_data, gaps_from_moments
from proxel.core.capabilities import offered
from proxel.core.verdict import meets
from proxel.engine.course import Course, Parts
from proxel.engine.solutions import Solutions, Unfinished, Work, leading_count
from proxel.engine.watch import Watch
from proxel.linalg.cholesky import scaled_cholesky
from proxel.margins.columns import NO_FREE_COLUMNS, FreeColumns
from proxel.margins.moments import Moments, centre
from proxel.matrices import HasGram
from proxel.penalties.forms import Form
from proxel.problems.linear import LinearProblem
from proxel.runtime.threads import in_parts
from proxel.solvers.newton.blocks import GramBlock
from proxel.solvers.newton.direct import row_system
from proxel.solvers.newton.form_penalty import FormPenalty
from proxel.solvers.newton.loop import Model
from proxel.solvers.newton.on_blocks import (
    BlockDescent,
    ExactModel,
    FixedHessian,
    Iterates,
)
from proxel.solvers.structures import structure_of
from proxel.solvers.structures.dense import Scratch

_WELL_CONDITIONED = 1e-7  # Below this reciprocal condition number, `Direct` refines the solution.
_CONTINUATION = 0.2  # Each step solves its model exactly, so the multiples may fall fast.
_SWEEPS_PER_POINT = 30  # About what a solution takes, each of as many products as the matrix has.


@dataclass(frozen=True, eq=False)
class Attempt:
    """Points that may or may not be certified. One that was never begun is NaN.

    Attributes
    ----------
    is_stopped
        For each point, whether the callback has stopped its solve.
    """

    points: Solutions
    is_stopped: Array

    def passing(self, tol: float) -> Array:
        return meets(self.points.gap, self.points.fun, tol)

    def unfinished(self, point: int) -> Unfinished:
        x = self.points.x[point]
        steps, passes, hessians = (each[point].item() for each in self.points.work)
        start = x if np.isfinite(x).all() else None
        return Unfinished(start, steps, passes, hessians, "newton", bool(self.is_stopped[point]))


class OnMoments:
    """Solves from the moments alone, and never reads the rows again."""

    def __init__(
        self, moments: Moments, penalty: Form, free: FreeColumns, has_intercept: bool, watch: Watch
    ) -> None:
        self._moments = moments
        self._penalty = penalty
        self._free = free
        self._has_intercept = has_intercept
        self._watch = watch

    def follow(self, scales: Array, x0: Array | None) -> Generator[Solutions, None, Unfinished]:
        """A path for the first target, in pieces short enough to show progress."""
        side = len(self._moments.gram)
        length = max(int(costs.AFFORDABLE / (_SWEEPS_PER_POINT * side**2)), 1)
        for first in range(0, len(scales), length):
            some = scales[first : first + length]
            attempt = self.solve(np.zeros(1, int), some, None if x0 is None else x0[None])
            if first == 0:
                charge_moments(attempt)
            count = leading_count(attempt.passing(self._watch.tol))
            if count:
                yield attempt.points.first(count)
            if count < len(some):
                return attempt.unfinished(count)
            x0 = attempt.points.x[-1]
        return Unfinished(None)

    def solve(self, targets: Array, scales: Array, starts: Array | None) -> Attempt:
        """Each of `targets` under each of `scales`, target after target, from a row of `starts`."""
        shape = len(targets), len(scales)
        w = np.full((*shape, len(self._moments.gram)), np.nan)
        steps = np.zeros(shape, int)
        is_stopped = np.zeros(shape, bool)
        if self._penalty.is_smooth:
            self._factorise(targets, scales, w, steps)
        else:
            self._descend(targets, scales, starts, w, steps, is_stopped)
        work = Work.none(steps.size)._replace(steps=steps.ravel())
        rows = w.reshape(steps.size, -1)
        each_target = targets.repeat(len(scales))
        each_scale = np.tile(scales, len(targets))
        x, gaps = self._certified(each_target, each_scale, rows)
        points = Solutions(
            x,
            gaps.fun,
            gaps.gap,
            np.sqrt(self._penalty.squared_residuals(rows, gaps.gradients, each_scale)),
            self._moments.variances[each_target] / 2,
            work,
            "newton",
            self._watch.seconds,
        )
        if self._penalty.is_smooth:
            return _after_one_step(points, self._watch)
        return Attempt(points, is_stopped.ravel())

    def _certified(self, targets: Array, scales: Array, w: Array) -> tuple[Array, Gaps]:
        """The solutions with their intercepts, once the free coefficients in `w` are made exact."""
        moments = self._moments
        free = self._free.independent
        if len(free):
            gradients = w @ moments.gram[:, free] - moments.cross[np.ix_(targets, free)]
            w[:, free] -= scaled_cholesky(moments.gram[np.ix_(free, free)])[0](gradients.T).T
        gaps = gaps_from_moments(moments, targets, w, self._penalty, scales, self._free)
        if not self._has_intercept:
            return w, gaps
        return np.column_stack([w, moments.means[targets] - np.vecdot(w, moments.offsets)]), gaps

    def _describe(self, target: int, w: Array, scale: float) -> tuple[Array, float, float]:
        x, gaps = self._certified(np.array([target]), np.array([scale]), w[None].copy())
        return x[0], float(gaps.fun[0]), float(gaps.gap[0])

    def _factorise(self, targets: Array, scales: Array, w: Array, steps: Array) -> None:
        for point, scale in enumerate(scales):
            if not self._watch.goes_on():
                return
            matrix = self._moments.gram.copy()
            matrix.flat[:: len(matrix) + 1] += scale * self._penalty.l2
            solve, condition = scaled_cholesky(matrix)
            if condition > _WELL_CONDITIONED:
                w[:, point] = solve(self._moments.cross[targets].T).T
                steps[:, point] = 1

    def _descend(
        self,
        targets: Array,
        scales: Array,
        starts: Array | None,
        w: Array,
        steps: Array,
        is_stopped: Array,
    ) -> None:
        moments = self._moments
        side = len(moments.gram)
        structure = structure_of(self._penalty, side)

        def descend_on(first: int, stop: int) -> None:
            penalty = structure.compiled(moments.column_sizes)
            scratch = Scratch.of(side)
            for place in range(first, stop):
                target = int(targets[place])
                cross = moments.cross[target]
                largest = self._penalty.largest_strength(-cross) if starts is None else 0.0
                course = Course(scales, self._watch, largest, _CONTINUATION)
                start = np.zeros(side) if starts is None else starts[place, :side]
                block = GramBlock(
                    moments.gram, cross, float(moments.variances[target]), side**2 / 2
                )
                state = Iterates.at(self._penalty.prox(start, 0.0))
                model: Model[BlockDescent]
                if penalty:
                    descent = BlockDescent(block, penalty, state)
                    model = FixedHessian.of(block.gram, penalty, scratch)
                else:
                    # No column drifts with an intercept here, which deviations of zero express.
                    in_python = FormPenalty(self._penalty, side, np.zeros(side))
                    descent = BlockDescent(block, in_python, state)
                    model = ExactModel(structure.model_of_gram(moments.gram), self._penalty)
                parts = Parts(descent, model, 0.0, partial(self._describe, target))
                trail = course.run(parts, 0, course.goals)
                reached = course.own(int(trail.reached[0]))
                w[place, :reached] = trail.x[course.first : course.first + reached]
                w[place, reached : reached + 1] = descent.state.x
                steps[place] = course.work.steps
                if course.stopped is not None:
                    is_stopped[place, course.stopped] = True

        if self._watch.wants_report():  # A callback is called from one thread.
            descend_on(0, len(targets))
        else:
            in_parts(descend_on, len(targets), _SWEEPS_PER_POINT * steps.size * side**2)


def charge_moments(attempt: Attempt) -> None:
    """The moments are one Hessian and two passes, which the first solution pays for."""
    attempt.points.work.passes[0] += 2
    attempt.points.work.hessians[0] += 1


def _after_one_step(points: Solutions, watch: Watch) -> Attempt:
    """Show the observers the points that a factorisation has found."""
    is_stopped = np.zeros(len(points), bool)
    for k in np.flatnonzero(points.nit) if watch.wants_report() else ():
        figures = float(points.fun[k]), float(points.gap[k]), 1, float(points.work.passes[k])
        is_stopped[k] = watch.report(points.x[k].copy(), *figures)
    return Attempt(points, is_stopped)


class OnRowGram:
    """Ridge regression on wide data, from the products of the rows with each other."""

    def __init__(self, problem: LinearProblem, watch: Watch) -> None:
        self._problem = problem
        self._design = offered(problem.design, HasGram)
        self._watch = watch

    def follow(self, scales: Array, x0: Array | None) -> Generator[Solutions, None, Unfinished]:
        attempt = self.solve(self._problem.samples.targets[:, None], scales)
        count = leading_count(attempt.passing(self._watch.tol))
        if count:
            yield attempt.points.first(count)
        return attempt.unfinished(count) if count < len(scales) else Unfinished(None)

    def solve(self, targets: Array, scales: Array) -> Attempt:
        """Each column of `targets` under each of `scales`. One of the two has a single entry."""
        design = self._design
        penalty = self._problem.form
        centred, means = centre(targets, design.weights, bool(design.constant))
        roots = np.sqrt(design.weights)[:, None]
        duals = np.full((len(scales), targets.shape[1], design.n), np.nan)
        for point, scale in enumerate(scales):
            if not self._watch.goes_on():
                break
            solve, condition = scaled_cholesky(row_system(design, scale * penalty.ridge))
            if condition > _WELL_CONDITIONED:
                duals[point] = (roots * solve(roots * centred)).T
        x = design.multiply_transposed_each(duals.reshape(-1, design.n, 1))
        x[:, -1] = 0.0
        each_scale = scales.repeat(targets.shape[1])
        whole = Restriction(design, penalty, design, penalty, np.arange(design.d))
        samples = self._problem.samples
        gaps = gaps_from_data(
            whole, samples, centred.T.copy(), x, each_scale, means, NO_FREE_COLUMNS
        )
        x = x[:, :, 0]
        x[:, -1] = means - x[:, :-1] @ design.offsets
        steps = np.isfinite(gaps.fun).astype(int)
        work = Work(steps, np.full(len(x), 3.0), np.zeros(len(x), int))
        work.passes[0] += 1  # For the rows' Gram matrix.
        work.hessians[0] = 1
        points = Solutions(
            x if design.constant else x[:, :-1],
            gaps.fun,
            gaps.gap,
            np.sqrt(penalty.squared_residuals(x[:, :-1], gaps.gradients, each_scale)),
            np.broadcast_to(design.weights @ centred**2 / 2, len(x)),
            work,
            "newton",
            self._watch.seconds,
        )
        return _after_one_step(points, self._watch)
