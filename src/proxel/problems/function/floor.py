"""The end of a solve whose gradient cannot reach the tolerance, because of rounding or noise.

Once neither the objective nor the residual has fallen for some calls, a few points beside the
latest show the noise of the value and of the gradient. Line searches then allow for the first. If
the residual is down to the second, the measured curvature tells how much of a decrease is left.
"""

import math
from typing import NamedTuple

import numpy as np

from proxel.arrays import Array, norm
from proxel.problems.function.composite import CompositeObjective, CompositePoint
from proxel.problems.function.curvature import MeasuredModel
from proxel.problems.function.derivatives import Derivatives
from proxel.problems.function.trail import Trail

BY_CURVATURE = (
    "No decrease is left above the noise of the function, which is about {noise:.1g}. This rests "
    "on the measured curvature: the residual is {residual:.2g}, and rounding keeps it above tol."
)

_IDLE_CALLS = 12  # Without progress, before a first look.
_SAMPLES = 6
# The moves between samples, as shares of the variables. They are short, so that a kink nearby does
# not pass for noise. The longer ones are for a function that does not notice the shorter.
_SAMPLE_MOVES = 1e-12, 1e-9, 3e-6
_NEAR_FLOOR = 30.0  # A residual of so many times its noise is as far as solvers get.
_LEFT = 4.0  # A decrease of so many times the noise cannot be told from none.
_VISIBLE = 1e4  # The function must vary by so many times its noise for any of this to mean much.
_MOST_DIRECTIONS = 20


class Noise(NamedTuple):
    """Three deviations of the value, and the typical norm of the gradient's error."""

    value: float
    gradient: float


def _is_single_precision(table: Array) -> bool:
    """Whether the rows differ, and yet float32 holds every entry exactly."""
    return bool((table != table[0]).any() and (table.astype(np.float32) == table).all())


