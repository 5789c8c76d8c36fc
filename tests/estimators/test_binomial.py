"""Shares with trials, and the offsets of classifiers."""

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.metrics import log_loss
from sklearn.model_selection import KFold

import proxel

RNG = np.random.default_rng(0)
X = RNG.normal(size=(90, 5))
OFFSET = RNG.normal(size=90)
TRIALS = RNG.integers(1, 9, 90)
SHARES = RNG.binomial(TRIALS, expit(X[:, 0] + OFFSET)) / TRIALS
LABELS = (RNG.random(90) < SHARES) * 1


@pytest.mark.parametrize("offset", [None, OFFSET], ids=["plain", "offset"])
def test_shares_are_their_trials_one_by_one(offset):
    options = {"penalty": "l1", "alpha": 0.02, "tol": 1e-12}
    model = proxel.LinearRegressor("binomial", **options).fit(X, SHARES, TRIALS, offset)
    counts = np.append(TRIALS * (1 - SHARES), TRIALS * SHARES)
    twice = None if offset is None else np.tile(offset, 2)
    each = proxel.LinearClassifier(**options).fit(
        np.vstack([X, X]), np.repeat([0, 1], 90), counts, twice
    )
    assert_allclose(model.predict(X, offset), each.predict_proba(X, offset)[:, 1], atol=1e-6)
    lazy = [None if v is None else da.from_array(v, 30) for v in (X, SHARES, TRIALS, offset)]
    assert_allclose(model.fit(*lazy).coef_, each.coef_[0], atol=1e-5)


def test_a_search_predicts_shares():
    search = proxel.LinearRegressorCV("binomial", "l1", alphas=10).fit(X, SHARES, TRIALS)
    assert_allclose(search.predict(X), expit(X @ search.coef_ + search.intercept_))
    assert_allclose(
        search.path_.predict(X)[:, search.alphas_ == search.alpha_].T[0], search.predict(X)
    )
    with pytest.raises(ValueError, match=r"shares from 0 to 1.*trials"):
        search.fit(X, SHARES * TRIALS)


@pytest.mark.parametrize(
    ("model", "loss"),
    [
        (proxel.LogisticRegression(), lambda t: cp.logistic(-t)),
        (proxel.LinearSVC(), lambda t: cp.pos(1 - t) ** 2),
        (proxel.LinearSVC(loss="hinge"), lambda t: cp.pos(1 - t)),
        (proxel.RidgeClassifier(), lambda t: (1 - t) ** 2 / 2),
    ],
    ids=["logistic", "squared hinge", "hinge", "ridge"],
)
def test_offsets_against_cvxpy(model, loss):
    w = cp.Variable(5)
    margins = X @ w + cp.Variable() + OFFSET
    total = cp.sum(loss(cp.multiply(2 * LABELS - 1, margins))) + cp.sum_squares(w) / 2
    best = cp.Problem(cp.Minimize(total)).solve(cp.CLARABEL)
    model.set_params(tol=1e-9).fit(X, LABELS, offset=OFFSET)
    assert model.result_.fun == pytest.approx(best / 90)
    assert_allclose(model.decision_function(X, OFFSET), margins.value, atol=1e-3)
    assert model.score(X, LABELS, offset=OFFSET) == np.mean((margins.value > 0) == LABELS)
    with pytest.raises(ValueError, match="two classes; y has 3"):
        model.fit(X, np.arange(90) % 3, offset=OFFSET)


def test_a_constant_offset_only_moves_the_sigmoids_intercept():
    plain = proxel.SigmoidSVC(tol=1e-9).fit(X, LABELS)
    moved = proxel.SigmoidSVC(tol=1e-9).fit(X, LABELS, offset=np.full(90, 3.0))
    assert_allclose(moved.decision_function(X) + 3, plain.decision_function(X), atol=1e-5)


def test_searches_score_with_the_held_out_offsets():
    right = []
    for train, test in KFold(3).split(X):
        model = proxel.LinearClassifier(alpha=1 / 60, tol=1e-12)
        model.fit(X[train], LABELS[train], offset=OFFSET[train])
        right.append(-log_loss(LABELS[test], model.predict_proba(X[test], OFFSET[test])))
    options = {"cv": KFold(3), "tol": 1e-12, "scoring": "neg_log_loss"}
    general = proxel.LinearClassifierCV(alphas=[1 / 60], **options).fit(X, LABELS, offset=OFFSET)
    assert_allclose(general.cv_scores_[0], right, 1e-5)
    general.set_params(scoring=None).fit(X, LABELS, offset=OFFSET)
    assert_allclose(general.cv_scores_[0] / 2, right, 1e-5)
    logistic = proxel.LogisticRegressionCV(Cs=[1.0], use_legacy_attributes=False, **options)
    assert_allclose(logistic.fit(X, LABELS, offset=OFFSET).scores_.ravel(), right, 1e-5)
    whole = proxel.LogisticRegression(tol=1e-12).fit(X, LABELS, offset=OFFSET)
    score = logistic.score(X, LABELS, offset=OFFSET)
    assert score == pytest.approx(-log_loss(LABELS, whole.predict_proba(X, OFFSET)), 1e-5)


def test_separation_is_found_whatever_the_offset():
    with pytest.warns(match="separ"):
        model = proxel.LogisticRegression(None).fit(X, X[:, 0] > 0, offset=OFFSET)
    assert not model.result_.success
