"""Penalties that act like l1 near zero and flatten out, so large values are not shrunk.

Each is its slope at zero times `|x|`, plus a smooth concave function that solvers move into `f`.
"""

import math
from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass

from proxel.checks import Weights, check_number, check_weights
from proxel.docstrings import documented
from proxel.penalties.base import SHARED_PARAMETERS
from proxel.penalties.coordinate import CoordinatePenalty


class _Folded(CoordinatePenalty):
    strength: float
    weights: Weights | None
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


@documented(SHARED_PARAMETERS)
@dataclass(frozen=True, eq=False)
class MCP(_Folded):
    """The minimax concave penalty, which selects like `L1` but does not shrink large values.

    For each coordinate it is ``strength * |x| - x^2 / (2 gamma)`` up to ``|x| = gamma * strength``,
    and constant beyond that. It is not convex, so a solve certifies a stationary point.

    Parameters
    ----------
    gamma : float, default=3.0
        A positive number. The larger it is, the closer the penalty is to `L1`.

    References
    ----------
    C.-H. Zhang, "Nearly unbiased variable selection under minimax concave penalty", 2010.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel.penalties import MCP
    >>> MCP(1.0).prox(np.array([0.5, 2.0, 5.0]), step=1.0).round(3).tolist()
    [0.0, 1.5, 5.0]
    """

    strength: float
    gamma: float = 3.0
    _: KW_ONLY
    weights: Weights | None = None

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


@documented(SHARED_PARAMETERS)
@dataclass(frozen=True, eq=False)
class SCAD(_Folded):
    """The smoothly clipped absolute deviation, which selects but does not shrink large values.

    For each coordinate it equals `L1` up to ``|x| = strength``, and is constant beyond
    ``gamma * strength``. A parabola joins the two pieces. It is not convex, so a solve certifies a
    stationary point.

    Parameters
    ----------
    gamma : float, default=3.7
        A number above 1. The larger it is, the closer the penalty is to `L1`.

    References
    ----------
    J. Fan and R. Li, "Variable selection via nonconcave penalized likelihood and its oracle
    properties", 2001.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel.penalties import SCAD
    >>> SCAD(1.0).prox(np.array([0.5, 2.0, 5.0]), step=1.0).round(3).tolist()
    [0.0, 1.0, 5.0]
    """

    strength: float
    gamma: float = 3.7
    _: KW_ONLY
    weights: Weights | None = None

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


@documented(SHARED_PARAMETERS)
@dataclass(frozen=True, eq=False)
class LogSum(_Folded):
    """The penalty ``strength * sum(log(1 + |x| / theta))``, which shrinks large values little.

    It is not convex, so a solve certifies a stationary point.

    Parameters
    ----------
    theta : float, default=1.0
        A positive size. Well below it, the penalty acts like ``L1(strength / theta)``.

    References
    ----------
    E. J. Candes, M. B. Wakin and S. P. Boyd, "Enhancing sparsity by reweighted l1 minimization",
    2008.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel.penalties import LogSum
    >>> LogSum(1.0).prox(np.array([0.5, 9.1]), step=1.0).round(3).tolist()
    [0.0, 9.0]
    """

    strength: float
    theta: float = 1.0
    _: KW_ONLY
    weights: Weights | None = None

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
