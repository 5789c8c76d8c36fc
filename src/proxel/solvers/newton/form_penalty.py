"""The value and the estimated gap of any penalty, for a Newton loop that runs in Python."""

from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array
from proxel.caching import cached_property
from proxel.penalties.forms import Form
from proxel.solvers.structures.model import estimated_gap
from proxel.tolerances import TINY


@dataclass(frozen=True, eq=False)
class FormPenalty:
    """Any penalty as a `PathPenalty`, in Python. `deviations` are those of the columns."""

    form: Form
    size: int
    deviations: Array

    def penalty_at(self, x: Array, scale: float) -> float:
        return scale * self.form.value(x[: self.size])

    @cached_property
    def _free(self) -> Array:
        """The places of the unpenalised coefficients, apart from the intercepts."""
        is_free = np.logical_and(*self.form.open_ends())
        return np.flatnonzero(np.broadcast_to(is_free, self.size) if np.any(is_free) else False)

    @cached_property
    def _free_columns(self) -> Array:
        """Those that vary and have an unpenalised coefficient, and the constant one."""
        count = len(self.deviations) - 1
        columns = np.append(np.unique(self._free * count // max(self.size, 1)), count)
        return columns[self.deviations[columns] > 0]

    def estimated_gap(
        self, x: Array, gradient: Array, scale: float, loss: float, has_conjugate: bool
    ) -> float:
        # The certificate first removes the gradient of the free coefficients. That shifts each
        # correlation by up to a drift times its column's deviation, and typically by half of that.
        rows = gradient.reshape(len(self.deviations), -1)
        columns = self._free_columns
        drifts = (1 / self.deviations[columns]) @ np.abs(rows[columns])  # One for each output.
        w = x[: self.size]
        # The outputs share one scale for their slopes, which the worst shift decides.
        felt = np.full(len(drifts), drifts.sum()) if self.form.has_thresholds else drifts
        shifts = np.outer(self.deviations, felt / 2)
        shifted = np.copysign(shifts, rows, out=shifts).ravel()[: self.size]
        shifted[self._free] = 0.0
        added = float(shifted @ w)
        shifted += gradient[: self.size]
        gap = estimated_gap(self.form.scaled(scale), w, shifted, loss, has_conjugate, added)
        return gap + float(drifts.sum()) ** 2 / (loss + TINY)
