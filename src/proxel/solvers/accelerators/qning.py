"""QNing: L-BFGS on the Moreau envelope."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

from proxel.arrays import Array, squared_norm
from proxel.checks import check_choice, check_integer
from proxel.core.problem import Point
from proxel.core.solver import InnerRun
from proxel.docstrings import documented
from proxel.solvers.accelerators.base import ACCELERATOR_OPTIONS, Accelerator, Envelope, Subproblem
from proxel.solvers.accelerators.safeguards import Checkpoint, QNingGuard
from proxel.solvers.quasi_newton.memory import Memory


def qning(
    start: Point,
    H: Memory,
    estimate: Callable[[Array, Point], Generator[Point, None, Envelope]],
    step: Callable[[Array], Array],
    accepts: Callable[[Envelope, Envelope], bool],
    goes_on: Callable[[Envelope], bool],
) -> Iterator[Point]:
    """Algorithm 5. `estimate(x, z_k)` is ApproxGradient at `x`.

    As printed, `step` is `H.solve`, `accepts` is the test (4.5), and `goes_on` always holds.
    """
    current = yield from estimate(start.x, start)
    while goes_on(current):
        x, _, g, z = current
        test = yield from estimate(x - step(g), z)
        current = test if accepts(test, current) else (yield from estimate(z.x, z))
        H.add(current.x - x, current.g - g)


@documented(ACCELERATOR_OPTIONS)
@dataclass(frozen=True, kw_only=True)
class QNing(Accelerator):
    """Quasi-Newton acceleration around any inner solver, for ill-conditioned convex problems.

    It runs L-BFGS on the Moreau envelope, a smoothed objective whose gradient the inner solver
    estimates. The penalty need not be smooth, and sparse solutions stay sparse. These are
    Algorithms 5 and 6 of [1]_, where the method is called QuickeNing.

    Parameters
    ----------
    stopping : {"one-pass", "adaptive"}, default="one-pass"
        When a subproblem counts as solved: after one pass over the data, or at a gap of ``kappa/36
        |z - x|^2``, where ``z`` is its point and ``x`` its centre.
    memory : int, default=20
        How many steps L-BFGS remembers.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"qning-"`` and the name of the inner solver.

    Notes
    -----
    A quasi-Newton step that does not lower the envelope enough gives way to a proximal point step,
    and the next one is shortened. If that fails too, subproblems get more passes. If the objective
    diverges, the run returns to its best state with a larger `kappa`.

    References
    ----------
    .. [1] H. Lin, "Generic acceleration schemes for gradient-based optimization in machine
       learning", PhD thesis, 2017, chapter 4.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, penalties, solve, solvers
    >>> X = np.random.default_rng(0).normal(size=(50, 4))
    >>> problem = LinearProblem(X, X[:, 0] > 0, losses.Logistic(), penalties.L2(1e-4))
    >>> result = solve(problem, solvers.QNing(solvers.MISO(), memory=10))
    >>> result.success
    True
    >>> result.solver
    'qning-miso'
    """

    stopping: Literal["one-pass", "adaptive"] = "one-pass"
    memory: int = 20
    prefix = "qning"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("stopping", self.stopping, ("one-pass", "adaptive"))
        check_integer("memory", self.memory, at_least=1)

    def accelerate(self, run: InnerRun, start: Point, kappa: float) -> Iterator[Point]:
        checkpoint = Checkpoint(run, start)
        while True:
            H = Memory(self.memory, 1 / kappa)
            guard = QNingGuard(run, checkpoint, kappa, H)
            estimate = partial(self._approx_gradient, run, kappa, guard)
            yield from qning(checkpoint.best, H, estimate, guard.step, guard.accepts, guard.goes_on)
            checkpoint.go_back()
            kappa *= 2

    def _approx_gradient(
        self, run: InnerRun, kappa: float, guard: QNingGuard, x: Array, last: Point
    ) -> Generator[Point, None, Envelope]:
        """Algorithm 6. It starts from `last` if `x` is outside the domain."""

        def warm_start() -> Point:
            w = last if x is last.x else last.objective.at(x)
            return w if w.is_finite else last

        def accuracy(w: Point) -> float:
            return kappa / 36 * squared_norm(w.x - x)

        h, is_adaptive = Subproblem(kappa, x), self.stopping == "adaptive"
        z = yield from h.solve(run, warm_start, accuracy if is_adaptive else None, guard.passes)
        return Envelope(x, h.value(z), kappa * (x - z.x), z)
