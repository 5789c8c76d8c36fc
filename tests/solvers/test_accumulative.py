"""AR, SCAR and NASCAR against the bounds of Lan, Ouyang and Zhang.

Each theorem is a function. One test runs it, and another shows that a broken method fails it.
"""

import math
from collections import defaultdict
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from numpy.linalg import norm
from scipy.special import logsumexp, softmax

import proxel
from benchmarks.functions.classical import quadratic, rosenbrock
from benchmarks.functions.learning import SMOOTH
from benchmarks.functions.liang_monteiro import sigmoid_svm
from benchmarks.functions.task import Task
from proxel import penalties, solvers
from proxel.solvers.batch.accumulative import ar, nascar, scar
from proxel.solvers.batch.accumulative.practical import PracticalStages
from proxel.solvers.batch.accumulative.stages import Stages, Subproblem
from proxel.solvers.momentum import Momentum

C1 = math.sqrt(2) * (3 + 16 * math.sqrt(2 * 4))  # Theorem 4.1, with backtracking.

TASKS = {
    "quadratic": lambda: quadratic(200, 1e4),
    "logistic": SMOOTH["cancer-logistic"],
    "sigmoid": lambda: replace(sigmoid_svm(), penalty=None),
    "rosenbrock": lambda: rosenbrock(10),
}


def gradients(task, solver, tol):
    result = task.minimize(solver, joint=False, tol=tol, max_iter=50_000)
    assert result.success, result.message
    return result.njev


@pytest.fixture
def calls(monkeypatch):
    """The finished calls of each routine: their arguments, outputs and gradient counts."""
    log = defaultdict(list)

    def spy(owner, name):
        routine = getattr(owner, name)

        def watched(stages, *args, **options):
            before = stages.objective.njev
            output = yield from routine(stages, *args, **options)
            cost = stages.objective.njev - before
            log[name].append(SimpleNamespace(args=args, output=output, cost=cost))
            return output

        monkeypatch.setattr(owner, name, watched)

    for module in ar, scar, nascar:
        spy(module, "ar")
    spy(nascar, "scar_pm")
    spy(Stages, "subroutine")
    spy(PracticalStages, "subroutine")
    return log


def bowl(curvatures, solution):
    def both(x):
        return curvatures @ (x - solution) ** 2 / 2, curvatures * (x - solution)

    return Task(both, np.zeros(len(curvatures)))


FLAT, SOLUTION = np.geomspace(1e-5, 1, 16), np.full(16, 0.25)  # L = D = 1
CONVEX = bowl(FLAT, SOLUTION)
WAVES = Task(
    lambda x: (np.sum(x**2 / 20 + np.cos(x)), x / 10 - np.sin(x)),
    np.linspace(0.1, 6, 5),
    L=1.1,
    m=0.9,
)
DROP = WAVES.both(WAVES.x0)[0] + 5  # f is above -5.


def assert_contractions(calls, l1=0.0):
    """Each subproblem on `CONVEX` cuts the distance to its exact solution by 8."""
    assert calls["subroutine"]
    for call in calls["subroutine"]:
        start, _, (sigma, centre), _, _ = call.args[0]
        pull = FLAT * SOLUTION + sigma * centre
        exact = np.sign(pull) * np.maximum(abs(pull) - l1, 0) / (FLAT + sigma)
        assert norm(call.output[0].x - exact) <= norm(start.x - exact) / 8 + 1e-14


def theorems_2_1_and_3_1(calls, l1=0.0, tol=1e-3):
    penalty = penalties.L1(l1) if l1 else None
    solver = solvers.AR(variant="printed", L=1, D=1)
    replace(CONVEX, penalty=penalty).minimize(solver, joint=False, tol=tol, max_iter=20_000)
    assert_contractions(calls, l1)
    x = calls["ar"][0].output.x
    step = x - CONVEX.both(x)[1] / 2
    assert 2 * norm(x - np.sign(step) * np.maximum(abs(step) - l1 / 2, 0)) <= tol
    # The factors are those that the proofs give; the statements print 2.
    assert calls["ar"][0].cost <= (8 if l1 else 4) * (1 + 8 * 2) * math.sqrt(1 / tol)


