"""Losses that tie the rows together, as Cox's does."""

from abc import abstractmethod
from collections.abc import Callable

from numpy.typing import ArrayLike

from proxel.arrays import Array
from proxel.core.capabilities import Capability
from proxel.losses.base import Loss


class JointLoss(Loss):
    """A loss that is no sum over the rows, and that ignores a shift of all margins."""

    @abstractmethod
    def bind(self, y: ArrayLike, weights: Array, offset: Array | None) -> "BoundLoss":
        """Check the targets, and prepare the loss of these rows: a mean if `weights` sum to one."""

    def mean_loss(self, y: Array, weights: Array, margins: Array) -> tuple[float, Array]:
        return self.bind(y, weights, None).mean_loss(y, weights, margins)

    def encode(self, y: Array, weights: Array) -> tuple[Array, int]:
        return y, 1

    def best_constant(self, y: Array, weights: Array, width: int) -> Array:
        raise ValueError(f"{self!r} has no intercept.")


class BoundLoss(JointLoss):
    """A joint loss of known rows: a weighted sum of log-sum-exps, less a linear term.

    Let `g` and `H` be its gradient and Hessian at `z`, and `u` a move whose `spreads` add up to at
    most one. Tilting each softmax `p` to `p (1 + u - p.u)` keeps it a distribution, whose relative
    entropy is at most the variance of `u`. Gibbs' inequality then gives, for all `v`,

        loss(v) >= loss(z) + (g + H u) . (v - z) - u . H u.

    Attributes
    ----------
    targets
        What `Samples` keeps for each row.
    mass
        The total weight of the log-sum-exps.
    """

    targets: Array
    mass: float

    @property
    def offers(self) -> set[Capability]:
        return super().offers | {Capability.CURVATURE}

    @abstractmethod
    def values_and_gradients(self, margins: Array) -> tuple[Array, Array]:
        """For each row of `margins`, which is a point. The gradients include the weights."""

    @abstractmethod
    def hessian_at(self, margins: Array) -> Callable[[Array], Array]:
        """A function that multiplies each row of a matrix by the Hessian in the flat `margins`."""

    @abstractmethod
    def spreads(self, move: Array) -> tuple[float, float]:
        """How far a row of a log-sum-exp can gain on the row that it predicts, and fall behind.

        If none gains and some fall behind, the loss falls for ever along `move`.
        """

    @abstractmethod
    def rounding(self, sizes: Array | float, errors: Array | float) -> Array | float:
        """What rounding can hide of the loss, at margins up to `sizes` that are off by `errors`."""
