"""Penalties on the eigenvalues or singular values of a matrix."""

import bisect
import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from proxel.arrays import Array, norm
from proxel.checks import check_number
from proxel.docstrings import documented
from proxel.penalties.base import SHARED_PARAMETERS, ConvexSet, Penalty
from proxel.penalties.sets import project_on_ball, project_on_simplex


def leading(matrix: Array, count: int) -> tuple[Array, Array]:
    """The `count` largest eigenvalues, in falling order, and their vectors as columns."""
    side = len(matrix)
    subset = (side - count, side - 1) if count < side else None
    values, vectors = eigh(matrix, subset_by_index=subset, check_finite=False)
    if len(values) < count:  # LAPACK can lose some that are equal.
        values, vectors = np.linalg.eigh(matrix)
    return values[::-1][:count], vectors[:, ::-1][:, :count]


def _project_on_capped_simplex(x: Array, total: float) -> Array:
    """The nearest vector with entries between 0 and 1 that sum to `total`."""

    if total <= 1:
        return project_on_simplex(x, total)

    def mass(level: float) -> float:
        return float(np.clip(x - level, 0, 1).sum())

    x = x - np.sort(x)[-math.ceil(total)]  # The level then lies in [-1, 0], where digits are kept.
    knots = np.unique(np.clip(np.concatenate([x - 1, x]), -1, 0))
    after = bisect.bisect_left(knots, -total, 1, len(knots) - 1, key=lambda level: -mass(level))
    low, high = knots[after - 1], knots[after]
    drop = mass(low) - mass(high)
    return np.clip(x - low - (high - low) * (mass(low) - total) / (drop or 1.0), 0, 1)


@dataclass(frozen=True)
class Fantope(ConvexSet):
    """The symmetric matrices whose eigenvalues lie between 0 and 1 and sum to `rank`.

    This set is the convex hull of the orthogonal projections of that rank, so it relaxes the search
    for principal components. It is for `minimize` and `FiniteSum`.

    Parameters
    ----------
    rank : float
        The trace. It is positive, and at most the side of the matrix.

    References
    ----------
    V. Q. Vu, J. Cho, J. Lei and K. Rohe, "Fantope projection and selection: a near-optimal convex
    relaxation of sparse PCA", 2013.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel.penalties import Fantope
    >>> Fantope(2).project(np.diag([5.0, 1.0, 0.5])).diagonal().round(3).tolist()
    [1.0, 0.75, 0.25]
    """

    rank: float

    def __post_init__(self) -> None:
        check_number("rank", self.rank, positive=True)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if len(shape) != 2 or shape[0] != shape[1] or shape[0] < self.rank:
            raise ValueError(
                f"{self!r} needs a square matrix of side at least {self.rank:g}; got shape {shape}."
            )

    def project(self, x: Array) -> Array:
        symmetric = (x + x.T) / 2
        side = len(x)
        count = 2 * math.ceil(self.rank) + 8
        while True:  # Leading eigenvalues suffice once the least of them is projected to zero.
            values, vectors = leading(symmetric, count if 5 * count < side else side)
            values, count = _project_on_capped_simplex(values, self.rank), 4 * count
            if len(values) == side or values[-1] == 0:
                roots = vectors[:, values > 0] * np.sqrt(values[values > 0])
                return roots @ roots.T


class Spectraplex(Fantope):
    """The symmetric positive semidefinite matrices of trace one, for `minimize` and `FiniteSum`.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel.penalties import Spectraplex
    >>> Spectraplex().project(np.diag([1.0, 0.5])).diagonal().round(3).tolist()
    [0.75, 0.25]
    """

    def __init__(self) -> None:
        super().__init__(1)

    def __repr__(self) -> str:
        return "Spectraplex()"


@documented(SHARED_PARAMETERS)
@dataclass(frozen=True)
class NuclearNorm(Penalty):
    """A penalty that favours low rank: `strength` times the sum of a matrix's singular values.

    It is for `minimize` and `FiniteSum`.

    Parameters
    ----------
    radius : float, default=inf
        A bound that the Frobenius norm of the matrix must also meet.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel.penalties import NuclearNorm
    >>> shrunk = NuclearNorm(1.0).prox(np.diag([3.0, 0.5]), step=1.0)
    >>> np.linalg.svd(shrunk, compute_uv=False).round(3).tolist()
    [2.0, 0.0]
    """

    strength: float
    radius: float = math.inf

    def __post_init__(self) -> None:
        check_number("strength", self.strength)
        check_number("radius", self.radius, finite=False)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if len(shape) != 2:
            raise ValueError(f"NuclearNorm needs a matrix; got shape {shape}.")

    def value(self, x: Array) -> float:
        if norm(x.ravel()) > self.radius * (1 + 1e-10):
            return math.inf
        return self.strength * float(np.linalg.svd(x, compute_uv=False).sum())

    def prox(self, x: Array, step: float) -> Array:
        return self.prox_and_value(x, step)[0]

    def prox_and_value(self, x: Array, step: float) -> tuple[Array, float]:
        left, values, right = np.linalg.svd(x, full_matrices=False)
        kept = values > step * self.strength
        values = project_on_ball(values[kept] - step * self.strength, self.radius)
        return (left[:, kept] * values) @ right[kept], self.strength * float(values.sum())
