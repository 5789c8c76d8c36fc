"""How a solve ends when its gradient cannot reach the tolerance, and what a costly prox changes."""

import time

import numpy as np
import pytest
from scipy import linalg, optimize

import proxel
from proxel import penalties
from proxel.problems.function.decrease_test import DecreaseTest
from proxel.problems.function.scale_test import ScaleTest

RNG = np.random.default_rng(0)
A = RNG.normal(size=(30, 5)) * np.geomspace(1, 30, 5)
B = RNG.normal(size=30)
SOLUTION = np.linalg.lstsq(A, B)[0]


def squares(x, unit=1.0):
    errors = A @ x - B
    return unit * (errors @ errors), 2 * unit * errors @ A


@pytest.mark.parametrize("solver", ["auto", "lbfgs", "nascar", "fista", "qning-ista"])
def test_an_optimum_in_large_units_is_a_success_that_names_its_grounds(solver):
    values = []
    result = proxel.minimize(
        lambda x: values.append(both := squares(x, 1e14)) or both,
        np.ones(5),
        jac=True,
        solver=solver,
    )
    assert result.success
    assert "measured curvature" in result.message
    assert result.residual > 1e-6
    np.testing.assert_allclose(result.x, SOLUTION, rtol=1e-6)
    residuals = [np.linalg.norm(gradient) for _, gradient in values]
    assert len(values) - np.argmin(residuals) < 100


def test_a_long_solve_in_small_units_is_not_taken_for_idle():
    def valley(x):
        return 1e-14 * optimize.rosen(x), 1e-14 * optimize.rosen_der(x)

    result = proxel.minimize(valley, np.tile([-1.2, 1], 15), jac=True)
    assert (result.success, result.solver) == (True, "lbfgs")
    np.testing.assert_allclose(result.x, 1, atol=1e-4)


@pytest.mark.parametrize("start", [1.0, 1.1, 1.2, 1.6, 1.9])
def test_float32_arithmetic_ends_at_its_own_noise(start):
    def single(x):
        errors = A.astype(np.float32) @ x.astype(np.float32) - B.astype(np.float32)
        return errors @ errors, 2 * errors @ A.astype(np.float32)

    result = proxel.minimize(single, np.full(5, start), jac=True, tol=1e-8)
    assert result.success
    assert result.nfev < 120
    assert squares(result.x)[0] == pytest.approx(squares(SOLUTION)[0], rel=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_a_gradient_with_a_false_jump_is_given_up_soon(seed):
    def wrong(x):
        value, gradient = squares(x)
        return 10.0**seed * value, 10.0**seed * (gradient + 50 * np.sign(x - SOLUTION - 0.1))

    result = proxel.minimize(wrong, np.full(5, 1 + seed / 10), jac=True)
    assert not result.success
    assert result.nfev < 1000


def test_a_gaussian_process_ends_soon_after_its_optimum():
    rng = np.random.default_rng(1)
    x = np.sort(rng.uniform(0, 10, 80))
    y, distances = np.sin(x) + 1e-3 * rng.normal(size=80), (x[:, None] - x) ** 2

    def likelihood(logs):
        size, length, noise = np.exp(logs)
        kernel = size**2 * np.exp(-distances / 2 / length**2)
        try:
            factor = linalg.cho_factor(kernel + noise**2 * np.eye(80))
        except (linalg.LinAlgError, ValueError):
            return np.inf, np.zeros(3)
        weights = linalg.cho_solve(factor, y)
        W = linalg.cho_solve(factor, np.eye(80)) - np.outer(weights, weights)
        slopes = W * kernel, W * kernel * distances / length**2 / 2, W.diagonal() * noise**2
        return y @ weights / 2 + np.log(factor[0].diagonal()).sum(), [s.sum() for s in slopes]

    result = proxel.minimize(likelihood, np.zeros(3), jac=True, tol=1e-10)
    assert result.success
    assert result.nfev < 120
    assert result.fun == pytest.approx(-448.44232, abs=1e-5)


@pytest.mark.parametrize("unit", [1.0, 1e14])
@pytest.mark.parametrize(
    "wrong",
    [
        lambda x: (squares(x)[0], squares(x)[1] + 50 * np.sign(x - SOLUTION - 0.1)),
        lambda x: (np.abs(A @ x - B).sum(), np.sign(A @ x - B) @ A),
        lambda x: (squares(x)[0], -squares(x)[1]),
    ],
    ids=["jumping gradient", "kinks", "wrong sign"],
)
def test_kinks_and_wrong_gradients_do_not_pass_for_noise(wrong, unit):
    result = proxel.minimize(lambda x: [unit * each for each in wrong(x)], np.ones(5), jac=True)
    assert not result.success
    assert result.nfev < 1500


def test_a_variable_that_has_shrunk_is_not_probed_at_its_old_size():
    """NIST's MGH10 has this form. Far down its valley, the first variable is near 1e-47."""
    x = np.linspace(50, 125, 16)
    y = 0.0056 * np.exp(6181 / (x + 345)) + RNG.normal(size=16)

    def curve(b):
        fits = b[0] * np.exp(b[1] / (x + b[2]))
        slopes = np.array([fits / b[0], fits / (x + b[2]), -fits * b[1] / (x + b[2]) ** 2])
        return np.sum((fits - y) ** 2), 2 * slopes @ (fits - y)

    result = proxel.minimize(curve, [2.0, 4e5, 2.5e4], jac=True, max_iter=1500)
    assert result.fun < 100 or not result.success


def test_a_relu_network_stops_at_its_kinks():
    X = RNG.normal(size=(200, 6))
    y = np.sin(X[:, 0]) + 0.3 * RNG.normal(size=200)

    def network(x):
        W, v = x
        hidden = np.maximum(X @ W, 0)
        errors = (hidden @ v - y) / 200
        value = 100 * errors @ errors + 0.005 * (np.sum(W * W) + v @ v)
        slopes = X.T @ (np.outer(errors, v) * (hidden > 0))
        return value, (slopes + 0.01 * W, errors @ hidden + 0.01 * v)

    result = proxel.minimize(network, (RNG.normal(size=(6, 8)), RNG.normal(size=8)), jac=True)
    assert result.status == "stalled"
    assert "kink" in result.message
    assert result.nfev < 1500


@pytest.mark.parametrize(("call", "prox", "ran"), [(0, 1, "lbfgs, then fista"), (100, 1, "lbfgs")])
def test_the_prox_is_weighed_against_the_function(call, prox, ran, monkeypatch):
    """On a clock that only the function and the proximal map advance."""
    clock = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])

    def fun(x):
        clock[0] += call
        return squares(x)

    def project(x, step):
        clock[0] += prox
        return penalties.L2Ball(0.1).project(x)

    result = proxel.minimize(fun, np.zeros(5), jac=True, penalty=penalties.Custom(project))
    assert result.success
    assert result.solver == ran


