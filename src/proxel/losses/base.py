"""The contract of a loss.

A loss's *slopes* are its derivatives in the margins. They are also the dual variables: the
conjugate is finite wherever slopes can lie, at zero, and on the segments between.

The conjugates here do not test their domain, and some clip their argument to it. That hides only
rounding, since no dual variable leaves the domain: each is a slope, a mixture of slopes or a step
of `sample_ascent`, and is then only scaled down (the penalty's `scalings`), or moved within
`slope_range` (`rebalance`, `moved_slopes`).
"""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from proxel.arrays import Array
from proxel.core.capabilities import Capability
from proxel.exports import name_publicly


class Kink(NamedTuple):
    """The function of `z - y` that is zero at `residual`, with a slope on each side of it."""

    residual: float
    left: float
    right: float


class Loss(ABC):
    """A nonnegative function of all samples' margins, `K` for each. See also `RowLoss`.

    Attributes
    ----------
    smoothness
        A bound on the curvature; where there is none, only its scale.
    is_quadratic
        Whether the curvature is constant and only `z - y` matters.
    clips_residuals
        Whether the slope is `z - y`, clipped to `slope_range`.
    couples_classes
        Whether only the differences between the margins matter.
    has_log_link
        Whether a margin is the logarithm of the predicted mean.
    has_logit_link
        Whether a margin is the log-odds of the predicted share.
    attains_zero
        False if only infinite margins bring the loss to zero.
    ignores_part
        Whether some changes of the margins other than a common shift leave the loss as it is.
    """

    smoothness: ClassVar[float]
    is_smooth: ClassVar[bool] = True
    is_quadratic: ClassVar[bool] = False
    clips_residuals: ClassVar[bool] = False
    is_convex: ClassVar[bool] = True
    has_bounded_curvature: ClassVar[bool] = True
    needs_labels: ClassVar[bool] = False
    couples_classes: ClassVar[bool] = False
    has_log_link: ClassVar[bool] = False
    has_logit_link: ClassVar[bool] = False
    attains_zero: ClassVar[bool] = True
    ignores_part = False

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        name_publicly(cls)

    @property
    def kinks(self) -> tuple[Kink, ...]:
        """If the loss is their sum. Its slopes are then at most 1 in size."""
        return ()

    @property
    def ties_classes_at_corners(self) -> bool:
        """Whether it has, or rounds, corners at which the margins of several classes meet."""
        return self.couples_classes and not self.is_smooth

    @property
    def margin_unit(self) -> float:
        """The size of a margin, if the loss has none of its own and a solver has given it one."""
        return 1.0

    @property
    def offers(self) -> set[Capability]:
        """What solvers may rely on."""
        flags = {
            Capability.GRADIENT: self.is_smooth,
            Capability.KINKS: bool(self.kinks),
            Capability.CONVEXITY: self.is_convex,
            Capability.BOUNDED_CURVATURE: self.has_bounded_curvature,
        }
        return {capability for capability, holds in flags.items() if holds}

    @abstractmethod
    def mean_loss(self, y: Array, weights: Array, margins: Array) -> tuple[float, Array]:
        """The loss under `weights` that sum to one, and its derivatives divided by them."""

    def row_curvatures(self, y: Array, margins: Array, slopes: Array) -> Array:
        """The diagonal of each sample's Hessian, or a bound on it."""
        return np.full_like(margins, self.smoothness)

    @abstractmethod
    def encode(self, y: Array, weights: Array) -> tuple[Array, int]:
        """Check the targets; return them as kernels read them, and `K`."""

    @abstractmethod
    def best_constant(self, y: Array, weights: Array, width: int) -> Array:
        """The `K` margins that minimise the mean loss when all samples share them."""

    def tied_slopes(self, y: Array, weights: Array, margins: Array) -> Array:
        """With `kinks`: slopes in which the rows on a kink bring the mean nearest to zero."""
        raise NotImplementedError

    def balance(self, y: Array, weights: Array, slopes: Array) -> Array:
        """Nearby slopes whose weighted mean is zero, as the dual of an intercept demands."""
        return self.rebalance(y, slopes, self.flows(y, weights, slopes))

    def flows(self, y: Array, weights: Array, slopes: Array) -> Array:
        """The sums over the samples that `rebalance` needs."""
        return np.stack([weights @ np.maximum(sign * slopes, 0.0) for sign in (1, -1)])

    def rebalance(self, y: Array, slopes: Array, flows: Array) -> Array:
        """Shrinks the heavier sign of each output, which keeps slopes in the conjugate's domain."""
        up, down = np.divide(flows.min(axis=0), flows, out=np.ones_like(flows), where=flows > 0)
        return (
            np.maximum(slopes, 0.0) * up + np.minimum(slopes, 0.0) * down
            if (up != down).any()
            else slopes
        )

    def absorb_offset(self, y: Array, weights: Array, offset: Array) -> tuple["Loss", Array, Array]:
        """A loss, targets and weights that need no offset in the margins."""
        raise ValueError(f"{self!r} takes no offset. Those for regression and two classes do.")

    def shifted(self, y: Array, shift: Array) -> tuple["Loss", Array]:
        """For a loss of `z - y`: the same one, for margins that are lower by `shift`."""
        return self, y - shift

    def slope_range(self, y: Array) -> tuple[Array | float, Array | float]:
        """Bounds on the slopes, outside of which the formula of the conjugate is wrong."""
        return -np.inf, np.inf

    def moved_slopes(self, y: Array, slopes: Array, curvatures: Array, moves: Array) -> Array:
        """The slopes after the margins move, to first order and within their range."""
        return np.clip(slopes + curvatures * moves, *self.slope_range(y[:, None]))

    def target_matrix(self, y: Array) -> Array:
        """The targets of a regression, shaped like the margins."""
        return y[:, None]

    def rounding_level(self, y: Array, weights: Array) -> float:
        """The mean loss of a fit whose only errors are rounding in the targets."""
        return 0.0

    def separation(self, y: Array, margins: Array, has_intercept: bool) -> float:
        """The share of the classes that these margins separate from all others."""
        return 0.0

    def open_sides(self, y: Array) -> Array:
        """For each margin, the sign of a move along which its loss falls for ever; or else zero."""
        return np.zeros((len(y), 1))

    def gains(self, y: Array, moves: Array) -> tuple[Array, Array]:
        """How far `moves` take each margin towards its open side, and whether it has one."""
        sides = np.broadcast_to(self.open_sides(y), moves.shape)
        return np.where(sides < 0, -moves, moves), sides != 0

    def no_optimum(self) -> str:
        """What to tell the user if the loss falls for ever."""
        if self.needs_labels:
            cause = "the data shows a separation: the classes of some rows can be told for certain"
        elif self.has_log_link:
            cause = "some rows have only targets of zero, as a category without events does"
        else:
            cause = "the loss of some rows falls for ever"
        return (
            f"There is no finite optimum, because {cause}. The size of those coefficients is "
            "arbitrary."
        )

    def visible_part(self, columns: Array, weights: Array) -> Array:
        """The columns, less all that the loss ignores in a margin. See `ignores_part`."""
        return columns
