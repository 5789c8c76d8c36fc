"""The elastic net, and its two ends."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proxel.arrays import Array
from proxel.checks import (
    Weights,
    as_real_array,
    check_finite,
    check_flag,
    check_number,
    check_weights,
)
from proxel.docstrings import documented
from proxel.penalties.base import SHARED_PARAMETERS, Structured, Variable
from proxel.penalties.compatibility import ElasticNetMembers
from proxel.penalties.forms import Separable
from proxel.penalties.forms.joint import Joint


@documented(SHARED_PARAMETERS)
@dataclass(frozen=True, eq=False)
class ElasticNet(Structured, ElasticNetMembers):
    """The elastic net: ``l1 * sum(|x|) + l2 / 2 * sum(x^2)``.

    scikit-learn's ``alpha`` and ``l1_ratio`` correspond to ``l1 = alpha * l1_ratio`` and
    ``l2 = alpha * (1 - l1_ratio)``.

    Parameters
    ----------
    l1 : float
        The strength of the l1 term, which sets coordinates to zero.
    l2 : float
        The strength of the l2 term, which shrinks all coordinates.

    References
    ----------
    H. Zou and T. Hastie, "Regularization and variable selection via the elastic net", 2005.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel.penalties import ElasticNet
    >>> ElasticNet(l1=1.0, l2=1.0).prox(np.array([0.5, 3.0]), step=1.0).tolist()
    [0.0, 1.0]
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

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self) or vars(self).keys() != vars(other).keys():
            return False
        return all(np.array_equal(value, vars(other)[name]) for name, value in vars(self).items())

    def __hash__(self) -> int:
        return hash((self.l1, self.l2, self.positive))

    def form_for(self, variable: Variable) -> Separable:
        weights = 1.0 if self.weights is None else variable.spread("weights", self.weights)
        lower = 0.0 if self.positive else -math.inf
        return Separable(self.l1 and self.l1 * weights, self.l2 and self.l2 * weights, lower)

    def _options(self) -> str:
        return ", positive=True" * self.positive + ", weights=..." * (self.weights is not None)


@documented(SHARED_PARAMETERS)
class L1(ElasticNet):
    """The penalty of the Lasso, ``strength * sum(|x|)``, which sets coordinates to zero.

    Parameters
    ----------
    centre : array-like, optional
        The penalty is then ``strength * sum(|x - centre|)``, as for the cost of trading away from a
        portfolio. Only `minimize` and `FiniteSum` take it.

    References
    ----------
    R. Tibshirani, "Regression shrinkage and selection via the lasso", 1996.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel.penalties import L1
    >>> x = np.array([0.5, 3.0])
    >>> L1(1.0).prox(x, step=1.0).tolist()
    [0.0, 2.0]
    >>> L1(1.0, weights=[0, 1]).prox(x, step=1.0).tolist()
    [0.5, 2.0]
    >>> L1(1.0, centre=[1.0, 1.0]).prox(x, step=1.0).tolist()
    [1.0, 2.0]
    """

    centre: Array | None = None

    def __init__(
        self,
        strength: float,
        *,
        positive: bool = False,
        weights: Weights | None = None,
        centre: ArrayLike | None = None,
    ) -> None:
        super().__init__(
            check_number("strength", strength), 0.0, positive=positive, weights=weights
        )
        if centre is not None:
            given = check_finite("centre", as_real_array("centre", centre))
            object.__setattr__(self, "centre", given.copy())

    def form_for(self, variable: Variable) -> Separable | None:  # type: ignore[override]
        if self.centre is None:
            return super().form_for(variable)
        if variable.has_features:
            raise ValueError(
                "A linear model takes no L1 about a centre. Fit the change in the coefficients, "
                "with offset=X @ centre."
            )
        return None

    def added_to(self, joint: Joint, variable: Variable) -> Joint | None:
        about_zero = super().form_for(variable)
        if self.centre is None:
            return joint.plus(about_zero)
        if joint.centre is not None:
            return None
        joint = joint.plus(Separable(lower=about_zero.lower))
        centre = variable.spread("centres", self.centre)
        return replace(joint, turnover=about_zero.l1, centre=centre)

    @property
    def strength(self) -> float:
        return self.l1

    def __repr__(self) -> str:
        centre = "" if self.centre is None else ", centre=..."
        return f"L1({self.l1!r}{self._options()}{centre})"


@documented(SHARED_PARAMETERS)
class L2(ElasticNet):
    """The penalty of ridge regression, ``strength / 2 * sum(x^2)``.

    Examples
    --------
    >>> import numpy as np
    >>> from proxel.penalties import L2
    >>> float(L2(2.0).value(np.array([3.0, 4.0])))
    25.0
    """

    def __init__(
        self, strength: float, *, positive: bool = False, weights: Weights | None = None
    ) -> None:
        super().__init__(
            0.0, check_number("strength", strength), positive=positive, weights=weights
        )

    @property
    def strength(self) -> float:
        return self.l2

    def __repr__(self) -> str:
        return f"L2({self.l2!r}{self._options()})"
