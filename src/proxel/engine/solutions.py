"""Many solutions as arrays. A `Result` is built only when someone asks for it."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from proxel.arrays import Array
from proxel.core.result import Record, Result, Status
from proxel.core.verdict import RELATIVE_GAP, certified, relative_gap
from proxel.runtime.memory import untouched_zeros

_LEAST_COMPACTED = 200_000  # Coefficients of one solution, of which a hundred take 160 MB.


class Work(NamedTuple):
    """What each of some points has taken."""

    steps: Array
    passes: Array
    hessians: Array

    @staticmethod
    def none(count: int) -> "Work":
        return Work(np.zeros(count, int), np.zeros(count), np.zeros(count, int))

    def take(self, points: Array | slice) -> "Work":
        return Work(self.steps[points], self.passes[points], self.hessians[points])


class Unfinished(NamedTuple):
    """A point that a route hands over to a solver. `is_stopped` is the callback's wish."""

    x: Array | None
    steps: int = 0
    passes: float = 0.0
    hessians: int = 0
    solver: str = ""
    is_stopped: bool = False


@dataclass(frozen=True, eq=False)
class Solutions:
    """Points along the first axis of each array. `x` is shaped as in `Result`.

    Attributes
    ----------
    null : ndarray
        The objective without coefficients, where each history begins.
    given : Result or None
        The result that these arrays stand for, if a solver made one. All others are certified.
    is_stored : ndarray or None
        Which rows of a solution `x` has, if `compacted` has left out rows of zeros.
    """

    x: Array
    fun: Array
    gap: Array
    residual: Array
    null: Array
    work: Work
    solver: str
    seconds: float
    details: dict[str, Any] = field(default_factory=dict)
    given: Result | None = None
    is_stored: Array | None = None

    @classmethod
    def of(cls, result: Result) -> Self:
        gap = np.nan if result.gap is None else result.gap
        figures = np.array([result.fun, gap, result.residual, np.nan])[:, None]
        work = Work.none(1)
        work.steps[0] = result.nit
        return cls(result.x[None], *figures, work=work, solver="", seconds=0.0, given=result)  # type: ignore[misc]

    def __len__(self) -> int:
        return len(self.x)

    @property
    def nit(self) -> Array:
        return self.work.steps

    @property
    def success(self) -> bool:
        return self.given is None or self.given.success

    def first(self, count: int) -> Self:
        if count == len(self):
            return self
        arrays = (each[:count] for each in (self.x, self.fun, self.gap, self.residual, self.null))
        return type(self)(*arrays, self.work.take(slice(count)), self.solver, self.seconds)  # type: ignore[call-arg, arg-type]

    def compacted(self) -> Self:
        """For keeping: large solutions without their rows of zeros. Read them with `copy_into`."""
        if self.given or self.x[0].size < _LEAST_COMPACTED:
            return self
        is_stored = np.asarray(self.x.reshape(*self.x.shape[:2], -1).any(axis=(0, 2)))
        if 2 * np.count_nonzero(is_stored) > len(is_stored):
            return self
        return replace(self, x=self.x[:, is_stored], is_stored=is_stored)

    def copy_into(self, point: int, out: Array) -> None:
        """Write the first rows of a solution into `out`, which holds zeros."""
        if self.is_stored is None:
            out[:] = self.x[point, : len(out)]
            return
        rows = np.flatnonzero(self.is_stored[: len(out)])
        out[rows] = self.x[point, : len(rows)]

    def result(self, point: int) -> Result:
        if self.given:
            return self.given
        fun = float(self.fun[point])
        gap = float(self.gap[point])
        null = float(self.null[point])
        nit = int(self.work.steps[point])
        passes = float(self.work.passes[point])
        error = relative_gap(gap, fun)
        first = Record(nit=0, passes=0.0, time=0.0, fun=null, gap=null, error=1.0)
        last = Record(nit=nit, passes=passes, time=self.seconds, fun=fun, gap=gap, error=error)
        x = np.empty(self.x.shape[1:])
        if self.is_stored is not None:
            x = untouched_zeros((len(self.is_stored), *x.shape[1:]))
        self.copy_into(point, x)
        return Result(
            x=x,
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
            details=self.details | {"hessians": int(self.work.hessians[point])},
        )


def leading_count(flags: Array) -> int:
    """How many of `flags` are true, before the first that is not."""
    return len(flags) if flags.all() else int(flags.argmin())
