"""The baseline hazard, and the curves that follow from it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from proxel.arrays import Array
from proxel.checks import as_real_array, check_finite
from proxel.exports import name_publicly
from proxel.losses import Cox


@dataclass(frozen=True, eq=False)
class StepFunction:
    """A survival curve or a cumulative hazard, which can be called at any times.

    It is ``y[i]`` from ``x[i]`` until just before ``x[i + 1]``. It keeps its last value after the
    last time, although the data says nothing about what happens there.

    Parameters
    ----------
    x : ndarray of shape (n_times,)
        The times, in rising order.
    y : ndarray of shape (n_times,)
        The value at each.
    initial : float, default=0.0
        The value before the first time.

    Attributes
    ----------
    domain : tuple of float
        Zero and the last time, between which the data supports the curve.
    a, b : float
        Always 1 and 0. Code for scikit-survival's curves reads the values as ``a * y + b``.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import StepFunction
    >>> curve = StepFunction(np.array([2.0, 5.0]), np.array([0.8, 0.3]), initial=1.0)
    >>> curve([1, 2, 4, 5]).tolist()
    [1.0, 0.8, 0.8, 0.3]
    """

    x: Array
    y: Array
    initial: float = 0.0
    a = 1.0
    b = 0.0

    @property
    def domain(self) -> tuple[float, float]:
        return 0.0, float(self.x[-1])

    def __call__(self, times: ArrayLike) -> Array | float:
        passed = np.searchsorted(
            self.x, check_finite("times", as_real_array("times", times)), "right"
        )
        return np.where(passed > 0, np.asarray(self.y)[passed - 1], self.initial)[()]


name_publicly(StepFunction)


class Baseline(NamedTuple):
    """The cumulative hazard at a margin of zero. It is kept as a logarithm, which cannot overflow.

    Attributes
    ----------
    times, log_hazards
        After each event, stratum by stratum.
    bounds
        Where each stratum begins among them, and where the last ends.
    """

    times: Array
    log_hazards: Array
    bounds: Array

    @classmethod
    def of(cls, loss: Cox, table: Array, weights: Array, margins: Array) -> Self:
        """`table` is from `read_times`, and its strata count from zero."""
        rows, logs = loss.bind(table, weights / weights.max(), None).log_rates(margins)
        order = np.lexsort((table[rows, 0], table[rows, 2]))
        rows = rows[order]
        logs = logs[order]
        bounds = np.searchsorted(table[rows, 2], np.arange(table[:, 2].max() + 2))
        for start, stop in pairwise(bounds):
            logs[start:stop] = np.logaddexp.accumulate(logs[start:stop])
        return cls(table[rows, 0], logs, bounds)

    def log_hazards_at(self, times: Array, stratum: int) -> Array:
        start, stop = self.bounds[stratum : stratum + 2]
        passed = np.searchsorted(self.times[start:stop], times, "right")
        return np.where(passed > 0, self.log_hazards[start + passed - 1], -np.inf)

    def hazards(self, times: Array, margins: Array, strata: Array) -> Array:
        """The cumulative hazards of some rows, with a column for each of `times`."""
        present, places = np.unique(strata.astype(int), return_inverse=True)
        logs = np.empty((len(present), len(times)))
        for out, stratum in zip(logs, present, strict=True):
            out[:] = self.log_hazards_at(times, stratum)
        hazards = logs[places]
        hazards += margins[:, None]
        with np.errstate(over="ignore"):
            return np.exp(hazards, out=hazards)

    def curves(self, times: Array, margins: Array, strata: Array, as_survival: bool) -> Array:
        """An array of objects, with a `StepFunction` at `times` for each row."""
        rows = zip(margins.tolist(), strata.astype(int).tolist(), strict=True)
        each = (_DeferredCurve.of(self, times, *row, as_survival) for row in rows)
        return np.fromiter(each, object, len(margins))


class _DeferredCurve(StepFunction):
    """It forms `y` only if that is read, so many curves take no more memory than their baseline."""

    _baseline: Baseline
    _margin: float
    _stratum: int

    @classmethod
    def of(
        cls, baseline: Baseline, times: Array, margin: float, stratum: int, as_survival: bool
    ) -> Self:
        curve = object.__new__(cls)
        initial = 1.0 if as_survival else 0.0
        vars(curve).update(
            x=times, initial=initial, _baseline=baseline, _margin=margin, _stratum=stratum
        )
        return curve

    def _values_at(self, times: Array) -> Array:
        with np.errstate(over="ignore"):
            hazards = np.exp(self._baseline.log_hazards_at(times, self._stratum) + self._margin)
        return np.exp(-hazards) if self.initial else hazards

    @cached_property
    def y(self) -> Array:
        return self._values_at(self.x)

    def __call__(self, times: ArrayLike) -> Array | float:
        if "y" in vars(self):
            return super().__call__(times)
        return self._values_at(check_finite("times", as_real_array("times", times)))[()]

    def __repr__(self) -> str:
        return f"StepFunction({len(self.x):,} times from {self.x[0]:g} to {self.x[-1]:g})"
