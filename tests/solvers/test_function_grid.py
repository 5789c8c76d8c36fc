"""Every solver of functions: its certificate recomputed, and the faults that others have had."""

import functools

import numpy as np
import pytest

import proxel
from benchmarks.functions.classical import quadratic, rosenbrock
from benchmarks.functions.liang_monteiro import CLASSES
from proxel import penalties, solvers

NONCONVEX = [
    "auto", "lbfgs", "ista", "fista", "catalyst-ista", "qning-ista", "4wd-ista", "nascar",
    "ac-acg", "act", "ag", "nc-fista", "adap-nc-fista", "m-apg", "nm-apg", "upfag",
]  # fmt: skip
OBJECTS = [
    *(solvers.ACG(rule=rule) for rule in ("fista", "at", "llm")),
    solvers.ACACG(rule="theory"),
]
every_solver = pytest.mark.parametrize(
    "solver", [*NONCONVEX, "ar", "scar", *OBJECTS], ids=lambda s: getattr(s, "name", s)
)
QUADRATIC = quadratic(12, 20)


def shortest_with_l1(x, gradient):
    return np.where(x, gradient + 0.1 * np.sign(x), np.maximum(abs(gradient) - 0.1, 0))


def shortest_in_box(x, gradient):
    return np.where(abs(x) < 0.5, gradient, np.maximum(gradient * np.sign(x), 0))


def shortest_in_ball(x, gradient):
    assert np.linalg.norm(x) == pytest.approx(1, rel=1e-14)
    return gradient - min(gradient @ x, 0) * x


SHORTEST = {
    "none": (None, lambda x, gradient: gradient),
    "l2": (penalties.L2(0.1), lambda x, gradient: gradient + 0.1 * x),
    "l1": (penalties.L1(0.1), shortest_with_l1),
    "box": (penalties.Box(-0.5, 0.5), shortest_in_box),
    "ball": (penalties.L2Ball(1), shortest_in_ball),
}


@pytest.mark.exhaustive
@every_solver
@pytest.mark.parametrize("kind", SHORTEST)
@pytest.mark.parametrize("offset", [0, 1e9])
def test_recomputed_residual_meets_tol(solver, kind, offset):
    penalty, shortest = SHORTEST[kind]

    def both(x):
        value, gradient = QUADRATIC.both(x)
        return value + offset, gradient

    for share in (1e-2, 1e-6, 1e-10):
        tol = share * QUADRATIC.first_gradient
        result = proxel.minimize(
            both, QUADRATIC.x0, jac=True, penalty=penalty, solver=solver, tol=tol
        )
        assert result.success, result.message
        assert (
            np.linalg.norm(shortest(result.x, both(result.x)[1]))
            <= result.residual * (1 + 1e-9) + 1e-15
        )
        assert result.residual <= tol
        assert result.fun == pytest.approx(
            both(result.x)[0] + (penalty.value(result.x) if penalty else 0)
        )


@pytest.mark.exhaustive
@pytest.mark.parametrize("solver", NONCONVEX)
def test_rosenbrock(solver):
    result = rosenbrock(2).minimize(solver, tol=1e-5)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-4)


@pytest.mark.parametrize("solver", NONCONVEX)
def test_nonconvex_blocks_reach_a_fixed_point_of_the_prox(solver):
    task = CLASSES["sparse-pca"](p=15)
    result = task.minimize(solver, tol=1e-8)
    assert result.success
    for block, gradient, penalty in zip(
        result.x, task.both(result.x)[1], task.penalty, strict=True
    ):
        assert np.linalg.norm(penalty.prox(block - gradient, 1.0) - block) <= 1e-8


@every_solver
def test_a_gradient_of_the_wrong_sign_fails_promptly(solver):
    result = proxel.minimize(lambda x: x @ x, np.ones(3), jac=lambda x: -2 * x, solver=solver)
    assert not result.success
    assert "check_gradient" in result.message
    assert result.fun <= 3
    assert result.nfev < 10_000


@every_solver
def test_a_function_that_turns_nan(solver):
    calls = []

    def both(x):
        calls.append(x)
        value, gradient = QUADRATIC.both(x)
        return (value if len(calls) < 5 else np.nan), gradient

    result = proxel.minimize(both, QUADRATIC.x0, jac=True, solver=solver)
    assert (result.success, result.status) == (False, "non_finite")
    assert any(np.array_equal(result.x, x) for x in calls[:4])
    assert result.fun == QUADRATIC.both(result.x)[0]


@every_solver
def test_trial_points_that_leave_the_domain(solver):
    result = proxel.minimize(
        lambda x: np.sum(x - np.log(x)), np.full(3, 50.0), jac=lambda x: 1 - 1 / x, solver=solver
    )
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-5)


@every_solver
def test_a_linear_objective_on_a_box(solver):
    slope = np.array([1.0, -2.0, 1e-3])
    result = proxel.minimize(
        lambda x: (slope @ x, slope), np.zeros(3), jac=True, bounds=[(-5, 7)] * 3, solver=solver
    )
    assert result.success
    np.testing.assert_array_equal(result.x, [-5, 7, -5])


@every_solver
def test_shared_buffers(solver):
    buffer, kept, x0 = np.empty(12), [], np.ones(12)

    def careless(x):
        value, buffer[:] = QUADRATIC.both(x)
        x[:] = np.nan
        return value, buffer

    run = functools.partial(proxel.minimize, x0=x0, jac=True, solver=solver, callback=kept.append)
    np.testing.assert_array_equal(run(careless).x, run(QUADRATIC.both).x)
    assert not np.array_equal(kept[0], kept[-1])
    np.testing.assert_array_equal(x0, 1)


@pytest.mark.parametrize("solver", ["auto", "fista", "nascar", "ac-acg"])
def test_an_unbounded_objective_ends_without_success(solver):
    result = proxel.minimize(lambda x: (-(x @ x), -2 * x), np.ones(2), jac=True, solver=solver)
    assert not result.success
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize("solver", ["auto", "fista", "nascar", "ac-acg", "qning-ista"])
@pytest.mark.parametrize("units", [(1e-12, 1), (1e12, 1), (1, 1e-8), (1, 1e8)])
def test_units_do_not_matter(solver, units):
    height, width = units

    def both(x):
        value, gradient = QUADRATIC.both(x / width)
        return height * value, height / width * gradient

    result = proxel.minimize(
        both, QUADRATIC.x0, jac=True, solver=solver, tol=0, rtol=1e-8, max_iter=3000
    )
    assert result.success
