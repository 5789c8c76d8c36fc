"""Estimators with scikit-learn's names, arguments and objectives."""

from proxel.estimators.elastic_net import ElasticNet, Lasso
from proxel.estimators.logistic import LogisticRegression
from proxel.estimators.ridge import Ridge
from proxel.estimators.svm import LinearSVC

__all__ = ["ElasticNet", "Lasso", "LinearSVC", "LogisticRegression", "Ridge"]
