"""The inner solver alone, for as long as an accelerator could not pay for its own evaluations."""

import math
from collections import deque
from collections.abc import Generator

from proxel.arrays import norm
from proxel.core.problem import Point
from proxel.core.solver import InnerRun


def lead_in(run: InnerRun, start: Point) -> Generator[Point, None, Point]:
    """Yield passes while their steps shrink fast, which costs no evaluation to see.

    Returns the point to accelerate from.
    """
    window = run.passes_to_halve()
    saved = run.save()
    point = start
    lengths = deque[float](maxlen=window + 1)
    while len(lengths) <= window or lengths[-1] < lengths[0] / 2:
        before, point = point, run.run_pass()
        lengths.append(norm(point.x - before.x))
        if not math.isfinite(lengths[-1]):
            break
        yield point
    if point.fun <= start.fun:
        return point
    run.restore(saved)
    return start
