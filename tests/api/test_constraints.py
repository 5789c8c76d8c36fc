"""`constraints=`, against closed forms, CVXPY and recomputed KKT conditions."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning, rosen, rosen_der

import proxel
from proxel import penalties

SOLUTION_71 = [1.0, 4.74299963, 3.82114998, 1.37940829]


def objective_71(x):
    return x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]


def gradient_71(x):
    total = x[:3].sum()
    return np.array([x[3] * (x[0] + total), x[0] * x[3], x[0] * x[3] + 1, x[0] * total])


def rows_71(x):
    return np.array([x.prod(), x @ x])


def jacobian_71(x):
    return np.array([x.prod() / x, 2 * x])


def walled(function):
    def guarded(x):
        assert np.all((x >= 1) & (x <= 5))
        return function(x)

    return guarded


FORMS = {
    "dictionaries": [
        {"type": "ineq", "fun": lambda x, least: x.prod() - least, "args": (25,)},
        {"type": "eq", "fun": lambda x: x @ x - 40, "jac": lambda x: 2 * x},
    ],
    "dense": NonlinearConstraint(rows_71, [25, 40], [np.inf, 40], jacobian_71),
    "sparse": NonlinearConstraint(
        rows_71, [25, 40], [np.inf, 40], lambda x: sp.coo_matrix(jacobian_71(x))
    ),
    "differenced": NonlinearConstraint(walled(rows_71), [25, 40], [np.inf, 40]),
}


@pytest.mark.parametrize("jac", [gradient_71, None])
@pytest.mark.parametrize("form", FORMS)
def test_hock_and_schittkowskis_problem_71(form, jac):
    result = proxel.minimize(
        walled(objective_71), [1, 5, 5, 1], jac=jac, bounds=[(1, 5)], constraints=FORMS[form]
    )
    assert result.success
    np.testing.assert_allclose(result.x, SOLUTION_71, atol=1e-5)
    np.testing.assert_allclose(result.multipliers, [0.55229366, -0.16146857], atol=1e-5)
    np.testing.assert_allclose(result.jac, gradient_71(result.x), atol=1e-6)
    product, square = rows_71(result.x)
    assert result.violation == pytest.approx(max(25 - product, abs(square - 40)), abs=1e-12)
    slopes = gradient_71(result.x) - result.multipliers @ jacobian_71(result.x)
    assert np.linalg.norm(slopes[1:]) <= result.residual + 1e-12 <= 1.1e-6


@pytest.mark.parametrize("library", ["jax", "torch"])
@pytest.mark.parametrize("is_named", [True, False])
def test_jacobians_from_a_library(library, is_named):
    pytest.importorskip(library)
    rows = NonlinearConstraint(
        lambda x: [x.prod(), x @ x], [25, 40], [np.inf, 40], library if is_named else "2-point"
    )
    in_numpy = {"type": "ineq", "fun": lambda x: 100 - np.asarray(x).sum()}
    result = proxel.minimize(
        objective_71, [1, 5, 5, 1], jac=library, bounds=[(1, 5)], constraints=[rows, in_numpy]
    )
    assert result.success
    np.testing.assert_allclose(result.x, SOLUTION_71, atol=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_drawn_programmes_agree_with_cvxpy(seed):
    rng = np.random.default_rng(seed)
    A, b, inside = rng.normal(size=(12, 8)), 5 * rng.normal(size=12), rng.uniform(0, 0.3, 8)
    C = rng.normal(size=(4, 8)) * 10.0 ** rng.integers(-2, 3, (4, 1))
    lower, upper = C @ inside - [0, 0.1, np.inf, 0], C @ inside + [0, 0.1, 0, np.inf]
    x = cp.Variable(8)
    penalty, cost = [
        (None, 0),
        (penalties.L1(2.0), 2 * cp.norm1(x)),
        (penalties.GroupL1(3.0, 4), 3 * (cp.norm(x[:4]) + cp.norm(x[4:]))),
        (
            penalties.Composed(penalties.L1(1.0), np.diff(np.eye(8), 2, axis=0)),
            cp.norm1(cp.diff(x, 2)),
        ),
    ][seed % 4]
    rows = [C[[0, 1, 3]] @ x >= lower[[0, 1, 3]], C[:3] @ x <= upper[:3], cp.sum_squares(x) <= 1]
    best = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + cost), rows).solve()
    result = proxel.minimize(
        lambda x: (np.sum((A @ x - b) ** 2) / 2, A.T @ (A @ x - b)),
        np.zeros(8),
        jac=True,
        penalty=penalty,
        constraints=[LinearConstraint(C, lower, upper), NonlinearConstraint(lambda x: x @ x, 0, 1)],
    )
    assert result.success
    assert result.fun == pytest.approx(best, rel=1e-5)
    assert max(*(lower - C @ result.x), *(C @ result.x - upper), result.x @ result.x - 1) <= 1e-6


@pytest.mark.parametrize("solver", ["fista", "nascar", "ac-acg"])
def test_other_solvers_take_the_subproblems(solver):
    plane = LinearConstraint([1, 2, 2], 9, 9)
    result = proxel.minimize(
        lambda x: (x @ x, 2 * x), np.ones(3), jac=True, constraints=plane, solver=solver
    )
    assert result.success
    assert solver in result.solver
    np.testing.assert_allclose(result.x, [1, 2, 2], atol=1e-5)


@pytest.mark.parametrize("jac", [None, lambda x: 2 * x])
@pytest.mark.parametrize(
    ("constraints", "bounds"),
    [
        (LinearConstraint([[1, 1], [1, 1]], [2, -np.inf], [np.inf, 1]), None),
        ({"type": "eq", "fun": lambda x: x @ x + 0.5}, None),
        ({"type": "ineq", "fun": lambda x: x.sum() - 2.5}, [(0, 1)]),
    ],
)
def test_an_infeasible_problem_says_so(constraints, bounds, jac):
    result = proxel.minimize(
        lambda x: x @ x, [0.3, 0.9], jac=jac, bounds=bounds, constraints=constraints
    )
    assert (result.success, result.status) == (False, "infeasible")
    assert result.violation == pytest.approx(0.5, abs=0.05)


def test_a_wrong_jacobian_is_neither_solved_nor_called_infeasible():
    wrong = {"type": "eq", "fun": lambda x: x.sum() - 1, "jac": lambda x: -np.ones(2)}
    result = proxel.minimize(rosen, [3.0, 2.0], jac=rosen_der, constraints=wrong)
    assert result.status == "stalled"


def test_an_objective_that_falls_without_end_beside_the_constraints():
    box = {"type": "ineq", "fun": lambda x: 6 - x.sum()}
    result = proxel.minimize(
        lambda x: -(x.prod() ** 3), [1.0, 2, 2], bounds=[(0, None)], constraints=box
    )
    assert result.success
    np.testing.assert_allclose(result.x, 2, atol=1e-5)


@pytest.mark.parametrize("units", [[1e-6, 1.0], [1e6, 1e6], [1e5, 1e-5]])
def test_variables_in_other_units(units):
    circle = {"type": "eq", "fun": lambda x: np.sum((x / units) ** 2) - 1}
    result = proxel.minimize(
        lambda x: (x / units) @ [3, 4], np.multiply(units, [1, -0.5]), constraints=circle
    )
    assert result.success
    np.testing.assert_allclose(result.x / units, [-0.6, -0.8], atol=1e-4)


@pytest.mark.exhaustive
@pytest.mark.parametrize("is_differenced", [False, True])
def test_a_large_sparse_problem_takes_memory_for_its_nonzeros(is_differenced):
    """Each ten variables lie on a sphere, so the answer is a projection."""
    size = 20_000
    target = np.random.default_rng(0).normal(size=size)
    pattern = sp.csr_array((np.ones(size), np.arange(size), np.arange(0, size + 1, 10)))
    spheres = NonlinearConstraint(
        lambda x: pattern @ x**2,
        1,
        1,
        "2-point" if is_differenced else lambda x: pattern * (2 * x),
        finite_diff_jac_sparsity=pattern,
    )
    proxel.minimize(rosen, [0.0, 0.0], jac=rosen_der)  # Compiling takes memory of its own.
    tracemalloc.start()
    result = proxel.minimize(
        lambda x: (np.sum((x - target) ** 2), 2 * (x - target)),
        np.ones(size),
        jac=True,
        constraints=spheres,
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    np.testing.assert_allclose(
        result.x, target / np.sqrt(pattern @ target**2).repeat(10), atol=1e-5
    )
    assert peak < 8 * size * 400


def test_a_matrix_variable_and_a_box_behind_an_operator():
    y = np.array([[1.0, 3.0], [2.0, 4.0]])
    rising = penalties.Composed(penalties.NonNegative(), np.diff(np.eye(4), axis=0))
    result = proxel.minimize(lambda x: np.sum((x - y) ** 2), y, penalty=rising)
    assert result.success
    np.testing.assert_allclose(result.x, [[1, 2.5], [2.5, 4]], atol=1e-5)


def test_keep_feasible_is_not_silently_ignored():
    with pytest.warns(OptimizeWarning, match="keep_feasible"):
        proxel.minimize(
            rosen, [0.0, 0.0], constraints=LinearConstraint([1, 1], ub=3, keep_feasible=True)
        )


@pytest.mark.parametrize(
    ("constraints", "complaint"),
    [
        ("x > 0", "must be a dictionary"),
        ({"type": "le", "fun": sum}, "type of constraints"),
        ({"type": "eq"}, "fun of constraints.* must be callable"),
        ({"type": "eq", "fun": sum, "grad": sum}, "has the key 'grad'"),
        ({"type": "eq", "fun": sum, "jac": lambda x: [1, 2, 3]}, r"must have shape \(1, 2\)"),
        ({"type": "eq", "fun": lambda x: np.nan}, "A constraint is not finite at x0"),
        (LinearConstraint(np.ones((1, 3)), 0, 1), r"must have shape \(1, 2\)"),
        (NonlinearConstraint(sum, 1, 0), "admits no value"),
        (NonlinearConstraint(sum, [0, 0], 1), "2 limits"),
    ],
)
def test_bad_constraints(constraints, complaint):
    with pytest.raises(ValueError, match=complaint):
        proxel.minimize(rosen, [0.0, 0.0], constraints=constraints)
