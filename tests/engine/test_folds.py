"""Cross-validation on data so large that a fold's moments are the whole less the held-out rows'."""

import numpy as np
import pytest
from sklearn import linear_model
from sklearn.model_selection import KFold, ShuffleSplit, TimeSeriesSplit

import proxel
from proxel.margins.moments import Moments
from tests.engine.truth import drawn, some_weights

N, D = 12_000, 70
ALPHAS = np.geomspace(0.3, 1e-3, 6)


@pytest.fixture
def subtractions(monkeypatch):
    calls, without = [], Moments.without
    monkeypatch.setattr(Moments, "without", lambda *each: calls.append(1) or without(*each))
    return calls


def compare(X, y, weights=None, rtol=1e-5, **options):
    options = {"alphas": ALPHAS, "cv": KFold(3)} | options
    kept = X.copy(), y.copy()
    ours = proxel.LassoCV(tol=1e-9, **options).fit(X, y, sample_weight=weights)
    assert all(map(np.array_equal, (X, y), kept))
    theirs = linear_model.LassoCV(tol=1e-11, max_iter=10**4, **options)
    theirs.fit(X, y, sample_weight=weights)
    np.testing.assert_allclose(ours.mse_path_.squeeze(), theirs.mse_path_, rtol=rtol)


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("positive", [False, True])
def test_errors_equal_scikit_learns(subtractions, is_weighted, positive):
    case = drawn("squared", N, D)
    compare(case.X, case.y, some_weights(N) if is_weighted else None, positive=positive)
    assert len(subtractions) == 3


@pytest.mark.filterwarnings("ignore:Objective did not converge")
@pytest.mark.parametrize("fault", ["entry", "target", "weight", "means", "drift", "lone-column"])
def test_held_out_rows_leave_no_trace(subtractions, fault):
    case, weights = drawn("squared", N, D), np.ones(N)
    X, y = case.X, case.y
    if fault == "entry":
        X[5, 0] = 1e9
    elif fault == "target":
        y[5] = 1e7
    elif fault == "weight":
        weights[: N // 3] = 1e12
    elif fault == "means":
        X, y = X + 1e6, y + 1e6
    elif fault == "drift":
        X[: N // 3, 20] += 1e5
    else:
        X[N // 3 :, 0] = 0.0
    ours = proxel.LassoCV(alphas=ALPHAS, cv=KFold(3), tol=1e-9).fit(X, y, sample_weight=weights)
    assert subtractions
    held, rest = np.s_[: N // 3], np.s_[N // 3 :]
    means, mean = X[rest].mean(axis=0), y[rest].mean()
    path = linear_model.lasso_path(X[rest] - means, y[rest] - mean, alphas=ALPHAS, tol=1e-12)[1]
    errors = ((X[held] - means) @ path + mean - y[held, None]) ** 2
    np.testing.assert_allclose(ours.mse_path_[:, 0], errors.mean(axis=0), rtol=1e-4)


@pytest.mark.parametrize(
    "cv",
    [
        TimeSeriesSplit(2),
        ShuffleSplit(2, train_size=0.5, test_size=0.2, random_state=0),
        [(np.r_[:8000], np.r_[4000:8000])],
        [(np.r_[:4000, :4000], np.r_[8000:N])],
        [(np.r_[:8000], np.r_[8000:N, 8000:9000])],
    ],
    ids=["in-time", "rows-left-out", "overlapping", "repeated-training", "repeated-held-out"],
)
def test_folds_that_do_not_split_the_rows(cv):
    case = drawn("squared", N, D)
    compare(case.X, case.y, cv=cv)


def test_folds_do_not_depend_on_n_jobs():
    case = drawn("squared", N, D)
    one, two = (proxel.LassoCV(alphas=ALPHAS, n_jobs=jobs).fit(case.X, case.y) for jobs in (1, 2))
    np.testing.assert_allclose(one.mse_path_, two.mse_path_, rtol=1e-10)
    np.testing.assert_allclose(one.coef_, two.coef_, atol=1e-10)


def test_logistic_folds_do_not_depend_on_n_jobs():
    case = drawn("logistic", 900, 20)
    one, two = (
        proxel.LogisticRegressionCV(Cs=4, l1_ratios=[1.0], n_jobs=jobs).fit(case.X, case.y)
        for jobs in (1, 2)
    )
    np.testing.assert_allclose(one.coefs_paths_[1], two.coefs_paths_[1], atol=1e-10)
