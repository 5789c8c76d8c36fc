"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from proxel.exports import name_publicly


class Status(StrEnum):
    """Why a solve ended. Members compare equal to their strings."""

    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    MAX_TIME = "max_time"
    STALLED = "stalled"
    NON_FINITE = "non_finite"
    CALLBACK = "callback"
    NO_OPTIMUM = "no_optimum"


@dataclass(frozen=True, kw_only=True)
class Record:
    """One check of the certificate.

    `error` is the figure that `tol` bounds: the relative gap, or else the residual.
    """

    nit: int
    passes: float
    time: float
    fun: float
    gap: float | None
    error: float


@dataclass(frozen=True, kw_only=True)
class Progress(Record):
    """What a callback receives as `intermediate_result`."""

    x: Any


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The outcome of a solve.

    Attributes:
        x: The certified point or, without `success`, the best point seen.
        fun: The objective `f + h` at `x`.
        success: Whether a certificate computed at `x` meets the tolerance.
        status: Why the solve ended.
        message: The same in words, with the figure reached and what to try.
        nit: Iterations. An accelerator counts those of its inner solver.
        nfev: Evaluations of `f`.
        njev: Evaluations of its gradient.
        passes: Sweeps over the data, full gradients and certificates included.
        gap: A bound on `fun` minus the optimum, or None if the problem has no usable dual.
        residual: The Euclidean norm of a subgradient of `f + h` at `x`.
        solver: The name of what ran.
        history: One record for each check of the certificate, thinned in a long run.
        details: Figures that the solver reports, such as AC-ACG's curvatures.
    """

    x: Any
    fun: float
    success: bool
    status: Status
    message: str
    nit: int
    nfev: int
    njev: int
    passes: float
    gap: float | None
    residual: float
    solver: str
    history: tuple[Record, ...] = field(repr=False)
    details: dict[str, float] = field(default_factory=dict)


for _kind in Status, Record, Result:
    name_publicly(_kind)
