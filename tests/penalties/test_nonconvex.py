"""MCP, SCAD and log-sum, against their textbook derivatives."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.integrate import cumulative_trapezoid

import proxel
from proxel import losses, penalties
from tests.reference import LINEAR, awkward_data

RATES = {
    "mcp": (penalties.MCP(0.1, 3), lambda t: np.maximum(0.1 - t / 3, 0)),
    "scad": (
        penalties.SCAD(0.1, 3.7),
        lambda t: np.where(t <= 0.1, 0.1, np.maximum(0.37 - t, 0) / 2.7),
    ),
    "log-sum": (penalties.LogSum(0.05, 0.5), lambda t: 0.05 / (0.5 + t)),
}
each_penalty = pytest.mark.parametrize(("penalty", "rate"), RATES.values(), ids=RATES)
CONVEX_ONLY = "miso", "sdca", "sag", "ar", "scar"


def residual(w, gradient, rate):
    return np.where(w, gradient + np.sign(w) * rate(abs(w)), np.maximum(abs(gradient) - rate(0), 0))


@each_penalty
@pytest.mark.parametrize("step", [0.1, 2.7, 3, 8, 100])
def test_prox_is_the_global_minimiser(penalty, rate, step):
    grid = np.linspace(0, 6, 60_001)
    values = cumulative_trapezoid(rate(grid), grid, initial=0)
    for x in np.linspace(-5, 5, 201):
        u = penalty.prox(np.array([x]), step)
        assert penalty.value(u) == pytest.approx(np.interp(abs(u[0]), grid, values), abs=1e-8)
        assert (
            step * penalty.value(u) + (u[0] - x) ** 2 / 2
            <= (step * values + (grid - abs(x)) ** 2 / 2).min() + 1e-6
        )


@pytest.mark.exhaustive
@each_penalty
@pytest.mark.parametrize(
    "name", [n for n in LINEAR if n.split("-")[-1] not in CONVEX_ONLY and n != "acg-fista"]
)
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_linear_solvers_reach_a_stationary_point(penalty, rate, name, loss):
    X, y, _ = awkward_data(loss)
    kind, convert = (
        (losses.Squared(), np.asarray) if loss == "squared" else (losses.Logistic(), sp.csr_array)
    )
    result = proxel.solve(
        proxel.LinearProblem(convert(X), y, kind, penalty, fit_intercept=True), name, tol=1e-8
    )
    w, z = result.x[:-1], X @ result.x[:-1] + result.x[-1]
    slopes, each = (
        (z - y, (z - y) ** 2 / 2)
        if loss == "squared"
        else (-y / (1 + np.exp(y * z)), np.logaddexp(0, -y * z))
    )
    recomputed = np.linalg.norm(np.append(residual(w, X.T @ slopes / len(y), rate), slopes.mean()))
    assert (result.success, result.gap) == (True, None)
    assert result.residual == pytest.approx(recomputed, abs=1e-12)
    assert recomputed < 1e-7
    assert result.fun == pytest.approx(each.mean() + penalty.value(w))


@pytest.mark.parametrize("name", ["miso", "catalyst-sdca", "ar", "scar"])
def test_methods_for_convex_problems_refuse(name):
    X, y, _ = awkward_data("logistic")
    for loss, penalty in (losses.Sigmoid(), penalties.L2(1)), (losses.Logistic(), penalties.MCP(1)):
        with pytest.raises(ValueError, match=r"needs a convex problem.*4wd-svrg"):
            proxel.solve(proxel.LinearProblem(X, y, loss, penalty), name)


@each_penalty
@pytest.mark.parametrize("solver", ["auto", "ac-acg", "4wd-ista"])
@pytest.mark.parametrize("jac", [None, lambda x, target: x - target])
def test_minimize_finds_the_prox(penalty, rate, solver, jac):
    target = np.linspace(-0.6, 0.6, 8)
    result = proxel.minimize(
        lambda x, t: (x - t) @ (x - t) / 2,
        np.ones(8),
        (target,),
        jac=jac,
        penalty=penalty,
        solver=solver,
    )
    assert result.success
    np.testing.assert_allclose(result.x, penalty.prox(target, 1.0), atol=1e-5)
    assert result.fun == pytest.approx(
        np.sum((result.x - target) ** 2) / 2 + penalty.value(result.x)
    )


def test_bad_parameters():
    for make in (
        lambda: penalties.MCP(1, 0),
        lambda: penalties.SCAD(1, 1),
        lambda: penalties.LogSum(1, 0),
    ):
        with pytest.raises(ValueError, match="must be above"):
            make()
