"""L-BFGS on a user's function, in learnt units and with a line search inside any bounds."""

import itertools
import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from proxel.arrays import Array, norm
from proxel.core.solver import Stalled
from proxel.problems.function.composite import CompositePoint
from proxel.problems.function.decrease_test import accuracy
from proxel.problems.function.gauged import GaugedObjective
from proxel.problems.function.tabulated import TabulatedPenalty
from proxel.solvers.line_search.rays import Ray, Segment
from proxel.solvers.line_search.wolfe import search_along
from proxel.solvers.quasi_newton import units as learning
from proxel.solvers.quasi_newton.composite_model import FaceModel
from proxel.solvers.quasi_newton.memory import Memory

_CREEPING_STEPS = 60  # Three times the memory of L-BFGS, which has then had its chance.
_FIRST_SHARE = 0.5  # Of their sizes, for the first move of the steepest variables: none gets to 0.
_FLIGHT = 20  # A first step so many times longer than that is cut back to it.
_MOST_GAUGED = 50  # Variables whose curvature is measured one by one, when nothing else helps.
_LEARN_EVERY, _LEARN_FROM = 4, 8  # Steps between looks at the units, and the steps looked at.
_COSTLY_FLATNESS = 0.3  # With differences, a closer line search costs less than the steps it saves.


