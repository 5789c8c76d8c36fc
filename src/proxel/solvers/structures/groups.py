"""Norms of groups, on top of an elastic net: the group Lasso and the sparse group Lasso.

A group that is not zero has the curvature `rate (I - u u')`, where `u` is its direction and `rate`
is its strength over its norm.
"""

import math
from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array
from proxel.compiler.elementary import clip
from proxel.compiler.jit import inlined, unsigned
from proxel.penalties.forms import Grouped
from proxel.penalties.forms.shrinkage import soft_threshold
from proxel.solvers.structures.base import (
    Curvature,
    DenseModel,
    LocalModel,
    Structure,
    structure_of,
)
from proxel.solvers.structures.dense import DensePenalty, Scratch, add_row, factorise_face
from proxel.solvers.structures.expansion import Expansion
from proxel.solvers.structures.faces import follow_face
from proxel.solvers.structures.grouped_model import GroupedModel, has_newton_steps
from proxel.solvers.structures.nets import DenseNet, cost_of_scaling
from proxel.tolerances import EPS, TINY

_STEPS_PER_FACTOR = 3  # The norms curve, so one step does not solve a face. Later ones cost little.
_MOST_FACTORS = 100  # In a row, while groups keep leaving the face or steps are cut short.
_MOST_FACTOR_WORK = 1e10  # The sum of their sides cubed, which takes tenths of a second.
_MOST_HALVINGS = 12


