"""Section 4.5 of Lin's thesis: QNing against Catalyst, FISTA and L-BFGS; its memory; kappa."""

from functools import partial

from benchmarks.papers.common import ConvexProblems, draw, options
from proxel.solvers import ISTA, SVRG, Catalyst, QNing

chosen, printed = options(__doc__), partial(QNing, variant="printed", memory=100)
problems = ConvexProblems(chosen)
print("In square brackets: the quasi-Newton steps that were refused")
main = SVRG(), Catalyst(SVRG(), variant="printed"), printed(SVRG())
for solver in main:
    problems.report(solver, solver.name)
problems.report(printed(SVRG(), envelope_test=True), "qning-svrg, test (4.5)")
problems.report(printed(SVRG(), stopping="adaptive"), "qning-svrg, adaptive rule")
problems.report(printed(SVRG(), memory=5), "qning-svrg, memory 5")
for factor in 0.1, 10:
    problems.report(
        lambda L_over_n, mu, factor=factor: printed(SVRG(), kappa=factor * L_over_n / 2),
        f"qning-svrg, kappa x {factor}",
    )
problems.report("qning-svrg", "qning-svrg, practical")
problems.report(printed(ISTA()), "qning-ista")
problems.report(printed(ISTA(), passes=5), "qning-ista, 5 passes")
problems.report("qning-ista", "qning-ista, practical")
problems.report("acg-fista", "fista, fixed step")
problems.report("lbfgs")
if chosen.picture:
    labels = [*(solver.name for solver in main), "qning-svrg, test (4.5)"]
    draw(chosen.picture, problems.curves, labels, "relative error")
