"""The heavy workloads, and the peers that can solve each."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from benchmarks import datasets, specialists
from benchmarks.linear.workloads import Workload, signs


def stored(name, make):
    """Arrays that are slow to make, kept in the cache."""
    path = datasets.CACHE / f"{name}.npz"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, *make())
    return list(np.load(path).values())


def unit_rows(X):
    return X / np.linalg.norm(X, axis=1, keepdims=True)


def image_features():
    """Fashion-MNIST through one random layer, in float32, as in a linear probe."""
    X, labels = datasets.fashion()
    layer = np.random.default_rng(0).normal(size=(784, 2048)).astype("f4")
    return unit_rows(np.maximum((X - X.mean(0)).astype("f4") @ layer, 0)), labels


def embeddings(rows=100_000, width=384, classes=500):
    """Drawn: unit vectors with a falling spectrum, around the centres of overlapping classes."""
    rng = np.random.default_rng(0)
    labels = rng.integers(classes, size=rows)
    X = 0.3 * rng.normal(size=(classes, width))[labels] + rng.normal(size=(rows, width))
    X *= np.arange(1, width + 1) ** -0.5
    rotation = np.linalg.qr(rng.normal(size=(width, width)))[0]
    return unit_rows((X @ rotation + 0.1).astype("f4")), labels


def genotypes(rows=10_000, width=50_000):
    """Drawn: counts of 0, 1 or 2 in int8, correlated in runs, and a trait with 500 causes."""
    rng = np.random.default_rng(0)
    X = np.empty((width, rows), "i1")
    hidden = rng.random((2, rows))
    for j, share in enumerate(rng.uniform(0.05, 0.5, width)):
        hidden = np.where(rng.random((2, rows)) < 0.1, rng.random((2, rows)), hidden)
        X[j] = (hidden < share).sum(0)
    trait = rng.normal(size=500) @ X[rng.choice(width, 500, replace=False)]
    return X.T, (trait - trait.mean()) / trait.std() + rng.normal(size=rows)


def clicks(rows=4_000_000):
    """Drawn: the codes of twenty categories of 10 to 300,000 levels, with Zipf's law."""
    rng = np.random.default_rng(0)
    levels = np.geomspace(10, 300_000, 20).astype(int)
    codes = np.column_stack([(rng.zipf(1.2, rows) - 1) % count for count in levels])
    codes += np.r_[0, levels.cumsum()[:-1]]
    effects = rng.normal(0, 0.5, levels.sum()) * (rng.random(levels.sum()) < 0.3)
    return codes.astype("i4"), signs(effects[codes].sum(1) + rng.logistic(size=rows) > 2)


def one_hot(codes, y):
    starts = np.arange(0, codes.size + 1, codes.shape[1], dtype="i4")
    return sp.csr_matrix((np.ones(codes.size), codes.ravel(), starts)), y


def tops():
    X, labels = datasets.fashion()
    return X, signs(np.isin(labels, (0, 2, 4, 6)))


def classifier(X, y, C, l1_ratio=0):
    loss = "multinomial" if y.max() > 1 else "logistic"
    strength = 1 / (C * len(y))
    return Workload(X, y, loss, strength * l1_ratio, strength * (1 - l1_ratio), intercept=True)


def path_end(X, y, loss, depth):
    """The last problem of a path, whose penalty is the largest divided by `depth`."""
    w = Workload(X, y, loss, intercept=True)
    w.l1 = specialists.largest_l1(w) / depth
    return w


class Case(NamedTuple):
    load: Callable
    peers: str
    is_path: bool = False


CASES = {
    "probe": Case(
        lambda: classifier(*stored("image-features", image_features), C=100), "sklearn cyanure"
    ),
    "probe-500-classes": Case(
        lambda: classifier(*stored("many-classes", embeddings), C=10), "sklearn cyanure"
    ),
    "topics": Case(lambda: classifier(*datasets.wordnet(), C=10), "sklearn cyanure"),
    "topics-l1": Case(lambda: classifier(*datasets.wordnet(), C=1, l1_ratio=1), "sklearn cyanure"),
    "pixels-l1": Case(
        lambda: classifier(*datasets.fashion(), C=0.1, l1_ratio=1), "sklearn cyanure"
    ),
    "clicks": Case(
        lambda: classifier(*one_hot(*stored("clicks", clicks)), C=1), "sklearn liblinear cyanure"
    ),
    "clicks-l1": Case(
        lambda: classifier(*one_hot(*stored("clicks", clicks)), C=1, l1_ratio=1),
        "liblinear cyanure",
    ),
    "genotypes-path": Case(
        lambda: path_end(*stored("genotypes", genotypes), "squared", 20),
        "glmnet adelie adelie-packed",
        is_path=True,
    ),
    "pixels-path": Case(lambda: path_end(*tops(), "logistic", 1000), "glmnet adelie", is_path=True),
    "topics-path": Case(
        lambda: path_end(*datasets.wordnet(), "multinomial", 100), "glmnet", is_path=True
    ),
}
