from sklearn.utils.estimator_checks import parametrize_with_checks

import proxel


@parametrize_with_checks(
    [
        proxel.LogisticRegression(),
        proxel.LogisticRegression(l1_ratio=0.5),
        proxel.Lasso(),
        proxel.ElasticNet(),
        proxel.Ridge(),
        proxel.LinearSVC(),
        proxel.LinearSVC(loss="hinge"),
        proxel.SigmoidSVC(),
        proxel.MCPRegression(),
        proxel.NMF(),
        proxel.NMF(2),
        proxel.DictionaryLearning(),
        proxel.FantopePCA(),
        proxel.MatrixCompletion(),
        proxel.MLPClassifier(),
    ]
)
def test_sklearn_check(estimator, check):
    check(estimator)
