"""Constraints in few calls, sets within bounds, and SciPy's own rules."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy import optimize

import proxel
from proxel import penalties
from proxel.solvers.constrained.systems import is_affordable


def solved(objective, constraints, x):
    cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL, tol_gap_rel=1e-11)
    return x.value


@pytest.mark.parametrize("l1", [0.0, 0.05])
@pytest.mark.parametrize("steps", [20, 150])
def test_a_sparse_control_problem_takes_few_calls(steps, l1):
    motion = sp.kron(sp.eye_array(steps, k=-1), [[1, 0.1], [0, 1]])
    rows = sp.hstack(
        [sp.eye_array(2 * steps) - motion, sp.kron(sp.eye_array(steps), [[0], [-0.1]])]
    )
    first = np.r_[5.0, np.zeros(2 * steps - 1)]
    costs = np.r_[np.tile([1, 0.1], steps), np.full(steps, 0.01)]
    is_control = np.arange(3 * steps) >= 2 * steps
    limit = np.where(is_control, 1.0, np.inf)
    result = proxel.minimize(
        lambda z: (costs @ z**2 / 2, costs * z),
        np.zeros(3 * steps),
        jac=True,
        penalty=penalties.L1(l1, weights=1.0 * is_control),
        bounds=optimize.Bounds(-limit, limit),
        constraints=optimize.LinearConstraint(rows, first, first),
    )
    z = cp.Variable(3 * steps)
    objective = costs @ z**2 / 2 + l1 * cp.norm1(z[is_control])
    expected = solved(objective, [rows @ z == first, cp.abs(z[is_control]) <= 1], z)
    assert (result.success, result.solver) == (True, "sqp")
    assert result.nfev < 100
    np.testing.assert_allclose(result.x, expected, atol=2e-3)


@pytest.mark.parametrize("seed", range(8))
def test_drawn_programs_with_dependent_and_ranged_rows(seed):
    rng = np.random.default_rng(seed)
    size, count = [(6, 30), (120, 15)][seed % 2]
    rows = rng.normal(size=(count, size)) * 10.0 ** rng.integers(-3, 4, (count, 1))
    rows[1] = 2 * rows[0]
    inside, target = rng.uniform(-0.5, 0.5, size), 3 * rng.normal(size=size)
    room = np.abs(rows).mean(axis=1) * (np.arange(count) > 2)
    lower, upper = rows @ inside - room, rows @ inside + room
    result = proxel.minimize(
        lambda x: (np.sum((x - target) ** 2) / 2, x - target),
        np.zeros(size),
        jac=True,
        bounds=[(-1, 1)] * size,
        constraints=optimize.LinearConstraint(rows, lower, upper),
    )
    x = cp.Variable(size)
    limits = [rows @ x >= lower, rows @ x <= upper, cp.abs(x) <= 1]
    assert result.success
    assert result.nfev < 10
    np.testing.assert_allclose(result.x, solved(cp.sum_squares(x - target), limits, x), atol=1e-4)


def test_a_jacobian_whose_factor_would_fill_in_is_left_to_the_augmented_lagrangian():
    rng, size = np.random.default_rng(0), 40_000
    places = np.arange(size).repeat(3), rng.integers(size, size=3 * size)
    assert not is_affordable(sp.csr_array((np.ones(3 * size), places)))
    assert is_affordable(sp.csr_array(sp.eye_array(size) + sp.eye_array(size, k=1)))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("has_turnover", [True, False])
@pytest.mark.parametrize("budget", ["simplex", "ball", None])
def test_budgets_and_turnover_within_bounds(budget, has_turnover, seed):
    rng = np.random.default_rng(seed)
    target, held = rng.normal(size=12), rng.normal(size=12) / 6
    lower, upper = rng.uniform(-0.2, 0.05, 12), rng.uniform(0.1, 0.3, 12)
    x = cp.Variable(12)
    objective = cp.sum_squares(x - target) / 2 + 0.1 * cp.norm1(x) + 0.25 * cp.sum_squares(x)
    penalty, limits = penalties.ElasticNet(0.1, 0.5), [x >= lower, x <= upper]
    if has_turnover:
        penalty += penalties.L1(0.4, centre=held)
        objective += 0.4 * cp.norm1(x - held)
    if budget:
        penalty += penalties.Simplex() if budget == "simplex" else penalties.L1Ball()
        limits += [x >= 0, cp.sum(x) == 1] if budget == "simplex" else [cp.norm1(x) <= 1]

    def distance(x):
        assert np.all((lower <= x) & (x <= upper))
        return np.sum((x - target) ** 2) / 2, x - target

    bounds = optimize.Bounds(lower, upper)
    result = proxel.minimize(distance, np.zeros(12), jac=True, penalty=penalty, bounds=bounds)
    assert result.success
    np.testing.assert_allclose(result.x, solved(objective, limits, x), atol=1e-4)
    assert result.fun == pytest.approx(objective.value, abs=1e-6)
    whole = penalty + penalties.Box(lower, upper)
    np.testing.assert_allclose(whole.prox(target, 1.0), result.x, atol=1e-6)


@pytest.mark.parametrize("budget", [penalties.Simplex(), penalties.L1Ball()])
def test_bounds_that_leave_one_point_or_none(budget):
    options = {"fun": lambda x: (x @ x, 2 * x), "x0": np.ones(4), "jac": True, "penalty": budget}
    assert proxel.minimize(**options, bounds=[(0.25, 1)] * 4).x == pytest.approx([0.25] * 4)
    with pytest.raises(ValueError, match="Within the bounds"):
        proxel.minimize(**options, bounds=[(0.3, 1)] * 4)


def test_a_linear_model_refuses_a_centre():
    with pytest.raises(ValueError, match="offset"):
        proxel.LinearRegressor(penalty=penalties.L1(1.0, centre=1.0)).fit(np.eye(3), [1, 2, 3])


def test_scipy_method_follows_scipys_rules():
    method = proxel.scipy_method()
    assert optimize.minimize(optimize.rosen, [0, 0], method=method, callback=lambda x: True).success
    half = {"type": "ineq", "fun": lambda x, a, b: a - b * x[0], "args": np.array([1.0, 2.0])}
    whole = {"type": "ineq", "fun": lambda x, a: a[0] - a[1] * x[0], "args": half["args"]}
    for limit in half, whole:
        found = optimize.minimize(optimize.rosen, [0, 0], method=method, constraints=limit)
        assert found.x == pytest.approx([0.5, 0.25], abs=1e-5)
    found = optimize.shgo(optimize.rosen, [(-2, 0.5), (-2, 2)], minimizer_kwargs={"method": method})
    assert found.x == pytest.approx([0.5, 0.25], abs=1e-5)
