"""Proxel's own searches weigh each fold by its rows. Those with scikit-learn's names do not."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import linear_model
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import log_loss
from sklearn.model_selection import PredefinedSplit, cross_val_predict

import proxel

pytestmark = pytest.mark.filterwarnings("ignore:.*of the grid")
rng = np.random.default_rng(1)
X = rng.normal(size=(200, 20))
Y = 0.5 * X[:, 0] + rng.normal(size=200)
FOLD = np.repeat([0, 1, 2, 3], [90, 90, 14, 6])
CV = PredefinedSplit(FOLD)
WEIGHTS = rng.uniform(0.5, 2, 200) * np.array([1, 3, 10, 0.5])[FOLD]
ALPHAS = np.geomspace(0.5, 0.01, 12)
PLACES = [np.asarray, lambda values: da.from_array(values, (70, -1))]


def check_summary(model, totals):
    """Against the formulas of `cv.glmnet`."""
    scores = model.cv_scores_[:, totals > 0]
    counted = totals[totals > 0]
    means = np.average(scores, axis=1, weights=counted)
    errors = np.sqrt(np.diag(np.cov(scores, aweights=counted, ddof=0)) / (len(counted) - 1))
    best = means.argmax()
    assert_allclose(model.fold_weights_, totals / totals.sum())
    assert model.alpha_ == model.alphas_[best]
    assert model.alpha_1se_ == model.alphas_[means >= means[best] - errors[best]].max()
    assert_allclose([model.cv_score_, model.cv_score_se_], [means[best], errors[best]])


@pytest.mark.parametrize("place", PLACES, ids=["memory", "dask"])
@pytest.mark.parametrize("scoring", [None, "neg_mean_squared_error"])
@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
def test_the_mean_score_is_that_of_all_held_out_rows(weights, scoring, place):
    model = proxel.LinearRegressorCV(penalty="l1", alphas=ALPHAS, cv=CV, scoring=scoring, tol=1e-12)
    model.fit(place(X), Y, weights)
    totals = np.bincount(FOLD, weights)
    check_summary(model, totals)

    def squared_errors(alpha):
        single = linear_model.Lasso(alpha, tol=1e-12)
        return (Y - cross_val_predict(single, X, Y, cv=CV, params={"sample_weight": weights})) ** 2

    expected = np.average(squared_errors(model.alpha_), weights=weights)
    assert model.cv_score_ == pytest.approx(-expected, rel=1e-5)
    null = squared_errors(1e9)
    assert model.null_score_ == pytest.approx(-np.average(null, weights=weights))
    by_fold = [
        np.average(null, weights=(k == FOLD) * (1 if weights is None else weights))
        for k in range(4)
    ]
    assert model.null_score_se_ == pytest.approx(
        np.sqrt(np.cov(by_fold, aweights=totals, ddof=0) / 3)
    )


@pytest.mark.parametrize("place", PLACES, ids=["memory", "dask"])
@pytest.mark.parametrize("scoring", [None, "neg_log_loss"])
def test_class_weights_count_in_a_fold_only_if_they_count_in_its_score(scoring, place):
    labels = (Y > 0).astype(int)
    model = proxel.LinearClassifierCV(alphas=ALPHAS, cv=CV, scoring=scoring, class_weight={1: 5})
    model.fit(place(X), labels, WEIGHTS)
    fitted = WEIGHTS * np.where(labels, 5, 1)
    scored = fitted if scoring is None else WEIGHTS
    check_summary(model, np.bincount(FOLD, scored))
    rates = [np.average(labels[k != FOLD], weights=fitted[k != FOLD]) for k in range(4)]
    null = log_loss(labels, np.take(rates, FOLD), sample_weight=scored)
    assert model.null_score_ == pytest.approx(-2 * null if scoring is None else -null)


@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
def test_cox(weights):
    y = np.column_stack([np.exp(-Y), np.arange(200) % 3 > 0])
    model = proxel.CoxRegressionCV(alphas=ALPHAS, cv=CV).fit(X, y, sample_weight=weights)
    check_summary(model, np.bincount(FOLD, y[:, 1] if weights is None else weights * y[:, 1]))


@pytest.mark.parametrize("place", PLACES, ids=["memory", "dask"])
@pytest.mark.parametrize("scoring", [None, "neg_mean_absolute_error"])
def test_a_fold_without_weight_does_not_count(scoring, place):
    weights = WEIGHTS * (FOLD != 2)
    model = proxel.LinearRegressorCV(penalty="l1", alphas=ALPHAS, cv=CV, scoring=scoring)
    with pytest.warns(UndefinedMetricWarning, match=r"Folds \[2\] do not count"):
        model.fit(place(X), Y, weights)
    check_summary(model, np.bincount(FOLD, weights))


def test_scikit_learns_names_count_all_folds_alike():
    ours = proxel.LassoCV(alphas=ALPHAS, cv=CV).fit(X, Y)
    assert ours.alpha_ == linear_model.LassoCV(alphas=ALPHAS, cv=CV).fit(X, Y).alpha_
    assert (
        ours.alpha_ != proxel.LinearRegressorCV(penalty="l1", alphas=ALPHAS, cv=CV).fit(X, Y).alpha_
    )
    theirs = linear_model.RidgeCV([1.0, 100.0], cv=CV)
    ridge = proxel.RidgeCV(theirs.alphas, cv=CV).fit(X, Y)
    assert ridge.best_score_ == pytest.approx(theirs.fit(X, Y).best_score_)
