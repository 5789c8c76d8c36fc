"""Section 3.6 of Lin's thesis: Catalyst over SVRG, SAGA and MISO; its stopping rules; kappa."""

from functools import partial

from benchmarks.papers.common import ConvexProblems, draw, options
from proxel.solvers import MISO, SAGA, SVRG, Catalyst

chosen, printed = options(__doc__), partial(Catalyst, variant="printed")
problems, labels = ConvexProblems(chosen), []
for inner in SVRG(), SAGA(), MISO(sampling="uniform"):
    for solver in inner, printed(inner):
        problems.report(solver, solver.name)
        labels.append(solver.name)
for rule in "absolute", "relative":
    problems.report(printed(SVRG(), stopping=rule), f"catalyst-svrg, {rule} rule")
problems.report(
    printed(SVRG(), stopping="absolute", best_start=True), "catalyst-svrg, absolute, (C1*)"
)
for factor in 0.1, 10:
    problems.report(
        lambda L_over_n, mu, factor=factor: printed(SVRG(), kappa=factor * (L_over_n - mu)),
        f"catalyst-svrg, kappa x {factor}",
    )
problems.report("catalyst-svrg", "catalyst-svrg, practical")
if chosen.picture:
    draw(chosen.picture, problems.curves, labels, "relative error")
