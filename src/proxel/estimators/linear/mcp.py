"""Least squares with the minimax concave penalty."""

from collections.abc import Callable
from typing import Any, Self

from proxel import penalties
from proxel.checks import check_flag, check_number
from proxel.estimators.base import store_arguments
from proxel.estimators.linear.regressor import RegressionModel


class MCPRegression(RegressionModel):
    """`mean((y - Xw - b)^2) / 2 + MCP(w)`: sparse like the Lasso, without its bias.

    The objective is not convex, so the certificate is a scaled residual. Other arguments are those
    of `Lasso`.

    Args:
        alpha: The penalty's slope at zero.
        gamma: Coefficients beyond `gamma * alpha` are not shrunk.
        weights: A factor of the penalty for each feature.

    Attributes:
        result_: The `Result`.
    """

    alpha: float
    gamma: float
    weights: Any
    positive: bool

    def __init__(
        self,
        alpha: float = 1.0,
        gamma: float = 3.0,
        *,
        weights: Any = None,
        positive: bool = False,
        fit_intercept: bool = True,
        warm_start: bool = False,
        solver: Any = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        max_time: float | None = None,
        callback: Callable[..., Any] | None = None,
        verbose: bool | int = 0,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        store_arguments(locals())

    def _penalties(self, outputs: int, total_weight: float) -> list[penalties.Penalty]:
        penalty = penalties.MCP(check_number("alpha", self.alpha), self.gamma, weights=self.weights)
        is_positive = check_flag("positive", self.positive)
        return [penalty + penalties.NonNegative() if is_positive else penalty] * outputs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit one model per column of `y`."""
        self.n_iter_ = max(result.nit for result in self._fit(X, y, sample_weight))
        self._warn_unless_certified()
        return self
