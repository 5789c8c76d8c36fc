"""The contracts of a solver, and of one that an accelerator can wrap."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple

import numpy as np

from proxel.arrays import Array
from proxel.core.capabilities import Capability
from proxel.core.problem import Objective, Point, Problem
from proxel.exports import name_publicly


class Stalled(Exception):
    """Raised by a solver that can make no further step."""


@contextmanager
def stalling_after(objective: Objective, evaluations: float) -> Iterator[None]:
    """Within it, a user's function raises `Stalled` after its values at so many points."""
    objective.evaluations_left = evaluations
    try:
        yield
    finally:
        objective.evaluations_left = math.inf


class Solver(ABC):
    """A frozen set of options plus a generator of iterates. The driver decides when to stop.

    Attributes
    ----------
    needs
        What a problem must offer.
    is_direct
        Whether its first step is exact, and so worth taking from a certified start.
    """

    needs: ClassVar[tuple[Capability, ...]] = ()
    is_direct = False

    def __init_subclass__(cls) -> None:
        name_publicly(cls)

    @property
    def patience(self) -> int:
        """How many iterations it may go without visible progress."""
        return 200

    @property
    @abstractmethod
    def name(self) -> str:
        """What `solver=` and `Result.solver` call it."""

    @property
    def by_rows(self) -> bool:
        """Whether it visits one sample at a time."""
        return False

    def objection(self, problem: Problem) -> str | None:
        """Why it cannot solve `problem`, or None if it can."""
        return problem.lacks(*self.needs)

    def prepare(self, problem: Any, x0: object) -> Objective:
        """The form of `problem` that it works on."""
        return problem.objective(x0, by_rows=self.by_rows)

    @abstractmethod
    def iterate(self, objective: Any, start: Any, rng: np.random.Generator) -> Iterator[Point]:
        """Yield one point per iteration. Ending means that no further step is possible.

        `objective` and `start` are of the types that go with the solver's `needs`.
        """


class Constants(NamedTuple):
    """The thesis's `L`, which bounds the curvature of `f`, and `n`, the steps in a pass."""

    L: float
    n: int


class InnerRun(ABC):
    """The state of an `InnerSolver` during one solve.

    It works on the subproblem ``f + h + kappa/2 |x - centre|^2``, where ``kappa`` is zero until
    `move` is first called. A subclass defines `move` and `run_pass`. It may also define these:

    - ``suggest_kappa()`` returns the weight that suits the method. Without it, an accelerator
      measures one from the first passes.
    - ``save()`` returns a copy of any state that `move` does not reset, such as a table of
      gradients, and ``restore(saved)`` goes back to it. An accelerator uses them to undo a step
      that went wrong.

    See Also
    --------
    InnerSolver : Creates the run, and describes the objective and its points.

    Examples
    --------
    Proximal gradient steps, which count themselves:

    >>> from proxel import minimize, solvers
    >>> class Steps(solvers.InnerRun):
    ...     def __init__(self, start):
    ...         self.point, self.kappa, self.centre, self.count = start, 0.0, start.x, 0
    ...
    ...     def move(self, kappa, centre, warm_start):
    ...         self.point, self.kappa, self.centre = warm_start(), kappa, centre
    ...
    ...     def run_pass(self):
    ...         self.count += 1
    ...         x, objective, step = self.point.x, self.point.objective, 1 / (4 + self.kappa)
    ...         gradient = self.point.gradient + self.kappa * (x - self.centre)
    ...         self.point = objective.at(objective.prox(x - step * gradient, step))
    ...         return self.point
    >>> class Descent(solvers.InnerSolver):
    ...     def begin(self, objective, start, rng):
    ...         return Steps(start)
    >>> minimize(lambda x: (x @ x, 2 * x), [1.0], jac=True, solver=Descent()).success
    True
    """

    tuning_interval: ClassVar[int] = 1  # The subproblems from one tuning of `kappa` to the next.

    def suggest_kappa(self) -> float | None:
        """The weight that best balances inner and outer work; at most 0 if none would help.

        None leaves it to the accelerator.
        """
        return None

    def constants(self) -> Constants | None:
        """What its step sizes rest on, unless it searches for them."""
        return None

    def passes_to_halve(self) -> int:
        """An accelerator pays once so many passes fail to halve the step. With 0 it always does."""
        return 4

    def expect_gradients(self) -> None:  # noqa: B027
        """Hear that the minorant of every later pass's point will be asked for."""

    def bound_at(self, point: Point) -> None:  # noqa: B027
        """Replace a dual method's lower bounds by the tangents at `point`."""

    @abstractmethod
    def move(self, kappa: float, centre: Array, warm_start: Callable[[], Point]) -> None:
        """Set the proximal term and go on from `warm_start()`.

        A method with a dual state derives its own start and does not pay for that call.
        """

    @abstractmethod
    def run_pass(self) -> Point:
        """Work through the data once, and return the new point."""

    def save(self) -> Any:
        """A copy of whatever `move` does not reset."""
        return None

    def restore(self, saved: Any) -> None:  # noqa: B027
        """Go back to what `save` returned, which stays usable. A `move` must follow."""


