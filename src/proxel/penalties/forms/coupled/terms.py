"""A convex penalty of `operator @ x`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from proxel.arrays import Array, Matrix, Values, norm
from proxel.caching import cached_property
from proxel.penalties.forms.base import Form, pick
from proxel.penalties.forms.grouped import Grouped
from proxel.penalties.forms.separable import Separable


@dataclass(frozen=True)
class Opaque:
    """A multiple of a penalty that offers only its value and its proximal map."""

    given_value: Callable[[Array], float]
    given_prox: Callable[[Array, float], Array]
    factor: float = 1.0

    def value(self, z: Array) -> float:
        return self.factor * float(self.given_value(z.copy()))

    def prox(self, z: Array, step: Any) -> Array:
        return self.given_prox(z.copy(), self.factor * step)

    def scaled(self, factor: float) -> Self:
        return replace(self, factor=factor * self.factor)


@dataclass(frozen=True, eq=False)
class Term:
    """`outer(operator @ x)`."""

    outer: Form | Opaque
    operator: Matrix

    def value(self, x: Array) -> float:
        return self.outer.value(self.operator @ x)

    def scaled(self, factor: float) -> "Term":
        return Term(self.outer.scaled(factor), self.operator)

    def as_term(self) -> "Term":
        return self

    def after(self, operator: Matrix) -> "Term":
        """The same of `operator @ x`."""
        if isinstance(operator, LinearOperator) or isinstance(self.operator, LinearOperator):
            return Term(self.outer, aslinearoperator(self.operator) @ aslinearoperator(operator))
        return Term(self.outer, self.operator @ operator)

    def split(self, w: Array, weight: Values) -> tuple[Array, Array]:
        """`z` and a subgradient `v` of `outer` at `z`, with `z + v / weight = w`."""
        z = self.outer.prox(w, 1 / weight)
        v = weight * (w - z)
        if isinstance(self.outer, Form):  # A large weight leaves few digits in that difference.
            v = v + self.outer.least_subgradient(z, -v)
        return z, v


@dataclass(frozen=True)
class Variation:
    """The total variation over the first `axes` axes of an array of this shape."""

    strength: float
    shape: tuple[int, ...]
    axes: int
    isotropic: bool

    @property
    def moving_axes(self) -> list[int]:
        return [axis for axis in range(self.axes) if self.shape[axis] > 1]

    @property
    def is_chain(self) -> bool:
        return self.axes == 1 and math.prod(self.shape[1:]) == 1

    def value(self, x: Array) -> float:
        grid, total = x.reshape(self.shape), np.zeros(self.shape)
        for axis in self.moving_axes:
            steps = np.diff(grid, axis=axis)
            total[(slice(None),) * axis + (slice(-1),)] += (
                steps**2 if self.isotropic else np.abs(steps)
            )
        return self.strength * float((np.sqrt(total) if self.isotropic else total).sum())

    def scaled(self, factor: float) -> Self:
        return replace(self, strength=factor * self.strength)

    @cached_property
    def has_next(self) -> Array:
        """For each axis, 1 at the entries that are not the last along it."""
        flags = np.ones((len(self.moving_axes), *self.shape), np.uint8)
        for row, axis in zip(flags, self.moving_axes, strict=True):
            row[(slice(None),) * axis + (-1,)] = 0
        return flags.reshape(len(flags), math.prod(self.shape))

    @property
    def strides(self) -> Array:
        return np.array([math.prod(self.shape[axis + 1 :]) for axis in self.moving_axes], np.intp)

    def as_term(self) -> Term:
        """With a row for each axis and entry, which is zero where the entry has no next one."""
        size = math.prod(self.shape)
        parts = [
            sp.diags_array(flags.astype(float))
            @ (sp.eye_array(size, k=stride) - sp.eye_array(size))
            for flags, stride in zip(self.has_next, self.strides, strict=True)
        ]
        outer: Form = Separable(self.strength)
        if self.isotropic:
            labels = np.tile(np.arange(size), len(parts))
            outer = Grouped(Separable(), labels, np.full(size, self.strength))
        return Term(outer, sp.vstack(parts, format="csr"))


class Stack:
    """Several terms as one, on one long vector of their operators' rows."""

    def __init__(self, terms: Sequence[Term]) -> None:
        ends = np.cumsum([0, *(term.operator.shape[0] for term in terms)])
        self.parts = [(term, slice(*ends[k : k + 2])) for k, term in enumerate(terms)]
        self.size, self._transposes = int(ends[-1]), [term.operator.T for term in terms]

    def forward(self, x: Array) -> Array:
        return np.concatenate([term.operator @ x for term, _ in self.parts])

    def backward(self, v: Array) -> Array:
        each = zip(self._transposes, self.parts, strict=True)
        first, *others = (transpose @ v[rows] for transpose, (_, rows) in each)
        return sum(others, first)

    def value(self, z: Array) -> float:
        return sum(term.outer.value(z[rows]) for term, rows in self.parts)

    def split(self, w: Array, weight: Values) -> tuple[Array, Array]:
        each = (term.split(w[rows], pick(weight, rows)) for term, rows in self.parts)
        z, v = zip(*each, strict=True)
        return np.concatenate(z), np.concatenate(v)

    def slack(self, image: Array, z: Array, v: Array) -> float:
        """How far the tangent at `z`, of slope `v`, passes below the terms at `image`."""
        return max(self.value(image) - self.value(z) - float(v @ (image - z)), 0.0)

    @cached_property
    def squared_norm(self) -> float:
        """Of the stacked operator, by the power method. A step that meets more raises it."""
        x = np.random.default_rng(0).normal(size=self.parts[0][0].operator.shape[1])
        for _ in range(20):
            x = self.backward(self.forward(x / (norm(x) or 1.0)))
        return 1.1 * norm(x) or 1.0

    @property
    def is_explicit(self) -> bool:
        return not any(isinstance(term.operator, LinearOperator) for term, _ in self.parts)
