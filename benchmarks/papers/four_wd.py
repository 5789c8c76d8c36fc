"""Section 5.6 of Lin's thesis: 4WD-Catalyst against convex and nonconvex SVRG."""

import scipy.sparse as sp

import proxel
from benchmarks.papers.common import options, patches, print_row, two_classes

chosen = options(__doc__)
budget, size = chosen.passes or (5 if chosen.quick else 60), 0.1 if chosen.quick else 1
rows, (X, y) = patches(chosen), two_classes(chosen)
rows = rows.toarray() if sp.issparse(rows) else rows
print(f"The objective and the scaled residual after {budget} inner passes")
print_row("", ["dictionary", "residual", "network", "residual"])
for solver in "nc-svrg", "svrg", "4wd-svrg", "4wd-saga":
    limits = {"solver": solver, "tol": 0, "max_iter": budget}
    dictionary = proxel.DictionaryLearning(int(256 * size), alpha=0.25, **limits).fit(rows).result_
    network = proxel.MLPClassifier(int(100 * size), alpha=0, **limits).fit(X, y).result_
    figures = (dictionary.fun / len(rows), dictionary), (network.fun, network)
    print_row(
        solver,
        [
            cell
            for fun, result in figures
            for cell in (f"{fun:.5f}", f"{result.history[-1].error:.1e}")
        ],
    )
