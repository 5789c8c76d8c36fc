"""Least squares with an l2 penalty."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from proxel import penalties
from proxel.checks import check_number
from proxel.estimators.base import store_arguments
from proxel.estimators.linear.base import duality_gap
from proxel.estimators.linear.regressor import RegressionModel


class Ridge(RegressionModel):
    """`|y - Xw - b|^2 + alpha |w|^2`, with one `alpha` or one per output.

    The arguments are scikit-learn's and those of `proxel.solve`. `copy_X` has no effect, since
    `X` is never changed.

    Attributes:
        result_: The `Result`, for the objective divided by twice the total weight.
        dual_gap_: Each output's duality gap, on that scale.
    """

    alpha: Any
    positive: bool

    def __init__(
        self,
        alpha: Any = 1.0,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        warm_start: bool = False,
        positive: bool = False,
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
        alphas = [check_number("alpha", alpha) for alpha in np.ravel(self.alpha).tolist()]
        if len(alphas) not in (1, outputs):
            raise ValueError(f"alpha has {len(alphas)} entries, but y has {outputs} targets.")
        return [
            penalties.ElasticNet(0.0, alpha / total_weight, positive=self.positive)
            for alpha in np.broadcast_to(alphas, outputs)
        ]

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit one model per column of `y`."""
        results = self._fit(X, y, sample_weight)
        gaps = np.array([duality_gap(result) for result in results])
        self.n_iter_ = np.array([result.nit for result in results])
        self.dual_gap_ = gaps if len(results) > 1 else gaps[0]
        self.solver_ = self.result_.solver
        self._warn_unless_certified()
        return self
