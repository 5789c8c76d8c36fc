"""Least squares with an l1 penalty."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp
from sklearn.utils.metadata_routing import UNUSED

from proxel import penalties
from proxel.checks import check_choice, check_number
from proxel.estimators.base import store_arguments
from proxel.estimators.linear.base import duality_gap
from proxel.estimators.linear.paths import enet_path, lasso_path
from proxel.estimators.linear.regressor import RegressionModel


class ElasticNet(RegressionModel):
    """`mean((y - Xw - b)^2) / 2 + alpha (l1_ratio |w|_1 + (1 - l1_ratio) |w|^2 / 2)`.

    The arguments are scikit-learn's and those of `proxel.solve`. `precompute`, `copy_X` and
    `selection` have no effect: the solver decides, and `X` is never changed.

    Attributes:
        result_: The `Result`, with the certificate.
        dual_gap_: Each output's duality gap.
    """

    alpha: float
    l1_ratio: float
    positive: bool
    selection: str
    path = staticmethod(enet_path)
    __metadata_request__fit: ClassVar = {"check_input": UNUSED}

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        precompute: Any = False,
        copy_X: bool = True,
        warm_start: bool = False,
        positive: bool = False,
        selection: str = "cyclic",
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
        alpha = check_number("alpha", self.alpha)
        ratio = check_number("l1_ratio", self.l1_ratio, at_most=1)
        return [
            penalties.ElasticNet(alpha * ratio, alpha * (1 - ratio), positive=self.positive)
        ] * outputs

    def fit(self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True) -> Self:
        """Fit one model per column of `y`. The input is checked whatever `check_input` says."""
        check_choice("selection", self.selection, ("cyclic", "random"))
        results = self._fit(X, y, sample_weight)
        counts = [result.nit for result in results]
        gaps = np.array([duality_gap(result) for result in results])
        self.n_iter_ = counts if len(results) > 1 else counts[0]
        self.dual_gap_ = gaps if len(results) > 1 else gaps[0]
        self._warn_unless_certified()
        return self

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` as a sparse matrix."""
        return sp.csr_matrix(self.coef_)


class Lasso(ElasticNet):
    """`mean((y - Xw - b)^2) / 2 + alpha |w|_1`. See `ElasticNet`."""

    l1_ratio = 1.0
    path = staticmethod(lasso_path)

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        precompute: Any = False,
        copy_X: bool = True,
        warm_start: bool = False,
        positive: bool = False,
        selection: str = "cyclic",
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
