"""Losses on the data that scikit-learn ships, with and without penalties."""

import numpy as np
from scipy.special import expit, log_softmax
from sklearn import datasets

from benchmarks.functions.task import Task
from proxel import penalties


def standardised(load):
    X, y = load(return_X_y=True)
    return (X - X.mean(axis=0)) / np.maximum(X.std(axis=0), 1e-12), y


def margin_loss(X, loss, l2=0.0, penalty=None, x0=None):
    """`loss(z)` returns each row's value and derivative."""

    def both(w):
        values, slopes = loss(X @ w)
        return values.mean() + l2 / 2 * np.sum(w**2), X.T @ slopes / X.shape[0] + l2 * w

    return Task(both, np.zeros(X.shape[1]) if x0 is None else x0, penalty)


def cancer(loss, l2=0.0, penalty=None):
    X, y = standardised(datasets.load_breast_cancer)
    return margin_loss(X * (2 * y - 1)[:, None], loss, l2, penalty)


def logistic(z):
    return np.logaddexp(0, -z), -expit(-z)


def sigmoid(z):
    return 1 - np.tanh(z), np.tanh(z) ** 2 - 1


def squared_hinge(z):
    return np.maximum(1 - z, 0) ** 2, -2 * np.maximum(1 - z, 0)


def diabetes(loss, penalty=None):
    """With the products of all pairs of columns, which are strongly correlated."""
    X, y = standardised(datasets.load_diabetes)
    first, second = np.triu_indices(X.shape[1])
    y = (y - y.mean()) / y.std()
    return margin_loss(np.c_[X, X[:, first] * X[:, second]], lambda z: loss(z - y), 1e-6, penalty)


def square(residuals):
    return residuals**2 / 2, residuals


def cauchy(residuals):
    return np.log1p(residuals**2), 2 * residuals / (1 + residuals**2)


def cross_entropy(scores, labels):
    logs = log_softmax(scores, axis=1)
    return -logs[np.arange(len(labels)), labels], np.exp(logs) - np.eye(scores.shape[1])[labels]


def digits(l2=0.0, penalty=None):
    X, y = datasets.load_digits(return_X_y=True)
    return margin_loss(X / 16, lambda z: cross_entropy(z, y), l2, penalty, np.zeros((64, 10)))


def wine_network():
    X, y = standardised(datasets.load_wine)

    def both(w):
        first, second = w[:13], w[13:].T
        hidden = np.tanh(X @ first)
        values, slopes = cross_entropy(hidden @ second, y)
        gradient = np.vstack([X.T @ (slopes @ second.T * (1 - hidden**2)), slopes.T @ hidden])
        return values.mean() + 5e-4 * np.sum(w**2), gradient / len(y) + 1e-3 * w

    return Task(both, np.random.default_rng(0).normal(size=(16, 8)) / 3)


def deblurring():
    rng, grid = np.random.default_rng(0), np.arange(200)
    blur = np.exp(-(((grid[:, None] - grid) / 4.0) ** 2))
    seen = blur @ rng.normal(size=10).repeat(20) + 0.1 * rng.normal(size=200)
    return margin_loss(blur, lambda z: square(z - seen), penalty=penalties.TotalVariation(1e-3))


SMOOTH = {
    "cancer-logistic": lambda: cancer(logistic, 1e-4),
    "cancer-sigmoid": lambda: cancer(sigmoid, 1 / 569),
    "cancer-squared-hinge": lambda: cancer(squared_hinge, 1e-3),
    "diabetes-cauchy": lambda: diabetes(cauchy),
    "digits-multinomial": lambda: digits(1e-4),
    "wine-network": wine_network,
}
COMPOSITE = {
    "cancer-l1": lambda: cancer(logistic, penalty=penalties.L1(1e-3)),
    "cancer-l1-ball": lambda: cancer(logistic, penalty=penalties.L1Ball(15)),
    "cancer-box": lambda: cancer(squared_hinge, penalty=penalties.Box(-0.5, 0.5)),
    "diabetes-lasso": lambda: diabetes(square, penalties.L1(1e-3)),
    "diabetes-nonnegative": lambda: diabetes(square, penalties.NonNegative()),
    "diabetes-simplex": lambda: diabetes(cauchy, penalties.Simplex()),
    "digits-elastic-net": lambda: digits(penalty=penalties.ElasticNet(1e-3, 1e-5)),
    "digits-group": lambda: digits(penalty=penalties.GroupL1(3e-3, 10)),
    "digits-nuclear": lambda: digits(penalty=penalties.NuclearNorm(3e-3)),
    "deblurring-tv": deblurring,
}
