"""The form of SDCA that `auto` runs: its sweeps, its exact finish and its way out."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import proxel
from proxel.solvers.incremental import shrinking, sweeps
from proxel.solvers.incremental.active_set import BoxQuadratic
from proxel.solvers.incremental.shrinking import ShrinkingSDCA
from tests.reference import Case, awkward_data


def noisy(n, d, l2, density=1.0, loss="hinge"):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, d)) * (rng.random((n, d)) < density)
    y = np.sign(X @ rng.normal(size=d) + 2 * rng.normal(size=n) + 1)
    return Case(X, y, loss, l2=l2, intercept=True)


def assert_solved(case, result):
    assert result.success, result.message
    assert result.solver == "sdca"
    assert case.objective(result.x) == pytest.approx(case.optimum, rel=2e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("loss", ["hinge", "squared-hinge", "logistic", "squared"])
def test_it_reaches_the_optimum(loss, intercept, convert):
    X, y, weights = awkward_data(loss)
    case = Case(X, y, loss, l2=0.02, intercept=intercept, weights=weights)
    assert_solved(case, proxel.solve(case.problem(convert), ShrinkingSDCA(1000)))


@pytest.mark.parametrize(("n", "d"), [(300, 10), (4000, 30), (50, 600)])
def test_auto_finishes_a_weakly_penalised_hinge_in_few_passes(n, d):
    case = noisy(n, d, l2=0.3 / n)
    result = proxel.solve(case.problem())
    assert_solved(case, result)
    assert result.passes < 250


def test_repeated_rows_with_both_labels_make_no_trouble():
    case = noisy(60, 4, l2=1e-3)
    case.X, case.y = np.tile(case.X, (3, 1)), np.concatenate([case.y, case.y, -case.y])
    assert_solved(case, proxel.solve(case.problem()))


def test_rows_that_rest_are_not_visited():
    start = noisy(1000, 5, l2=0.01).problem().objective(None, by_rows=True).start
    run = sweeps.Sweeps(start, np.random.default_rng(0))
    for _ in range(30):
        run.sweep()
    assert start.objective.passes < 12


def test_a_sweep_may_span_many_calls_and_budgets_hold_between_sweeps(monkeypatch):
    monkeypatch.setattr(sweeps, "_WORK_PER_CALL", 1500)
    monkeypatch.setattr(shrinking, "_WORK_PER_POINT", 1)
    monkeypatch.setattr(sweeps, "has_scattered_rows", lambda design: True)
    case = noisy(203, 40, l2=0.02, density=0.2, loss="squared-hinge")
    problem = case.problem(sp.csr_array)
    assert_solved(case, proxel.solve(problem, ShrinkingSDCA(1000)))
    stopped = proxel.solve(problem, ShrinkingSDCA(1000), max_iter=2)
    assert not stopped.success
    assert stopped.passes < 12


def test_newton_takes_over_where_the_sweeps_get_nowhere(monkeypatch):
    monkeypatch.setattr(shrinking, "exact_cost", lambda _: np.inf)
    case = noisy(200, 10, l2=1e-8)
    result = proxel.solve(case.problem())
    assert result.success
    assert result.solver == "sdca, then newton"
    assert case.objective(result.x) == pytest.approx(case.optimum, rel=2e-6)


@pytest.mark.parametrize("rank", [3, 40])
def test_the_active_set_method_solves_a_quadratic_in_a_box(rank):
    rng = np.random.default_rng(rank)
    A, linear = rng.normal(size=(rank, 40)), 3 * rng.normal(size=40)
    H, start, box = A.T @ A, rng.random(40).round(1), (np.zeros(40), np.ones(40))
    x = BoxQuadratic(H, start, H @ start + linear, box).minimise(1e-10)
    z = cp.Variable(40)
    best = cp.Problem(cp.Minimize(cp.sum_squares(A @ z) / 2 + linear @ z), [z >= 0, z <= 1])
    assert x.min() >= 0
    assert x.max() <= 1
    assert x @ H @ x / 2 + linear @ x == pytest.approx(best.solve(cp.CLARABEL), rel=1e-7)
