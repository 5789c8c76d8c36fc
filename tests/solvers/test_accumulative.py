"""AR, SCAR and NASCAR against the bounds of Lan, Ouyang and Zhang."""

import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import proxel
from benchmarks.functions.classical import quadratic, rosenbrock
from benchmarks.functions.learning import SMOOTH
from benchmarks.functions.liang_monteiro import sigmoid_svm
from benchmarks.functions.task import Task
from proxel import penalties, solvers

C1 = math.sqrt(2) * (3 + 16 * math.sqrt(2 * 4))  # Theorem 4.1, with backtracking.
CONVEX = quadratic(30, 1e6)
DISTANCE = np.linalg.norm(np.random.default_rng(0).normal(size=31 * 30)[-30:])  # To the solution.

TASKS = {
    "quadratic": lambda: quadratic(200, 1e4),
    "logistic": SMOOTH["cancer-logistic"],
    "sigmoid": lambda: replace(sigmoid_svm(), penalty=None),
    "rosenbrock": lambda: rosenbrock(10),
}


def gradients(task, solver, tol):
    result = task.minimize(solver, joint=False, tol=tol)
    assert result.success, result.message
    return result.njev


@pytest.mark.parametrize("tol", [1e-2, 1e-4])
@pytest.mark.parametrize(
    ("penalty", "factor"), [(None, 4), (penalties.L1(1e-4), 8), (penalties.L2Ball(1), 8)]
)
def test_theorems_2_1_and_3_1(penalty, factor, tol):
    # The factors are those that the proofs give; the statements print 2.
    task = Task(CONVEX.both, CONVEX.x0, penalty)
    solver = solvers.AR(variant="printed", L=1, D=DISTANCE)
    assert gradients(task, solver, tol) <= factor * (1 + 8 * 2) * math.sqrt(DISTANCE / tol)


@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_theorems_4_1_and_4_2(tol):
    root = math.sqrt(5 * DISTANCE / tol)
    assert gradients(CONVEX, solvers.AR(variant="printed", D=DISTANCE), tol) <= 4 + C1 * root
    rounds = math.ceil(math.log(4 * math.sqrt(2) * DISTANCE / tol, 4))
    assert gradients(CONVEX, solvers.AR(variant="printed"), tol) <= 4 * rounds + 4 * C1 * root


def evenly_excited(condition):
    """Every curvature carries the same share of the first gradient, so none can be ignored."""
    curvatures = np.geomspace(1 / condition, 1, 40)
    return Task(lambda x: (x @ (curvatures * x / 2 - 1), curvatures * x - 1), np.zeros(40))


@pytest.mark.parametrize("variant", ["printed", "practical"])
def test_theorem_5_1_and_growth_with_the_root_of_the_condition_number(variant):
    conditions = np.array([1e2, 1e4, 1e6])
    counts = [
        gradients(evenly_excited(each), solvers.SCAR(variant=variant), 1e-3) for each in conditions
    ]
    rounds = np.ceil(np.log(conditions) / np.log(4)) + math.ceil(math.log2(40**0.5 / 1e-3))
    assert (counts <= (4 + 8 * math.sqrt(5) * C1) * rounds * np.sqrt(conditions)).all()
    assert 0.4 <= np.polyfit(np.log(conditions), np.log(counts), 1)[0] <= 0.6


WAVES = Task(
    lambda x: (np.sum(x**2 / 20 + np.cos(x)), x / 10 - np.sin(x)),
    np.linspace(0.1, 6, 5),
    L=1.1,
    m=0.9,
)
DROP = WAVES.both(WAVES.x0)[0] + 5  # f is above -5.


def test_theorem_6_1():
    solver = solvers.NASCAR(variant="printed", L=WAVES.L, lower_curvature=WAVES.m)
    bound = 30 * math.sqrt(3) * (4 + 16 * math.sqrt(5) * C1) * math.sqrt(WAVES.L * WAVES.m) * DROP
    assert gradients(WAVES, solver, 0.5) <= bound / 0.5**2
    assert (
        gradients(WAVES, solver, 1e-6) <= bound
    )  # The bound for tol = 1: it converges linearly here.


@pytest.mark.parametrize("first_guess", [None, 1e-3])
def test_theorem_7_2_with_and_without_the_initialisation(first_guess):
    solver = solvers.NASCAR(variant="printed", lower_curvature=first_guess)
    bound = 160 * math.sqrt(10) * C1 * math.sqrt(WAVES.L * WAVES.m) * DROP
    assert gradients(WAVES, solver, 0.5) <= bound / 0.5**2
    assert gradients(WAVES, solver, 1e-4) <= bound


def test_algorithm_7_2_raises_a_guess_that_is_too_low():
    values = []
    solver = solvers.NASCAR(variant="printed", lower_curvature=1e-3)
    result = TASKS["rosenbrock"]().minimize(
        solver, tol=150, callback=lambda intermediate_result: values.append(intermediate_result.fun)
    )
    assert result.success
    assert (np.diff(values) <= 0).all()


@pytest.mark.parametrize(
    ("name", "task", "prototype"),
    [
        ("ar", "quadratic", 2577),
        ("ar", "logistic", 3627),
        ("scar", "quadratic", 2320),
        ("scar", "logistic", 814),
        ("nascar", "quadratic", 1162),
        ("nascar", "logistic", 496),
        ("nascar", "sigmoid", 395),
        ("nascar", "rosenbrock", 704),
    ],
)
def test_practical_counts(name, task, prototype):
    task = TASKS[task]()
    assert gradients(task, name, 1e-6 * task.first_gradient) <= 1.5 * prototype


@pytest.mark.parametrize(
    "solver", ["auto", solvers.AR(variant="printed", D=10)], ids=["auto", "printed"]
)
@pytest.mark.parametrize("level", [-0.5, -100])
def test_nested_objective(solver, level):
    # max(f(x), level) + |x|^2 / 20, whose solution lies on the kink for the higher level.
    task, ridge, tol = quadratic(6, 10), 0.1, 1e-4

    def prox(offset, slope, centre, step):
        shrunk, reach = centre / (1 + step * ridge), step / (1 + step * ridge)
        share = np.clip((offset + slope @ shrunk - level) / (reach * (slope @ slope)), 0, 1)
        return shrunk - share * reach * slope

    nested = penalties.Nested(lambda t, x: max(t, level) + ridge / 2 * x @ x, prox, L=1.0)
    result = proxel.minimize(task.both, task.x0, jac=True, penalty=nested, solver=solver, tol=tol)
    value, gradient = task.both(result.x)
    assert result.success
    assert (
        2 * np.linalg.norm(result.x - prox(value - gradient @ result.x, gradient, result.x, 0.5))
        <= tol
    )
    assert result.njev <= 8 * 17 * math.sqrt(10 / tol)  # Theorem 3.2

    linear, x = task.both(task.x0)[1], cp.Variable(6)
    hessian = np.array([task.both(unit)[1] - linear for unit in np.eye(6)])
    f = cp.quad_form(x, (hessian + hessian.T) / 4) + linear @ x
    optimum = cp.Problem(cp.Minimize(cp.maximum(f, level) + ridge / 2 * cp.sum_squares(x))).solve()
    assert result.fun == pytest.approx(optimum, abs=1e-4)
    with pytest.raises(ValueError, match=r"nested\. These can: auto, ar\.$"):
        proxel.minimize(task.both, task.x0, jac=True, penalty=nested, solver="fista")
