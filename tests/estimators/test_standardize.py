"""`standardize=True` gives the model of a standardised copy, in the units of the data."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from sklearn import linear_model
from sklearn.base import clone, is_classifier
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import proxel
from proxel import LinearProblem, losses, penalties


def data(n=80, d=6):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, d)) * (rng.random((n, d)) < 0.6)
    y = X[:, :3] @ [1.0, -0.5, 0.7] + 0.3 * rng.normal(size=n)
    X = X * np.geomspace(1e-5, 1e6, d)
    X[:, 1] += 20 * X[:, 1].std()
    X[:, -1] = 0.1
    return X, y, rng.uniform(0.2, 3, n)


def deviations(X, weights):
    return StandardScaler().fit(X, sample_weight=weights).scale_


MODELS = [
    proxel.Lasso(0.05),
    proxel.Lasso(0.05, fit_intercept=False),
    proxel.ElasticNet(0.05, solver="cd"),
    proxel.Ridge(5.0),
    proxel.MCPRegression(0.05),
    proxel.LogisticRegression(solver="catalyst-miso"),
    proxel.LogisticRegression(l1_ratio=1.0),
    proxel.LinearSVC(),
    proxel.LinearRegressor("huber", penalties.GroupL1(0.05, 2)),
]


@pytest.mark.exhaustive
@pytest.mark.parametrize("shape", [(80, 6), (20, 40)])
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_it_is_the_fit_of_a_standardised_copy(model, layout, shape):
    X, y, weights = data(*shape)
    y, scale = y > 0 if is_classifier(model) else y, deviations(X, weights)
    expected = clone(model).set_params(tol=1e-10).fit(X / scale, y, weights)
    found = clone(model).set_params(tol=1e-10, standardize=True).fit(layout(X), y, weights)
    np.testing.assert_allclose(found.coef_ * scale, expected.coef_, atol=2e-4)
    np.testing.assert_allclose(found.intercept_, expected.intercept_, atol=5e-3)
    assert found.result_.fun == pytest.approx(expected.result_.fun, rel=1e-8)


def test_many_targets_and_a_warm_start_are_in_the_units_of_the_data():
    X, y, _ = data()
    Y, scale = np.column_stack([y, -2 * y, y**2]), deviations(X, None)
    model = proxel.Lasso(0.05, standardize=True, warm_start=True, tol=1e-12).fit(X, Y)
    expected = linear_model.Lasso(0.05, tol=1e-12).fit(X / scale, Y)
    np.testing.assert_allclose(model.coef_ * scale, expected.coef_, atol=1e-5)
    assert model.set_params(tol=1e-6, solver="fista").fit(X, Y).n_iter_ == [0, 0, 0]


def test_an_offset_does_not_change_the_deviations():
    X, y, weights = data()
    counts, offset = np.rint(np.exp(y)), np.linspace(-2, 2, len(y))
    model, scale = proxel.LinearRegressor("poisson", alpha=0.3, tol=1e-12), deviations(X, weights)
    expected = clone(model).fit(X / scale, counts, weights, offset)
    model.set_params(standardize=True).fit(X, counts, weights, offset)
    np.testing.assert_allclose(model.coef_ * scale, expected.coef_, atol=1e-5)


def test_a_callback_and_a_path_see_the_units_of_the_data():
    X, y, _ = data()
    scale, seen = deviations(X, None), []
    problem = LinearProblem(X, y, losses.Squared(), penalties.L1(1.0), fit_intercept=True)
    path = proxel.solve_path(problem, 5, standardize=True, tol=1e-12)
    alphas, coefs, _ = linear_model.lasso_path(
        (X - X.mean(axis=0)) / scale, y - y.mean(), alphas=path.scales, tol=1e-12
    )
    np.testing.assert_allclose(path.coefficients * scale, coefs.T, atol=1e-5)
    assert not path.coefficients[0].any()
    watched = proxel.solve_path(problem, alphas, standardize=True, callback=seen.append)
    np.testing.assert_array_equal(seen[-1], watched.results[-1].x)
    np.testing.assert_allclose(watched.coefficients * scale, coefs.T, atol=1e-2)


@pytest.mark.parametrize("shape", [(80, 6), (3000, 200)])
def test_each_fold_uses_its_own_deviations(shape):
    X, y, _ = data(*shape)
    X[: len(X) // 3, 0] *= 30
    model = proxel.LassoCV(alphas=[0.3, 0.05], cv=3, standardize=True, tol=1e-12).fit(X, y)
    for alpha, errors in zip(model.alphas_, model.mse_path_, strict=True):
        pipeline = make_pipeline(StandardScaler(), linear_model.Lasso(alpha, tol=1e-12))
        scores = cross_val_score(pipeline, X, y, cv=KFold(3), scoring="neg_mean_squared_error")
        np.testing.assert_allclose(errors, -scores, rtol=1e-4)


@pytest.mark.parametrize("model", [proxel.Lasso(0.05), proxel.LogisticRegression()], ids=repr)
def test_the_matrix_is_not_copied(model):
    X, y, _ = data(40_000, 100)
    model, y = clone(model).set_params(standardize=True), y > 0
    model.fit(X, y)
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 3


def test_an_operator_is_refused():
    X, y, _ = data()
    with pytest.raises(ValueError, match="standardize needs X as an array"):
        LinearProblem(aslinearoperator(X), y, losses.Squared(), standardize=True)
