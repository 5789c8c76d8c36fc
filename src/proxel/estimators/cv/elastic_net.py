"""The elastic net and the Lasso, with `alpha` from cross-validation."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from proxel import losses, penalties
from proxel.api.paths.solve_path import choose_scales
from proxel.arrays import Array
from proxel.checks import check_choice, check_sample_weight
from proxel.estimators.base import store_arguments
from proxel.estimators.cv.base import CrossValidated, Fold, Follow, check_ratios, take_rows
from proxel.estimators.linear.base import duality_gap
from proxel.estimators.linear.paths import enet_path, lasso_path
from proxel.estimators.partitioned import lazy_on_dask, regressor_score
from proxel.runtime.clock import deadline_in


class ElasticNetCV(RegressorMixin, CrossValidated):
    """`ElasticNet` with the `alpha` and `l1_ratio` that predict held-out rows best.

    The arguments and attributes are scikit-learn's, and those of `proxel.solve`. Folds run on
    `n_jobs` threads, `verbose` counts their fits, and `callback` sees only the final fit.

    Attributes:
        result_: The `Result` of the final fit.
    """

    l1_ratio: Any
    eps: float
    alphas: Any
    n_alphas: int
    positive: bool
    selection: str
    path = staticmethod(enet_path)

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        eps: float = 1e-3,
        alphas: Any = None,
        n_alphas: int = 100,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        cv: Any = None,
        copy_X: bool = True,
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

    def _penalty(self, ratio: float, alpha: float = 1.0) -> penalties.Penalty:
        return penalties.ElasticNet(alpha * ratio, alpha * (1 - ratio), positive=self.positive)

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **metadata: Any) -> Self:
        """Choose the penalty, and fit all rows with it. `groups` goes to the splitter."""
        check_choice("selection", self.selection, ("cyclic", "random"))
        deadline, ratios = deadline_in(self.max_time), check_ratios("l1_ratio", self.l1_ratio)
        X, y = self._check_data(X, y, y_numeric=True)
        weights = check_sample_weight(sample_weight, len(y))
        whole = self._problem(X, y, losses.Squared(), None, weights)
        alphas = self.n_alphas if self.alphas is None else self.alphas
        grids = np.array(
            [
                choose_scales(
                    "alphas", alphas, self.eps, whole.with_task(None, self._penalty(ratio))
                )
                for ratio in ratios
            ]
        )

        def errors(fold: Fold, follow: Follow) -> Array:
            (train, test), out = fold, np.empty(grids.shape)
            problem = self._problem(
                take_rows(X, train), y[train], losses.Squared(), None, weights[train]
            )
            held = take_rows(X, test)
            shares = check_sample_weight(weights[test], len(test)) / weights[test].sum()
            for row, ratio, grid in zip(out, ratios, grids, strict=True):
                for k, result in enumerate(
                    follow(problem.with_task(None, self._penalty(ratio)), grid)
                ):
                    w, b = result.x[: X.shape[1]], result.x[X.shape[1] :]
                    used = np.flatnonzero(w != 0)
                    is_few = 10 * len(used) < len(w) and not sp.issparse(held)
                    fitted = held[:, used] @ w[used] if is_few else held @ w
                    row[k] = shares @ (fitted + b.sum() - y[test]) ** 2
            return out

        folds = self._folds(X, y, self._route(sample_weight, metadata)[0])
        table = np.stack(self._on_folds(errors, folds, grids.size, deadline), axis=-1)
        best = np.unravel_index(table.mean(axis=-1).argmin(), grids.shape)
        alpha, ratio = float(grids[best]), ratios[best[0]]
        self._refit(whole.with_task(None, self._penalty(ratio, alpha)), None, deadline)
        coef, intercept = self._read_solution(X.dtype)
        self.coef_ = coef[0]
        self.intercept_ = intercept[0]
        self.alpha_ = alpha
        self.l1_ratio_ = ratio
        self.alphas_ = grids if len(grids) > 1 and np.ndim(alphas) == 0 else grids[0]
        self.mse_path_ = table if len(table) > 1 else table[0]
        self.dual_gap_ = duality_gap(self.result_)
        self.n_iter_ = self.result_.nit
        self._warn_unless_certified()
        return self

    score = regressor_score

    @lazy_on_dask
    def predict(self, X: Any) -> Array:
        """The predicted targets."""
        return np.asarray(self._margins(X))

    def validation_curves(self) -> tuple[Any, ...]:
        check_is_fitted(self, "mse_path_")
        table = self.mse_path_.reshape(-1, *self.mse_path_.shape[-2:])
        grids = np.broadcast_to(self.alphas_, table.shape[:2])
        curves = dict(zip(np.ravel(self.l1_ratio), zip(grids, table.mT, strict=True), strict=True))
        return ("alpha", "mean squared error"), curves, self.alpha_


class LassoCV(ElasticNetCV):
    """`Lasso` with the `alpha` that predicts held-out rows best. See `ElasticNetCV`."""

    l1_ratio = 1.0
    path = staticmethod(lasso_path)

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: Any = None,
        n_alphas: int = 100,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        cv: Any = None,
        copy_X: bool = True,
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
