"""Accelerated first-order optimisation, with nothing to tune and a certificate on the answer."""

from proxel import losses, penalties, solvers
from proxel.api.check_gradient import check_gradient
from proxel.api.minimize import minimize
from proxel.api.scipy_method import scipy_method
from proxel.api.solve import solve
from proxel.core.result import Result
from proxel.estimators import ElasticNet, Lasso, LinearSVC, LogisticRegression, Ridge
from proxel.problems.linear import LinearProblem

__version__ = "0.1.0"

__all__ = [
    "ElasticNet",
    "Lasso",
    "LinearProblem",
    "LinearSVC",
    "LogisticRegression",
    "Result",
    "Ridge",
    "check_gradient",
    "losses",
    "minimize",
    "penalties",
    "scipy_method",
    "solve",
    "solvers",
]