def theorems_4_1_and_4_2(calls, tol=5e-4):
    count = gradients(CONVEX, solvers.AR(variant="printed"), tol)
    assert_contractions(calls)
    assert calls["ar"]
    for call in calls["ar"]:
        sigma = call.args[1]
        assert norm(CONVEX.both(call.output.x)[1]) <= 5 * sigma
        assert call.cost <= 4 + C1 / math.sqrt(sigma)
    rounds = math.ceil(math.log(4 * math.sqrt(2) / tol, 4))
    assert count <= 4 * rounds + 4 * C1 * math.sqrt(5 / tol)


def theorem_4_1_with_early_exits(calls):
    """What its proof needs: the error in subproblem `s` is at most `8^-s` times the distance."""
    gradients(CONVEX, solvers.AR(D=1e-3), 1e-5)
    assert calls["ar"]
    s, before = 0, math.inf
    for call in calls["subroutine"]:
        sigma, centre = call.args[0].term
        s, before = s + 1 if sigma > before else 1, sigma
        exact = (FLAT * SOLUTION + sigma * centre) / (FLAT + sigma)
        assert norm(call.output[0].x - exact) <= 8.0**-s
    for call in calls["ar"]:
        assert norm(CONVEX.both(call.output.x)[1]) <= 5 * call.args[1]


def theorem_5_1(calls, mu=1 / 16, tol=1e-3):
    curvatures = np.geomspace(mu, 1, 8)
    task = bowl(curvatures, 1 / curvatures)
    count = gradients(task, solvers.SCAR(variant="printed", mu=1), tol)
    for call in calls["ar"]:
        start, sigma = call.args[:2]
        assert 10 * sigma >= mu / 4
        assert call.cost <= 4 + C1 / math.sqrt(sigma)
        assert norm(task.both(call.output.x)[1]) <= 5 * sigma * norm(start.x - 1 / curvatures)
    rounds = math.ceil(math.log(1 / mu, 4)) + math.ceil(math.log2(task.first_gradient / tol))
    assert count <= (4 + 8 * math.sqrt(5) * C1) * rounds / math.sqrt(mu)


def assert_proximal_steps(calls, tol):
    """Theorem 7.1 and Lemma 6.1, for each call of SCAR-PM on `WAVES`."""
    for call in calls["scar_pm"]:
        (start, _, guess), (point, error) = call.args, call.output
        (before, first), (value, gradient) = WAVES.both(start.x), WAVES.both(point.x)
        halvings = math.ceil(math.log2(4 * norm(first) / tol))
        assert call.cost <= (4 + C1 * math.sqrt(10 * (WAVES.L + 2 * guess) / guess)) * halvings
        assert error or norm(gradient + 2 * guess * (point.x - start.x)) <= tol / 4
        assert guess <= 4 * WAVES.m
        if guess >= WAVES.m:
            assert not error
            assert norm(gradient) <= tol or gradient @ gradient <= 10 * guess * (before - value)
    for call in calls["ar"]:
        _, sigma, base = call.args[:3]
        assert call.cost <= 4 + C1 * math.sqrt((WAVES.L + base.weight) / sigma)


def theorem_6_1(calls, tol=0.1):
    solver = solvers.NASCAR(variant="printed", L=WAVES.L, lower_curvature=WAVES.m)
    count = gradients(WAVES, solver, tol)
    assert_proximal_steps(calls, tol)
    assert len(calls["scar_pm"]) <= math.ceil(10 * WAVES.m * DROP / tol**2)
    constant = 30 * math.sqrt(3) * (4 + 16 * math.sqrt(5) * C1)
    assert count <= constant * math.sqrt(WAVES.L * WAVES.m) * DROP / tol**2


def theorem_7_2(calls, first_guess=None, tol=0.1):
    count = gradients(WAVES, solvers.NASCAR(variant="printed", lower_curvature=first_guess), tol)
    assert_proximal_steps(calls, tol)
    assert count <= 160 * math.sqrt(10) * C1 * math.sqrt(WAVES.L * WAVES.m) * DROP / tol**2


