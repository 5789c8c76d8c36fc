"""4WD-Catalyst: Catalyst for objectives that may not be convex."""

import itertools
import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

from proxel.arrays import Array, all_finite, norm
from proxel.checks import check_choice, check_integer, check_optional_constant
from proxel.core.capabilities import Capability
from proxel.core.problem import Objective, Point
from proxel.core.solver import Constants, InnerRun, Stalled
from proxel.docstrings import documented
from proxel.solvers.accelerators.base import (
    ACCELERATOR_OPTIONS,
    MOST_PASSES,
    Accelerator,
    Subproblem,
)
from proxel.solvers.accelerators.safeguards import Checkpoint, FourWDGuard
from proxel.solvers.accelerators.starts import CompositeStart
from proxel.tolerances import HUGE, TINY, noise

Start = Callable[[Point, float, Array], Point]  # From a point, `kappa` and the centre.


def four_wd(
    x: Point,
    kappa_cvx: float,
    rounds: Iterator[int],
    descend: Callable[[Point], Generator[Point, None, Point]],
    extrapolate: Callable[[Subproblem, int, Point], Generator[Point, None, Point]],
    accepts: Callable[[Point, Array, Point], bool],
) -> Generator[Point, None, Point]:
    """Algorithms 8 and 9, which differ in how their two steps solve a subproblem.

    As printed, `rounds` counts from 1 and `accepts` always holds. A refusal ends the run.
    """
    alpha, v = 1.0, x.x
    for k in rounds:
        x_bar = yield from descend(x)
        y = x.x + alpha * (v - x.x)  # (5.3)
        x_tilde = yield from extrapolate(Subproblem(kappa_cvx, y), k, x_bar)  # (5.6)
        if not accepts(x, y, x_tilde):
            break
        v = x.x + (x_tilde.x - x.x) / alpha  # (5.5)
        alpha = (math.sqrt(alpha**4 + 4 * alpha**2) - alpha**2) / 2
        x = x_tilde if x_tilde.fun <= x_bar.fun + noise(x_bar.fun) else x_bar
        yield x
    return x_bar


