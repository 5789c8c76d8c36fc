"""The elastic net, and its two ends."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from proxel.checks import check_flag, check_number, check_weights
from proxel.penalties.base import Structured, Variable
from proxel.penalties.compatibility import ElasticNetMembers
from proxel.penalties.forms import Separable


@dataclass(frozen=True, eq=False)
class ElasticNet(Structured, ElasticNetMembers):
    """`l1 |x|_1 + l2/2 |x|^2`, restricted to `x >= 0` if `positive`.

    `weights` multiply the penalty of each coordinate; zero leaves it unpenalised.
    """

    l1: float
    l2: float
    _: KW_ONLY
    positive: bool = False
    weights: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "l1", check_number("l1", self.l1))
        object.__setattr__(self, "l2", check_number("l2", self.l2))
        object.__setattr__(self, "weights", check_weights(self.weights))
        check_flag("positive", self.positive)

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and all(
            map(np.array_equal, vars(self).values(), vars(other).values())
        )

    def __hash__(self) -> int:
        return hash((self.l1, self.l2, self.positive))

    def form_for(self, variable: Variable) -> Separable:
        weights = 1.0 if self.weights is None else variable.spread("weights", self.weights)
        lower = 0.0 if self.positive else -math.inf
        return Separable(self.l1 and self.l1 * weights, self.l2 and self.l2 * weights, lower)

    def _options(self) -> str:
        return ", positive=True" * self.positive + ", weights=..." * (self.weights is not None)


class L1(ElasticNet):
    """`strength * |x|_1`, with the options of `ElasticNet`."""

    def __init__(self, strength: float, *, positive: bool = False, weights: Any = None) -> None:
        super().__init__(
            check_number("strength", strength), 0.0, positive=positive, weights=weights
        )

    @property
    def strength(self) -> float:
        return self.l1

    def __repr__(self) -> str:
        return f"L1({self.l1!r}{self._options()})"


class L2(ElasticNet):
    """`strength/2 * |x|^2`, with the options of `ElasticNet`."""

    def __init__(self, strength: float, *, positive: bool = False, weights: Any = None) -> None:
        super().__init__(
            0.0, check_number("strength", strength), positive=positive, weights=weights
        )

    @property
    def strength(self) -> float:
        return self.l2

    def __repr__(self) -> str:
        return f"L2({self.l2!r}{self._options()})"
