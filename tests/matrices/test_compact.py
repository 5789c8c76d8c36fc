"""Matrices of small types are read in place, and give what their copies in float64 give."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.base import clone

import proxel
from proxel.frames import features
from proxel.frames.reading import learn_frame
from proxel.matrices import check_matrix, compact, dense, make_design

TYPES = [np.int8, np.uint8, np.bool_, np.int16, np.float16]


@pytest.fixture
def all_compact(monkeypatch):
    monkeypatch.setattr(compact, "LEAST_COMPACT", 1)
    monkeypatch.setattr(compact, "_BLOCK_ENTRIES", 500)
    monkeypatch.setattr(features, "LEAST_COMPACT", 1)


def drawn(dtype, n=120, d=45):
    """Entries whose products overflow the type."""
    rng = np.random.default_rng(0)
    values = rng.uniform(-120, 120, (n, d)) * (rng.random((n, d)) < 0.4)
    return (np.abs(values) * 2 if dtype == np.uint8 else values).astype(dtype)


@pytest.mark.exhaustive
@pytest.mark.usefixtures("all_compact")
@pytest.mark.parametrize(
    ("dtype", "layout"),
    [(dtype, np.array) for dtype in TYPES]
    + [(np.int8, np.asfortranarray), (np.float16, np.asfortranarray), (np.bool_, sp.csr_array)],
)
def test_products_match_numpy(dtype, layout, monkeypatch):
    monkeypatch.setattr(dense, "_SMALL", 0)
    monkeypatch.setattr(dense, "_MANY_COPIED", 0)
    X = drawn(dtype)
    stored = check_matrix(layout(X), may_be_compact=True)
    assert stored.dtype == dtype
    design = make_design(stored, np.full(len(X), 1 / len(X)), fit_intercept=True)
    floats = X.astype(float)
    full = np.column_stack([floats - floats.mean(axis=0), np.full(len(X), design.constant)])
    rng = np.random.default_rng(1)
    w = rng.normal(size=(46, 1)) * (rng.random((46, 1)) < 0.7)
    scales = rng.random((len(X), 1))
    some = np.array([1, 7, 8, 30, 45])
    close = {"rtol": 1e-9, "atol": 1e-9}
    np.testing.assert_allclose(design.variances, floats.var(axis=0), **close)
    np.testing.assert_allclose(design.multiply(w), full @ w, **close)
    np.testing.assert_allclose(design.multiply_transposed(scales), full.T @ scales, **close)
    part = design.take_columns(some[:-1])
    np.testing.assert_allclose(part.multiply(w[some]), full[:, some] @ w[some], **close)
    gram = design.gram(np.arange(len(X)), scales, np.float64, some[:-1])
    np.testing.assert_allclose(gram, (full[:, some] * scales**2).T @ full[:, some], **close)


@pytest.mark.usefixtures("all_compact")
def test_every_finite_float16_is_read_exactly():
    values = np.arange(2**16, dtype=np.uint16).view(np.float16)
    values = values[np.isfinite(values)]
    design = make_design(values[:, None].copy(), np.full(len(values), 1 / len(values)), False)
    np.testing.assert_array_equal(design.multiply(np.array([[1.0], [0.0]]))[:, 0], values)


@pytest.mark.parametrize(("value", "name"), [(np.inf, "infinity"), (np.nan, "NaN")])
def test_a_float16_that_is_not_finite_is_named(value, name):
    X = np.ones((2000, 500), np.float16)
    X[7, 3] = value
    with pytest.raises(ValueError, match=f"{name} at row 7, column 3"):
        proxel.Lasso().fit(X, np.arange(2000.0))


ESTIMATORS = [
    proxel.LinearRegression(),
    proxel.Ridge(),
    proxel.RidgeCV(),
    proxel.RidgeClassifier(),
    proxel.Lasso(standardize=True, alpha=0.1),
    proxel.LassoCV(cv=3),
    proxel.LogisticRegression(C=0.01),
    proxel.LogisticRegressionCV(Cs=[0.001, 0.01], cv=3),
    proxel.PoissonRegressor(),
    proxel.QuantileRegressor(),
    proxel.CoxRegression(),
]


@pytest.mark.exhaustive
@pytest.mark.usefixtures("all_compact")
@pytest.mark.filterwarnings("ignore:.*of the grid")
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda each: type(each).__name__)
@pytest.mark.parametrize("shape", [(120, 8), (30, 45)])
def test_estimators_fit_and_predict_as_on_floats(estimator, shape):
    name = type(estimator).__name__
    if shape[0] < shape[1] and "Ridge" not in name:
        shape = 90, 20
    X = drawn(np.int8, *shape)
    signal = X[:, :3] @ np.array([0.01, -0.01, 0.02]) + np.random.default_rng(2).normal(size=len(X))
    y = signal > 0 if "Logistic" in name or "Classifier" in name else np.exp(signal / 4)
    if "Cox" in name:
        y = np.column_stack([y, np.ones(len(y))])
    on_floats = clone(estimator).fit(X.astype(float), y)
    in_place = clone(estimator).fit(X, y)
    assert in_place.coef_.dtype == np.float64
    np.testing.assert_allclose(in_place.coef_, on_floats.coef_, rtol=1e-4, atol=1e-7)
    np.testing.assert_allclose(in_place.predict(X), on_floats.predict(X.astype(float)), atol=1e-3)


def test_a_memory_map_gets_a_path_and_predictions_without_a_copy(tmp_path):
    rng = np.random.default_rng(0)
    np.save(tmp_path / "X.npy", rng.integers(3, size=(20_000, 2000), dtype=np.int8).T)
    X = np.load(tmp_path / "X.npy", mmap_mode="r")
    y = X[:, :5] @ np.arange(1.0, 6.0) + rng.normal(size=len(X))

    def fitted():
        loss, penalty = proxel.losses.Squared(), proxel.penalties.L1(1.0)
        problem = proxel.LinearProblem(X, y, loss, penalty, fit_intercept=True)
        return proxel.solve_path(problem, 5, eps=0.1)

    fitted()  # Compiling would count too.
    tracemalloc.start()
    path = fitted()
    peak = tracemalloc.get_traced_memory()[1]
    predictions = path.predict(X)
    peak_with_predictions = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert path.success
    assert peak < X.size / 2
    assert peak_with_predictions < 2 * X.size
    assert np.flatnonzero(path.coefficients[-1]).tolist() == [0, 1, 2, 3, 4]
    expected = X[:, :5] @ path.coefficients[-1, :5] + path.intercepts[-1]
    np.testing.assert_allclose(predictions[:, -1], expected)


@pytest.mark.usefixtures("all_compact")
def test_categories_take_one_byte_beside_each_code():
    rng = np.random.default_rng(0)
    codes = {name: rng.integers(count, size=900) for name, count in [("a", 130), ("b", 5)]}
    frame = pd.DataFrame({name: pd.Categorical(each) for name, each in codes.items()})
    matrix = learn_frame(frame).matrix
    assert matrix.data.itemsize == 1
    y = codes["b"] + rng.normal(size=900) > 2
    model = proxel.LogisticRegression().fit(frame, y)
    expected = proxel.LogisticRegression().fit(pd.get_dummies(frame).to_numpy(float), y)
    assert model.result_.fun == pytest.approx(expected.result_.fun, rel=2e-6)
    assert model.score(frame, y) > 0.75
