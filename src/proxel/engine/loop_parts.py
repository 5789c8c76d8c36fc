"""The descent and the model with which the Newton loop works on the columns of a subproblem."""

import math

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import Compilable
from proxel.core.capabilities import Capability, offered
from proxel.engine.course import ROUGH
from proxel.engine.linear_plan import wants_dual_passes, wants_limited_memory
from proxel.engine.sizes import largest_kept_hessian
from proxel.margins.objective import LinearPoint
from proxel.margins.samples import Samples
from proxel.matrices import HasGram
from proxel.penalties.forms import Restrictable, Separable
from proxel.runtime.clock import check_time
from proxel.solvers.newton import joint_blocks  # noqa: F401  (it registers its block)
from proxel.solvers.newton.blocks import Block, ColumnBlock, DesignBlock, GramBlock, block_for
from proxel.solvers.newton.dual_passes import DualPasses
from proxel.solvers.newton.form_penalty import FormPenalty
from proxel.solvers.newton.large_blocks import OneOutputBlock, StreamedBlock
from proxel.solvers.newton.limited_memory import LimitedMemory
from proxel.solvers.newton.loop import Model, Trail, take_steps
from proxel.solvers.newton.on_blocks import (
    BlockDescent,
    FixedHessian,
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

Chosen = tuple[BlockDescent, Model[BlockDescent]]


class LoopParts:
    """Chooses and builds them. `null` is the whole problem's best point without coefficients.

    Attributes
    ----------
    passes, hessians
        The work that `choose` has done, over the columns of `part`.
    """

    def __init__(
        self, part: HasGram, penalty: Restrictable, null: LinearPoint, samples: Samples
    ) -> None:
        self.passes = 0.0
        self.hessians = 0
        self._part = part
        self._penalty = penalty
        self._null = null
        self._samples = samples
        self._size = part.d * samples.width
        self._in_python = FormPenalty(penalty, self._size, np.sqrt(part.all_variances))

    def choose(
        self, start: Array, sample_scale: float | None, least_side: int, has_users_part: bool
    ) -> Chosen:
        """With a `sample_scale`, a sample of the rows improves `start` under that multiple first.

        `least_side` is that of the Hessian's blocks in the subproblem before this one.
        """
        if wants_limited_memory(self._part, self._samples, self._penalty):
            return self._for_many_coefficients(start, least_side)
        return self._for_few_coefficients(start, sample_scale, has_users_part)

    def _for_many_coefficients(self, start: Array, least_side: int) -> Chosen:
        part = self._part
        samples = self._samples
        penalty = offered(self._penalty, Separable)
        block = (OneOutputBlock if samples.width == 1 else StreamedBlock)(part, samples)
        descent = BlockDescent(block, self._in_python, Iterates.at(start))
        rng = np.random.default_rng(0)
        if wants_dual_passes(part, samples, penalty):
            return descent, DualPasses(block, penalty.ridge, rng)
        return descent, LimitedMemory(block, penalty, rng, least_side)

    def _for_few_coefficients(
        self, start: Array, sample_scale: float | None, has_users_part: bool
    ) -> Chosen:
        """Compiled parts where the sizes and the classes allow them, and otherwise Python's."""
        loss = self._samples.loss
        width = self._samples.width
        size = self._size
        structure = structure_of(self._penalty, size)
        deviations = self._in_python.deviations.repeat(width)
        # Kernels for a user's class would be compiled again in every process.
        has_gram = loss.is_quadratic and width == 1 and not has_users_part
        compiled = None
        used = int(np.count_nonzero(start[:size]))
        most = largest_kept_hessian(self._part, self._samples, self._penalty, used)
        # Several targets of least squares share one matrix, which a dense Hessian would repeat.
        if size <= most and (has_gram or not loss.is_quadratic):
            compiled = structure.compiled(deviations[:size] if has_gram else deviations)
        if compiled is None:
            general = DesignBlock(self._part, self._samples)
            model = RebuiltModel(general, structure, np.random.default_rng(0))
            return BlockDescent(general, self._in_python, Iterates.at(start)), model

        if has_gram:
            gram_block = self._gram_block()
            # The centred columns leave the intercept where it is.
            descent = BlockDescent(gram_block, compiled, Iterates.at(start[:size]))
            return descent, FixedHessian.of(gram_block.gram, compiled, Scratch.of(size))
        block: Block
        if has_users_part:
            block = DesignBlock(self._part, self._samples)
        else:
            if sample_scale and width == 1 and Capability.PER_ROW in loss.offers:
                start = self._start_from_sample(compiled, start, sample_scale)
            block = block_for(loss, self._part, self._samples)
        penalty = compiled if isinstance(block, Compilable) else self._in_python
        updated = UpdatedHessian.of(compiled, len(start))
        return BlockDescent(block, penalty, Iterates.at(start)), updated

    def _gram_block(self) -> GramBlock:
        part = self._part
        self.passes += 2
        self.hessians += 1
        weighted = self._samples.weigh(self._null.slopes)
        cross = -part.multiply_transposed_each(weighted[None])[0, :-1, 0]
        gram = np.ascontiguousarray(part.covariance[:-1, :-1])
        return GramBlock(gram, cross, variance=2 * self._null.value, pass_work=part.d**2 / 2)

    def _start_from_sample(self, penalty: DensePenalty, start: Array, scale: float) -> Array:
        """On very tall data, every so many rows take the first steps."""
        stride = min(self._part.n // (ROWS_PER_COEFFICIENT * len(start)), _MOST_STRIDE)
        if stride < _LEAST_STRIDE:
            return start
        block = ColumnBlock.of(self._part, self._samples, stride)
        descent = BlockDescent(block, penalty, Iterates.at(start))
        model = UpdatedHessian.of(penalty, len(start))
        trail = Trail.of(1, len(start))
        most = _MOST_STEPS_ON_SAMPLE
        scales = np.array([scale])
        while not take_steps(descent, model, scales, np.array([ROUGH]), trail, most, most):
            check_time(math.inf)  # After so much work, it always looks at the clock.
        self.passes += trail.passes[0] / stride + 1
        self.hessians += trail.hessians[0]
        near = descent.state.x
        value = self._samples.evaluate(self._part.multiply_each(near[None, :, None])[0])[0]
        return near if trail.reached[0] and value < self._null.value else start
