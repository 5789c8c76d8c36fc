"""Accelerated first-order optimisation, with nothing to tune and a certificate on the answer."""

from proxel import losses, penalties, solvers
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
    "losses",
    "penalties",
    "solve",
    "solvers",
]
