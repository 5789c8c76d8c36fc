"""Accelerated first-order optimisation, with nothing to tune and a certificate on the answer."""

from proxel import losses, penalties, solvers
from proxel.api.check_gradient import check_gradient
from proxel.api.minimize import minimize
from proxel.api.scipy_method import scipy_method
from proxel.api.solve import solve
from proxel.core.result import Result
from proxel.estimators import (
    NMF,
    DictionaryLearning,
    ElasticNet,
    FantopePCA,
    Lasso,
    LinearSVC,
    LogisticRegression,
    MatrixCompletion,
    MCPRegression,
    MLPClassifier,
    Ridge,
    SigmoidSVC,
)
from proxel.problems.function import FiniteSum
from proxel.problems.linear import LinearProblem

__version__ = "0.1.0"

__all__ = [
    "NMF",
    "DictionaryLearning",
    "ElasticNet",
    "FantopePCA",
    "FiniteSum",
    "Lasso",
    "LinearProblem",
    "LinearSVC",
    "LogisticRegression",
    "MCPRegression",
    "MLPClassifier",
    "MatrixCompletion",
    "Result",
    "Ridge",
    "SigmoidSVC",
    "check_gradient",
    "losses",
    "minimize",
    "penalties",
    "scipy_method",
    "solve",
    "solvers",
]
