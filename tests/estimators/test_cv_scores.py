"""What `LogisticRegressionCV` scores, against the metrics on scikit-learn's fits of each fold."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize
from scipy.special import log_softmax
from sklearn import config_context, metrics
from sklearn.datasets import load_iris
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import get_scorer, make_scorer
from sklearn.model_selection import KFold

import proxel
from proxel.estimators.base import SKLEARN_VERSION

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 5))
Z = X @ [1, -1, 0.5, 0, 0] + RNG.normal(size=120)
WEIGHTS = RNG.uniform(0.5, 2, 120)
TWO, THREE = (Z > 0.9).astype(int), np.digitize(Z, [-1, 1])
WORDS = np.array(["no", "yes", "yes!"])
FOLDS, CS = list(KFold(3).split(X)), [0.05, 10.0]
AVERAGED = [
    f"{metric}_{mean}"
    for metric in ("f1", "jaccard", "precision", "recall")
    for mean in ("macro", "micro", "weighted")
]
FOR_ANY = [
    *AVERAGED, "accuracy", "balanced_accuracy", "matthews_corrcoef", "neg_log_loss",
    "roc_auc_ovo", "roc_auc_ovr", "roc_auc_ovr_weighted", "roc_auc_ovo_weighted",
    "average_precision", "top_k_accuracy",
    *(name for name in metrics.get_scorer_names() if name.startswith(("d2_log", "d2_brier"))),
]  # fmt: skip
FOR_TWO = [
    "f1", "jaccard", "precision", "recall", "roc_auc", "neg_brier_score",
    "positive_likelihood_ratio", "neg_negative_likelihood_ratio",
]  # fmt: skip


def fitted(y, weights=None, data=X, **options):
    options = {"Cs": CS, "cv": FOLDS, "tol": 1e-12, "use_legacy_attributes": False} | options
    return proxel.LogisticRegressionCV(**options).fit(data, y, weights)


def expected(scorer, y, weights=None, folds=FOLDS):
    """The scores, by fold and `C`, of scikit-learn's own fits."""
    table = np.empty((len(folds), len(CS)))
    for (number, (train, test)), k in ((fold, k) for fold in enumerate(folds) for k in (0, 1)):
        model = LogisticRegression(C=CS[k], solver="newton-cg", tol=1e-9)
        model.fit(X[train], y[train], None if weights is None else weights[train])
        extras = {} if weights is None else {"sample_weight": weights[test]}
        table[number, k] = scorer(model, X[test], y[test], **extras)
    return table


def assert_scores(model, table):
    np.testing.assert_allclose(model.scores_[:, 0], table, atol=1e-5)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.UndefinedMetricWarning")
@pytest.mark.parametrize(
    ("name", "codes"),
    [pytest.param(name, TWO, id=f"{name}-two") for name in FOR_ANY + FOR_TWO]
    + [pytest.param(name, THREE, id=f"{name}-three") for name in FOR_ANY],
)
def test_every_scorer_scores_any_labels_as_it_does_their_codes(name, codes):
    weights = None if "likelihood" in name or "ovo" in name else WEIGHTS
    table = expected(get_scorer(name), codes, weights)
    for y in [WORDS[codes], 2.0 * codes + 3] + [codes == 1] * (codes is TWO):
        model = fitted(y, weights, scoring=name)
        assert_scores(model, table)
        score = model.score(X, y, weights)
        model.classes_ = np.unique(codes)
        extras = {} if weights is None else {"sample_weight": weights}
        assert score == pytest.approx(get_scorer(name)(model, X, codes, **extras))


def test_with_labels_one_and_two_the_positive_class_is_scikit_learns():
    model = fitted(TWO + 1, scoring="recall")
    assert_scores(model, expected(get_scorer("recall"), TWO))
    assert model.score(X, TWO + 1) == metrics.recall_score(TWO + 1, model.predict(X))
    scorer = get_scorer("average_precision")
    assert_scores(fitted(TWO + 1, scoring=scorer), expected(scorer, TWO + 1))
    assert fitted(TWO + 1, scoring="recall", Cs=5, cv=5).C_ == 100


@pytest.mark.parametrize(
    "scorer",
    [
        make_scorer(metrics.recall_score, pos_label="no"),
        make_scorer(partial(metrics.recall_score, pos_label="no")),
        make_scorer(metrics.f1_score, labels=["no"], average="macro", pos_label=None),
        make_scorer(metrics.brier_score_loss, response_method="predict_proba", pos_label="no"),
        make_scorer(lambda labels, guesses, sample_weight: sample_weight @ (labels == guesses)),
        lambda model, X, y, **extras: model.C + model.score(X, y, **extras),
    ],
    ids=["pos_label", "partial", "labels", "probabilities", "data named labels", "callable"],
)
def test_a_scorer_keeps_its_own_arguments(scorer):
    before, y = dict(getattr(scorer, "_kwargs", {})), WORDS[TWO]
    assert_scores(fitted(y, WEIGHTS, scoring=scorer), expected(scorer, y, WEIGHTS))
    assert getattr(scorer, "_kwargs", {}) == before


def test_routed_weights_reach_a_scorer_of_strings():
    with config_context(enable_metadata_routing=True):
        scorer = get_scorer("f1").set_score_request(sample_weight=True)
        model = fitted(WORDS[TWO], WEIGHTS, scoring=scorer)
        score = model.score(X, WORDS[TWO], WEIGHTS)
    assert_scores(model, expected(get_scorer("f1"), TWO, WEIGHTS))
    assert score == metrics.f1_score(TWO, model.predict(X) == "yes", sample_weight=WEIGHTS)


