"""L-BFGS for a user's function, whose variables may differ widely in scale.

The method works on `x / units`, a diagonal scaling that it estimates as it goes (see `units`). Each
step minimises the quasi-Newton model, under any bounds and l1 term, and then runs a Wolfe line
search towards that minimiser.

The caller's certificate decides when the solve has succeeded. This loop decides only what to do
when progress stops. It first asks for a more accurate gradient, which finite differences may be
able to give. It then restarts with an empty memory and measured curvatures. If the objective
still does not fall, it gives up.
"""

import itertools
import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from proxel.arrays import Array, norm
from proxel.core.solver import Stalled, stalling_after
from proxel.penalties.forms import Separable
from proxel.problems.function.composite import CompositePoint
from proxel.problems.function.decrease_test import accuracy
from proxel.problems.function.gauged import GaugedObjective
from proxel.problems.function.kinks import CREEP, KINKED, jumps_between
from proxel.problems.function.tabulated import TabulatedPenalty
from proxel.solvers.line_search.rays import Ray, Segment
from proxel.solvers.line_search.wolfe import search_along
from proxel.solvers.quasi_newton import units as scaling
from proxel.solvers.quasi_newton.composite_model import FaceModel
from proxel.solvers.quasi_newton.memory import Memory

# The constant of Wolfe's curvature condition. The first is the textbook's for quasi-Newton methods.
# With finite differences, a closer line search costs less than the gradients that it saves.
_WOLFE = 0.9
_WOLFE_WITH_DIFFERENCES = 0.3

# The remaining values are empirical.
_FIRST_STEP_RATIO = 10  # The first step's length is within this factor of the norm of `x`.
_CAUTIOUS_SHARE = 0.5  # A cautious first step moves variables by this share, and so not to zero.
_MOST_OVER_CAUTIOUS = 20  # A first step that is so many times longer is replaced by that one.
# Bounds and kinks cut a line search short. Until a curvature is known, steps grow by this factor.
_GROWTH_PAST_BOUNDS = 10
_RESCALE_EVERY = 4  # The steps between two estimates of the units.
_RESCALE_PAIRS = 8  # The latest pairs that such an estimate reads.
_CLEAR_OF_NOISE = 1e3  # Values correct a curvature only if it is so many times their noise.
_MOST_CORRECTION = 2.0  # They change it by at most this factor.
_PATIENCE = 20  # Steps without progress before a restart. A long run may take a quarter of its own.
_PATIENCE_IN_CALLS = 50  # The same before it gives up. Failing line searches take many for a step.
_PATIENCE_WITH_DIFFERENCES = 2  # Each of these steps costs a value for every variable.
_IDLE_CALLS_WITH_DIFFERENCES = 20  # Without a fall, before it asks whether the solve may end.
_LONG_SEARCH = 15  # Calls. A smooth function needs a few.
_TRIFLE = 1e-9  # As a share of the objective. Such gains add up to nothing within `max_iter`.
_MOST_MEASURED = 50  # The variables whose curvature a restart measures, one by one.
_LEAST_MOVE = 100  # A move by no more than so many roundings of a variable counts as none.
_PROGRESS_WINDOW = 60  # More steps than the default memory holds, which has then had its chance.


