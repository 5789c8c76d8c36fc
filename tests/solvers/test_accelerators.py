from dataclasses import dataclass

import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.preprocessing import normalize, scale

import proxel
from proxel import losses, penalties, solvers
from proxel.api.names import SOLVERS
from proxel.core.solver import InnerRun, InnerSolver
from proxel.solvers.accelerators.base import Subproblem
from tests.reference import Case, awkward_data

ACCELERATORS = [solvers.Catalyst, solvers.QNing]


@pytest.fixture(scope="module")
def ill_conditioned():
    X, labels = load_digits(return_X_y=True)
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    return proxel.LinearProblem(X, labels % 2, losses.Logistic(), penalties.L2(1e-4 / len(X)))


@pytest.mark.exhaustive
@pytest.mark.parametrize("accelerator", ACCELERATORS)
@pytest.mark.parametrize(
    ("inner", "gain"), [("miso", 4), ("sdca", 4), ("saga", 4), ("ista", 4), ("svrg", 1.5)]
)
def test_needs_fewer_passes_than_the_inner_solver(ill_conditioned, accelerator, inner, gain):
    fast = proxel.solve(ill_conditioned, accelerator(SOLVERS[inner]))
    assert fast.success
    assert proxel.solve(ill_conditioned, inner, max_iter=int(gain * fast.nit)).status == "max_iter"


@pytest.mark.parametrize("accelerator", ACCELERATORS)
def test_inner_solver_runs_alone_when_well_conditioned(accelerator):
    problem = Case(*awkward_data("logistic")[:2], "logistic", l2=1.0).problem()
    result = proxel.solve(problem, accelerator(solvers.MISO()))
    assert "no acceleration needed" in result.solver
    np.testing.assert_array_equal(result.x, proxel.solve(problem, "miso").x)


@pytest.mark.parametrize(
    "name", [f"{a}-{i}" for a in ("catalyst", "qning") for i in ("miso", "sdca", "saga", "sag")]
)
def test_many_classes_and_outlying_rows_do_not_diverge(name):
    rng = np.random.default_rng(0)
    y = np.arange(300) % 50
    X = rng.normal(size=10) + 0.3 * rng.normal(size=(300, 10)) + 0.3 * rng.normal(size=(50, 10))[y]
    X[:3] *= 100
    problem = Case(X, y, "multinomial", l2=1e-4 / 300, intercept=True).problem()
    result = proxel.solve(problem, name, max_iter=300)
    assert result.status in ("converged", "max_iter")
    assert result.fun < 0.95 * np.log(50)


@dataclass(frozen=True)
class Overconfident(InnerSolver):
    """Gradient steps of length `1 / kappa`, which diverge until `kappa` is large enough."""

    name = "overconfident"

    def objection(self, problem):
        return None

    def begin(self, objective, start, rng):
        return OverconfidentRun(start)


class OverconfidentRun(InnerRun):
    def __init__(self, start):
        self.move(1e-4, start.x, lambda: start)

    def suggest_kappa(self):
        return 1e-4

    def move(self, kappa, centre, warm_start):
        self.kappa, self.centre, self.objective = kappa, centre, warm_start().objective

    def run_pass(self):
        moved = self.centre - self.objective.at(self.centre).gradient / self.kappa
        return self.objective.at(self.objective.prox(moved, 1 / self.kappa))


@pytest.mark.parametrize("accelerator", ACCELERATORS)
def test_safeguard_rescues_a_diverging_inner_solver(accelerator):
    case = Case(*awkward_data("squared")[:2], "squared", l2=1e-2)
    case.check(proxel.solve(case.problem(), accelerator(Overconfident())), 1e-6)


def test_rare_columns_do_not_damp_the_momentum():
    X, labels = load_digits(return_X_y=True)
    X = normalize(scale(X, with_mean=False))
    problem = proxel.LinearProblem(X, labels > 4, losses.Logistic(), penalties.L2(1e-4 / len(X)))
    fast, plain = proxel.solve(problem, "catalyst-svrg"), proxel.solve(problem, "svrg")
    assert fast.success
    assert fast.passes < plain.passes / 3


@pytest.mark.parametrize("accelerator", ["catalyst", "qning"])
@pytest.mark.parametrize("inner", ["sag", "saga", "svrg", "miso", "sdca"])
def test_costs_little_where_the_inner_solver_is_fast(accelerator, inner):
    X, labels = load_digits(return_X_y=True)
    penalty = penalties.L2(0.1 / len(X))
    problem = proxel.LinearProblem(normalize(X), labels % 2, losses.Logistic(), penalty)
    fast, plain = proxel.solve(problem, f"{accelerator}-{inner}"), proxel.solve(problem, inner)
    assert fast.success
    assert fast.passes <= 1.15 * plain.passes


@pytest.mark.parametrize("inner", ["sag", "saga", "svrg"])
def test_catalyst_reads_the_data_twice_for_each_pass(ill_conditioned, inner):
    result = proxel.solve(ill_conditioned, f"catalyst-{inner}")
    assert result.success
    assert result.passes < 2.3 * result.nit


@pytest.mark.parametrize("inner", [solvers.ISTA(), solvers.MISO()])
def test_subproblem_gap_bounds_the_subproblem_error(inner):
    X, y, _ = awkward_data("squared")
    objective = Case(X, y, "squared", l2=0.01).problem().objective(None, by_rows=True)
    subproblem = Subproblem(0.3, np.append(np.ones(8), 0.0))
    exact = np.linalg.solve(X.T @ X / len(y) + 0.31 * np.eye(8), X.T @ y / len(y) + 0.3)
    lowest = subproblem.value(objective.at(np.append(exact, 0.0)))
    run = inner.begin(objective, objective.start, np.random.default_rng(0))
    run.move(0.3, subproblem.centre, lambda: objective.start)
    for _ in range(100):
        point = run.run_pass()
        assert subproblem.gap(point) >= subproblem.value(point) - lowest - 1e-14
    assert subproblem.gap(point) < 1e-10


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda: solvers.Catalyst(solvers.FISTA()), "wraps an inner solver"),
        (lambda: solvers.Catalyst(solvers.MISO(), kappa=0), "kappa must be"),
        (lambda: solvers.Catalyst(solvers.MISO(), stopping="adaptive"), "Unknown stopping"),
        (lambda: solvers.QNing(solvers.MISO(), memory=0), "memory must be"),
    ],
)
def test_bad_options(make, complaint):
    with pytest.raises(ValueError, match=complaint):
        make()
