from dataclasses import dataclass
from statistics import geometric_mean

import numpy as np
import pytest

from benchmarks.functions import __main__ as benchmark
from benchmarks.functions.classical import quadratic
from proxel import solvers
from proxel.solvers.combinators.fallback import Fallback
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


@pytest.mark.parametrize(
    ("tasks", "rival", "share"),
    [
        (benchmark.SMOOTH, benchmark.scipy_calls, 1.0),
        (benchmark.COMPOSITE, benchmark.fista_calls, 0.5),
    ],
    ids=["smooth", "composite"],
)
def test_auto_needs_fewer_calls(tasks, rival, share):
    counts = [(benchmark.proxel_calls(make()), rival(make())) for make in tasks.values()]
    assert all(ours for ours, _ in counts)
    assert geometric_mean(ours / theirs for ours, theirs in counts if theirs) <= share


@dataclass(frozen=True)
class Crawling(solvers.FISTA):
    steps: int = 10**9
    name = "crawling"

    def iterate(self, objective, start, rng):
        for _ in range(self.steps):
            yield (start := objective.at(start.x - 1e-7 * start.gradient))


@pytest.mark.parametrize("fast", [Crawling(), Crawling(steps=3)])
def test_fallback_finishes_when_the_fast_solver_crawls_or_stops(fast):
    result = quadratic(10, 100).minimize(Fallback(fast, solvers.NASCAR()), max_iter=20_000)
    assert result.success
    assert result.solver == "crawling, then nascar"
