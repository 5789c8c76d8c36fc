"""The tutorials' loss, penalty and solver, under every accelerator and against CVXPY."""

import functools
import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import proxel
from proxel import losses, penalties, solvers
from proxel.api.names import SOLVERS
from tests.reference import Case, awkward_data

ACCELERATORS = [lambda inner: inner, solvers.Catalyst, solvers.QNing, solvers.FourWD]
X, Y, WEIGHTS = awkward_data("squared")


@functools.cache
def tutorial():
    names, page = {}, Path(__file__).parents[1] / "docs/extending.md"
    for block in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(block, names)
        assert "result" not in names or names["result"].success
    return names


@functools.cache
def optimum():
    w, b, beyond = cp.Variable(8), cp.Variable(), cp.Variable(8, nonneg=True)
    each = 0.5 * (cp.norm(cp.vstack([X @ w + b - Y, np.full(80, 0.5)]), axis=0) - 0.5)
    goal = cp.mean(each) + 0.02 * (cp.norm1(w) + cp.sum_squares(beyond) / 2)
    return cp.Problem(cp.Minimize(goal), [beyond >= cp.abs(w) - 1]).solve(
        cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10
    )


@pytest.mark.exhaustive
@pytest.mark.parametrize("accelerator", ACCELERATORS)
@pytest.mark.parametrize("inner", ["ista", "cd", "saga", "svrg", "miso", "sdca", "own"])
def test_own_loss_and_penalty(accelerator, inner):
    own = tutorial()
    problem = proxel.LinearProblem(
        X, Y, own["PseudoHuber"](0.5), own["Berhu"](0.02), fit_intercept=True
    )
    for solver in "auto", accelerator(SOLVERS.get(inner) or own["MySVRG"]()):
        result = proxel.solve(problem, solver)
        assert result.success
        assert result.fun == pytest.approx(optimum(), rel=1e-6)
        assert max(record.fun - record.gap for record in result.history) <= optimum() + 1e-9


@pytest.mark.exhaustive
@pytest.mark.parametrize("accelerator", ACCELERATORS)
@pytest.mark.parametrize("convert", [np.asarray, sp.csr_array])
def test_own_solver_with_several_classes(accelerator, convert):
    case = Case(X, awkward_data("multinomial")[1], "multinomial", 1e-2, 1e-3, True, WEIGHTS)
    case.check(proxel.solve(case.problem(convert), accelerator(tutorial()["MySVRG"]())), 1e-6)


def test_mistakes_are_named():
    class Plain(penalties.CoordinatePenalty):
        value_at = slopes_at = prox_at = None

    class Unbounded(losses.ScalarLoss):
        value = slope = None

    with pytest.raises(ValueError, match="must be a dataclass"):
        proxel.solve(proxel.LinearProblem(X, Y, losses.Squared(), Plain()))
    with pytest.raises(ValueError, match="smoothness of the loss"):
        proxel.LinearProblem(X, Y, Unbounded())
