"""What all searches share: fits without an optimum, time limits, Ctrl-C and progress."""

import threading
import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import log_loss
from sklearn.model_selection import KFold

import proxel
from proxel.estimators.cv import search
from proxel.estimators.cv.folds import Fits, Rows, Scoring
from proxel.estimators.cv.held_out import eligible_scores
from proxel.estimators.cv.in_memory import MemoryFolds

pytestmark = pytest.mark.filterwarnings("ignore:.*of the grid")

RNG = np.random.default_rng(0)
WIDE = RNG.normal(size=(60, 100))
LABELS = 2 * WIDE[:, 0] - 2 * WIDE[:, 1] + RNG.logistic(size=60) > 0
X = RNG.normal(size=(90, 4))
Y = X @ [1.0, -1.0, 0.5, 0.0] + RNG.normal(size=90)
SEPARATED = X[:, 0] > 0


def prefers_large_coefficients(model, X, y):
    return float(np.abs(model.coef_).sum())


@pytest.mark.parametrize("scoring", [None, prefers_large_coefficients])
@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_the_saturated_end_of_a_nonconvex_path_is_passed_over_in_silence(penalty, scoring):
    model = proxel.LinearClassifierCV(
        "logistic", penalty, alphas=6, eps=0.01, cv=3, scoring=scoring
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error", ConvergenceWarning)
        model.fit(WIDE, LABELS)
    assert model.path_.results[-1].status == "no_optimum"
    assert model.result_.success


def test_a_strength_is_passed_over_if_only_a_fold_has_no_optimum():
    y = SEPARATED.copy()
    y[X[:30, 0].argmax()] = False  # Only the first fold trains without this row.
    options = {"cv": KFold(3), "scoring": prefers_large_coefficients}
    model = proxel.LinearClassifierCV(alphas=[1.0, 0.1, 0.0], **options).fit(X, y)
    assert model.path_.success
    assert model.cv_scores_.mean(axis=1).argmax() == 2
    assert model.alpha_ == model.alpha_best_ == 0.1
    assert proxel.LogisticRegressionCV(Cs=[np.inf, 0.1, 1.0], **options).fit(X, y).C_ == 1.0


@pytest.mark.parametrize(
    "model",
    [
        proxel.LinearClassifierCV(alphas=[0.0], cv=3),
        proxel.LogisticRegressionCV(Cs=[np.inf], cv=3),
        proxel.LogisticRegressionCV(Cs=[np.inf], cv=3, refit=False),
    ],
)
def test_a_chosen_strength_without_an_optimum_gets_its_warning(model):
    with pytest.warns(ConvergenceWarning) as caught:
        model.fit(X, SEPARATED)
    assert "3 fits on folds have no certificate" in str(caught[0].message)


def test_a_candidate_without_a_score_does_not_displace_those_without_an_optimum():
    scores = eligible_scores(np.array([np.nan, 1.0, 2.0, 3.0]), np.array([0, 1, 1, 2]))
    assert scores.tolist() == [-np.inf, 1.0, 2.0, -np.inf]


@pytest.mark.parametrize("alphas", [[0.1, "0.01"], "0.1", np.array(["1"]), np.array([1, "2"], "O")])
@pytest.mark.parametrize("kind", [proxel.LassoCV, proxel.ElasticNetCV, proxel.LinearRegressorCV])
def test_text_among_the_alphas_is_refused(kind, alphas):
    with pytest.raises(ValueError, match="alphas must be a count, or a list of numbers; got '"):
        kind(alphas=alphas).fit(X, Y)


@pytest.mark.parametrize("targets", [Y, np.column_stack([Y, -Y])], ids=["one", "two"])
def test_a_fold_neither_solves_nor_scores_once_time_is_up(monkeypatch, targets):
    solved = []
    scored = []
    follow_path = search.follow_path

    def runs_out_after_two(problem, scales, solver, controls, *rest):
        yield from follow_path(problem, scales[:2], solver, controls, *rest)
        for k in range(2, len(scales)):
            solved.append(k)
            yield from follow_path(
                problem, scales[k : k + 1], "ista", replace(controls, max_time=0), 0
            )

    def scoring(model, X, y):
        scored.append(1)
        return model.score(X, y)

    model = proxel.LinearRegressorCV(penalty="l1", alphas=20, cv=3, scoring=scoring)
    in_time = model.fit(X, targets).cv_scores_
    scored.clear()
    monkeypatch.setattr(search, "follow_path", runs_out_after_two)
    with pytest.warns(ConvergenceWarning, match=f"{3 * 18 * targets.ndim} fits on folds"):
        model.fit(X, targets)
    assert set(solved) == {2}
    assert len(scored) == 3 * 4  # The model without features, two fits, and the late one.
    assert_allclose(model.cv_scores_[:2], in_time[:2], atol=1e-4)
    assert (model.cv_scores_[3:] == model.cv_scores_[2]).all()


@pytest.mark.parametrize(
    ("model", "y", "name", "shape"),
    [
        (proxel.ElasticNetCV(l1_ratio=[0.5, 1], alphas=7), Y, "mse_path_", (2, 7, 5)),
        (proxel.LogisticRegressionCV(l1_ratios=[0, 1]), Y > 0, "n_iter_", (1, 5, 10, 2)),
        (proxel.RidgeCV(cv=3), np.column_stack([Y, -Y]), "coef_", (2, 4)),
    ],
)
def test_a_search_without_time_still_fills_its_attributes(model, y, name, shape):
    with pytest.warns(ConvergenceWarning):
        model.set_params(max_time=0).fit(X, y)
    assert getattr(model, name).shape == shape
    assert np.isfinite(getattr(model, name)).all()


def test_scoring_ends_when_the_search_is_abandoned():
    abandon = threading.Event()
    calls = []

    def scorer(model, X, y):
        calls.append(model)
        abandon.set()
        return 0.0

    folds = MemoryFolds(Rows(X, Y, np.ones(90)), list(KFold(3).split(X)), n_jobs=1)
    scoring = Scoring(scorer, lambda fits: fits.places, X, Y, {}, {})
    fits = [Fits(range(5), np.zeros((5, 4, 1)), [])]
    with pytest.raises(KeyboardInterrupt):
        folds.map(lambda fold: fold.scores(scoring, fits), abandon)
    assert calls == [0]


def test_limits_and_progress_leave_the_folds_alone(capsys):
    plain = proxel.LinearClassifierCV(penalty="l1", alphas=8, cv=3).fit(X, Y > 0)
    watched = proxel.LinearClassifierCV(
        penalty="l1", alphas=8, cv=3, verbose=1, callback=lambda x: None, max_iter=999, max_time=999
    ).fit(X, Y > 0)
    assert_array_equal(watched.cv_scores_, plain.cv_scores_)
    bars = capsys.readouterr().err
    assert "24/24" in bars
    assert "8/8" in bars


def test_scores_keep_the_order_of_the_users_grid():
    Cs = [1.0, 0.01, 100.0, 0.1]
    options = {"cv": KFold(3), "scoring": "neg_log_loss", "use_legacy_attributes": False}
    model = proxel.LogisticRegressionCV(Cs=Cs, l1_ratios=[1, 0], tol=1e-10, **options).fit(X, Y > 0)
    for row, ratio in enumerate([1, 0]):
        for column, C in enumerate(Cs):
            alone = proxel.LogisticRegression(C=C, l1_ratio=ratio, tol=1e-10).fit(
                X[30:], Y[30:] > 0
            )
            loss = log_loss(Y[:30] > 0, alone.predict_proba(X[:30]))
            assert model.scores_[0, row, column] == pytest.approx(-loss, abs=1e-4)
