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

from proxel.arrays import Array
from proxel.certificates.batches import Gaps, Restriction, gaps_from_data
from proxel.certificates.premises import Premises
from proxel.engine.course import Parts
from proxel.engine.loop_parts import Chosen, LoopParts
from proxel.margins.chunks import has_many_margins
from proxel.margins.columns import FreeColumns
from proxel.margins.fused import streamed_sweep
from proxel.margins.objective import LinearObjective
from proxel.matrices import HasGram
from proxel.penalties.forms import Restrictable
from proxel.runtime.clock import time_limit


class Whole(NamedTuple):
    """The problem on all columns. `objective` gives its start, its loss and its coordinates."""

    design: HasGram
    penalty: Restrictable
    objective: LinearObjective
    free: FreeColumns
    premises: Premises


class Subproblem:
    """It starts from the whole point `x`, or from a sample's solution at `sample_scale`.

    `least_side` is the `block_side` of the subproblem before it.

    Attributes
    ----------
    setup_passes, setup_hessians
        The work that making it took.
    """

    def __init__(
        self, whole: Whole, columns: Array, x: Array, sample_scale: float | None, least_side: int
    ) -> None:
        self.columns = columns
        self._whole = whole
        self._samples = whole.objective.samples
        self._width = self._samples.width
        self._part = whole.design
        self._penalty = whole.penalty
        if len(columns) < whole.design.d:
            places = whole.objective.places(columns)
            x = x[places]
            self._part = whole.design.take_columns(columns)
            self._penalty = whole.penalty.take(places[: -self._width])
        self._share = self._part.entries / max(whole.design.entries, 1)
        parts = LoopParts(self._part, self._penalty, whole.objective.null, self._samples)
        has_users_part = bool(whole.premises.parts)
        self._loop: Chosen | None = parts.choose(x, sample_scale, least_side, has_users_part)
        self.setup_passes = parts.passes * self._share
        self.setup_hessians = parts.hessians
        self._last_side = 0

    @property
    def parts(self) -> Parts:
        """For the Newton loop. They refer to this object, so keeping them would keep its memory."""
        assert self._loop
        return Parts(*self._loop, self._share, self._describe)

    @property
    def block_side(self) -> int:
        """That which its model has come to, or zero if the model has no blocks."""
        return self.parts.model.block_side if self._loop else self._last_side

    def end_steps(self) -> None:
        """Free the memory of the loop. Points can still be certified and exported."""
        self._last_side = self.block_side
        self._loop = None

    def be_cautious(self) -> None:
        """Make the loop expect wider gaps from here on."""
        self._loop = replace(self.parts.descent, is_cautious=True), self.parts.model

    def can_go_on(self, columns: Array) -> bool:
        return bool(self._loop) and np.array_equal(columns, self.columns)

    def widened(self, inside: Array) -> Array:
        """The point on all columns."""
        null = self._whole.objective.null.x
        x = np.zeros((self._whole.design.d + 1, self._width))
        rows = self._shaped(inside[None], null[-1])[0]
        x[self.columns] = rows[:-1]
        x[-1] = rows[-1]
        return x.ravel()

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
            given = inside
            inside = np.full((len(given), side), intercept)
            inside[:, :-1] = given
        return inside.reshape(len(inside), side, self._width)

    @time_limit(math.inf)  # Points that have been paid for get their certificates.
    def certify(self, inside: Array, scales: Array) -> Gaps:
        """The gaps on the whole problem, of a point for each of `scales`."""
        whole = self._whole
        samples = self._samples
        x = self._shaped(inside, whole.objective.null.x[-1])
        shift = float(np.abs(whole.objective.shift).sum())
        restriction = Restriction(
            whole.design, whole.penalty, self._part, self._penalty, self.columns
        )
        targets = samples.targets[None]
        gaps = gaps_from_data(restriction, samples, targets, x, scales, shift, whole.free)
        if whole.premises.parts:  # The last point has the most extreme margins.
            margins = self._part.multiply(x[-1])
            whole.premises.check(x[-1, :-1].ravel(), margins, samples.evaluate(margins)[1])
        return gaps

    def whole_gradient(self, inside: Array) -> Array:
        """The loss's gradient on all columns, without the intercepts'."""
        whole = self._whole
        samples = self._samples
        if has_many_margins(whole.design, samples):
            coefficients = self.widened(inside).reshape(-1, self._width)
            return streamed_sweep(whole.design, samples, coefficients)[1][:-1].ravel()
        margins = self._part.multiply_each(self._shaped(inside[None], whole.objective.null.x[-1]))
        weighted = samples.weigh(samples.evaluate(margins[0])[1])
        return whole.design.multiply_transposed_each(weighted[None])[0, :-1].ravel()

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
            relative = np.abs(outside[0])
            for other in outside[1:]:
                np.maximum(relative, np.abs(other), out=relative)
            relative += np.abs(design.offsets)[:, None] * np.abs(of_intercepts).max()
            relative /= scales[-1]
            is_near = penalty.entry_scores(relative.ravel()) > 0
            is_near |= penalty.entry_scores(np.negative(relative, out=relative).ravel()) > 0
            near = np.union1d(self.columns, np.flatnonzero(is_near) // self._width)
            gradients = outside[:, near]
            gradients[:, np.searchsorted(near, self.columns)] = inside[:, :-1]
            penalty = penalty.take(self._whole.objective.places(near)[: -self._width])
        uncentred = (gradients + design.offsets[near, None] * of_intercepts).reshape(count, -1)
        squares = penalty.squared_residuals(x[:, near].reshape(count, -1), uncentred, scales)
        return np.sqrt(squares + (of_intercepts**2).sum(axis=(1, 2)))
