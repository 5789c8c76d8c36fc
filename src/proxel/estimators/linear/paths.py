"""Regularisation paths of least squares, with scikit-learn's signatures."""

import warnings
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from proxel import losses, penalties
from proxel.api.paths.solve_path import solve_path
from proxel.arrays import Array, Matrix
from proxel.checks import as_real_array, check_number
from proxel.estimators.linear.base import duality_gap
from proxel.estimators.partitioned import is_dask, least_squares_on_dask
from proxel.problems.linear import LinearProblem

_Path: TypeAlias = tuple[Array, Array, Array] | tuple[Array, Array, Array, list[int]]

_WITHOUT_EFFECT = "precompute", "Xy", "copy_X", "check_input", "selection"


def enet_path(
    X: Matrix,
    y: ArrayLike,
    *,
    l1_ratio: float = 0.5,
    eps: float = 1e-3,
    alphas: ArrayLike | None = None,
    n_alphas: int = 100,
    coef_init: ArrayLike | None = None,
    return_n_iter: bool = False,
    positive: bool = False,
    standardize: bool = False,
    sample_weight: ArrayLike | None = None,
    n_jobs: int | None = None,
    **options: Any,
) -> _Path:
    """Fit the elastic net for a falling sequence of values of ``alpha``.

    Each fit minimises the objective of ``ElasticNet``, starts from the fits before it, and has its
    own certificate. There is no intercept, so centre ``X`` and ``y`` first if you need one. As in
    scikit-learn, several targets share their features through a multi-task penalty.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The data, with one sample in each row.
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        The targets.
    l1_ratio : float, default=0.5
        The share of the l1 term in the penalty, from 0 to 1.
    eps : float, default=1e-3
        The smallest ``alpha`` of an automatic grid, divided by the largest.
    alphas : int or array-like, optional
        The values of ``alpha``, or how many to choose. An automatic grid falls geometrically from
        the value at which every coefficient is zero.
    n_alphas : int, default=100
        How many values to choose if ``alphas`` is None.
    coef_init : array-like of shape (n_features,) or (n_targets, n_features), optional
        The start of the first fit.
    return_n_iter : bool, default=False
        Whether to return the numbers of iterations too.
    positive : bool, default=False
        Whether the coefficients must be nonnegative.
    standardize : bool, default=False
        Whether the penalty acts as if each column had a standard deviation of 1. The coefficients
        stay in the units of ``X``.
    sample_weight : array-like of shape (n_samples,), optional
        A nonnegative weight for each row.
    n_jobs : int, optional
        The most threads to use. None allows every core that threadpoolctl's limits leave.
    **options : dict
        ``solver``, ``tol``, ``max_iter``, ``max_time``, ``callback``, ``verbose`` and
        ``random_state``, as for ``solve_path``. scikit-learn's ``precompute``, ``Xy``, ``copy_X``,
        ``check_input`` and ``selection`` are accepted and have no effect.

    Returns
    -------
    alphas : ndarray of shape (n_alphas,)
        The values of ``alpha``, in falling order.
    coefs : ndarray of shape (n_features, n_alphas) or (n_targets, n_features, n_alphas)
        The coefficients of each fit.
    dual_gaps : ndarray of shape (n_alphas,)
        For each fit, a bound on how far its objective is above the minimum.
    n_iters : list of int
        The iterations of each fit. It is returned only with ``return_n_iter``.

    See Also
    --------
    solve_path : A path for any loss and penalty, with or without an intercept.

    References
    ----------
    J. Friedman, T. Hastie and R. Tibshirani, "Regularization paths for generalized linear models
    via coordinate descent", 2010.

    Examples
    --------
    >>> import proxel
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> alphas, coefs, gaps = proxel.enet_path(X, y - y.mean(), alphas=[5.0, 3.5, 1.0])
    >>> (coefs != 0).sum(axis=0).tolist()
    [0, 2, 9]
    """
    ratio = check_number("l1_ratio", l1_ratio, at_most=1)
    # Beside Dask's data, a series keeps the index by which its rows are matched.
    is_kept = is_dask(X) and (is_dask(y) or hasattr(y, "iloc"))
    y = cast("Array", y) if is_kept else as_real_array("y", y)
    penalty: penalties.Penalty = penalties.ElasticNet(ratio, 1 - ratio, positive=positive)
    is_joint = y.ndim == 2 and y.shape[1] > 1
    if is_joint:
        penalty = penalties.MultiTaskL1(ratio) + penalties.L2(1 - ratio, positive=positive)
    shared: dict[str, Any] = {"standardize": standardize, "n_jobs": n_jobs}
    if is_dask(X):
        problem = least_squares_on_dask(X, y, sample_weight, penalty, **shared)
    else:
        targets = y[:, 0] if y.ndim == 2 and y.shape[1] == 1 else y
        problem = LinearProblem(
            X, targets, losses.Squared(), penalty, sample_weight=sample_weight, **shared
        )
    path = solve_path(
        problem,
        n_alphas if alphas is None else alphas,
        eps=eps,
        x0=None
        if coef_init is None
        else np.squeeze(np.transpose(coef_init)).reshape(problem.shape),
        **{name: value for name, value in options.items() if name not in _WITHOUT_EFFECT},
    )
    for alpha, result in zip(path.scales, path.results, strict=True):
        if not result.success:
            warnings.warn(
                f"From alpha={alpha:.3g} on: {result.message}", ConvergenceWarning, stacklevel=2
            )
            break
    coefficients = path.coefficients.T if is_joint or y.ndim == 1 else path.coefficients.T[None]
    found = path.scales, coefficients, np.array([duality_gap(result) for result in path.results])
    return (*found, [result.nit for result in path.results]) if return_n_iter else found


def lasso_path(X: Matrix, y: ArrayLike, **options: Any) -> _Path:
    """Fit the Lasso for a falling sequence of values of ``alpha``.

    This is ``enet_path`` with ``l1_ratio=1``. There is no intercept, so centre ``X`` and ``y``
    first if you need one.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The data, with one sample in each row.
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        The targets. Several targets share their features through a multi-task penalty.
    **options : dict
        Any keyword of ``enet_path`` except ``l1_ratio``. The usual one is ``alphas``, which gives
        the values of ``alpha`` or their number. By default 100 values fall geometrically from the
        one at which every coefficient is zero to ``eps=1e-3`` times that.

    Returns
    -------
    alphas : ndarray of shape (n_alphas,)
        The values of ``alpha``, in falling order.
    coefs : ndarray of shape (n_features, n_alphas) or (n_targets, n_features, n_alphas)
        The coefficients of each fit.
    dual_gaps : ndarray of shape (n_alphas,)
        For each fit, a bound on how far its objective is above the minimum.
    n_iters : list of int
        The iterations of each fit. It is returned only with ``return_n_iter=True``.

    References
    ----------
    R. Tibshirani, "Regression shrinkage and selection via the lasso", 1996.

    Examples
    --------
    >>> import proxel
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> alphas, coefs, gaps = proxel.lasso_path(X, y - y.mean(), alphas=[3.0, 1.0, 0.1])
    >>> (coefs != 0).sum(axis=0).tolist()
    [0, 3, 7]
    """
    return enet_path(X, y, l1_ratio=1.0, **options)