def no_momentum(monkeypatch):
    monkeypatch.setattr(Momentum, "ahead", lambda self, point, **options: point)


def scaled_schedule(factor, monkeypatch):
    steps = Subproblem.steps
    monkeypatch.setattr(Subproblem, "steps", lambda self, L: factor * steps(self, L))


BREAKAGES = {
    "no momentum": no_momentum,
    "too few steps": partial(scaled_schedule, 1e-3),
    "too many steps": partial(scaled_schedule, 3),
}
THEOREMS = {  # Each with the breakages that it must notice.
    "2.1": (theorems_2_1_and_3_1, list(BREAKAGES)),
    "3.1": (partial(theorems_2_1_and_3_1, l1=1e-6, tol=1e-2), list(BREAKAGES)),
    "4.1, 4.2": (theorems_4_1_and_4_2, list(BREAKAGES)),
    "4.1, practical": (theorem_4_1_with_early_exits, ["too few steps"]),
    "5.1": (theorem_5_1, ["too few steps", "too many steps"]),
    "6.1": (theorem_6_1, ["too many steps"]),
    "7.2": (partial(theorem_7_2, first_guess=0.1), ["too many steps"]),
    "7.2 after 7.3": (theorem_7_2, ["too many steps"]),
}


@pytest.mark.parametrize("name", THEOREMS)
def test_theorem(name, calls):
    THEOREMS[name][0](calls)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "breakage"), [(name, each) for name in THEOREMS for each in THEOREMS[name][1]]
)
def test_a_broken_method_fails_the_theorem(name, breakage, calls, monkeypatch):
    BREAKAGES[breakage](monkeypatch)
    with pytest.raises(AssertionError):
        THEOREMS[name][0](calls)


def test_scar_grows_with_the_root_of_the_condition_number():
    """Every curvature carries the same share of the first gradient, so none can be ignored."""
    conditions, counts = [1e1, 1e2, 1e3], []
    for condition in conditions:
        curvatures = np.geomspace(1 / condition, 1, 40)
        solver = solvers.SCAR(variant="printed", L=1, mu=1 / condition)
        counts.append(gradients(bowl(curvatures, 1 / curvatures), solver, 0.1))
    assert 0.4 <= np.polyfit(np.log(conditions), np.log(counts), 1)[0] <= 0.6


@pytest.mark.parametrize("seed", range(10))
def test_ar_does_not_give_up_in_the_middle_of_its_schedule(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(200, 40)), rng.normal(size=200)

    def both(x):
        scores = 5 * (A @ x - b)
        weights = np.exp(scores - scores.max())
        return (scores.max() + np.log(weights.sum())) / 5, A.T @ weights / weights.sum()

    result = proxel.minimize(both, np.zeros(40), jac=True, solver="ar", max_iter=10_000)
    assert result.success, result.message
    assert norm(A.T @ softmax(5 * (A @ result.x - b))) <= 1e-6
    assert result.fun == pytest.approx(logsumexp(5 * (A @ result.x - b)) / 5)


@pytest.mark.parametrize(
    "solver",
    ["auto", "ar", "scar", solvers.AR(variant="printed"), solvers.NASCAR(variant="printed")],
    ids=["auto", "ar", "scar", "printed ar", "printed nascar"],
)
@pytest.mark.parametrize(
    "spoil",
    [np.negative, np.flip, lambda gradient: gradient * np.r_[-1, np.ones(7)]],
    ids=["sign", "order", "one sign"],
)
def test_a_wrong_gradient_ends_promptly(solver, spoil):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(30, 8)), rng.normal(size=30)

    def both(x):
        return np.sum((A @ x - b) ** 2) / 2, spoil(A.T @ (A @ x - b))

    result = proxel.minimize(both, np.ones(8), jac=True, solver=solver, max_iter=2000)
    assert result.status == "stalled"
    assert "check_gradient" in result.message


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


@pytest.mark.exhaustive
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
