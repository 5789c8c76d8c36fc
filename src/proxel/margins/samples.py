"""The weighted loss as a function of the margins."""

from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array
from proxel.compiler.jit import array_kernel, each, summed
from proxel.core.capabilities import offered
from proxel.losses.base import Loss
from proxel.losses.rows import RowLoss


@array_kernel
def _mean_size(weights: Array, first: Array, second: Array) -> float:
    total = 0.0
    for i in each(len(weights)):
        for k in range(first.shape[1]):
            total += summed(abs(weights[i] * first[i, k] * second[i, k]))
    return total


@dataclass(frozen=True, eq=False)
class Samples:
    """A loss with its encoded targets, weights that sum to one, and margins per sample."""

    loss: Loss
    targets: Array
    weights: Array
    width: int

    @property
    def row_loss(self) -> RowLoss:
        return offered(self.loss, RowLoss)

    def take(self, rows: Array | slice) -> "Samples":
        return Samples(self.loss, self.targets[rows], self.weights[rows], self.width)

    def evaluate(self, margins: Array) -> tuple[float, Array]:
        """The mean loss, and each sample's slopes."""
        return self.loss.mean_loss(self.targets, self.weights, margins)

    def conjugate(self, slopes: Array, scale: float = 1.0) -> float:
        y = self.targets[None]
        scales = np.array([scale])
        return float(self.row_loss.mean_conjugates(y, self.weights, slopes[None], scales)[0])

    def curvatures(self, margins: Array, slopes: Array, rows: slice = slice(None)) -> Array:
        some = (np.ascontiguousarray(each[rows]) for each in (self.targets, margins, slopes))
        return self.loss.row_curvatures(*some)

    def best_constant(self) -> Array:
        return self.loss.best_constant(self.targets, self.weights, self.width)

    def mean_size(self, first: Array, second: Array) -> float:
        """The weighted mean of `|first * second|`, summed over the classes."""
        return _mean_size(self.weights, first, second)

    def visible_part(self, columns: Array) -> Array:
        """The columns, less all that the loss ignores in a margin."""
        return self.loss.visible_part(columns, self.weights)

    def weigh(self, per_sample: Array) -> Array:
        return per_sample * self.weights[:, None]
