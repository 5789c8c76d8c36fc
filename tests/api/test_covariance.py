"""`covariance` against closed forms."""

import pickle

import numpy as np
import pytest
from scipy import optimize
from scipy.special import expit

import proxel

RNG = np.random.default_rng(0)
X = np.c_[np.ones(200), RNG.normal(size=(200, 3))]
Y = RNG.random(200) < expit(X[:, 1] - 0.5)


def likelihood(b, data=X):
    return np.sum(np.logaddexp(0, data @ b) - Y * (data @ b))


def score(b, data=X):
    return (expit(data @ b) - Y) @ data


BEST = optimize.root(score, np.zeros(4), tol=1e-13).x
EXACT = np.linalg.inv(X.T * (expit(X @ BEST) * expit(-X @ BEST)) @ X)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("jac", [None, score, True, "jax", "torch"])
@pytest.mark.parametrize("units", [[1, 1, 1, 1], [1e-9, 1e7, 1, 1e3]])
def test_any_gradient_in_any_units(jac, units):
    data, fun = X * units, likelihood
    if jac is True:
        fun = lambda b, data: (likelihood(b, data), score(b, data))  # noqa: E731
    elif isinstance(jac, str):
        library = pytest.importorskip({"jax": "jax.numpy"}.get(jac, jac))

        def fun(b, data):
            z = library.asarray(data) @ b
            return (library.log1p(library.exp(z)) - library.asarray(1.0 * Y) * z).sum()

    found = proxel.covariance(fun, BEST / units, jac, args=(data,))
    np.testing.assert_allclose(found * np.outer(units, units), EXACT, atol=1e-7)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("has_gradient", [True, False])
def test_an_ill_conditioned_polynomial(has_gradient):
    t = np.linspace(5, 6, 50)
    V, y = np.vander(t, 5), np.sin(3 * t) + RNG.normal(size=50)
    inverse = np.linalg.inv(np.linalg.qr(V)[1])
    jac = (lambda b: (V @ b - y) @ V) if has_gradient else None
    found = proxel.covariance(lambda b: np.sum((V @ b - y) ** 2) / 2, np.linalg.lstsq(V, y)[0], jac)
    np.testing.assert_allclose(found, inverse @ inverse.T, rtol=1e-2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("x", [[0.0, 0.0], [1e-17, -1e-13]])
@pytest.mark.parametrize("constant", [0.0, 50.0])
def test_a_minimum_at_zero(x, constant):
    found = proxel.covariance(lambda b: constant + b[0] ** 2 + 50 * b[1] ** 2, x)
    np.testing.assert_allclose(found, np.diag([0.5, 0.01]), atol=1e-6)


@pytest.mark.parametrize("joined", [np.add, np.multiply, lambda a, b: a], ids=["+", "*", "unused"])
def test_variables_that_cannot_be_told_apart_are_named(joined):
    def fun(p):
        return likelihood(np.r_[p["rest"][0], joined(p["a"], p["b"]), p["rest"][1:]])

    x = proxel.minimize(fun, {"rest": np.zeros(3), "a": 1.0, "b": 2.0}).x
    with pytest.warns(UserWarning, match=r"x\['b'\] (is|are) not determined"):
        found = proxel.covariance(fun, x)
    assert np.isnan(found[4]).all()
    assert np.isnan(found[3, 3]) == isinstance(joined, np.ufunc)
    np.testing.assert_allclose(found[:3, :3], EXACT[np.ix_([0, 2, 3], [0, 2, 3])], atol=1e-5)


@pytest.mark.parametrize("has_bounds", [True, False])
def test_a_variable_on_a_bound_is_named_and_held(has_bounds):
    bounds = [(0, None)] + [(None, None)] * 3
    x = proxel.minimize(likelihood, np.ones(4), jac=score, bounds=bounds).x

    def fun(b):
        assert b[0] >= 0 or not has_bounds
        return likelihood(b) if b[0] >= 0 else np.inf

    with pytest.warns(UserWarning, match=r"x\[0\] is on a bound"):
        found = proxel.covariance(fun, x, bounds=bounds if has_bounds else None)
    free = X[:, 1:]
    assert np.isnan(found[0]).all()
    exact = np.linalg.inv(free.T * (expit(X @ x) * expit(-X @ x)) @ free)
    np.testing.assert_allclose(found[1:, 1:], exact, atol=1e-7)


def test_a_point_that_is_no_minimum_gets_a_warning():
    with pytest.warns(UserWarning, match="not at the minimum"):
        proxel.covariance(likelihood, np.zeros(4))
    with pytest.warns(UserWarning, match=r"x\[1\] is not determined"):
        proxel.covariance(lambda b: 1 + b[0] ** 2 - b[1] ** 2, [0.0, 0.0])


def test_scipy_method_gives_hess_inv_on_first_use():
    data = X.copy()
    options = {"args": (data,), "jac": score, "method": proxel.scipy_method()}
    result, late = (optimize.minimize(likelihood, np.zeros(4), **options) for _ in range(2))
    np.testing.assert_allclose(result.hess_inv.todense(), EXACT, atol=1e-7)
    np.testing.assert_allclose(np.diag(result.hess_inv), EXACT.diagonal(), atol=1e-7)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(result)).hess_inv, EXACT, atol=1e-7)
    data *= 2
    with pytest.raises(ValueError, match="before the data of fun change"):
        late.hess_inv @ np.ones(4)


@pytest.mark.parametrize("constant", [0.0, 1e4])
def test_a_constant_does_not_hide_that_x_is_no_minimum(constant):
    hessian = np.array([[1, 0, 0], [0, 1, 0.99], [0, 0.99, 1]])
    with pytest.warns(UserWarning, match="minimum"):
        proxel.covariance(lambda x: constant + x @ hessian @ x / 2, [3.0, 0.0, 0.0])
