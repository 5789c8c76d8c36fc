"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from proxel.exports import name_publicly


class Status(StrEnum):
    """Why a solve ended. Each member equals its name in lower case, as a string.

    Attributes
    ----------
    CONVERGED
        The certificate meets the tolerance. This is the only success.
    MAX_ITER
        The limit on iterations was reached.
    MAX_TIME
        The limit on time was reached.
    STALLED
        The solver made no more progress, usually because of rounding.
    NON_FINITE
        The solver met infinity or NaN and could not go on.
    CALLBACK
        The callback asked to stop.
    NO_OPTIMUM
        No finite solution exists, as when unpenalised features separate the classes.
    INFEASIBLE
        The constraints cannot be met near the returned point, which violates them least.

    Examples
    --------
    >>> from proxel import Status, minimize
    >>> result = minimize(lambda x: (x @ x, 2 * x), [1.0, 2.0], jac=True)
    >>> result.status is Status.CONVERGED, result.status == "converged"
    (True, True)
    """

    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    MAX_TIME = "max_time"
    STALLED = "stalled"
    NON_FINITE = "non_finite"
    CALLBACK = "callback"
    NO_OPTIMUM = "no_optimum"
    INFEASIBLE = "infeasible"


@dataclass(frozen=True, kw_only=True)
class Record:
    """One check of the certificate during a solve: an item of ``Result.history``.

    Parameters
    ----------
    nit : int
        The iterations so far.
    passes : float
        The sweeps over the data so far.
    time : float
        The seconds since the solve began.
    fun : float
        The objective at the point that was checked.
    gap : float or None
        The duality gap there, if the problem has one.
    error : float
        The figure that ``tol`` bounds: the gap divided by the objective, or else the residual.

    Examples
    --------
    >>> from proxel import minimize
    >>> history = minimize(lambda x: (x @ x, 2 * x), [1.0, 2.0], jac=True).history
    >>> history[0].nit, float(history[0].fun)
    (0, 5.0)
    >>> bool(history[-1].error <= 1e-6)
    True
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
    """The outcome of a solve. Each parameter is a read-only attribute.

    `solve` and `minimize` return one, and a fitted estimator keeps one as ``result_``.

    Parameters
    ----------
    x : ndarray or tuple of ndarray
        The certified point or, without `success`, the best point seen.
    fun : float
        The objective at `x`, penalty included.
    success : bool
        Whether a certificate computed at `x` meets the tolerance.
    status : Status
        Why the solve ended.
    message : str
        The same in words, with the figure reached and what to try.
    nit : int
        The number of iterations. An accelerator counts those of its inner solver.
    nfev : int
        The number of evaluations of the smooth part of the objective.
    njev : int
        The number of evaluations of its gradient.
    passes : float
        The number of sweeps over the data, full gradients and certificates included.
    gap : float or None
        The duality gap: a bound on `fun` minus the optimum. It is None if the problem has no
        usable dual.
    residual : float
        The Euclidean norm of a subgradient of the objective at `x`.
    solver : str
        The name of the solver that ran.
    history : tuple of Record
        One record for each check of the certificate, thinned in a long run.
    details : dict
        Under ``"plan"``, a sentence on what ``solver="auto"`` ran and why. The other entries are
        the solver's figures, such as its count of ``"hessians"`` or the curvatures that AC-ACG saw.
    jac : ndarray, tuple of ndarray or None
        From `minimize`, the gradient of its ``fun`` at `x`, without the penalty.
    violation : float
        The largest amount by which `x` breaks one of the ``constraints`` of `minimize`.
    multipliers : ndarray or None
        One for each row of those constraints, in the order given. The gradient is the sum of the
        multipliers times the rows' gradients, so a multiplier is positive at a lower limit and
        negative at an upper one. SciPy's SLSQP differs: it lists the equalities first, and no
        multiplier of an inequality is negative.

    Examples
    --------
    >>> from proxel import minimize
    >>> result = minimize(lambda x: ((x - 3) @ (x - 3), 2 * (x - 3)), [0.0], jac=True)
    >>> result.success, result.x.round(3).tolist(), result.gap
    (True, [3.0], None)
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
    details: dict[str, Any] = field(default_factory=dict)
    jac: Any = field(default=None, repr=False)
    violation: float = 0.0
    multipliers: Any = None


for _kind in Status, Record, Result:
    name_publicly(_kind)
