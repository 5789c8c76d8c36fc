"""Penalties that act like l1 near zero and flatten out, so large values are not shrunk.

Each is its slope at zero times `|x|`, plus a smooth concave function that solvers move into `f`.
"""

import math
from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any

from proxel.checks import check_number, check_weights
from proxel.penalties.coordinate import CoordinatePenalty


class _Folded(CoordinatePenalty):
    strength: float
    weights: Any
    is_convex = False

    def _check(self, name: str, above: float) -> None:
        object.__setattr__(self, "strength", check_number("strength", self.strength))
        object.__setattr__(self, "weights", check_weights(self.weights))
        object.__setattr__(self, name, check_number(name, getattr(self, name)))
        if not getattr(self, name) > above:
            raise ValueError(f"{name} must be above {above:g}; got {getattr(self, name):g}.")

    @abstractmethod
    def rate(self, size: float) -> float:
        """The derivative at `size >= 0`."""

    @abstractmethod
    def candidates(self, size: float, step: float) -> tuple[float, float]:
        """Two sizes, one of which is the proximal point."""

    def slopes_at(self, w: float) -> tuple[float, float]:
        rate = self.rate(abs(w))
        return rate if w > 0.0 else -rate, -rate if w < 0.0 else rate

    def prox_at(self, w: float, step: float) -> float:
        near, far = self.candidates(abs(w), step)
        gain = step * (self.value_at(near) - self.value_at(far))
        is_far = gain + (far - near) * (abs(w) - 0.5 * (near + far)) > 0.0
        return math.copysign(far if is_far else near, w) + 0.0 * w  # Keeps a NaN.


@dataclass(frozen=True, eq=False)
class MCP(_Folded):
    """Zhang's minimax concave penalty: `strength |x| - x^2 / (2 gamma)`, constant from its peak on.

    `weights` multiply the penalty of each coordinate.
    """

    strength: float
    gamma: float = 3.0
    _: KW_ONLY
    weights: Any = None

    def __post_init__(self) -> None:
        self._check("gamma", 0)

    def value_at(self, w: float) -> float:
        size = min(abs(w), self.gamma * self.strength)
        return size * (self.strength - 0.5 * size / self.gamma)

    def rate(self, size: float) -> float:
        return max(self.strength - size / self.gamma, 0.0)

    def candidates(self, size: float, step: float) -> tuple[float, float]:
        peak = self.gamma * self.strength
        if step >= self.gamma:
            return 0.0, max(size, peak)
        firm = min(max(size - step * self.strength, 0.0) / (1.0 - step / self.gamma), size)
        return firm, firm


@dataclass(frozen=True, eq=False)
class SCAD(_Folded):
    """Fan and Li's penalty: l1 up to `strength`, and constant from `gamma` times that on.

    `weights` multiply the penalty of each coordinate.
    """

    strength: float
    gamma: float = 3.7
    _: KW_ONLY
    weights: Any = None

    def __post_init__(self) -> None:
        self._check("gamma", 1)

    def value_at(self, w: float) -> float:
        size = min(abs(w), self.gamma * self.strength)
        return self.strength * size - 0.5 * max(size - self.strength, 0.0) ** 2 / (self.gamma - 1.0)

    def rate(self, size: float) -> float:
        return max(self.strength - max(size - self.strength, 0.0) / (self.gamma - 1.0), 0.0)

    def candidates(self, size: float, step: float) -> tuple[float, float]:
        soft, span = max(size - step * self.strength, 0.0), self.gamma - 1.0
        if step >= span:
            return min(soft, self.strength), max(size, self.gamma * self.strength)
        firm = min(soft + max(soft - self.strength, 0.0) * step / (span - step), size)
        return firm, firm


@dataclass(frozen=True, eq=False)
class LogSum(_Folded):
    """`strength * log(1 + |x| / theta)`. `weights` multiply the penalty of each coordinate."""

    strength: float
    theta: float = 1.0
    _: KW_ONLY
    weights: Any = None

    def __post_init__(self) -> None:
        self._check("theta", 0)

    def value_at(self, w: float) -> float:
        return self.strength * math.log1p(abs(w) / self.theta)

    def rate(self, size: float) -> float:
        return self.strength / (self.theta + size)

    def candidates(self, size: float, step: float) -> tuple[float, float]:
        half = 0.5 * (size + self.theta)
        square = half * half - step * self.strength
        if square < 0.0:
            return 0.0, 0.0
        root = max(size - step * self.strength / (half + math.sqrt(square)), 0.0)
        return root if size * self.theta > step * self.strength else 0.0, root
