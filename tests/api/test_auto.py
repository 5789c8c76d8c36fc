"""Each branch of `auto`, with its gap recomputed in plain NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import softmax

import proxel
from proxel import solvers
from proxel.solvers.combinators.relay import Relay
from proxel.solvers.newton import hessians
from tests.reference import Case, awkward_data, targets


def draw(n, d, loss, per_row=None, scales=1.0, **options):
    rng = np.random.default_rng(0)
    if per_row:
        columns = (d * rng.random(n * per_row) ** 3).astype(int)
        X = sp.csr_array((rng.random(n * per_row), (np.arange(n).repeat(per_row), columns)), (n, d))
    else:
        X = rng.normal(size=(n, d)) + rng.normal(size=(n, 1))
    width = options.pop("classes", 3)
    scores = X @ (rng.normal(size=(d, width)) * (np.arange(d) < 20)[:, None]) + rng.normal(
        size=(n, width)
    )
    X = sp.csr_array(X * scales) if per_row else X * scales
    return Case(X, targets(loss, scores), loss, intercept=True, **options)


def solve(case, solver="auto", **options):
    return proxel.solve(case.problem(lambda X: X), solver, **options)


def optimality_error(case, x):
    """The largest entry of the shortest subgradient, over that at zero."""

    def shortest(x):
        w, b = case.split(x)
        z, y = case.X @ w + b, case.y
        if case.loss == "multinomial":
            slopes = softmax(z, axis=1) - np.eye(z.shape[1])[y]
        elif case.loss == "squared-hinge":
            slopes = -2 * y * np.maximum(1 - y * z, 0)
        else:
            slopes = z - y if case.loss == "squared" else -y * np.exp(-np.logaddexp(0, y * z))
        smooth = case.X.T @ slopes / len(y) + case.l2 * w
        entries = np.where(w, smooth + case.l1 * np.sign(w), np.maximum(abs(smooth) - case.l1, 0))
        return max(abs(entries).max(), abs(slopes.mean(axis=0)).max())

    return shortest(x) / shortest(np.zeros_like(x))


SHAPES = {
    "tall": (lambda: draw(6000, 200, "logistic", l2=1e-5), "newton"),
    "tall, l1": (lambda: draw(6000, 200, "logistic", l1=1e-3), "working-set"),
    "many classes": (lambda: draw(2000, 60, "multinomial", classes=8, l2=1e-4), "newton"),
    "wide": (lambda: draw(60, 3000, "logistic", l2=1e-2), "newton"),
    "wide, classes": (lambda: draw(60, 3000, "multinomial", l2=1e-2), "newton"),
    "wide, unscaled": (
        lambda: draw(60, 900, "squared-hinge", scales=np.geomspace(1e-2, 1e3, 900), l2=1e-2),
        "newton",
    ),
    "wide, sparse": (lambda: draw(100, 3000, "squared", per_row=30, l2=1e-6), "newton"),
    "wide, l1": (lambda: draw(80, 3000, "squared", l1=0.05), "working-set"),
    "wide, weak l1": (lambda: draw(50, 2000, "squared-hinge", l1=1e-5), "working-set"),
    "wide, l1, classes": (
        lambda: draw(400, 1500, "multinomial", classes=6, l1=3e-3),
        "working-set",
    ),
    "sparse": (lambda: draw(5000, 8000, "logistic", per_row=10, l2=1e-5), "catalyst-sdca"),
    "sparse, classes": (
        lambda: draw(4000, 6000, "multinomial", per_row=10, classes=5, l2=1e-4),
        "sdca",
    ),
    "sparse, classes, weak": (
        lambda: draw(4000, 6000, "multinomial", per_row=10, classes=5, l2=3e-6),
        "catalyst-sdca",
    ),
    "sparse, l1": (
        lambda: draw(5000, 8000, "squared", per_row=10, l1=1e-4, l2=1e-6),
        "working-set",
    ),
    "sparse, l1, classes": (
        lambda: draw(3000, 4000, "multinomial", per_row=10, l1=1e-4),
        "working-set",
    ),
    "sparse, one huge column": (
        lambda: draw(
            11_000,
            11_000,
            "logistic",
            per_row=10,
            scales=1 + 1e3 * (np.arange(11_000) == 3),
            l2=1e-4,
        ),
        "lbfgs",
    ),
}


@pytest.mark.exhaustive
@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_gets_its_solver_and_its_optimum(shape):
    make, expected = SHAPES[shape]
    case = make()
    result = solve(case, tol=1e-10, max_iter=400)
    assert result.success, result.message
    assert result.solver == expected
    assert result.fun == pytest.approx(case.objective(result.x), rel=1e-10)
    assert optimality_error(case, result.x) < 1e-4


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("shape", "form"),
    [
        ("many classes", hessians.ByClass),
        ("wide", hessians.ByRows),
        ("wide, classes", hessians.ByRows),
    ],
)
def test_partial_hessians_recover_from_a_start_outside_their_reach(shape, form):
    case = SHAPES[shape][0]()
    problem = case.problem()
    assert hessians.cheapest(problem.design, problem.samples, problem.form)[1] is form
    best = proxel.solve(problem, tol=1e-10)
    x0 = best.x + 1e-3 * np.random.default_rng(0).normal(size=best.x.shape)
    result = proxel.solve(problem, "newton", x0=x0, tol=1e-10, max_iter=100)
    assert result.history[0].fun == pytest.approx(case.objective(x0), rel=0.01)
    assert result.success


def test_changes_course_when_progress_is_poor():
    X, y, _ = awkward_data("logistic")
    case = Case(X * np.geomspace(1, 1e3, 8), y, "logistic", l2=1e-3, intercept=True)
    result = solve(case, Relay(solvers.SDCA(), solvers.Newton(), 20), max_iter=50)
    case.check(result, 1e-6)
    assert result.solver == "sdca, then newton"


@pytest.mark.exhaustive
def test_a_budget_that_ends_within_the_continuation_reports_the_real_objective():
    case = SHAPES["wide, weak l1"][0]()
    result = solve(case, max_iter=3)
    assert result.fun == pytest.approx(case.objective(result.x))
    assert result.gap >= result.fun - solve(case).fun
