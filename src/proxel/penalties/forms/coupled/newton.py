"""A proximal point by the method of multipliers, with semismooth Newton steps.

It follows Li, Sun and Toh's "A highly efficient semismooth Newton augmented Lagrangian method for
solving Lasso problems". Unlike dual ascent, it does not mind an ill-conditioned operator, such as
the higher differences of trend filtering.
"""

import numpy as np
import scipy.sparse as sp
from scipy.optimize import brentq
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from proxel.arrays import Array, Matrix, Values, norm
from proxel.penalties.forms.base import pick
from proxel.penalties.forms.coupled.duals import Duals, scaled_norm
from proxel.penalties.forms.coupled.terms import Stack, Term
from proxel.penalties.forms.grouped import Grouped
from proxel.penalties.forms.separable import Separable

_HEAVIEST = 1e13  # A weight, as the condition number that it gives the Hessian.
_STEP_COST = 30  # In first-order iterations.
_MOST_OPERATIONS = 1e9  # Of a banded factorisation, which a sparse one seldom exceeds.


def _is_supported(term: Term) -> bool:
    outer = term.outer
    is_bare_group = isinstance(outer, Grouped) and outer.base.is_smooth and not outer.base.has_l2
    return isinstance(outer, Separable) or is_bare_group


def _stiffness(term: Term, w: Array, z: Array, weight: Values) -> Matrix:
    """The identity less the Jacobian of the outer proximal map, which takes `w` to `z`."""
    outer = term.outer
    if isinstance(outer, Separable):
        return sp.diags_array(1 - outer.active_set(z)[0] / (1 + outer.l2 / weight))
    assert isinstance(outer, Grouped)
    labels, count = outer.labels, len(outer.strengths)
    lengths, radii = (
        np.sqrt(np.bincount(labels, w * w, count))[labels],
        outer.strengths[labels] / weight,
    )
    is_out = lengths > radii
    shares = np.divide(radii, lengths, out=np.ones(len(w)), where=is_out)
    along = np.divide(np.sqrt(shares) * w, lengths, out=np.zeros(len(w)), where=is_out)
    directions = sp.csr_array((along, (np.arange(len(w)), labels)), (len(w), count))
    return sp.diags_array(shares) - directions @ directions.T


