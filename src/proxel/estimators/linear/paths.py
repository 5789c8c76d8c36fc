"""Regularisation paths of least squares, with scikit-learn's signatures."""

import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from proxel import losses, penalties
from proxel.api.paths.solve_path import solve_path
from proxel.checks import as_real_array, check_number
from proxel.estimators.linear.base import duality_gap
from proxel.problems.linear import LinearProblem

_WITHOUT_EFFECT = "precompute", "Xy", "copy_X", "check_input", "selection"


def enet_path(
    X: Any,
    y: Any,
    *,
    l1_ratio: float = 0.5,
    eps: float = 1e-3,
    alphas: Any = None,
    n_alphas: int = 100,
    coef_init: Any = None,
    return_n_iter: bool = False,
    positive: bool = False,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    **options: Any,
) -> tuple[Any, ...]:
    """Fit `ElasticNet`, without an intercept, for falling values of `alpha`.

    As in scikit-learn, several targets share their features through a multi-task penalty. Further
    `options` are those of `proxel.solve_path`.

    Returns:
        The alphas; the coefficients, with a last axis along the path; each fit's duality gap; and
        with `return_n_iter`, each fit's iterations.
    """
    ratio, y = check_number("l1_ratio", l1_ratio, at_most=1), as_real_array("y", y)
    penalty: penalties.Penalty = penalties.ElasticNet(ratio, 1 - ratio, positive=positive)
    is_joint = y.ndim == 2 and y.shape[1] > 1
    if is_joint:
        penalty = penalties.MultiTaskL1(ratio) + penalties.L2(1 - ratio, positive=positive)
    targets = y[:, 0] if y.ndim == 2 and y.shape[1] == 1 else y
    problem = LinearProblem(
        X, targets, losses.Squared(), penalty, sample_weight=sample_weight, n_jobs=n_jobs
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
    found = (
        path.scales,
        coefficients,
        np.array([duality_gap(result) for result in path.results]),
    )
    return (*found, [result.nit for result in path.results]) if return_n_iter else found


def lasso_path(X: Any, y: Any, **options: Any) -> tuple[Any, ...]:
    """`enet_path` with `l1_ratio=1`."""
    return enet_path(X, y, l1_ratio=1.0, **options)