class NoiseFloor:
    """For a function that gives its own gradient.

    Attributes
    ----------
    idle_calls
        Since the objective fell by more than its noise, or the residual by a fifth.
    """

    def __init__(
        self, objective: CompositeObjective, derivatives: Derivatives, trail: Trail
    ) -> None:
        self._objective = objective
        self._derivatives = derivatives
        self._trail = trail
        self._lowest = math.inf
        self._least_residual = math.inf
        self._progressed_at = 0
        self._residual = math.inf
        self._next_look = 0  # The count of calls before which no more are spent on looking.
        self._noise = Noise(0.0, 0.0)
        self._judged: tuple[CompositePoint, str | None] | None = None

    @property
    def idle_calls(self) -> int:
        return self._objective.nfev - self._progressed_at

    def note(self, point: CompositePoint, residual: float) -> None:
        self._residual = residual
        has_fallen = point.fun < self._lowest - self._objective.value_noise(point)
        if has_fallen or residual < 0.8 * self._least_residual:
            self._lowest = min(self._lowest, point.fun)
            self._least_residual = residual
            self._progressed_at = self._objective.nfev

    def is_due(self, point: CompositePoint) -> bool:
        """Whether `is_reached` is worth its calls at the point that was last noted."""
        if self.idle_calls < _IDLE_CALLS or self._objective.nfev < self._next_look:
            return False
        is_near = self._residual <= _NEAR_FLOOR * self._noise.gradient
        return is_near or self._is_noise_stale(point)

    def _is_noise_stale(self, point: CompositePoint) -> bool:
        return not self._derivatives.noise(point)

    def is_reached(self, point: CompositePoint) -> bool:
        """Whether the residual is down to its noise, with no decrease left that could be shown."""
        objective = self._objective
        is_near = objective.residual(point) <= _NEAR_FLOOR * self.noise(point).gradient
        is_reached = is_near and (not objective.separable or bool(self.waiver(point)))
        self._next_look = objective.nfev + max(_IDLE_CALLS, objective.nfev // 8)
        return is_reached

    def ends_search(self, point: CompositePoint) -> bool:
        """Whether a solver whose line search has failed need not try again."""
        is_out_of_reach = self.noise(point).gradient > self._objective.tolerance
        return self.is_reached(point) or (is_out_of_reach and bool(self.waiver(point)))

    def noise(self, point: CompositePoint) -> Noise:
        """It is measured again once the objective has fallen far below where it last was."""
        if self._is_noise_stale(point):
            self._noise = self._measure(point)
            self._derivatives.learn_noise(point, self._noise.value)
        return self._noise

    def _free_sizes(self, point: CompositePoint) -> Array:
        """A variable near zero keeps some of its earlier size, if its curvature allows that."""
        reach = np.sqrt(abs(point.fun) / self._trail.least_curvatures())
        sizes = np.maximum(np.fmin(self._trail.sizes(point.x), reach), np.abs(point.x))
        if separable := self._objective.separable:
            slopes = self._objective.subgradient(point, point.gradient)
            return sizes * (separable.active_set(point.x)[0] | (slopes != 0))
        return sizes

    def _measure(self, point: CompositePoint) -> Noise:
        """The scatter about a parabola, as in Moré and Wild, "Estimating computational noise"."""
        derivatives = self._derivatives
        sizes = self._free_sizes(point)
        irregular = 0.5 + 0.5 * np.sin(np.arange(1.0, len(sizes) + 1) ** 2) ** 2
        is_nearer_top = derivatives.upper - point.x < point.x - derivatives.lower
        move = np.where(is_nearer_top, -sizes, sizes) * irregular

        def sample(share: float) -> CompositePoint:
            x = np.clip(point.x + share * move, derivatives.lower, derivatives.upper)
            return self._objective.at(x)

        places = np.linspace(0.4, 1.0, _SAMPLES) ** 1.1
        for length in _SAMPLE_MOVES:
            samples = [sample(length * place) for place in places[:2]]
            if not np.array_equal(samples[0].gradient, samples[1].gradient, equal_nan=True):
                break
        samples += [sample(length * place) for place in places[2:]]
        rounding = self._objective.precision * (abs(point.value) + abs(point.fun - point.value))
        if not all(each.is_finite for each in samples):
            return Noise(rounding or math.ulp(0.0), 0.0)
        table = np.array([np.append(each.value, each.gradient * (sizes > 0)) for each in samples])
        if _is_single_precision(table):  # Such a value may not move at all between the samples.
            rounding = max(rounding, float(np.spacing(np.float32(abs(point.value)))))
        table -= table[0]
        basis = np.linalg.qr(np.vander(places, 3))[0]
        scatter = (table - basis @ (basis.T @ table)) / math.sqrt(_SAMPLES - 3)
        value = max(3 * norm(scatter[:, 0]), rounding, math.ulp(0.0))
        return Noise(value, norm(scatter[:, 1:].ravel()))

    def waiver(self, point: CompositePoint) -> str | None:
        """Why `point` is a solution, if the decrease that is left is below the noise."""
        if not (self._judged and self._judged[0] is point):
            self._judged = point, self._waiver(point)
        return self._judged[1]

    def _waiver(self, point: CompositePoint) -> str | None:
        objective = self._objective
        if not objective.separable:
            return None
        noise = self.noise(point).value
        sizes = self._free_sizes(point)
        spread = float(np.max(self._trail.least_curvatures() * sizes**2))
        variation = max(objective.start.fun - point.fun, spread)
        if not variation > _VISIBLE * noise:
            return None
        slopes = objective.subgradient(point, point.gradient)
        # The probes must stand clear of the noise, in the flattest direction too.
        precision = max(objective.precision, min(noise / (spread or variation), 1 / _VISIBLE))
        model = MeasuredModel(point, slopes, self._derivatives, sizes, precision, is_central=True)
        count = int(np.count_nonzero(sizes))
        for _ in range(min(count, _MOST_DIRECTIONS)):
            if np.abs(model.slopes) @ sizes <= noise:
                break
            if not model.extend(-model.slopes * sizes**2):
                if not model.is_open:  # A probe has left the function's domain.
                    return None
                break
            if model.promise > _LEFT * noise:
                return None
        is_all_seen = len(model.pairs) == count or np.abs(model.slopes) @ sizes <= noise
        # Among many variables, the directions that were not probed must show nothing but noise.
        is_rest_noise = norm(model.slopes) <= _NEAR_FLOOR * self._noise.gradient
        if model.promise > _LEFT * noise or not (is_all_seen or is_rest_noise):
            return None
        return BY_CURVATURE.format(noise=noise, residual=objective.residual(point))