@documented(ACCELERATOR_OPTIONS)
@dataclass(frozen=True, kw_only=True)
class FourWD(Accelerator):
    """4WD-Catalyst: acceleration around an inner solver, for objectives that may not be convex.

    Each round takes a proximal point step, which carries the guarantee for nonconvex objectives,
    and an extrapolated one, which accelerates convex ones. It keeps the better, so the objective
    never rises. These are Algorithms 7 to 9 of [1]_.

    Parameters
    ----------
    kappa : float, optional
        The first weight of the proximal term in the proximal point step. By default the inner
        solver suggests it.
    kappa_convex : float, optional
        The weight of the proximal term in the extrapolated step. By default the first `kappa`.
    variant : {"adaptive", "basic", "printed"}, default="adaptive"
        ``"adaptive"`` (Algorithm 8) gives each subproblem a fixed number of passes, and doubles
        `kappa` until they suffice. ``"basic"`` (Algorithm 9) runs as many as (D.5) and (D.7) need,
        so `kappa` must be large enough to make the subproblems convex. ``"printed"`` is
        Algorithm 8 with the thesis's starts and `kappa`, and no restart or fall of `kappa`.
    passes : int, default=1
        Algorithm 8's number of passes in the proximal point step: the thesis's ``T``.
    passes_convex : int, optional
        Its number of passes in the extrapolated step: the thesis's ``S``. By default `passes`.
    log_factor : bool, optional
        Whether the extrapolated step of round ``k`` gets ``S log(k + 1)`` passes, rounded up. By
        default it does in the printed variant only.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"4wd-"`` and the name of the inner solver.

    Notes
    -----
    Except in the printed variant, the momentum restarts when the extrapolated step rises, and after
    each success `kappa` falls by a tenth, down to its first value. ``Result.details["kappa"]`` is
    the last weight that succeeded.

    References
    ----------
    .. [1] H. Lin, "Generic acceleration schemes for gradient-based optimization in machine
       learning", PhD thesis, 2017, chapter 5 and appendix D.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel import LinearProblem, losses, penalties, solve, solvers
    >>> X = np.random.default_rng(0).normal(size=(50, 4))
    >>> problem = LinearProblem(X, X[:, 0] > 0, losses.Logistic(), penalties.L2(0.01))
    >>> result = solve(problem, solvers.FourWD(solvers.SVRG()))
    >>> result.success
    True
    >>> result.solver
    '4wd-svrg'
    """

    kappa_convex: float | None = None
    variant: Literal["adaptive", "basic", "printed"] = "adaptive"
    passes_convex: int | None = None
    log_factor: bool | None = None
    prefix = "4wd"
    needs = Capability.SUM, Capability.GRADIENT

    def __post_init__(self) -> None:
        super().__post_init__()
        check_optional_constant("kappa_convex", self.kappa_convex)
        check_choice("variant", self.variant, ("adaptive", "basic", "printed"))
        if self.passes_convex is not None:
            check_integer("passes_convex", self.passes_convex, at_least=1)
        if self.log_factor not in (None, True, False):
            raise ValueError(f"log_factor must be True, False or None; got {self.log_factor!r}.")

    def default_kappa(self, run: InnerRun, suggested: float, objective: Objective) -> float:
        # The inner solver never runs alone, since a penalty's modulus says nothing about `f`.
        kappa = super().default_kappa(run, suggested, objective)
        if self.variant != "printed":
            kappa += objective.strong_convexity
        return kappa if kappa > 0 else 1.0

    def printed_kappa(self, constants: Constants, mu: float) -> float:
        L, n = constants
        return 2 * (L + mu) / n if n > 1 else L + mu  # Sections 5.6 and 5.5.1

    def _convex_passes(self, k: int) -> int | None:
        if self.variant == "basic":
            return None
        S = self.passes_convex or self.passes
        grows = self.variant == "printed" if self.log_factor is None else self.log_factor
        return math.ceil(S * math.log(k + 1)) if grows else S

    def as_printed(self, run: InnerRun, start: Point, kappa: float) -> Iterator[Point]:
        composite_start, kappa_cvx = CompositeStart(run, start), self.kappa_convex or kappa

        def descend(x: Point) -> Generator[Point, None, Point]:
            nonlocal kappa
            x_bar, kappa = yield from auto_adapt(run, self.passes, composite_start, x, kappa)
            return x_bar

        def extrapolate(h: Subproblem, k: int, x_bar: Point) -> Generator[Point, None, Point]:
            if not all_finite(y := h.centre):
                raise FloatingPointError
            run.move(h.kappa, y, partial(composite_start, x_bar.objective.at(y), h.kappa, y))
            return _solve_convex(run, self._convex_passes(k), h, k, x_bar)

        return four_wd(start, kappa_cvx, itertools.count(1), descend, extrapolate, lambda *_: True)

    def accelerate(self, run: InnerRun, start: Point, kappa: float) -> Iterator[Point]:
        T = self.passes if self.variant == "adaptive" else None
        guard, kappa_cvx = FourWDGuard(run, kappa), self.kappa_convex or kappa
        descend = partial(guard.relaxing, partial(auto_adapt, run, T, lambda x, *_: x))

        def extrapolate(h: Subproblem, k: int, x_bar: Point) -> Generator[Point, None, Point]:
            def warm_start() -> Point:
                z = x_bar.objective.prox_point(h.centre, TINY)
                return z if z.is_finite else x_bar

            run.move(h.kappa, h.centre, warm_start)
            return _solve_convex(run, self._convex_passes(k), h, k, x_bar)

        x, rounds = start, itertools.count(1)
        while True:
            x = yield from four_wd(x, kappa_cvx, rounds, descend, extrapolate, guard.accepts)
            yield x


def auto_adapt(
    run: InnerRun, T: int | None, start: Start, x: Point, kappa: float
) -> Generator[Point, None, tuple[Point, float]]:
    """Algorithm 7 or, without `T`, (D.5). A pass yields `x` unless its point is accepted."""
    checkpoint = Checkpoint(run, x)
    while kappa < HUGE:
        f_kappa = Subproblem(kappa, x.x)
        run.move(kappa, x.x, partial(start, x, kappa, x.x))
        for t in range(1, 1 + (T or MOST_PASSES)):
            z = run.run_pass()
            descends = f_kappa.value(z) <= x.fun + noise(x.fun)
            if T in (None, t) and descends and _is_stationary(f_kappa, z, 1.0):
                x.objective.details["kappa"] = kappa
                yield z
                return z, kappa
            yield x
            if not math.isfinite(z.fun):
                break
        if T is None:
            break
        # After any milder failure the inner solver's table is newer than the saved one, and stays.
        if checkpoint.has_diverged(z):
            checkpoint.go_back()
        kappa *= 2
    raise Stalled


def _solve_convex(
    run: InnerRun, S: int | None, f_kappa: Subproblem, k: int, x_bar: Point
) -> Generator[Point, None, Point]:
    """(5.6) in `S` passes or, without `S`, (D.7). Between passes it yields `x_bar`."""
    z = run.run_pass()
    for _ in range(1, S or MOST_PASSES):
        if not z.is_finite or (S is None and _is_stationary(f_kappa, z, 1 / (k + 1))):
            break
        yield x_bar
        z = run.run_pass()
    return z


def _is_stationary(f_kappa: Subproblem, z: Point, share: float) -> bool:
    """Whether a subgradient of the subproblem is within `share * kappa |z - centre|`."""
    if not z.is_finite:
        return False
    of_term = f_kappa.kappa * (z.x - f_kappa.centre)
    return norm(z.objective.subgradient(z, z.gradient + of_term)) <= share * norm(of_term)
