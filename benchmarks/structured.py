"""SLOPE and group Lasso paths beside their peers: `python -m benchmarks.structured [CASE ...]`.

SLOPE has Benjamini and Hochberg's strengths, at a twentieth of the multiple that leaves no
coefficient. A group Lasso path has 100 penalties, down to a twentieth of the largest. Each
contender is timed at the loosest tolerance at which every point has a relative error of at most
1e-6. `proxel-default` runs at its own tolerance. Peers get the data in the layout that they prefer.
"""

import functools
import math
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from benchmarks import datasets, ladder, leads, specialists
from benchmarks.isolation import collect

STEPS, LEAST = 100, 0.05

ADELIE = """
import sys, time, adelie, numpy as np
given = dict(np.load(sys.argv[1] + "/given.npz"))
X, y, size = np.asfortranarray(given["X"]), given["y"], int(given["size"])
groups = np.arange(0, X.shape[1], size)
for line in sys.stdin:
    start = time.perf_counter()
    glm = adelie.glm.gaussian(y) if sys.argv[2] == "squared" else adelie.glm.binomial(1.0 * (y > 0))
    fit = adelie.grpnet(X, glm, groups=groups, penalty=np.ones(len(groups)),
                        lmda_path=given["scales"], tol=float(line), irls_tol=float(line),
                        early_exit=False, max_iters=10**7, progress_bar=False)
    seconds = time.perf_counter() - start
    np.save(sys.argv[1] + "/found.npy", np.column_stack([fit.betas.toarray(), fit.intercepts]))
    print(seconds, flush=True)
"""


@dataclass
class Case:
    """With a `size`, consecutive groups of so many columns. Without one, SLOPE."""

    X: np.ndarray
    y: np.ndarray
    loss: str
    size: int = 0

    @functools.cached_property
    def strengths(self):
        d = self.X.shape[1]
        return -ndtri(0.1 * np.arange(1, d + 1) / (2 * d))

    @functools.cached_property
    def scales(self):
        slopes = (self.y - self.y.mean()) / (1 if self.loss == "squared" else 2)
        sizes = np.abs(self.X.T @ slopes) / len(slopes)
        if self.size:
            largest = np.linalg.norm(sizes.reshape(-1, self.size), axis=1).max()
            return largest * np.geomspace(1, LEAST, STEPS)
        largest = (np.cumsum(np.sort(sizes)[::-1]) / np.cumsum(self.strengths)).max()
        return np.array([LEAST * largest])

    def objectives(self, x):
        """For rows of coefficients, each followed by its intercept."""
        w = x[:, :-1]
        z = w @ self.X.T + x[:, -1:]
        each = (z - self.y) ** 2 / 2 if self.loss == "squared" else np.logaddexp(0, -self.y * z)
        if self.size:
            norms = np.linalg.norm(w.reshape(len(w), -1, self.size), axis=2).sum(axis=1)
        else:
            norms = np.sort(np.abs(w))[:, ::-1] @ self.strengths
        return each.mean(axis=1) + self.scales * norms


def standardised(X):
    return (X - X.mean(0)) / np.maximum(X.std(0), 1e-12)


def genes(loss, size=0):
    """One probe from 12,620 others, which are grouped as they are listed."""
    X = standardised(datasets.leukemia())
    y = X[:, 0].copy() if loss == "squared" else np.where(X[:, 0] > 0, 1.0, -1.0)
    return Case(X[:, 5:].copy(), y, loss, size)


def dna(loss, size=0):
    """Splice junctions from 60 nucleotides, each of which is three columns."""
    X, labels = datasets.uci("r-cran-mlbench", "DNA", "Class")
    return Case(standardised(X), np.where(labels == 2, 1.0, -1.0), loss, size)


CASES = {
    "slope-dna": lambda: dna("squared"),
    "slope-dna-logistic": lambda: dna("logistic"),
    "slope-leukemia": lambda: genes("squared"),
    "groups-dna": lambda: dna("squared", 3),
    "groups-dna-logistic": lambda: dna("logistic", 3),
    "groups-leukemia": lambda: genes("squared", 5),
    "groups-leukemia-logistic": lambda: genes("logistic", 5),
}


def timed(solve):
    def run(tol):
        start = time.perf_counter()
        x = solve(tol)
        return time.perf_counter() - start, np.atleast_2d(x)

    return run


