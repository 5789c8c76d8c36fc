"""Lan, Ouyang and Zhang: gradients against accuracy, condition number and lower curvature."""

import numpy as np

from benchmarks.functions.classical import quadratic
from benchmarks.functions.task import Task
from benchmarks.papers.common import options, print_row
from proxel.solvers import AR, NASCAR, SCAR


def rippled(lower_curvature, d=50):
    """A convex quadratic plus ripples, whose Hessian lies between `-lower_curvature` and 2."""
    bowl = quadratic(d, 1e6)

    def both(x):
        value, gradient = bowl.both(x)
        return value + lower_curvature * np.sum(
            1 + np.cos(x + 1)
        ), gradient - lower_curvature * np.sin(x + 1)

    return Task(both, bowl.x0)


def sweep(title, kind, values, setting, theorem):
    print_row(title, [*(f"{value:g}" for value in values), "slope", "theorem"])
    for variant in "practical", "printed":
        results = [
            task.minimize(kind(variant=variant), joint=False, tol=0, rtol=rtol)
            for task, rtol in map(setting, values)
        ]
        assert all(result.success for result in results)
        counts = [result.njev for result in results]
        slope = np.polyfit(np.log(values), np.log(counts), 1)[0]
        print_row(f"  {variant}", [*counts, f"{slope:.2f}", theorem])


count = 2 if options(__doc__, has_data=False).quick else 4
sweep(
    "AR, by 1 / accuracy",
    AR,
    np.logspace(2, 5, 4)[:count],
    lambda inverse: (quadratic(100, 1e10), 1 / inverse),
    0.5,
)
sweep(
    "SCAR, by condition number",
    SCAR,
    np.logspace(1, 4, 4)[:count],
    lambda condition: (quadratic(100, condition), 1e-8),
    0.5,
)
sweep(
    "NASCAR, by lower curvature",
    NASCAR,
    np.logspace(0, -3, 4)[:count],
    lambda lower: (rippled(lower), 1e-1 if count == 2 else 1e-3),
    0.5,
)
