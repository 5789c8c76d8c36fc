"""Estimators with scikit-learn's names, arguments and objectives."""

from proxel.estimators.completion import MatrixCompletion
from proxel.estimators.dictionary import DictionaryLearning
from proxel.estimators.linear.elastic_net import ElasticNet, Lasso
from proxel.estimators.linear.logistic import LogisticRegression
from proxel.estimators.linear.mcp import MCPRegression
from proxel.estimators.linear.ridge import Ridge
from proxel.estimators.linear.sigmoid import SigmoidSVC
from proxel.estimators.linear.svm import LinearSVC
from proxel.estimators.network import MLPClassifier
from proxel.estimators.nmf import NMF
from proxel.estimators.sparse_pca import FantopePCA

__all__ = [
    "NMF",
    "DictionaryLearning",
    "ElasticNet",
    "FantopePCA",
    "Lasso",
    "LinearSVC",
    "LogisticRegression",
    "MCPRegression",
    "MLPClassifier",
    "MatrixCompletion",
    "Ridge",
    "SigmoidSVC",
]