@dataclass(frozen=True, eq=False)
class DenseGroups(DensePenalty):
    """Group `g` has the coefficients `members[starts[g]:starts[g + 1]]`.

    Each intercept is a group of no strength. `net` bounds nothing but signs.

    Attributes
    ----------
    group_of, rates, directions
        For each coordinate of the current face.
    crossings
        For each group, the share of the current Newton step at which it passes zero.
    trial, change
        Scratch for a point, and for the change of the gradient on the way there.
    """

    net: DenseNet
    members: Array
    starts: Array
    strengths: Array
    group_of: Array
    rates: Array
    directions: Array
    crossings: Array
    trial: Array
    change: Array
    has_corners: bool = True

    _python_only = ("of",)

    @staticmethod
    def of(form: Grouped, size: int, deviations: Array) -> "DenseGroups":
        side = len(deviations)
        members, starts = form.members
        intercepts = np.arange(size, side)
        return DenseGroups(
            net=DenseNet.of(form.base, size, deviations),
            members=np.append(members, intercepts).astype(np.uint64),
            starts=np.append(starts, intercepts + 1).astype(np.uint64),
            strengths=np.append(form.strengths, np.zeros(side - size)),
            group_of=np.empty(side, np.int64),
            rates=np.empty(side),
            directions=np.empty(side),
            crossings=np.empty(len(form.strengths) + side - size),
            trial=np.empty(side),
            change=np.empty(side),
        )

    def group_norm(self, group: int, x: Array) -> float:
        squares = 0.0
        for j in self.members[self.starts[group] : self.starts[group + 1]]:
            squares += x[j] * x[j]
        return math.sqrt(squares)

    def beyond_net(self, j: int, correlation: float, scale: float) -> float:
        """The part of a correlation that neither the l1 term nor a bound on the sign holds."""
        l1 = scale * self.net.l1[j]
        return clip(soft_threshold(correlation, -l1, l1), self.net.lower[j], self.net.upper[j])

    def penalty_at(self, x: Array, scale: float) -> float:
        total = 0.0
        for group in range(len(self.strengths)):
            total += self.strengths[group] * self.group_norm(group, x)
        return scale * total + self.net.penalty_at(x, scale)

    def estimated_gap(
        self, x: Array, gradient: Array, scale: float, loss: float, has_conjugate: bool
    ) -> float:
        """As for a net, with the norm of a group's correlations in the place of one."""
        net = self.net
        drift = 0.0
        for group in range(len(self.strengths)):
            for j in self.members[self.starts[group] : self.starts[group + 1]]:
                if self.strengths[group] == 0.0 and net.is_free_at(j) and net.deviations[j] > 0.0:
                    drift += abs(gradient[j]) / net.deviations[j]
        aligned = 0.0
        conjugate = 0.0
        share = 1.0
        for group in range(len(self.strengths)):
            strength = scale * self.strengths[group]
            squares = 0.0
            least_l1 = math.inf
            l2 = 0.0
            for j in self.members[self.starts[group] : self.starts[group + 1]]:
                if strength > 0.0 or not net.is_free_at(j):
                    size = abs(gradient[j]) + drift * net.deviations[j] / 2
                    squares += self.beyond_net(j, math.copysign(size, -gradient[j]), scale) ** 2
                    aligned -= gradient[j] * x[j]
                    least_l1 = min(least_l1, scale * net.l1[j])
                    l2 = scale * net.l2[j]
            norm = math.sqrt(squares)
            if norm > strength:
                share = min(share, (strength + least_l1) / (norm + least_l1))
                conjugate += (norm - strength) ** 2 / (2 * l2)
        scaled_gap = cost_of_scaling(share, loss, has_conjugate) - share * aligned
        gap = self.penalty_at(x, scale) + min(scaled_gap, conjugate - aligned)
        return gap + drift * drift / (loss + TINY)

    def sweep_once(
        self, hessian: Array, x: Array, gradient: Array, scale: float
    ) -> tuple[float, int]:
        """Each group goes to zero if that is best for it, and else takes a proximal step."""
        moved = 0.0
        count = 0
        for group in range(len(self.strengths)):
            own = self.members[self.starts[group] : self.starts[group + 1]]
            strength = scale * self.strengths[group]
            curvature = TINY  # Gershgorin's bound on that of the group.
            squares_at_zero = 0.0
            for j in own:
                row_sum = 0.0
                correlation = -gradient[j]
                for other in own:
                    row_sum += abs(hessian[j, other])
                    correlation += hessian[j, other] * x[other]
                curvature = max(curvature, row_sum)
                squares_at_zero += self.beyond_net(j, correlation, scale) ** 2
            kept = 0.0
            if squares_at_zero > strength * strength:
                for j in own:
                    self.trial[j] = self.beyond_net(j, curvature * x[j] - gradient[j], scale)
                kept = max(1.0 - strength / (self.group_norm(group, self.trial) + TINY), 0.0)
            for j in own:
                new = kept * self.trial[j] / (curvature + scale * self.net.l2[j]) if kept else 0.0
                if new != x[j]:
                    add_row(hessian, j, new - x[j], gradient)
                    moved += curvature * (new - x[j]) ** 2
                    x[j] = new
                if new != 0.0:
                    count += 1
        return moved, count

    def add_face_curvature(self, scratch: Scratch, size: int, scale: float) -> None:
        self.net.add_face_curvature(scratch, size, scale)
        for a in range(size):
            scratch.factor[a, a] += self.rates[a]
            for b in range(a, size):
                if self.group_of[b] != self.group_of[a]:
                    break
                scratch.factor[a, b] -= self.rates[a] * self.directions[a] * self.directions[b]

    def step_on_face(
        self, hessian: Array, x: Array, gradient: Array, scale: float, scratch: Scratch
    ) -> None:
        factors = 0
        steps = 0  # With the present factor.
        size_before = -1
        while steps < _STEPS_PER_FACTOR:
            size = _fill_face(self, x, gradient, scale, scratch)
            if size != size_before:
                # Until the face is solved, a sweep would only bring back the groups that left it.
                is_spent = factors == _MOST_FACTORS or factors * size**3 > _MOST_FACTOR_WORK
                if is_spent or not factorise_face(self, hessian, scratch, size, scale):
                    return
                factors += 1
                steps = 0
            is_factor_spent = follow_face(scratch.factor, scratch.face, size)
            share = _search(self, hessian, x, gradient, scale, scratch, size)
            if share == 0.0:
                return
            # A step that was cut short shows that the norms' curvatures have moved.
            size_before = size
            if is_factor_spent or share < 1.0:
                size_before = -1
                steps = 0
            steps += 1


