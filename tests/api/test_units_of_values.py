"""`minimize` in any units of the objective and of the constraints."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import (
    LinearConstraint,
    NonlinearConstraint,
    curve_fit,
    least_squares,
    rosen,
    rosen_der,
)

import proxel
from proxel import penalties

TIMES = np.linspace(0.1, 3, 30)

# A model, its true parameters, a start, and the noise.
CURVES = {
    "two close decays": (
        lambda b: b[0] * np.exp(-b[1] * TIMES) + b[2] * np.exp(-b[3] * TIMES),
        [1.0, 1.0, 2.0, 1.8],
        [0.5, 0.5, 3.0, 3.0],
        1e-5,
    ),
    "a sigmoid between plateaus": (
        lambda b: b[0] / (1 + np.exp(b[1] - b[2] * 25 * TIMES)),
        [60.0, 3.0, 0.08],
        [90.0, 1.0, 0.1],
        0.5,
    ),
    "a rate that can grow out of sight": (
        lambda b: b[0] * (1 - np.exp(-b[1] * (1 + 3 * TIMES))),
        [210.0, 0.5],
        [100.0, 0.75],
        5.0,
    ),
    "saturation": (
        lambda b: b[0] * TIMES / (b[1] + TIMES),
        [200.0, 15.0],
        [50.0, 1.0],
        0.01,
    ),
}


def misfit(misses, unit):
    def both(b):
        slopes = np.array([misses(b + 1e-40j * e).imag * 1e40 for e in np.eye(len(b))])
        return unit * misses(b) @ misses(b), 2 * unit * slopes @ misses(b)

    return both


@pytest.mark.parametrize("has_gradient", [True, False])
@pytest.mark.parametrize("unit", [1.0, 1e-6, 1e-18])
@pytest.mark.parametrize("name", CURVES)
def test_a_curve_fit_reaches_the_least_squares(name, unit, has_gradient):
    model, truth, start, noise = CURVES[name]
    y = model(truth) + noise * np.random.default_rng(0).normal(size=len(TIMES))
    least = 2 * least_squares(lambda b: model(b) - y, truth, xtol=1e-15, gtol=1e-15).cost
    both = misfit(lambda b: model(b) - y, unit)
    fun = both if has_gradient else lambda b: both(b)[0]
    result = proxel.minimize(fun, start, jac=has_gradient)
    assert result.success
    assert result.fun / unit == pytest.approx(least, rel=1e-4, abs=0)


def test_a_decay_in_microvolts_and_microseconds():
    def model(t, height, lifetime):
        return height * np.exp(-t / lifetime)

    t = np.linspace(0, 5e-6, 100)
    y = model(t, 2e-6, 1e-6) + 2e-8 * np.random.default_rng(1).normal(size=100)
    right, covariance = curve_fit(model, t, y, [1e-6, 2e-6])
    result = proxel.minimize(lambda p: np.sum((model(t, *p) - y) ** 2), [1e-6, 2e-6])
    assert result.success
    assert np.all(np.abs(result.x - right) < 0.02 * np.sqrt(np.diag(covariance)))


@pytest.mark.parametrize("constant", [0, 1e6])
@pytest.mark.parametrize("unit", [1.0, 1e-12])
def test_an_optimum_of_zero_or_a_constant_costs_few_more_calls(unit, constant):
    result = proxel.minimize(
        lambda x: (unit * (rosen(x) + constant), unit * rosen_der(x)), [-1.2, 1.0], jac=True
    )
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-2 if constant else 1e-6)
    assert result.nfev < 55


def test_a_degenerate_minimum_of_zero_is_not_chased_to_rounding():
    result = proxel.minimize(lambda x: (np.sum(x**4), 4 * x**3), [1.0, -2.0, 3.0], jac=True)
    assert result.success
    assert result.nfev < 35


def test_a_solve_from_its_own_answer_takes_no_step():
    def fun(x):
        return np.sum(np.cosh(x - [1, 2])), np.sinh(x - [1, 2])

    again = proxel.minimize(fun, proxel.minimize(fun, [0.0, 0.0], jac=True).x, jac=True)
    assert (again.success, again.nit) == (True, 0)


def test_a_solve_that_is_cut_short_says_why_its_small_gradient_is_not_enough():
    result = proxel.minimize(lambda x: 1e-12 * rosen(x), [-1.2, 1.0], max_iter=3)
    assert result.status == "max_iter"
    assert "promises a decrease" in result.message


@pytest.mark.parametrize("solver", ["auto", "fista", "ac-acg"])
@pytest.mark.parametrize(
    ("penalty", "solution"),
    [
        (None, [0.9, 0.5, -1]),
        (penalties.NonNegative(), [0.9, 0.5, 0]),
        (penalties.L1(2e-12), [0, 0, -0.8]),
        (penalties.Simplex(), [0.58, 0.42, 0]),
    ],
)
def test_a_small_objective_beside_a_penalty(penalty, solution, solver):
    weights = 1e-12 * np.array([1, 4, 10])
    target = np.array([0.9, 0.5, -1])
    result = proxel.minimize(
        lambda x: (weights @ (x - target) ** 2 / 2, weights * (x - target)),
        [0.2, 0.3, 0.5],
        jac=True,
        penalty=penalty,
        solver=solver,
    )
    assert result.success
    np.testing.assert_allclose(result.x, solution, atol=3e-3)


def test_a_small_objective_of_many_variables():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(150, 100)) * np.logspace(0, -1, 100)
    b = rng.normal(size=150)
    result = proxel.minimize(
        lambda x: (1e-12 * np.sum((A @ x - b) ** 2), 2e-12 * (A @ x - b) @ A),
        np.zeros(100),
        jac=True,
    )
    assert result.success
    assert 1e12 * result.fun == pytest.approx(np.linalg.lstsq(A, b, rcond=None)[1][0], rel=1e-4)


@pytest.mark.parametrize("solver", ["auto", "svrg"])
def test_a_small_finite_sum(solver):
    points = np.random.default_rng(0).normal(3, 1, (16, 2))

    def distances(x, indices):
        misses = x - points[indices]
        return 1e-12 * np.sum(misses**2) / len(indices), 2e-12 * misses.mean(axis=0)

    result = proxel.solve(proxel.FiniteSum(distances, [0.0, 0.0], 16), solver)
    assert result.success
    np.testing.assert_allclose(result.x, points.mean(axis=0), atol=3e-3)


@pytest.mark.parametrize("x0", [[3e-7, 4e-7], [0.0, 0.0], [1e-3, 1e-3]])
def test_a_limit_in_nanomoles(x0):
    target = np.array([3e-7, 4e-7])
    result = proxel.minimize(
        lambda x: (np.sum((x - target) ** 2) / 1e-14, 2 * (x - target) / 1e-14),
        x0,
        jac=True,
        constraints=LinearConstraint([[1, 1]], ub=1e-7),
    )
    assert result.success
    np.testing.assert_allclose(result.x, [0, 1e-7], atol=1e-12)


ROWS = {
    "linear": lambda unit: LinearConstraint([[unit, unit]], ub=2 * unit),
    "sparse equality": lambda unit: LinearConstraint(
        sp.csr_array([[unit, unit]]), 2 * unit, 2 * unit
    ),
    "differenced": lambda unit: {"type": "ineq", "fun": lambda x: unit * (2 - x @ x)},
    "nonlinear equality": lambda unit: NonlinearConstraint(
        lambda x: unit * x @ x, 2 * unit, 2 * unit, lambda x: sp.csr_array(2 * unit * x[None])
    ),
}


@pytest.mark.parametrize("objective_unit", [1.0, 1e-9])
@pytest.mark.parametrize("unit", [1e-15, 1e-9, 1e8])
@pytest.mark.parametrize("form", ROWS)
def test_a_row_in_any_units(form, unit, objective_unit):
    result = proxel.minimize(
        lambda x: (objective_unit * np.sum((x - 3) ** 2), 2 * objective_unit * (x - 3)),
        [3.0, 3.0],
        jac=True,
        constraints=ROWS[form](unit),
    )
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-5)


def test_many_rows_of_a_library_each_have_their_own_units():
    torch = pytest.importorskip("torch")
    units = np.logspace(-12, 3, 30)
    rows = NonlinearConstraint(lambda x: torch.tensor(units) * x**2, -np.inf, units, "torch")
    result = proxel.minimize(
        lambda x: ((x - 3) ** 2).sum(), np.full(30, 2.0), jac="torch", constraints=rows
    )
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_an_infeasible_problem_says_so_in_any_units(unit):
    apart = LinearConstraint(np.full((2, 2), unit), [2 * unit, -np.inf], [np.inf, unit])
    result = proxel.minimize(lambda x: (x @ x, 2 * x), [0.3, 0.9], jac=True, constraints=apart)
    assert result.status == "infeasible"


def test_a_constraint_may_hold_the_objective_at_zero():
    above = {"type": "ineq", "fun": lambda x: x[0] - x[1] ** 2}
    result = proxel.minimize(lambda x: x[0], [2.0, 1.0], constraints=above)
    assert result.success
    assert abs(result.fun) < 1e-8


@pytest.mark.parametrize("unit", [1.0, 1e-6, 1e4])
@pytest.mark.parametrize(
    ("kind", "rows", "least"),
    [
        ("eq", lambda u: 1 - u[0] ** 2 / 25 - u[1] ** 2 / 9, 9),
        ("ineq", lambda u: u[0] * u[1] - 4, 8),
        ("ineq", lambda u: -u[0] * u[1] - 4, 8),
        ("ineq", lambda u: u.prod() - 8, 12),
        ("eq", lambda u: [u @ u - 4, u[0] - 1], 4),
    ],
)
def test_a_start_where_a_gradient_vanishes_is_not_infeasible(kind, rows, least, unit):
    result = proxel.minimize(
        lambda x: (x @ x / unit**2, 2 * x / unit**2),
        np.zeros(3),
        jac=True,
        constraints={"type": kind, "fun": lambda x: rows(x / unit)},
    )
    assert result.success
    assert result.fun == pytest.approx(least, rel=1e-5)


def test_a_saddle_of_the_violation_that_the_solve_runs_into_is_left():
    """From a start on the first axis, no gradient ever leaves it."""
    rows = NonlinearConstraint(lambda x: [x @ x, x[0]], [4, 1], [4, 1], lambda x: [2 * x, [1, 0]])
    result = proxel.minimize(lambda x: (x @ x, 2 * x), [3.0, 0.0], jac=True, constraints=rows)
    assert result.success
    np.testing.assert_allclose(np.abs(result.x), [1, np.sqrt(3)], atol=1e-5)


def test_multipliers_follow_the_rows_and_are_positive_at_lower_limits():
    constraints = [
        LinearConstraint([1, 0, 0], ub=-1),
        {"type": "ineq", "fun": lambda x: x[1] - 2},
        {"type": "eq", "fun": lambda x: x[2] - 3},
    ]
    result = proxel.minimize(
        lambda x: (x @ x, 2 * x), np.ones(3), jac=True, constraints=constraints
    )
    np.testing.assert_allclose(result.multipliers, [-2, 4, 6], atol=1e-5)


@pytest.mark.exhaustive
def test_differences_stop_creeping_once_nothing_that_matters_is_gained():
    t = np.linspace(0, 1.7, 13)
    powers = np.vander(t * t, 9)
    steps = []
    # The length of one run follows the processor's rounding, so the test judges the median.
    for seed in range(7):
        y = 30 * np.cos(4 * t) + np.random.default_rng(seed).normal(size=13)
        result = proxel.minimize(lambda w, y=y: np.sum((powers @ w - y) ** 2), np.ones(9))
        steps.append(result.nit)
        assert result.fun < 1.1 * np.linalg.lstsq(powers, y)[1][0]
    assert np.median(steps) < 2500
