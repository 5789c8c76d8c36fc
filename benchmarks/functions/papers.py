"""The counts by which AR, SCAR, NASCAR and AC-ACG are judged."""

from dataclasses import replace
from statistics import median

from benchmarks.functions.classical import quadratic, rosenbrock
from benchmarks.functions.learning import SMOOTH
from benchmarks.functions.liang_monteiro import sigmoid_svm
from proxel import solvers

TASKS = {
    "quadratic": lambda: quadratic(200, 1e4),
    "logistic": SMOOTH["cancer-logistic"],
    "sigmoid": lambda: replace(sigmoid_svm(), penalty=None),
    "rosenbrock": lambda: rosenbrock(10),
}


def gradients(task, solver):
    result = task.minimize(solver, joint=False, tol=0, rtol=1e-6)
    return result.njev if result.success else result.status.value


def table_7(make_solver):
    """The median iterations over five seeds, with the paper's stopping rule."""
    tasks = (sigmoid_svm(seed=seed) for seed in range(5))
    results = [
        task.minimize(make_solver(task.L), tol=1e-7 * (task.first_gradient + 1)) for task in tasks
    ]
    return median(result.nit if result.success else float("inf") for result in results)


if __name__ == "__main__":
    print(f"{'gradients to 1e-6':20}", *(f"{name:>11}" for name in TASKS))
    for name in ("lbfgs", "fista", "ar", "scar", "nascar"):
        convex_only = 2 if name in ("ar", "scar") else None
        print(
            f"{name:20}",
            *(f"{gradients(make(), name):>11}" for make in list(TASKS.values())[:convex_only]),
        )
    print(f"\n{'Table 7, row 1':20}{'here':>8}{'paper':>8}")
    for name, make_solver, paper in [
        ("AC", lambda M: solvers.ACACG(M=M), 546),
        ("AC without M", lambda M: solvers.ACACG(), ""),
        ("ACT", lambda M: solvers.ACACG(M=M, rule="act", gamma=0.002), 583),
        ("AG", lambda M: solvers.AG(M=M), 37384),
    ]:
        print(f"{name:20}{table_7(make_solver):8}{paper:>8}", flush=True)
