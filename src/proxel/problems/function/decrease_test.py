"""The check that a small gradient is not small merely because of the function's units."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from proxel.arrays import Array, norm
from proxel.problems.function.composite import CompositeObjective, CompositePoint
from proxel.problems.function.curvature import MeasuredModel
from proxel.problems.function.derivatives import Derivatives
from proxel.problems.function.trail import Trail

STILL_PROMISES = "The gradient is small, but the curvature promises a decrease that matters."

# With so few variables every direction is measured. With more, the cost stays that of some steps.
_FEW_VARIABLES = 20
_MOST_DIRECTIONS = 8
_MOST_TRIALS = 12  # Of lengths for one step.
_GRADIENT_STEP_SHARE = 1e-3  # Of the decrease left, what one step gains at a fair conditioning.
# With differences, a second look costs as much as dozens of steps. So the solver rather goes on
# from a point that gains this share of the allowance.
_CHEAPER_THAN_LOOKING = 0.5
_GROWN = 4  # A variable that has grown by this factor may have left the range where it matters.
_MOST_SUSPECTS = 2  # Of such variables. Each costs a call or two.
_DEFAULT_TOL = 1e-6
_LEAST_MOVE = 1e-10  # The share of a variable's size below which no move matters.


class Finding(NamedTuple):
    """A point that is lower by an amount that matters, and the curvatures that led to it."""

    origin: CompositePoint
    lower: CompositePoint
    pairs: list[tuple[Array, Array]]


class Standing(NamedTuple):
    """The user's objective at a point, and by how much it has fallen since the start."""

    fun: float
    fall: float


