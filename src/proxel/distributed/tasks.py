"""What a worker computes for one problem, under the in-memory kernels."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from proxel.arrays import Array, Matrix
from proxel.core.capabilities import offered
from proxel.distributed.folds import Selection, selected_weights
from proxel.distributed.partition import Partition
from proxel.losses.base import Loss
from proxel.losses.per_target import PerTarget
from proxel.margins.basis import Basis
from proxel.margins.fused import loss_and_gradient
from proxel.margins.row_source import RowBlock
from proxel.margins.samples import Samples
from proxel.matrices import Design, HasGram, StoredDesign
from proxel.matrices.scaled import ScaledDesign


@dataclass(frozen=True, eq=False)
class Task:
    """What turns a partition's labels and weights into the samples of one problem.

    Attributes
    ----------
    classes
        All of them, or None for a regression.
    targets
        Each class's encoded target, or a row of them; or else the column or columns of `y`.
    factors
        Of the weights, for each class or for all rows, so that they sum to one.
    shift
        What is subtracted from a regression's targets.
    frame
        The statistics of the whole design, in the data's units.
    scales, constant
        The factors of standardised columns, and the design's constant beside them.
    basis
        What stands for the columns, once they are centred and scaled.
    """

    loss: Any
    width: int
    classes: Array | None
    targets: Array
    factors: Array
    selection: Selection | None
    frame: Design
    scales: Array | None
    constant: float
    shift: Array | float = 0.0
    basis: Basis = field(default_factory=Basis)

    def columns(self, part: Partition) -> tuple[Array, Array]:
        """The targets and the weights of its rows."""
        weights = selected_weights(part, self.selection)
        if self.classes is None or part.classes is None:
            return part.y[:, self.targets] - self.shift, weights * self.factors[0]
        places = np.searchsorted(self.classes, part.classes)
        return self.targets[places][part.y] - self.shift, weights * self.factors[places][part.y]

    def samples(self, y: Array, weights: Array, loss: Loss | None = None) -> Samples:
        each: Any = loss or self.loss
        if y.ndim == 1:
            return Samples(each, np.ascontiguousarray(y), weights, self.width)
        return Samples(
            PerTarget(each, np.ascontiguousarray(y)),
            np.arange(len(y), dtype=float),
            weights,
            self.width,
        )

    def framed(self, design: StoredDesign) -> HasGram:
        """Some rows in the coordinates of the whole."""
        return offered(self.basis.applied(self.on_given_columns(design)), HasGram)

    def on_given_columns(self, design: StoredDesign) -> StoredDesign | ScaledDesign:
        """Some rows, centred and scaled like the whole."""
        design = design.reframed(self.frame)
        return design if self.scales is None else ScaledDesign(design, self.scales, self.constant)

    def view(self, part: Partition) -> tuple[HasGram, Samples]:
        return self.framed(part.design), self.samples(*self.columns(part))


def on_block(
    part: Partition, task: Task, work: Callable[..., object], *arguments: object
) -> object:
    """`work(block, *arguments)`, for the partition as a `RowBlock`."""
    given = task.on_given_columns(part.design)
    samples = task.samples(*task.columns(part))
    return work(RowBlock(task.basis.applied(given), given, samples, part.offset), *arguments)


def margins_of(part: Partition, design: HasGram, coefficients: Array) -> Array:
    margins = design.multiply(coefficients)
    return margins if part.offset is None else margins + part.offset[:, None]


class Sums(NamedTuple):
    """A point's weighted sums over the rows. `mistakes` counts those that are misclassified."""

    value: float
    gradient: Array
    flows: Array
    curvatures: Array
    margin_size: float
    slope_squares: float
    mistakes: int


def evaluate(part: Partition, task: Task, coefficients: Array) -> Sums:
    design, samples = task.view(part)
    if part.offset is None:
        margins, (value, slopes), gradient = loss_and_gradient(design, samples, coefficients)
    else:
        value, slopes = samples.evaluate(margins := margins_of(part, design, coefficients))
        gradient = design.multiply_transposed(samples.weigh(slopes))
    y = samples.targets
    weights = samples.weights
    mistakes = 1
    if not samples.loss.attains_zero:
        is_wrong = margins.argmax(axis=1) != y if task.width > 1 else y * margins[:, 0] <= 0
        mistakes = int(np.count_nonzero(is_wrong * weights))
    return Sums(
        value,
        gradient,
        samples.loss.flows(y, weights, slopes),
        weights @ samples.curvatures(margins, slopes),
        samples.mean_size(slopes, margins),
        samples.mean_size(slopes, slopes),
        mistakes,
    )


def values_along(
    part: Partition, task: Task, start: Array, end: Array, shares: Array
) -> tuple[Array]:
    """Of the loss, at these shares of the way between two sets of coefficients."""
    design, samples = task.view(part)
    margins, change = margins_of(part, design, start), design.multiply(end - start)
    return (np.array([samples.evaluate(margins + share * change)[0] for share in shares]),)


def mean_slopes(part: Partition, task: Task, constants: Array) -> tuple[Array]:
    """Of the loss without features, for each row of `constants` as the margins."""
    samples, known = task.samples(*task.columns(part)), np.zeros((len(part.y), 1))
    known += 0.0 if part.offset is None else part.offset[:, None]
    return (np.array([samples.weights @ samples.evaluate(known + each)[1] for each in constants]),)


def balanced_dual(
    part: Partition, task: Task, coefficients: Array, flows: Array
) -> tuple[float, Array]:
    """The conjugate and the gradient of the slopes, once they sum to zero over all partitions."""
    design, samples = task.view(part)
    slopes = samples.evaluate(margins_of(part, design, coefficients))[1]
    weighted = samples.weigh(duals := samples.loss.rebalance(samples.targets, slopes, flows))
    known = 0.0 if part.offset is None else float(part.offset @ weighted.sum(axis=1))
    return samples.conjugate(duals) - known, design.multiply_transposed(weighted)


class Piece(NamedTuple):
    """Some rows on their way to the driver."""

    X: Matrix
    y: Array
    weights: Array
    offset: Array


def draw(
    part: Partition, task: Task, coefficients: Array, rate: float, seed: int, columns: Array | None
) -> tuple[list[Piece], Array]:
    """Rows drawn by their curvature, with unbiased weights; and the diagonal of the Hessian."""
    (y, weights), design = task.columns(part), task.framed(part.design)
    samples, margins = task.samples(y, weights), margins_of(part, design, coefficients)
    importance = weights * samples.curvatures(margins, samples.evaluate(margins)[1]).sum(axis=1)
    chances = np.minimum(rate * importance, 1.0) if rate < np.inf else 1.0 * (weights > 0)
    rows = np.flatnonzero(np.random.default_rng([seed, part.number]).random(len(chances)) < chances)
    X = part.X[rows] if columns is None else part.X[rows][:, columns]
    offset = np.zeros(len(rows)) if part.offset is None else part.offset[rows]
    return [Piece(X, y[rows], weights[rows] / chances[rows], offset)], design.column_squares(
        importance
    )