@inlined
def _fill_face(
    groups: DenseGroups, x: Array, gradient: Array, scale: float, scratch: Scratch
) -> int:
    """List the coefficients in which the penalty is smooth, group by group. Returns how many."""
    size = 0
    for group in range(len(groups.strengths)):
        strength = scale * groups.strengths[group]
        norm = groups.group_norm(group, x)
        if norm == 0.0 and strength > 0.0:
            continue
        for j in groups.members[groups.starts[group] : groups.starts[group + 1]]:
            lower, upper = groups.net.face_ends(j, x[j])
            if lower < x[j] < upper:
                scratch.places[size] = j
                groups.net.put_on_face(size, x, gradient, scale, scratch)
                groups.group_of[size] = group
                groups.rates[size] = strength / (norm + TINY)
                groups.directions[size] = x[j] / (norm + TINY)
                scratch.face.gradient[size] += strength * groups.directions[size]
                size += 1
    return size


@inlined
def _find_crossings(groups: DenseGroups, x: Array, scratch: Scratch, size: int) -> float:
    """Fill `groups.crossings` for the step from `x` to the face's point. Returns the least."""
    crossings = groups.crossings
    for group in range(len(crossings)):
        crossings[group] = 0.0
    for a in range(size):
        step = scratch.face.x[a] - x[scratch.places[a]]
        crossings[groups.group_of[a]] -= groups.directions[a] * step
    least = math.inf
    for group in range(len(crossings)):
        inward = crossings[group]
        crossings[group] = math.inf
        if inward > 0.0 and groups.strengths[group] > 0.0:
            crossings[group] = groups.group_norm(group, x) / inward
        least = min(least, crossings[group])
    return least


@inlined
def _search(
    groups: DenseGroups,
    hessian: Array,
    x: Array,
    gradient: Array,
    scale: float,
    scratch: Scratch,
    size: int,
) -> float:
    """Move towards the face's point. Returns the share of the way, or zero if the model would rise.

    A group that the step takes past zero stays there. If that fails, the step ends sooner.
    """
    trial = groups.trial
    change = groups.change
    first_crossing = _find_crossings(groups, x, scratch, size)
    before = groups.penalty_at(x, scale)
    share = 1.0
    for attempt in range(_MOST_HALVINGS):
        for j in range(unsigned(len(x))):
            trial[j] = x[j]
            change[j] = 0.0
        for a in range(size):
            j = scratch.places[a]
            if groups.crossings[groups.group_of[a]] <= share:
                trial[j] = 0.0
            else:
                trial[j] = (1.0 - share) * x[j] + share * scratch.face.x[a]
            add_row(hessian, j, trial[j] - x[j], change)
        rise = groups.penalty_at(trial, scale) - before
        for j in range(unsigned(len(x))):
            rise += (trial[j] - x[j]) * (gradient[j] + change[j] / 2)
        if rise <= 8 * EPS * before:
            for j in range(unsigned(len(x))):
                x[j] = trial[j]
                gradient[j] += change[j]
            return share
        share = min(first_crossing, share / 2) if attempt else min(math.sqrt(first_crossing), 0.5)
    return 0.0


class GroupStructure(Structure[Grouped]):
    takes_gram = True

    def compiled(self, deviations: Array) -> DenseGroups:
        return DenseGroups.of(self.form, self.size, deviations)

    def local_model(
        self, curvature: Curvature, sweeps: int, rng: np.random.Generator
    ) -> LocalModel:
        # Several targets of least squares share one matrix, which a dense Hessian would repeat.
        is_shared = curvature.samples.loss.is_quadratic and curvature.samples.width > 1
        if not (is_shared and has_newton_steps(self.form)) and curvature.prefers_hessian(sweeps):
            return DenseModel(curvature)
        return Expansion(curvature, self.form, GroupedModel)


structure_of.register(Grouped, GroupStructure)
