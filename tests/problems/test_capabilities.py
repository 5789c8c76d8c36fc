"""A matrix, a loss or a penalty that offers only the least is solved and certified."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from scipy.special import logsumexp, softmax

import proxel
from proxel import losses, penalties
from proxel.losses.base import Loss
from proxel.penalties.base import Structured
from proxel.penalties.forms import Form
from tests.reference import Case, awkward_data

PENALTIES = {
    "l2": {"l2": 1e-3},
    "l1": {"l1": 1e-2},
    "free": {"l1": 1e-2, "factors": np.r_[0.0, np.ones(7)]},
    "group": {"group": 1e-2, "groups": np.arange(8) // 2},
}


def by_products(X):
    return LinearOperator(X.shape, lambda w: X @ w, lambda a: X.T @ a, dtype=float)


@pytest.mark.parametrize("loss", ["squared", "logistic", "multinomial"])
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("solver", ["auto", "fista"])
def test_an_operator_is_solved_with_a_true_gap(loss, penalty, solver):
    X, y, weights = awkward_data(loss)
    case = Case(X, y, loss, intercept=True, weights=weights, **PENALTIES[penalty])
    case.check(proxel.solve(case.problem(by_products), solver), 1e-6)


def test_a_path_on_an_operator_is_that_of_the_matrix():
    X, y, _ = awkward_data("squared")
    paths = [
        proxel.solve_path(proxel.LinearProblem(each, y, losses.Squared(), penalties.L1(1)), 5)
        for each in (X, aslinearoperator(X))
    ]
    assert paths[1].success
    np.testing.assert_allclose(paths[1].coefficients, paths[0].coefficients, atol=1e-3)


@pytest.mark.parametrize(
    ("solver", "lack"), [("saga", "rows"), ("cd", "columns"), ("newton", "sample")]
)
def test_a_solver_that_needs_more_than_products_says_so(solver, lack):
    X, y, _ = awkward_data("squared")
    with pytest.raises(ValueError, match=f"{lack}.*X does not offer. These can: auto, .*fista"):
        proxel.solve(Case(X, y, "squared", l1=0.1).problem(by_products), solver)


@pytest.mark.parametrize(
    ("transpose", "fault"), [(None, "without rmatvec"), (lambda a: a[:2], "not the transpose")]
)
def test_a_faulty_operator_is_refused(transpose, fault):
    X = LinearOperator((3, 2), lambda w: np.r_[w, w.sum()], transpose, dtype=float)
    with pytest.raises(ValueError, match=fault):
        proxel.LinearProblem(X, np.ones(3), losses.Squared())


class FirstToFail(Loss):
    """Cox's loss for one event, in the first row: no sum over the rows, and no conjugate."""

    smoothness = 1.0

    def encode(self, y, weights):
        return y, 1

    def best_constant(self, y, weights, width):
        return np.zeros(1)

    def mean_loss(self, y, weights, margins):
        slopes = (softmax(margins) - y[:, None]) / weights[:, None]
        return logsumexp(margins) - margins[0, 0], slopes


def test_a_loss_of_all_margins_has_a_gap():
    X, w = awkward_data("squared")[0], cp.Variable(8)
    problem = proxel.LinearProblem(X, np.eye(len(X))[0], FirstToFail(), penalties.L1(0.3))
    optimum = cp.Problem(cp.Minimize(cp.log_sum_exp(X @ w) - X[0] @ w + 0.3 * cp.norm1(w))).solve()
    result = proxel.solve(problem)
    assert result.success
    assert result.fun == pytest.approx(optimum, rel=2e-6)
    assert all(each.fun - each.gap <= optimum + 1e-7 for each in result.history)
    with pytest.raises(ValueError, match="sum over the rows"):
        proxel.solve(problem, "newton")


@dataclass(frozen=True)
class Length(Form):
    """The Euclidean norm, without telling that it is one block."""

    strength: float

    def value(self, x):
        return self.strength * np.linalg.norm(x)

    def prox(self, x, step):
        return x * max(1 - step * self.strength / (np.linalg.norm(x) or 1), 0)

    def least_subgradient(self, x, gradient):
        if x.any():
            return gradient + self.strength * x / np.linalg.norm(x)
        return self.prox(gradient, 1.0)

    def scaled(self, factor):
        return Length(factor * self.strength)

    def scalings(self, correlation):
        return [(self.strength / max(np.linalg.norm(correlation), self.strength), 0.0)]


class LengthPenalty(Structured):
    def form_for(self, variable):
        return Length(0.05)


def test_a_penalty_without_blocks_has_a_gap():
    X, y, _ = awkward_data("logistic")
    problem = proxel.LinearProblem(X, y, losses.Logistic(), LengthPenalty(), fit_intercept=True)
    case = Case(X, y, "logistic", intercept=True, group=0.05, groups=np.zeros(8))
    case.check(proxel.solve(problem), 1e-6)
    with pytest.raises(ValueError, match="leaves some coefficients out"):
        proxel.solve(problem, "working-set")
