"""The methods of Liang and Monteiro's comparison."""

from statistics import median

import numpy as np
import pytest

from benchmarks.functions.classical import quadratic
from benchmarks.functions.liang_monteiro import sigmoid_svm, sparse_pca, spectraplex_qp
from benchmarks.functions.task import Task
from proxel import penalties, solvers


def table_7(make_solver):
    """The median iterations over five seeds, with the paper's stopping rule."""
    tasks = (sigmoid_svm(seed=seed) for seed in range(5))
    results = [
        task.minimize(make_solver(task.L), tol=1e-7 * (task.first_gradient + 1)) for task in tasks
    ]
    return median(result.nit if result.success else float("inf") for result in results)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("make", "paper"),
    [
        (lambda M: solvers.ACACG(M=M), 546),
        (lambda M: solvers.ACACG(M=M, rule="act", gamma=0.002), 583),
        (lambda M: solvers.AG(M=M), 37384),
    ],
    ids=["ac", "act", "ag"],
)
def test_first_row_of_table_7(make, paper):
    assert table_7(make) == pytest.approx(paper, rel=0.25)


def test_ac_acg_needs_no_constant():
    assert table_7(lambda M: "ac-acg") <= 1.5 * 546


def test_curvature_statistics_are_those_of_table_8():
    task = sigmoid_svm()
    details = task.minimize(solvers.ACACG(M=task.L), tol=1e-7).details
    assert details["mean_curvature"] == pytest.approx(0.05, rel=0.3)
    assert details["good_share"] == pytest.approx(0.67, rel=0.15)
    assert details["mean_curvature"] < details["max_curvature"] < task.L


def test_theoretical_rule_keeps_two_thirds_of_its_iterations_good():
    task = spectraplex_qp(n=12, density=0.3)
    result = task.minimize(solvers.ACACG(M=task.L, rule="theory"), tol=0, rtol=1e-4)
    assert result.success
    assert result.details["good_share"] >= 2 / 3  # Lemma 4.5


@pytest.mark.parametrize(
    "solver",
    [*(solvers.ACG(rule=rule, M=1) for rule in ("fista", "llm")), solvers.MAPG(M=0.99)],
    ids=repr,
)
def test_convex_rate(solver):
    task = Task(quadratic(50, 1e6).both, np.zeros(50), penalties.Box(-1, 1))
    best = task.minimize(tol=1e-8)
    history = task.minimize(solver, tol=0, max_iter=300, callback=lambda x: None).history
    assert all(r.fun - best.fun <= 2 * (best.x @ best.x) / r.nit**2 for r in history[1:])


@pytest.mark.parametrize("solver", [solvers.MAPG(), solvers.UPFAG()], ids=repr)
def test_monotone_methods_never_rise(solver):
    history = sigmoid_svm(100, 50).minimize(solver, max_iter=300, callback=lambda x: None).history
    assert (np.diff([record.fun for record in history]) <= 1e-14).all()


@pytest.mark.parametrize(
    "kind",
    [
        solvers.AG,
        solvers.NCFISTA,
        solvers.AdapNCFISTA,
        solvers.MAPG,
        solvers.NMAPG,
        solvers.UPFAG,
        solvers.ACACG,
    ],
)
def test_with_the_papers_constants_all_reach_the_same_value(kind):
    task = sparse_pca(p=15)
    lower = {"m": task.m} if kind in (solvers.NCFISTA, solvers.AdapNCFISTA) else {}
    result = task.minimize(kind(M=task.L, **lower), tol=1e-6 * task.first_gradient)
    assert result.success
    assert result.fun == pytest.approx(task.minimize(tol=0, rtol=1e-8).fun, rel=1e-6)
