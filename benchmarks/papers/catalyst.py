"""Section 3.6 of Lin's thesis: Catalyst over SVRG, SAGA and MISO; its stopping rules; kappa."""

from benchmarks.papers.common import ConvexProblems, options
from proxel.solvers import SVRG, Catalyst

problems = ConvexProblems(options(__doc__))
for inner in "svrg", "saga", "miso":
    problems.report(inner)
    problems.report(f"catalyst-{inner}")
for rule in "absolute", "relative":
    problems.report(Catalyst(SVRG(), stopping=rule), f"catalyst-svrg, {rule} rule")
for factor in 0.01, 0.1, 1, 10, 100:
    problems.report(
        lambda kappa, factor=factor: Catalyst(SVRG(), kappa=factor * kappa),
        f"catalyst-svrg, kappa x {factor}",
    )
