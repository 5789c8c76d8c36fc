"""A fit lets go of its data and its copies at once, and does not leave them to the collector."""

import gc

import numpy as np
import pytest
import scipy.sparse as sp

import proxel
from proxel.matrices import Design

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 100))
Y = X[:, :3].sum(axis=1) + RNG.normal(size=120)
WIDE = RNG.normal(size=(120, 2000))
FITS = {
    "all columns": lambda: proxel.LogisticRegression().fit(X, Y > 0),
    "working sets": lambda: proxel.Lasso(0.2).fit(WIDE, Y),
    "sparse": lambda: proxel.LogisticRegression(l1_ratio=1).fit(sp.csr_array(X * (X > 1)), Y > 0),
    "moments": lambda: proxel.Lasso(0.1).fit(X, Y),
    "groups": lambda: proxel.MultiTaskLasso(0.2).fit(X, np.c_[Y, Y**2]),
    "many coefficients": lambda: proxel.LogisticRegression(l1_ratio=1).fit(
        WIDE, np.arange(120) % 3
    ),
    "driver": lambda: proxel.LogisticRegression(solver="qning-miso").fit(X, Y > 0),
    "search": lambda: proxel.LogisticRegressionCV(cv=2).fit(X[:, :5], Y > 0),
}


def count_designs():
    return sum(issubclass(type(each), Design) for each in gc.get_objects())


@pytest.mark.parametrize("name", FITS)
def test_no_matrix_outlives_its_fit(name):
    FITS[name]()  # The compiler's own garbage may refer to the first fit's.
    gc.collect()
    gc.disable()
    try:
        before = count_designs()
        FITS[name]()
        assert count_designs() == before
    finally:
        gc.enable()
