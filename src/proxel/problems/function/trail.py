"""What the iterates of a solve have shown about the scales of a function."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from proxel.arrays import Array
from proxel.problems.function.composite import CompositePoint

_STEADY_STEPS = 6  # More than the final, superlinear steps of a quasi-Newton method.


class Trail:
    """The latest iterates with their gradients, and how large each variable has been."""

    def __init__(self, x0: Array) -> None:
        length = 12 if len(x0) < 100_000 else 3
        self._recent: deque[tuple[Array, Array, float]] = deque(maxlen=length)
        self.first = x0
        self.largest = np.abs(x0)

    def note(self, point: CompositePoint) -> None:
        if not self._recent or self._recent[-1][0] is not point.x:
            self._recent.append((point.x, point.gradient, point.fun))
            np.maximum(self.largest, np.abs(point.x), out=self.largest)

    def latest_fall(self, point: CompositePoint) -> float:
        """By how much the step to `point` lowered the objective, if it was the latest."""
        if len(self._recent) < 2 or self._recent[-1][0] is not point.x:
            return 0.0
        return self._recent[-2][2] - point.fun

    def latest_pairs(self, most: int | None = None) -> Iterator[tuple[Array, Array]]:
        """Steps, newest first, each with its change in the gradient."""
        steps = itertools.islice(itertools.pairwise(reversed(self._recent)), most)
        return ((after[0] - before[0], after[1] - before[1]) for after, before in steps)

    def falls_steadily(self) -> bool:
        """Whether each of the latest steps has cut a positive objective by a modest factor.

        Where the minimum is degenerate, secant steps leave between a sixth and two fifths of it.
        """
        values = [fun for _, _, fun in self._recent][-_STEADY_STEPS - 1 :]
        falls = [
            0.1 * before < after < 0.45 * before for before, after in itertools.pairwise(values)
        ]
        return len(falls) == _STEADY_STEPS and all(falls)

    def sizes(self, x: Array) -> Array:
        """A variable near zero keeps a share of its earlier size. One that had none gets 1."""
        sizes = np.maximum(np.abs(x), 0.01 * self.largest)
        return np.where(sizes > 0, sizes, 1.0)

    def least_curvatures(
        self,
        chosen: Array | slice = slice(None),
        pairs: Iterable[tuple[Array, Array]] | None = None,
    ) -> Array:
        """A step `s` that changes the gradient by `y` shows curvatures of at least `y^2 / s.y`."""
        if pairs is None:
            pairs = self.latest_pairs()
        least = np.zeros_like(self.largest[chosen])
        for step, change in pairs:
            if (product := step.dot(change)) > 0:
                np.maximum(least, change[chosen] * (change[chosen] / product), out=least)
        return least
