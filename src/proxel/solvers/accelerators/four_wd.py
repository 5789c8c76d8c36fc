"""4WD-Catalyst: Catalyst for objectives that may not be convex."""

import itertools
import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from proxel.arrays import Array, norm
from proxel.checks import check_choice, check_integer, check_optional_constant
from proxel.core.capabilities import Capability
from proxel.core.problem import Objective, Point
from proxel.core.solver import InnerRun, Stalled
from proxel.docstrings import documented
from proxel.solvers.accelerators.base import (
    ACCELERATOR_OPTIONS,
    MOST_PASSES,
    Accelerator,
    Subproblem,
)
from proxel.solvers.accelerators.safeguards import FourWDGuard
from proxel.tolerances import HUGE, TINY, noise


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
    variant : {"adaptive", "basic"}, default="adaptive"
        ``"adaptive"`` (Algorithm 8) gives each subproblem a fixed number of passes, and doubles
        `kappa` until they suffice. ``"basic"`` (Algorithm 9) runs as many as (D.5) and (D.7) need,
        so `kappa` must be large enough to make the subproblems convex.
    passes : int, default=1
        The adaptive variant's number of passes on each subproblem: the thesis's ``T`` and ``S``.

    Attributes
    ----------
    name : str
        What ``Result.solver`` calls it: ``"4wd-"`` and the name of the inner solver.

    Notes
    -----
    The momentum restarts when the extrapolated step rises. After each success `kappa` falls by a
    tenth, down to its first value. ``Result.details["kappa"]`` is the last weight that succeeded.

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
    variant: Literal["adaptive", "basic"] = "adaptive"
    passes: int = 1
    prefix = "4wd"
    needs = Capability.SUM, Capability.GRADIENT

    def __post_init__(self) -> None:
        super().__post_init__()
        check_optional_constant("kappa_convex", self.kappa_convex)
        check_choice("variant", self.variant, ("adaptive", "basic"))
        check_integer("passes", self.passes, at_least=1)

    def iterate(
        self, objective: Objective, start: Point, rng: np.random.Generator
    ) -> Iterator[Point]:
        # The inner solver never runs alone, since a penalty's modulus says nothing about `f`.
        run = self.inner.begin(objective, start, rng)
        suggested = run.suggest_kappa() + objective.strong_convexity
        return self.accelerate(run, start, float(self.kappa or (suggested if suggested > 0 else 1)))

    def accelerate(self, run: InnerRun, start: Point, kappa: float) -> Iterator[Point]:
        passes = self.passes if self.variant == "adaptive" else None
        guard, kappa_cvx = FourWDGuard(run, kappa), self.kappa_convex or kappa
        descend = partial(guard.relaxing, partial(auto_adapt, run, passes))
        extrapolate = partial(_extrapolate, run, passes)
        x, rounds = start, itertools.count(1)
        while True:
            x = yield from four_wd(x, kappa_cvx, rounds, descend, extrapolate, guard.accepts)
            yield x


def auto_adapt(
    run: InnerRun, T: int | None, x: Point, kappa: float
) -> Generator[Point, None, tuple[Point, float]]:
    """Algorithm 7 or, without `T`, (D.5). A pass yields `x` unless its point is accepted."""
    saved = run.save()
    while kappa < HUGE:
        f_kappa = Subproblem(kappa, x.x)
        run.move(kappa, x.x, lambda: x)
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
        if not descends:
            run.restore(saved)
        kappa *= 2
    raise Stalled


def _extrapolate(
    run: InnerRun, S: int | None, f_kappa: Subproblem, k: int, x_bar: Point
) -> Generator[Point, None, Point]:
    """(5.6) in `S` passes or, without `S`, (D.7). Between passes it yields `x_bar`."""

    def warm_start() -> Point:
        z = x_bar.objective.prox_point(f_kappa.centre, TINY)
        return z if z.is_finite else x_bar

    run.move(f_kappa.kappa, f_kappa.centre, warm_start)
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
