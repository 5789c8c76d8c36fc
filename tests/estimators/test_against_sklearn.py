"""The same program, with either import."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn import linear_model, svm

import proxel
from proxel.estimators.base import SKLEARN_VERSION
from tests.reference import Case, awkward_data

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:Inconsistent values")

X, CLASSES, WEIGHTS = awkward_data("multinomial")
WEIGHTS = WEIGHTS + 0.5
Y = awkward_data("squared")[1]
TARGETS = {
    "real": Y,
    "column": Y[:, None],
    "outputs": np.c_[Y, X[:, 0] - Y],
    "binary": np.where(CLASSES > 0, "yes", "no"),
    "classes": np.array(["b", "c", "a"])[CLASSES],
}
NO_INTERCEPT = {"fit_intercept": False}
PROGRAMS = [
    *[("Lasso", {"alpha": 0.05}, target) for target in ("real", "column", "outputs")],
    ("Lasso", {"alpha": 0.05, "positive": True, "selection": "random"}, "real"),
    ("ElasticNet", {"alpha": 0.1, "l1_ratio": 0.3, "precompute": True}, "outputs"),
    ("ElasticNet", {"alpha": 0.1, **NO_INTERCEPT}, "outputs"),
    *[("Ridge", {"alpha": 3, "solver": "cholesky"}, target) for target in ("real", "column")],
    ("Ridge", {"alpha": np.array([1.0, 30.0]), "solver": "svd"}, "outputs"),
    ("Ridge", {"positive": True, "solver": "lbfgs"}, "real"),
    ("Ridge", NO_INTERCEPT, "real"),
    ("LogisticRegression", {"C": 3, "solver": "newton-cg"}, "binary"),
    ("LogisticRegression", {"solver": "lbfgs", "class_weight": "balanced"}, "classes"),
    ("LogisticRegression", {"class_weight": {"a": 3}, **NO_INTERCEPT}, "classes"),
    ("LogisticRegression", {"penalty": "l1", "solver": "liblinear", **NO_INTERCEPT}, "binary"),
    ("LogisticRegression", {"l1_ratio": 0.5, "solver": "saga"}, "classes"),
    ("LogisticRegression", {"penalty": "elasticnet", "l1_ratio": 0.7, "solver": "saga"}, "binary"),
    ("LinearSVC", {"C": 0.3, "class_weight": {"a": 3}, **NO_INTERCEPT}, "classes"),
    ("LinearSVC", {"penalty": "l1", "dual": False, **NO_INTERCEPT}, "binary"),
    ("LinearSVC", {"loss": "hinge", "C": 0.1, **NO_INTERCEPT}, "binary"),
]


def counterpart(name):
    return getattr(svm if name == "LinearSVC" else linear_model, name)


def for_installed_sklearn(name, options, y):
    """The same model, in the words of scikit-learn before 1.8 if that is installed."""
    if SKLEARN_VERSION >= (1, 8) or name != "LogisticRegression":
        return options
    if options.get("class_weight") == "balanced":  # 1.6 balances counts, not weights.
        totals = {label: WEIGHTS[y == label].sum() for label in np.unique(y)}
        balance = {label: WEIGHTS.sum() / len(totals) / total for label, total in totals.items()}
        return options | {"class_weight": balance}
    return options | {"penalty": "elasticnet"} if "l1_ratio" in options else options


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning:sklearn")
@pytest.mark.parametrize(("name", "options", "target"), PROGRAMS)
def test_same_model(name, options, target):
    ours, theirs = (
        estimator(tol=1e-12, max_iter=100_000, random_state=0, **arguments).fit(
            X, TARGETS[target], sample_weight=WEIGHTS
        )
        for estimator, arguments in (
            (getattr(proxel, name), options),
            (counterpart(name), for_installed_sklearn(name, options, TARGETS[target])),
        )
    )
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=2e-5, strict=True)
    np.testing.assert_allclose(ours.intercept_, theirs.intercept_, atol=2e-5)
    if options.get("solver") != "liblinear":
        assert np.shape(ours.intercept_) == np.shape(theirs.intercept_)
    assert ours.predict(X).shape == theirs.predict(X).shape
    assert ours.score(X, TARGETS[target]) == pytest.approx(
        theirs.score(X, TARGETS[target]), abs=1e-5
    )
    if name == "LogisticRegression":
        np.testing.assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-5)


@pytest.mark.parametrize("target", ["binary", "classes"])
def test_crammer_singer(target):
    options = {
        "multi_class": "crammer_singer",
        "C": 0.05,
        "tol": 1e-10,
        "max_iter": 10**6,
        **NO_INTERCEPT,
    }
    ours, theirs = (
        cls(**options).fit(X, TARGETS[target]) for cls in (proxel.LinearSVC, svm.LinearSVC)
    )
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)


@pytest.mark.parametrize("options", [{"penalty": None}, {"C": np.inf}])
def test_unpenalised_logistic_regression(options):
    ours = proxel.LogisticRegression(**options).fit(X[:, :4], CLASSES)
    theirs = linear_model.LogisticRegression(C=np.inf, tol=1e-10).fit(X[:, :4], CLASSES)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)


def test_svm_intercept_is_not_penalised():
    signs = np.where(CLASSES > 0, 1.0, -1.0)
    model = proxel.LinearSVC(C=0.01, tol=1e-12).fit(X, signs)
    case = Case(X, signs, "squared-hinge", l2=100 / len(X), intercept=True)
    np.testing.assert_allclose(np.append(model.coef_, model.intercept_), case.solution, atol=1e-6)


@pytest.mark.parametrize(
    "name", ["Lasso", "ElasticNet", "Ridge", "LogisticRegression", "LinearSVC"]
)
def test_takes_every_argument_and_survives_frames_and_pickling(name):
    defaults = counterpart(name)().get_params()
    if name == "LogisticRegression" and SKLEARN_VERSION < (1, 8):
        assert defaults.pop("multi_class") == "deprecated"
    assert set(defaults) <= set(inspect.signature(getattr(proxel, name)).parameters)
    frame = pd.DataFrame(X, columns=list("abcdefgh"))
    model = getattr(proxel, name)(**defaults).fit(frame, pd.Series(CLASSES))
    copy = pickle.loads(pickle.dumps(model))
    assert list(copy.feature_names_in_) == list("abcdefgh")
    assert copy.result_.gap == model.result_.gap
    np.testing.assert_array_equal(copy.predict(frame), model.predict(frame))


def test_sparse_views_of_the_coefficients():
    lasso = proxel.Lasso(0.2).fit(X, Y)
    assert lasso.sparse_coef_.nnz == np.count_nonzero(lasso.coef_) < X.shape[1]
    model = proxel.LogisticRegression(l1_ratio=1).fit(X, CLASSES)
    before = model.decision_function(X)
    np.testing.assert_allclose(model.sparsify().decision_function(sp.csr_array(X)), before)
