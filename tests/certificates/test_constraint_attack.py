"""An attack on `minimize`, with the constraints, the objective and the variables in drawn units.

`python -m tests.certificates.test_constraint_attack 0 5000` runs a range of seeds and prints the
counts. Each problem is convex, and is built in plain units around a point that meets its KKT
conditions. So the optimum is known, and every answer is judged in those plain units.
"""

import sys
import time
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

import proxel

MOST_EXCESS = 1e-4  # Over the optimum, as a share of it.
MOST_VIOLATION = 1e-5  # As a share of the row's terms.
MOST_SECONDS = 5


@dataclass
class Row:
    """`value(u) <= limit`, or equal to it. `slope` is its gradient."""

    value: object
    slope: object
    limit: float
    is_linear: bool
    is_equality: bool
    multiplier: float

    def violation(self, u, solution):
        excess = self.value(u) - self.limit
        terms = abs(self.limit) + np.abs(self.slope(solution)) @ np.abs(solution)
        return (abs(excess) if self.is_equality else excess) / terms


def draw_convex(rng, size, kind):
    """A function and its gradient."""
    if kind == "linear":
        a = rng.normal(size=size)
        if rng.random() < 0.3:
            a[rng.permutation(size)[rng.integers(1, size) :]] = 0
        return lambda u: a @ u, lambda u: a
    B = rng.normal(size=(size + 1, size)) / np.sqrt(size)
    centre = rng.normal(size=size)
    if kind == "quadratic":
        return lambda u: np.sum((B @ (u - centre)) ** 2) / 2, lambda u: B @ (u - centre) @ B
    return (
        lambda u: np.logaddexp(0, B @ (u - centre)).sum(),
        lambda u: np.exp(-np.logaddexp(0, B @ (centre - u))) @ B,
    )


def draw_rows(rng, solution):
    rows = []
    active = rng.integers(1, len(solution) + 1)
    for k in range(active + rng.integers(3)):
        kind = rng.choice(["linear", "linear", "quadratic", "softplus"])
        value, slope = draw_convex(rng, len(solution), kind)
        is_equality = k < active and kind == "linear" and rng.random() < 0.5
        limit = value(solution)
        multiplier = 0.0
        if k >= active:
            limit += 10 ** rng.uniform(-2, 0.5)
        elif is_equality:
            multiplier = rng.normal()
        else:
            multiplier = 10 ** rng.uniform(-2, 0.5)
        rows.append(Row(value, slope, limit, kind == "linear", is_equality, multiplier))
    return rows


def draw_objective(rng, solution, rows):
    """Strongly convex, and tilted so that the Lagrangian is stationary at `solution`."""
    value, slope = draw_convex(rng, len(solution), rng.choice(["quadratic", "softplus"]))
    ridge = 10 ** rng.uniform(-3, 0, len(solution))
    tilt = slope(solution) + sum(row.multiplier * row.slope(solution) for row in rows)
    optimum = rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 1)

    def fun(u):
        miss = u - solution
        return optimum + value(u) - value(solution) - tilt @ miss + ridge @ miss**2 / 2

    return fun, lambda u: slope(u) - tilt + ridge * (u - solution), optimum


def in_units(row, units, rng):
    """The row as one of SciPy's constraints on `x = units * u`, in a unit and a sign of its own."""
    unit = rng.choice([-1, 1]) * 10 ** rng.uniform(-9, 9)
    limit = unit * row.limit
    lower, upper = sorted([limit, limit if row.is_equality else -unit * np.inf])
    layout = sp.csr_array if rng.random() < 0.15 else np.array

    def value(x):
        return unit * row.value(x / units)

    def jacobian(x):
        return layout([unit * row.slope(x / units) / units])

    if row.is_linear and rng.random() < 0.6:
        return LinearConstraint(jacobian(units), lower, upper)
    jac = jacobian if rng.random() < 0.6 else None
    if unit < 0 and rng.random() < 0.5:
        kind = "eq" if row.is_equality else "ineq"
        return {"type": kind, "fun": lambda x: value(x) - limit, "jac": jac}
    return NonlinearConstraint(value, lower, upper, jac or "2-point")


def draw_units(rng, size):
    """Those of the objective and of the variables."""
    of_objective = 10 ** rng.uniform(-9, 9) if rng.random() < 0.7 else 1.0
    exponents = [np.zeros(size), np.full(size, rng.uniform(-9, 9)), rng.uniform(-4, 4, size)]
    return of_objective, 10 ** exponents[rng.integers(3)]


def attack(seed):
    """The names of what is to be counted about one draw, and the seconds of CPU that it took."""
    rng = np.random.default_rng([17, seed])
    size = rng.integers(2, 7)
    solution = rng.normal(size=size)
    rows = draw_rows(rng, solution)
    fun, slope, optimum = draw_objective(rng, solution, rows)
    unit, units = draw_units(rng, size)
    starts = [np.zeros(size), rng.normal(size=size), solution + 10 * rng.normal(size=size)]
    start = starts[rng.choice(3, p=[0.25, 0.6, 0.15])]
    options = {"constraints": [in_units(row, units, rng) for row in rows]}
    if rng.random() < 0.7:
        options["jac"] = lambda x: unit * slope(x / units) / units
    if rng.random() < 0.2:
        room = rng.uniform(0.1, 3, (2, size))
        options["bounds"] = Bounds((solution - room[0]) * units, (solution + room[1]) * units)
    began = time.process_time()
    result = proxel.minimize(lambda x: unit * fun(x / units), start * units, **options)
    seconds = time.process_time() - began
    u = result.x / units
    is_feasible = all(row.violation(u, solution) <= MOST_VIOLATION for row in rows)
    is_right = is_feasible and fun(u) - optimum <= MOST_EXCESS * abs(optimum)
    found = {
        "draws": True,
        "successes": result.success,
        "false successes": result.success and not is_right,
        "right failures": is_right and not result.success,
        "wrong failures": not (is_right or result.success),
        "called infeasible": result.status == "infeasible",
    }
    return [name for name, holds in found.items() if holds], seconds


def test_no_success_is_false_and_nearly_all_answers_are_right():
    counts = Counter(name for seed in range(48) for name in attack(seed)[0])
    assert counts["false successes"] == counts["called infeasible"] == 0
    assert counts["wrong failures"] <= 1
    assert counts["successes"] >= 38  # In large units, rounding keeps the gradient above tol.


@pytest.mark.parametrize("seed", range(4))
def test_the_drawn_optimum_is_the_one_that_slsqp_finds(seed):
    rng = np.random.default_rng(seed)
    solution = rng.normal(size=4)
    rows = draw_rows(rng, solution)
    fun, slope, optimum = draw_objective(rng, solution, rows)
    constraints = [
        NonlinearConstraint(row.value, row.limit if row.is_equality else -np.inf, row.limit)
        for row in rows
    ]
    found = minimize(fun, np.zeros(4), jac=slope, constraints=constraints, tol=1e-12)
    assert found.fun == pytest.approx(optimum, rel=1e-6)


if __name__ == "__main__":
    attack(0)  # Compiling is no part of a solve's time.
    counts = Counter({"false successes": 0, f"over {MOST_SECONDS} s": 0})
    slowest = 0.0
    for seed in range(*map(int, sys.argv[1:3])):
        names, seconds = attack(seed)
        if seconds > MOST_SECONDS:
            names.append(f"over {MOST_SECONDS} s")
        counts.update(names)
        slowest = max(slowest, seconds)
        if not set(names) <= {"draws", "successes", "right failures"}:
            print(seed, names, flush=True)
    print(dict(counts), f"slowest: {slowest:.2f} s of CPU")
