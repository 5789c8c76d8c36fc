"""The weighted loss as a function of the margins."""

from dataclasses import dataclass

from proxel.core.arrays import Array
from proxel.losses import sums
from proxel.losses.base import Loss


@dataclass(frozen=True, eq=False)
class Samples:
    """A loss with its encoded targets, weights that sum to one, and margins per sample."""

    loss: Loss
    targets: Array
    weights: Array
    width: int

    def evaluate(self, margins: Array) -> tuple[float, Array]:
        """The mean loss, and each sample's slopes."""
        return sums.evaluate(self.loss, self.targets, self.weights, margins)

    def conjugate(self, slopes: Array, scale: float = 1.0) -> float:
        return sums.conjugate(self.loss, self.targets, self.weights, slopes, scale)

    def curvatures(self, margins: Array, slopes: Array) -> Array:
        return sums.curvatures(self.loss, self.targets, margins, slopes)

    def best_constant(self) -> Array:
        return self.loss.best_constant(self.targets, self.weights, self.width)

    def weigh(self, per_sample: Array) -> Array:
        return per_sample * self.weights[:, None]
