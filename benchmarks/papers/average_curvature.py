"""Section 5 of Liang and Monteiro: seven methods on five classes, and the curvatures seen."""

from benchmarks.functions.liang_monteiro import CLASSES
from benchmarks.papers.common import options, print_row
from proxel import solvers

METHODS = {
    "AG": lambda task: solvers.AG(M=task.L),
    "NM": lambda task: solvers.NMAPG(M=task.L),
    "UP": lambda task: solvers.UPFAG(),
    "NC": lambda task: solvers.NCFISTA(M=task.L, m=task.m),
    "AD": lambda task: solvers.AdapNCFISTA(),
    "ACT": lambda task: solvers.ACACG(M=task.L, rule="act", gamma=0.002),
    "AC": lambda task: solvers.ACACG(M=task.L),
}

budget = 50 if options(__doc__, has_data=False).quick else 50_000
tasks, averaged = {name: make() for name, make in CLASSES.items()}, {}
print_row(f"Iterations, of at most {budget}", METHODS)
for name, task in tasks.items():
    tol = (5e-4 if name == "matrix-completion" else 1e-7) * (task.first_gradient + 1)
    results = {
        label: task.minimize(make(task), tol=tol, max_iter=budget)
        for label, make in METHODS.items()
    }
    print_row(name, [result.nit if result.success else "more" for result in results.values()])
    averaged[name] = results["AC"].details
print_row("AC's curvatures", ["M", "largest", "mean", "good steps"])
for name, seen in averaged.items():
    figures = tasks[name].L or float("nan"), seen["max_curvature"], seen["mean_curvature"]
    print_row(name, [*(f"{figure:.3g}" for figure in figures), f"{seen['good_share']:.0%}"])
