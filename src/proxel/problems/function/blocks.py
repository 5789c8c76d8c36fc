"""The penalties and bounds of all blocks, as one penalty on the flat vector."""

import copy
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.optimize import Bounds

from proxel.arrays import Array
from proxel.checks import as_real_array
from proxel.penalties import Box, Penalty
from proxel.penalties.base import ConvexSet, Variable
from proxel.penalties.forms import Coupled, Form, Separable
from proxel.penalties.forms.base import Concave
from proxel.penalties.forms.joint import Joint
from proxel.problems.function.layout import Layout

PENALTY_AND_BOUNDS = """
    penalty : Penalty, or a nest of them, optional
        A penalty or a set from ``proxel.penalties``. If `x0` is a nest, give them by the same keys
        or in the same order. None or a missing key means no penalty, and a penalty in place of a
        container applies to each of its arrays separately.
    bounds : scipy.optimize.Bounds or sequence of (low, high), optional
        Bounds on each entry of the flattened variable, with None for no bound. They combine only
        with elastic nets, boxes, the nonconvex penalties, `Simplex`, `L1Ball`, `Composed` and
        `TotalVariation`.
"""


class BlockPenalty:
    """The sum of each block's penalty, within the bounds.

    Attributes
    ----------
    separable
        The whole, if every block's penalty acts on single coordinates.
    box
        The bounds alone.
    is_inexact
        Whether a proximal map takes an iteration of its own.
    """

    def __init__(self, penalty: object, bounds: object, layout: Layout) -> None:
        self._layout = layout
        ends = None if bounds is None else _read_bounds(bounds, len(layout.start))
        self._parts: list[Penalty | Form] = []
        self._concave: list[tuple[slice, Concave]] = []
        for each, shape, part in zip(
            _per_block(penalty, layout), layout.shapes, layout.slices, strict=True
        ):
            box = Separable(lower=ends[0][part], upper=ends[1][part]) if ends else Separable()
            convex, concave = _bounded(each, shape, box)
            self._parts.append(convex)
            self._concave += [(part, concave)] if concave else []
        self.is_inexact = any(
            isinstance(part, Coupled) and not part.is_exact for part in self._parts
        )
        joined = Separable.join([_separable_part(part) for part in self._parts], layout.sizes)
        self.separable = (
            joined if all(isinstance(part, Separable) for part in self._parts) else None
        )
        self.box = Separable(lower=joined.lower, upper=joined.upper)

    def for_solve(self, allowance: Callable[[float], float]) -> Self:
        if self.separable:
            return self
        other = copy.copy(self)
        vars(other)["_parts"] = [
            part.for_solve(allowance) if isinstance(part, Form) else part for part in self._parts
        ]
        return other

    def subgradient(self, moved: Array, implied: Array) -> tuple[Array, float]:
        """At the latest proximal point: a true subgradient near the `implied`, and its slack."""
        slack = 0.0
        for part, places in zip(self._parts, self._layout.slices, strict=True):
            if isinstance(part, Form) and not isinstance(part, Separable):
                implied[places] += part.least_subgradient(moved[places], -implied[places])
                slack += part.slack(moved[places])
        return implied, slack

    def ends(self) -> tuple[Array, Array]:
        """Bounds on every coordinate, infinite where there are none."""
        shape = self._layout.start.shape
        return np.full(shape, self.box.lower), np.full(shape, self.box.upper)

    def add_concave(self, x: Array, value: float, gradient: Array | None) -> float:
        """`value` plus the concave parts of nonconvex penalties. Adds to `gradient` in place."""
        for part, concave in self._concave:
            extra, slope = concave(x[part])
            value += extra
            if gradient is not None:
                gradient[part] += slope
        return value

    def value(self, x: Array) -> float:
        if self.separable:
            return self.separable.value(x)
        return sum(
            float(part.value(block.ravel() if isinstance(part, Form) else block.copy()))
            for part, block in zip(self._parts, self._layout.blocks(x), strict=True)
        )

    def prox_and_value(self, x: Array, step: float) -> tuple[Array, float]:
        if not np.isfinite(x).all():  # Factorisations would raise.
            return x, math.inf
        out, total = x.copy(), 0.0
        for part, block in zip(self._parts, self._layout.blocks(out), strict=True):
            if isinstance(part, Form):
                moved = part.prox(block.flatten(), step)
                value, moved = part.value(moved), moved.reshape(block.shape)
            else:
                moved, value = part.prox_and_value(block, step)
            if np.shape(moved) != block.shape:
                raise ValueError(
                    f"The prox returned shape {np.shape(moved)} for shape {block.shape}."
                )
            block[...], total = moved, total + float(value)
        return out, total


@dataclass(frozen=True)
class _Joined(Penalty):
    joint: Joint

    def value(self, x: Array) -> float:
        return self.joint.value(x.ravel())

    def prox(self, x: Array, step: float) -> Array:
        return self.joint.prox(x.ravel(), step).reshape(x.shape)

    def prox_and_value(self, x: Array, step: float) -> tuple[Array, float]:
        moved = self.prox(x, step)
        return moved, self.joint.cost(moved.ravel())


def _separable_part(part: Penalty | Form) -> Separable:
    if isinstance(part, _Joined):
        return part.joint.base
    base = part.base if isinstance(part, Coupled) else part
    return base if isinstance(base, Separable) else Separable()


def _per_block(penalty: Any, layout: Layout) -> list[Penalty | None]:
    each = list(layout.nest.spread("penalty", penalty))
    for one in each:
        if not isinstance(one, Penalty | None):
            raise ValueError(
                "A penalty must be None or an instance from proxel.penalties, such as L1(0.1) or "
                f"Custom(prox, value); got {one!r}."
            )
    return each


def _bounded(
    penalty: Penalty | None, shape: tuple[int, ...], box: Separable
) -> tuple[Penalty | Form, Concave | None]:
    if penalty is None:
        return box, None
    penalty.check_shape(shape)
    joint = penalty.added_to(Joint(box), Variable(shape))
    is_plain_set = isinstance(penalty, ConvexSet) and not box.has_bounds  # Its own map is faster.
    if joint and not (joint.is_separable or is_plain_set):
        joint.check(math.prod(shape))
        return _Joined(joint), None
    form = penalty.form_for(Variable(shape))
    convex, concave = form.split() if form else (None, None)
    if isinstance(convex, Separable | Coupled):
        return convex.plus(box), concave
    if box.has_bounds:
        raise ValueError(
            f"bounds cannot be combined with {penalty!r}: their joint prox is not known."
        )
    return penalty, None


def _read_bounds(bounds: object, size: int) -> tuple[Array, Array]:
    """SciPy's `Bounds`, or pairs with None for no bound, over the flattened variable."""
    if isinstance(bounds, Bounds):
        lower, upper = np.ravel(bounds.lb), np.ravel(bounds.ub)
    else:
        listed = list(bounds) if isinstance(bounds, Iterable) else bounds
        pairs = np.array(listed, dtype=object)
        if pairs.ndim < 2 or pairs.shape[-1] != 2:
            raise ValueError(
                "bounds must be a scipy.optimize.Bounds or a sequence of (low, high) pairs."
            )
        missing = np.equal(pairs, np.array(None))
        lower, upper = (
            as_real_array("bounds", np.where(missing, [-math.inf, math.inf], pairs))
            .reshape(-1, 2)
            .T
        )
    if len(lower) not in (1, size):
        raise ValueError(f"bounds has {len(lower)} entries, but x0 has {size}.")
    box = Box(lower, upper)
    return np.full(size, box.lower), np.full(size, box.upper)