def test_a_scorer_without_weights_is_named():
    def hits(model, X, y):
        return np.mean(model.predict(X) == y)

    with pytest.warns(UserWarning, match="hits.* takes no sample_weight"):
        model = fitted(TWO, WEIGHTS, scoring=hits)
    assert_scores(model, expected(lambda *data, sample_weight: hits(*data), TWO, WEIGHTS))


@pytest.mark.parametrize("codes", [TWO, THREE], ids=["two", "three"])
def test_held_out_rows_may_lack_a_class(codes):
    y, rows = WORDS[codes], np.arange(120)
    folds = [(rows[:80], rows[80:][codes[80:] > 0])]
    options = {"response_method": "predict_proba", "greater_is_better": False}
    scorer = make_scorer(metrics.log_loss, labels=np.unique(y), **options)
    model = fitted(y, cv=folds, scoring=get_scorer("neg_log_loss"))
    assert_scores(model, expected(scorer, y, folds=folds))
    assert model.score(X[codes > 0], y[codes > 0]) == scorer(model, X[codes > 0], y[codes > 0])


@pytest.mark.parametrize("refit", [True, False])
def test_a_fold_without_any_score_does_not_count(refit):
    folds = [(np.arange(80), 80 + np.flatnonzero(TWO[80:])), *FOLDS]
    with pytest.warns(UndefinedMetricWarning) as caught:
        model = fitted(TWO, cv=folds, scoring="roc_auc", refit=refit)
    assert any("Folds [0] do not count" in str(each.message) for each in caught)
    without = fitted(TWO, scoring="roc_auc", refit=refit)
    np.testing.assert_allclose(model.coef_, without.coef_, atol=1e-5)
    with pytest.raises(ValueError, match="score is NaN"), pytest.warns(UndefinedMetricWarning):
        fitted(TWO, cv=folds[:1], scoring="roc_auc")


def test_a_metric_that_needs_every_class_is_told_which_is_missing():
    folds = [(np.arange(80), 80 + np.flatnonzero(THREE[80:]))]
    with pytest.raises(ValueError, match=r"(?s)In fold 0.*No held-out row has a class in \['no'\]"):
        fitted(WORDS[THREE], cv=folds, scoring="average_precision")


@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, sp.csr_array])
@pytest.mark.parametrize("absent", [0, 1, 3])
def test_a_fold_that_lacks_a_class_is_the_fit_of_the_others(absent, convert):
    y, (train, test) = THREE + (absent <= THREE), FOLDS[0]
    y[test[:2]] = absent
    model = fitted(y, WEIGHTS, convert(X))
    for C, path in zip(CS, model.coefs_paths_[0, 0], strict=True):
        theirs = LogisticRegression(C=C, solver="newton-cg", tol=1e-9)
        theirs.fit(X[train], y[train], WEIGHTS[train])
        shares = np.exp(log_softmax(X @ path[:, :-1].T + path[:, -1], axis=1))
        np.testing.assert_allclose(
            shares, np.insert(theirs.predict_proba(X), absent, 0, axis=1), atol=1e-5
        )


@pytest.mark.parametrize(("n_classes", "present"), [(2, [0]), (2, [1]), (3, [1]), (3, [0, 1])])
def test_without_an_intercept_an_absent_class_stays_in_the_objective(n_classes, present):
    y = TWO if n_classes == 2 else THREE
    train = np.flatnonzero(np.isin(y, present))
    path = fitted(y, cv=[(train, np.arange(120))], fit_intercept=False).coefs_paths_[0, 0, 1]

    def objective(w):
        logits = X[train] @ w.reshape(path.shape).T
        logits = np.c_[0 * logits, logits] if n_classes == 2 else logits
        return w @ w / 2 - CS[1] * log_softmax(logits, axis=1)[range(len(train)), y[train]].sum()

    np.testing.assert_allclose(path.ravel(), minimize(objective, np.zeros(path.size)).x, atol=1e-4)


@pytest.mark.parametrize(("y", "only"), [(TWO, 0), (TWO, 1), (THREE, 1)])
@pytest.mark.parametrize("by_weight", [False, True])
def test_a_fold_of_one_class_predicts_it(y, only, by_weight):
    rows = np.arange(120)
    weights = np.where((rows < 60) & (y != only), 0.0, 1.0)
    train = rows[:60] if by_weight else rows[:60][y[:60] == only]
    model = fitted(y, weights, cv=[(train, rows[60:])])
    assert_scores(model, [[np.mean(y[60:] == only)] * 2])
    theirs = LogisticRegression(C=model.C_, solver="newton-cg", tol=1e-9).fit(X, y, weights)
    np.testing.assert_allclose(model.coef_, theirs.coef_, atol=1e-5)


def test_an_infinite_intercept_stays_out_of_the_mean_of_folds():
    folds = [(np.flatnonzero(TWO), np.arange(120)), *FOLDS]
    model, without = fitted(TWO, cv=folds, refit=False), fitted(TWO, refit=False)
    np.testing.assert_array_equal(model.predict_proba(X), without.predict_proba(X))


@pytest.mark.filterwarnings("ignore:The least populated class")
def test_rare_classes_get_the_choice_of_scikit_learn_1_9():
    y = THREE.copy()
    y[:3] = 3, 0, 0
    assert fitted(y, Cs=5, cv=5).C_ == 1
    if SKLEARN_VERSION >= (1, 7):  # Before, Brier's score was for two classes.
        y[:3] = 3
        assert fitted(y, Cs=5, cv=5, scoring="neg_brier_score").C_ == 1
    flowers, kinds = load_iris(return_X_y=True)
    kinds[70] = 3
    assert proxel.LogisticRegressionCV(Cs=4).fit(flowers, kinds).score(flowers, kinds) > 0.97
