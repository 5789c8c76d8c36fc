import numpy as np
import pytest
from sklearn.datasets import load_digits

import proxel
from benchmarks.functions.classical import rosenbrock
from proxel import losses, penalties, solvers
from proxel.api.names import SOLVERS
from tests.reference import awkward_data

X, Y, _ = awkward_data("logistic")
SIGMOID = proxel.LinearProblem(X, Y, losses.Sigmoid(), penalties.SCAD(0.01) + penalties.L2(0.01))


def objectives_of(problem, solver, **options):
    seen = []
    result = proxel.solve(
        problem,
        solver,
        callback=lambda intermediate_result: seen.append(intermediate_result.fun),
        **options,
    )
    return result, np.array(seen)


@pytest.mark.parametrize("inner", ["ista", "svrg", "saga", "cd"])
@pytest.mark.parametrize("options", [{}, {"passes": 3}, {"variant": "basic", "kappa": 1.0}])
def test_the_objective_never_rises(inner, options):
    result, seen = objectives_of(SIGMOID, solvers.FourWD(SOLVERS[inner], **options), tol=1e-5)
    assert result.success
    assert np.diff(seen).max() <= 1e-14


@pytest.mark.parametrize("inner", ["ista", "svrg", "saga"])
def test_recovers_from_a_kappa_far_too_small(inner):
    suited = proxel.solve(SIGMOID, f"4wd-{inner}")
    kappa = suited.details["kappa"] / 1e4
    result, seen = objectives_of(SIGMOID, solvers.FourWD(SOLVERS[inner], kappa=kappa))
    assert result.success
    assert result.details["kappa"] > 10 * kappa
    assert np.diff(seen).max() <= 1e-14


def test_accelerates_svrg_without_knowing_of_convexity():
    data, labels = load_digits(return_X_y=True)
    data /= np.linalg.norm(data, axis=1, keepdims=True)
    problem = proxel.LinearProblem(
        data, labels % 2, losses.Logistic(), penalties.L2(1e-4 / len(data))
    )
    fast = proxel.solve(problem, "4wd-svrg")
    assert fast.success
    assert proxel.solve(problem, "svrg", max_iter=3 * fast.nit).status == "max_iter"


def test_basic_form_meets_the_bound_of_theorem_12():
    """The least squared residual of N proximal steps is at most `8 kappa (f(x0) - f*) / N`."""
    task, kappa, rounds = rosenbrock(2), 300.0, []
    solver = solvers.FourWD(solvers.ISTA(), variant="basic", kappa=kappa)
    task.minimize(
        solver, tol=1e-3, callback=lambda intermediate_result: rounds.append(intermediate_result)
    )
    distinct = {record.fun: record.error for record in rounds}  # At most two in each round.
    least = np.minimum.accumulate(list(distinct.values()))[1::2]
    assert len(least) > 20
    assert (least**2 <= 8 * kappa * task.both(task.x0)[0] / np.arange(1, len(least) + 1)).all()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"variant": "fast"}, "Unknown variant"),
        ({"passes": 0}, "passes"),
        ({"kappa_convex": 0}, "kappa_convex"),
    ],
)
def test_bad_options(options, complaint):
    with pytest.raises(ValueError, match=complaint):
        solvers.FourWD(solvers.SVRG(), **options)
