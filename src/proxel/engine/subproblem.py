"""A linear problem on a copy of some of its columns, ready for the Newton loop.

The loop's points have only those columns, and are called *inside* points here. This class also
certifies them on the whole problem, and turns them into the user's coefficients.

The design's columns have had their `offsets` taken off, and the targets their `shift`. The
intercept is the coefficient of a column whose entries are all `constant`.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from proxel import costs
from proxel.arrays import Array
from proxel.certificates.batches import Gaps, Restriction, gaps_from_data
from proxel.certificates.premises import Premises
from proxel.compiler.jit import Compilable
from proxel.core.capabilities import Capability
from proxel.engine.course import ROUGH, Parts
from proxel.margins.columns import FreeColumns
from proxel.margins.objective import LinearObjective
from proxel.matrices import HasGram
from proxel.penalties.forms import Restrictable
from proxel.runtime.clock import check_time, time_limit
from proxel.solvers.newton.blocks import Block, ColumnBlock, DesignBlock, GramBlock, block_for
from proxel.solvers.newton.loop import Model, Trail, take_steps
from proxel.solvers.newton.on_blocks import (
    BlockDescent,
    FormPenalty,
    Iterates,
    RebuiltModel,
    UpdatedHessian,
)
from proxel.solvers.structures import structure_of
from proxel.solvers.structures.dense import DensePenalty, Scratch

# With so many rows for each coefficient the loss is nearly quadratic, and a sample of them does.
ROWS_PER_COEFFICIENT = 300
# A sample takes one row in so many. A larger one would not save the time of its copy, and a smaller
# one would leave more steps to all rows.
_LEAST_STRIDE = 6
_MOST_STRIDE = 16
_MOST_STEPS_ON_SAMPLE = 20


class Whole(NamedTuple):
    """The problem on all columns. `objective` gives its start, its loss and its coordinates."""

    design: HasGram
    penalty: Restrictable
    objective: LinearObjective
    free: FreeColumns
    premises: Premises


class Subproblem:
    """It starts from the whole point `x`, or from a sample's solution at `sample_scale`.

    Attributes
    ----------
    parts
        For the Newton loop.
    setup_passes, setup_hessians
        The work that making it took.
    """

    def __init__(self, whole: Whole, columns: Array, x: Array, sample_scale: float | None) -> None:
        self.columns = columns
        self.setup_passes = 0.0
        self.setup_hessians = 0
        self._whole = whole
        self._samples = whole.objective.samples
        self._width = self._samples.width
        self._places = whole.objective.places(columns)
        self._part = whole.design
        self._penalty = whole.penalty
        if len(columns) < whole.design.d:
            self._part = whole.design.take_columns(columns)
            self._penalty = whole.penalty.take(self._places[: -self._width])
        self._share = self._part.entries / max(whole.design.entries, 1)
        descent, model = self._for_loop(x[self._places], sample_scale)
        self.parts = Parts(descent, model, self._share, self._describe)

    def be_cautious(self) -> None:
        """Make the loop expect wider gaps from here on."""
        self.parts = self.parts._replace(descent=replace(self.parts.descent, is_cautious=True))

    def has(self, columns: Array) -> bool:
        return np.array_equal(columns, self.columns)

    def _for_loop(
        self, start: Array, sample_scale: float | None
    ) -> tuple[BlockDescent, Model[BlockDescent]]:
        """Compiled parts where the sizes and the classes allow them, and otherwise Python's."""
        loss = self._samples.loss
        size = len(start) - self._width
        structure = structure_of(self._penalty, size)
        deviations = np.sqrt(self._part.all_variances).repeat(self._width)
        in_python = FormPenalty(self._penalty, size, deviations)
        # Kernels for a user's class would be compiled again in every process.
        has_users_part = bool(self._whole.premises.parts)
        has_gram = loss.is_quadratic and self._width == 1 and not has_users_part
        compiled = None
        # Several targets of least squares share one matrix, which a dense Hessian would repeat.
        if size <= costs.MOST_UPDATED and (has_gram or not loss.is_quadratic):
            compiled = structure.compiled(deviations[:size] if has_gram else deviations)
        if compiled is None:
            wide = DesignBlock(self._part, self._samples)
            model = RebuiltModel(wide, structure, np.random.default_rng(0))
            return BlockDescent(wide, in_python, Iterates.at(start)), model

        block: Block
        if has_gram:
            start = start[:size]  # The centred columns leave the intercept where it is.
            block = self._gram_block()
        elif has_users_part:
            block = DesignBlock(self._part, self._samples)
        else:
            if sample_scale and self._width == 1 and Capability.PER_ROW in loss.offers:
                start = self._start_from_sample(compiled, start, sample_scale)
            block = block_for(loss, self._part, self._samples)
        penalty = compiled if isinstance(block, Compilable) else in_python
        updated = UpdatedHessian.of(block, compiled, Scratch.of(len(start)))
        return BlockDescent(block, penalty, Iterates.at(start)), updated

    def _gram_block(self) -> GramBlock:
        part = self._part
        null = self._whole.objective.null
        self.setup_passes += 2 * self._share
        self.setup_hessians += 1
        weighted = self._samples.weigh(null.slopes)
        cross = -part.multiply_transposed_each(weighted[None])[0, :-1, 0]
        gram = np.ascontiguousarray(part.covariance[:-1, :-1])
        return GramBlock(gram, cross, variance=2 * null.value, pass_work=part.d**2 / 2)

    def _start_from_sample(self, penalty: DensePenalty, start: Array, scale: float) -> Array:
        """On very tall data, every so many rows take the first steps."""
        stride = min(self._part.n // (ROWS_PER_COEFFICIENT * len(start)), _MOST_STRIDE)
        if stride < _LEAST_STRIDE:
            return start
        block = ColumnBlock.of(self._part, self._samples, stride)
        descent = BlockDescent(block, penalty, Iterates.at(start))
        model = UpdatedHessian.of(block, penalty, Scratch.of(len(start)))
        trail = Trail.of(1, len(start))
        most = _MOST_STEPS_ON_SAMPLE
        scales = np.array([scale])
        while not take_steps(descent, model, scales, np.array([ROUGH]), trail, most, most):
            check_time(math.inf)
        self.setup_passes += trail.passes[0] / stride + 1
        self.setup_hessians += trail.hessians[0]
        near = descent.state.x
        value = self._samples.evaluate(self._part.multiply_each(near[None, :, None])[0])[0]
        return near if trail.reached[0] and value < self._whole.objective.null.value else start

    def widened(self, inside: Array) -> Array:
        """The point on all columns."""
        null = self._whole.objective.null.x
        x = np.zeros(len(null))
        x[-self._width :] = null[-self._width :]
        x[self._places[: len(inside)]] = inside
        return x

    def current_point(self) -> Array:
        return self.widened(self.parts.descent.state.x)

    def _describe(self, inside: Array, scale: float) -> tuple[Array, float, float]:
        gaps = self.certify(inside[None], np.array([scale]))
        (x,) = self.exported(inside[None])
        return x if self._width > 1 else x[:, 0], float(gaps.fun[0]), float(gaps.gap[0])

    def _shaped(self, inside: Array, intercept: float) -> Array:
        """With an axis for the columns and one for the outputs, and any missing intercept."""
        side = len(self.columns) + 1
        if inside.shape[1] < side * self._width:
            inside = np.column_stack([inside, np.full(len(inside), intercept)])
        return inside.reshape(len(inside), side, self._width)

    @time_limit(math.inf)  # Points that have been paid for get their certificates.
    def certify(self, inside: Array, scales: Array) -> Gaps:
        """The gaps on the whole problem, of a point for each of `scales`."""
        whole = self._whole
        samples = self._samples
        x = self._shaped(inside, whole.objective.null.x[-1])
        shift = float(np.abs(whole.objective.shift).sum())
        restriction = Restriction(whole.design, whole.penalty, self._part, self._penalty)
        targets = samples.targets[None]
        gaps = gaps_from_data(restriction, samples, targets, x, scales, shift, whole.free)
        if whole.premises.parts:  # The last point has the most extreme margins.
            margins = self._part.multiply(x[-1])
            whole.premises.check(x[-1, :-1].ravel(), margins, samples.evaluate(margins)[1])
        return gaps

    def exported(self, inside: Array) -> Array:
        """The user's coefficients. The axes are the points, the columns and the outputs."""
        design = self._whole.design
        objective = self._whole.objective
        inside = self._shaped(inside, objective.null.x[-1])
        x = np.zeros((len(inside), design.d + bool(design.constant), self._width))
        x[:, self.columns] = inside[:, :-1]
        if design.constant:
            centres = self._part.offsets @ inside[:, :-1]
            x[:, -1] = design.constant * inside[:, -1] - centres + objective.shift
            if self._samples.loss.couples_classes:  # Of the equivalent models, the centred one.
                x[:, -1] -= x[:, -1].mean(axis=1, keepdims=True)
        return x

    def residuals(self, x: Array, of_loop: Array, of_duals: Array, scales: Array) -> Array:
        """The norms of the least subgradients at the exported points `x`.

        The loop has the gradients on its own columns. On the others, the dual points' stand in.
        """
        design = self._whole.design
        penalty = self._whole.penalty
        count = len(x)
        inside = self._shaped(of_loop, 0.0)
        of_intercepts = inside[:, -1:] / (design.constant or 1.0)
        gradients = inside[:, :-1]
        near = self.columns
        if len(near) < design.d:
            # Most columns are far from their threshold, and add nothing.
            outside = of_duals.reshape(count, design.d, self._width)
            largest = np.maximum(outside.max(axis=0), -outside.min(axis=0))
            largest += np.abs(design.offsets)[:, None] * np.abs(of_intercepts).max()
            relative = largest.ravel() / scales[-1]
            is_near = (penalty.entry_scores(relative) > 0) | (penalty.entry_scores(-relative) > 0)
            near = np.union1d(self.columns, np.flatnonzero(is_near) // self._width)
            gradients = outside[:, near]
            gradients[:, np.searchsorted(near, self.columns)] = inside[:, :-1]
            penalty = penalty.take(self._whole.objective.places(near)[: -self._width])
        uncentred = (gradients + design.offsets[near, None] * of_intercepts).reshape(count, -1)
        squares = penalty.squared_residuals(x[:, near].reshape(count, -1), uncentred, scales)
        return np.sqrt(squares + (of_intercepts**2).sum(axis=(1, 2)))
