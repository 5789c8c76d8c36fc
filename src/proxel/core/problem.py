"""The contract of a problem: what solvers and the driver may ask of it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from proxel.arrays import Array, all_finite
from proxel.checks import check_integer
from proxel.core.capabilities import Capability
from proxel.tolerances import EPS


class Point(ABC):
    """A vector `x` at which `f` and its gradient are evaluated on first use, and remembered.

    Nobody may change `x` or `gradient`. Where both come from one evaluation, asking for the
    gradient first is cheaper.
    """

    def __init__(self, objective: "Objective", x: Array) -> None:
        self.objective = objective
        self.x = x
        self.known_penalty: float | None = None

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
        return self.objective.total(self)

    @property
    def is_finite(self) -> bool:
        """Whether `x` is in the domain of `f`. Evaluates the gradient."""
        return all_finite(self.gradient) and math.isfinite(self.value)

    @property
    def source(self) -> "Point":
        """The same point of the solve's own objective. See `Objective.stated`."""
        return self

    def minorant(self) -> tuple[float, Array]:
        """`(slack, slope)` with `f(u) >= f(x) - slack + slope . (u - x)`, for convex `f`."""
        return 0.0, self.gradient


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """What is proven about a point.

    Attributes
    ----------
    error
        The figure that the tolerance bounds.
    name
        What that figure is called in messages.
    gap
        The absolute duality gap, if there is one.
    is_at_floor
        Whether rounding alone keeps `error` above the tolerance, here and nearby.
    is_exact_fit
        Whether the objective is zero to the rounding of the targets.
    no_optimum
        Why the problem has no finite solution, if this point shows that.
    infeasible
        Why the constraints cannot be met, if this point shows that.
    objection
        Why the point is no solution, although `error` meets the tolerance.
    waiver
        Why the point is a solution, although `error` cannot be shown to meet the tolerance.
    remark
        What else the user should know, whether or not the tolerance is met.
    """

    error: float
    name: str
    gap: float | None = None
    is_at_floor: bool = False
    is_exact_fit: bool = False
    no_optimum: str | None = None
    infeasible: str | None = None
    objection: str | None = None
    waiver: str | None = None
    remark: str | None = None

    def meets(self, tol: float) -> bool:
        return bool(self.waiver) or (self.error <= tol and not self.objection)


