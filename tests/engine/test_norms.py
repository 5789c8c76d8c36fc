"""SLOPE and the group Lasso on the route of stretches, against CVXPY."""

import functools

import numpy as np
import pytest
import scipy.sparse as sp

import proxel
from proxel import costs, losses, penalties
from proxel.api.walk import Walk
from proxel.solvers.structures import Curvature, expansion, grouped_model, groups
from tests.reference import Case, targets
from tests.test_random_problems import draw


def correlated(loss, n, d):
    rng = np.random.default_rng(n + d)
    X = (rng.normal(size=(n, d)) + rng.normal(size=(n, 1)) + 1) * (rng.random((n, d)) < 0.6)
    X[:, 3], X[:, 5] = 0.0, X[:, 4]
    scores = (X - X.mean(0))[:, :9] @ rng.normal(size=(9, 3)) / 2 + rng.normal(size=(n, 3))
    y = scores + 5 if loss == "several" else targets(loss, scores)
    return X, y, rng.integers(0, 4, n).astype(float)


@functools.cache
def make_case(penalty, loss, n, d, strength=0.03):
    X, y, weights = correlated(loss, n, d)
    terms = {"known": ("slope", strength)}
    if penalty != "slope":
        labels = np.arange(d) % (d // 3 + 1) if penalty == "groups" else np.arange(d)
        terms = {"group": strength, "groups": labels, "l2": 0.01 * (loss == "logistic")}
    offset = np.sin(np.arange(n)) if loss == "poisson" else None
    loss, intercept = loss.replace("several", "squared"), loss != "huber"
    return Case(X, y, loss, intercept=intercept, weights=weights, offset=offset, **terms)


@pytest.fixture
def route_only(monkeypatch):
    monkeypatch.setattr(Walk, "solve_one", lambda *_: pytest.fail("The route gave up."))


@pytest.mark.exhaustive
@pytest.mark.usefixtures("route_only")
@pytest.mark.parametrize("shape", [(60, 12), (24, 150)])
@pytest.mark.parametrize(
    "loss", ["squared", "several", "logistic", "poisson", "huber", "multinomial"]
)
@pytest.mark.parametrize("penalty", ["slope", "groups"])
def test_every_point_of_a_path_is_certified(penalty, loss, shape):
    case = make_case(penalty, loss, *shape)
    for convert in np.asarray, sp.csr_array:
        path = proxel.solve_path(case.problem(convert), np.geomspace(30, 1, 15))
        assert all(each.gap <= 1e-6 * each.fun for each in path.results)
        case.check(path.results[-1], 1e-6)


@pytest.mark.exhaustive
@pytest.mark.usefixtures("route_only")
@pytest.mark.parametrize("loss", ["squared", "several", "logistic", "multinomial"])
@pytest.mark.parametrize("penalty", ["slope", "groups"])
def test_columns_too_many_for_a_gram_matrix(penalty, loss, monkeypatch):
    for name in "_MOST_SPARSE_GRAM", "_MOST_FILLED":
        monkeypatch.setattr(expansion, name, 0)
    for name in "MOST_FACTORISED", "MOST_UPDATED":
        monkeypatch.setattr(costs, name, 0)
    case = make_case(penalty, loss, 60, 12)
    if loss == "multinomial":  # Its classes then share a bound on their curvatures.
        case = make_case(penalty, loss, 60, 12, 0.15)
    case.check(proxel.solve_path(case.problem(sp.csr_array), [1.0], tol=1e-4).results[0], 1e-4)


@pytest.mark.exhaustive
@pytest.mark.usefixtures("route_only")
@pytest.mark.parametrize(
    ("penalty", "loss", "shape"),
    [
        ("groups", "squared", (60, 12)),
        ("groups", "squared", (24, 150)),
        ("groups", "logistic", (24, 150)),
        ("groups", "several", (60, 12)),
        ("rows", "several", (24, 150)),
    ],
)
def test_newton_steps_on_groups_converge_at_once(penalty, loss, shape, monkeypatch):
    """From near a solution, and with no sweeps to make up for a wrong step."""
    case = make_case(penalty, loss, *shape)
    near, rounds = proxel.solve(case.problem(), tol=1e-7).x * 1.001, []
    monkeypatch.setattr(costs, "MOST_UPDATED", 0)
    monkeypatch.setattr(groups.GroupStructure, "takes_gram", False)
    monkeypatch.setattr(Curvature, "prefers_hessian", lambda *_: False)
    monkeypatch.setattr(grouped_model, "sweep_groups", lambda *_: rounds.append(1))
    result = proxel.solve_path(case.problem(), [1.0], x0=near, tol=1e-9).results[0]
    case.check(result, 1e-9)
    assert 0 < len(rounds) <= 5


@pytest.mark.parametrize("loss", ["squared", "several", "logistic"])
@pytest.mark.parametrize("penalty", ["slope", "groups"])
def test_loose_gaps_are_true(penalty, loss):
    case = make_case(penalty, loss, 24, 150)
    for tol in 0.3, 1e-2:
        case.check(proxel.solve(case.problem(), tol=tol), tol)


@pytest.mark.parametrize("penalty", ["slope", "groups"])
def test_the_residual_is_that_of_a_solve_of_its_own(penalty):
    problem = make_case(penalty, "squared", 24, 150).problem()
    found = proxel.solve(problem, tol=0.1)
    again = proxel.solve(problem, "fista", x0=found.x, max_iter=0)
    assert found.residual == pytest.approx(again.residual, rel=1e-6, abs=1e-12)


@pytest.mark.usefixtures("route_only")
@pytest.mark.parametrize(
    "penalty", [penalties.SLOPE(np.linspace(2, 1, 150)), penalties.GroupL1(1, 3)]
)
def test_a_standardised_path_begins_where_coefficients_enter(penalty):
    X, y, _ = correlated("squared", 24, 150)
    X = X * np.geomspace(1e-3, 1e3, 150)
    spreads = np.where(X.std(0) > 0, X.std(0), 1.0)
    path, by_hand = (
        proxel.solve_path(
            proxel.LinearProblem(data, y, losses.Squared(), penalty, fit_intercept=True),
            3,
            eps=0.98,
            tol=1e-10,
            standardize=data is X,
        )
        for data in (X, X / spreads)
    )
    assert np.abs(by_hand.coefficients[0]).max() < 1e-12 < np.abs(by_hand.coefficients[1]).max()
    np.testing.assert_allclose(path.coefficients * spreads, by_hand.coefficients, atol=1e-6)


def test_a_scale_of_zero_is_left_to_a_solve_of_its_own():
    X, y, _ = correlated("squared", 60, 12)
    problem = proxel.LinearProblem(X, y, losses.Squared(), penalties.SLOPE(np.linspace(2, 1, 12)))
    last = proxel.solve_path(problem, [0.1, 0.0]).results[-1]
    np.testing.assert_allclose(X @ last.x, X @ np.linalg.lstsq(X, y)[0], atol=1e-5)


@pytest.mark.exhaustive
@pytest.mark.parametrize("solver", ["auto", "newton", "working-set"])
def test_weak_groups_on_wide_columns_with_large_offsets(solver):
    """Without an intercept the offsets leave one huge curvature, which makes sweeps useless."""
    case, convert = draw(461)
    result = proxel.solve(case.problem(convert), solver, max_iter=100)
    assert result.success
    assert case.objective(result.x) <= case.optimum * (1 + 1e-5)
