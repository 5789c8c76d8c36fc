"""Delayed entry, penalties, and what is read off a Cox model, against direct sums."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold, LeaveOneOut

from proxel import CoxRegression, CoxRegressionCV, LinearRegressor, losses, penalties


def draw(seed, n=60):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 4))
    entry = rng.integers(-1, 8, n) * 1.0
    times = np.maximum(entry, 0) + np.ceil(rng.exponential(3 * np.exp(-X[:, 0])))
    return X, np.column_stack([times, rng.random(n) < 0.7]), entry


def terms(margins, y, entry):
    """By Efron's rule: each event's time, margin and total hazard."""
    hazards = np.exp(margins)
    for time in np.unique(y[y[:, 1] > 0, 0]):
        tied = np.flatnonzero((y[:, 0] == time) & (y[:, 1] > 0))
        total = hazards[(entry < time) & (time <= y[:, 0])].sum()
        for k, row in enumerate(tied):
            yield time, margins[row], total - k / len(tied) * hazards[tied].sum()


def direct_loss(margins, y, entry):
    return sum(np.log(total) - margin for _, margin, total in terms(margins, y, entry))


@pytest.mark.parametrize("seed", range(4))
def test_a_lasso_with_entries_meets_its_conditions(seed):
    X, y, entry = draw(seed)
    frame = pd.DataFrame(X, columns=list("abcd"))
    penalty = penalties.L1(0.08, weights={"d": 0})
    model = CoxRegression(penalty=penalty, tol=1e-12).fit(frame, y, entry=entry)
    w = model.coef_
    sides = [[direct_loss(X @ (w + s), y, entry) for s in (e, -e)] for e in 1e-5 * np.eye(4)]
    gradient = np.array(sides) @ [1, -1] / 2e-5 / len(X)
    strengths = np.array([0.08, 0.08, 0.08, 0])
    moved = w - gradient
    assert_allclose(np.sign(moved) * np.maximum(abs(moved) - strengths, 0), w, atol=1e-5)
    assert model.result_.fun == pytest.approx(
        direct_loss(X @ w, y, entry) / 60 + strengths @ abs(w)
    )


@pytest.mark.parametrize("has_entry", [False, True])
def test_curves_follow_efrons_rule(has_entry):
    X, y, entry = draw(0)
    model = CoxRegression().fit(X, y, entry=entry if has_entry else None)
    events = list(terms(X @ model.coef_, y, entry if has_entry else entry - 99))
    right = [sum(1 / total for time, _, total in events if time <= t) for t in (0.5, 4, 9)]
    curve = model.predict_survival_function(X[:1])[0]
    assert_allclose(model.cum_baseline_hazard_([0.5, 4, 9]), right)
    for each in curve, pickle.loads(pickle.dumps(curve)), dataclasses.replace(curve):
        assert_allclose(each([0.5, 4, 9]), np.exp(-np.exp(X[0] @ model.coef_) * np.array(right)))


def test_splitting_rows_in_time_changes_nothing():
    X, y, _ = draw(1)
    halves = np.vstack([np.column_stack([y[:, 0] / 2, np.zeros(60)]), y])
    entry = np.append(np.zeros(60), y[:, 0] / 2)
    whole = CoxRegression(tol=1e-12).fit(X, y)
    split = CoxRegression(tol=1e-12).fit(np.vstack([X, X]), halves, entry=entry)
    assert_allclose(split.coef_, whole.coef_, 1e-6)
    assert split.score(np.vstack([X, X]), halves, entry=entry) == pytest.approx(whole.score(X, y))


def test_a_category_without_events_has_no_optimum():
    X, y, entry = draw(2)
    X[:, 3] = (y[:, 1] == 0) & (np.arange(60) % 2)
    with pytest.warns(match="monotone"):
        assert not CoxRegression().fit(X, y, entry=entry).result_.success


def test_bad_input_is_named():
    X, y, entry = draw(0)
    entry[7] = y[7, 0] * (1 - 1e-15)
    with pytest.raises(ValueError, match="index 7 enters"):
        CoxRegression().fit(X, y, entry=entry)
    with pytest.raises(ValueError, match="not dates or durations"):
        CoxRegression().fit(X, y, entry=pd.to_timedelta(entry, unit="D"))
    with pytest.raises(ValueError, match="own strength"):
        CoxRegression(0.1, penalty=penalties.L1(0.1)).fit(X, y)
    with pytest.raises(ValueError, match="use CoxRegression"):
        LinearRegressor(losses.Cox()).fit(X, y)


@pytest.mark.filterwarnings("ignore:.*of the grid")
@pytest.mark.parametrize("cv", [KFold(3), LeaveOneOut()], ids=["per event", "single rows"])
def test_held_out_deviance(cv):
    X, y, entry = draw(3, 30)
    search = CoxRegressionCV(alphas=[0.05], cv=cv, tol=1e-12).fit(X, y, entry=entry)
    added = []
    events = []
    for train, test in cv.split(X):
        model = CoxRegression(0.05, l1_ratio=1, tol=1e-12)
        z = X @ model.fit(X[train], y[train], entry=entry[train]).coef_
        added.append(2 * (direct_loss(z, y, entry) - direct_loss(z[train], y[train], entry[train])))
        events.append(y[test, 1].sum())
    assert search.cv_score_ == pytest.approx(-sum(added) / sum(events), 1e-5)
    if all(events):
        assert_allclose(search.cv_scores_[0], -np.divide(added, events), 1e-5)


def test_matched_pairs_keep_their_curves_compact():
    X, y, _ = draw(0, 400)
    y[:, 0] += np.arange(400) / 400
    model = CoxRegression().fit(X, y, strata=np.arange(400) // 2)
    assert len(pickle.dumps(model.baseline_survival_)) < 200 * 400
