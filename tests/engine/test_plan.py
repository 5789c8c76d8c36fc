"""What the default fit runs, and that neither watching it nor weighing its penalty changes that."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import proxel
from proxel import losses, penalties
from proxel.api.walk import Walk
from tests.reference import Case

SHAPES = {"narrow": (120, 12), "wide": (40, 200)}
SCALES = np.geomspace(1, 0.05, 12)


def draw(shape, loss):
    n, d = SHAPES[shape]
    rng = np.random.default_rng(d)
    X = rng.normal(size=(n, d)) + 0.5 * rng.normal(size=(n, 1)) + 1
    scores = X[:, :4] @ [2.0, -1.0, 1.0, -2.0] + rng.normal(size=n)
    return X, scores if loss == "squared" else (scores > 0).astype(int)


def stated(shape, loss, penalty, convert=np.asarray):
    X, y = draw(shape, loss)
    loss = getattr(losses, loss.capitalize())()
    return proxel.LinearProblem(convert(X), y, loss, penalty, fit_intercept=True)


def penalty_of(kind, d):
    weights = np.linspace(0.5, 2, d)
    return {
        "l1": penalties.L1(0.2),
        "weighted": penalties.L1(0.2, weights=weights),
        "free": penalties.L1(0.2, weights=weights * (np.arange(d) > 1)),
        "groups": penalties.GroupL1(0.3, 4),
        "slope": penalties.SLOPE(np.linspace(0.3, 0.1, d)),
    }[kind]


@pytest.fixture
def route_only(monkeypatch):
    monkeypatch.setattr(Walk, "solve_one", lambda *_: pytest.fail("The route gave up."))


@pytest.mark.parametrize("convert", [np.asarray, sp.csc_array])
@pytest.mark.parametrize("kind", ["weighted", "free", "groups", "slope"])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_kind_of_penalty_keeps_the_route(shape, loss, kind, convert):
    problem = stated(shape, loss, penalty_of(kind, SHAPES[shape][1]), convert)
    results = proxel.solve_path(problem, SCALES).results
    assert not any("another plan" in each.details["plan"] for each in results)
    assert all(each.details["plan"].startswith("Newton steps") for each in results)
    # The driver has a certificate of its own, and a first-order solver shares no code with a route.
    last = results[-1]
    best = proxel.solve(problem.scaled(SCALES[-1]), "lbfgs", x0=last.x, tol=1e-10)
    assert last.success
    assert -1e-12 <= last.fun - best.fun <= last.gap + 1e-14


@pytest.mark.parametrize("kind", ["l1", "groups", "slope"])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("shape", SHAPES)
def test_watching_changes_nothing(shape, loss, kind):
    problem = stated(shape, loss, penalty_of(kind, SHAPES[shape][1])).scaled(0.1)
    plain = proxel.solve(problem)
    seen = []
    for options in (
        {"verbose": True},
        {"callback": seen.append},
        {"max_iter": plain.nit},
        {"max_time": 1000},
    ):
        watched = proxel.solve(problem, **options)
        assert watched.details["plan"] == plain.details["plan"]
        assert (watched.solver, watched.nit) == (plain.solver, plain.nit)
        np.testing.assert_allclose(watched.x, plain.x, atol=1e-11)
    assert len(seen) == plain.nit
    np.testing.assert_allclose(seen[-1], plain.x, atol=1e-9)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_limit_ends_a_route_at_its_own_step(shape):
    problem = stated(shape, "logistic", penalties.L1(0.01))
    seen = []
    proxel.solve(problem, callback=seen.append)
    cut = proxel.solve(problem, max_iter=3)
    stopped = proxel.solve(problem, callback=lambda x: np.array_equal(x, seen[2]))
    assert (cut.status, cut.nit, stopped.status, stopped.nit) == ("max_iter", 3, "callback", 3)
    np.testing.assert_allclose(cut.x, seen[2], atol=1e-12)
    np.testing.assert_allclose(stopped.x, seen[2], atol=1e-12)


def test_the_plan_names_what_ran():
    problem = stated("narrow", "squared", penalties.L1(0.2))
    assert "Gram matrix" in proxel.solve(problem).details["plan"]
    assert "plan" not in proxel.solve(problem, "fista").details
    assert "because" in proxel.minimize(lambda x: (x - 1) @ (x - 1), np.zeros(2)).details["plan"]


@dataclass(frozen=True)
class PseudoHuber(losses.ScalarLoss):
    smoothness = 1.0

    def value(self, y, margin):
        return math.hypot(1.0, margin - y) - 1.0

    def slope(self, y, margin):
        return (margin - y) / math.hypot(1.0, margin - y)

    def curvature(self, y, margin):
        return math.hypot(1.0, margin - y) ** -3

    def conjugate(self, y, slope):
        return slope * y - math.sqrt(max(1.0 - slope * slope, 0.0)) + 1.0


@pytest.mark.usefixtures("route_only")
def test_a_users_loss_keeps_the_route():
    X, y = draw("wide", "squared")
    problem = proxel.LinearProblem(X, y, PseudoHuber(), penalties.L1(0.2), fit_intercept=True)
    x = proxel.solve_path(problem, SCALES, tol=1e-9).results[-1].x
    residuals = X @ x[:-1] + x[-1] - y
    gradient = X.T @ (residuals / np.hypot(1, residuals)) / len(y)
    strength = 0.2 * SCALES[-1]
    assert np.abs(gradient).max() <= strength * (1 + 1e-5)
    used = x[:-1] != 0
    np.testing.assert_allclose(gradient[used], -strength * np.sign(x[:-1][used]), rtol=1e-4)


def test_a_grid_begins_where_the_first_penalised_coefficient_enters():
    X, y = draw("narrow", "logistic")
    weights = 1.0 * (np.arange(12) > 1)
    problem = stated("narrow", "logistic", penalties.L1(1.0, weights=weights))
    path = proxel.solve_path(problem, 20)
    free = LogisticRegression(C=np.inf, tol=1e-10).fit(X[:, :2], y)
    slopes = expit(free.decision_function(X[:, :2])) - y
    assert path.scales[0] == pytest.approx(np.abs(X[:, 2:].T @ slopes).max() / len(y), rel=1e-4)
    assert np.abs(path.coefficients[0, 2:]).max() < 1e-4
    assert path.coefficients[1, 2:].any()


@pytest.mark.parametrize("targets", [1, 2])
@pytest.mark.parametrize("distance", [1.0, 1e-3, 0.0])
def test_a_grid_begins_after_least_squares_on_the_unpenalised_columns(targets, distance):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 8)) * np.geomspace(1e-2, 1e2, 8) + 3
    X[:, 1] = X[:, 0] + distance * X[:, 1]
    y = np.squeeze(100 * X[:, :1] + rng.normal(size=(60, targets)))
    penalty = penalties.L1(1.0, weights=1.0 * (np.arange(8) > 1))
    problem = proxel.LinearProblem(X, y, losses.Squared(), penalty, fit_intercept=True)
    free = np.column_stack([X[:, :2], np.ones(60)])
    residuals = y - free @ np.linalg.lstsq(free, y)[0]
    largest = np.abs(X[:, 2:].T @ residuals).max() / 60
    assert proxel.solve_path(problem, 1).scales[0] == pytest.approx(largest, rel=3e-6)


def test_a_nonconvex_path_stops_when_it_saturates():
    results = proxel.solve_path(stated("wide", "logistic", penalties.MCP(0.3)), SCALES / 2).results
    first = [each.status for each in results].index("no_optimum")
    assert first < len(results) - 1
    for later in results[first + 1 :]:
        assert (later.status, later.nit) == ("no_optimum", 0)
        assert "saturates" in later.message


@pytest.mark.parametrize("seed", range(12))
def test_weighted_paths_on_drawn_data_match_cvxpy(seed):
    rng = np.random.default_rng(seed)
    n, d = rng.choice([30, 90]), rng.choice([8, 80])
    X = rng.normal(size=(n, d)) * rng.lognormal(size=d) + rng.normal(size=d)
    y = (X[:, :3] - X[:, :3].mean(axis=0)).sum(axis=1) + rng.normal(size=n)
    case = Case(X, y, "squared", intercept=True, l1=0.05, weights=rng.integers(1, 4, n) * 1.0)
    case.check(proxel.solve_path(case.problem(), [9.0, 3.0, 1.0]).results[-1], 1e-6)