class InnerSolver(Solver):
    """Base of a method that keeps state between passes, to run alone or under any accelerator.

    An accelerator speeds up any method that converges linearly on strongly convex problems [1]_. A
    subclass defines ``begin(objective, start, rng)``, which returns an `InnerRun`. That works on
    flat float64 vectors, which hold the entries of ``Result.x`` in order. The objective is a
    smooth part ``f`` plus a penalty ``h``, and has these members:

    - ``at(x)`` makes a point, such as ``start``. A point has ``x``, the ``value`` and ``gradient``
      of ``f``, and ``fun`` for ``f + h``. They are computed on first use. Change none of them.
    - ``prox(x, step)`` is the proximal map of ``h``.
    - ``terms.count`` is the number of terms of a `FiniteSum`, or of rows of a `LinearProblem`, and
      ``batch_gradient(x, rows)`` is the gradient of the mean of some. In `minimize`, ``terms`` is
      None.
    - ``unpack(x)`` gives a vector the form of ``Result.x``, and ``pack(name, value)`` undoes that.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"custom"``, unless the subclass sets another.

    See Also
    --------
    FromFunction : A simpler way for a method without state.

    References
    ----------
    .. [1] H. Lin, "Generic acceleration schemes for gradient-based optimization in machine
       learning", PhD thesis, 2017, chapter 3.

    Examples
    --------
    `InnerRun` shows a whole subclass. Proxel's own inner solvers are subclasses too:

    >>> from proxel import solvers
    >>> isinstance(solvers.SAGA(), solvers.InnerSolver)
    True
    """

    name = "custom"
    needs: ClassVar[tuple[Capability, ...]] = Capability.SUM, Capability.GRADIENT
    is_baseline = False  # Whether it exists for comparison only, and needs no accelerated names.
    # Proxel's own solvers work in any coordinates, count their work, and need no checks.
    is_built_in = False

    @abstractmethod
    def begin(self, objective: Any, start: Any, rng: np.random.Generator) -> InnerRun:
        """Set up the state of one solve."""

    def run_with(
        self,
        method: Callable[[InnerRun, Point], Iterator[Point]],
        start: Point,
        rng: np.random.Generator,
    ) -> Iterator[Point]:
        """The points of `method(run, start)`, which drives a new run of this solver."""
        if self.is_built_in:
            return method(self.begin(start.objective, start, rng), start)
        start = start.objective.stated(start)
        run = _CheckedRun(self.begin(start.objective, _own_copy(start), rng), start.objective)
        return (point.source for point in method(run, start))

    def iterate(
        self, objective: Objective, start: Point, rng: np.random.Generator
    ) -> Iterator[Point]:
        return self.run_with(lambda run, _: passes(run), start, rng)


def _own_copy(point: Point) -> Point:
    """For a user's run, which may change `x` in place."""
    other = copy.copy(point)
    other.x = point.x.copy()
    return other


class WrappedRun(InnerRun):
    """A user's run, to which a subclass adds something."""

    def __init__(self, run: InnerRun) -> None:
        self._run = run

    def suggest_kappa(self) -> float | None:
        return self._run.suggest_kappa()

    def constants(self) -> Constants | None:
        return self._run.constants()

    def move(self, kappa: float, centre: Array, warm_start: Callable[[], Point]) -> None:
        self._run.move(kappa, centre, warm_start)

    def run_pass(self) -> Point:
        return self._run.run_pass()

    def save(self) -> Any:
        return self._run.save()

    def restore(self, saved: Any) -> None:
        self._run.restore(saved)


class _CheckedRun(WrappedRun):
    """Its points are checked, and made ready for a certificate."""

    def __init__(self, run: InnerRun, objective: Objective) -> None:
        if not isinstance(run, InnerRun):
            raise ValueError(f"begin must return an InnerRun; got {run!r}.")
        super().__init__(run)
        self._objective = objective

    def move(self, kappa: float, centre: Array, warm_start: Callable[[], Point]) -> None:
        self._run.move(kappa, centre.copy(), lambda: _own_copy(warm_start()))

    def run_pass(self) -> Point:
        objective = self._objective
        before = objective.passes
        point = self._run.run_pass()
        # A method that reads the data by itself has made a pass all the same.
        objective.passes = max(objective.passes, before + 1)
        if not isinstance(point, Point):
            raise ValueError(
                f"run_pass must return a point from objective.at(x); got {type(point).__name__}."
            )
        if np.shape(point.x) != objective.start.x.shape:
            raise ValueError(
                f"run_pass returned a point of shape {np.shape(point.x)}, but the flat variable "
                f"has shape {objective.start.x.shape}."
            )
        # A run that changes its vector in place must not change a point that has been certified.
        return objective.certifiable(objective.at(np.array(point.x, float)))


def passes(run: InnerRun) -> Iterator[Point]:
    """The points of an inner solver that is left alone."""
    while True:
        yield run.run_pass()