class SemismoothNewton(Duals):
    """`base` is one more term, whose copy of `x` is the point that it gives."""

    _lightest = 1e3  # Dual ascent has done what lighter weights could.

    @staticmethod
    def suits(stack: Stack) -> bool:
        if not (stack.is_explicit and all(_is_supported(term) for term, _ in stack.parts)):
            return False
        matrix = abs(sp.vstack([sp.csr_array(term.operator) for term, _ in stack.parts], "csr"))
        size, widths = matrix.shape[1], np.diff(matrix.indptr).astype(float)
        groups = [term.outer.labels for term, _ in stack.parts if isinstance(term.outer, Grouped)]
        if widths @ widths + sum((np.bincount(each) ** 2.0).sum() for each in groups) > 3e7:
            return False
        pattern = (matrix.T @ matrix).tocsr()
        places = np.argsort(reverse_cuthill_mckee(pattern, True))
        rows, columns = pattern.nonzero()
        band = float(np.abs(places[rows] - places[columns]).max(initial=0))
        return size * band * band <= _MOST_OPERATIONS

    def __init__(self, base: Separable, stack: Stack, v: Array) -> None:
        terms = [Term(term.outer, sp.csr_array(term.operator)) for term, _ in stack.parts]
        self._base = base
        self._own = Stack(terms)
        size = terms[0].operator.shape[1]
        self._has_base = not base.is_smooth or base.has_l2
        self._stack = Stack(
            [*terms, Term(base, sp.eye_array(size, format="csr"))] if self._has_base else terms
        )
        self._matrix = sp.vstack([term.operator for term, _ in self._stack.parts], "csr")
        self._z, self._v = self._stack.split(np.append(v, np.zeros(size * self._has_base)), 1.0)
        self._x: Array | None = None
        self._heaviness = self._lightest

    def point(self, y: Array, step: Values) -> Array:
        self._y, self._step = y, step
        if self._x is None:
            self._x = self._base.prox(y - step * self.slope(), step)
        self._heaviness = max(self._heaviness / 100, self._lightest)
        return self._conclude(self._x)

    def _conclude(self, x: Array) -> Array:
        gradient = (x - self._y) / self._step + self._stack.backward(self._v)
        self.mismatch = scaled_norm(gradient, self._step)
        return x

    def _weight(self) -> Values:
        """Of the quadratic penalty that ties the copies `z` to the images of `x`."""
        return self._heaviness / (self._step * float(self._stack.squared_norm))

    def _direction(self, w: Array, z: Array, gradient: Array, weight: Values) -> Array:
        blocks = [
            _stiffness(term, w[rows], z[rows], pick(weight, rows))
            for term, rows in self._stack.parts
        ]
        middle = blocks[0] if len(blocks) == 1 else sp.block_diag(blocks, "csr")
        weighted = sp.csr_array(middle @ self._matrix)
        weighted.data *= np.broadcast_to(weight, len(w)).repeat(np.diff(weighted.indptr))
        hessian = self._matrix.T @ weighted + sp.diags_array(np.ones(len(gradient)) / self._step)
        options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        return splu(sp.csc_array(hessian), "MMD_AT_PLUS_A", **options).solve(-gradient)

    def _share(
        self, pull: Array, w: Array, direction: Array, image: Array, weight: Values
    ) -> float:
        """The minimum along a line, by the slope, which unlike the value keeps its digits."""
        offset, rate = float(pull @ direction), float(direction @ (direction / self._step))

        def slope(share: float) -> float:
            return (
                offset
                + share * rate
                + float(self._stack.split(w + share * image, weight)[1] @ image)
            )

        if not (first := slope(0.0)) < 0:
            return 0.0
        return (
            1.0
            if slope(1.0) <= -1e-3 * first
            else brentq(slope, 0, 1, xtol=1e-14, rtol=1e-3, disp=False)
        )

    def improve(self, iterations: int) -> Array:
        """One update of the multipliers. `w` moves by increments, which keeps its digits."""
        stack = self._stack
        step = self._step
        x = self._x
        assert x is not None
        weight = self._weight()
        w = stack.forward(x) + self._v / weight
        pull = (x - self._y) / step
        steps = 0
        while True:
            z, v = stack.split(w, weight)
            gradient = pull + stack.backward(v)
            error = scaled_norm(gradient, step)
            is_solved = error <= 0.1 * scaled_norm(v - self._v, 1 / weight)
            if is_solved or steps == 40 or norm(gradient) <= 1e-15 * norm(v):
                break
            direction = self._direction(w, z, gradient, weight)
            image, steps = stack.forward(direction), steps + 1
            share = self._share(pull, w, direction, image, weight)
            x = x + share * direction
            w = w + share * image
            pull = pull + share / step * direction
            if share * scaled_norm(direction, 1 / step) <= 1e-19 * scaled_norm(x, 1 / step):
                break
        self._heaviness *= 10 if steps <= 5 else 3 if steps <= 15 else 1 if steps < 40 else 0.3
        self._heaviness = min(self._heaviness, _HEAVIEST)
        self._z, self._v, self._x = z, v, z[self._own.size :] if self._has_base else x
        self.work += _STEP_COST * max(steps, 1)
        return self._conclude(self._x)

    def slope(self) -> Array:
        return self._own.backward(self._v)

    def measure(self, x: Array) -> tuple[float, float]:
        image, own = self._own.forward(x), slice(self._own.size)
        return self._own.value(image), self._own.slack(image, self._z[own], self._v[own])