class GaugedDescent:
    """`memory` holds pairs for `x / memory.units`, and outlives this run."""

    def __init__(self, start: CompositePoint, memory: Memory) -> None:
        self._objective, self._memory = cast("GaugedObjective", start.objective), memory
        self._point, self._derivatives = start, self._objective.derivatives
        if memory.units is None:
            self._begin()
        self._tabulate()
        self._least_slope = math.inf
        self._milestone = math.inf, math.inf  # The objective and the least slope, some steps ago.
        self._objective.decrease_test.inverse_hessian = self._inverse_hessian
        self._objective.decrease_test.finding = None  # From afar, it may lie on a plateau.

    @property
    def _units(self) -> Array:
        assert self._memory.units is not None
        return self._memory.units

    def _slopes(self) -> Array:
        return self._objective.subgradient(self._point, self._point.gradient)

    def _inverse_hessian(self, slopes: Array) -> Array:
        return self._memory.solve(slopes * self._units) * self._units

    def _begin(self) -> None:
        point, memory = self._point, self._memory
        curvatures = self._derivatives.known_curvatures()
        if curvatures is None:
            memory.units = learning.first_units(point.x, point.gradient)
        else:
            memory.units = learning.from_curvatures(curvatures)
        size, slope = norm(point.x / memory.units), norm(self._slopes() * memory.units)
        length = min(max(1.0, 0.1 * size), 10 * size) if size else 1.0
        memory.scale = length / slope if 0 < slope < math.inf else 1.0
        if memory.scale > _FLIGHT * (modest := self._modest_scale()):
            memory.scale = modest

    def _modest_scale(self) -> float:
        """The steepest variables then move by a share of their own sizes.

        A step of the size of other variables can land on a plateau, where every test of a line
        search passes. In the geometric mean, each variable counts by its part in the decrease.
        """
        slopes = np.abs(self._slopes() * self._units)
        sizes = np.where(self._point.x == 0, 1.0, np.abs(self._point.x) / self._units)
        parts = (slopes / norm(slopes)) ** 2
        moves = parts > 0
        if not moves.any():
            return math.inf
        return _FIRST_SHARE * float(np.exp(parts[moves] @ np.log(sizes[moves] / slopes[moves])))

    def _tabulate(self) -> None:
        separable = self._objective.separable
        assert separable
        self._penalty = None if separable.is_smooth else TabulatedPenalty(separable, self._units)

    def _rescale(self, factors: Array) -> None:
        if (factors != 1).any():
            self._memory.rescale(factors)
            self._tabulate()

    def _ray(self) -> Ray:
        point, units = self._point, self._units
        if self._penalty is None:
            slopes = self._slopes()
            direction = self._memory.solve(slopes * units) * -units
            return Ray(point, direction, float(slopes.dot(direction)))
        model = FaceModel(point.x / units, point.gradient * units, self._memory, 0.0)
        return Segment.to(point, model.minimiser(self._penalty)[0] * units)

    def _take_finding(self) -> CompositePoint | None:
        """The lower point with which the certificate has denied success, if it has."""
        test = self._objective.decrease_test
        finding = test.finding
        test.finding = None
        if finding is None or finding.origin is not self._point or not finding.lower.is_finite:
            return None
        for step, change in finding.pairs:
            self._memory.add(step / self._units, change * self._units)
        return finding.lower

    def _step(self) -> CompositePoint | None:
        try:
            ray = self._ray()
        except np.linalg.LinAlgError:
            return None
        if not ray.first_slope < 0:
            return None
        is_costly = self._derivatives.is_costly
        found = search_along(ray, _COSTLY_FLATNESS if is_costly else 0.9, by_values=is_costly)
        return cast("CompositePoint", found) if found and found.is_finite else None

    def _remember(self, found: CompositePoint) -> None:
        point, units, memory = self._point, self._units, self._memory
        step, change = found.x - point.x, found.gradient - point.gradient
        if self._penalty is None and self._objective.separable.has_l2:  # type: ignore[union-attr]
            change = change + self._objective.separable.l2 * step  # type: ignore[union-attr]
        if not self._derivatives.is_costly:
            change *= self._final_curvature(found, step, float(step.dot(change)))
        if not memory.add(step / units, change * units):  # Flat or concave: go further next time.
            memory.scale = max(2 * memory.scale, norm(step / units) / norm(self._slopes() * units))

    def _final_curvature(self, found: CompositePoint, step: Array, mean: float) -> float:
        """The curvature at the end of a step over its mean, by Biggs's cubic through the values."""
        point = self._point
        if not mean > 1e3 * self._objective.value_noise(point):
            return 1.0
        skew = 2 * (point.value - found.value) + float(step.dot(point.gradient + found.gradient))
        return min(max(1 + 3 * skew / mean, 0.5), 2.0)

    def _gauge(self, chosen: list[int]) -> Array:
        """The Newton steps for some variables, each on its own, per unit of slope."""
        point, assumed = self._point, self._memory.scale * self._units**2
        steps = assumed * np.abs(self._slopes())
        l2 = np.broadcast_to(self._objective.separable.l2, len(steps))  # type: ignore[union-attr]
        measured = assumed.copy()
        for j in chosen:
            curvature = self._derivatives.curvature(point, j, float(steps[j])) + l2[j]
            measured[j] = 1 / curvature if 0 < curvature < math.inf else assumed[j]
        return measured

    def _adopt(self, measured: Array) -> None:
        logs = np.log2(measured / self._memory.scale / self._units**2) / 2
        self._rescale(np.exp2(np.where(np.abs(logs) > 1, np.round(logs), 0.0)))

    def _start_afresh(self) -> bool:
        """With measured curvatures and no memory. Returns whether rounding leaves room to move."""
        point, slopes = self._point, np.abs(self._slopes())
        order = np.argsort(-slopes * np.maximum(np.abs(point.x), self._units))
        measured = self._gauge(order[: min(np.count_nonzero(slopes), _MOST_GAUGED)].tolist())
        self._memory.clear()
        self._adopt(measured)
        moves, precision = measured * slopes, self._objective.precision
        is_rounding = moves <= 100 * precision * np.abs(point.x)
        return not np.all(
            is_rounding | (moves * slopes <= precision * self._objective.value_noise(point))
        )

    def _is_creeping(self, count: int) -> bool:
        """Whether the latest run of steps has gained nothing that matters, in value or in slope.

        Differences that are mostly error still give steps that gain a little more than the noise.
        """
        self._least_slope = min(self._least_slope, norm(self._slopes()))
        if count % _CREEPING_STEPS:
            return False
        earlier_fun, earlier_slope = self._milestone
        self._milestone = self._point.fun, self._least_slope
        size = min(abs(self._point.fun), self._objective.variation(self._point))
        has_fallen = earlier_fun - self._point.fun > accuracy(self._objective) * size
        return not has_fallen and self._least_slope > earlier_slope / 2

    def points(self) -> Iterator[CompositePoint]:
        objective, memory, costly = self._objective, self._memory, self._derivatives.is_costly
        lowest, least, idle, is_fresh, has_room = self._point.fun, math.inf, 0, False, True
        objective.is_exhausted = False
        for count in itertools.count(1):
            patience = 2 if costly else max(20, count // 4)
            found = self._take_finding()
            if found is None and idle < patience:
                found = self._step()
            if found is None:
                idle = 0
                if self._derivatives.sharpen(self._point):
                    continue
                if is_fresh:
                    break
                is_fresh, has_room = True, self._start_afresh()
                continue
            self._remember(found)
            self._point, idle = found, idle + 1
            if found.fun < lowest - objective.value_noise(found):
                lowest, idle, is_fresh = found.fun, 0, False
            elif (size := norm(self._slopes() * self._units)) < least / 2:
                least, idle = size, 0
            yield found
            if costly and self._is_creeping(count) and not self._derivatives.sharpen(found):
                break
            if objective.neglected:
                self._adopt(self._gauge(objective.neglected))
                objective.neglected = []
            elif count % _LEARN_EVERY == 0 and len(memory) > 1:
                self._rescale(learning.from_steps(*memory.latest_pairs(_LEARN_FROM)))
        objective.is_exhausted = True
        if costly or not has_room:  # No other method would do better.
            raise Stalled
