import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

import proxel


def one_hot(rng, n):
    X = np.zeros((n, 300))
    for block in range(3):
        X[np.arange(n), 100 * block + np.minimum(rng.zipf(1.8, n) - 1, 99)] = 1
    return X


def nearly_collinear(rng, n):
    """Beyond what a float32 Hessian can resolve."""
    return 1e3 * rng.normal(size=(n, 3)) @ rng.normal(size=(3, 300)) + rng.normal(size=(n, 300))


@pytest.mark.parametrize("make", [one_hot, nearly_collinear])
def test_sampled_hessians_reach_the_optimum_in_few_steps(make):
    rng = np.random.default_rng(0)
    X = make(rng, 15_000)
    score = X @ rng.normal(size=300)
    y = (score - score.mean()) / score.std() + rng.logistic(size=len(X)) > 0
    ours = proxel.LogisticRegression(C=10, solver="newton", tol=1e-10, max_iter=60).fit(X, y)
    theirs = LogisticRegression(C=10, solver="newton-cholesky", tol=1e-10).fit(X, y)
    np.testing.assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-3)
    assert (
        proxel.LogisticRegression(l1_ratio=1, solver="newton", max_iter=60)
        .fit(X, y)
        .result_.success
    )
