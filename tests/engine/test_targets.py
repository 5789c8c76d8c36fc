"""Many targets at once equal one at a time."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning

import proxel
from tests.engine.truth import drawn, some_weights

SHAPES = {
    "tall": (150, 12, np.asarray),
    "wide": (30, 200, np.asarray),
    "sparse": (150, 12, sp.csr_array),
}
shapes = pytest.mark.parametrize(("n", "d", "convert"), SHAPES.values(), ids=SHAPES)
models = pytest.mark.parametrize("name", ["Ridge", "Lasso", "ElasticNet"])


def data(n, d, count=5):
    """The targets differ in size and mean, and the last is constant."""
    X, rng = drawn("squared", n, d, 0.6).X, np.random.default_rng(2)
    Y = X[:, :6] @ rng.normal(size=(6, count)) + rng.normal(size=(n, count))
    Y = Y * np.geomspace(0.01, 10, count) + rng.normal(0, 20, count)
    Y[:, -1] = 0.1
    return X, Y


def check_targets(model, X, Y, alphas, weights=None, **options):
    """No target's objective is above that of scikit-learn's fit to it alone."""
    name, n = type(model).__name__, len(Y)
    ratio = {"Ridge": 0.0, "Lasso": 1.0, "ElasticNet": 0.5}[name]
    total = 1 if ratio else n if weights is None else weights.sum()

    def objective(y, alpha, w, b):
        penalty = alpha / total * (ratio * abs(w).sum() + (1 - ratio) * w @ w / 2)
        return np.average((X @ w + b - y) ** 2, weights=weights) / 2 + penalty

    count = Y.shape[1]
    alphas, intercepts = np.broadcast_to(alphas, count), np.broadcast_to(model.intercept_, count)
    for y, alpha, w, b in zip(Y.T, alphas, model.coef_, intercepts, strict=True):
        peer = getattr(linear_model, name)(alpha, tol=1e-9, max_iter=10**5, **options)
        if np.ptp(y) == 0 and model.fit_intercept:
            best = 1e-25
        else:
            peer.fit(X, y, sample_weight=weights)
            best = objective(y, alpha, peer.coef_, peer.intercept_)
        assert objective(y, alpha, w, b) <= best * (1 + 1e-6)


@shapes
@models
@pytest.mark.parametrize(
    "options",
    [{}, {"fit_intercept": False}, {"positive": True}],
    ids=["plain", "origin", "positive"],
)
@pytest.mark.parametrize("is_weighted", [False, True])
def test_each_target_is_solved(n, d, convert, name, options, is_weighted):
    (X, Y), weights = data(n, d), some_weights(n) if is_weighted else None
    kept = X.copy(), Y.copy()
    model = getattr(proxel, name)(0.2, **options).fit(convert(X), Y, sample_weight=weights)
    assert all(map(np.array_equal, (X, Y), kept))
    assert not model.positive or model.coef_.min() >= 0
    check_targets(model, X, Y, 0.2, weights, **options)


@shapes
@pytest.mark.parametrize("alphas", [[3.0, 0.01, 3.0, 100.0, 1.0], [1.0, 0.0, 2.0, 1e-12, 1.0]])
def test_one_alpha_for_each_target(n, d, convert, alphas):
    X, Y = data(n, d)
    together = proxel.Ridge(np.array(alphas)).fit(convert(X), Y).predict(X)
    for y, alpha, found in zip(Y.T, alphas, together.T, strict=True):
        alone = linear_model.Ridge(alpha, solver="svd").fit(X, y).predict(X)
        np.testing.assert_allclose(found, alone, atol=1e-6 * y.std() + 1e-12)


@shapes
@models
def test_warm_starts(n, d, convert, name):
    X, Y = data(n, d)
    model = getattr(proxel, name)(1.0, warm_start=True).fit(convert(X), Y)
    first, kept = model.coef_, model.coef_.copy()
    check_targets(model.set_params(alpha=0.1).fit(convert(X), Y), X, Y, 0.1)
    assert np.array_equal(first, kept)
    model.set_params(positive=True).fit(convert(X), Y[:, ::-1])
    assert model.coef_.min() >= 0
    check_targets(model, X, Y[:, ::-1], 0.1, positive=True)


@models
def test_targets_do_not_depend_on_n_jobs(name):
    X, Y = data(2000, 80, 40)
    one, two = (getattr(proxel, name)(0.01, n_jobs=jobs).fit(X, Y).coef_ for jobs in (1, 2))
    np.testing.assert_allclose(one, two, rtol=1e-9, atol=1e-12)


def test_targets_without_time_warn():
    with pytest.warns(ConvergenceWarning, match="max_time"):
        model = proxel.Lasso(1e-3, max_time=1e-9).fit(*data(150, 12))
    assert np.isfinite(model.coef_).all()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_max_iter_holds_for_each_target():
    assert np.max(proxel.Lasso(1e-3, max_iter=1).fit(*data(150, 12)).n_iter_) == 1
