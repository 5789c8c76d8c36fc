from functools import partial
from statistics import geometric_mean

import numpy as np
import pytest

from benchmarks.functions import __main__ as benchmark
from benchmarks.functions.classical import quadratic, rosenbrock
from proxel import minimize, solvers
from proxel.solvers.batch.accumulative import quasi_newton
from proxel.solvers.quasi_newton.memory import Memory


@pytest.mark.parametrize("every", [1, 2, 7])
def test_memory_is_bfgs_on_the_latest_pairs(every):
    rng, memory, pairs = np.random.default_rng(0), Memory(3, 1.0), []
    for count in range(1, 15):
        step = rng.normal(size=6) * 10.0 ** rng.integers(-5, 5)
        pairs.append((step, step * rng.uniform(1, 5, 6)))
        assert memory.add(*pairs[-1])
        assert not memory.add(step, -step)
        if count % every:
            continue
        hessian = np.eye(6) / memory.scale
        for s, y in pairs[-3:]:
            hessian += np.outer(y, y) / (s @ y) - np.outer(hessian @ s, hessian @ s) / (
                s @ hessian @ s
            )
        vectors, middle = memory.compact_form()
        compact = np.eye(6) / memory.scale - vectors.T @ np.linalg.solve(middle, vectors)
        np.testing.assert_allclose(compact, hessian, atol=1e-10)
        np.testing.assert_allclose(hessian @ memory.solve(np.ones(6)), 1)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("tasks", "rival", "share"),
    [
        (benchmark.SMOOTH, benchmark.scipy_calls, 1.0),
        (benchmark.COMPOSITE, benchmark.fista_calls, 0.5),
    ],
    ids=["smooth", "composite"],
)
def test_auto_needs_fewer_calls(tasks, rival, share, monkeypatch):
    # By the clock, `auto` may trade calls for time. Here calls are what counts.
    monkeypatch.setattr("proxel.solvers.combinators.weighing._MOST_OVERHEAD", np.inf)
    counts = [(benchmark.proxel_calls(make()), rival(make())) for make in tasks.values()]
    assert all(ours for ours, _ in counts)
    assert geometric_mean(ours / theirs for ours, theirs in counts if theirs) <= share


def crawl(steps, start, memory):
    for _ in range(steps):
        yield (start := start.objective.at(start.x - 1e-7 * start.gradient))


@pytest.mark.parametrize("steps", [10**9, 3, 0])
@pytest.mark.parametrize(("solver", "ran"), [("auto", "lbfgs, then nascar"), ("scar", "scar")])
def test_ar_finishes_when_lbfgs_crawls_or_stops(monkeypatch, steps, solver, ran):
    monkeypatch.setattr(quasi_newton, "descend", partial(crawl, steps))
    result = quadratic(10, 100).minimize(solver, max_iter=20_000)
    assert result.success
    assert result.solver == ran
    assert result.details["ar_subproblems"] > 0


@pytest.mark.parametrize(
    ("kind", "task"), [(solvers.SCAR, quadratic(10, 100)), (solvers.NASCAR, rosenbrock(10))]
)
def test_the_papers_method_runs_without_lbfgs(kind, task, monkeypatch):
    monkeypatch.setattr(quasi_newton, "descend", None)  # Any use would raise.
    result = task.minimize(kind(quasi_newton=False))
    assert result.success
    assert np.linalg.norm(task.both(result.x)[1]) <= 1e-6
    assert result.details["ar_subproblems"] > 0


@pytest.mark.parametrize("bounds", [None, [(-2, 0.8)] * 10])
def test_auto_reports_lbfgs_when_it_took_every_step(bounds):
    ours, plain = (rosenbrock(10).minimize(name, bounds=bounds) for name in ("auto", "lbfgs"))
    np.testing.assert_array_equal(ours.x, plain.x)
    assert (ours.solver, ours.nfev, ours.details["ar_subproblems"]) == ("lbfgs", plain.nfev, 0)


@pytest.mark.parametrize("solver", ["auto", "lbfgs", "scar"])
def test_a_linear_function_ends_promptly(solver):
    result = minimize(np.sum, np.ones(3), jac=np.ones_like, solver=solver, max_iter=2000)
    assert result.status in ("non_finite", "stalled")
