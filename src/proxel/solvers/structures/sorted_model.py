"""A quadratic plus the sorted l1 norm.

A *cluster* is a set of coefficients of equal size, which is its *level*. A proximal gradient step
splits clusters and brings in coefficients. Sweeps then move each cluster as one, and so find their
order. Where they are slow, a Newton step moves all clusters at once.
"""

import contextlib

import numpy as np

from proxel import costs
from proxel.arrays import Array
from proxel.core.solver import Stalled
from proxel.linalg.cholesky import Cholesky
from proxel.penalties.forms import Sorted
from proxel.solvers.structures.faces import Face, follow_face
from proxel.solvers.structures.model import Model, factorisation_cost
from proxel.solvers.structures.quadratics import Quadratic
from proxel.solvers.structures.sweeps import Clusters, sweep_clusters
from proxel.tolerances import TINY

_SWEEPS = 6  # Between proximal steps, by which time the order has mostly settled.
_MOST_BACKTRACKS = 100  # Each at least halves the step.
_ROUND = 1.5e5  # Nanoseconds that a round spends in Python.


def _clusters_of(x: Array) -> Clusters:
    members = np.flatnonzero(x)
    members = members[np.argsort(-np.abs(x[members]))]
    values = x[members]
    sizes = np.abs(values)
    is_start = np.ones(len(values) + 1, bool)
    np.not_equal(sizes[1:], sizes[:-1], out=is_start[1:-1])
    starts = np.flatnonzero(is_start)
    return Clusters(members, np.sign(values), starts, sizes[starts[:-1]])


class SortedModel(Model[Sorted]):
    def __init__(self, hessian: Quadratic, form: Sorted) -> None:
        super().__init__(hessian, form)
        self._curvature = 0.0  # One over the length of the next proximal step.
        self._spent = 0.0  # On sweeps, since the last Newton step.

    def improve(self, reduction: float) -> None:
        self._proximal_step()
        clusters = _clusters_of(self.x)
        if not len(clusters.levels):
            return
        self.move_to(self._swept(clusters))
        clusters = _clusters_of(self.x)
        count = len(clusters.levels)
        price = self.hessian.collapse_cost(len(clusters.members), count)
        price += 2 * factorisation_cost(count)
        if count and price <= self._spent:
            self._spent = 0.0
            with contextlib.suppress(Stalled):
                self.try_move(self._on_face(clusters))

    def _proximal_step(self) -> None:
        if not self._curvature:
            way = self.gradient / (np.abs(self.gradient).max() or 1.0)
            self._curvature = float(way @ self.hessian.product_with(way) / (way @ way + TINY))
        curvature = max(self._curvature, TINY**0.5)
        for _ in range(_MOST_BACKTRACKS):
            x = self.form.prox(self.x - self.gradient / curvature, 1 / curvature)
            step = x - self.x
            length = float(step @ step)
            if not length:
                return
            change = self.hessian.product_with(step)
            observed = float(step @ change) / length
            if observed <= 1.5 * curvature:  # Below twice as much, the model falls.
                self.x = x
                self.gradient = self.gradient + change
                self._curvature = max(observed, 0.7 * curvature)
                return
            curvature = max(2 * curvature, observed)

    def _spread(self, clusters: Clusters, levels: Array) -> Array:
        x = np.zeros(len(self.x))
        x[clusters.members] = clusters.signs * levels.repeat(np.diff(clusters.starts)) + 0.0
        return x

    def _swept(self, clusters: Clusters) -> Array:
        form = self.form
        hessian = self.hessian
        count = len(clusters.levels)
        cost = len(clusters.members) * sum(hessian.costs)
        sweeps = max(int(min(_SWEEPS, costs.LONGEST_CALL / cost)), 1)
        penalty = np.append(0.0, form.totals), float(form.l2), not form.base.has_bounds
        scratch = np.empty(count), np.empty((3, count), np.int64)
        sweep_clusters(
            hessian, clusters, self.gradient, penalty, sweeps, hessian.blank_image(), scratch
        )
        self._spent += _ROUND + (sweeps + 4) * cost
        return self._spread(clusters, clusters.levels)

    def _on_face(self, clusters: Clusters) -> Array:
        """The Newton step that keeps the signs and the order, and joins clusters that meet.

        Its variables are the drops from each level to the next, which must stay nonnegative.
        """
        members, signs, starts, levels = clusters
        form = self.form
        count = len(levels)
        ridge = form.l2 * np.diff(starts)
        of_members = signs * self.gradient[members] + form.strengths[: len(members)]
        slopes = np.add.reduceat(of_members, starts[:-1]) + ridge * levels
        matrix = self.hessian.collapsed(members, signs, starts)
        matrix.flat[:: count + 1] += ridge + TINY
        np.cumsum(np.cumsum(matrix, axis=0, out=matrix), axis=1, out=matrix)
        drops = -np.diff(levels, append=0.0)
        face = Face(
            drops, np.cumsum(slopes), np.zeros(count), np.full(count, np.inf), np.empty(count)
        )
        follow_face(Cholesky(matrix).lower.T, face, count)
        return self._spread(clusters, np.cumsum(drops[::-1])[::-1])
