"""A column that is constant but for rounding is constant, and a small real signal is kept."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from sklearn.base import clone

import proxel

RNG = np.random.default_rng(11)
BASE = RNG.normal(size=(200, 3))
Y = BASE @ [1, -1, 0] + RNG.normal(size=200)
SHARES = RNG.dirichlet(np.ones(5), 200)
TIMES = np.column_stack([np.exp(-Y), np.ones(200)])
MODELS = {
    "lasso": (proxel.Lasso(0.01, standardize=True, tol=1e-10), Y),
    "ridge": (proxel.Ridge(5.0, standardize=True), Y),
    "tiny-ridge": (proxel.Ridge(1e-30), Y),
    "least-squares": (proxel.LinearRegression(), Y),
    "logistic": (proxel.LogisticRegression(C=np.inf), Y > 0),
    "saga": (proxel.LogisticRegression(standardize=True, solver="saga", tol=1e-10), Y > 0),
    "search": (proxel.LassoCV(alphas=5, standardize=True, tol=1e-10), Y),
    "cox": (proxel.CoxRegression(0.01, standardize=True, tol=1e-10), TIMES),
}


def in_chunks(X):
    return da.from_array(X, (30, -1))


def assert_ignored(model, y, layout, dtype):
    X = np.column_stack([BASE.astype(dtype), 1e3 * SHARES.astype(dtype).sum(axis=1)])
    before = X.copy()
    assert len(np.unique(X[:, 3])) > 1
    fitted = clone(model).fit(layout(X), y)
    assert fitted.coef_[..., 3] == 0
    np.testing.assert_allclose(fitted.coef_[..., :3], clone(model).fit(BASE, y).coef_, atol=1e-4)
    np.testing.assert_array_equal(X, before)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("layout", "dtype"), [(np.asarray, float), (sp.csr_array, float), (np.asarray, np.float32)]
)
def test_a_sum_of_shares_gets_no_coefficient(name, layout, dtype):
    assert_ignored(*MODELS[name], layout, dtype)


@pytest.mark.parametrize("name", ["lasso", "least-squares", "logistic", "search"])
def test_nor_does_it_on_dask(name):
    assert_ignored(*MODELS[name], in_chunks, float)


def test_nor_in_an_operator():
    X = aslinearoperator(np.column_stack([BASE, SHARES.sum(axis=1)]))
    result = proxel.solve(proxel.LinearProblem(X, Y, proxel.losses.Squared(), fit_intercept=True))
    assert result.success
    assert result.x[3] == 0


@pytest.mark.parametrize(("mean", "unit"), [(0, 1e-20), (1, 1e-12), (1.7e18, 1e7)])
def test_a_small_real_signal_is_kept(mean, unit):
    column = mean + unit * BASE[:, :1]
    model = proxel.Ridge(1e-9, standardize=True).fit(column, Y)
    assert model.coef_[0] * unit == pytest.approx(np.polyfit(BASE[:, 0], Y, 1)[0], rel=1e-3)
