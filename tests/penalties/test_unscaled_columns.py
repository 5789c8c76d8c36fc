"""Default fits with a penalty behind an operator, on columns of very different scales."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import proxel
from proxel import losses
from proxel.penalties import L1, Box, Composed, GroupL1, TotalVariation

RNG = np.random.default_rng(0)
UNITS = RNG.permutation(np.geomspace(1e-3, 1e3, 8))
Z = RNG.normal(size=(200, 8)) * (RNG.random((200, 8)) < 0.5)
X = Z * UNITS
SIGNAL = Z.sum(axis=1) / 2 + 0.5 * RNG.normal(size=200)
COUNTS = RNG.poisson(np.exp(SIGNAL / 2))
CLASSES = np.digitize(SIGNAL, [-0.5, 0.5])
SECOND = np.diff(np.eye(8), 2, axis=0)

LOSSES = {
    "squared": (losses.Squared(), SIGNAL, lambda m: cp.sum_squares(m - SIGNAL) / 2),
    "logistic": (
        losses.Logistic(),
        np.sign(SIGNAL),
        lambda m: cp.sum(cp.logistic(cp.multiply(-np.sign(SIGNAL), m))),
    ),
}
PENALTIES = {
    "chain": (TotalVariation, cp.tv),
    "fused": (lambda s: TotalVariation(s) + L1(s), lambda w: cp.tv(w) + cp.norm1(w)),
    "trend": (lambda s: Composed(L1(s), SECOND), lambda w: cp.norm1(SECOND @ w)),
    "groups": (
        lambda s: Composed(GroupL1(s, 3), aslinearoperator(SECOND)),
        lambda w: cp.norm(SECOND[:3] @ w) + cp.norm(SECOND[3:] @ w),
    ),
}


def optimum(misfit, cost, bound=None):
    """By CVXPY, in standardised variables."""
    v, b = cp.Variable(8), cp.Variable()
    limits = [] if bound is None else [cp.abs(v) <= bound * UNITS]
    objective = misfit(Z @ v + b) / len(Z) + cost(cp.multiply(v, 1 / UNITS))
    return cp.Problem(cp.Minimize(objective), limits).solve("CLARABEL")


@pytest.mark.parametrize("strength", [1e-5, 1e-2, 1.0])
@pytest.mark.parametrize(("loss", "convert"), [("squared", np.array), ("logistic", sp.csr_array)])
@pytest.mark.parametrize("name", PENALTIES)
def test_the_optimum_is_reached_in_few_steps(name, loss, convert, strength):
    make, cost = PENALTIES[name]
    loss, y, misfit = LOSSES[loss]
    problem = proxel.LinearProblem(convert(X), y, loss, make(strength), fit_intercept=True)
    result = proxel.solve(problem, max_iter=700)
    assert result.success
    assert result.fun == pytest.approx(optimum(misfit, lambda w: strength * cost(w)), rel=1e-5)


def test_bounds_are_kept():
    penalty = TotalVariation(1e-3) + Box(-2, 2)
    problem = proxel.LinearProblem(X, SIGNAL, losses.Squared(), penalty, fit_intercept=True)
    result = proxel.solve(problem, max_iter=100)
    assert result.success
    assert np.abs(result.x[:-1]).max() == 2
    best = optimum(LOSSES["squared"][2], lambda w: 1e-3 * cp.tv(w), bound=2)
    assert result.fun == pytest.approx(best, rel=1e-5)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("loss", "y"), [(losses.Poisson(), COUNTS), (losses.Multinomial(), CLASSES)], ids=["log", "3"]
)
def test_other_losses_agree_with_the_same_model_on_even_columns(loss, y):
    differences = np.diff(np.eye(8), axis=0) / UNITS
    even = proxel.LinearProblem(Z, y, loss, Composed(L1(1e-4), differences), fit_intercept=True)
    uneven = proxel.LinearProblem(X, y, loss, TotalVariation(1e-4), fit_intercept=True)
    result = proxel.solve(uneven, max_iter=700)
    assert result.success
    assert result.fun == pytest.approx(proxel.solve(even).fun, rel=1e-5)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["chain", "fused"])
def test_a_path_and_a_search(name):
    make, cost = PENALTIES[name]
    misfit = LOSSES["squared"][2]
    scales = np.geomspace(1, 1e-6, 7)
    problem = proxel.LinearProblem(X, SIGNAL, losses.Squared(), make(1.0), fit_intercept=True)
    path = proxel.solve_path(problem, scales, max_iter=700)
    best = [optimum(misfit, lambda w, scale=scale: scale * cost(w)) for scale in scales]
    assert path.success
    assert [each.fun for each in path.results] == pytest.approx(best, rel=1e-5)
    search = proxel.LinearRegressorCV("squared", make(1.0), alphas=scales, cv=2, max_iter=700)
    search.fit(X, SIGNAL)
    assert search.result_.fun == pytest.approx(best[list(scales).index(search.alpha_)], rel=1e-5)


def test_an_image_with_a_faint_edge_keeps_the_cheap_steps():
    rng = np.random.default_rng(0)
    fading = np.exp(-(np.linspace(-1.5, 1.5, 6) ** 2))
    images = rng.normal(size=(200, 36)) * np.outer(fading, fading).ravel()
    y = images.sum(axis=1) + rng.normal(size=200)
    problem = proxel.LinearProblem(images, y, losses.Squared(), TotalVariation(0.01, shape=(6, 6)))
    result = proxel.solve(problem)
    assert result.success
    np.testing.assert_array_equal(result.x, proxel.solve(problem, "fista").x)
