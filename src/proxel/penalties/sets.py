"""Balls and the simplex. Each treats an array of any shape as one vector."""

from dataclasses import dataclass

import numpy as np

from proxel.arrays import Array, norm
from proxel.checks import check_number
from proxel.penalties.base import ConvexSet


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
    """`|x| <= radius`."""

    def project(self, x: Array) -> Array:
        return project_on_ball(x, self.radius)


class L1Ball(_Ball):
    """`|x|_1 <= radius`."""

    def project(self, x: Array) -> Array:
        sizes = np.abs(x)
        if sizes.sum() <= self.radius:
            return x.copy()
        return np.sign(x) * project_on_simplex(sizes, self.radius)


@dataclass(frozen=True)
class Simplex(ConvexSet):
    """`x >= 0` and `sum(x) = total`."""

    total: float = 1.0

    def __post_init__(self) -> None:
        check_number("total", self.total, positive=True)

    def project(self, x: Array) -> Array:
        return project_on_simplex(x, self.total)
