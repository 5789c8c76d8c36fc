"""Wide models that use about as many coefficients as there are rows, or many more."""

import numpy as np
import pytest

from proxel import LinearProblem, losses, penalties, solve
from proxel.api.walk import Walk
from proxel.engine.subproblem import Subproblem
from proxel.runtime.clock import OutOfTime


def wide(rows, columns, ratio, share):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, columns))
    y = X[:, :100] @ rng.normal(size=100) / 10 + 0.3 * rng.normal(size=rows)
    l1 = share * np.abs(X.T @ y).max() / rows
    l2 = l1 * (1 - ratio) / ratio
    return LinearProblem(X, y, losses.Squared(), penalties.ElasticNet(l1, l2)), X, y, l1, l2


@pytest.mark.parametrize(
    ("rows", "columns", "ratio"), [(600, 5000, 1.0), (1000, 2500, 1.0), (60, 3000, 0.01)]
)
def test_a_weak_penalty_is_solved_in_few_steps(rows, columns, ratio):
    problem, X, y, l1, l2 = wide(rows, columns, ratio, share=3e-4)
    result = solve(problem, max_iter=30)
    assert result.success
    assert np.count_nonzero(result.x) > 0.95 * rows
    residual = y - X @ result.x
    largest = np.abs(X.T @ residual).max() / rows
    dual = residual if l2 else residual * min(l1 / largest, 1.0)
    bound = dual @ (y - dual / 2) / rows
    if l2:
        bound -= (np.maximum(np.abs(X.T @ dual) / rows - l1, 0.0) ** 2).sum() / (2 * l2)
    assert result.fun - bound <= 1e-6 * result.fun


def test_time_that_runs_out_between_working_sets_loses_no_steps(monkeypatch):
    problem, X, y, _, _ = wide(100, 3000, 1.0, share=1e-2)
    build = Subproblem.__init__
    built = []

    def build_three(self, *arguments):
        if len(built) == 3:
            raise OutOfTime
        built.append(self)
        build(self, *arguments)

    monkeypatch.setattr(Subproblem, "__init__", build_three)
    solve_one = Walk.solve_one
    handed_over = []

    def note_start(self, plan, scale, left, is_saturated):
        handed_over.append(left)
        return solve_one(self, plan, scale, left, is_saturated)

    monkeypatch.setattr(Walk, "solve_one", note_start)
    solve(problem)
    (left,) = handed_over
    assert left.steps >= 3
    assert np.linalg.norm(y - X @ left.x) < 0.3 * np.linalg.norm(y)
