"""An elastic net within a box, plus penalties of linear images of the variable."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from proxel.arrays import Array, Values, norm
from proxel.core.capabilities import Capability
from proxel.penalties.forms.base import Form
from proxel.penalties.forms.coupled.ascent import DualAscent
from proxel.penalties.forms.coupled.chain import Chain
from proxel.penalties.forms.coupled.duals import Duals, scaled_norm
from proxel.penalties.forms.coupled.grid import GridAscent
from proxel.penalties.forms.coupled.metric import MetricNewton
from proxel.penalties.forms.coupled.newton import SemismoothNewton
from proxel.penalties.forms.coupled.terms import Stack, Term, Variation
from proxel.penalties.forms.separable import Separable
from proxel.tolerances import EPS, TINY

_ERROR_SHARE = 0.5  # Of what a step gains, the share that an inexact proximal point may lose.
_SLOW = 500  # Iterations of dual ascent on one problem, after which Newton steps are tried.
# Of the longest step to the shortest. Beyond it, rounding hides jumps from `Chain`.
_MOST_STEP_RATIO = 1e13
_MOST_WORK = 1e9  # Iterations times entries in one call, so that limits on time are seen.


@dataclass(frozen=True, eq=False)
class Coupled(Form):
    """Solvers work on what `for_solve` returns."""

    base: Separable
    terms: tuple[Term | Variation, ...]
    has_conjugate = False

    @property
    def offers(self) -> set[Capability]:
        return set()

    @property
    def is_exact(self) -> bool:
        """Whether `Chain` finds its proximal point."""
        first, *others = self.terms
        is_uniform = all(np.all(each == np.ravel(each)[0]) for each in self.base.columns)
        return isinstance(first, Variation) and first.is_chain and is_uniform and not others

    def is_exact_under(self, steps: Values) -> bool:
        """Whether `Chain` finds its proximal point with a step for each entry."""
        has_only_bounds = not (self.base.has_l1 or self.base.has_l2)
        is_precise = bool(np.max(steps) < _MOST_STEP_RATIO * np.min(steps))
        return self.is_exact and has_only_bounds and is_precise

    def takes_steps_by_entry(self) -> bool:
        """Whether a solve's proximal map may be given a step for each entry."""
        return MetricNewton.suits(self.stack())

    def stack(self) -> Stack:
        return Stack([term.as_term() for term in self.terms])

    def value(self, x: Array) -> float:
        return self.base.value(x) + sum(term.value(x) for term in self.terms)

    def plus(self, base: Separable) -> "Coupled":
        return replace(self, base=self.base.plus(base))

    def scaled(self, factor: float) -> "Coupled":
        return Coupled(self.base.scaled(factor), tuple(term.scaled(factor) for term in self.terms))

    def for_solve(self, allowance: Callable[[float], float]) -> "WarmCoupled":
        return WarmCoupled(self, allowance)

    def prox(self, x: Array, step: Values) -> Array:
        """As exact as rounding allows."""
        warm = self.for_solve(lambda value: 0.0)
        found = warm.prox(x, step)
        for _ in range(100):
            before, found = found, warm.prox(x, step)
            if norm(found - before) <= 1e-13 * norm(found) and warm.is_settled:
                break
        return found

    def least_subgradient(self, x: Array, gradient: Array) -> Array:
        raise NotImplementedError("It needs the dual variables of a solve.")

    def scalings(self, correlation: Array) -> list[tuple[float, float]]:
        return [(0.0, 0.0)]


class WarmCoupled(Form):
    """`Coupled` with dual variables, which give each proximal map its start and its certificate.

    Attributes
    ----------
    is_settled
        Whether the latest proximal point is as accurate as was wanted.
    """

    has_conjugate = False

    def __init__(self, form: Coupled, allowance: Callable[[float], float]) -> None:
        self.form = form
        self._allowance = allowance
        self.is_settled = False
        self._duals: Duals | None = None
        self._last: Array | None = None
        self._may_switch = True

    def for_solve(self, allowance: Callable[[float], float]) -> "WarmCoupled":
        return self

    @property
    def factorises(self) -> bool:
        """Whether its proximal maps have come to take Newton steps."""
        return isinstance(self._duals, SemismoothNewton)

    def _duals_for(self, size: int) -> Duals:
        if self._duals is None:
            base, (first, *others) = self.form.base, self.form.terms
            if others or not isinstance(first, Variation):
                self._duals = DualAscent(base, self.form.stack())
            elif self.form.is_exact:
                self._duals = Chain(base, first.strength, size)
            else:
                self._duals = GridAscent(base, first)
        return self._duals

    def _switch(self, duals: Duals) -> Duals:
        self._may_switch = False
        if isinstance(duals, DualAscent | GridAscent) and SemismoothNewton.suits(
            stack := self.form.stack()
        ):
            self._duals = SemismoothNewton(self.form.base, stack, duals.v.ravel())
            self._duals.work = duals.work
            return self._duals
        return duals

    def _suffices(self, duals: Duals, x: Array, y: Array, step: Values) -> bool:
        """The error must be small beside the move since the last call, or far below `tol`."""
        value, slack = duals.measure(x)
        if not math.isfinite(slack):
            return True
        metric = 1 / step
        gain = 0.0
        if self._last is not None:
            gain = _ERROR_SHARE * scaled_norm(x - self._last, metric) ** 2
        share = min(max(len(x) / 1e5, 1e-5), 0.3)  # On a small problem, more digits cost nothing.
        rounding = 4 * EPS * (value + scaled_norm(x, metric) * scaled_norm(y - x, metric))
        is_matched = duals.mismatch <= max(
            0.1 * math.sqrt(gain), 100 * EPS * scaled_norm(y, metric)
        )
        return is_matched and slack <= max(gain, share * self._allowance(value), rounding)

    def prox(self, x: Array, step: Values) -> Array:
        """`step` may be a vector if the form `takes_steps_by_entry`."""
        if np.max(step) <= TINY:
            return self.form.base.clip(x)
        duals = self._duals_for(len(x))
        if np.ndim(step) and not (
            isinstance(duals, MetricNewton) or self.form.is_exact_under(step)
        ):
            duals = self._duals = MetricNewton(self.form.base, self.form.stack())
        found, began = duals.point(x, step), duals.work
        budget = min(30 + began / 2, max(_MOST_WORK / len(x), 30))
        while not (is_settled := self._suffices(duals, found, x, step)):
            if (spent := duals.work - began) >= budget:
                break
            if self._may_switch and spent >= _SLOW:
                duals = self._switch(duals)
                found = duals.point(x, step)
            found = duals.improve(4 + int(spent) // 4)
        self._last, self.is_settled = found, is_settled
        return found

    def value(self, x: Array) -> float:
        return self.form.base.value(x) + self._duals_for(len(x)).measure(x)[0]

    def least_subgradient(self, x: Array, gradient: Array) -> Array:
        return self.form.base.least_subgradient(x, gradient + self._duals_for(len(x)).slope())

    def slack(self, x: Array) -> float:
        value, slack = self._duals_for(len(x)).measure(x)
        return slack + 4 * EPS * value

    def scaled(self, factor: float) -> Coupled:  # type: ignore[override]
        return self.form.scaled(factor)

    def scalings(self, correlation: Array) -> list[tuple[float, float]]:
        return self.form.scalings(correlation)
