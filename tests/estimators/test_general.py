"""`LinearRegressor` and `LinearClassifier`, and all estimators among scikit-learn's tools."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn import config_context, linear_model
from sklearn.base import clone, is_regressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import proxel
from proxel import losses, penalties
from tests.reference import awkward_data

X, Y, WEIGHTS = awkward_data("squared")
CLASSES, COUNTS = awkward_data("multinomial")[1], awkward_data("poisson")[1]
SUPERVISED = [
    proxel.Lasso(0.1),
    proxel.LogisticRegression(),
    proxel.LinearRegressor(losses.Huber(), penalties.GroupL1(0.05, 2) + penalties.L1(0.01)),
    proxel.LinearClassifier("hinge", "multitask", alpha=0.05),
    proxel.ElasticNetCV(alphas=5),
    proxel.LogisticRegressionCV(Cs=3, cv=2),
]


def test_poisson_with_an_offset_is_scikit_learns_model_of_rates():
    exposure = 1 + WEIGHTS
    theirs = linear_model.PoissonRegressor(alpha=0.1 / exposure.mean(), tol=1e-12).fit(
        X, COUNTS / exposure, exposure
    )
    ours = proxel.LinearRegressor("poisson", alpha=0.1, tol=1e-12).fit(
        X, COUNTS, offset=np.log(exposure)
    )
    np.testing.assert_allclose(
        ours.predict(X, np.log(exposure)), exposure * theirs.predict(X), rtol=1e-5
    )


def test_multi_task_is_scikit_learns():
    targets = np.c_[Y, X[:, 0] + Y[::-1]]
    theirs = linear_model.MultiTaskLasso(0.2, tol=1e-12).fit(X, targets)
    ours = proxel.LinearRegressor(
        penalty=penalties.MultiTaskL1(0.2), tol=1e-12, warm_start=True
    ).fit(X, targets)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    np.testing.assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-5)
    assert ours.fit(X, targets).n_iter_ == 0


@pytest.mark.parametrize("y", [CLASSES, CLASSES > 0], ids=["three", "two"])
def test_defaults_are_those_of_the_named_estimators(y):
    logistic = proxel.LinearClassifier(tol=1e-12).fit(X, y)
    theirs = linear_model.LogisticRegression(tol=1e-10).fit(X, y)
    np.testing.assert_allclose(
        logistic.predict_log_proba(X), theirs.predict_log_proba(X), atol=1e-4
    )
    svm = proxel.LinearClassifier("squared_hinge", tol=1e-12).fit(X, y)
    np.testing.assert_allclose(
        svm.sparsify().densify().coef_, proxel.LinearSVC(tol=1e-12).fit(X, y).coef_, atol=1e-5
    )
    assert not hasattr(svm, "predict_proba")


def test_a_multiclass_loss_on_two_classes_gives_one_margin():
    joint = proxel.LinearClassifier(losses.Multinomial(), alpha=0.2, tol=1e-12).fit(X, CLASSES > 0)
    binary = proxel.LinearClassifier(alpha=0.1, tol=1e-12).fit(X, CLASSES > 0)
    np.testing.assert_allclose(joint.decision_function(X), binary.decision_function(X), atol=1e-5)


@pytest.mark.parametrize("solver", ["auto", "cd", "saga", "catalyst-miso", "qning-svrg", "fista"])
def test_zero_penalty_weights_give_the_exact_answer(solver):
    penalty = penalties.L1(100, weights=np.arange(8) >= 2)
    model = proxel.LinearRegressor(penalty=penalty, solver=solver, tol=1e-12).fit(X, Y)
    exact = np.linalg.lstsq(np.c_[X[:, :2], np.ones(80)], Y)[0]
    np.testing.assert_allclose(model.coef_, np.r_[exact[:2], np.zeros(6)], atol=1e-5)
    assert model.result_.gap is not None


@pytest.mark.parametrize("model", SUPERVISED, ids=lambda model: type(model).__name__)
def test_frames_pipelines_and_routing(model):
    y, names = Y if is_regressor(model) else CLASSES, list("abcdefgh")
    expected = clone(model).fit(X, y, WEIGHTS).predict(X)
    for frame, series in (
        (pd.DataFrame(X, columns=names), pd.Series),
        (pl.DataFrame(X, names), pl.Series),
    ):
        fitted = clone(model).fit(frame, series(y), series(WEIGHTS))
        assert list(fitted.feature_names_in_) == names
        np.testing.assert_allclose(fitted.predict(frame), expected, atol=1e-2)
        with pytest.raises(ValueError, match="same order"):
            fitted.predict(frame[names[::-1]])
    with config_context(enable_metadata_routing=True):
        scaler = StandardScaler(with_mean=False, with_std=False).set_fit_request(
            sample_weight=False
        )
        last = clone(model).set_fit_request(sample_weight=True)
        if isinstance(last, proxel.LogisticRegressionCV):
            last.set_params(scoring=last._scorer().set_score_request(sample_weight=True))
        np.testing.assert_allclose(
            make_pipeline(scaler, last).fit(X, y, sample_weight=WEIGHTS).predict(X), expected
        )


@pytest.mark.exhaustive
def test_grid_search_in_processes():
    grid = {"linearregressor__penalty": [penalties.L1(0.01), penalties.MCP(0.1), penalties.L2(10)]}
    pipeline = make_pipeline(StandardScaler(), proxel.LinearRegressor("huber"))
    serial, parallel = (
        GridSearchCV(pipeline, grid, cv=3, n_jobs=jobs).fit(X, Y) for jobs in (1, 2)
    )
    np.testing.assert_array_equal(
        *(each.cv_results_["mean_test_score"] for each in (serial, parallel))
    )


@pytest.mark.parametrize(
    ("model", "complaint"),
    [
        (proxel.LinearRegressor(losses.Logistic()), "use LinearClassifier"),
        (proxel.LinearRegressor("hubert"), "Did you mean 'huber'"),
        (proxel.LinearRegressor(penalty=penalties.L1(1), alpha=2), "has its own strength"),
        (proxel.LinearClassifier(penalty="l3"), "Unknown penalty"),
    ],
)
def test_bad_input(model, complaint):
    with pytest.raises(ValueError, match=complaint):
        model.fit(X, CLASSES)
