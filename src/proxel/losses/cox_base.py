"""What Cox's loss is on known rows, however the sums over the rows at risk are formed."""

import math
from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from proxel.arrays import Array
from proxel.losses.joint import BoundLoss, JointLoss
from proxel.losses.risk_sets import HEADROOM
from proxel.tolerances import EPS


def check_events(table: Array, weights: Array) -> None:
    if not weights @ table[:, 1] > 0:
        where = " of positive weight" if table[:, 1].any() else ""
        raise ValueError(f"y has no events: every time{where} is censored.")


class CoxLikelihood(BoundLoss):
    """Its `targets` say which rows have an event that counts.

    Its `mass` leaves out the events that are alone at risk, which add exactly nothing.

    Attributes
    ----------
    order
        The rows that are at risk of some event. They come in parts, such as strata, and no risk
        set has rows of two parts.
    """

    smoothness = 1.0
    has_bounded_curvature = False

    def _begin(self, rule: JointLoss, table: Array, weights: Array, offset: Array | None) -> Array:
        """Returns the centred offset."""
        self._rule = rule
        self.targets = table[:, 1] * (weights > 0)
        self._inverse_weights = 1 / np.where(weights > 0, weights, np.inf)
        self._centre = 0.0 if offset is None else float(np.average(offset, weights=weights))
        return np.zeros(len(weights)) if offset is None else offset - self._centre

    def _set_rows(self, order: Array, opens: Array, biases: Array, weights: Array) -> None:
        """`opens` marks the first row of each part, and `biases` are added to the margins."""
        self.order = order
        self._opens = opens
        self._largest_weight = weights[order].max()
        self._largest_bias = float(np.abs(biases).max())
        is_all_at_risk = len(order) == np.count_nonzero(weights)
        self.ignores_part = int(np.count_nonzero(opens)) > 1 or not is_all_at_risk

    def __repr__(self) -> str:
        return repr(self._rule)

    def bind(self, y: ArrayLike, weights: Array, offset: Array | None) -> BoundLoss:
        return self._rule.bind(y, weights, offset)

    @abstractmethod
    def log_rates(self, margins: Array) -> tuple[Array, Array]:
        """The rows with an event, and the logarithm of what each adds to the baseline hazard."""

    def mean_loss(self, y: Array, weights: Array, margins: Array) -> tuple[float, Array]:
        values, gradients = self.values_and_gradients(margins.reshape(1, -1))
        return float(values[0]), (gradients[0] * self._inverse_weights)[:, None]

    def row_curvatures(self, y: Array, margins: Array, slopes: Array) -> Array:
        """Each row's expected number of events."""
        return np.maximum(slopes + y[:, None], 0.0)

    def rounding(self, sizes: Array | float, errors: Array | float) -> Array | float:
        of_sums = (4 + math.sqrt(len(self.order))) * (HEADROOM + math.log(len(self.order))) / 4
        return self.mass * (2 * errors + EPS * (of_sums + 4 * (sizes + self._largest_bias)))

    def visible_part(self, columns: Array, weights: Array) -> Array:
        """Centred within each part, and zero in the rows that are at risk of no event."""
        starts = np.flatnonzero(self._opens)
        lengths = np.diff(starts, append=len(self.order))
        shares = weights[self.order, None]
        # Measured from the part's first row, a column that is constant in it is exactly zero.
        at_risk = columns[self.order]
        at_risk -= at_risk[starts].repeat(lengths, axis=0)
        means = np.add.reduceat(shares * at_risk, starts) / np.add.reduceat(shares, starts)
        visible = np.zeros(columns.shape)
        visible[self.order] = at_risk - means.repeat(lengths, axis=0)
        return visible

    def no_optimum(self) -> str:
        return (
            "The partial likelihood is monotone: some combination of the features is largest, "
            "among the rows at risk, at every event, as when a category has no events. There is "
            "no finite optimum, and the size of those coefficients is arbitrary."
        )