def with_proxel(case):
    import proxel

    loss, penalties = getattr(proxel.losses, case.loss.capitalize())(), proxel.penalties
    scales, strengths = case.scales, case.strengths

    def solve(tol):
        penalty = (
            penalties.GroupL1(1.0, case.size) if case.size else penalties.SLOPE(scales * strengths)
        )
        problem = proxel.LinearProblem(case.X, case.y, loss, penalty, fit_intercept=True)
        if not case.size:
            return proxel.solve(problem, tol=tol).x
        path = proxel.solve_path(problem, scales, tol=tol)
        return np.column_stack([path.coefficients, path.intercepts])

    return timed(solve)


def with_sortedl1(case):
    from sortedl1 import Slope

    X, is_squared = np.asfortranarray(case.X), case.loss == "squared"
    y, loss = (case.y, "quadratic") if is_squared else (1.0 * (case.y > 0), "logistic")
    options = dict(lam=case.strengths, alpha=case.scales[0], loss=loss)

    def solve(tol):
        model = Slope(tol=tol, centering="none", scaling="none", **options).fit(X, y)
        return np.append(model.coef_, model.intercept_)

    return timed(solve)


def with_skglm(case):
    """Its one solver for SLOPE has no intercept, which centred data spares the squared loss."""
    from skglm import datafits, penalties, solvers

    X, y = np.asfortranarray(case.X), case.y - case.y.mean()
    parts = datafits.Quadratic(), penalties.SLOPE(case.scales * case.strengths)

    def solve(tol):
        solver = solvers.FISTA(max_iter=10**6, tol=tol, opt_strategy="fixpoint")
        return np.append(solver.solve(X, y, *parts)[0], case.y.mean())

    return timed(solve)


def with_adelie(case):
    where = Path(tempfile.mkdtemp())  # Inside the folder that `isolation` removes.
    np.savez(where / "given.npz", X=case.X, y=case.y, size=case.size, scales=case.scales)
    command = [specialists.ADELIE_HOME / "bin/python", "-c", ADELIE, where, case.loss]
    peer = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def solve(tol):
        print(tol * 1e-3, file=peer.stdin, flush=True)  # Its tolerance bounds squared steps.
        return float(peer.stdout.readline()), np.load(where / "found.npy")

    return solve


CONTENDERS = {
    "proxel": with_proxel,
    "proxel-default": with_proxel,
    "sortedl1": with_sortedl1,
    "skglm": with_skglm,
    "adelie": with_adelie,
}


def peers_of(name):
    if name.startswith("groups"):
        return ["adelie"]
    return ["sortedl1"] if name.endswith("logistic") else ["sortedl1", "skglm"]


def fits(names, contender, optima, cap):
    """One process serves all of a contender's cases. Yields each case's name with each fit."""
    yield None
    for name in names:
        case = CASES[name]()
        solve = CONTENDERS[contender](case)

        def fit(tol, case=case, solve=solve):
            seconds, x = solve(tol)
            return seconds, case.objectives(x)

        if optima is None:  # This also compiles Proxel's kernels.
            yield name, fit(1e-9)[1]
            continue
        rungs = [1e-6] if contender.endswith("default") else ladder.LADDER
        for found in ladder.climb(fit, rungs, optima[name], cap):
            if found:
                yield name, (found[0], float(np.max(found[1] / optima[name] - 1)))


def describe(runs):
    """The time to the target. A contender that was stopped short of it needs more than its last."""
    seconds = ladder.time_to_target(runs)
    if seconds < math.inf or not runs:
        return seconds, f"{seconds:.4f}" if runs else "failed"
    taken, error = min(runs, key=lambda fit: fit[::-1])
    return taken, f"over {taken:.4f} (error {error:.0e})"


def main():
    options = leads.options_of(leads.parse(__doc__, CASES, cap=1.5))
    patience = 60 + 20 * options.cap
    optima = dict(collect(fits, (options.cases, "proxel", None, 0), 300))
    runs = {}
    for contender in CONTENDERS:
        names = [
            name for name in optima if not ladder.is_peer(contender) or contender in peers_of(name)
        ]
        if names and specialists.is_installed(contender.partition("-")[0]):
            for name, fit in collect(fits, (names, contender, optima, options.cap), patience):
                runs.setdefault((name, contender), []).append(fit)
    print("| Case | Proxel, s | At its default `tol`, s | Peer | Peer, s | Lead |")
    print("|---|---|---|---|---|---|")
    for name in options.cases:
        ours, default = (runs.get((name, each), []) for each in ("proxel", "proxel-default"))
        for peer in peers_of(name):
            seconds, text = describe(theirs := runs.get((name, peer), []))
            lead = f"{seconds / ladder.time_to_target(ours):.1f}" if theirs else "none"
            bound = "over " * text.startswith("over")
            cells = name, describe(ours)[1], describe(default)[1], peer, text, bound + lead
            print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