@dataclass(frozen=True)
class Terms:
    """The shape of a finite sum: `count` terms in `size` variables."""

    count: int
    size: int
    batch_size: int

    @staticmethod
    def of(count: int, size: int, batch_size: int | None = None) -> "Terms":
        if batch_size is None:
            return Terms(count, size, math.isqrt(count))
        return Terms(count, size, check_integer("batch_size", batch_size, at_least=1))

    @property
    def batches(self) -> int:
        return -(-self.count // self.batch_size)


P = TypeVar("P", bound=Point)


class Objective(ABC, Generic[P]):
    """`f + h` on flat float64 vectors, with the counters of one solve.

    Attributes
    ----------
    start
        The first point.
    strong_convexity
        A known modulus of `h`; the papers' `mu`.
    is_smooth
        Whether `h` is a quadratic, with a gradient everywhere.
    separable
        `h` as a `penalties.forms.Separable`, if it acts on single coordinates.
    terms
        Its shape as a finite sum, if it has `batch_gradient`.
    known_smoothness
        An L that belongs to the problem's statement.
    precision
        The relative rounding error of `f`.
    tolerance
        What the certificate must meet. It comes from an absolute and a relative part.
    evaluations_left
        See `stalling_after`. The calls that finite differences make do not count.
    is_ranked_by_value
        Whether the best point is the lowest one, and not the one of the least error.
    ran
        Names of the solvers that have worked on it, in order.
    details
        Figures that a solver reports about its run.
    """

    start: P
    strong_convexity: float = 0.0
    is_smooth: bool
    terms: Terms | None = None
    known_smoothness: float | None = None
    precision = EPS
    tolerance = absolute_tolerance = relative_tolerance = 0.0
    evaluations_left = math.inf
    is_ranked_by_value = True
    default_max_iter = 100_000
    stall_advice = "Rounding may put that out of reach: raise tol."
    floor_advice = "Rounding in the margins bars a closer proof: raise tol, or the penalty."
    non_finite_advice = "Rescale the data."

    def __init__(self) -> None:
        self.nfev = 0
        self.njev = 0
        self.passes = 0.0
        self.ran: list[str] = []
        self.details: dict[str, float] = {}

    @property
    @abstractmethod
    def separable(self) -> Any: ...

    @property
    def is_failing(self) -> bool:
        """Whether the latest evaluation of `f` was not finite."""
        return False

    @abstractmethod
    def at(self, x: Array) -> P:
        """The point `x`, not yet evaluated."""

    @abstractmethod
    def penalty_value(self, x: Array) -> float:
        """`h(x)`."""

    @abstractmethod
    def prox(self, x: Array, step: float) -> Array:
        """The minimiser of `step * h(u) + |u - x|^2 / 2`."""

    @abstractmethod
    def subgradient(self, point: P, gradient: Array) -> Array:
        """The shortest known vector in `gradient` plus the subdifferential of `h` at `point`."""

    def total(self, point: Point) -> float:
        if point.known_penalty is None:
            point.known_penalty = self.penalty_value(point.x)
        return point.value + point.known_penalty

    def prox_point(self, x: Array, step: float, origin: Point | None = None) -> Point:
        """`prox` as a point, which can be certified. `origin` is where the gradient came from."""
        return self.at(self.prox(x, step))

    def model_step(
        self, origin: Point, smoothness: float, kappa: float = 0.0, centre: Array | None = None
    ) -> Point:
        """Minimise `f`'s quadratic model at `origin`, plus `h + kappa/2 |x - centre|^2`."""
        step = 1 / (smoothness + kappa)
        gradient = origin.gradient
        if kappa:
            gradient = gradient + kappa * (origin.x - centre)
        return self.prox_point(origin.x - step * gradient, step, origin)

    def value_noise(self, point: Point) -> float:
        """A generous bound on rounding in values near `point`.

        The start counts too, since a value near zero may be a difference of terms of its size.
        """
        size = abs(point.value) + abs(point.known_penalty or 0.0)
        return size * max(1000 * EPS, 20 * self.precision) + 10 * self.precision * abs(
            self.start.value
        )

    def batch_gradient(self, x: Array, indices: Array) -> Array:
        """The gradient that `f` would have if the other terms were like these."""
        raise NotImplementedError

    def stated(self, point: P) -> Point:
        """The same point of an objective whose `x` is the user's variable, flattened."""
        return point

    def unpack(self, x: Array) -> Any:
        """A copy of a stated `x`, or of a gradient, in the form of the user's variable."""
        return x.copy()

    def pack(self, name: str, value: Any) -> Array:
        """The inverse of `unpack`. An error calls the value `name`."""
        return np.array(value, float)

    def certifiable(self, point: P) -> Point:
        """`point`, or one very near it if only the result of a proximal step can be certified."""
        return point

    def preconditioner(self, point: Point) -> Callable[[Array], Array] | None:
        """A product with a rough inverse Hessian near `point`, if the problem knows one."""
        return None

    def residual_goal(self) -> float:
        """The residual at which the certificate is met, or zero if it is of another kind."""
        return 0.0

    @abstractmethod
    def certify(self, point: P) -> Certificate:
        """Bound how far `point` is from a solution."""

    def polish(self, point: P) -> None:
        """Spend more on the certificate of a point that the solver cannot improve."""

    def estimate_error(self, point: P) -> float | None:
        """A guess at the certificate's `error` if one is nearly free, to tell when to certify."""
        return None

    @abstractmethod
    def residual(self, point: P) -> float:
        """The norm of a subgradient of `f + h`, in the user's coordinates."""

    @abstractmethod
    def export(self, x: Array) -> Any:
        """A copy of `x` in the user's coordinates and shape."""

    def report(self, point: P) -> dict[str, float]:
        """Figures about the final point, for `Result.details`."""
        return {}

    def conclusions(self, point: P) -> dict[str, Any]:
        """Those fields of `Result` that only some problems fill."""
        return {}

    def release(self) -> None:
        """End its use. It and its points refer to each other, which would hold on to the data."""
        vars(self).clear()


class Problem(ABC):
    """A user's problem: checked once, never changed, and reusable across solves.

    Attributes
    ----------
    offers
        What solvers may rely on. A user's function is taken at their word to be convex.
    terms
        Its shape as a finite sum, if it offers terms.
    is_prox_costly
        Whether a prox costs far more than a gradient.
    """

    offers = frozenset({Capability.SUM, Capability.GRADIENT, Capability.CONVEXITY})
    terms: Terms | None = None
    is_prox_costly = False

    def lacks(self, *needs: Capability) -> str | None:
        """An objection for the first of `needs` that it does not offer, if there is one."""
        missing = (need for need in needs if need not in self.offers)
        return next((need.value.format_map(vars(self)) for need in missing), None)

    @abstractmethod
    def objective(self, x0: object, *, by_rows: bool) -> Objective:
        """Begin a solve. `by_rows` says that the solver visits one sample at a time."""

    def threads(self) -> AbstractContextManager[None]:
        """The threading regime that the problem's evaluations want during a solve."""
        return nullcontext()
