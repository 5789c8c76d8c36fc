"""The data, the estimator and its arguments for each case."""

import numpy as np
import scipy.sparse as sp
from sklearn import datasets as bundled

from benchmarks import datasets


def fashion(rows=None):
    X, labels = datasets.fashion()
    return X[:rows].copy(), labels[:rows]


def lower_half():
    X, _ = fashion(20_000)
    return X[:, :392].copy(), X[:, 392:592].copy()


def nouns():
    X, labels = datasets.wordnet()
    return X, 1.0 * ((labels >= 3) & (labels <= 28))


def some_glosses(rows):
    X, labels = datasets.wordnet()
    keep = np.random.default_rng(0).permutation(np.flatnonzero(np.bincount(labels)[labels] > 500))[
        :rows
    ]
    X = X[keep]
    return X[:, X.getnnz(0) > 0], labels[keep]


def embeddings():
    stored = datasets.CACHE / "wordnet-embeddings.npy"
    X, labels = some_glosses(30_000)
    if not stored.exists():
        from sklearn.decomposition import TruncatedSVD

        found = TruncatedSVD(384, n_iter=2, random_state=0).fit_transform(X)
        np.save(
            stored, (found / (1e-9 + np.linalg.norm(found, axis=1, keepdims=True))).astype("f4")
        )
    return np.load(stored), labels


def genes():
    X = datasets.leukemia()
    X = (X - X.mean(0)) / X.std(0)
    return X[:, 1:].copy(), X[:, 0].copy()


def pixel(rows):
    X, _ = fashion(rows)
    return np.delete(X, 406, axis=1), X[:, 406].copy()


def clicks(rows=500_000):
    """Drawn: twelve one-hot columns of 10 to 30,000 levels with Zipf's law, as in click logs."""
    rng, levels = np.random.default_rng(0), np.geomspace(10, 30_000, 12).astype(int)
    codes = (
        np.column_stack([(rng.zipf(1.3, rows) - 1) % k for k in levels])
        + np.r_[0, levels.cumsum()[:-1]]
    )
    X = sp.csr_matrix((np.ones(codes.size), codes.ravel(), np.arange(0, codes.size + 1, 12)))
    return X, 1 * (X @ rng.normal(0, 0.4, X.shape[1]) + rng.logistic(size=rows) > 2)


def tall(rows=2_000_000):
    """Drawn: 28 correlated columns."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, 28)) @ (np.eye(28) + 0.1 * rng.normal(size=(28, 28)))
    return X, 1 * (X @ rng.normal(0, 0.3, 28) + rng.logistic(size=rows) > 0)


def drawn(n, d, targets=1, density=1.0, classes=0, dtype=float):
    """Correlated dense columns, of which at most 20 matter, or independent sparse ones."""
    rng = np.random.default_rng(0)
    if density < 1:
        X = sp.csr_matrix(sp.random_array((n, d), density=density, random_state=rng))
    else:
        X = rng.normal(size=(n, d)) + 0.5 * rng.normal(size=(n, 1))
    used = d if density < 1 else min(d, 20)
    scores = X[:, :used] @ rng.normal(size=(used, classes or targets))
    scores = scores / scores.std(axis=0) + 0.5 * rng.normal(size=scores.shape)
    return X.astype(dtype), scores.argmax(axis=1) if classes else scores.squeeze().astype(dtype)


def low_rank(n, d, rank):
    rng = np.random.default_rng(0)
    return rng.gamma(0.5, size=(n, rank)) @ rng.gamma(0.5, size=(rank, d)) + rng.random(
        (n, d)
    ), None


def square():
    return bundled.make_regression(5000, 5000, n_informative=100, noise=10, random_state=0)


def scaled(load):
    X, y = load(return_X_y=True)
    return (X - X.mean(0)) / X.std(0), y


CASES = {  # name: data, estimator, arguments
    "iris-logistic": (lambda: bundled.load_iris(return_X_y=True), "LogisticRegression", {}),
    "cancer-logistic": (lambda: scaled(bundled.load_breast_cancer), "LogisticRegression", {}),
    "cancer-svc": (lambda: scaled(bundled.load_breast_cancer), "LinearSVC", {}),
    "diabetes-ridge": (lambda: bundled.load_diabetes(return_X_y=True), "Ridge", {}),
    "diabetes-lasso-cv": (lambda: bundled.load_diabetes(return_X_y=True), "LassoCV", {}),
    "pixel-ridge": (lambda: pixel(None), "Ridge", {}),
    "half-ridge-200-targets": (lower_half, "Ridge", {}),
    "half-lasso-200-targets": (lower_half, "Lasso", dict(alpha=1e-3, precompute=True)),
    "leukemia-ridge": (genes, "Ridge", {}),
    "leukemia-enet-cv": (genes, "ElasticNetCV", {}),
    "square-ridge": (square, "Ridge", {}),
    "square-lasso": (square, "Lasso", {}),
    "wordnet-ridge": (nouns, "Ridge", {}),
    "wordnet-logistic-nouns": (nouns, "LogisticRegression", {}),
    "wordnet-logistic-topics": (lambda: some_glosses(30_000), "LogisticRegression", {}),
    "wordnet-svc-topics": (lambda: some_glosses(30_000), "LinearSVC", {}),
    "wordnet-hinge": (nouns, "LinearSVC", dict(loss="hinge")),
    "wordnet-l1-svc": (nouns, "LinearSVC", dict(penalty="l1")),
    "wordnet-nmf": (lambda: some_glosses(30_000), "NMF", dict(n_components=20)),
    "embeddings-logistic": (embeddings, "LogisticRegression", {}),
    "fashion-svc": (lambda: fashion(10_000), "LinearSVC", dict(C=0.1)),
    "clicks-logistic": (clicks, "LogisticRegression", {}),
    "tall-logistic": (tall, "LogisticRegression", {}),
    "digits-nmf": (lambda: bundled.load_digits(return_X_y=True), "NMF", dict(n_components=16)),
    "digits-network": (lambda: bundled.load_digits(return_X_y=True), "MLPClassifier", {}),
    "cancer-hinge": (lambda: scaled(bundled.load_breast_cancer), "LinearSVC", dict(loss="hinge")),
    "dense-hinge": (lambda: drawn(5000, 100, classes=2), "LinearSVC", dict(loss="hinge")),
    "small-nmf": (lambda: low_rank(200, 40, 5), "NMF", dict(n_components=5)),
    "small-ridge-30-targets": (lambda: drawn(1000, 50, 30), "Ridge", {}),
    "wide-ridge-50-targets": (lambda: drawn(300, 5000, 50), "Ridge", {}),
    "wide-lasso": (lambda: drawn(200, 5000), "Lasso", dict(alpha=0.05)),
    "tall-enet": (lambda: drawn(200_000, 20), "ElasticNet", dict(alpha=0.01)),
    "sparse-lasso": (lambda: drawn(5000, 10_000, density=0.002), "Lasso", dict(alpha=5e-4)),
    "float32-logistic": (
        lambda: drawn(20_000, 100, classes=4, dtype="f4"),
        "LogisticRegression",
        {},
    ),
    "float32-ridge": (lambda: drawn(20_000, 200, dtype="f4"), "Ridge", {}),
    "medium-lasso-cv": (lambda: drawn(3000, 150), "LassoCV", {}),
    "cancer-logistic-cv": (lambda: scaled(bundled.load_breast_cancer), "LogisticRegressionCV", {}),
    "wine-logistic-cv": (lambda: scaled(bundled.load_wine), "LogisticRegressionCV", {}),
}
