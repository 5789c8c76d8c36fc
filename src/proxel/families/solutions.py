"""The solutions of a family as arrays. A `Result` is built when someone asks for it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from proxel.arrays import Array
from proxel.certificates.batches import Nets
from proxel.core.result import Record, Result, Status
from proxel.core.verdict import RELATIVE_GAP, certified, meets, relative_gap
from proxel.penalties.forms.shrinkage import soft_threshold

_MOST_STEPS = 60  # For one point. What needs more is left to a solve of its own.


@dataclass(frozen=True)
class Budget:
    """What a family may spend. `goes_on` is asked between kernel calls, and may raise."""

    tol: float
    max_iter: int | None
    goes_on: Callable[[], bool]
    began: float = field(default_factory=time.perf_counter)

    def limits(self, size: int, caution: float = 1.0) -> tuple[int, float, int]:
        """For `newton_path`. Its goal leaves room for the error of its estimate."""
        return size, 0.7 * self.tol / caution, min(self.max_iter or _MOST_STEPS, _MOST_STEPS)


@dataclass(frozen=True, eq=False)
class Solutions:
    """Points along the first axis of each array. `x` is shaped as in `Result`.

    Attributes
    ----------
    null : ndarray
        The objective without coefficients, where each history begins.
    given : Result or None
        The result that these arrays stand for, if a solver made one.
    """

    x: Array
    fun: Array
    gap: Array
    residual: Array
    nit: Array
    passes: Array
    null: Array
    solver: str
    seconds: float
    given: Result | None = None

    @classmethod
    def of(cls, result: Result) -> Self:
        gap = np.nan if result.gap is None else result.gap
        figures = result.fun, gap, result.residual, result.nit, result.passes, np.nan
        x, (fun, gap, residual, nit, passes, null) = result.x[None], np.array(figures)[:, None]
        return cls(x, fun, gap, residual, nit.astype(int), passes, null, result.solver, 0.0, result)

    def __len__(self) -> int:
        return len(self.x)

    @property
    def success(self) -> bool:
        """A family hands out only what it has certified."""
        return self.given is None or self.given.success

    def passing(self, tol: float) -> Array:
        return meets(self.gap, self.fun, tol)

    def take(self, points: Array | slice) -> Self:
        names = (each.name for each in fields(self)[:7])
        return replace(self, **{name: getattr(self, name)[points] for name in names})

    def result(self, point: int) -> Result:
        if self.given:
            return self.given
        fun, gap, passes, null = (
            float(each[point]) for each in (self.fun, self.gap, self.passes, self.null)
        )
        nit, error = int(self.nit[point]), relative_gap(gap, fun)
        first = Record(nit=0, passes=0.0, time=0.0, fun=null, gap=null, error=1.0)
        last = Record(nit=nit, passes=passes, time=self.seconds, fun=fun, gap=gap, error=error)
        return Result(
            x=self.x[point].copy(),
            fun=fun,
            success=True,
            status=Status.CONVERGED,
            message=certified(RELATIVE_GAP, error),
            nit=nit,
            nfev=nit + 1,
            njev=nit + 1,
            passes=passes,
            gap=gap,
            residual=float(self.residual[point]),
            solver=self.solver,
            history=(first, last) if nit else (last,),
        )


def squared_residuals(w: Array, gradients: Array, nets: Nets) -> Array:
    """For each row, the squared norm of the shortest subgradient of the objective."""
    l1 = nets.l1[:, None]
    at_zero = soft_threshold(-gradients, -np.inf if nets.positive else -l1, l1)
    least = np.where(w == 0, at_zero, gradients + np.copysign(l1, w) + nets.l2[:, None] * w)
    return np.vecdot(least, least)


def strength_table(nets: Nets) -> Array:
    """The `strengths` of `newton_path`."""
    return np.column_stack([nets.l1, nets.l2, nets.l1 - np.inf if nets.positive else -nets.l1])


def with_lead_in(nets: Nets, largest: float, ratio: float) -> tuple[Nets, int]:
    """Stronger nets first, so that each l1 term is at least `ratio` times the one before.

    `largest` is the strength that the start is a solution for. Also returns how many were added.
    """
    first = float(nets.l1[0])
    if not 0 < first < ratio * largest:
        return nets, 0
    count = min(int(np.log(first / largest) / np.log(ratio)), 30)
    factors = (largest / first) ** (np.arange(count, 0, -1) / (count + 1))
    l1, l2 = (np.concatenate([factors * each[0], each]) for each in nets[:2])
    return Nets(l1, l2, nets.positive), count
