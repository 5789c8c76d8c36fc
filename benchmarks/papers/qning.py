"""Section 4.5 of Lin's thesis: QNing against Catalyst, FISTA and L-BFGS; its memory; kappa."""

from benchmarks.papers.common import ConvexProblems, options
from proxel.solvers import SVRG, QNing

problems = ConvexProblems(options(__doc__))
for name in "svrg", "catalyst-svrg", "qning-svrg", "fista", "qning-ista", "lbfgs":
    problems.report(name)
problems.report(QNing(SVRG(), stopping="adaptive"), "qning-svrg, adaptive rule")
for memory in 1, 5, 100:
    problems.report(QNing(SVRG(), memory=memory), f"qning-svrg, memory {memory}")
for factor in 0.01, 0.1, 10, 100:
    problems.report(
        lambda kappa, factor=factor: QNing(SVRG(), kappa=factor * kappa),
        f"qning-svrg, kappa x {factor}",
    )