class DecreaseTest:
    """Measures the curvature at a point, and tries the step that it suggests.

    Attributes
    ----------
    inverse_hessian
        A product with the model of a quasi-Newton method, if one is at work.
    finding
        What the latest failed test found. A solver may take it.
    """

    def __init__(
        self, objective: CompositeObjective, derivatives: Derivatives, trail: Trail
    ) -> None:
        self._objective = objective
        self._derivatives = derivatives
        self._trail = trail
        self.inverse_hessian: Callable[[Array], Array] | None = None
        self.finding: Finding | None = None

    def _zero_level(self, point: CompositePoint, fall: float, curvatures: Array) -> float:
        """Beside an optimum of zero every decrease is large, so one must be small in other terms.

        Where Newton steps are to be had, a close fit is told from an exact one at little cost. That
        does not hold at a degenerate minimum, where the value falls by a steady factor.
        """
        is_cheap = self.inverse_hessian is not None and len(point.x) <= _FEW_VARIABLES
        power = 3 if is_cheap and not self._trail.falls_steadily() else 2
        share = accuracy(self._objective) ** power
        # A start far up a wall makes any fall large, so the curvature here has a say. It fades at
        # a degenerate minimum, and therefore counts by the square root of the share.
        by_curvature = math.sqrt(share) * _spread(curvatures, self._trail.largest)
        return max(min(share * fall, by_curvature), _spread(curvatures, _LEAST_MOVE * point.x))

    def allowance(self, point: CompositePoint, standing: Standing, curvatures: Array) -> float:
        """The largest decrease that does not matter.

        It is a share of the objective. If that varies by less than its size, it is a share of the
        variation, so that a constant hides nothing.
        """
        objective = self._objective
        variation = max(standing.fall, _spread(curvatures, 0.1 * point.x))
        return max(
            accuracy(objective) * min(abs(standing.fun), variation),
            objective.relative_tolerance * standing.fall,
            self._zero_level(point, standing.fall, curvatures),
            20 * objective.precision * (abs(point.value) + abs(point.fun - point.value)),
            4 * self._derivatives.noise(point),
        )

    def fails(self, point: CompositePoint, standing: Standing, *, is_final: bool) -> bool:
        """Whether a decrease that matters is left. `is_final` says that no solver can go on."""
        self.finding = None
        if self._takes_tol_as_given():
            return False
        curvatures = self._trail.least_curvatures()
        if self._falls_nearby(point, standing, curvatures, is_final=is_final):
            return True
        if self.inverse_hessian is None:  # No other solver could go on from a distant point.
            return False
        return self._is_on_plateau(point, self.allowance(point, standing, curvatures))

    def _takes_tol_as_given(self) -> bool:
        """A loose `tol` that the start did not meet suits the user's units, and asks to stop early.

        A first-order method would need many times its stated bound on the work to go further.
        """
        objective = self._objective
        if self.inverse_hessian is not None or objective.absolute_tolerance <= _DEFAULT_TOL:
            return False
        return objective.residual(objective.start) > objective.tolerance

    def _is_on_plateau(self, point: CompositePoint, allowance: float) -> bool:
        """Whether a variable has grown until it has no effect, and is better off on its way there.

        A rate in an exponential does that. No derivative shows it, so it is moved back.
        """
        assert self._objective.separable
        x = point.x
        first = self._trail.first
        if not (has_grown := (first != 0) & (np.abs(x) > _GROWN * np.abs(first))).any():
            return False
        effects = self._trail.least_curvatures(pairs=self._trail.latest_pairs(1)) * x * x
        suspects = np.flatnonzero(has_grown & (effects <= allowance))
        for j in suspects[np.argsort(effects[suspects])[:_MOST_SUSPECTS]]:
            for entry in np.copysign(np.sqrt(abs(x[j] * first[j])), x[j]), first[j]:
                moved = x.copy()
                moved[j] = entry
                trial = self._objective.at(self._objective.separable.clip(moved))
                if trial.fun < point.fun - allowance:
                    self.finding = Finding(point, trial, [])
                    return True
                if not trial.fun <= point.fun + allowance:
                    break
        return False

    def _falls_nearby(
        self, point: CompositePoint, standing: Standing, curvatures: Array, *, is_final: bool
    ) -> bool:
        slopes = self._objective.subgradient(point, point.gradient)
        allowance = self.allowance(point, standing, curvatures)
        linear_gain = float(np.abs(slopes) @ self._trail.sizes(point.x))
        if linear_gain <= allowance:
            return False
        zero_level = self._zero_level(point, standing.fall, curvatures)
        if (
            0 <= standing.fun <= zero_level
            and linear_gain <= accuracy(self._objective) * standing.fall
        ):
            return False
        if not self._objective.separable:
            goal = max(
                _GRADIENT_STEP_SHARE * allowance, zero_level, self._objective.value_noise(point)
            )
            return self._falls_by_prox(point, norm(slopes), goal)
        if not is_final and self._is_under_way(point, slopes, allowance):
            return True
        share = 1.0
        if self._derivatives.is_costly and self.inverse_hessian is not None and not is_final:
            share = _CHEAPER_THAN_LOOKING
        least_gain = share * allowance
        for is_second_look in False, True:
            # A first look goes on for its Newton step, unless a probe has halved the objective.
            enough = least_gain if is_second_look else max(least_gain, abs(point.fun) / 2)
            model = self._measure(point, slopes, allowance, enough, is_second_look=is_second_look)
            if not curvatures.any():  # The solve has made no step yet.
                curvatures = self._trail.least_curvatures(pairs=model.pairs)
                allowance = self.allowance(point, standing, curvatures)
                least_gain = share * allowance
            is_blurred = model.is_blurred(_spread(curvatures, point.x))
            is_doubtful = is_blurred or model.is_open or model.promise > 2 * allowance
            if self._keeps_promise(point, model, least_gain if is_doubtful else allowance):
                return True
            # A look that a probe has cut short must fail, even if the allowance has since grown.
            if lower := self._lower_probe(point, model, min(least_gain, enough)):
                self.finding = Finding(point, lower, model.pairs)
                return True
            if not is_doubtful:
                break
        return False

    def _is_under_way(self, point: CompositePoint, slopes: Array, allowance: float) -> bool:
        """Whether the solver's own steps show enough to spare a measurement."""
        if not self._trail.latest_fall(point) > allowance:
            return False
        if self.inverse_hessian is None:
            return True
        return bool(slopes.dot(self.inverse_hessian(slopes)) / 2 > allowance)

    def _measure(
        self,
        point: CompositePoint,
        slopes: Array,
        allowance: float,
        enough: float,
        *,
        is_second_look: bool,
    ) -> MeasuredModel:
        """It ends early once a probe is lower by `enough`.

        A second look probes both sides of `point`, and does not trust the solver's model.
        """
        assert self._objective.separable
        is_free = self._objective.separable.active_set(point.x)[0] | (slopes != 0)
        sizes = self._trail.sizes(point.x) * is_free
        precision = self._objective.precision
        model = MeasuredModel(
            point, slopes, self._derivatives, sizes, precision, is_central=is_second_look
        )
        count = int(np.count_nonzero(is_free))
        for _ in range(count if count <= _FEW_VARIABLES else _MOST_DIRECTIONS):
            if self.inverse_hessian and not is_second_look:
                direction = -self.inverse_hessian(model.slopes)
            else:
                direction = -model.slopes * sizes * sizes
            if not model.extend(direction) or self._lower_probe(point, model, enough):
                break
            if model.promise + np.abs(model.slopes) @ sizes <= allowance:
                break
        return model

    def _lower_probe(
        self, point: CompositePoint, model: MeasuredModel, gain: float
    ) -> CompositePoint | None:
        """Differences know the values at the probes. With `jac` they would cost more calls."""
        if not self._derivatives.is_costly:
            return None
        return next((each for each in model.probes if each.fun < point.fun - gain), None)

    def _keeps_promise(self, point: CompositePoint, model: MeasuredModel, allowance: float) -> bool:
        """The values have the last word, since rounding can pass for a flat direction."""
        objective = self._objective
        assert objective.separable
        share = 1 / max(model.length(model.step), 1.0)
        for count in range(_MOST_TRIALS):
            is_beyond_model = model.is_open and count < 2  # A plateau may end in a slope.
            if not (is_beyond_model or share * (2 - share) * model.promise > allowance):
                break
            trial = objective.at(objective.separable.clip(point.x + share * model.step))
            if trial.fun < point.fun - allowance:
                self.finding = Finding(point, trial, model.pairs)
                return True
            share /= 4
        return False

    def _falls_by_prox(self, point: CompositePoint, residual: float, goal: float) -> bool:
        """For a penalty that ties the variables together, with proximal steps.

        The first is just long enough to gain `goal` if `residual` is the slope. It may overstate
        that, so the steps grow while their gains do.
        """
        objective = self._objective
        step = 2 * goal / residual / residual
        before = 0.0
        for _ in range(_MOST_TRIALS):
            if not 0 < step < math.inf:
                break
            trial = objective.prox_point(point.x - step * point.gradient, step)
            gain = point.fun - trial.fun
            if gain > goal:
                return True
            if not gain > 2 * before:
                break
            before = gain
            step *= 10
        return False


def accuracy(objective: CompositeObjective) -> float:
    """`tol` as a share. One that is far from the default was chosen for the user's units."""
    return min(max(objective.absolute_tolerance, _DEFAULT_TOL), 1e-3)


def _spread(curvatures: Array, moves: Array) -> float:
    """Twice the most that the curvature adds to the function if one variable makes its move."""
    return float(np.max(curvatures * moves * moves))
