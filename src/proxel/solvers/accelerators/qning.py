"""QNing: L-BFGS on the Moreau envelope."""

import itertools
import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

from proxel.arrays import Array, squared_norm
from proxel.checks import check_choice, check_flag, check_integer
from proxel.core.problem import Point
from proxel.core.solver import Constants, InnerRun
from proxel.docstrings import documented
from proxel.solvers.accelerators.base import (
    ACCELERATOR_OPTIONS,
    Accelerator,
    Envelope,
    Subproblem,
    finite,
    first_gap,
)
from proxel.solvers.accelerators.safeguards import Checkpoint, QNingGuard
from proxel.solvers.accelerators.starts import CompositeStart
from proxel.solvers.quasi_newton.memory import Memory
from proxel.tolerances import noise


def qning(
    start: Point,
    H: Memory,
    estimate: Callable[[int, Array, Point], Generator[Point, None, Envelope]],
    step: Callable[[Array], Array],
    accepts: Callable[[Envelope, Envelope], bool],
    goes_on: Callable[[Envelope], bool],
) -> Iterator[Point]:
    """Algorithm 5. `estimate(k, x, z)` is ApproxGradient at `x_k = x`, after the point `z`.

    As printed, `step` is `H.solve`, `accepts` is the test of descent, and `goes_on` always holds.
    """
    current = yield from estimate(0, start.x, start)
    for k in itertools.count(1):
        if not goes_on(current):
            return
        x, _, g, z = current
        test = yield from estimate(k, x - step(g), z)
        current = test if accepts(test, current) else (yield from estimate(k, z.x, z))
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
    stopping : {"one-pass", "adaptive", "absolute"}, default="one-pass"
        When a subproblem counts as solved: after one pass over the data, or at a gap of ``kappa/36
        |z - x|^2``, where ``z`` is its point and ``x`` its centre. ``"absolute"`` asks for the
        gaps that Proposition 14 and Corollary 5 fix in advance. Those need an l2 penalty; without
        one it asks for the ``kappa/2 |z - x|^2`` of Proposition 15.
    passes : int, default=1
        The least number of passes on a subproblem. With ``stopping="one-pass"`` it is the thesis's
        fixed budget.
    variant : {"practical", "printed"}, default="practical"
        ``"printed"`` runs Algorithm 5 with the thesis's starts, tests and `kappa`, and with no
        tuning or safeguard.
    memory : int, default=20
        How many steps L-BFGS remembers.
    envelope_test : bool, default=False
        Whether the printed variant judges a step by the envelope's decrease (4.5) even without an
        l2 penalty, in place of the test of Proposition 15. With one-pass stopping this is the
        thesis's QuickeNing1*. The practical variant always judges by the envelope.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"qning-"`` and the name of the inner solver.

    Notes
    -----
    A quasi-Newton step that does not lower the envelope enough gives way to a proximal point step.
    The practical variant then shortens the next one. If that fails too, subproblems get more
    passes. If the objective diverges, the run returns to its best state with a larger `kappa`. With
    one-pass stopping and no `kappa` given, the inner solver runs alone until it slows down. The
    printed variant counts its refused steps in ``Result.details["refused"]``.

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

    stopping: Literal["one-pass", "adaptive", "absolute"] = "one-pass"
    memory: int = 20
    variant: Literal["practical", "printed"] = "practical"
    envelope_test: bool = False
    prefix = "qning"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("stopping", self.stopping, ("one-pass", "adaptive", "absolute"))
        check_integer("memory", self.memory, at_least=1)
        check_choice("variant", self.variant, ("practical", "printed"))
        check_flag("envelope_test", self.envelope_test)

    @property
    def is_free_to_tune(self) -> bool:
        return self.kappa is None and self.stopping == "one-pass" and self.passes == 1

    def printed_kappa(self, constants: Constants, mu: float) -> float:
        L, n = constants
        return (L + mu) / (2 * n) if n > 1 else L + mu  # Section 4.5.2

    def as_printed(self, run: InnerRun, start: Point, kappa: float) -> Iterator[Point]:
        objective, H = start.objective, Memory(self.memory, 1 / kappa)
        method = _Method(run, start, kappa, self.stopping)
        composite_start = CompositeStart(run, start)

        def estimate(k: int, x: Array, last: Point) -> Generator[Point, None, Envelope]:
            def warm_start() -> Point:  # Lemmas 14 and 15
                return composite_start(last if x is last.x else objective.at(x), kappa, x)

            envelope = yield from method.approx_gradient(k, x, warm_start, self.passes)
            finite(envelope.z)
            return envelope

        def descends(test: Envelope, current: Envelope) -> bool:
            if objective.strong_convexity or self.envelope_test:
                return current.F - squared_norm(current.g) / (2 * kappa) >= test.F  # (4.5)
            # Proposition 15. The first test point is `z` itself, so rounding must not decide.
            return objective.at(test.x).fun <= current.z.fun + noise(current.z.fun)

        def accepts(test: Envelope, current: Envelope) -> bool:
            is_accepted = descends(test, current)
            objective.details["refused"] += not is_accepted
            return is_accepted

        objective.details["refused"] = 0
        step = partial(H.solve, initial=lambda g: g / kappa)
        return qning(start, H, estimate, step, accepts, lambda current: True)

    def accelerate(self, run: InnerRun, start: Point, kappa: float) -> Iterator[Point]:
        checkpoint = Checkpoint(run, start)
        while True:
            H, best = Memory(self.memory, 1 / kappa), checkpoint.best
            guard = QNingGuard(run, checkpoint, kappa, H)
            estimate = partial(self._estimate, _Method(run, best, kappa, self.stopping), guard)
            yield from qning(best, H, estimate, guard.step, guard.accepts, guard.goes_on)
            checkpoint.go_back()
            kappa *= 2

    def _estimate(
        self, method: "_Method", guard: QNingGuard, k: int, x: Array, last: Point
    ) -> Generator[Point, None, Envelope]:
        """It starts from `last` if `x` is outside the domain."""

        def warm_start() -> Point:
            w = last if x is last.x else last.objective.at(x)
            return w if w.is_finite else last

        return method.approx_gradient(k, x, warm_start, max(self.passes, guard.passes))


class _Method:
    """The thesis's `M`: the inner solver with a stopping rule."""

    def __init__(self, run: InnerRun, start: Point, kappa: float, stopping: str) -> None:
        self.run = run
        self.kappa = kappa
        self.stopping = stopping
        self.C = first_gap(start, kappa) if stopping == "absolute" else math.nan

    def accuracy(self, k: int, x: Array, w: Point) -> float:
        kappa, mu = self.kappa, w.objective.strong_convexity
        if self.stopping == "adaptive":
            return kappa / 36 * squared_norm(w.x - x)  # (4.16)
        if mu:
            return self.C / 2 * (1 - mu / (4 * (mu + kappa))) ** (k + 1)  # Corollary 5
        return kappa / 2 * squared_norm(w.x - x)  # Proposition 15

    def approx_gradient(
        self, k: int, x: Array, warm_start: Callable[[], Point], passes: float
    ) -> Generator[Point, None, Envelope]:
        """Algorithm 6."""
        h = Subproblem(self.kappa, x)
        accuracy = None if self.stopping == "one-pass" else partial(self.accuracy, k, x)
        z = yield from h.solve(self.run, warm_start, accuracy, passes)
        return Envelope(x, h.value(z), self.kappa * (x - z.x), z)
