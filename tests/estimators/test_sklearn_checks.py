import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

import proxel


@pytest.mark.exhaustive
@parametrize_with_checks(
    [
        proxel.LogisticRegression(),
        proxel.LogisticRegression(l1_ratio=0.5),
        proxel.Lasso(),
        proxel.ElasticNet(),
        proxel.Ridge(),
        proxel.LinearSVC(),
        proxel.LinearSVC(loss="hinge"),
        proxel.LassoCV(alphas=8, cv=3),
        proxel.ElasticNetCV(alphas=4, l1_ratio=[0.5, 1], cv=3),
        proxel.LogisticRegressionCV(Cs=3, cv=3),
        proxel.LinearRegression(),
        proxel.RidgeCV(),
        proxel.RidgeCV(cv=3),
        proxel.RidgeClassifier(),
        proxel.MultiTaskLasso(),
        proxel.MultiTaskElasticNet(),
        proxel.QuantileRegressor(),
        proxel.LinearSVR(),
        proxel.LinearRegressorCV(alphas=4, cv=3),
        proxel.LinearClassifierCV(penalty="l1", alphas=4, cv=3),
        proxel.LinearRegressor(),
        proxel.LinearRegressor("huber", "multitask"),
        proxel.LinearRegressor("poisson", "l1"),
        proxel.PoissonRegressor(),
        proxel.GammaRegressor(),
        proxel.TweedieRegressor(),
        proxel.TweedieRegressor(power=1.5),
        proxel.LinearClassifier(),
        proxel.LinearClassifier("squared_hinge", proxel.penalties.MultiTaskL1(0.01)),
        proxel.SigmoidSVC(),
        proxel.MCPRegression(),
        proxel.NMF(),
        proxel.NMF(2),
        proxel.DictionaryLearning(),
        proxel.FantopePCA(),
        proxel.MatrixCompletion(),
        proxel.MLPClassifier(),
    ],
    expected_failed_checks=lambda model: (
        {"check_regressor_multioutput": "It ignores the tag for nonnegative targets."}
        if getattr(model, "loss", None) == "poisson"
        else {}
    ),
)
def test_sklearn_check(estimator, check):
    check(estimator)
