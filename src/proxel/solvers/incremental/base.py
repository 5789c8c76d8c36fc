"""What incremental solvers share: the order of the samples, and the constants that it implies."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from proxel.arrays import Array
from proxel.caching import cached_property
from proxel.checks import check_optional_constant
from proxel.compiler.jit import inlined, kernel, prefetch
from proxel.core.capabilities import Capability, offered
from proxel.core.problem import Problem
from proxel.core.solver import Constants, InnerRun, InnerSolver
from proxel.margins.objective import LinearObjective
from proxel.matrices import HasRows, Lines
from proxel.runtime.memory import shortage

_WORK_PER_CALL = 50_000_000  # Entries per kernel call: Ctrl-C is seen only between calls.
_CACHED_ENTRIES = 200_000
_SHORT_ROW = 50
_NEIGHBOURS = 4


@dataclass(frozen=True)
class IncrementalSolver(InnerSolver):
    """Runs compiled on a linear model, and a batch at a time on any other finite sum.

    Attributes
    ----------
    needs_on_rows
        What it needs besides, if the problem is a linear model.
    has_table
        Whether it stores a gradient for each batch.
    """

    by_rows = True
    is_built_in = True
    needs: ClassVar[tuple[Capability, ...]] = (Capability.TERMS,)
    needs_on_rows: ClassVar[tuple[Capability, ...]] = (
        Capability.BOUNDED_CURVATURE,
        Capability.GRADIENT,
        Capability.PER_ROW,
        Capability.SEPARABLE,
        Capability.ROWS,
    )
    has_table: ClassVar[bool] = True

    def objection(self, problem: Problem) -> str | None:
        if Capability.MARGINS in problem.offers:
            return problem.lacks(*self.needs, *self.needs_on_rows)
        if (lack := problem.lacks(*self.needs)) or not (terms := problem.terms):
            return lack
        # An accelerator keeps up to two earlier tables to return to.
        too_large = self.has_table and shortage(
            "its tables of gradients", 3 * terms.batches * terms.size
        )
        advice = "SVRG needs no table, and larger batches need a smaller one"
        return f"{too_large}; {advice}" if too_large else None


STEP = """
    step : float, optional
        The length of a gradient step, which then stays fixed. The proximal map of the penalty and
        of an accelerator's term follows each step. By default the length comes from the curvature.
"""


@dataclass(frozen=True)
class SteppingSolver(IncrementalSolver):
    """One whose passes are gradient steps, of a length that the user may give."""

    step: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        check_optional_constant("step", self.step)


@kernel
def _shuffle(order: Array, uniform: Array) -> None:
    for last in range(len(order) - 1, 0, -1):
        other = int(uniform[last] * (last + 1))
        order[last], order[other] = order[other], order[last]


@inlined
def look_ahead(rows: Lines, order: Array, position: int, table: Array, duals: Array) -> None:
    """Start loading what later steps need, since a random order defeats the processor's guess."""
    later = int(order[min(position + 10, len(order) - 1)])
    rows.prefetch_span(later)
    prefetch(table, later * table.shape[1])
    for k in range(0, duals.shape[1], 8):
        prefetch(duals, later * duals.shape[1] + k)
    rows.prefetch_line(order[min(position + 3, len(order) - 1)])


def has_scattered_rows(design: HasRows) -> bool:
    """Whether finding a row costs more than reading it, so that adjacent rows gain together."""
    return _CACHED_ENTRIES < design.entries < _SHORT_ROW * design.n


class IncrementalRun(InnerRun):
    """Importance sampling by repetition.

    A pass visits each sample with a weight at least once, and one whose loss is smoother than
    the mean as many times more. It thus has at most `2n` steps, and what bounds a step is the
    mean of the samples' smoothness constants, not the largest.

    With `is_uniform`, a pass draws `n` samples with replacement, and each counts as the stiffest.

    Attributes
    ----------
    visits
        How often a pass visits each sample.
    stiffness
        Each sample's weight times its squared norm.
    smoothness
        The largest constant of a step's unbiased estimate of `f`; the thesis's `L`.
    """

    def __init__(
        self, objective: LinearObjective, rng: np.random.Generator, is_uniform: bool = False
    ) -> None:
        self.objective = objective
        self.rng = rng
        self._is_uniform = is_uniform
        self.design, self.samples = offered(objective.design, HasRows), objective.samples
        weights = self.samples.weights
        self.stiffness = weights * self.design.row_squares()
        if is_uniform:
            self.stiffness = self.stiffness.max() * (weights > 0)
        objective.passes += 1
        mean = self.stiffness.sum() / np.count_nonzero(weights) or 1.0
        self.visits = np.maximum(np.rint(self.stiffness / mean), weights > 0).astype(np.intp)
        self.order = np.repeat(np.arange(self.design.n, dtype=np.uint32), self.visits)
        self._loss_scale = self.samples.loss.smoothness
        self._mean_smoothness = self._loss_scale * mean * len(self.order)
        steepest = (self.stiffness / np.maximum(self.visits, 1)).max() or mean
        self.smoothness = self._loss_scale * steepest * len(self.order)

    def assume_smoothness(self, smoothness: float) -> None:
        """Take the `L` that a given step implies."""
        self.smoothness = smoothness
        self._mean_smoothness = smoothness

    def suggest_kappa(self) -> float:
        """Brings the subproblem's condition number down to the length of a pass (Table 3.2)."""
        return self._mean_smoothness / len(self.order) - self.objective.strong_convexity

    def constants(self) -> Constants:
        return Constants(self._mean_smoothness, len(self.order))

    @cached_property
    def _neighbours(self) -> Array | None:
        """The visits in groups of adjacent rows, where that pays."""
        if not has_scattered_rows(self.design):
            return None
        order, firsts = np.sort(self.order), np.cumsum(self.visits) - self.visits
        return order[np.argsort(np.arange(len(order)) - firsts[order], kind="stable")]

    def _shuffled(self, in_groups: bool) -> Array:
        if not in_groups or self._neighbours is None:
            _shuffle(self.order, self.rng.random(len(self.order)))
            return self.order
        order = np.roll(self._neighbours, self.rng.integers(_NEIGHBOURS))
        groups = order[len(order) % _NEIGHBOURS :].reshape(-1, _NEIGHBOURS)
        groups[:] = groups.take(self.rng.permutation(len(groups)), axis=0)
        return order

    def next_pass(self, *, replace: bool = False, in_groups: bool = False) -> Iterator[Array]:
        """The samples of one pass, in runs that keep kernel calls short.

        With `in_groups`, a few adjacent rows may stay together.
        """
        if replace or self._is_uniform:
            order = self.order[self.rng.integers(len(self.order), size=len(self.order))]
        else:
            order = self._shuffled(in_groups)
        self.objective.passes += len(order) / self.design.n
        per_step = (self.design.entries / self.design.n + 20) * self.samples.width
        length = max(1, int(_WORK_PER_CALL / per_step))
        return (order[start : start + length] for start in range(0, len(order), length))

    def split(self, x: Array) -> tuple[Array, Array]:
        """Copies of the penalised part, laid out for the rows, and of the intercept's."""
        matrix = x.reshape(self.objective.shape)
        return matrix[:-1].flatten(self.design.rows.order), matrix[-1].copy()

    def join(self, slopes: Array, intercept: Array) -> Array:
        """The inverse of `split`."""
        matrix = slopes.reshape((self.design.d, -1), order=self.design.rows.order)
        return np.concatenate([matrix.ravel(), intercept])
