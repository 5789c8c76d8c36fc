"""The contract of a problem: what solvers and the driver may ask of it."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

from proxel.core.arrays import Array


class Point(ABC):
    """A vector `x` at which `f` and its gradient are evaluated on first use, and remembered.

    Nobody may change `x` or `gradient`. Where both come from one evaluation, asking for the
    gradient first is cheaper.
    """

    def __init__(self, objective: "Objective", x: Array) -> None:
        self.objective = objective
        self.x = x
        self._fun: float | None = None

    @property
    @abstractmethod
    def value(self) -> float:
        """`f(x)`, or infinity outside its domain."""

    @property
    @abstractmethod
    def gradient(self) -> Array:
        """The gradient of `f` at `x`."""

    @property
    def fun(self) -> float:
        """`f(x) + h(x)`."""
        if self._fun is None:
            self._fun = self.value + self.objective.penalty_value(self.x)
        return self._fun

    def minorant(self) -> tuple[float, Array]:
        """`(slack, slope)` with `f(u) >= f(x) - slack + slope . (u - x)`, for convex `f`."""
        return 0.0, self.gradient


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """What is proven about a point.

    Attributes:
        error: The figure that the tolerance bounds.
        name: What that figure is called in messages.
        gap: The absolute duality gap, if there is one.
        no_optimum: Why the problem has no finite solution, if this point shows that.
    """

    error: float
    name: str
    gap: float | None = None
    no_optimum: str | None = None


class Objective(ABC):
    """`f + h` on flat float64 vectors, with the counters of one solve.

    Attributes:
        start: The first point.
        strong_convexity: A known modulus of `h`; the papers' `mu`.
        is_smooth: Whether `h` is a multiple of `|x|^2` on the penalised coordinates.
        ran: Names of the solvers that have worked on it, in order.
    """

    start: Point
    strong_convexity: float = 0.0
    is_smooth: bool
    default_max_iter = 100_000
    stall_advice = "Rounding may put that out of reach: raise tol."

    def __init__(self) -> None:
        self.nfev = 0
        self.njev = 0
        self.passes = 0.0
        self.ran: list[str] = []

    @abstractmethod
    def at(self, x: Array) -> Point:
        """The point `x`, not yet evaluated."""

    @abstractmethod
    def penalty_value(self, x: Array) -> float:
        """`h(x)`."""

    @abstractmethod
    def prox(self, x: Array, step: float) -> Array:
        """The minimiser of `step * h(u) + |u - x|^2 / 2`."""

    @abstractmethod
    def certify(self, point: Point) -> Certificate:
        """Bound how far `point` is from a solution."""

    def estimate_error(self, point: Point) -> float | None:
        """A guess at the certificate's `error` if one is nearly free, to tell when to certify."""
        return None

    @abstractmethod
    def residual(self, point: Point) -> float:
        """The norm of a subgradient of `f + h`, in the user's coordinates."""

    @abstractmethod
    def export(self, x: Array) -> Any:
        """A copy of `x` in the user's coordinates and shape."""


class Problem(ABC):
    """A user's problem: checked once, never changed, and reusable across solves."""

    @abstractmethod
    def objective(self, x0: Any, *, by_rows: bool) -> Objective:
        """Begin a solve. `by_rows` says that the solver visits one sample at a time."""

    def threads(self) -> AbstractContextManager[None]:
        """The threading regime that the problem's evaluations want during a solve."""
        return nullcontext()
