"""QNing: L-BFGS on the Moreau envelope."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

from proxel.arrays import Array, squared_norm
from proxel.checks import check_choice, check_integer
from proxel.core.problem import Point
from proxel.core.solver import InnerRun
from proxel.solvers.accelerators.base import Accelerator, Envelope, Subproblem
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


@dataclass(frozen=True, kw_only=True)
class QNing(Accelerator):
    """Algorithms 5 and 6 of Lin's thesis (there QuickeNing), around any inner solver.

    A quasi-Newton step that does not lower the envelope enough gives way to a proximal point
    step, and the next one is shortened. If that fails too, subproblems get more passes. If the
    objective diverges, the run returns to its best state with a larger `kappa`.

    Args:
        inner: The solver of the subproblems.
        kappa: The weight of the proximal term. By default the inner solver suggests it, and runs
            alone if the problem is too well conditioned to gain.
        stopping: When a subproblem is solved: after `"one-pass"`, or `"adaptive"`, at a gap of
            `kappa/36 |z - x|^2`.
        memory: How many steps L-BFGS remembers.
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
