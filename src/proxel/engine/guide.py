"""A guess at the loss's gradient further along a path, by which working sets are chosen."""

from typing import NamedTuple

import numpy as np

from proxel.arrays import Array

# No correlation is expected to fall below this share of itself in a stretch. Those of noise fall
# with the penalty, so it is a little below the share that the penalty keeps.
_LEAST_KEPT = 0.6


class GradientGuide(NamedTuple):
    """The loss's gradient at the last point, that point's multiple, and the gradient's slope."""

    gradient: Array
    scale: float
    rate: Array | None = None

    def expected_at(self, scale: float) -> Array:
        if self.rate is None:
            return self.gradient
        expected = self.rate * (scale - self.scale)
        expected += self.gradient
        sizes = np.abs(self.gradient)
        sizes *= _LEAST_KEPT
        np.maximum(sizes, np.abs(expected), out=sizes)
        expected += self.gradient
        return np.copysign(sizes, expected, out=sizes)

    def after(self, gradients: Array, scales: Array, last: int, is_solved: bool) -> "GradientGuide":
        """At point `last` of a stretch. The rate is that over its second half."""
        earlier = GradientGuide(gradients[last // 2], scales[last // 2]) if last else self
        rate = None
        if is_solved and earlier.scale > scales[last]:
            rate = earlier.gradient - gradients[last]
            rate /= earlier.scale - scales[last]
        return GradientGuide(gradients[last], float(scales[last]), rate)
