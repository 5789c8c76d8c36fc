"""Balls and the simplex. Each treats an array of any shape as one vector."""

from dataclasses import dataclass, replace

import numpy as np

from proxel.arrays import Array, norm
from proxel.checks import check_number
from proxel.penalties.base import ConvexSet, Variable
from proxel.penalties.forms import Separable
from proxel.penalties.forms.joint import Joint


def project_on_simplex(x: Array, total: float) -> Array:
    shifted = x - x.max()  # Keeps `total` from being lost beside large entries.
    candidates = np.sort(shifted[shifted >= -total])[::-1]
    levels = (np.cumsum(candidates) - total) / np.arange(1, len(candidates) + 1)
    return np.maximum(shifted - levels.max(initial=-np.inf), 0.0)


def project_on_ball(x: Array, radius: float) -> Array:
    length = norm(x.ravel())
    return x * (radius / length) if length > radius else x.copy()


@dataclass(frozen=True)
class _Ball(ConvexSet):
    radius: float = 1.0

    def __post_init__(self) -> None:
        check_number("radius", self.radius)


class L2Ball(_Ball):
    """The constraint that the Euclidean norm is at most `radius`, for `minimize` and `FiniteSum`.

    Parameters
    ----------
    radius : float, default=1.0
        The largest norm. An array of any shape counts as one vector.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel.penalties import L2Ball
    >>> L2Ball(1.0).project(np.array([3.0, 4.0])).round(3).tolist()
    [0.6, 0.8]
    """

    def project(self, x: Array) -> Array:
        return project_on_ball(x, self.radius)


class L1Ball(_Ball):
    """The constraint ``sum(|x|) <= radius``, for `minimize` and `FiniteSum`.

    Parameters
    ----------
    radius : float, default=1.0
        The largest sum, over all entries of an array of any shape.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel.penalties import L1Ball
    >>> L1Ball(2.0).project(np.array([-3.0, 2.0, 0.5])).tolist()
    [-1.5, 0.5, 0.0]
    """

    def added_to(self, joint: Joint, variable: Variable) -> Joint | None:
        return None if joint.has_budget else replace(joint, radius=self.radius)

    def project(self, x: Array) -> Array:
        sizes = np.abs(x)
        if sizes.sum() <= self.radius:
            return x.copy()
        return np.sign(x) * project_on_simplex(sizes, self.radius)


@dataclass(frozen=True)
class Simplex(ConvexSet):
    """The constraints ``x >= 0`` and ``sum(x) = total``, for `minimize` and `FiniteSum`.

    Parameters
    ----------
    total : float, default=1.0
        The positive sum of all entries of an array of any shape.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel.penalties import Simplex
    >>> Simplex().project(np.array([1.0, 0.5, -1.0])).tolist()
    [0.75, 0.25, 0.0]
    """

    total: float = 1.0

    def __post_init__(self) -> None:
        check_number("total", self.total, positive=True)

    def added_to(self, joint: Joint, variable: Variable) -> Joint | None:
        if joint.has_budget:
            return None
        return replace(joint.plus(Separable(lower=0.0)), total=self.total)

    def project(self, x: Array) -> Array:
        return project_on_simplex(x, self.total)
