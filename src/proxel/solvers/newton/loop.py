"""The proximal Newton loop, behind every default fit that uses a Hessian.

A step minimises a quadratic model of the loss plus the penalty, and then searches along the line to
that minimiser. The loop follows a list of multiples of the penalty, and goes on to the next when
the estimated error of the present one meets its goal. A single fit is a list of one.

The loop knows two parts. A `Descent` holds the current point, and a `Model` proposes the next.
`on_blocks` has a pair for a copy of a few columns, for which the whole loop can be compiled.
`on_points` and `models` have those for a whole problem, in memory or on Dask, for which it runs in
Python. Both run the same source. All state is in the parts, so the loop may pause after any step,
and then goes on exactly as if it had not.
"""

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from proxel import costs
from proxel.arrays import Array
from proxel.compiler.jit import SLOWDOWN, Compilable, array_kernel

_WORK_PER_CALL = 4 * costs.LONGEST_CALL  # In multiplications, of which four take a nanosecond.
_PATIENCE = 1.0  # Seconds in Python. This is by far the dearest kernel to compile.


class Trail(NamedTuple):
    """What the loop has found for each multiple of the penalty.

    Attributes
    ----------
    x, gradients
        The solutions, and the loss's gradient at each.
    steps, passes, hessians
        The work that each has taken. Passes are over the columns that the loop works on.
    reached
        How many solutions there are so far, as an array of one.
    """

    x: Array
    gradients: Array
    steps: Array
    passes: Array
    hessians: Array
    reached: Array

    @staticmethod
    def of(count: int, side: int) -> "Trail":
        x, gradients = np.empty((2, count, side))
        steps, hessians = np.zeros((2, count), np.int64)
        return Trail(x, gradients, steps, np.zeros(count), hessians, np.zeros(1, np.int64))


class Descent(ABC):
    """The current point, and the line search that moves it to its trial point."""

    @property
    def is_compilable(self) -> bool:
        return False

    @abstractmethod
    def has_started(self) -> bool:
        """Whether the loss is known at the point. If not, `search_line` only evaluates it."""

    @abstractmethod
    def estimated_error(self, scale: float) -> float:
        """The relative gap that a certificate will find under this multiple of the penalty."""

    @abstractmethod
    def search_line(self, scale: float) -> float:
        """Move towards the trial point. Returns the share of the way that it went."""

    @abstractmethod
    def has_stalled(self) -> bool:
        """Whether further steps are of no use."""

    @abstractmethod
    def charge_work(self, trail: Trail, point: int) -> float:
        """Add its work since the last call to `trail`. Returns that work in multiplications."""

    @abstractmethod
    def record_point(self, trail: Trail, point: int) -> None: ...


D = TypeVar("D", bound=Descent)


class Model(ABC, Generic[D]):
    """A quadratic model of the loss. It decides for itself when it is due for a new Hessian.

    Attributes
    ----------
    most_steps
        What a route allows it on one point. A point that needs more goes to the driver's solver.
    """

    most_steps = 60

    @property
    def block_side(self) -> int:
        """For a model that takes many cheap steps, the side of its Hessian's blocks; else zero."""
        return 0

    @abstractmethod
    def propose_step(self, descent: D, scale: float, reduction: float) -> float:
        """Set the trial point, to leave the share `reduction` of the error, if that pays.

        Returns the multiplications that it took. Infinity makes the loop pause after this step.
        """

    @abstractmethod
    def learn_from_step(self, descent: D, share: float) -> None: ...


def _take_steps(
    descent: D,
    model: Model[D],
    scales: Array,
    goals: Array,
    trail: Trail,
    steps_per_point: int,
    steps_per_call: int,
) -> bool:
    work = 0.0
    taken = 0
    while trail.reached[0] < len(scales):
        point = trail.reached[0]
        scale = scales[point]
        is_step = descent.has_started()
        if is_step:
            if taken and work * SLOWDOWN > _WORK_PER_CALL:  # `SLOWDOWN` is 1 in machine code.
                return False
            error = descent.estimated_error(scale)
            if not error > goals[point]:  # A NaN ends the steps too, and fails its certificate.
                descent.record_point(trail, point)
                trail.reached[0] += 1
                continue
            if trail.steps[point] >= steps_per_point or descent.has_stalled():
                return True
            if taken == steps_per_call:
                return False
            work += model.propose_step(descent, scale, goals[point] / error)
        share = descent.search_line(scale)
        if is_step:
            model.learn_from_step(descent, share)
            trail.steps[point] += 1
            taken += 1
        work += descent.charge_work(trail, point)
    return True


_take_compiled_steps = array_kernel(_take_steps, _PATIENCE)


def take_steps(
    descent: D,
    model: Model[D],
    scales: Array,
    goals: Array,
    trail: Trail,
    steps_per_point: int,
    steps_per_call: int,
) -> bool:
    """Work on the first of `scales` that `trail` has not reached, and then on the later ones.

    Returns True if it has ended: at the last scale, by a stall, or after `steps_per_point` steps on
    one. It returns False to pause, after `steps_per_call` steps or some 50 ms of work.
    """
    is_compiled = isinstance(model, Compilable) and descent.is_compilable
    loop = _take_compiled_steps if is_compiled else _take_steps
    return loop(descent, model, scales, goals, trail, steps_per_point, steps_per_call)
