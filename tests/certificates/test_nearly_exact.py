"""Fits whose residuals are mostly rounding, against exact arithmetic, an SVD or CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning

import proxel
from tests.certificates.exact import Exact, exact, solve
from tests.reference import Case


def exact_ridge(X, y, alpha, weights):
    X, y, weights = exact(X), exact(y), exact(weights)
    X, y = X - weights @ X / weights.sum(), y - weights @ y / weights.sum()
    gram = X.T @ (weights[:, None] * X) + np.diag(exact(np.full(X.shape[1], alpha)))
    return solve(gram, X.T @ (weights * y)).astype(float)


def test_wide_ridge_on_raw_intensities_matches_the_svd():
    rng = np.random.default_rng(0)
    X, y = rng.lognormal(19, 1, (40, 200)), rng.normal(size=40)
    U, S, Vt = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    right = Vt[:39].T @ (S / (S * S + 1) * (U.T @ (y - y.mean())))[:39]
    model = proxel.Ridge().fit(X, y)
    assert np.linalg.norm(model.coef_ - right) < 1e-12 * np.linalg.norm(right)
    assert model.result_.gap <= 1e-6 * model.result_.fun
    assert model.result_.nit <= 2


@pytest.mark.parametrize("shape", [(30, 8), (8, 20), (9, 8)])
@pytest.mark.parametrize("exponents", [(-10, -10), (0, 0), (10, 10), (-10, 10), (3, 8)])
@pytest.mark.parametrize("alpha", [1e-15, 1.0, 1e5])
@pytest.mark.parametrize("layout", [np.array, sp.csr_array])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_ridge_is_exact_in_any_units(shape, exponents, alpha, layout):
    rng = np.random.default_rng(0)
    units = 10 ** rng.uniform(*exponents, shape[1])
    X = (rng.normal(size=shape) + 2) * units
    X[:, -1], units[-1], X[-1] = X[:, 0], units[0], X[0]
    X[-1, -1] = X[-1, 0]
    y, weights = rng.normal(size=len(X)), rng.uniform(0.5, 2, len(X))
    found = proxel.Ridge(alpha).fit(layout(X), y, weights).coef_
    right = exact_ridge(X, y, alpha, weights)
    for scale in 1, units:
        assert np.linalg.norm(scale * (found - right)) < 1e-7 * np.linalg.norm(scale * right)


@pytest.mark.parametrize("rows", [6, 200])
@pytest.mark.parametrize("kind", [proxel.Ridge, proxel.Lasso])
@pytest.mark.parametrize("layout", [np.array, sp.csc_array])
def test_no_penalty_gives_the_shortest_solution_and_a_gap(rows, kind, layout):
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=(rows, 3))
    X = np.c_[numbers, 100 * numbers[:, 0], np.eye(4)[np.arange(rows) % 4]]
    y = rng.normal(size=rows)
    right = np.linalg.lstsq(X - X.mean(axis=0), y - y.mean(), rcond=1e-12)[0]
    model = kind(0).fit(layout(X), y)
    np.testing.assert_allclose(model.coef_, right, atol=1e-10)
    assert 0 <= model.dual_gap_ < 1e-12


def test_a_column_that_is_dependent_to_rounding_counts_as_dependent():
    rng = np.random.default_rng(0)
    parts, y = 1e10 * rng.normal(size=(30, 2)), rng.normal(size=30)
    X = np.c_[parts, parts.sum(axis=1)]
    model = proxel.Ridge(1e-15, fit_intercept=False).fit(X, y)
    np.testing.assert_allclose(model.coef_, np.linalg.lstsq(X, y)[0], rtol=1e-10)


def test_the_gap_without_a_penalty_bounds_the_error_of_an_unfinished_fit():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(50, 5)) + rng.normal(size=(50, 1)), rng.normal(size=50)
    with pytest.warns(ConvergenceWarning):
        model = proxel.Lasso(0, solver="ista", max_iter=1, fit_intercept=False).fit(X, y)
    error = model.result_.fun - np.linalg.lstsq(X, y)[1][0] / 100
    assert error <= model.dual_gap_ < 1.001 * error


@pytest.fixture(scope="module")
def threes_and_eights():
    X, digits = load_digits(return_X_y=True)
    X, y = X[np.isin(digits, (3, 8))], np.where(digits[np.isin(digits, (3, 8))] == 3, 1.0, -1.0)
    w, b = cp.Variable(64), cp.Variable()
    hard = cp.Problem(cp.Minimize(cp.sum_squares(w) / 2), [cp.multiply(y, X @ w + b) >= 1])
    return X, y, hard.solve("CLARABEL") / len(y)


@pytest.mark.exhaustive
@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("C", [1e10, 1e30])
def test_a_huge_c_reaches_the_hard_margin(threes_and_eights, loss, C):
    X, y, optimum = threes_and_eights
    result = proxel.LinearSVC(C=C, loss=loss).fit(X, y).result_
    assert result.fun == pytest.approx(optimum / C, rel=2e-6, abs=0)
    assert result.nit < 300


@pytest.mark.parametrize(
    ("budget", "status"),
    [
        ({"max_iter": 10}, "max_iter"),
        ({"callback": lambda intermediate_result: intermediate_result.nit >= 10}, "callback"),
    ],
)
def test_a_tiny_objective_does_not_excuse_a_spent_budget(threes_and_eights, budget, status):
    X, y, optimum = threes_and_eights
    with pytest.warns(ConvergenceWarning):
        result = proxel.LinearSVC(C=1e14, **budget).fit(X, y).result_
    assert result.status == status
    assert result.gap >= result.fun - optimum / 1e14 > 0.01 * result.fun


@pytest.mark.exhaustive
@pytest.mark.parametrize("loss", ["squared", "huber", "logistic", "squared-hinge", "hinge"])
@pytest.mark.parametrize("term", ["l1", "l2"])
def test_wide_data_under_a_tiny_penalty(loss, term):
    rng = np.random.default_rng(1)
    X, y = 1e3 * rng.normal(size=(8, 20)), np.resize([1.0, -1.0], 8)
    case = Case(X, y, loss, intercept=True, **{term: 1e-13})
    result, reference = proxel.solve(case.problem()), Exact(case)
    assert result.success
    optimum, is_sure = reference.optimum(result.x)
    assert is_sure
    assert reference.objective(exact(result.x)) - optimum <= result.gap <= 1e-6 * result.fun


def test_a_proof_that_rounding_bars_is_given_up_at_once():
    rng = np.random.default_rng(0)
    X = 1e12 + 1e6 * rng.normal(size=(8, 20))  # The intercept cancels six digits.
    with pytest.warns(ConvergenceWarning, match="Rounding"):
        result = proxel.Ridge(1e-9).fit(X, rng.normal(size=8)).result_
    assert result.status == "stalled"
    assert result.nit <= 1 + 3  # The route's factorisation, and then the solver's steps.