class GaugedDescent:
    """One run of L-BFGS from `start`, whose objective must have a separable penalty or none.

    `memory` holds pairs for `x / memory.units`. It outlives the run, so a later one starts warm.
    """

    def __init__(self, start: CompositePoint, memory: Memory) -> None:
        self._objective = cast("GaugedObjective", start.objective)
        self._separable = cast("Separable", self._objective.separable)
        self._derivatives = self._objective.derivatives
        self._memory = memory
        self._point = start
        if memory.units is None:
            self._choose_first_scaling()
        self._tabulate_penalty()
        self._least_residual = math.inf
        self._last_look_for_kinks = 0
        self._fun_at_restart = math.inf
        self._window_start = math.inf, math.inf  # The objective and `_least_residual` back then.
        self._objective.decrease_test.inverse_hessian = self._inverse_hessian
        # A lower point that was found from far away may lie on a plateau, so it is dropped.
        self._objective.decrease_test.finding = None

    def points(self) -> Iterator[CompositePoint]:
        """Yield the iterates until no progress is left.

        It then returns if another method might get further, and otherwise raises `Stalled`.
        """
        objective = self._objective
        by_differences = self._derivatives.is_costly
        lowest_fun = self._point.fun
        least_scaled_residual = math.inf
        idle_steps = 0  # Since the objective fell by more than its noise, or the residual halved.
        has_restarted = False  # Since the objective last fell.
        can_move = True
        before = self._point
        idle_since = math.inf  # The count of calls at the last fall beyond the last digits.
        objective.is_exhausted = False
        for count in itertools.count(1):
            patience = _PATIENCE_WITH_DIFFERENCES if by_differences else max(_PATIENCE, count // 4)
            calls_left = math.inf
            if objective.floor:
                calls_left = max(_PATIENCE_IN_CALLS, count // 2) - objective.floor.idle_calls
            if by_differences and objective.nfev - idle_since > _IDLE_CALLS_WITH_DIFFERENCES:
                if objective.passes_as_last(self._point):
                    yield self._point  # Again, so that the driver sees its new certificate.
                    break
                idle_since = objective.nfev
            found = self._take_lower_point()
            if found is None and calls_left < 0:
                break
            if found is None and idle_steps < patience:
                try:
                    with stalling_after(objective, calls_left + _LONG_SEARCH):
                        found = self._line_search()
                except Stalled:  # The search has used up the patience, and a long one's calls too.
                    break
            if found is None:
                idle_steps = 0
                if self._derivatives.sharpen(self._point) or self._learns_noise():
                    continue
                if has_restarted:
                    break
                if not by_differences and self._restarts_along_kinks(before):
                    objective.stall_advice = KINKED
                    raise Stalled
                has_restarted = True
                can_move = self._restart()
                continue

            self._remember(found)
            before = self._point
            self._point = found
            idle_steps += 1
            if found.fun < lowest_fun - objective.value_noise(found):
                if lowest_fun - found.fun > objective.last_digits(found):
                    idle_since = objective.nfev
                lowest_fun = found.fun
                idle_steps = 0
                has_restarted = False
            else:
                scaled_residual = norm(self._subgradient() * self._units)
                if scaled_residual < least_scaled_residual / 2:
                    least_scaled_residual = scaled_residual
                    idle_steps = 0
            yield found

            is_stagnant = by_differences and self._is_stagnant(count, accuracy(objective))
            if is_stagnant and not self._derivatives.sharpen(found):
                break
            if not by_differences and self._creeps_along_kinks(count, before):
                objective.stall_advice = KINKED
                raise Stalled
            if objective.neglected:  # The certificate found these variables to be badly scaled.
                self._rescale_to(self._inverse_curvatures(objective.neglected))
                objective.neglected = []
            elif count % _RESCALE_EVERY == 0 and len(self._memory) > 1:
                self._rescale(scaling.from_steps(*self._memory.latest_pairs(_RESCALE_PAIRS)))
        objective.is_exhausted = True
        if by_differences or not can_move:
            raise Stalled

    @property
    def _units(self) -> Array:
        assert self._memory.units is not None
        return self._memory.units

    def _subgradient(self) -> Array:
        """Return the shortest subgradient of the whole objective at the current point."""
        return self._objective.subgradient(self._point, self._point.gradient)

    def _inverse_hessian(self, vector: Array) -> Array:
        """Apply the inverse of the L-BFGS matrix, in the user's units."""
        return self._memory.solve(vector * self._units) * self._units

    # One step.

    def _take_lower_point(self) -> CompositePoint | None:
        """Return the lower point by which the certificate has just denied success, if it has.

        The pairs that the certificate measured on its way there go into the memory.
        """
        test = self._objective.decrease_test
        finding = test.finding
        test.finding = None
        if finding is None or finding.origin is not self._point or not finding.lower.is_finite:
            return None
        for step, change in finding.pairs:
            self._memory.add(step / self._units, change * self._units)
        return finding.lower

    def _line_search(self) -> CompositePoint | None:
        """Return the next iterate, or None if the model gives no descent."""
        try:
            ray = self._search_ray()
        except np.linalg.LinAlgError:
            return None
        if not ray.first_slope < 0:
            return None
        by_differences = self._derivatives.is_costly
        wolfe = _WOLFE_WITH_DIFFERENCES if by_differences else _WOLFE
        calls = self._objective.nfev
        found = search_along(ray, wolfe, by_values=by_differences)
        if not (found and found.is_finite):
            return None
        # Along the edge of a function's domain, each search takes dozens of calls to gain a trifle.
        is_long = not by_differences and self._objective.nfev - calls > _LONG_SEARCH
        if is_long and self._point.fun - found.fun < _TRIFLE * self._size():
            return None
        return cast("CompositePoint", found)

    def _search_ray(self) -> Ray:
        """Return the ray from the current point through the minimiser of the model."""
        point = self._point
        units = self._units
        if self._penalty is None:
            gradient = self._subgradient()
            direction = self._memory.solve(gradient * units) * -units
            return Ray(point, direction, float(gradient.dot(direction)))
        model = FaceModel(point.x / units, point.gradient * units, self._memory, 0.0)
        return Segment.to(point, model.minimiser(self._penalty)[0] * units)

    def _remember(self, found: CompositePoint) -> None:
        """Add the step from the current point to `found` to the memory."""
        units = self._units
        step = found.x - self._point.x
        change = found.gradient - self._point.gradient
        if self._penalty is None and self._separable.has_l2:  # The memory models this term too.
            change = change + self._separable.l2 * step
        if not self._derivatives.is_costly:
            change *= self._curvature_correction(found, step, float(step.dot(change)))
        memory = self._memory
        step = step / units
        change = change * units
        earlier_scale = memory.scale if 0 < len(memory) < len(step) else 0.0
        if memory.add(step, change):
            # The pair puts the inverse curvature between Barzilai and Borwein's quotients. While
            # some directions have no pair, the usual lower one would make their steps too short.
            highest = float(step.dot(step) / step.dot(change))
            memory.scale = max(memory.scale, min(earlier_scale, highest))
            return
        # The function is flat or concave here, so the next step should go further.
        memory.scale = max(2 * memory.scale, norm(step) / norm(self._subgradient() * units))
        if self._penalty is not None and not memory:
            memory.scale *= _GROWTH_PAST_BOUNDS

    def _curvature_correction(self, found: CompositePoint, step: Array, mean: float) -> float:
        """Return the curvature at the end of a step, divided by its `mean` over the step.

        This is Biggs's correction, from the cubic through the values and slopes at both ends.
        """
        point = self._point
        if not mean > _CLEAR_OF_NOISE * self._objective.value_noise(point):
            return 1.0
        skew = 2 * (point.value - found.value) + float(step.dot(point.gradient + found.gradient))
        return min(max(1 + 3 * skew / mean, 1 / _MOST_CORRECTION), _MOST_CORRECTION)

    # The scaling.

    def _choose_first_scaling(self) -> None:
        """Set the units, and the scale of the memory, which fixes the length of the first step."""
        memory = self._memory
        curvatures = self._derivatives.known_curvatures()
        if curvatures is None:
            memory.units = scaling.first_units(self._point.x, self._point.gradient)
        else:
            memory.units = scaling.from_curvatures(curvatures)
        size = norm(self._point.x / memory.units)
        slope = norm(self._subgradient() * memory.units)
        length = 1.0
        if size:
            length = min(max(length, 1 / _FIRST_STEP_RATIO * size), _FIRST_STEP_RATIO * size)
        memory.scale = length / slope if 0 < slope < math.inf else 1.0
        cautious = self._cautious_scale()
        if memory.scale > _MOST_OVER_CAUTIOUS * cautious:
            memory.scale = cautious

    def _cautious_scale(self) -> float:
        """Return the scale at which the steepest variables move by a share of their own sizes.

        A step of the size of other variables can land on a plateau, where every test of a line
        search passes. In the geometric mean, each variable counts by its part in the decrease.
        """
        slopes = np.abs(self._subgradient() * self._units)
        sizes = np.where(self._point.x == 0, 1.0, np.abs(self._point.x) / self._units)
        weights = (slopes / norm(slopes)) ** 2
        moves = weights > 0
        if not moves.any():
            return math.inf
        mean_log = weights[moves] @ np.log(sizes[moves] / slopes[moves])
        return _CAUTIOUS_SHARE * float(np.exp(mean_log))

    def _tabulate_penalty(self) -> None:
        """Express the penalty in the current units. A smooth one just joins the gradient."""
        is_smooth = self._separable.is_smooth
        self._penalty = None if is_smooth else TabulatedPenalty(self._separable, self._units)

    def _rescale(self, factors: Array) -> None:
        if (factors != 1).any():
            self._memory.rescale(factors)
            self._tabulate_penalty()

    def _inverse_curvatures(self, chosen: list[int]) -> Array:
        """Return one for each variable: measured for those `chosen`, and assumed for the others."""
        inverses = self._memory.scale * self._units**2
        steps = inverses * np.abs(self._subgradient())
        l2 = np.broadcast_to(self._separable.l2, len(steps))
        for j in chosen:
            curvature = self._derivatives.curvature(self._point, j, float(steps[j])) + l2[j]
            if 0 < curvature < math.inf:
                inverses[j] = 1 / curvature
        return inverses

    def _rescale_to(self, inverse_curvatures: Array) -> None:
        """Change the units of the variables whose curvature is far from what the memory assumes."""
        logs = np.log2(inverse_curvatures / self._memory.scale / self._units**2) / 2
        is_far = np.abs(logs) > scaling.CURVATURE_THRESHOLD
        self._rescale(np.exp2(np.where(is_far, np.round(logs), 0.0)))

    # When progress stops.

    def _learns_noise(self) -> bool:
        """Return whether the values prove noisier than the line search has assumed.

        Raise `Stalled` if noise is all that is left.
        """
        floor = self._objective.floor
        if floor is None:
            return False
        assumed = self._objective.value_noise(self._point)
        if floor.ends_search(self._point):
            raise Stalled
        return self._objective.value_noise(self._point) > 2 * assumed

    def _creeps_along_kinks(self, count: int, before: CompositePoint) -> bool:
        """Return whether progress is slow, and the gradient jumps within the step from `before`.

        No smooth method reaches a small gradient there.
        """
        if not self._is_stagnant(count, CREEP) or count < 2 * self._last_look_for_kinks:
            return False
        self._last_look_for_kinks = count
        return jumps_between(before, self._point, self._units)

    def _restarts_along_kinks(self, before: CompositePoint) -> bool:
        """Return whether the last restart gained little, and the gradient jumps since `before`."""
        gain = self._fun_at_restart - self._point.fun
        self._fun_at_restart = self._point.fun
        return gain < CREEP * self._size() and jumps_between(before, self._point, self._units)

    def _size(self) -> float:
        """Return the size of the objective, against which a gain is judged."""
        return min(abs(self._point.fun), self._objective.variation(self._point))

    def _restart(self) -> bool:
        """Empty the memory, and rescale the steepest variables by their measured curvatures.

        Return whether a Newton step in any one variable would be more than rounding, both in that
        variable and in the objective.
        """
        point = self._point
        slopes = np.abs(self._subgradient())
        order = np.argsort(-slopes * np.maximum(np.abs(point.x), self._units))
        steepest = order[: min(np.count_nonzero(slopes), _MOST_MEASURED)]
        inverse_curvatures = self._inverse_curvatures(steepest.tolist())
        self._memory.clear()
        self._rescale_to(inverse_curvatures)
        moves = inverse_curvatures * slopes
        precision = self._objective.precision
        is_lost_in_x = moves <= _LEAST_MOVE * precision * np.abs(point.x)
        is_lost_in_value = moves * slopes <= precision * self._objective.value_noise(point)
        return not np.all(is_lost_in_x | is_lost_in_value)

    def _is_stagnant(self, count: int, share: float) -> bool:
        """Return whether step `count` ends a window that gained little in value or in residual.

        Little is less than `share` of the objective. Kinks, and finite differences that are mostly
        error, still give steps that gain a little more than the noise, so
        the count of idle steps does not catch them.
        """
        self._least_residual = min(self._least_residual, norm(self._subgradient()))
        if count % _PROGRESS_WINDOW:
            return False
        earlier_fun, earlier_residual = self._window_start
        self._window_start = self._point.fun, self._least_residual
        has_fallen = earlier_fun - self._point.fun > share * self._size()
        return not has_fallen and self._least_residual > earlier_residual / 2
