"""Between a standardised problem's coefficients and those in the units of the data."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from proxel.arrays import Array
from proxel.core.observers import converted_callback
from proxel.core.result import Result


@dataclass(frozen=True, eq=False)
class Units:
    """`scales` has one over each column's deviation, or is None if nothing is standardised."""

    scales: Array | None = None

    def _factors(self, length: int, trailing: int) -> Array:
        """An intercept stays as it is."""
        assert self.scales is not None
        factors = np.append(self.scales, np.ones(length - len(self.scales)))
        return factors.reshape(-1, *[1] * trailing)

    def inward(self, x: Array | None) -> Array | None:
        if x is None or self.scales is None:
            return x
        return x / self._factors(len(x), x.ndim - 1)

    def outward(self, x: Array, axis: int = 0) -> Array:
        if self.scales is None:
            return x
        return x * self._factors(x.shape[axis], x.ndim - axis - 1)

    def result(self, result: Result) -> Result:
        return result if self.scales is None else replace(result, x=self.outward(result.x))

    def callback(self, callback: Callable[..., object] | None) -> Callable[..., object] | None:
        if callback is None or self.scales is None:
            return callback
        return converted_callback(callback, self.outward)
