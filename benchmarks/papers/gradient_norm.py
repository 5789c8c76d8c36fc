"""Lan, Ouyang and Zhang: gradients against accuracy, condition number and lower curvature."""

import numpy as np

from benchmarks.functions.classical import quadratic
from benchmarks.functions.task import Task
from benchmarks.papers.common import options, print_row
from proxel.solvers import AR, NASCAR, SCAR


def rippled(lower_curvature, size=1e-2):
    """A long valley that falls at a slope near `2 * size`, with ripples of that curvature."""

    def both(x):
        (along, across), root = x, np.hypot(1, x[0])
        phase = lower_curvature * along / size
        ripples = size**2 / lower_curvature * (1 - np.cos(phase))
        slope = size * (2 * along / root + np.sin(phase))
        return 2 * size * root + ripples + across**2 / 2, np.array([slope, across])

    return Task(both, np.array([50.0, 1.0]))


def sweep(title, kind, values, setting):
    """`setting(value)` is a task, its `rtol` and the solver's constants."""
    print_row(title, [*(f"{value:g}" for value in values), "slope", "theorem"])
    for variant in "practical", "printed":
        results = [
            task.minimize(kind(variant=variant, **constants), joint=False, tol=0, rtol=rtol)
            for task, rtol, constants in map(setting, values)
        ]
        assert all(result.success for result in results)
        counts = [result.njev for result in results]
        slope = np.polyfit(np.log(values), np.log(counts), 1)[0]
        print_row(f"  {variant}", [*counts, f"{slope:.2f}", 0.5])


count = 2 if options(__doc__, has_data=False).quick else 4
sweep(
    "AR, by 1 / accuracy",
    AR,
    np.logspace(2, 5, 4)[:count],
    lambda inverse: (quadratic(100, 1e10), 1 / inverse, {}),
)
sweep(
    "SCAR, by condition number",
    SCAR,
    np.logspace(1, 4, 4)[:count],
    lambda condition: (quadratic(100, condition), 1e-8, {}),
)
curvatures = [0.001, 0.003, 0.01, 0.03][:count]
sweep(
    "NASCAR, given L and l, by l",
    NASCAR,
    curvatures,
    lambda lower: (rippled(lower), 9e-3, {"L": 1, "lower_curvature": lower}),
)
sweep("NASCAR, given nothing, by l", NASCAR, curvatures, lambda lower: (rippled(lower), 9e-3, {}))