def calls_after_last_gain(function, start):
    values = []

    def recorded(x):
        found = function(x)
        values.append(found)
        return found

    result = proxel.minimize(recorded, start)
    is_least = np.array(values) <= result.fun + 1e-9 * abs(result.fun)
    return result, len(values) - np.argmax(is_least)


@pytest.mark.parametrize("seed", range(6))
def test_a_solve_at_the_edge_of_the_domain_is_given_up_soon(seed):
    wall = np.random.default_rng(seed).normal(size=5)
    start = SOLUTION + wall

    def walled(x):
        is_inside = wall @ (x - SOLUTION) > 0.5 * wall @ wall
        return squares(x) if is_inside else (np.inf, np.full(5, np.nan))

    result = proxel.minimize(walled, start, jac=True)
    assert not result.success
    assert result.fun < squares(start)[0]
    assert result.nfev < 400


@pytest.mark.parametrize("unit", [1e3, 1e6, 1e9, 1e12])
def test_differences_end_soon_once_the_value_has_all_its_digits(unit):
    result, calls = calls_after_last_gain(lambda x: squares(x, unit)[0], np.ones(5))
    assert result.success
    assert result.fun == pytest.approx(squares(SOLUTION, unit)[0], rel=1e-12)
    assert calls < 100


def test_differences_in_small_units_go_on_to_the_solution():
    times = np.linspace(1, 10, 12)
    heights = 200 * (1 - np.exp(-0.5 * times)) + np.sin(7 * times)

    def misses(b):
        return b[0] * (1 - np.exp(-b[1] * times)) - heights

    result = proxel.minimize(lambda b: 1e-12 * np.sum(misses(b) ** 2), [100.0, 0.75])
    assert result.success
    np.testing.assert_allclose(result.x, optimize.least_squares(misses, [100, 0.75]).x, rtol=1e-4)


def test_a_lower_probe_denies_success_where_the_other_checks_miss_it(monkeypatch):
    monkeypatch.setattr(DecreaseTest, "_keeps_promise", lambda *_: False)
    monkeypatch.setattr(ScaleTest, "neglected", lambda *_: [])
    result = proxel.minimize(lambda x: 1e-12 * np.sum((x - 1) ** 2), [3.0, -2.0])
    np.testing.assert_allclose(result.x, 1.0, rtol=1e-3)
