"""Fits the constants of `proxel/costs.py` to this machine: `python -m benchmarks.costs`.

Each operation is timed on one core over a grid of shapes. Nonnegative least squares on the relative
errors then gives its constants. They are printed beside those in use, with the typical and the
worst factor by which each set misjudges the times.
"""

import itertools
import timeit
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.optimize import nnls

import proxel
from proxel import costs, losses
from proxel.linalg.cholesky import Cholesky

RNG = np.random.default_rng(0)
MOST_NANOSECONDS = 5e8  # Shapes that are expected to take longer are left out.


def nanoseconds(action):
    action()  # It may compile.
    return 1e9 * min(timeit.repeat(action, number=1, repeat=3))


def problems(is_sparse):
    """With the number of margins of each row."""
    lengths = (10, 60) if is_sparse else (None,)
    widths = (300, 3000) if is_sparse else (10, 100, 500)
    for rows, columns, length in itertools.product((5_000, 50_000), widths, lengths):
        if is_sparse:
            X = sp.random_array((rows, columns), density=length / columns, format="csr", rng=RNG)
        else:
            X = RNG.normal(size=(rows, columns))
        for width, loss in (1, losses.Logistic()), (4, losses.Multinomial()):
            y = RNG.integers(max(width, 2), size=rows)
            yield proxel.LinearProblem(X, y, loss, proxel.penalties.L2(1.0), n_jobs=1), width


def gradient(objective, x):
    return objective.at(x).gradient


def passes(is_sparse):
    """The sizes that the formula takes, and the time, for each shape."""
    for problem, width in problems(is_sparse):
        design = problem.design
        entries = (design.entries,) if is_sparse else ()
        with problem.threads():
            objective = problem.objective(None, by_rows=False)
            x = np.full(len(objective.start.x), 0.01)
            time = nanoseconds(partial(gradient, objective, x))
        yield (design.n, design.d, *entries, width), time


def grams(is_sparse):
    for problem, width in problems(is_sparse):
        design = problem.design
        side = (design.d + 1) * width
        if design.gram_cost(width) > MOST_NANOSECONDS or side > 3500:
            continue
        sizes = design.n, side
        if is_sparse:
            sizes = design.n, design.entries * (design.entries / design.n + 1), width
        roots = np.ones((design.n, width))
        with problem.threads():
            yield sizes, nanoseconds(partial(design.gram, np.arange(design.n), roots, np.float32))


def factorise(matrix):
    return Cholesky(matrix.copy())


def factorisations():
    with next(problems(is_sparse=False))[0].threads():
        for side in 20, 50, 100, 200, 400, 800, 1600, 2400:
            yield (side,), nanoseconds(partial(factorise, np.eye(side) + 0.5))


def report(name, timings):
    formula = getattr(costs, name)
    relative = np.array([np.divide(formula.amounts(*sizes), time) for sizes, time in timings])
    units = relative.max(axis=0)
    refitted = nnls(relative / units, np.ones(len(relative)))[0] / units
    for label, constants in ("in use", formula.constants), ("fitted", refitted):
        factors = np.exp(np.abs(np.log(relative @ constants)))
        listed = ", ".join(f"{each:.3g}" for each in constants)
        errors = f"off by {np.median(factors):.1f}, at worst {factors.max():.1f}"
        print(f"{name:14} {label}: {listed:42} {errors}", flush=True)


if __name__ == "__main__":
    report("dense_pass", passes(is_sparse=False))
    report("sparse_pass", passes(is_sparse=True))
    report("dense_gram", grams(is_sparse=False))
    report("sparse_gram", grams(is_sparse=True))
    report("factorisation", factorisations())
