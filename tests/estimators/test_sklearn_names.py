"""The estimators that take scikit-learn's names give its models, on its real data."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn import datasets, linear_model, svm
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import cross_val_score

import proxel

pytestmark = pytest.mark.filterwarnings("ignore:.*of the grid")
X, Y = datasets.load_diabetes(return_X_y=True, scaled=False)
WEIGHTS = np.random.default_rng(0).uniform(0.2, 3, len(Y))
TWO = np.column_stack([Y, np.sqrt(Y) + X[:, 0]])


def both(name, X, y, weights=None, **options):
    return [
        getattr(module, name)(**options).fit(X, y, sample_weight=weights)
        for module in (proxel, linear_model)
    ]


def assert_same(ours, theirs, *names, rtol=1e-6):
    for name in names:
        expected = getattr(theirs, name)
        assert np.shape(getattr(ours, name)) == np.shape(expected), name
        assert_allclose(getattr(ours, name), expected, rtol, rtol * np.abs(expected).max())


@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize("y", [Y, Y[:, None], TWO])
def test_least_squares(y, weights):
    assert_same(
        *both("LinearRegression", X, y, weights), "coef_", "intercept_", "singular_", "rank_"
    )


@pytest.mark.parametrize("rows", [7, 442])
def test_least_squares_takes_the_solution_of_least_norm(rows):
    copied = np.column_stack([X, X[:, 2]])[:rows]
    assert_same(*both("LinearRegression", copied, Y[:rows]), "coef_", "intercept_", "rank_")


def test_nonnegative_least_squares():
    assert_same(*both("LinearRegression", X, Y, positive=True), "coef_", rtol=1e-3)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("rows", [9, 442])
@pytest.mark.parametrize("scoring", [None, "neg_mean_absolute_error"])
@pytest.mark.parametrize("y", [Y, TWO])
def test_ridge_by_single_rows(y, scoring, rows, fit_intercept):
    options = {"alphas": [0.1, 30, 1e3, 1e5], "scoring": scoring, "fit_intercept": fit_intercept}
    options["alpha_per_target"] = y.ndim > 1  # scikit-learn's fails on one scored target.
    fits = both("RidgeCV", X[:rows], y[:rows], store_cv_results=True, **options)
    assert_same(*fits, "alpha_", "best_score_", "cv_results_", "coef_", rtol=1e-5)


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("rows", [9, 40])
def test_left_out_errors_are_those_of_refits(rows, kind):
    A, y, weights = X[:rows], Y[:rows], WEIGHTS[:rows]
    model = proxel.RidgeCV([5.0], store_cv_results=True).fit(kind(A), y, weights)
    for row in range(rows):
        rest = np.arange(rows) != row
        refit = linear_model.Ridge(5.0).fit(A[rest], y[rest], weights[rest])
        error = weights[row] * (refit.predict(A[[row]])[0] - y[row]) ** 2
        assert model.cv_results_[row, 0] == pytest.approx(error, rel=1e-6)


def test_left_out_errors_survive_columns_of_very_different_units():
    A = X[:40] * np.geomspace(1e-3, 1e7, 10)
    model = proxel.RidgeCV([1e-6], store_cv_results=True).fit(A, Y[:40])
    refit = proxel.Ridge(1e-6).fit(A[1:], Y[1:40])
    assert model.cv_results_[0, 0] == pytest.approx((refit.predict(A[:1])[0] - Y[0]) ** 2, rel=1e-3)


@pytest.mark.parametrize("scoring", [None, "neg_mean_absolute_error"])
def test_ridge_by_folds(scoring):
    fits = both("RidgeCV", X, TWO, alphas=[30, 0.1, 1e5, 1e3], cv=4, scoring=scoring)
    assert_same(*fits, "alpha_", "best_score_", "coef_")


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("y", [Y, Y[:, None], TWO])
def test_a_scorer_of_ridge_gets_the_model_and_the_held_out_rows(y, fit_intercept):
    def scorer(model, A, targets):
        assert type(model).__name__ == "Ridge"
        some = A[:, 1] > X[:, 1].mean()
        price = 1e-3 * np.abs(model.coef_).sum() + 1e-4 * model.alpha
        return model.score(A[some], targets[some]) - price + 1e-4 * np.sum(model.intercept_)

    options = dict(alphas=[30, 0.1, 1e5, 1e3], cv=3, scoring=scorer, fit_intercept=fit_intercept)
    assert_same(*both("RidgeCV", X, y, **options), "alpha_", "best_score_", rtol=1e-5)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_scorer_of_ridge_gets_the_rows_of_a_frame(library):
    columns = {"bmi": X[:, 2], "sex": np.where(X[:, 1] > X[:, 1].mean(), "b", "a")}

    def scorer(model, frame, y):
        some = np.asarray(frame["sex"]) == "b"
        assert set(model.coefficients()) == {"bmi", "sex=a", "sex=b"}
        return -np.mean((model.predict(frame) - y)[some] ** 2)

    model = proxel.RidgeCV([2.0], cv=3, scoring=scorer, standardize=True).fit(library(columns), Y)
    single = proxel.Ridge(2.0, standardize=True)
    expected = cross_val_score(single, pd.DataFrame(columns), Y, cv=3, scoring=scorer)
    assert model.best_score_ == pytest.approx(expected.mean())


@pytest.mark.parametrize("load", [datasets.load_wine, datasets.load_breast_cancer])
def test_ridge_classifier(load):
    A, labels = load(return_X_y=True)
    ours, theirs = both("RidgeClassifier", A, labels, alpha=3.0, class_weight="balanced")
    assert_allclose(ours.decision_function(A), theirs.decision_function(A), atol=1e-7)


@pytest.mark.parametrize("load", [datasets.load_wine, datasets.load_breast_cancer])
@pytest.mark.parametrize("place", [np.asarray, lambda A: da.from_array(A, (100, -1))])
def test_ridge_classifier_balances_the_counts_and_not_the_weights(place, load):
    A, labels = load(return_X_y=True)
    A = A / A.std(axis=0)
    weights = (1.0 + 4 * labels) * (np.arange(len(A)) % 7 > 0)
    ours = proxel.RidgeClassifier(class_weight="balanced", tol=1e-12).fit(place(A), labels, weights)
    theirs = linear_model.RidgeClassifier(class_weight="balanced").fit(A, labels, weights)
    assert_allclose(ours.decision_function(A), theirs.decision_function(A), atol=1e-4)


@pytest.mark.parametrize("name", ["MultiTaskLasso", "MultiTaskElasticNet"])
def test_multitask(name):
    ours = getattr(proxel, name)(20.0, tol=1e-12).fit(X, TWO)
    theirs = getattr(linear_model, name)(20.0, tol=1e-13, max_iter=10**5).fit(X, TWO)
    assert_same(ours, theirs, "coef_", "intercept_", rtol=1e-4)
    assert not ours.coef_.any(axis=0).all()
    with pytest.raises(ValueError, match="one dimension"):
        ours.fit(X, Y)


@pytest.mark.parametrize("kind", [np.asarray, sp.csc_array])
@pytest.mark.parametrize(("quantile", "alpha"), [(0.5, 0.0), (0.1, 0.05), (0.95, 1.0)])
def test_quantile_regressor(quantile, alpha, kind):
    def objective(model):
        loss = mean_pinball_loss(Y, model.predict(X), sample_weight=WEIGHTS, alpha=quantile)
        return loss + alpha * np.abs(model.coef_).sum()

    ours, theirs = both("QuantileRegressor", kind(X), Y, WEIGHTS, quantile=quantile, alpha=alpha)
    assert ours.result_.success
    assert objective(ours) == pytest.approx(objective(theirs), rel=1e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize("loss", ["epsilon_insensitive", "squared_epsilon_insensitive"])
def test_linear_svr(loss):
    A, y = (X - X.mean(axis=0)) / X.std(axis=0), (Y - Y.mean()) / Y.std()
    options = {"epsilon": 0.2, "C": 0.1, "loss": loss, "fit_intercept": False, "tol": 1e-10}
    theirs = svm.LinearSVR(max_iter=10**6, **options).fit(A, y)
    assert_same(proxel.LinearSVR(**options).fit(A, y), theirs, "coef_", rtol=1e-3)


@pytest.mark.parametrize("quantile", [0, 1, -0.1, np.nan])
def test_a_quantile_must_be_inside_the_unit_interval(quantile):
    with pytest.raises(ValueError, match="quantile"):
        proxel.QuantileRegressor(quantile=quantile).fit(X, Y)
