"""Cross-validation for any loss and penalty, against loops over single fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import datasets, linear_model, metrics
from sklearn.model_selection import KFold, StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import proxel
from proxel import losses, penalties

pytestmark = pytest.mark.filterwarnings("ignore:.*of the grid")
X, Y = datasets.load_diabetes(return_X_y=True, scaled=False)
ALPHAS = [1.0, 0.1, 0.001]


@pytest.mark.exhaustive
@pytest.mark.parametrize(("loss", "name"), [("poisson", "Poisson"), ("gamma", "Gamma")])
def test_scores_are_held_out_deviances_with_each_folds_own_deviations(loss, name):
    model = proxel.LinearRegressorCV(loss, alphas=ALPHAS, standardize=True, tol=1e-12).fit(X, Y)
    for alpha, scores in zip(ALPHAS, model.cv_scores_, strict=True):
        single = getattr(linear_model, f"{name}Regressor")(alpha=alpha, tol=1e-10, max_iter=1000)
        pipeline, scoring = make_pipeline(StandardScaler(), single), f"neg_mean_{loss}_deviance"
        assert_allclose(scores, cross_val_score(pipeline, X, Y, scoring=scoring), rtol=1e-5)


@pytest.mark.parametrize("scoring", [None, "neg_mean_poisson_deviance"])
def test_held_out_rows_keep_their_offsets_and_weights(scoring):
    offset, weights = np.random.default_rng(0).uniform(0.1, 1, (2, len(Y)))
    model = proxel.LinearRegressorCV("poisson", "l1", alphas=ALPHAS, scoring=scoring, tol=1e-12)
    model.fit(X, Y, weights, offset)
    train, test = next(KFold().split(X))
    single = proxel.LinearRegressor("poisson", "l1", alpha=0.1, tol=1e-12)
    predicted = single.fit(X[train], Y[train], weights[train], offset[train]).predict(
        X[test], offset[test]
    )
    deviance = metrics.mean_poisson_deviance(Y[test], predicted, sample_weight=weights[test])
    assert model.cv_scores_[1, 0] == pytest.approx(-deviance, rel=1e-5)


@pytest.mark.parametrize("load", [datasets.load_wine, datasets.load_breast_cancer])
def test_a_classifier_is_scored_by_its_log_loss(load):
    A, labels = load(return_X_y=True)
    model = proxel.LinearClassifierCV(alphas=ALPHAS, standardize=True, tol=1e-12).fit(A, labels)
    train, test = next(StratifiedKFold().split(A, labels))
    single = linear_model.LogisticRegression(C=1 / (0.1 * len(train)), tol=1e-10)
    fitted = make_pipeline(StandardScaler(), single).fit(A[train], labels[train])
    expected = 2 * metrics.log_loss(labels[test], fitted.predict_proba(A[test]))
    assert model.cv_scores_[1, 0] == pytest.approx(-expected, rel=1e-4)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "penalty",
    [
        "l1",
        "l2",
        "mcp",
        penalties.SLOPE(np.linspace(2, 1, 10)),
        penalties.GroupL1(1.0, 2),
        penalties.L1(1.0) + penalties.NonNegative(),
    ],
)
@pytest.mark.parametrize("loss", ["squared", "huber", "tweedie", losses.Quantile(0.8)])
def test_the_rule_of_one_standard_error(loss, penalty):
    model = proxel.LinearRegressorCV(loss, penalty, alphas=8, cv=3, rule="1se", standardize=True)
    if penalty == "mcp" and isinstance(loss, losses.Quantile):
        with pytest.raises(ValueError, match="certificate"):
            model.fit(X, Y)
        return
    sizes = [148, 147, 147]
    means = np.average(model.fit(X, Y).cv_scores_, axis=1, weights=sizes)
    error = np.sqrt(np.cov(model.cv_scores_[means.argmax()], aweights=sizes, ddof=0) / 2)
    assert model.alpha_best_ == model.alphas_[means.argmax()]
    assert model.alpha_ == model.alpha_1se_ == model.alphas_[means >= means.max() - error].max()
    assert model.path_.success
    assert model.cv_score_ > model.null_score_
    assert_allclose(
        model.predict(X), model.path_.predict(X)[:, list(model.alphas_).index(model.alpha_)]
    )


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(
    "model",
    [
        proxel.LinearRegressorCV(penalty="l1", alphas=[500.0, 100.0]),
        proxel.LassoCV(alphas=[500.0, 100.0]),
        proxel.RidgeCV([1e6, 1e7]),
    ],
)
def test_the_end_of_the_grid_gets_a_warning(model):
    with pytest.warns(UserWarning, match="smallest of the grid"):
        model.fit(X, Y)
